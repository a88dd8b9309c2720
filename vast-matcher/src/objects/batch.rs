//! What a view needs to write one batch.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::io::Room;
use vast_core::time::Time;
use vast_core::wire::compact::Blocks;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::revision::Revision;

use super::crowd::Skips;
use super::replicas::Replicas;
use crate::pubsub::{Backlog, Overload, SHORT_BYTES_MAX, SHORT_BYTES_MIN};
use crate::sessions::Session;

/// What cannot wait for a turn may go while no more than this waits on the stream, room or not.
const SPARE_BYTES: usize = 16 << 10;

pub(super) struct Batch<'a> {
    pub(super) now: Time,
    pub(super) client: &'a Session,
    pub(super) position: Point,
    pub(super) revision: Revision,
    /// The client has come from another home, and `Synced` has yet to be sent.
    pub(super) is_syncing: bool,
    /// What the client had yet to take when the batch began.
    pub(super) backlog_bytes: usize,
    pub(super) queue_bytes_max: usize,
    /// What its line has room for, the outbox included.
    pub(super) room: Room,
    /// The objects that last changed before this make up the first view.
    pub(super) first_before: Time,
    pub(super) overload: Overload,
    /// The time between two updates of an object that is slowed.
    pub(super) slow_interval: Duration,
    pub(super) replicas: &'a mut Replicas,
    /// The game's clock for compact updates.
    pub(super) clock: u64,
    pub(super) blocks: &'a mut Blocks,
    pub(super) outbox: &'a mut Outbox,
    pub(super) backlog: &'a mut Backlog,
    /// The events that are sent now overtake nothing of their writer.
    pub(super) is_settled: bool,
    /// Counts the objects that had to wait for a queue, and the bytes that were queued.
    pub(super) held: usize,
    pub(super) queued_bytes: usize,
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
    pub(super) fn stream_room_bytes(&self) -> usize {
        self.room.stream_bytes.saturating_sub(self.bytes())
    }

    pub(super) fn has_spare_room(&self) -> bool {
        self.stream_room_bytes() > 0 || self.backlog_bytes + self.bytes() < SPARE_BYTES
    }

    /// Whether a frame of this length should go in pieces.
    #[inline]
    pub(super) fn is_too_long(&self, bytes: usize) -> bool {
        bytes > self.stream_room_bytes().clamp(SHORT_BYTES_MIN, SHORT_BYTES_MAX)
            && self.reads_compact()
    }

    /// Whether the replica at `index` was already as it is when the client began to watch.
    #[inline]
    pub(super) fn is_in_first_view(&self, index: u32) -> bool {
        self.replicas.writers.of(index).ordered_at < self.first_before
    }

    #[inline]
    pub(super) fn reads_compact(&self) -> bool {
        self.revision >= Revision::SECOND
    }
}
