//! What a node has seen and refused.

use serde::Serialize;

/// Totals since the start, and a few present sizes.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Packets that could not be decoded.
    pub malformed: u64,
    /// Packets whose signature does not count.
    pub untrusted: u64,
    /// Packets and objects turned away at a limit.
    pub shed: u64,
    /// Fetched versions in which no rule found a position.
    pub unplaced: u64,
    /// Interests for states and events that a listener got from consumers.
    pub interests_expressed: u64,
    /// Those that it passed to a producer. The rest were aggregated, or answered from its cache.
    pub interests_forwarded: u64,
    /// Interests that a listener answered from its cache.
    pub cache_hits: u64,
    /// Applications now connected to a listener.
    pub faces: usize,
    /// Watches that the gateway now has in the cluster.
    pub watches: usize,
    /// NDN objects that the gateway now shows in the cluster.
    pub imported: usize,
}
