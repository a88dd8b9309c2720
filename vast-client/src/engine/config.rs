//! The settings of the state machine.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::io::Address;
use vast_core::name::Name;

/// What a session starts from. Fill in the first fields and take the rest from `Default`.
#[derive(Clone, Debug)]
pub struct SessionConfig {
    /// The entry servers.
    pub entries: Vec<Address>,
    /// The ticket's JWT.
    pub token: String,
    /// Needed if the ticket lets its holder choose.
    pub name: Option<Name>,
    /// Where the client starts.
    pub position: Point,
    /// Picks the first entry server and spreads retries.
    pub seed: u64,
    /// How long to wait for an entry server at first.
    pub connect_timeout: Duration,
    /// How long to look for another matcher after losing one.
    pub resume_timeout: Duration,
    /// How long an interaction or a handover waits for the other client.
    pub reply_timeout: Duration,
    /// Bytes not yet sent or not yet confirmed, from which operations fail with `Full`.
    pub send_bytes_max: usize,
    /// Bytes of events not yet polled, from which the session stops reading.
    pub event_bytes_max: usize,
    /// Whether to accept objects that others give. By default only a `server` does.
    pub adopts: Option<bool>,
    /// Each offer of an object is an event, whatever `adopts` says.
    pub judges_offers: bool,
    /// The client takes the role `player`, even if its ticket grants more.
    pub as_player: bool,
    /// Discards what it is sent of watched objects, so that a load test can run many clients on a core.
    #[doc(hidden)]
    pub ignores_objects: bool,
}

impl Default for SessionConfig {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            token: String::new(),
            name: None,
            position: Point::default(),
            seed: 0,
            connect_timeout: Duration::from_secs(5),
            // Outlasts a restart of every server.
            resume_timeout: Duration::from_secs(30),
            // Outlasts a resume of either side.
            reply_timeout: Duration::from_secs(5),
            send_bytes_max: 16 << 20,
            event_bytes_max: 16 << 20,
            adopts: None,
            judges_offers: false,
            as_player: false,
            ignores_objects: false,
        }
    }
}
