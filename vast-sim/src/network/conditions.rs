//! How good the links are.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::Rng;
use rand::rngs::SmallRng;

use super::line::Path;
use crate::history::LineLog;

/// Loss alone must not look like a failure, so it delays a stream by no more than this.
const RESEND_DELAY_MAX: Duration = Duration::from_millis(400);

/// One class of links.
#[derive(Clone, Debug)]
pub struct Quality {
    /// One way. Each connection draws its own, so a detour can be faster than the direct path.
    pub latency: RangeInclusive<Duration>,
    /// Each packet takes up to this much longer, which reorders datagrams.
    pub jitter: Duration,
    /// The share of packets lost.
    pub loss: f64,
    /// What each link carries each way, with the headers of its packets. `None` is no limit.
    pub bytes_per_second: Option<u64>,
}

impl Quality {
    /// A link that only takes time.
    pub fn steady(latency: Duration) -> Self {
        Self {
            latency: latency..=latency,
            jitter: Duration::ZERO,
            loss: 0.0,
            bytes_per_second: None,
        }
    }

    pub(super) fn draw_latency(&self, rng: &mut SmallRng) -> Duration {
        *self.latency.start() + up_to(*self.latency.end() - *self.latency.start(), rng)
    }

    pub(super) fn loses(&self, rng: &mut SmallRng) -> bool {
        self.loss > 0.0 && rng.random_bool(self.loss)
    }

    /// How long after the first copy of a stream packet the copy that arrives is sent.
    pub(super) fn resend_delay(&self, latency: Duration, rng: &mut SmallRng) -> Duration {
        let mut delay = Duration::ZERO;
        while delay < RESEND_DELAY_MAX && self.loses(rng) {
            delay = 2 * delay + probe_timeout(latency);
        }
        delay.min(RESEND_DELAY_MAX)
    }
}

/// The network of one run. It may change while the run goes on.
#[derive(Clone, Debug)]
pub struct Conditions {
    /// Links with a client at one end.
    pub clients: Quality,
    /// Links between servers.
    pub servers: Quality,
    /// A node wakes up to this long after an input, so inputs come in batches.
    pub wake_delay_max: Duration,
    /// The share of stream chunks that are cut in two on their way to the node.
    pub chop: f64,
    /// Bytes of both streams that may be sent and not yet read. Four times as many once the side stream is in use.
    pub window_bytes: usize,
    /// The largest datagram.
    pub datagram_bytes_max: usize,
    /// When a dial is given up.
    pub dial_timeout: Duration,
    /// When a connection that hears nothing is given up.
    pub idle_timeout: Duration,
    /// How long `close` waits for the other end to read.
    pub linger: Duration,
}

impl Conditions {
    /// The worst that a link of this quality does, to or from a host with this bandwidth.
    pub fn line(&self, quality: &Quality, host_bytes_per_second: Option<u64>) -> LineLog {
        let resends = if quality.loss > 0.0 { RESEND_DELAY_MAX } else { Duration::ZERO };
        let delay = *quality.latency.end() + quality.jitter + resends + self.wake_delay_max;
        let rate = quality.bytes_per_second.into_iter().chain(host_bytes_per_second).min();
        // Headers and resends take up to a fifth of a line. Credit comes back without resends.
        let flow = self.window_bytes as f64 / (delay + *quality.latency.end()).as_secs_f64();
        let bytes_per_second = rate.map_or(u64::MAX, |rate| rate / 5 * 4).min(flow as u64);
        let path =
            Path { rate, round_trip: 2 * *quality.latency.end(), flow_bytes: self.window_bytes };
        LineLog {
            delay,
            bytes_per_second,
            held_bytes: 2 * path.window_bytes() + path.ahead_bytes(),
        }
    }
}

/// Good links, with the limits of the QUIC driver.
impl Default for Conditions {
    fn default() -> Self {
        Self {
            clients: Quality::steady(Duration::from_millis(10)),
            servers: Quality::steady(Duration::from_micros(500)),
            wake_delay_max: Duration::ZERO,
            chop: 0.0,
            window_bytes: 256 << 10,
            datagram_bytes_max: 1160,
            dial_timeout: Duration::from_secs(5),
            idle_timeout: Duration::from_secs(30),
            linger: Duration::from_secs(10),
        }
    }
}

/// How long QUIC waits before it first sends a packet again.
pub(super) fn probe_timeout(latency: Duration) -> Duration {
    2 * latency + Duration::from_millis(25)
}

/// Whole microseconds, like the clock of a node.
pub(super) fn up_to(max: Duration, rng: &mut SmallRng) -> Duration {
    Duration::from_micros(rng.random_range(0..=max.as_micros() as u64))
}
