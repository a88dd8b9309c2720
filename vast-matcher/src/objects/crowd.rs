//! Which objects of a crowded view come at the full rate.
//!
//! The nearest ones do, and the rest come about twice a second. How many count as near follows the bytes
//! that the view costs: all of them while that is under the limit, and never fewer than `NEAR_MIN`. Most
//! batches of such a view look only at its near objects.

use std::mem;
use std::time::Duration;

use vast_core::time::Time;
use vast_core::wire::compact::Encoder;

/// A view of no more objects is never slowed.
const CROWD_MIN: usize = 100;
/// More than the fifty that are promised, since objects move between two measurements of the radius.
const NEAR_MIN: usize = 64;
/// Long enough that the keyframes of objects which were made together do not look like a rate.
const RATE_WINDOW: Duration = Duration::from_millis(500);
/// The time between two looks at all objects of a slowed view. With the wait for a batch it is about half
/// of the time between slow keyframes, so that none is missed.
const REVIEW_INTERVAL: Duration = Duration::from_millis(180);
/// An exact object that is slowed falls due this much early. That is at every second review, where waiting
/// for the third would give fewer than two updates a second.
pub(super) const EXACT_LEAD: Duration =
    Encoder::SLOW_INTERVAL.saturating_sub(REVIEW_INTERVAL.saturating_mul(2));
/// At the worst overload, slowed objects come this many times more slowly still.
const OVERLOAD_SLOWDOWN_MAX: f64 = 8.0;
/// More objects become near only well under the limit, so that few change sides to and fro.
const GROWTH_BELOW: f64 = 0.85;

/// The time between two updates of an object that is slowed, at an overload from 0 to 1.
pub(super) fn slow_interval(overload: f64) -> Duration {
    Encoder::SLOW_INTERVAL.mul_f64(1.0 + (OVERLOAD_SLOWDOWN_MAX - 1.0) * overload)
}

pub(super) struct Crowd {
    /// `None` if the view is never slowed.
    bytes_per_second_max: Option<f64>,
    /// `None` is all.
    near_count: Option<usize>,
    /// Objects further than the root of this are slowed.
    pub(super) near_squared: f64,
    /// When a slowed view must next measure that radius, and look at all its objects.
    pub(super) review_at: Time,
    window_start: Time,
    window_bytes: usize,
}

impl Crowd {
    pub(super) fn new(bytes_per_second_max: Option<u32>, now: Time) -> Self {
        Self {
            bytes_per_second_max: bytes_per_second_max.map(f64::from),
            near_count: None,
            near_squared: f64::INFINITY,
            review_at: now,
            window_start: now,
            window_bytes: 0,
        }
    }

    pub(super) fn is_slowed(&self) -> bool {
        self.near_squared.is_finite()
    }

    pub(super) fn note_bytes(&mut self, bytes: usize) {
        self.window_bytes += bytes;
    }

    /// Before a batch. `distances` gives the squared one of each object in view, and `is_behind` says that
    /// the client's line does not keep up. True if the radius is new, so that all objects must be looked at.
    pub(super) fn adapt(
        &mut self,
        now: Time,
        overload: f64,
        is_behind: bool,
        distances: impl ExactSizeIterator<Item = f64>,
        scratch: &mut Vec<f64>,
    ) -> bool {
        let (Some(limit), in_view) = (self.bytes_per_second_max, distances.len()) else {
            return false;
        };
        if now - self.window_start >= RATE_WINDOW {
            let rate = self.window_bytes as f64 / (now - self.window_start).as_secs_f64();
            (self.window_start, self.window_bytes) = (now, 0);
            let factor = match limit / rate.max(1.0) {
                // Slowed objects cost bytes too, so the count must fall faster than the bytes.
                room @ ..1.0 => room * room,
                room => (room * GROWTH_BELOW).clamp(1.0, 2.0),
            };
            let count = self.near_count.unwrap_or(in_view) as f64 * factor;
            self.near_count = Some((count as usize).max(NEAR_MIN));
        }
        if is_behind || overload > 0.0 {
            self.near_count = Some(NEAR_MIN);
        }
        self.near_count = self.near_count.filter(|count| *count < in_view && in_view > CROWD_MIN);
        match self.near_count {
            None => mem::replace(&mut self.near_squared, f64::INFINITY).is_finite(),
            Some(_) if self.is_slowed() && now < self.review_at => false,
            Some(count) => {
                self.review_at = now + REVIEW_INTERVAL.mul_f64(1.0 + 3.0 * overload);
                scratch.clear();
                scratch.extend(distances);
                self.near_squared = *scratch.select_nth_unstable_by(count - 1, f64::total_cmp).1;
                true
            }
        }
    }

    /// After a jump the radius no longer says who is nearest.
    pub(super) fn on_move(&mut self, distance_squared: f64) {
        if distance_squared > self.near_squared / 16.0 {
            self.review_at = Time::default();
        }
    }
}
