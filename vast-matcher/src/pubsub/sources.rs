//! The sources of the publications that are matched here. A source is one publisher on one channel.
//!
//! Each has a short alias that is the same for all clients, so that a message is encoded only once.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use slab::Slab;
use smallvec::SmallVec;
use vast_core::collections::Map;
use vast_core::name::MatcherId;
use vast_core::time::Time;

use crate::sessions::Slot;
use crate::wire::message::{SourceKey, session_login};
use crate::wire::topic::{PublisherId, Topic};

/// Fewer recipients at one matcher cost their publisher nothing.
const REACH_MIN: u32 = 64;
/// A reach that has fallen is reported only this long after the last report.
const REACH_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Source {
    pub(crate) key: Arc<SourceKey>,
    pub(crate) topic: Topic,
    pub(crate) publisher: PublisherId,
    pub(crate) alias: u64,
    /// A bit for each slot whose client knows the alias.
    known_by: Vec<u64>,
    /// The recipients here that its publisher's home was last told of, and when.
    reported_reach: (u32, Time),
    /// What other matchers have reported, if its publisher lives here.
    reaches: SmallVec<[(MatcherId, u32); 1]>,
    /// How many channel writers, and aliases of other matchers, refer to it.
    pins: u32,
    /// Nothing referred to it at the last sweep.
    is_unused: bool,
}

impl Source {
    #[inline]
    pub(crate) fn is_known_by(&self, slot: Slot) -> bool {
        self.known_by.get(slot / 64).is_some_and(|word| word >> (slot % 64) & 1 == 1)
    }

    /// After a publication from another matcher has reached so many clients here. True if that must be told.
    #[inline]
    pub(crate) fn note_reach(&mut self, recipients: u32, now: Time) -> bool {
        let (reported, at) = self.reported_reach;
        let is_news = recipients >= REACH_MIN.max(2 * reported)
            || (recipients < reported / 2 && reported >= REACH_MIN && now - at > REACH_INTERVAL);
        if is_news {
            self.reported_reach = (recipients, now);
        }
        is_news
    }

    #[inline]
    pub(crate) fn reach_at(&self, peer: MatcherId) -> u32 {
        self.reaches.iter().find(|(id, _)| *id == peer).map_or(0, |(_, recipients)| *recipients)
    }

    /// True the first time for each client.
    #[inline]
    pub(crate) fn introduce_to(&mut self, slot: Slot) -> bool {
        let (word, bit) = (slot / 64, 1 << (slot % 64));
        if word >= self.known_by.len() {
            self.known_by.resize(word + 1, 0);
        }
        let is_new = self.known_by[word] & bit == 0;
        self.known_by[word] |= bit;
        is_new
    }
}

#[derive(Default)]
pub(crate) struct Sources {
    sources: Slab<Source>,
    by_key: BTreeMap<Arc<SourceKey>, usize>,
    by_peer: Map<(MatcherId, u64), usize>,
    /// Slots whose clients have gone, and whose bits are still set.
    vacated: Vec<Slot>,
    aliases: u64,
}

impl Sources {
    #[inline]
    pub(crate) fn get_mut(&mut self, index: usize) -> &mut Source {
        &mut self.sources[index]
    }

    /// Finds or makes the source, and keeps it until `unpin`.
    pub(crate) fn pin(&mut self, key: Arc<SourceKey>) -> usize {
        let index = *self.by_key.entry(key.clone()).or_insert_with(|| {
            self.aliases += 1;
            self.sources.insert(Source {
                topic: Topic::channel(&key.game, &key.channel),
                publisher: PublisherId::new(&key.from, session_login(key.login, key.is_bulk)),
                key,
                alias: self.aliases,
                known_by: Vec::new(),
                reported_reach: Default::default(),
                reaches: SmallVec::new(),
                pins: 0,
                is_unused: false,
            })
        });
        self.sources[index].pins += 1;
        index
    }

    pub(crate) fn unpin(&mut self, index: usize) {
        self.sources[index].pins -= 1;
    }

    pub(crate) fn define(&mut self, peer: MatcherId, alias: u64, key: SourceKey) {
        self.forget(peer, alias);
        let index = self.pin(Arc::new(key));
        self.by_peer.insert((peer, alias), index);
        // The publisher may have a new home, which has been told nothing.
        self.sources[index].reported_reach = Default::default();
    }

    pub(crate) fn set_reach(&mut self, key: &SourceKey, peer: MatcherId, recipients: u32) {
        if let Some(index) = self.by_key.get(key) {
            let reaches = &mut self.sources[*index].reaches;
            reaches.retain(|(id, _)| *id != peer);
            reaches.push((peer, recipients));
        }
    }

    pub(crate) fn forget(&mut self, peer: MatcherId, alias: u64) {
        if let Some(index) = self.by_peer.remove(&(peer, alias)) {
            self.unpin(index);
        }
    }

    pub(crate) fn forget_peer(&mut self, peer: MatcherId) {
        for (_, index) in self.by_peer.extract_if(|(id, _), _| *id == peer) {
            self.sources[index].pins -= 1;
        }
    }

    #[inline]
    pub(crate) fn of_peer(&self, peer: MatcherId, alias: u64) -> Option<usize> {
        self.by_peer.get(&(peer, alias)).copied()
    }

    pub(crate) fn vacate(&mut self, slot: Slot) {
        self.vacated.push(slot);
    }

    /// Must come before a slot is reused. One pass serves all who have left since the last.
    pub(crate) fn clear_vacated(&mut self) {
        if self.vacated.is_empty() {
            return;
        }
        for (_, source) in &mut self.sources {
            for slot in &self.vacated {
                if let Some(word) = source.known_by.get_mut(slot / 64) {
                    *word &= !(1 << (slot % 64));
                }
            }
        }
        self.vacated.clear();
    }

    /// Drops the sources that were unused at the last sweep too. The wait lets an alias outlast a handoff
    /// of its publisher. `forget` gets each client that knew the alias.
    pub(crate) fn sweep(&mut self, mut forget: impl FnMut(Slot, u64)) {
        self.clear_vacated();
        self.sources.retain(|_, source| {
            let was_unused = mem::replace(&mut source.is_unused, source.pins == 0);
            if !(was_unused && source.is_unused) {
                return true;
            }
            self.by_key.remove(&source.key);
            for (word, bits) in source.known_by.iter().enumerate().filter(|(_, bits)| **bits != 0) {
                let slots = (0..64).filter(|bit| bits >> bit & 1 == 1);
                slots.for_each(|bit| forget(word * 64 + bit, source.alias));
            }
            false
        });
    }
}
