//! A client's own limit on the bytes of its view: a token bucket.

use std::time::Duration;

use vast_core::time::Time;

/// A budget that was not used can be saved up for this long.
const BURST: Duration = Duration::from_millis(200);

pub(super) struct Budget {
    /// `None` is no limit.
    pub(super) bytes_per_second: Option<u32>,
    balance_bytes: f64,
    refilled_at: Time,
}

impl Budget {
    pub(super) fn new(now: Time) -> Self {
        Self { bytes_per_second: None, balance_bytes: 0.0, refilled_at: now - BURST }
    }

    #[inline]
    pub(super) fn is_limited(&self) -> bool {
        self.bytes_per_second.is_some()
    }

    /// The bytes that may be sent now. Below zero after a send that overdrew it.
    pub(super) fn available_bytes(&mut self, now: Time) -> f64 {
        let Some(rate) = self.bytes_per_second.map(f64::from) else { return f64::INFINITY };
        let earned = rate * (now - self.refilled_at).as_secs_f64();
        self.balance_bytes = (self.balance_bytes + earned).min(rate * BURST.as_secs_f64());
        self.refilled_at = now;
        self.balance_bytes
    }

    pub(super) fn spend(&mut self, bytes: usize) {
        if self.is_limited() {
            self.balance_bytes -= bytes as f64;
        }
    }
}
