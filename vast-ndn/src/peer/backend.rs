//! A [`Peer`] and a clock, as the SDK's backend.

use vast_client::backend::{Backend, Completion, Facts, Operation, Performed};
use vast_client::{Error, Event, Object};
use vast_net::Clock;

use super::Peer;
use super::owned::LIMITS;

pub(super) struct Ndn {
    pub(super) peer: Peer,
    pub(super) clock: Clock,
}

impl Backend for Ndn {
    fn perform(&mut self, operation: Operation<'_>) -> Result<Performed, Error> {
        self.peer.perform(self.clock.now(), operation)
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.peer.mailbox.pop()
    }

    fn has_event(&self) -> bool {
        self.peer.mailbox.has_event()
    }

    fn poll_completion(&mut self) -> Option<Completion> {
        self.peer.mailbox.completions.pop_front()
    }

    fn wants_turn(&self) -> bool {
        self.peer.is_held_back && !self.peer.mailbox.is_full()
    }

    fn facts(&self) -> Facts<'_> {
        Facts {
            name: &self.peer.owned.name,
            status: self.peer.status(),
            position: self.peer.watches.position,
            matcher: None,
            time: self.clock.now(),
            rtt: self.peer.node.consumer.rtt(),
            loss: 0.0,
            payload_bytes_max: LIMITS.payload_bytes_max as usize,
        }
    }

    fn object(&self, name: &str) -> Option<Object> {
        self.peer.views.shown(name).cloned()
    }

    fn objects(&self) -> Vec<Object> {
        self.peer.views.all_shown().cloned().collect()
    }
}
