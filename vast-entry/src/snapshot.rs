//! What an entry server knows at one moment, for operators.

use vast_core::geometry::Rect;
use vast_core::time::Time;
use vast_core::wire::cluster::{Ban, Report};

/// Totals since an entry server started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EntryCounters {
    /// Clients sent to a matcher.
    pub admitted: u64,
    /// Logins refused for a malformed, forged or expired ticket.
    pub refused_ticket: u64,
    /// Logins refused because the name is banned.
    pub refused_banned: u64,
    /// Logins refused because the cluster was full.
    pub refused_full: u64,
    /// Logins refused because no matcher was active.
    pub refused_unavailable: u64,
    /// Logins that were malformed, too long, too slow or not allowed by their ticket.
    pub refused_invalid: u64,
    /// Matchers that went away without draining.
    pub matchers_lost: u64,
    /// Orders that moved a site.
    pub site_moves: u64,
    /// Orders that introduced two matchers.
    pub introductions: u64,
    /// Spares put into the overlay.
    pub spares_placed: u64,
    /// Spares taken out again.
    pub spares_retired: u64,
}

/// One matcher, as an entry server sees it.
#[derive(Clone, Debug)]
pub struct MatcherView {
    /// Its latest report.
    pub report: Report,
    /// When that came.
    pub heard: Time,
    /// The clients above which it counts as busy.
    pub busy_clients: u32,
    /// The clients that the balancer now allows it, while it limits them.
    pub quota: Option<u32>,
}

/// An entry server's map and counters.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// When it was taken.
    pub now: Time,
    /// When the entry server started.
    pub started: Time,
    /// The configured world.
    pub world: Rect,
    /// The matchers that report, by rising id.
    pub matchers: Vec<MatcherView>,
    /// Clients that wait for room.
    pub queued: usize,
    /// Pairs of matchers that should be neighbours and still are not.
    pub edges_missing: usize,
    /// The bans in force.
    pub bans: Vec<Ban>,
    /// Totals since the start.
    pub counters: EntryCounters,
}
