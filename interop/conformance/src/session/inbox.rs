//! "Receiving messages": aliases of sources, and the marks that drop repeats.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};

use super::event::Event;
use crate::connection::Lane;
use crate::wire::{Bytes, Encoding, Name, PeerMessage, Time};

const EARLY_MESSAGES_MAX: usize = 1024;

/// A name, and the time of its login.
type Publisher = (Name, Time);

pub(super) struct Message {
    pub(super) alias: u64,
    pub(super) seq: u64,
    pub(super) reliable: bool,
    pub(super) payload: Bytes,
    pub(super) lane: Lane,
}

#[derive(Default)]
pub(super) struct Inbox {
    sources: HashMap<u64, (Publisher, Name)>,
    aliases_used: HashSet<u64>,
    /// Messages in datagrams that have overtaken their `Source`.
    early: Vec<Message>,
    last_reliable: HashMap<Publisher, u64>,
    highest_on_channel: HashMap<(Publisher, Name), u64>,
}

/// Raises a mark to `seq`, and says whether `seq` was past it.
fn pass(mark: &mut u64, seq: u64) -> bool {
    let is_past = seq > *mark;
    *mark = seq.max(*mark);
    is_past
}

impl Inbox {
    pub(super) fn on_source(
        &mut self,
        alias: u64,
        publisher: Publisher,
        channel: Name,
    ) -> Result<Vec<Event>> {
        ensure!(self.aliases_used.insert(alias), "the source alias {alias} is used again");
        self.sources.insert(alias, (publisher, channel));
        let early = std::mem::take(&mut self.early);
        early.into_iter().filter_map(|message| self.on_message(message).transpose()).collect()
    }

    pub(super) fn on_forget(&mut self, alias: u64) {
        self.sources.remove(&alias);
    }

    pub(super) fn on_message(&mut self, message: Message) -> Result<Option<Event>> {
        let Some(source) = self.sources.get(&message.alias).cloned() else {
            ensure!(message.lane == Lane::Datagram, "alias {} has no source", message.alias);
            if self.early.len() < EARLY_MESSAGES_MAX {
                self.early.push(message);
            }
            return Ok(None);
        };
        let Message { seq, reliable, payload, lane, .. } = message;
        let mut is_new = pass(self.highest_on_channel.entry(source.clone()).or_default(), seq);
        if reliable {
            is_new = pass(self.last_reliable.entry(source.0.clone()).or_default(), seq);
        }
        let ((from, _), channel) = source;
        Ok(is_new.then_some(Event::Message { from, channel, reliable, lane, payload }))
    }

    pub(super) fn on_unicast(&mut self, from: Publisher, seq: u64, body: &[u8]) -> Option<Event> {
        let is_new = pass(self.last_reliable.entry(from.clone()).or_default(), seq);
        let message = PeerMessage::read(&mut &*body).ok()?;
        is_new.then_some(Event::Peer(from.0, message))
    }

    /// Aliases belong to one connection, while marks outlast it.
    pub(super) fn forget_aliases(&mut self) {
        self.sources.clear();
        self.aliases_used.clear();
        self.early.clear();
    }
}
