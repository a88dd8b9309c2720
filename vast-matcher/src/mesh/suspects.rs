//! Matchers whose last link ended: drained, crashed, or cut off.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;

/// They do not expire, so that even a very long partition is recognised when it heals.
const SUSPECTS_MAX: usize = 4096;

#[derive(Default)]
pub(super) struct Suspects(BTreeMap<MatcherId, Suspect>);

struct Suspect {
    since: Time,
    has_said_goodbye: bool,
}

impl Suspects {
    pub(super) fn contains(&self, id: MatcherId) -> bool {
        self.0.contains_key(&id)
    }

    pub(super) fn is_gone_for_good(&self, id: MatcherId) -> bool {
        self.0.get(&id).is_some_and(|suspect| suspect.has_said_goodbye)
    }

    pub(super) fn insert(&mut self, id: MatcherId, has_said_goodbye: bool, now: Time) {
        self.0.entry(id).or_insert(Suspect { since: now, has_said_goodbye });
        if self.0.len() > SUSPECTS_MAX
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, suspect)| suspect.since)
        {
            self.0.remove(&oldest);
        }
    }

    /// For how long it was a suspect.
    pub(super) fn remove(&mut self, id: MatcherId, now: Time) -> Option<Duration> {
        self.0.remove(&id).map(|suspect| now - suspect.since)
    }
}
