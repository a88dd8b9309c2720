//! Tells a lasting condition from a passing one.

use std::time::Duration;

use vast_core::time::Time;

/// Tells how long something has been true without a break.
#[derive(Default)]
pub(super) struct Streak(Option<Time>);

impl Streak {
    pub(super) fn has_lasted(&mut self, now: Time, holds: bool, duration: Duration) -> bool {
        self.0 = holds.then(|| self.0.unwrap_or(now));
        self.0.is_some_and(|since| now - since >= duration)
    }
}
