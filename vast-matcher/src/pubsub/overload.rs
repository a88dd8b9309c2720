//! What a matcher gives up when even its longest batches leave it short of CPU.
//!
//! First far objects are slowed further. But most of the cost is per packet, so if that is not enough,
//! views pause between batches, and clients are asked to send their motion no more often than that.

use std::time::Duration;

/// A thread that works this much and falls behind, although its batches are as long as they may be, is past
/// its capacity.
pub(super) const BUSY_OVERLOADED: f64 = 0.92;
/// A shorter pause would add about a third to the work, so there must be room for that.
const BUSY_TO_SHORTEN_PAUSE: f64 = 0.7;
/// What each call of `adapt` adds to the level past the capacity. It so rises within about a second.
const RISE: f64 = 0.04;
/// What it takes from the level for each share of the core that is to spare.
const FALL: f64 = 0.08;
/// The weight of each call in the average of the work, which decides whether the level falls.
const SMOOTHING: f64 = 0.15;
/// Input that waits this long is piling up, so the level rises faster, and past 1.
const LAG_PILING: Duration = Duration::from_millis(60);
const RISE_PILING: f64 = 0.1;
/// The level from which each pause holds. They are whole ticks at 20 Hz. Up to level 1, an update is still
/// under a quarter of a second old.
const PAUSES: [(f64, Duration); 6] = [
    (1.6, Duration::from_millis(500)),
    (1.15, Duration::from_millis(300)),
    (0.8, Duration::from_millis(200)),
    (0.55, Duration::from_millis(150)),
    (0.35, Duration::from_millis(100)),
    (0.14, Duration::from_millis(50)),
];
/// A pause is kept until the level is this far below its own, since each change is told to every client.
const HYSTERESIS: f64 = 0.12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Overload {
    /// How far the matcher is past its capacity.
    pub(crate) level: f64,
    /// The time between two packets of motion, to or from each client.
    pub(crate) pause: Duration,
    busy_average: f64,
}

impl Overload {
    /// `busy` is the share of the time since the last call for which the thread has worked.
    pub(super) fn adapt(&mut self, busy: f64, lag: Duration, is_behind: bool) {
        self.busy_average += (busy.min(1.0) - self.busy_average) * SMOOTHING;
        let [(level_max, _), .., (_, shortest)] = PAUSES;
        self.level = if !is_behind || busy <= BUSY_OVERLOADED {
            let busy_max =
                if self.pause > shortest { BUSY_TO_SHORTEN_PAUSE } else { BUSY_OVERLOADED };
            (self.level - FALL * (busy_max - self.busy_average).max(0.0)).max(0.0)
        } else if lag > LAG_PILING {
            (self.level + if self.level < 1.0 { RISE_PILING } else { RISE }).min(level_max)
        } else {
            (self.level + RISE).min(1.0).max(self.level)
        };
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
