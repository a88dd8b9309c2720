//! What is measured of the servers.

use serde::{Deserialize, Serialize};

use crate::tally::{Wire, counters};

counters! {
    /// What matchers have done for each other.
    Overlay {
        /// Publications and object changes sent to other matchers.
        forwards,
        /// All that was written to other matchers, before QUIC.
        link_bytes,
        /// Changes of what a subscription covers.
        subscription_moves,
        /// The messages by which matchers told each other which cells they want, instead of sending
        /// each of those moves.
        claim_messages,
        claim_bytes,
        /// What kept the overlay together, heartbeats included.
        overlay_messages,
        overlay_bytes,
    }
}

/// Running totals, and memory as it is now, of one server or summed over all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    pub(crate) cpu_micros: u64,
    pub(crate) memory_bytes: u64,
    /// Without the entry server's.
    pub(crate) matcher_memory_bytes: u64,
    pub(crate) wire: Wire,
    pub(crate) overlay: Overlay,
    /// Messages and objects' updates that matchers sent to clients.
    #[serde(default)]
    pub(crate) deliveries: u64,
    /// On each matcher, in the order of starting.
    pub(crate) clients: Vec<u32>,
}
