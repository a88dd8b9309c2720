//! What game servers decide about clients, and what they learn of them.
//!
//! Say the server gs puts ann in the group red. Its home sends a command to hers (`commands`), which changes her
//! *standing* and answers with it. The home of gs keeps that for a while (`witnesses`), and she gets it signed
//! (`standing`). If her home crashes she resumes with that token, and the witness sees to it that she cannot
//! show an older one.

pub(crate) mod commands;
pub(crate) mod inputs;
mod members;
pub(crate) mod presence;
pub(crate) mod standing;
mod witnesses;

use std::collections::BTreeMap;

use self::commands::Commands;
use self::inputs::Inputs;
pub(crate) use self::members::Listening;
use self::members::Member;
use self::presence::Presence;
use self::witnesses::Witnesses;
use crate::sessions::{PerSession, Session, Slot};
use crate::wire::topic::Topic;

#[derive(Default)]
pub(crate) struct Access {
    pub(crate) members: PerSession<Member>,
    pub(crate) commands: Commands,
    pub(crate) witnesses: Witnesses,
    pub(crate) presence: Presence,
    pub(crate) inputs: PerSession<Inputs>,
    /// How many clients here each game has, by the topic of its presence.
    games: BTreeMap<Topic, usize>,
}

impl Access {
    pub(crate) fn open(&mut self, slot: Slot, session: &Session) {
        self.members.open(slot);
        self.members[slot] = Member::new(session);
        self.inputs.open(slot);
        *self.games.entry(self.members[slot].presence).or_default() += 1;
    }

    pub(crate) fn close(&mut self, slot: Slot) {
        let game = self.members.close(slot).presence;
        self.games.entry(game).and_modify(|clients| *clients -= 1);
        if self.games.get(&game) == Some(&0) {
            self.games.remove(&game);
        }
    }

    /// Whether it is the presence of a game with a client here.
    pub(crate) fn is_presence(&self, topic: Topic) -> bool {
        self.games.contains_key(&topic)
    }

    /// Whether a request of the client has yet to be answered from here.
    pub(crate) fn owes_answers(&self, slot: Slot) -> bool {
        let member = &self.members[slot];
        member.open_commands > 0 || !member.presence_requests.is_empty()
    }

    /// Whether something of the client waits for a lookup or a fence.
    #[inline]
    pub(crate) fn has_work(&self, slot: Slot) -> bool {
        let member = &self.members[slot];
        !member.verdicts.is_empty()
            || member.listening == Listening::Waiting
            || self.inputs[slot].has_unsent()
    }
}
