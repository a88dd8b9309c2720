//! Matchers whose link has ended: drained, crashed, or cut off.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;

/// After a link is lost, claims stay this long, so that a healed partition reveals what was missed.
pub(crate) const HINDSIGHT: Duration = Duration::from_secs(60);
/// They do not expire, so that even a very long partition is recognised when it heals.
const SUSPECTS_MAX: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Drained,
    Missing,
    Returned,
}

/// What became of each, and since when.
#[derive(Default)]
pub(super) struct Suspects(BTreeMap<MatcherId, (Fate, Time)>);

impl Suspects {
    pub(super) fn contains(&self, id: MatcherId) -> bool {
        self.0.get(&id).is_some_and(|(fate, _)| *fate != Fate::Returned)
    }

    pub(super) fn missing_since(&self, id: MatcherId) -> Option<Time> {
        self.0.get(&id).filter(|(fate, _)| *fate == Fate::Missing).map(|(_, since)| *since)
    }

    pub(super) fn is_gone_for_good(&self, id: MatcherId) -> bool {
        self.0.get(&id).is_some_and(|(fate, _)| *fate == Fate::Drained)
    }

    pub(super) fn insert(&mut self, id: MatcherId, has_drained: bool, now: Time) {
        if !self.contains(id) {
            self.0.insert(id, (if has_drained { Fate::Drained } else { Fate::Missing }, now));
        }
        if self.0.len() > SUSPECTS_MAX
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, (_, since))| *since)
        {
            self.0.remove(&oldest);
        }
    }

    /// For how long it was missing, if it was.
    pub(super) fn remove(&mut self, id: MatcherId, now: Time) -> Option<Duration> {
        let entry = self.0.get_mut(&id).filter(|(fate, _)| *fate == Fate::Missing)?;
        let (_, since) = std::mem::replace(entry, (Fate::Returned, now));
        Some(now - since)
    }

    /// Those that went missing lately, or have only just returned.
    pub(super) fn lately_lost(&self, now: Time) -> Vec<MatcherId> {
        let is_fresh = |&(fate, since): &(Fate, Time)| match fate {
            Fate::Drained => false,
            Fate::Missing => now - since < HINDSIGHT,
            Fate::Returned => now - since < HINDSIGHT / 10,
        };
        self.0.iter().filter(|(_, entry)| is_fresh(entry)).map(|(id, _)| *id).collect()
    }
}
