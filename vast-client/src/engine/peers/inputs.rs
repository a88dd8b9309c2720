//! The inputs for the objects that this client manages: each in order, at most once, and only from its controller.
//!
//! They are judged when the game polls them. An input that still waits when its object is given away is then
//! not counted as had, and the controller's matcher sends it to the next manager.

use std::collections::VecDeque;

use vast_core::wire::access::InputMark;

use crate::engine::inbox::events::Events;
use crate::engine::sending::owned::Owned;
use crate::event::{Event, Input};

/// At most 8 MiB of payloads.
const PARKED_MAX: usize = 1 << 14;

#[derive(Debug, Default)]
pub(crate) struct ReceivedInputs {
    /// They wait for a handover to end.
    parked: VecDeque<Input>,
    /// One has ended, and the game will know once it has polled so many events.
    release_at: Option<u64>,
    released: VecDeque<Input>,
}

impl ReceivedInputs {
    pub(crate) fn on_handover_ended(&mut self, events: &Events) {
        self.release_at = Some(events.end());
    }

    #[inline]
    fn may_release(&self, events: &Events) -> bool {
        self.release_at.is_some_and(|at| at <= events.polled())
    }

    pub(crate) fn has_ready(&self, events: &Events) -> bool {
        !self.released.is_empty() || (self.may_release(events) && !self.parked.is_empty())
    }

    /// The next event for the game.
    #[inline]
    pub(crate) fn poll(&mut self, events: &mut Events, owned: &mut Owned) -> Option<Event> {
        loop {
            if self.may_release(events) {
                self.release_at = None;
                self.parked.append(&mut self.released);
                std::mem::swap(&mut self.parked, &mut self.released);
            }
            let input = match self.released.pop_front() {
                Some(input) => input,
                None => match events.pop()? {
                    Event::Input(input) => input,
                    event => return Some(event),
                },
            };
            if let Some(input) = self.admit(input, owned) {
                return Some(Event::Input(input));
            }
        }
    }

    fn admit(&mut self, input: Input, owned: &mut Owned) -> Option<Input> {
        let managed = owned.get_mut(owned.handle(&input.object)?)?;
        let InputMark { login, number } = managed.last_input;
        let is_new = (input.login, input.number) > (login, number);
        if !is_new || managed.object.access.controller.as_ref() != Some(&input.from) {
            return None;
        }
        if managed.is_changing_hands || self.release_at.is_some() {
            self.parked.extend((self.parked.len() < PARKED_MAX).then_some(input));
            return None;
        }
        managed.last_input = InputMark { login: input.login, number: input.number };
        Some(input)
    }
}
