//! How long output waits to be batched.
//!
//! The cost is per packet, so a longer wait makes room for more clients. With headroom there is no
//! wait at all.

use std::time::Duration;

use vast_core::io::Load;
use vast_core::time::Time;

/// The share of its time that the thread should work. The rest absorbs bursts.
const BUSY_HIGH: f64 = 0.5;
const BUSY_LOW: f64 = 0.4;
/// Input that waits this long shows a shared core, however little of it we get.
const LAG_HIGH: Duration = Duration::from_millis(5);
const STEP: Duration = Duration::from_micros(250);

/// Many matchers that each have headroom would send a packet for nearly every message, and
/// together swamp whoever receives them.
const FLOOR_PER_CLIENT: Duration = Duration::from_micros(400);
const FLOOR_MAX: Duration = Duration::from_millis(20);

pub(crate) struct Pace {
    min: Duration,
    max: Duration,
    interval: Duration,
    looked: Time,
    busy_total: Duration,
}

impl Pace {
    pub(crate) fn new(now: Time, min: Duration, max: Duration) -> Self {
        Self { min, max: max.max(min), interval: min, looked: now, busy_total: Duration::ZERO }
    }

    /// `shared_clients` counts the clients, if other matchers feed them too.
    pub(crate) fn adapt(&mut self, now: Time, load: Load, shared_clients: usize) -> Duration {
        let worked = load.busy_total.saturating_sub(self.busy_total);
        let busy = worked.as_secs_f64() / (now - self.looked).as_secs_f64().max(1e-3);
        (self.looked, self.busy_total) = (now, load.busy_total);
        if busy > BUSY_HIGH || load.lag > LAG_HIGH.max(self.interval / 2) {
            self.interval = self.interval.mul_f64(if busy > 0.9 { 1.4 } else { 1.1 }) + STEP;
        } else if busy < BUSY_LOW {
            self.interval = self.interval.mul_f64(0.9).saturating_sub(STEP / 5);
        }
        let floor = (FLOOR_PER_CLIENT * shared_clients as u32).min(FLOOR_MAX);

        self.interval = self.interval.max(floor).clamp(self.min, self.max);
        self.interval
    }

    /// Links carry many clients' traffic in each batch, so they need less of a wait.
    pub(crate) fn link_interval(&self) -> Duration {
        (self.interval / 4).max(self.min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_grows_under_load_and_ends_with_it() {
        let (tick, max) = (Duration::from_millis(50), Duration::from_millis(45));
        let (mut now, mut load) = (Time::default(), Load::default());
        let mut pace = Pace::new(now, Duration::ZERO, max);
        let mut run = |busy: f64, ticks: usize| {
            let mut step = || {
                now = now + tick;
                load.busy_total += tick.mul_f64(busy);
                pace.adapt(now, load, 0)
            };
            (0..ticks).map(|_| step()).last().unwrap()
        };
        assert_eq!(run(0.1, 20), Duration::ZERO);
        assert_eq!(run(1.0, 20), max);
        assert_eq!(run(0.45, 20), max);
        assert_eq!(run(0.1, 60), Duration::ZERO);
    }

    #[test]
    fn a_matcher_with_neighbours_waits_a_little_for_each_client() {
        let wait = |clients| {
            let mut pace = Pace::new(Time::default(), Duration::ZERO, Duration::from_millis(45));
            pace.adapt(Time::default(), Load::default(), clients).as_millis()
        };
        assert_eq!([0, 10, 1000].map(wait), [0, 4, 20]);
    }
}
