//! Virtual time, and what is due when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use slab::Slab;

/// Events in order of time, and of scheduling among equal times.
pub(super) struct EventQueue<E> {
    now: Duration,
    /// Microseconds, a serial number and the event's slot.
    due: BinaryHeap<Reverse<(u64, u64, usize)>>,
    events: Slab<E>,
    serial: u64,
}

impl<E> EventQueue<E> {
    pub(super) fn new() -> Self {
        Self { now: Duration::ZERO, due: BinaryHeap::new(), events: Slab::new(), serial: 0 }
    }

    pub(super) fn now(&self) -> Duration {
        self.now
    }

    pub(super) fn after(&mut self, delay: Duration, event: E) {
        self.serial += 1;
        let at = (self.now + delay).as_micros() as u64;
        self.due.push(Reverse((at, self.serial, self.events.insert(event))));
    }

    /// Goes to the next event, or to `until` if that comes first.
    pub(super) fn next(&mut self, until: Duration) -> Option<E> {
        let until = until.as_micros() as u64;
        match self.due.peek() {
            Some(&Reverse((at, _, slot))) if at <= until => {
                self.due.pop();
                self.now = Duration::from_micros(at);
                Some(self.events.remove(slot))
            }
            _ => {
                self.now = self.now.max(Duration::from_micros(until));
                None
            }
        }
    }
}
