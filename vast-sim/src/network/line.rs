//! Bandwidth: when packets leave, and how much the QUIC driver would let a node write.

use std::time::Duration;

use vast_core::io::Room;

/// The queue that congestion control keeps at the slowest point of a full path.
const QUEUE_DELAY: Duration = Duration::from_millis(20);
/// The smallest congestion window. On a slow line it makes that queue longer.
const WINDOW_BYTES_MIN: usize = 16 << 10;
/// How much sending may wait in the driver.
const AHEAD: Duration = Duration::from_millis(12);
const AHEAD_BYTES_MIN: usize = 3000;

/// One direction of a link, or of a host's access to the network. Packets cross it one at a time.
#[derive(Clone, Copy, Default)]
pub(super) struct Line {
    free_at: Duration,
}

impl Line {
    /// Queues a packet, and tells when it has crossed.
    pub(super) fn carry(&mut self, now: Duration, bytes: usize, rate: Option<u64>) -> Duration {
        let Some(rate) = rate else { return now };
        self.free_at = self.free_at.max(now) + time_of(bytes, rate);
        self.free_at
    }
}

/// What congestion control knows of one direction of a connection, once it has settled.
#[derive(Clone, Copy)]
pub(super) struct Path {
    /// In bytes a second, if there is a limit.
    pub(super) rate: Option<u64>,
    pub(super) round_trip: Duration,
    /// Flow control's window, past which the congestion window does not grow.
    pub(super) flow_bytes: usize,
}

impl Path {
    pub(super) fn window_bytes(&self) -> usize {
        let seconds = (self.round_trip + QUEUE_DELAY).as_secs_f64();
        let full = self.rate.map_or(usize::MAX, |rate| (rate as f64 * seconds) as usize);
        full.min(self.flow_bytes).max(WINDOW_BYTES_MIN)
    }

    /// How long a packet waits on the line when the window is full. Nothing can overtake it there.
    pub(super) fn queue_delay(&self) -> Duration {
        let window = self.rate.map(|rate| time_of(self.window_bytes(), rate));
        window.unwrap_or_default().saturating_sub(self.round_trip)
    }

    /// What may wait in the driver although the window is full.
    pub(super) fn ahead_bytes(&self) -> usize {
        let share = AHEAD.as_secs_f64() / self.full_round_trip_seconds();
        ((self.window_bytes() as f64 * share) as usize).clamp(AHEAD_BYTES_MIN, Room::BYTES_MAX)
    }

    fn full_round_trip_seconds(&self) -> f64 {
        (self.round_trip + self.queue_delay()).as_secs_f64().max(1e-5)
    }
}

/// About what was sent within the last round trip, estimated as the driver does.
#[derive(Clone, Copy, Default)]
pub(super) struct Flight {
    bytes: usize,
    sent_at: Duration,
}

impl Flight {
    pub(super) fn add(&mut self, now: Duration, bytes: usize, path: &Path) {
        *self = Self { bytes: self.bytes_at(now, path) + bytes, sent_at: now };
    }

    pub(super) fn bytes_at(&self, now: Duration, path: &Path) -> usize {
        let passed = (now - self.sent_at).as_secs_f64() / path.full_round_trip_seconds();
        (self.bytes as f64 * (1.0 - passed).max(0.0)) as usize
    }
}

/// Whole microseconds, like the clock of a node.
fn time_of(bytes: usize, rate: u64) -> Duration {
    Duration::from_micros((bytes as u64 * 1_000_000).div_ceil(rate))
}
