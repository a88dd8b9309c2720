//! Sends moves and updates less often while the matcher has asked for that.

use std::time::Duration;

use vast_core::time::Time;

#[derive(Debug, Default)]
pub(crate) struct Throttle {
    /// Zero unless the matcher is past its capacity.
    pub(crate) interval: Duration,
    written_at: Time,
    /// The game has moved or put something since the last turn.
    has_news: bool,
    is_released: bool,
}

impl Throttle {
    #[inline]
    pub(crate) fn note_news(&mut self) {
        self.has_news = true;
    }

    /// Motion that waits goes with the game's first tick after the interval, when it is at its newest.
    #[inline]
    pub(crate) fn turn(&mut self, now: Time) {
        self.is_released |=
            std::mem::take(&mut self.has_news) && now >= self.written_at + self.interval;
    }

    /// When motion that waits must go, even if the game has stopped ticking.
    #[inline]
    pub(crate) fn held_until(&self) -> Time {
        match self.is_released || self.interval.is_zero() {
            true => Time::default(),
            false => self.written_at + self.interval * 3 / 2,
        }
    }

    #[inline]
    pub(crate) fn note_written(&mut self, now: Time) {
        (self.written_at, self.is_released) = (now, false);
    }
}
