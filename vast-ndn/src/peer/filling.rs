//! When to say that a new watch has its objects.
//!
//! No node knows all that an area holds, so a watch counts as filled once discovery finds no more.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::{Time, WatchId};

/// Longer than a discovery Interest lives, so that one which is lost is asked again in time.
const QUIET: Duration = Duration::from_millis(1500);
/// In a busy area there is always something new.
const WAIT_MAX: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(super) struct Filling {
    /// When each watch that is not filled yet began.
    began: BTreeMap<u32, Time>,
    last_discovery: Time,
}

impl Filling {
    pub(super) fn begin(&mut self, watch: u32, now: Time) {
        self.began.insert(watch, now);
    }

    pub(super) fn cancel(&mut self, watch: u32) {
        self.began.remove(&watch);
    }

    pub(super) fn note_discovery(&mut self, now: Time) {
        self.last_discovery = now;
    }

    fn due(&self, began: Time) -> Time {
        (began.max(self.last_discovery) + QUIET).min(began + WAIT_MAX)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.began.values().map(|began| self.due(*began)).min()
    }

    pub(super) fn pop_filled(&mut self, now: Time) -> Option<WatchId> {
        let (&watch, _) = self.began.iter().find(|(_, began)| self.due(**began) <= now)?;
        self.cancel(watch);
        Some(WatchId::from_raw(watch))
    }
}
