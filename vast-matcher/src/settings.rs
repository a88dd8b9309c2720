//! What an operator can set on a matcher.

use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::grants::Role;
use vast_core::settings::{ClusterSettings, Limits};

/// A matcher's settings.
#[derive(Clone, Debug)]
pub struct MatcherSettings {
    /// What the whole cluster agrees on.
    pub cluster: ClusterSettings,
    /// A hard cap, which bounds memory. It says nothing of speed: a core carries the default only if
    /// clients are quiet, and far fewer at 20 updates a second (see `docs/benchmarks.md`).
    pub clients_max: u32,
    /// Limits for the role `player`.
    pub player_limits: Limits,
    /// Limits for the role `server`.
    pub server_limits: Limits,
    /// How far past a border a client goes before a handoff: at most a quarter of the way between sites.
    pub handoff_buffer: f64,
    /// How long it must stay there, so that a client that swings across causes none.
    pub handoff_delay: Duration,
    /// Matchers within this distance are neighbours, besides the enclosing ones.
    pub neighbour_radius: f64,
    /// The least time between two batches to one client.
    pub flush_interval_min: Duration,
    /// The most, under load. Just under a tick at 20 Hz, so that latency stays under 60 ms.
    pub flush_interval_max: Duration,
    /// Past this many bytes a second of updates, a player who sees a crowd gets its far objects more slowly.
    /// With packet headers the default stays under 25 kB/s. Zero never slows them.
    pub crowd_bytes_per_second: u32,
    /// The silence after which a client is lost, and how long a lost client's objects stay.
    pub client_timeout: Duration,
    /// How long a drain may take. Kubernetes waits 30 s by default.
    pub drain_timeout: Duration,
}

impl Default for MatcherSettings {
    fn default() -> Self {
        Self {
            cluster: ClusterSettings::default(),
            clients_max: 4000,
            player_limits: Limits::player(),
            server_limits: Limits::server(),
            handoff_buffer: 10.0,
            handoff_delay: Duration::from_millis(100),
            neighbour_radius: 0.0,
            flush_interval_min: Duration::ZERO,
            flush_interval_max: Duration::from_millis(45),
            crowd_bytes_per_second: 20_000,
            client_timeout: Duration::from_secs(5),
            drain_timeout: Duration::from_secs(25),
        }
    }
}

impl MatcherSettings {
    pub(crate) fn limits(&self, role: Role) -> &Limits {
        if role == Role::Server { &self.server_limits } else { &self.player_limits }
    }
}

/// Where a matcher starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Placement {
    /// At this site.
    At(Xy),
    /// Where an entry server finds that it helps most.
    Anywhere,
    /// Nowhere, until an entry server needs it.
    Spare,
}
