//! How much one connection could send now, as far as can be told from outside quinn.

use std::time::{Duration, Instant};

use quinn_proto::Connection;
use vast_core::io::Room;

use crate::congestion::WINDOW_BYTES_INITIAL;

/// How much sending may wait in the driver. What the node writes next waits about this long.
const AHEAD: Duration = Duration::from_millis(12);
/// Two packets, so that even the slowest line is refilled before it runs dry.
const AHEAD_BYTES_MIN: usize = 3000;

pub(crate) struct Flight {
    window_bytes: f32,
    rtt_seconds: f32,
    /// About what was sent within the round trip before `sent_at`.
    recent_bytes: f32,
    sent_at: Instant,
}

impl Flight {
    pub(crate) fn new(now: Instant) -> Self {
        let window_bytes = WINDOW_BYTES_INITIAL as f32;
        Self { window_bytes, rtt_seconds: 0.1, recent_bytes: 0.0, sent_at: now }
    }

    pub(crate) fn note_sent(&mut self, now: Instant, bytes: usize, quic: &Connection) {
        (self.recent_bytes, self.sent_at) = (self.in_flight_bytes(now) + bytes as f32, now);
        self.window_bytes = quic.congestion_state().window() as f32;
        self.rtt_seconds = quic.rtt().as_secs_f32().max(1e-5);
    }

    fn in_flight_bytes(&self, now: Instant) -> f32 {
        let round_trips = (now - self.sent_at).as_secs_f32() / self.rtt_seconds;
        self.recent_bytes * (1.0 - round_trips).max(0.0)
    }

    /// What may wait although the congestion window is full.
    pub(crate) fn ahead_bytes(&self) -> usize {
        let bytes = self.window_bytes * AHEAD.as_secs_f32() / self.rtt_seconds;
        (bytes as usize).clamp(AHEAD_BYTES_MIN, Room::BYTES_MAX)
    }

    /// What the congestion window has room for.
    pub(crate) fn free_bytes(&self, now: Instant) -> usize {
        (self.window_bytes - self.in_flight_bytes(now)) as usize
    }
}
