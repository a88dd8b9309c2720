//! How the clients of this matcher share one link.
//!
//! A link keeps its order, since fences and handoffs rely on that. So what is fair is decided before an
//! operation is performed: a sender waits while the link is full, unless it has sent next to nothing since.
//! A long payload goes ahead in pieces as the link has room, and the operation then only names it.

use std::time::Duration;

use bytes::Bytes;
use vast_core::collections::Map;
use vast_core::time::Time;
use vast_core::wire::control;

use crate::wire::message::{LinkMessage, Message};

/// A longer payload goes in pieces, unless the link has room for all of it.
pub(crate) const WHOLE_BYTES_MAX: usize = 16 << 10;
const PIECE_BYTES_MAX: usize = 32 << 10;
/// What each sender may write to a full link, until that has room again.
const EXCESS_BYTES_MAX: usize = 4 << 10;
/// About what a forward takes beside its payload.
const HEADER_BYTES: usize = 48;
/// While other senders wait, bulk gets one round in so many. With none it could wait for ever.
const ROUNDS_PER_BULK_ROUND: u8 = 8;
/// A link that sends nothing for this long is failing. Turns on it would only hold senders up until then.
const STALL: Duration = Duration::from_millis(250);

/// One client's ordinary operations, or its bulk sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sender(pub(super) u64);

impl Sender {
    /// The objects that another matcher has begun to want.
    pub(super) const BACKFILL: Self = Self(u64::MAX - 1);

    pub(crate) fn new(slot: usize, is_bulk: bool) -> Self {
        Self(2 * slot as u64 + u64::from(is_bulk))
    }

    fn is_bulk(self) -> bool {
        self.0 % 2 == 1
    }
}

pub(super) struct Turns {
    /// What could be written when the connection was last asked, less what has been since.
    room_bytes: usize,
    /// A sender waits, so new room is not given out until all who wait can have their turn.
    pub(super) is_contended: bool,
    /// A sender of more than bulk has been refused in this round.
    has_refused_plain: bool,
    /// The rounds in a row, up to this one, in which bulk has had to yield.
    yielded_rounds: u8,
    excess_bytes: Map<u64, usize>,
    /// How much of each sender's payload has gone ahead.
    staged_bytes: Map<u64, usize>,
    /// All that the connection had let go when it last made progress, and when that was.
    progress: (u64, Time),
    is_stalled: bool,
}

impl Turns {
    pub(super) fn new(room_bytes: usize) -> Self {
        let (excess_bytes, staged_bytes, progress) = Default::default();
        Self {
            room_bytes,
            is_contended: false,
            has_refused_plain: false,
            yielded_rounds: 0,
            excess_bytes,
            staged_bytes,
            progress,
            is_stalled: false,
        }
    }

    /// Starts a round of turns. True if a sender was waiting for it.
    pub(super) fn refill(&mut self, room_bytes: usize) -> bool {
        self.room_bytes = room_bytes;
        if room_bytes == 0 {
            return false;
        }
        self.excess_bytes.clear();
        self.yielded_rounds = match std::mem::take(&mut self.has_refused_plain) {
            true => (self.yielded_rounds + 1) % ROUNDS_PER_BULK_ROUND,
            false => 0,
        };
        std::mem::take(&mut self.is_contended)
    }

    /// `sent_bytes` is all that the connection has let go, while some still waits.
    pub(super) fn note_progress(&mut self, sent_bytes: Option<u64>, now: Time) {
        if sent_bytes.is_none_or(|bytes| bytes > self.progress.0) {
            self.progress = (sent_bytes.unwrap_or(self.progress.0), now);
        }
        self.is_stalled = now - self.progress.1 > STALL;
    }

    pub(super) fn is_staging(&self) -> bool {
        !self.staged_bytes.is_empty()
    }

    /// Whether the sender may write `payload` now. If that is long and `may_stage`, sends some of it ahead.
    #[inline]
    pub(super) fn admit(
        &mut self,
        sender: Sender,
        payload: &[u8],
        may_stage: bool,
        out: &mut Vec<u8>,
    ) -> bool {
        let is_admitted = if sender.is_bulk() && self.yielded_rounds > 0 {
            false
        } else if payload.len() > WHOLE_BYTES_MAX && may_stage {
            self.stage(sender, payload, out)
        } else {
            self.room_bytes > 0 || self.allows_excess(sender, payload.len())
        };
        self.is_contended |= !is_admitted;
        self.has_refused_plain |= !is_admitted && !sender.is_bulk();
        is_admitted
    }

    fn allows_excess(&self, sender: Sender, bytes: usize) -> bool {
        let excess_bytes = self.excess_bytes.get(&sender.0).copied().unwrap_or(0);
        !sender.is_bulk()
            && bytes <= WHOLE_BYTES_MAX
            && (excess_bytes < EXCESS_BYTES_MAX || self.is_stalled)
    }

    fn stage(&mut self, sender: Sender, payload: &[u8], out: &mut Vec<u8>) -> bool {
        if payload.len() <= self.room_bytes && !self.staged_bytes.contains_key(&sender.0) {
            return true;
        }
        let staged_bytes = self.staged_bytes.entry(sender.0).or_default();
        while *staged_bytes < payload.len() && self.room_bytes > 0 {
            let end = payload.len().min(*staged_bytes + self.room_bytes.min(PIECE_BYTES_MAX));
            let bytes = Bytes::copy_from_slice(&payload[*staged_bytes..end]);
            (self.room_bytes, *staged_bytes) = (self.room_bytes - bytes.len(), end);
            control::put(out, &Message::Link(LinkMessage::Piece { id: sender.0, bytes }));
        }
        *staged_bytes == payload.len()
    }

    /// Counts an operation that every link has admitted.
    #[inline]
    pub(super) fn spend(&mut self, sender: Sender, payload_bytes: usize) {
        let is_staged =
            payload_bytes > WHOLE_BYTES_MAX && self.staged_bytes.contains_key(&sender.0);
        let bytes = HEADER_BYTES + if is_staged { 0 } else { payload_bytes };
        if self.room_bytes == 0 {
            *self.excess_bytes.entry(sender.0).or_default() += bytes;
        }
        self.room_bytes = self.room_bytes.saturating_sub(bytes);
    }

    /// Ends the sender's pieces. With `is_used`, the next frame takes them as its payload. False if it has none.
    pub(super) fn end_staging(&mut self, sender: Sender, is_used: bool, out: &mut Vec<u8>) -> bool {
        let has_pieces = self.staged_bytes.remove(&sender.0).is_some_and(|bytes| bytes > 0);
        if has_pieces {
            control::put(out, &Message::Link(LinkMessage::Assemble { id: sender.0, is_used }));
        }
        has_pieces
    }

    pub(super) fn has_staged(&self, sender: Sender, bytes: usize) -> bool {
        self.staged_bytes.get(&sender.0) == Some(&bytes)
    }
}
