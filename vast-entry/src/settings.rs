//! An entry server's settings, each with the reason for its default.

use std::time::Duration;

use vast_core::settings::ClusterSettings;

/// How an entry server admits clients and balances matchers.
#[derive(Clone, Debug)]
pub struct EntrySettings {
    /// What all servers should agree on.
    pub cluster: ClusterSettings,
    /// How long a new entry server waits for running matchers to report before it founds an
    /// overlay. Long enough for each to dial again, so that a restart splits nothing.
    pub warm_up: Duration,
    /// How long a connection may take to send its login. One round trip is all it needs.
    pub login_timeout: Duration,
    /// Connections that have yet to send their login. Past this, the oldest is closed.
    pub logins_max: usize,
    /// Clients that wait for room in a full cluster.
    pub queue_max: usize,
    /// How long one of them waits: time for a spare to go in, short enough to show a player.
    pub queue_wait: Duration,
    /// Names banned or lately disconnected.
    pub bans_max: usize,
    /// Whether to move sites, set quotas and use spares when there is pressure.
    pub balance: bool,
    /// A matcher with no more clients than this is left alone, unless it lags or nears its cap.
    pub busy_clients: u32,
    /// A matcher whose input keeps waiting longer than this counts as busy. One tick at 20 Hz.
    pub busy_lag: Duration,
    /// How near the balancer puts two sites. A cell narrower than the handoff buffer gains nothing.
    pub site_distance_min: f64,
    /// How long load must stay low before a spare retires or sites go back to rest.
    pub calm: Duration,
}

impl Default for EntrySettings {
    fn default() -> Self {
        Self {
            cluster: ClusterSettings::default(),
            warm_up: Duration::from_secs(3),
            login_timeout: Duration::from_secs(5),
            logins_max: 8192,
            queue_max: 4096,
            queue_wait: Duration::from_secs(5),
            bans_max: 10_000,
            balance: true,
            busy_clients: 250,
            busy_lag: Duration::from_millis(50),
            site_distance_min: 10.0,
            calm: Duration::from_secs(10),
        }
    }
}
