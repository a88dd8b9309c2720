//! The settings of a run.

use std::time::Duration;

use vast_client::engine::SessionConfig;
use vast_core::sabotage::Sabotage;
use vast_entry::EntrySettings;
use vast_matcher::MatcherSettings;

use crate::network::Conditions;

/// How long anything may take that must end some time.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

/// What a run is made of.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The network.
    pub conditions: Conditions,
    /// How many entry servers there are.
    pub entries: usize,
    /// How far servers' clocks are apart. Clients' are hours apart.
    pub clock_spread: Duration,
    /// For matchers that start from now on.
    pub matcher: MatcherSettings,
    /// For entry servers that start from now on.
    pub entry: EntrySettings,
    /// For clients that start from now on, apart from who and where they are.
    pub session: SessionConfig,
    /// A bug to build into the product.
    pub sabotage: Option<Sabotage>,
}

impl Default for Setup {
    fn default() -> Self {
        // A client that comes while the entry servers are down keeps trying, as its game would.
        let session =
            SessionConfig { connect_timeout: PATIENCE, adopts: Some(true), ..Default::default() };
        Self {
            conditions: Conditions::default(),
            entries: 1,
            clock_spread: Duration::ZERO,
            matcher: MatcherSettings::default(),
            entry: EntrySettings::default(),
            session,
            sabotage: None,
        }
    }
}
