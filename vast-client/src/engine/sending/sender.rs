//! The queue of operations: order, pacing, and keeping reliable sends until they are confirmed.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::io::Net;
use vast_core::time::Time;
use vast_core::wire::client::Up;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::sent::Sent;
use vast_core::wire::{control, hot};

use super::bulk::Bulk;
use super::confirmations::Confirmations;
use super::owned::{Owned, Way};
use super::pace::Pace;
use super::requests::Requests;
use super::throttle::Throttle;
use crate::engine::deadline::sooner;
use crate::engine::route::link::{HELD_UP_BYTES, Link};

/// With this much waiting in the network, operations wait here, where puts still coalesce.
const BACKLOG_BYTES_MAX: usize = 1 << 20;
/// One turn writes no more, so that a burst of datagrams does not overrun the network's buffer.
const TURN_BYTES_MAX: usize = 128 << 10;
const RETRY_AFTER: Duration = Duration::from_millis(1);
const BULK_RETRY_AFTER: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(crate) enum Op {
    Move {
        seq: u64,
        to: Point,
    },
    Unreliable(Vec<u8>),
    Reliable {
        seq: u64,
        frame: Vec<u8>,
    },
    /// The unconfirmed send with this seq, again after a resume.
    Repeat(u64),
    /// A resume drops it, and encodes what is still needed from the session's state.
    Control(Vec<u8>),
    Flush(u64),
    /// The newest version of the object with this handle, by datagram if that will do.
    Put(u64),
    /// The same, always on the stream.
    PutReliable(u64),
    Emit(u64, Bytes),
    End {
        handle: u64,
        is_removed: bool,
        bytes: usize,
    },
}

impl Op {
    pub(crate) fn control(message: &Up) -> Self {
        Self::Control(control::encode(message))
    }

    /// Whether it must not overtake an earlier change of an object's state.
    fn is_ordered(&self) -> bool {
        matches!(self, Self::Reliable { .. } | Self::Emit(..) | Self::End { is_removed: true, .. })
    }

    fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Unreliable(frame) | Self::Reliable { frame, .. } | Self::Control(frame) => {
                    frame.len()
                }
                Self::Emit(_, payload) => payload.len(),
                Self::End { bytes, .. } => *bytes,
                // There is at most one for each object, and those have their own limit.
                Self::Put(_) => return 0,
                // `Confirmations` counts it.
                Self::Repeat(_) => return 0,
                _ => 0,
            }
    }
}

#[derive(Debug)]
pub(crate) struct Sender {
    queue: VecDeque<Op>,
    queue_bytes: usize,
    /// So many at the front of the queue are known to need the stream.
    searched: usize,
    bytes_max: usize,
    last_seq: u64,
    /// A move that went only by datagram, and when to repeat it on the stream.
    unrepeated_move: Option<(Time, hot::Up<'static>)>,
    /// Nothing is written before this time.
    blocked_until: Time,
    /// All that has been queued since the queue was last empty is moves and puts.
    is_only_motion: bool,
    pub(crate) bulk: Bulk,
    pub(crate) pace: Pace,
    pub(crate) throttle: Throttle,
    pub(crate) confirmations: Confirmations,
    frame_buffer: Vec<u8>,
}

impl Sender {
    pub(crate) fn new(bytes_max: usize) -> Self {
        Self {
            queue: VecDeque::new(),
            queue_bytes: 0,
            searched: 0,
            bytes_max: bytes_max.max(1),
            last_seq: 0,
            unrepeated_move: None,
            blocked_until: Time::default(),
            is_only_motion: true,
            bulk: Bulk::default(),
            pace: Pace::default(),
            throttle: Throttle::default(),
            confirmations: Confirmations::new(bytes_max),
            frame_buffer: Vec::new(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.queue_bytes + self.confirmations.bytes() + self.bulk.bytes()
    }

    pub(crate) fn is_half_empty(&self) -> bool {
        self.bytes() <= self.bytes_max / 2
    }

    /// Whether the SDK may queue a message of its own. Bulk sends do not stand in its way.
    pub(crate) fn has_spare_room(&self) -> bool {
        self.bytes() - self.bulk.bytes() <= self.bytes_max / 2 && self.bytes() < self.bytes_max
    }

    pub(crate) fn check_room(&self) -> Result<(), Error> {
        self.check_below(self.bytes_max)
    }

    /// Bulk sends leave a quarter of the queue to other operations.
    pub(crate) fn check_bulk_room(&self) -> Result<(), Error> {
        self.check_below(self.bytes_max - self.bytes_max / 4)
    }

    fn check_below(&self, bytes_max: usize) -> Result<(), Error> {
        if self.bytes() >= bytes_max {
            let message = format!(
                "the send queue is full ({} bytes are unsent or unconfirmed); wait for `room`",
                self.bytes()
            );
            return Err(Error::new(ErrorKind::Full, message));
        }
        Ok(())
    }

    pub(crate) fn next_seq(&mut self) -> u64 {
        self.last_seq += 1;
        self.last_seq
    }

    pub(crate) fn push(&mut self, op: Op) {
        self.is_only_motion &= matches!(op, Op::Move { .. } | Op::Put(_));
        match (self.queue.back_mut(), &op) {
            (Some(last @ Op::Move { .. }), Op::Move { .. }) => *last = op,
            _ => {
                self.queue_bytes += op.bytes();
                self.queue.push_back(op);
            }
        }
    }

    /// For a new matcher: `first`, the unconfirmed sends and a flush go before all that waits.
    pub(crate) fn restore(&mut self, first: Vec<Op>, flush: u64) {
        let mut waiting = std::mem::replace(&mut self.queue, first.into());
        // Older moves would take the client back from where it has just joined.
        (self.unrepeated_move, self.is_only_motion, self.searched) = (None, false, 0);
        let last_move = waiting.iter().rposition(|op| matches!(op, Op::Move { .. }));
        if let Some(last_move) = last_move.and_then(|index| waiting.remove(index)) {
            self.queue.push_front(last_move);
        }
        waiting.retain(|op| {
            !matches!(op, Op::Control(_) | Op::Flush(_) | Op::Move { .. } | Op::Repeat(_))
        });
        self.queue.extend(self.confirmations.restore().map(Op::Repeat));
        self.queue.push_back(Op::Flush(flush));
        self.queue.append(&mut waiting);
        self.queue_bytes = self.queue.iter().map(Op::bytes).sum();
    }

    /// Repeats the last move on the stream, if it may have been lost.
    pub(crate) fn repeat_move(&mut self, outbox: &mut Outbox) {
        if let Some((_, last)) = self.unrepeated_move.take() {
            last.put(outbox.stream());
            self.pace.spend();
        }
    }

    #[inline]
    pub(crate) fn deadline(&self, owned: &Owned) -> Option<Time> {
        let due = match self.queue.is_empty() {
            true => sooner(self.unrepeated_move.as_ref().map(|(at, _)| *at), owned.rest_at()),
            false if self.is_only_motion => Some(self.throttle.held_until()),
            false => Some(Time::default()),
        };
        sooner(due, self.confirmations.flush_at()).map(|at| at.max(self.blocked_until))
    }

    /// When `write_bulk` can next write something.
    #[inline]
    pub(crate) fn bulk_deadline(&self, now: Time) -> Option<Time> {
        let wait = || if self.pace.has_spare_credit() { Duration::ZERO } else { BULK_RETRY_AFTER };
        self.bulk.can_write().then(|| now + wait())
    }

    pub(crate) fn write_bulk(
        &mut self,
        now: Time,
        link: &Link,
        requests: &mut Requests,
        net: &mut dyn Net,
    ) {
        self.pace.refill(now);
        self.bulk.write(now, link.conn, &mut self.pace, requests, net);
    }

    /// Writes what is due, as far as the pace and the network allow.
    pub(crate) fn write(
        &mut self,
        now: Time,
        link: &mut Link,
        owned: &mut Owned,
        requests: &mut Requests,
        net: &mut dyn Net,
    ) {
        self.pace.refill(now);
        let has_operations = !self.queue.is_empty();
        let backlog_bytes = net.backlog_bytes(link.conn);
        if backlog_bytes > HELD_UP_BYTES {
            self.write_motion(now, link, owned);
        }
        let room = BACKLOG_BYTES_MAX.saturating_sub(backlog_bytes);
        loop {
            if link.outbox.len() >= room.min(TURN_BYTES_MAX) || !self.pace.has_credit() {
                self.blocked_until = now + self.pace.wait().max(RETRY_AFTER);
                return;
            }
            // A flush covers every object, so updates that went by datagram are repeated before it.
            let is_flush = matches!(self.queue.front(), Some(Op::Flush(_)));
            let rested_by = if is_flush { now + Sent::REST } else { now };
            let is_ordered = self.queue.front().is_some_and(Op::is_ordered);
            let repeat = owned.pop_rested(rested_by);
            if let Some(handle) = repeat.or_else(|| is_ordered.then(|| owned.pop_unsure())?) {
                self.write_object(now, handle, Way::Stream, owned, link);
            } else if self.confirmations.flush_at().is_some_and(|at| at <= now) && !is_flush {
                self.write_op(now, Op::Flush(requests.internal()), owned, link);
            } else if let Some(op) = self.queue.pop_front() {
                self.queue_bytes -= op.bytes();
                self.searched = self.searched.saturating_sub(1);
                self.write_op(now, op, owned, link);
            } else {
                if self.unrepeated_move.as_ref().is_some_and(|(at, _)| *at <= now) {
                    self.repeat_move(&mut link.outbox);
                }
                if has_operations {
                    self.throttle.note_written(now);
                }
                self.is_only_motion = true;
                return;
            }
        }
    }

    /// While the stream is held up: writes what can go by datagram, ahead of the rest of the queue.
    fn write_motion(&mut self, now: Time, link: &mut Link, owned: &mut Owned) {
        let mut passed = Vec::new();
        let mut rest = self.queue.split_off(self.searched);
        while link.outbox.len() < TURN_BYTES_MAX
            && self.pace.has_credit()
            && let Some(op) = rest.pop_front()
        {
            let is_written = match &op {
                Op::Put(handle) => self.write_object(now, *handle, Way::Datagram, owned, link),
                Op::Unreliable(frame) if !link.outbox.fits_datagram(frame.len()) => false,
                Op::Move { .. } | Op::Unreliable(_) => {
                    self.queue_bytes -= op.bytes();
                    self.write_op(now, op, owned, link);
                    continue;
                }
                _ => false,
            };
            passed.extend((!is_written).then_some(op));
        }
        self.queue.extend(passed);
        self.searched = self.queue.len();
        self.queue.append(&mut rest);
    }

    /// False if it cannot go that way.
    fn write_object(
        &mut self,
        now: Time,
        handle: u64,
        way: Way,
        owned: &mut Owned,
        link: &mut Link,
    ) -> bool {
        let has_written = owned.write(now, handle, way, link.revision, &mut link.outbox);
        if has_written == Some(true) {
            self.pace.spend();
        }
        has_written.is_some()
    }

    fn write_op(&mut self, now: Time, op: Op, owned: &mut Owned, link: &mut Link) {
        if !matches!(op, Op::Move { .. } | Op::Unreliable(_) | Op::Put(_)) {
            self.repeat_move(&mut link.outbox);
        }
        match op {
            Op::Put(handle) | Op::PutReliable(handle) => {
                let way = if matches!(op, Op::Put(_)) { Way::Best } else { Way::Stream };
                self.write_object(now, handle, way, owned, link);
                return;
            }
            Op::Move { seq, to } => {
                let frame = hot::Up::Move { seq, to };
                self.frame_buffer.clear();
                frame.put(&mut self.frame_buffer);
                link.outbox.unreliable(&self.frame_buffer);
                self.unrepeated_move = Some((now + Sent::REST, frame));
            }
            Op::Unreliable(frame) => link.outbox.unreliable(&frame),
            Op::Reliable { seq, frame } => {
                link.outbox.stream().extend_from_slice(&frame);
                self.confirmations.keep(now, seq, frame);
            }
            Op::Repeat(seq) => {
                let Some(frame) = self.confirmations.repeat(now, seq) else { return };
                link.outbox.stream().extend_from_slice(frame);
            }
            Op::Control(frame) => link.outbox.stream().extend_from_slice(&frame),
            Op::Flush(request) => {
                link.outbox.control(&Up::Flush { request });
                self.confirmations.flush_sent(request);
            }
            Op::Emit(handle, payload) => {
                self.write_object(now, handle, Way::Stream, owned, link);
                owned.write_event(handle, payload, &mut link.outbox);
            }
            Op::End { handle, is_removed, .. } => {
                if is_removed {
                    self.write_object(now, handle, Way::Stream, owned, link);
                }
                let key = owned.key_at_matcher(handle);
                owned.discard(handle);
                if let Some(handle) = key {
                    let end =
                        if is_removed { Up::Remove { handle } } else { Up::Release { handle } };
                    link.outbox.control(&end);
                }
            }
        }
        self.pace.spend();
    }
}
