//! The bounded queue of events that the game has yet to poll.

use std::collections::VecDeque;

use crate::{Event, Object};

/// From this many waiting events on, an object's update replaces its previous one.
const COALESCE_FROM: usize = 256;

/// A message's payload or an update, lent to a callback instead of being queued.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "as in `Event`")]
pub enum Hot<'a> {
    Message { payload: &'a [u8] },
    Update(&'a Object),
}

pub(super) type Tap<'a> = Option<&'a mut dyn FnMut(Hot<'_>)>;

#[derive(Debug)]
pub(super) struct Events {
    queue: VecDeque<Event>,
    /// How many have been polled, which is the place of the front one.
    polled: u64,
    bytes: usize,
    bytes_max: usize,
    /// The place of the gap that waits for a resume to finish.
    held_from: Option<u64>,
    overflow: Overflow,
}

/// What happens to events that must not be lost when the queue is full.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Overflow {
    StopReading,
    /// The client is leaving, and must read on.
    WillDiscard,
    Discarding,
}

impl Events {
    pub(super) fn new(bytes_max: usize) -> Self {
        let (queue, overflow) = (VecDeque::new(), Overflow::StopReading);
        Self { queue, polled: 0, bytes: 0, bytes_max: bytes_max.max(1), held_from: None, overflow }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.bytes >= self.bytes_max
    }

    /// Whether to read the stream. Once stopped, reading waits for the queue to be half empty.
    #[inline]
    pub(super) fn wants_input(&self, is_reading: bool) -> bool {
        self.overflow != Overflow::StopReading
            || if is_reading { !self.is_full() } else { self.bytes <= self.bytes_max / 2 }
    }

    pub(super) fn discard_overflow(&mut self) {
        self.overflow = Overflow::WillDiscard;
    }

    fn end(&self) -> u64 {
        self.polled + self.queue.len() as u64
    }

    #[inline]
    pub(super) fn push(&mut self, mut event: Event) {
        if self.overflow != Overflow::StopReading && !matches!(event, Event::Closed(_)) {
            if self.overflow == Overflow::Discarding {
                return;
            } else if self.is_full() {
                (self.overflow, event) = (Overflow::Discarding, Event::Gap);
            }
        }
        self.bytes += event.bytes();
        self.queue.push_back(event);
    }

    /// `place` is where this object's previous update was put, and is kept up to date.
    pub(super) fn push_update(&mut self, object: &Object, place: &mut Option<u64>) {
        let event = Event::Update(object.clone());
        if self.queue.len() >= COALESCE_FROM || self.is_full() {
            let index = place.and_then(|place| place.checked_sub(self.polled));
            if let Some(old @ Event::Update(_)) =
                index.and_then(|at| self.queue.get_mut(at as usize))
            {
                self.bytes = self.bytes - old.bytes() + event.bytes();
                *old = event;
                return;
            }
        }
        *place = Some(self.end());
        self.push(event);
    }

    pub(super) fn push_gap(&mut self) {
        if !matches!(self.queue.back(), Some(Event::Gap)) {
            self.push(Event::Gap);
        }
    }

    /// Adds a gap, and keeps it and all that follows from the game until `release`.
    pub(super) fn hold(&mut self) {
        self.push_gap();
        self.held_from = self.held_from.or(self.end().checked_sub(1));
    }

    /// Whether events were being held.
    pub(super) fn release(&mut self) -> bool {
        self.held_from.take().is_some()
    }

    /// Whether nothing but held events keeps the queue from being read again.
    pub(super) fn is_stuck(&self) -> bool {
        self.held_from == Some(self.polled) && !self.wants_input(false)
    }

    #[inline]
    pub(super) fn has_ready(&self) -> bool {
        !self.queue.is_empty() && self.held_from != Some(self.polled)
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Event> {
        if self.held_from == Some(self.polled) {
            return None;
        }
        let event = self.queue.pop_front()?;
        self.polled += 1;
        self.bytes -= event.bytes();
        Some(event)
    }
}
