//! How long output waits to be batched.
//!
//! A matcher's cost is per packet, so a longer wait makes room for more clients. With headroom there is no
//! wait at all.

use std::mem;
use std::time::Duration;

use vast_core::io::Load;
use vast_core::time::Time;

use super::overload::{BUSY_OVERLOADED, Overload};

/// The share of its time that the thread should work. The rest absorbs bursts.
const BUSY_HIGH: f64 = 0.7;
/// While the wait is short it may work more, since a longer wait can still make room at once.
const BUSY_HIGH_AT_NO_WAIT: f64 = 0.85;
const SHORT_WAIT: Duration = Duration::from_millis(25);
/// How much less it must work before the wait is cut.
const BUSY_SLACK: f64 = 0.1;
/// If input waits this long the thread is behind, even though a shared core makes it look idle.
const LAG_HIGH: Duration = Duration::from_millis(5);
/// A thread that is always busy still keeps up while input waits no longer than this.
const LAG_BEHIND: Duration = Duration::from_millis(10);
const STEP: Duration = Duration::from_micros(250);

/// The least wait in a cluster. Without it, matchers that each have headroom would send a packet for
/// nearly every message, and together swamp whoever receives them.
const FLOOR_PER_CLIENT: Duration = Duration::from_micros(400);
const FLOOR_MAX: Duration = Duration::from_millis(20);

/// A thread that mostly sleeps, and still wakes this late, is one of too many on its core.
const LAG_CROWDED: Duration = Duration::from_millis(1);
const BUSY_CROWDED_MAX: f64 = 0.4;
/// Bounds that wait on a matcher with few connections, where it would save too few packets to matter.
const CROWDED_PER_CONNECTION: Duration = Duration::from_millis(3);

/// Below this share of its core, a matcher cannot tell how many more clients it would carry.
const DEMAND_TELLING: f64 = 0.7;
/// The weight of each call of `adapt` in `demand`, which so follows the last two seconds or so.
const DEMAND_SMOOTHING: f64 = 0.03;

pub(crate) struct Batching {
    min: Duration,
    max: Duration,
    interval: Duration,
    /// The least wait, for links too, while other processes crowd the core.
    crowded: Duration,
    overload: Overload,
    /// Since the last call of `adapt`, a turn has had more batches due than it could send.
    pub(crate) has_left_batches: bool,
    /// The share of a core that the clients need although their batches are as long as they may be.
    demand: f64,
    adapted_at: Time,
    busy_total: Duration,
}

impl Batching {
    pub(crate) fn new(now: Time, min: Duration, max: Duration) -> Self {
        let (crowded, overload, demand, busy_total) = Default::default();
        Self {
            min,
            max: max.max(min),
            interval: min,
            crowded,
            overload,
            has_left_batches: false,
            demand,
            adapted_at: now,
            busy_total,
        }
    }

    /// Sets the wait from how hard the thread has worked since the last call, and gives it.
    pub(crate) fn adapt(
        &mut self,
        now: Time,
        load: Load,
        clients: usize,
        links: usize,
    ) -> Duration {
        let worked = load.busy_total.saturating_sub(self.busy_total);
        let busy = worked.as_secs_f64() / (now - self.adapted_at).as_secs_f64().max(1e-3);
        (self.adapted_at, self.busy_total) = (now, load.busy_total);
        let is_behind = mem::take(&mut self.has_left_batches) || load.lag > LAG_BEHIND;
        self.overload.adapt(busy, load.lag, is_behind && self.interval == self.max);
        let demand = if self.interval == self.max { busy * self.overload.shortfall() } else { 0.0 };
        self.demand += (demand - self.demand) * DEMAND_SMOOTHING;
        let shortness = (1.0 - self.interval.div_duration_f64(SHORT_WAIT)).max(0.0);
        let busy_high = BUSY_HIGH + (BUSY_HIGH_AT_NO_WAIT - BUSY_HIGH) * shortness;
        if busy > busy_high || load.lag > LAG_HIGH.max(self.interval / 2) {
            self.interval = self.interval.mul_f64(if busy > 0.9 { 1.4 } else { 1.1 }) + STEP;
        } else if busy < busy_high - BUSY_SLACK && self.overload.level == 0.0 {
            self.interval = self.interval.mul_f64(0.9).saturating_sub(STEP / 5);
        }
        let clients = if links > 0 { clients as u32 } else { 0 };
        self.crowded = match load.lag > LAG_CROWDED && busy < BUSY_CROWDED_MAX {
            true => self.crowded.mul_f64(1.2) + 4 * STEP,
            false => self.crowded.mul_f64(0.995).saturating_sub(STEP / 5),
        }
        .min(CROWDED_PER_CONNECTION * (clients + links as u32))
        .min(self.max);
        let floor = (FLOOR_PER_CLIENT * clients).min(FLOOR_MAX).max(self.crowded);
        self.interval = self.interval.max(floor).clamp(self.min, self.max);
        self.interval
    }

    pub(crate) fn overload(&self) -> Overload {
        self.overload
    }

    /// How many clients like the present `clients` would keep the core short of overload.
    pub(crate) fn clients_carried(&self, clients: usize) -> Option<u32> {
        (self.demand > DEMAND_TELLING)
            .then(|| (clients as f64 * BUSY_OVERLOADED / self.demand) as u32)
    }

    /// On a crowded core, being woken for each packet costs more than the packet does.
    pub(crate) fn doze(&self) -> Duration {
        self.crowded / 3
    }

    /// Links carry many clients' traffic in each batch, so they need less of a wait.
    pub(crate) fn link_interval(&self) -> Duration {
        (self.interval / 4).max(self.min).max(self.crowded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_grows_under_load_and_ends_with_it() {
        let (tick, max) = (Duration::from_millis(50), Duration::from_millis(45));
        let (mut now, mut load) = (Time::default(), Load::default());
        let mut batching = Batching::new(now, Duration::ZERO, max);
        let mut run = |busy: f64, ticks: usize| {
            let mut step = || {
                now = now + tick;
                load.busy_total += tick.mul_f64(busy);
                batching.adapt(now, load, 1000, 0)
            };
            (0..ticks).map(|_| step()).last().unwrap()
        };
        assert_eq!(run(0.1, 20), Duration::ZERO);
        assert_eq!(run(1.0, 20), max);
        assert_eq!(run(0.65, 20), max);
        assert_eq!(run(0.1, 60), Duration::ZERO);
    }

    #[test]
    fn a_full_core_slows_objects_and_says_how_many_clients_it_carries() {
        let tick = Duration::from_millis(50);
        let (mut now, mut load) = (Time::default(), Load::default());
        let mut batching = Batching::new(now, Duration::ZERO, Duration::from_millis(45));
        let mut run = |busy: f64, is_behind| {
            for _ in 0..400 {
                now = now + tick;
                load.busy_total += tick.mul_f64(busy);
                batching.has_left_batches = is_behind;
                batching.adapt(now, load, 200, 0);
            }
            (batching.overload().pause.as_millis(), batching.clients_carried(200))
        };
        // As long as batches are short, longer ones can still make room.
        assert_eq!(run(0.72, false), (0, None));
        assert_eq!(run(0.99, false), (0, Some(185)));
        assert_eq!(run(1.0, true), (200, Some(61)));
        assert_eq!(run(0.75, false).0, 200);
        assert_eq!(run(0.55, false), (0, None));
        assert_eq!(run(0.3, false), (0, None));
    }

    #[test]
    fn links_wait_as_long_as_clients_only_while_the_core_is_crowded() {
        let mut batching =
            Batching::new(Time::default(), Duration::ZERO, Duration::from_millis(40));
        let mut run = |lag_millis| {
            let load = Load { lag: Duration::from_millis(lag_millis), ..Load::default() };
            (0..600).for_each(|_| _ = batching.adapt(Time::default(), load, 1000, 6));
            [batching.interval, batching.link_interval(), batching.doze()].map(|it| it.as_millis())
        };
        assert_eq!([run(3), run(0)], [[40, 40, 13], [20, 5, 0]]);
    }

    #[test]
    fn a_matcher_with_neighbours_waits_a_little_for_each_client() {
        let wait = |clients| {
            let mut batching =
                Batching::new(Time::default(), Duration::ZERO, Duration::from_millis(45));
            batching.adapt(Time::default(), Load::default(), clients, 1).as_millis()
        };
        assert_eq!([0, 10, 1000].map(wait), [0, 4, 20]);
    }
}
