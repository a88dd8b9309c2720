//! The time that a driver tells its node, and how hard its thread works.

use std::time::{Duration, Instant, SystemTime};

use vast_core::io::Load;
use vast_core::time::Time;

/// The wall clock as it was at the start, carried on by the monotonic clock.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    started: Instant,
    started_at: Time,
}

impl Clock {
    /// A clock that starts at the system's time.
    pub fn start() -> Self {
        let started_at = Time::default() + since_epoch();
        Self { started: Instant::now(), started_at }
    }

    /// The time.
    pub fn now(&self) -> Time {
        self.time_of(Instant::now())
    }

    pub(crate) fn time_of(&self, instant: Instant) -> Time {
        self.started_at + instant.saturating_duration_since(self.started)
    }
}

pub(crate) fn since_epoch() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Measures `Load`.
#[derive(Debug)]
pub(crate) struct Meter {
    load: Load,
    awake_since: Instant,
    sampled_at: Instant,
    lag_worst: Duration,
    /// How late the last `doze` ended. It replaces the lag of the packets that waited meanwhile,
    /// since that wait was chosen.
    overslept: Option<Duration>,
    /// The start of the current count of packets, and their total then.
    counted: (Instant, u64),
    is_streaming: bool,
}

impl Meter {
    /// How far back `lag` remembers.
    const MEMORY: Duration = Duration::from_millis(200);

    pub(crate) fn new(now: Instant) -> Self {
        Self {
            load: Load::default(),
            awake_since: now,
            sampled_at: now,
            lag_worst: Duration::ZERO,
            overslept: None,
            counted: (now, 0),
            is_streaming: false,
        }
    }

    pub(crate) fn load(&self) -> Load {
        self.load
    }

    pub(crate) fn waited(&mut self, from: Instant, until: Instant) {
        self.load.busy_total += from - self.awake_since;
        self.awake_since = until;
    }

    /// Whether packets have lately come at more than 6 a millisecond.
    pub(crate) fn is_streaming(&mut self, now: Instant, packets_total: u64) -> bool {
        let (since, before) = self.counted;
        if now - since >= Self::MEMORY / 4 {
            self.is_streaming = u128::from(packets_total - before) > 6 * (now - since).as_millis();
            self.counted = (now, packets_total);
        }
        self.is_streaming
    }

    /// Something was handled `lag` after it could have been.
    pub(crate) fn observe(&mut self, lag: Duration) {
        self.lag_worst = self.lag_worst.max(lag);
    }

    pub(crate) fn dozed(&mut self, from: Instant, until: Instant, wanted: Duration) {
        self.waited(from, until);
        self.overslept = Some((until - from).saturating_sub(wanted));
    }

    /// Folds one pump's worst lag into an average over time.
    pub(crate) fn sample(&mut self, now: Instant) {
        let weight = (now - self.sampled_at).div_duration_f64(Self::MEMORY).min(1.0);
        let worst = std::mem::take(&mut self.lag_worst);
        let worst = self.overslept.take().unwrap_or(worst);
        self.load.lag = self.load.lag.mul_f64(1.0 - weight) + worst.mul_f64(weight);
        self.sampled_at = now;
    }
}
