//! Which objects of a crowded view come at the full rate.
//!
//! The nearest ones do, and the rest come about twice a second. How many count as near follows the bytes
//! that the view costs: all of them while that is under the limit, and never fewer than `NEAR_MIN`. Most
//! batches of such a view look only at its near objects, and they come no more often than those change.

use std::time::Duration;

use vast_core::time::Time;
use vast_core::wire::compact::Encoder;

use crate::pubsub::Overload;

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
/// The time between two reviews at the worst overload.
const REVIEW_INTERVAL_MAX: Duration = Duration::from_millis(700);
/// How often the time between a slowed object's updates doubles, as the overload grows.
const DOUBLINGS_PER_LEVEL: f64 = 4.0;
const DOUBLINGS_MAX: f64 = 5.0;
/// More objects become near only well under the limit, so that few change sides to and fro.
const GROWTH_BELOW: f64 = 0.85;
/// The pause between batches grows by this after each one that skipped few versions.
const PAUSE_STEP: Duration = Duration::from_micros(250);

/// The time between two updates of an object that is slowed. It changes in whole steps, so that objects
/// keep their turns.
pub(super) fn slow_interval(overload: Overload) -> Duration {
    Encoder::SLOW_INTERVAL
        * (1 << (DOUBLINGS_PER_LEVEL * overload.level).round().min(DOUBLINGS_MAX) as u32)
}

/// Counts one batch's updates at the full rate, and those of them that left out a version.
#[derive(Clone, Copy, Default)]
pub(super) struct Skips {
    updates: u32,
    skipping: u32,
}

impl Skips {
    #[inline]
    pub(super) fn note(&mut self, versions: u64) {
        self.updates += 1;
        self.skipping += u32::from(versions > 1);
    }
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
    /// While it is slowed: the places of its near objects in the view's list.
    pub(super) near: Vec<u32>,
    /// Each batch costs a packet's headers, so a slowed view waits as long as its near objects allow.
    pause: Duration,
    pause_max: Duration,
    window_start: Time,
    window_bytes: usize,
}

impl Crowd {
    pub(super) fn new(bytes_per_second_max: Option<u32>, pause_max: Duration, now: Time) -> Self {
        Self {
            bytes_per_second_max: bytes_per_second_max.map(f64::from),
            near_count: None,
            near_squared: f64::INFINITY,
            review_at: now,
            near: Vec::new(),
            pause: pause_max,
            pause_max,
            window_start: now,
            window_bytes: 0,
        }
    }

    pub(super) fn is_slowed(&self) -> bool {
        self.near_count.is_some()
    }

    /// After a batch of so many bytes of updates. Gives the time that the next should wait.
    pub(super) fn note_batch(&mut self, bytes: usize, skips: Skips) -> Duration {
        self.window_bytes += bytes;
        if !self.is_slowed() {
            return Duration::ZERO;
        }
        self.pause = match skips.skipping * 4 > skips.updates {
            true => self.pause * 7 / 8,
            false => (self.pause + PAUSE_STEP).min(self.pause_max),
        };
        self.pause
    }

    /// Before a batch. `is_behind` says that the client's line does not keep up. True if the batch must
    /// look at all objects.
    pub(super) fn adapt(
        &mut self,
        now: Time,
        overload: Overload,
        is_behind: bool,
        in_view: usize,
    ) -> bool {
        let Some(limit) = self.bytes_per_second_max else { return false };
        let was_slowed = self.is_slowed();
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
        if is_behind || overload.level > 0.0 {
            self.near_count = Some(NEAR_MIN);
        }
        self.near_count = self.near_count.filter(|count| *count < in_view && in_view > CROWD_MIN);
        if !self.is_slowed() {
            (self.near_squared, self.near) = (f64::INFINITY, Vec::new());
        }
        was_slowed != self.is_slowed() || (was_slowed && now >= self.review_at)
    }

    /// After a slowed view has looked at all its objects.
    pub(super) fn note_review(&mut self, now: Time, slow_interval: Duration) {
        let interval = REVIEW_INTERVAL + (slow_interval - Encoder::SLOW_INTERVAL) / 6;
        self.review_at = now + interval.min(REVIEW_INTERVAL_MAX);
    }

    /// Finds the near objects of a slowed view. `distances` gives the squared one of each place.
    pub(super) fn measure(
        &mut self,
        distances: impl Iterator<Item = f64> + Clone,
        found: &mut Vec<(f64, u32)>,
    ) {
        let Some(count) = self.near_count else { return };
        // The last radius rules most objects out, unless the view has changed a lot.
        for limit in [1.5 * self.near_squared, f64::INFINITY] {
            found.clear();
            found.extend(distances.clone().zip(0..).filter(|(distance, _)| *distance <= limit));
            if found.len() >= count {
                break;
            }
        }
        self.near_squared = match found.len() >= count {
            true => found.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0)).1.0,
            false => f64::INFINITY,
        };
        self.near.clear();
        self.near.extend(found.iter().filter(|it| it.0 <= self.near_squared).map(|it| it.1));
        self.near.sort_unstable();
    }

    /// After a jump the radius no longer says who is nearest.
    pub(super) fn on_move(&mut self, distance_squared: f64) {
        if distance_squared > self.near_squared / 16.0 {
            self.review_at = Time::default();
        }
    }
}
