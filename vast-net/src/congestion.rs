//! Cubic, with a floor under its window.
//!
//! Acknowledgements are held for a game tick, so Cubic's own floor of two packets would not carry
//! one tick's updates over a lossy radio link.

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use quinn_proto::RttEstimator;
use quinn_proto::congestion::{Controller, ControllerFactory, Cubic, CubicConfig};

/// Lets a new client's first view of the world leave in few round trips.
const WINDOW_BYTES_INITIAL: u64 = 32 << 10;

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
        Box::new(Floored::<WINDOW_BYTES_MIN>(Cubic::new(self.0.clone(), now, mtu)))
    }
}

struct Floored<const WINDOW_BYTES_MIN: u64>(Cubic);

impl<const WINDOW_BYTES_MIN: u64> Controller for Floored<WINDOW_BYTES_MIN> {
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
