//! Keeps operations under the matcher's rate limit.

use std::time::Duration;

use vast_core::time::Time;

/// A token bucket with nine tenths of the matcher's rate and half its burst. The rest is room for
/// pings, and for the bunching that a network adds.
#[derive(Debug, Default)]
pub(crate) struct Pace {
    per_second: f64,
    credit: f64,
    refilled: Time,
}

impl Pace {
    pub(crate) fn new(now: Time, operations_per_second_max: u32) -> Self {
        let per_second = f64::from(operations_per_second_max.max(1)) * 0.9;
        Self { per_second, credit: per_second, refilled: now }
    }

    pub(crate) fn refill(&mut self, now: Time) {
        let earned = (now - self.refilled).as_secs_f64() * self.per_second;
        self.credit = (self.credit + earned).min(self.per_second);
        self.refilled = now;
    }

    pub(crate) fn has_credit(&self) -> bool {
        self.credit > 0.0
    }

    /// Bulk sends leave half of the credit to other operations.
    pub(crate) fn has_spare_credit(&self) -> bool {
        self.credit > self.per_second / 2.0
    }

    pub(crate) fn spend(&mut self) {
        self.credit -= 1.0;
    }

    /// How long until there is credit.
    pub(crate) fn wait(&self) -> Duration {
        Duration::try_from_secs_f64(-self.credit / self.per_second).unwrap_or_default()
    }
}
