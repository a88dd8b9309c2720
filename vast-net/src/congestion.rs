//! Cubic, with a floor under its window.
//!
//! Acknowledgements are held for a game tick, so Cubic's own floor of two packets would not carry
//! one tick's updates over a lossy radio link.

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use quinn_proto::RttEstimator;
use quinn_proto::congestion::{Controller, ControllerFactory, Cubic, CubicConfig};

use crate::transport::ACK_BYTES;

/// Enough to make the other end acknowledge at once, twice over.
const WINDOW_BYTES_MIN: u64 = 2 * ACK_BYTES as u64;
/// Lets the state that a joiner needs leave in few round trips.
const WINDOW_BYTES_INITIAL: u64 = 32 << 10;

pub(crate) struct Factory(Arc<CubicConfig>);

impl Factory {
    pub(crate) fn new() -> Self {
        let mut cubic = CubicConfig::default();
        cubic.initial_window(WINDOW_BYTES_INITIAL);
        Self(Arc::new(cubic))
    }
}

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        Box::new(Floored(Cubic::new(self.0.clone(), now, mtu)))
    }
}

struct Floored(Cubic);

impl Controller for Floored {
    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, idle: bool, rtt: &RttEstimator) {
        self.0.on_ack(now, sent, bytes, idle, rtt);
    }

    fn on_congestion_event(&mut self, now: Instant, sent: Instant, persistent: bool, lost: u64) {
        self.0.on_congestion_event(now, sent, persistent, lost);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.0.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.0.window().max(WINDOW_BYTES_MIN)
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self(self.0.clone()))
    }

    fn initial_window(&self) -> u64 {
        self.0.initial_window()
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
