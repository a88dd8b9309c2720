//! What a view needs to write one batch.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::time::Time;
use vast_core::wire::compact::Blocks;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::revision::Revision;

use super::crowd::Skips;
use super::replicas::Replicas;
use crate::pubsub::Overload;

pub(super) struct Batch<'a> {
    pub(super) now: Time,
    pub(super) client: &'a str,
    pub(super) position: Point,
    pub(super) revision: Revision,
    /// What the client had yet to take when the batch began.
    pub(super) backlog_bytes: usize,
    pub(super) overload: Overload,
    /// The time between two updates of an object that is slowed.
    pub(super) slow_interval: Duration,
    pub(super) replicas: &'a mut Replicas,
    /// The game's clock for compact updates.
    pub(super) clock: u64,
    pub(super) blocks: &'a mut Blocks,
    pub(super) outbox: &'a mut Outbox,
    /// Counts the objects that were sent.
    pub(super) sent: u64,
    pub(super) skips: Skips,
    /// Counts the bytes of `Enter`s.
    pub(super) enter_bytes: usize,
}

impl Batch<'_> {
    /// Grows by what the batch writes.
    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.outbox.len() + self.blocks.pending_bytes()
    }

    #[inline]
    pub(super) fn reads_compact(&self) -> bool {
        self.revision >= Revision::SECOND
    }
}
