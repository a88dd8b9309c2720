//! What a matcher gives up when even its longest batches leave it short of CPU.
//!
//! First far objects are slowed further. But most of the cost is per packet, so if that is not enough,
//! views pause between batches, and clients are asked to send their motion no more often than that.

use std::time::Duration;

/// A thread that works this much although its batches are as long as they may be is past its capacity.
pub(super) const BUSY_OVERLOADED: f64 = 0.92;
/// What each call of `adapt` adds to the level for each share of the core above that, or takes from it for
/// each below. It rises within about a second, and falls within a few.
const RISE: f64 = 0.5;
const FALL: f64 = 0.04;
/// Input that waits this long is piling up, so the level rises by this much more.
const LAG_PILING: Duration = Duration::from_millis(100);
const RISE_PILING: f64 = 0.1;
/// The level from which each pause holds. They lie just under whole ticks at 20 Hz, and with the longest an
/// update is still under a quarter of a second old.
const PAUSES: [(f64, Duration); 3] = [
    (0.8, Duration::from_millis(190)),
    (0.55, Duration::from_millis(140)),
    (0.3, Duration::from_millis(90)),
];
/// A pause is kept until the level is this far below its own, since each change is told to every client.
const HYSTERESIS: f64 = 0.12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Overload {
    /// From 0 to 1: how far the matcher is past its capacity.
    pub(crate) level: f64,
    /// The time between two packets of motion, to or from each client.
    pub(crate) pause: Duration,
}

impl Overload {
    /// `busy` is the share of the time since the last call for which the thread has worked.
    pub(super) fn adapt(&mut self, busy: f64, lag: Duration, can_batch_longer: bool) {
        let step = match busy.min(1.0) - BUSY_OVERLOADED {
            room @ ..0.0 => FALL * room,
            _ if can_batch_longer => 0.0,
            excess => RISE * excess + if lag > LAG_PILING { RISE_PILING } else { 0.0 },
        };
        self.level = (self.level + step).clamp(0.0, 1.0);
        let holds = |&(level, pause): &(f64, Duration)| {
            self.level >= if pause <= self.pause { level - HYSTERESIS } else { level }
        };
        self.pause = PAUSES.into_iter().find(holds).map_or(Duration::ZERO, |(_, pause)| pause);
    }

    /// About how many times its core the matcher would need to give nothing up.
    pub(super) fn shortfall(&self) -> f64 {
        1.0 + 2.0 * self.level
    }
}
