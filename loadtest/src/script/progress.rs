//! How far a run has come, which the groups' threads share.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use vast_core::time::Time;
use vast_net::Clock;

/// How long a run goes on after the last awaited event, for what is still under way.
const LINGER: Duration = Duration::from_millis(700);

pub(super) struct Progress {
    pub(super) clock: Clock,
    pub(super) duration: Duration,
    /// The groups that have yet to connect and subscribe, and then those that still await events.
    pub(super) unready: AtomicUsize,
    pub(super) awaiting: AtomicUsize,
    pub(super) start: OnceLock<Time>,
    pub(super) early_end: OnceLock<Time>,
}

impl Progress {
    pub(super) fn note_ready(&self) {
        if self.unready.fetch_sub(1, SeqCst) == 1 {
            _ = self.start.set(self.clock.now());
        }
    }

    pub(super) fn note_satisfied(&self) {
        if self.awaiting.fetch_sub(1, SeqCst) == 1 {
            _ = self.early_end.set(self.clock.now() + LINGER);
        }
    }

    pub(super) fn is_over(&self, now: Time) -> bool {
        self.start.get().is_some_and(|start| now >= *start + self.duration)
            || self.early_end.get().is_some_and(|end| now >= *end)
    }
}
