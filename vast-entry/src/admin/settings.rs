//! The admin server's settings.

use std::net::SocketAddr;
use std::sync::Arc;

use vast_core::geometry::Xy;

use crate::Snapshot;

/// Turns a snapshot into Prometheus's text format.
pub type RenderMetrics = Arc<dyn Fn(&Snapshot) -> String + Send + Sync>;

/// Where the admin server listens, and what it can reach besides the entry server.
#[derive(Clone)]
pub struct AdminSettings {
    /// The TCP address. Any but loopback needs a token.
    pub listen: SocketAddr,
    /// What requests must show as `Authorization: Bearer`, but for health, readiness and the page.
    pub token: Option<String>,
    /// Makes the entry server's loop call `Admin::serve` soon. Without it, a request waits for
    /// the next heartbeat.
    pub wake: Option<Arc<dyn Fn() + Send + Sync>>,
    /// Sends the bots of `vast dev` to a spot, or with `None` lets them roam again. Must not block.
    pub gather_bots: Option<Arc<dyn Fn(Option<Xy>) + Send + Sync>>,
    /// Makes the answer of `/metrics`, which is empty without it.
    pub render_metrics: Option<RenderMetrics>,
}

impl AdminSettings {
    /// No token and no hooks.
    pub fn new(listen: SocketAddr) -> Self {
        Self { listen, token: None, wake: None, gather_bots: None, render_metrics: None }
    }
}
