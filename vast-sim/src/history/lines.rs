//! How slow the network can be without a fault.

use std::time::Duration;

/// The worst that one class of connections does, in one direction.
#[derive(Clone, Copy, Debug, Default)]
pub struct LineLog {
    /// How long a packet takes until it is handled, with its resends.
    pub delay: Duration,
    /// What it carries, under its bandwidth and under flow control.
    pub bytes_per_second: u64,
    /// What can wait where nothing overtakes it: in the driver, and on the line itself.
    pub held_bytes: usize,
}

impl LineLog {
    /// How long it takes to carry `bytes`.
    pub fn time_of(&self, bytes: usize) -> Duration {
        Duration::from_micros(bytes as u64 * 1_000_000 / self.bytes_per_second.max(1))
    }
}
