//! The parts of a session that interactions and handovers use, and sending a peer message.

use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::Welcome;

use super::message::{Outcome, PeerMessage};
use crate::engine::inbox::events::Events;
use crate::engine::sending::owned::Owned;
use crate::engine::sending::requests::Requests;
use crate::engine::sending::sender::{Op, Sender};

/// What interactions and handovers borrow from the session.
pub(crate) struct Context<'a> {
    pub(crate) now: Time,
    pub(crate) welcome: &'a Welcome,
    pub(crate) sender: &'a mut Sender,
    pub(crate) requests: &'a mut Requests,
    pub(crate) owned: &'a mut Owned,
    pub(crate) events: &'a mut Events,
}

impl Context<'_> {
    /// Returns the seq that a rejection would name.
    pub(crate) fn send(&mut self, to: &Name, message: &PeerMessage) -> u64 {
        let seq = self.sender.next_seq();
        self.sender.push(Op::Reliable { seq, frame: message.to_frame(seq, to.clone()) });
        seq
    }

    /// As `send`, for a message of the SDK's own, whose rejection is no event for the game.
    pub(crate) fn send_quietly(&mut self, to: &Name, message: &PeerMessage) -> u64 {
        let seq = self.send(to, message);
        self.sender.confirmations.mark_quiet(seq);
        seq
    }

    /// Answers on the game's behalf, unless the send queue is over half full. Other clients must not
    /// be able to fill it, so the caller is then left to time out.
    pub(crate) fn answer(&mut self, to: &Name, id: u64, outcome: Outcome) {
        if self.sender.has_spare_room() {
            self.reply(to, id, outcome);
        }
    }

    pub(crate) fn reply(&mut self, to: &Name, id: u64, outcome: Outcome) {
        self.send_quietly(to, &PeerMessage::Answer { id, outcome });
    }

    /// The id for a call. It counts from the login's time, so that a late answer to an earlier login
    /// of this name matches nothing.
    pub(crate) fn id_of(&self, request: u64) -> u64 {
        self.welcome.rank.login.as_micros().wrapping_add(request)
    }

    pub(crate) fn request_of(&self, id: u64) -> u64 {
        id.wrapping_sub(self.welcome.rank.login.as_micros())
    }
}
