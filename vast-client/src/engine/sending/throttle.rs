//! Sends moves and updates less often while the matcher has asked for that.
//!
//! They go once in each period. Periods count from the matcher's request, which it makes of its clients
//! at different times, so that a crowd that began to play together does not go on sending together.

use std::time::Duration;

use vast_core::time::Time;

#[derive(Debug, Default)]
pub(crate) struct Throttle {
    /// Zero unless the matcher is past its capacity.
    interval: Duration,
    /// The start of the first period in which no motion has gone.
    opens_at: Time,
    /// The game has moved or put something since the last turn.
    has_news: bool,
    is_released: bool,
}

impl Throttle {
    pub(crate) fn set(&mut self, now: Time, interval: Duration) {
        (self.interval, self.opens_at) = (interval, now);
    }

    pub(crate) fn lift(&mut self) {
        self.set(Time::default(), Duration::ZERO);
    }

    #[inline]
    pub(crate) fn note_news(&mut self) {
        self.has_news = true;
    }

    /// Motion that waits goes with the game's first tick in a period, when it is at its newest.
    #[inline]
    pub(crate) fn turn(&mut self, now: Time) {
        self.is_released |= std::mem::take(&mut self.has_news) && now >= self.opens_at;
    }

    /// When motion that waits must go, even if the game has stopped ticking.
    #[inline]
    pub(crate) fn held_until(&self) -> Time {
        match self.is_released || self.interval.is_zero() {
            true => Time::default(),
            false => self.opens_at + self.interval * 3 / 4,
        }
    }

    #[inline]
    pub(crate) fn note_written(&mut self, now: Time) {
        self.is_released = false;
        if !self.interval.is_zero() && now >= self.opens_at {
            let into_period = (now - self.opens_at).as_nanos() % self.interval.as_nanos();
            self.opens_at = now + (self.interval - Duration::from_nanos(into_period as u64));
        }
    }
}
