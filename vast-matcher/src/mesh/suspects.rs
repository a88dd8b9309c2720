//! Matchers whose link has ended: drained, crashed, or cut off.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;

/// After a link is lost, claims are kept this long. If it was a partition that heals in that time, they
/// show which subscribers have missed something.
pub(crate) const LOSS_MEMORY: Duration = Duration::from_secs(60);
/// Suspects do not expire, so that even a very long partition is recognised when it heals.
const SUSPECTS_MAX: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Drained,
    Missing,
    Returned,
}

/// What became of each, and since when.
#[derive(Default)]
pub(super) struct Suspects(BTreeMap<MatcherId, (Status, Time)>);

impl Suspects {
    pub(super) fn contains(&self, id: MatcherId) -> bool {
        self.0.get(&id).is_some_and(|(status, _)| *status != Status::Returned)
    }

    pub(super) fn missing_since(&self, id: MatcherId) -> Option<Time> {
        self.0.get(&id).filter(|(status, _)| *status == Status::Missing).map(|(_, since)| *since)
    }

    pub(super) fn is_gone_for_good(&self, id: MatcherId) -> bool {
        self.0.get(&id).is_some_and(|(status, _)| *status == Status::Drained)
    }

    pub(super) fn insert(&mut self, id: MatcherId, has_drained: bool, now: Time) {
        if !self.contains(id) {
            self.0.insert(id, (if has_drained { Status::Drained } else { Status::Missing }, now));
        }
        if self.0.len() > SUSPECTS_MAX
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, (_, since))| *since)
        {
            self.0.remove(&oldest);
        }
    }

    /// Notes that it has returned. Gives the time for which it was missing, if it was.
    pub(super) fn remove(&mut self, id: MatcherId, now: Time) -> Option<Duration> {
        let entry = self.0.get_mut(&id).filter(|(status, _)| *status == Status::Missing)?;
        let (_, since) = std::mem::replace(entry, (Status::Returned, now));
        Some(now - since)
    }

    /// Those that went missing lately, or have only just returned.
    pub(super) fn lately_lost(&self, now: Time) -> Vec<MatcherId> {
        let is_fresh = |&(status, since): &(Status, Time)| match status {
            Status::Drained => false,
            Status::Missing => now - since < LOSS_MEMORY,
            Status::Returned => now - since < LOSS_MEMORY / 10,
        };
        self.0.iter().filter(|(_, entry)| is_fresh(entry)).map(|(id, _)| *id).collect()
    }
}
