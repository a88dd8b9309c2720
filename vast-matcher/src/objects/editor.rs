//! What a change to the replicas may touch.

use vast_core::time::Time;

use super::backfills::Backfills;
use super::epochs::Epochs;
use super::holders::Holders;
use super::managers::Managers;
use super::mirrors::Mirrors;
use super::replicas::Replicas;
use super::tracking::Tracking;
use crate::mesh::Mesh;
use crate::pubsub::Outboxes;
use crate::pubsub::interest::Interest;
use crate::sessions::Sessions;

/// Lent by `Objects::edit`. Changes by clients here are in `ownership` and `restrictions`, and those from other matchers
/// in `mirroring`.
pub(crate) struct Editor<'a> {
    pub(super) now: Time,
    pub(super) replicas: &'a mut Replicas,
    pub(super) managers: &'a mut Managers,
    pub(super) epochs: &'a mut Epochs,
    pub(super) holders: &'a mut Holders,
    pub(super) tracking: &'a mut Tracking,
    pub(super) mirrors: &'a mut Mirrors,
    pub(super) backfills: &'a mut Backfills,
    /// For the managers' limits and receipts.
    pub(super) sessions: &'a mut Sessions,
    /// To see whether a place has watchers.
    pub(super) interest: &'a Interest,
    /// To tell a manager that it has lost an object.
    pub(super) outboxes: &'a mut Outboxes,
    pub(super) mesh: &'a mut Mesh,
}
