//! The bounded queue of events that the game has yet to poll.

use std::collections::VecDeque;

use crate::event::Event;
use crate::object::Object;

/// From this many waiting events on, an object's update replaces its previous one.
const COALESCE_FROM: usize = 256;

/// A message's payload or an update, lent to a callback instead of being queued.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "as in `Event`")]
pub enum Hot<'a> {
    Message { payload: &'a [u8] },
    Update(&'a Object),
}

pub(crate) type Tap<'a> = Option<&'a mut dyn FnMut(Hot<'_>)>;

#[derive(Debug)]
pub(crate) struct Events {
    queue: VecDeque<Event>,
    /// How many have been polled. Indexes count from the first event, so this is the front one's.
    polled: u64,
    bytes: usize,
    bytes_max: usize,
    /// The index of the gap that waits for a resume to finish.
    held_from: Option<u64>,
    overflow: Overflow,
}

/// What happens to events that must not be lost when the queue is full.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Overflow {
    StopReading,
    /// The client is leaving and must read the matcher's answer, so a gap will replace the excess.
    WillDiscard,
    Discarding,
}

impl Events {
    pub(crate) fn new(bytes_max: usize) -> Self {
        let (queue, overflow) = (VecDeque::new(), Overflow::StopReading);
        Self { queue, polled: 0, bytes: 0, bytes_max: bytes_max.max(1), held_from: None, overflow }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.bytes >= self.bytes_max
    }

    /// Whether to read the stream. Once stopped, reading waits for the queue to be half empty.
    #[inline]
    pub(crate) fn wants_input(&self, is_reading: bool) -> bool {
        self.overflow != Overflow::StopReading
            || if is_reading { !self.is_full() } else { self.bytes <= self.bytes_max / 2 }
    }

    pub(crate) fn discard_overflow(&mut self) {
        self.overflow = Overflow::WillDiscard;
    }

    #[inline]
    pub(crate) fn polled(&self) -> u64 {
        self.polled
    }

    pub(crate) fn end(&self) -> u64 {
        self.polled + self.queue.len() as u64
    }

    #[inline]
    pub(crate) fn push(&mut self, mut event: Event) {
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

    /// `index` is that of this object's previous update, which a long queue overwrites with this one.
    pub(crate) fn push_update(&mut self, object: &Object, index: &mut Option<u64>) {
        let event = Event::Update(object.clone());
        if self.queue.len() >= COALESCE_FROM || self.is_full() {
            let offset = index.and_then(|index| index.checked_sub(self.polled));
            // The events between the two must stay behind the change of access that they were made under.
            let is_alike = |old: &&mut Event| matches!(old, Event::Update(old) if old.has_audience() == object.has_audience());
            if let Some(old) =
                offset.and_then(|at| self.queue.get_mut(at as usize)).filter(is_alike)
            {
                self.bytes = self.bytes - old.bytes() + event.bytes();
                *old = event;
                return;
            }
        }
        *index = Some(self.end());
        self.push(event);
    }

    pub(crate) fn push_gap(&mut self) {
        if !matches!(self.queue.back(), Some(Event::Gap)) {
            self.push(Event::Gap);
        }
    }

    /// Adds a gap, and keeps it and all that follows from the game until `release`.
    pub(crate) fn hold(&mut self) {
        self.push_gap();
        self.held_from = self.held_from.or(self.end().checked_sub(1));
    }

    /// Whether events were being held.
    pub(crate) fn release(&mut self) -> bool {
        self.held_from.take().is_some()
    }

    /// Whether held events alone fill the queue, so that no polling can make room.
    pub(crate) fn is_stuck(&self) -> bool {
        self.held_from == Some(self.polled) && !self.wants_input(false)
    }

    #[inline]
    pub(crate) fn has_ready(&self) -> bool {
        !self.queue.is_empty() && self.held_from != Some(self.polled)
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Event> {
        if self.held_from == Some(self.polled) {
            return None;
        }
        let event = self.queue.pop_front()?;
        self.polled += 1;
        self.bytes -= event.bytes();
        Some(event)
    }
}
