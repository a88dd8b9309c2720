//! Mail between clients: the parts of a session that it works through, and sending a letter.

use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::{Up, Welcome};
use vast_core::wire::control;

use super::events::Events;
use super::letter::{Outcome, PeerMessage};
use super::owned::Owned;
use super::requests::Requests;
use super::sender::{Op, Sender};

/// What interactions and handovers borrow from the session.
pub(super) struct Post<'a> {
    pub(super) now: Time,
    pub(super) welcome: &'a Welcome,
    pub(super) sender: &'a mut Sender,
    pub(super) requests: &'a mut Requests,
    pub(super) owned: &'a mut Owned,
    pub(super) events: &'a mut Events,
}

impl Post<'_> {
    /// Returns the mail's seq.
    pub(super) fn send(&mut self, to: &Name, letter: &PeerMessage) -> u64 {
        let mut body = Vec::new();
        control::put_value(&mut body, letter);
        let seq = self.sender.next_seq();
        let frame = control::encode(&Up::Unicast { seq, to: to.clone(), body: body.into() });
        self.sender.push(Op::Reliable { seq, frame });
        seq
    }

    /// Sends a letter whose bouncing is of no interest to the game.
    pub(super) fn send_unheeded(&mut self, to: &Name, letter: &PeerMessage) {
        let seq = self.send(to, letter);
        self.sender.confirmations.ignore_rejection(seq);
    }

    /// An answer that the game did not ask for must not fill the queue: the asker then times out.
    pub(super) fn answer(&mut self, to: &Name, id: u64, outcome: Outcome) {
        if self.sender.is_half_empty() {
            self.send_unheeded(to, &PeerMessage::Answer { id, outcome });
        }
    }

    /// The id of a letter, which a late answer to an earlier login of this name does not match.
    pub(super) fn id_of(&self, request: u64) -> u64 {
        self.welcome.rank.login.as_micros().wrapping_add(request)
    }

    pub(super) fn request_of(&self, id: u64) -> u64 {
        id.wrapping_sub(self.welcome.rank.login.as_micros())
    }
}
