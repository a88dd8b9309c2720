//! What a node has written to one connection, and has not yet left.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use quinn_proto::{Connection, StreamId};

use crate::chunks::Chunks;
use crate::transport::DATAGRAM_BATCH_BYTES;

/// Room for a burst of 256 KiB, with the overhead of each datagram.
const DATAGRAM_QUEUE_BYTES_MAX: usize = 384 << 10;
/// An older position is worth less than the bandwidth that it takes.
const DATAGRAM_AGE_MAX: Duration = Duration::from_millis(250);
/// What a queued datagram costs beside its bytes, here and in quinn.
const DATAGRAM_OVERHEAD_BYTES: usize = size_of::<Bytes>();
/// Left free beside a datagram. With the 8 or 9 bytes by which quinn overestimates its headers, an
/// ACK frame fits. More would split a batched send: later packets have no ACK, and quinn pads them
/// to the first one's size only if that takes at most 16 bytes.
const ACK_ROOM_BYTES: usize = 8;
/// Every QUIC path carries this much.
pub(crate) const DATAGRAM_BYTES_MIN: usize = 1100;

/// A packet with this much room to spare shows that quinn has run out of stream bytes.
const SPARE_BYTES_MIN: usize = 32;
/// Headers take a packet's thirtieth or so. Counting more lets quinn run dry now and then, which corrects the
/// estimate of what it holds. Counting less would let that grow unseen.
const PACKET_BYTES_PER_HEADER_BYTE: usize = 24;

pub(crate) fn datagram_bytes_max(quic: &mut Connection) -> usize {
    let bytes = quic.datagrams().max_size().map_or(0, |bytes| bytes.saturating_sub(ACK_ROOM_BYTES));
    bytes.max(DATAGRAM_BYTES_MIN)
}

struct Queued {
    bytes: Bytes,
    expires: Instant,
    /// Stream bytes from here on were written after it, and must not overtake it.
    stream_offset: u64,
}

/// An emptied queue gives its memory back, which would have left the cache by the next write.
#[derive(Default)]
pub(crate) struct Outgoing {
    datagrams: VecDeque<Queued>,
    datagram_bytes: usize,
    /// Set while quinn holds a batch of datagrams: the offset up to which stream bytes may be given
    /// to it without overtaking them.
    batch_offset: Option<u64>,
    /// The path's largest datagram at the time when quinn got that batch.
    batch_bytes_max: Option<usize>,
    batch_fed: Option<Instant>,
    /// The datagrams that quinn holds, with their overhead.
    batch_bytes: usize,
    pub(crate) stream: Chunks,
    pub(crate) side: Chunks,
    pub(crate) drops: u64,
}

impl Outgoing {
    pub(crate) fn push_datagram(&mut self, now: Instant, bytes: Bytes) {
        self.datagram_bytes += bytes.len() + DATAGRAM_OVERHEAD_BYTES;
        let stream_offset = self.stream.written;
        self.datagrams.push_back(Queued { bytes, expires: now + DATAGRAM_AGE_MAX, stream_offset });
        while self.datagram_bytes > DATAGRAM_QUEUE_BYTES_MAX {
            self.pop_datagram();
            self.drops += 1;
        }
    }

    fn pop_datagram(&mut self) -> Option<Queued> {
        let queued = self.datagrams.pop_front()?;
        self.datagram_bytes -= queued.bytes.len() + DATAGRAM_OVERHEAD_BYTES;
        if self.datagrams.is_empty() {
            self.datagrams = VecDeque::new();
        }
        Some(queued)
    }

    /// Of datagrams, the stream and the side stream.
    pub(crate) fn backlog_bytes(&self) -> [usize; 3] {
        let datagram_bytes = self.datagram_bytes + self.batch_bytes;
        [datagram_bytes, self.stream.backlog_bytes(), self.side.backlog_bytes()]
    }

    /// Whether something waits for flow or congestion control.
    pub(crate) fn is_held(&self) -> bool {
        self.backlog_bytes() != [0; 3]
    }

    /// Whether quinn has taken all that must go before the stream's end.
    pub(crate) fn is_empty(&self) -> bool {
        self.stream.is_empty() && self.datagrams.is_empty()
    }

    /// After quinn has sent all that it may: `bytes` in all, of which `last_bytes` in the last packet.
    pub(crate) fn on_sent(&mut self, bytes: usize, last_bytes: usize, quic: &mut Connection) {
        let batch_bytes = batch_bytes(quic);
        let datagram_bytes = self.batch_bytes.saturating_sub(batch_bytes);
        self.batch_bytes = batch_bytes;
        let stream_bytes = match last_bytes + SPARE_BYTES_MIN <= quic.current_mtu().into() {
            true => usize::MAX,
            false => (bytes - bytes / PACKET_BYTES_PER_HEADER_BYTE).saturating_sub(datagram_bytes),
        };
        self.side.note_sent(self.stream.note_sent(stream_bytes));
    }

    /// quinn will send the stream bytes of these packets again.
    pub(crate) fn on_lost(&mut self, packets: u64) {
        let lanes = [&mut self.side, &mut self.stream];
        if let Some(lane) = lanes.into_iter().find(|lane| lane.unsent_bytes > 0) {
            lane.unsent_bytes += packets as usize * DATAGRAM_BYTES_MIN;
        }
    }

    /// Gives quinn what may go next. False if there was nothing.
    pub(crate) fn feed(
        &mut self,
        now: Instant,
        quic: &mut Connection,
        stream: Option<StreamId>,
    ) -> bool {
        while self.datagrams.front().is_some_and(|queued| queued.expires < now) {
            self.pop_datagram();
            self.drops += 1;
        }
        if batch_bytes(quic) == 0 {
            self.batch_offset = None;
        } else if quic.datagrams().max_size() < self.batch_bytes_max && self.is_stuck(now) {
            // A datagram that no longer fits the path blocks quinn's queue. quinn drops such datagrams
            // by itself, except when it returns to an earlier path, so reset the path.
            quic.path_changed(now);
            self.batch_bytes_max = None;
        }
        let fed_datagrams = self.batch_offset.is_none() && self.feed_datagrams(now, quic);
        self.batch_bytes = batch_bytes(quic);
        let fed_stream = stream.is_some_and(|stream| self.feed_stream(quic, stream));
        fed_datagrams || fed_stream
    }

    fn is_stuck(&self, now: Instant) -> bool {
        self.batch_fed.is_some_and(|fed| now - fed > DATAGRAM_AGE_MAX)
    }

    fn feed_datagrams(&mut self, now: Instant, quic: &mut Connection) -> bool {
        let Some(first) = self.datagrams.front() else { return false };
        let first_offset = first.stream_offset;
        let full_bytes = datagram_bytes_max(quic);
        // quinn fills the rest of a packet with stream bytes, which then overtake the datagrams of
        // later packets. Find out whether this batch leaves such room.
        let (mut has_gap, mut is_overtakable, mut total_bytes) = (false, false, 0);
        let mut lane = quic.datagrams();
        (self.batch_fed, self.batch_bytes_max) = (Some(now), lane.max_size());
        while self.datagrams.front().is_some_and(|queued| {
            queued.bytes.len() <= lane.send_buffer_space() || total_bytes == 0
        }) && let Some(Queued { bytes, .. }) = self.pop_datagram()
        {
            total_bytes += bytes.len() + 3;
            is_overtakable |= has_gap && total_bytes > full_bytes;
            has_gap |= bytes.len() < full_bytes;
            if lane.send(bytes, false).is_err() {
                self.drops += 1;
            }
        }
        self.batch_offset = Some(if is_overtakable { first_offset } else { u64::MAX });
        true
    }

    fn feed_stream(&mut self, quic: &mut Connection, stream: StreamId) -> bool {
        let next_offset = self.datagrams.front().map_or(u64::MAX, |queued| queued.stream_offset);
        let limit = next_offset.min(self.batch_offset.unwrap_or(u64::MAX));
        self.stream.feed(quic, stream, limit)
    }
}

fn batch_bytes(quic: &mut Connection) -> usize {
    (DATAGRAM_BATCH_BYTES - DATAGRAM_OVERHEAD_BYTES)
        .saturating_sub(quic.datagrams().send_buffer_space())
}
