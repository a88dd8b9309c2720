//! Mirroring many objects to a matcher that has just begun to want their places.
//!
//! Say a client at B watches the whole world, in which a server at A has 100,000 objects. Sent at once, they
//! would hold up A's thread and the link for everyone. So A says that a *backfill* has begun, sends them as the
//! link has room, and says when it is done. B holds its client's `Watched` back until then.

use std::collections::{BTreeMap, VecDeque};

use vast_core::name::MatcherId;

pub(super) enum Step {
    /// A replica's alias and index.
    Share(u64, usize),
    End,
}

#[derive(Default)]
pub(super) struct Backfills {
    pub(super) outgoing: BTreeMap<MatcherId, VecDeque<Step>>,
    /// The numbers of those that each matcher has begun and not ended.
    incoming: BTreeMap<MatcherId, VecDeque<u64>>,
    begun: u64,
    /// One of them has ended since this was last taken.
    pub(super) has_ended: bool,
}

impl Backfills {
    /// The number of the newest incoming one, if any is open.
    pub(super) fn newest_open(&self) -> Option<u64> {
        self.incoming.values().filter_map(VecDeque::back).max().copied()
    }

    /// Whether all incoming ones up to this number have ended.
    pub(super) fn is_done(&self, number: u64) -> bool {
        self.incoming.values().filter_map(VecDeque::front).all(|open| *open > number)
    }

    pub(super) fn on_message(&mut self, from: MatcherId, is_done: bool) {
        let open = self.incoming.entry(from).or_default();
        if is_done {
            self.has_ended |= open.pop_front().is_some();
        } else {
            self.begun += 1;
            open.push_back(self.begun);
        }
    }

    pub(super) fn on_link_closed(&mut self, peer: MatcherId) {
        self.outgoing.remove(&peer);
        self.has_ended |= self.incoming.remove(&peer).is_some_and(|open| !open.is_empty());
    }
}
