//! When an object in view is next sent.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::time::Time;
use vast_core::wire::compact::Encoder;

use super::crowd::EXACT_LEAD;
use super::list::Pair;
use super::rows::Row;
use super::send::Lack;
use super::watch::distance_squared;

/// What decides this for all objects of one batch.
pub(super) struct Pace {
    pub(super) now: Time,
    pub(super) position: Point,
    /// Objects further than the root of this are slowed.
    pub(super) near_squared: f64,
    pub(super) slow_interval: Duration,
    pub(super) reads_compact: bool,
    pub(super) is_overloaded: bool,
}

impl Pace {
    /// `sleep` is the least time between two updates. `None` if the client surely has the newest version.
    #[inline(always)]
    pub(super) fn next_update(
        &self,
        pair: &Pair,
        row: &Row,
        encoder: &Encoder,
        sleep: Duration,
    ) -> Option<(Time, Lack)> {
        let sent = pair.sent.unpack(self.now, row.high_bits);
        let earliest = if sleep.is_zero() { Time::default() } else { sent.at + sleep };
        if sent.version >= row.version {
            return sent.repeat_at().map(|at| (at, Lack::Version));
        }
        let distance = || distance_squared(&self.position, &row.position);
        if self.near_squared == f64::INFINITY
            || distance() <= self.near_squared
            || sleep >= self.slow_interval
        {
            encoder.prefetch();
            Some((earliest, Lack::Version))
        } else if self.reads_compact
            && encoder.is_compact()
            && !sent.is_exact()
            && !self.is_nearly_near(distance())
        {
            // The object sets the pace, so that all its slowed viewers can share one keyframe.
            Some((encoder.slow_due(sent.version).max(earliest), Lack::SlowKeyframe))
        } else {
            let slowed = sent.at + self.slow_interval.saturating_sub(EXACT_LEAD);
            Some((earliest.max(slowed), Lack::Version))
        }
    }

    /// Past its capacity a matcher hears of moves late, so such an object may be among the nearest by now.
    /// It must not get a shared keyframe, which can be as old as the last review.
    #[inline(always)]
    fn is_nearly_near(&self, distance_squared: f64) -> bool {
        self.is_overloaded && distance_squared <= 2.0 * self.near_squared
    }
}
