//! Cubic, which here backs off for a growing queue rather than for each lost packet.
//!
//! A radio link loses a packet in a hundred without being full, and plain Cubic then uses a tenth of it. A slow
//! link with a long buffer loses none, and plain Cubic fills that buffer with a second of delay. quinn's BBR
//! mends the first, but keeps a round trip of queue (see `docs/benchmarks.md`).

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn_proto::RttEstimator;
use quinn_proto::congestion::{Controller, ControllerFactory, Cubic, CubicConfig};

/// Lets a new client's first view of the world leave in few round trips.
pub(crate) const WINDOW_BYTES_INITIAL: u64 = 32 << 10;
/// A queue that adds this much to every packet of a round trip counts as congestion.
const QUEUE_DELAY_MAX: Duration = Duration::from_millis(20);
/// The most that is allowed on top of that for a path whose delay jumps about.
const JITTER_MAX: Duration = Duration::from_millis(40);
/// The shortest round trip is remembered for one to two of these, since a path can change.
const BASE_PERIOD: Duration = Duration::from_secs(10);
/// Losses count as congestion once they are more than one in so many bytes.
const BYTES_PER_TOLERATED_LOSS: u64 = 16;
/// How far chance may take them past that share.
const TOLERANCE_BYTES: u64 = 12 << 10;
/// Acknowledgements this close together came as one burst.
const BURST_TIME: Duration = Duration::from_millis(2);

/// Acknowledgements are held for a game tick, so Cubic's own floor of two packets would not carry one
/// tick's updates. The window never falls below `WINDOW_BYTES_MIN`.
pub(crate) struct Factory<const WINDOW_BYTES_MIN: u64>(Arc<CubicConfig>);

impl<const WINDOW_BYTES_MIN: u64> Factory<WINDOW_BYTES_MIN> {
    pub(crate) fn new() -> Self {
        let mut cubic = CubicConfig::default();
        cubic.initial_window(WINDOW_BYTES_INITIAL);
        Self(Arc::new(cubic))
    }
}

impl<const WINDOW_BYTES_MIN: u64> ControllerFactory for Factory<WINDOW_BYTES_MIN> {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        Box::new(DelayCubic::<WINDOW_BYTES_MIN> {
            cubic: Cubic::new(self.0.clone(), now, mtu),
            delays: Delays::new(now),
            round: Round::new(now),
            newest_sent: now,
            burst: (now, 0),
            tolerance_bytes: TOLERANCE_BYTES,
            is_starting: true,
            is_queueing: false,
        })
    }
}

/// What the round trips of single packets say of the path.
#[derive(Clone)]
struct Delays {
    /// The shortest of the last period and of this one.
    shortest: [Duration; 2],
    period_ends: Instant,
    last: Duration,
    /// The average fall from one to the next. A queue that we build only makes them rise.
    fall: Duration,
}

impl Delays {
    fn new(now: Instant) -> Self {
        let (last, fall) = Default::default();
        Self { shortest: [Duration::MAX; 2], period_ends: now + BASE_PERIOD, last, fall }
    }

    fn note(&mut self, now: Instant, delay: Duration, is_idle: bool) {
        if now >= self.period_ends {
            (self.shortest, self.period_ends) = ([self.shortest[1], delay], now + BASE_PERIOD);
        }
        self.shortest[1] = self.shortest[1].min(delay);
        // When little is sent, the other end holds its acknowledgements for varying times.
        if !is_idle {
            self.fall = (self.fall * 7 + self.last.saturating_sub(delay)) / 8;
        }
        self.last = if is_idle { Duration::ZERO } else { delay };
    }

    /// The part of `delay` that neither the path's length nor its jitter explains.
    fn queued(&self, delay: Duration) -> Duration {
        let base = self.shortest[0].min(self.shortest[1]);
        delay.saturating_sub(base).saturating_sub((self.fall * 4).min(JITTER_MAX))
    }
}

/// The acknowledgements of one round trip.
#[derive(Clone)]
struct Round {
    started: Instant,
    delay_min: Duration,
    bytes: u64,
    burst_bytes_max: u64,
}

impl Round {
    fn new(now: Instant) -> Self {
        Self { started: now, delay_min: Duration::MAX, bytes: 0, burst_bytes_max: 0 }
    }
}

#[derive(Clone)]
struct DelayCubic<const WINDOW_BYTES_MIN: u64> {
    cubic: Cubic,
    delays: Delays,
    round: Round,
    /// Of the packets that have been acknowledged.
    newest_sent: Instant,
    /// When the present burst of acknowledgements began, and its bytes.
    burst: (Instant, u64),
    /// What may still be lost without counting as congestion.
    tolerance_bytes: u64,
    /// Cubic has yet to back off, and doubles its window in each round trip.
    is_starting: bool,
    /// The last acknowledgement showed a queue.
    is_queueing: bool,
}

impl<const WINDOW_BYTES_MIN: u64> DelayCubic<WINDOW_BYTES_MIN> {
    /// A full link spreads packets out. If half a window is acknowledged at once, the delay is that of a
    /// busy receiver, and sending less would not shorten it.
    fn is_paced_by_link(&self) -> bool {
        self.round.burst_bytes_max < self.window() / 2
    }

    fn end_round(&mut self, now: Instant) {
        let delay_max = if self.is_starting { QUEUE_DELAY_MAX / 2 } else { QUEUE_DELAY_MAX };
        if self.delays.queued(self.round.delay_min) > delay_max
            && self.round.bytes >= self.window() / 2
            && self.is_paced_by_link()
        {
            self.is_starting = false;
            self.cubic.on_congestion_event(now, self.newest_sent, false, 0);
        }
        self.round = Round::new(now);
    }
}

impl<const WINDOW_BYTES_MIN: u64> Controller for DelayCubic<WINDOW_BYTES_MIN> {
    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        self.newest_sent = self.newest_sent.max(sent);
        if now - self.burst.0 > BURST_TIME {
            self.burst = (now, 0);
        }
        self.burst.1 += bytes;
        self.round.bytes += bytes;
        self.round.burst_bytes_max = self.round.burst_bytes_max.max(self.burst.1);
        self.tolerance_bytes = (self.tolerance_bytes + bytes / BYTES_PER_TOLERATED_LOSS)
            .min(TOLERANCE_BYTES + self.window() / BYTES_PER_TOLERATED_LOSS);
        // Doubling on would overshoot by a whole round trip before the round has ended.
        if !(self.is_starting && self.is_queueing && self.is_paced_by_link()) {
            self.cubic.on_ack(now, sent, bytes, idle, rtt);
        }
    }

    fn on_end_acks(&mut self, now: Instant, _: u64, is_idle: bool, _: Option<u64>) {
        if self.round.bytes == 0 {
            return;
        }
        let delay = now - self.newest_sent;
        self.delays.note(now, delay, is_idle);
        self.is_queueing = !is_idle && self.delays.queued(delay) > QUEUE_DELAY_MAX / 2;
        self.round.delay_min = self.round.delay_min.min(delay);
        if self.newest_sent >= self.round.started {
            self.end_round(now);
        }
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        let is_chance = !persistent && (1..=self.tolerance_bytes).contains(&lost);
        self.tolerance_bytes = self.tolerance_bytes.saturating_sub(lost);
        if !is_chance {
            self.is_starting = false;
            self.cubic.on_congestion_event(now, sent, persistent, lost);
        }
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.cubic.window().max(WINDOW_BYTES_MIN)
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests;
