//! The context of one round of balancing.

use vast_core::time::Time;

use crate::membership::Orders;
use crate::settings::EntrySettings;
use crate::snapshot::EntryCounters;

/// What one round of balancing reads and writes, besides the membership.
pub(crate) struct Round<'a> {
    pub(crate) now: Time,
    /// Clients that wait for room.
    pub(crate) queued: usize,
    pub(crate) settings: &'a EntrySettings,
    pub(crate) orders: &'a mut Orders,
    pub(crate) counters: &'a mut EntryCounters,
}
