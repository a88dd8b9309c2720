//! A client's connection while its queues are written to it, and the room that is left on it.

use bytes::Bytes;
use vast_core::io::{ConnId, Net, Room};
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::pieces;

/// A frame up to this long is copied for each recipient, and never goes in pieces for its own length.
pub(crate) const SHORT_BYTES_MIN: usize = 4 << 10;
/// Anything longer does, even on a line that has room for it.
pub(crate) const SHORT_BYTES_MAX: usize = 64 << 10;
/// What short queues may add to a batch that has taken all the room.
const RESERVED_BYTES: usize = 1 << 10;

pub(super) struct Line<'a> {
    pub(super) now: Time,
    conn: ConnId,
    net: &'a mut dyn Net,
    pub(super) outbox: &'a mut Outbox,
    pub(super) room: Room,
    /// A queue of no more goes whole. Pieces cost a round trip, which a line with room can save.
    pub(super) short_bytes: usize,
    /// The client's revision has the side stream.
    pub(super) takes_pieces: bool,
    /// Long queues of datagrams must wait, since what they have overtaken has yet to leave.
    pub(super) holds_datagrams: bool,
    pub(super) sent_bytes: usize,
    /// The longest frame that has gone whole.
    pub(super) longest_bytes: usize,
    pub(super) drops: u64,
    pub(super) has_sent_objects: bool,
    /// When the oldest item that has gone was queued.
    pub(super) oldest_at: Option<Time>,
}

impl<'a> Line<'a> {
    pub(super) fn new(
        now: Time,
        (conn, net): (ConnId, &'a mut dyn Net),
        outbox: &'a mut Outbox,
        room: Room,
        takes_pieces: bool,
    ) -> Self {
        let pending_bytes = outbox.len();
        let mut line = Self {
            now,
            conn,
            net,
            outbox,
            room,
            short_bytes: room.stream_bytes.clamp(SHORT_BYTES_MIN, SHORT_BYTES_MAX),
            takes_pieces,
            holds_datagrams: false,
            sent_bytes: 0,
            longest_bytes: 0,
            drops: 0,
            has_sent_objects: false,
            oldest_at: None,
        };
        line.spend(pending_bytes);
        // A view that is behind fills every batch, and must leave short queues a little of it.
        line.room.stream_bytes = line.room.stream_bytes.max(room.stream_bytes.min(RESERVED_BYTES));
        line
    }

    fn spend(&mut self, bytes: usize) {
        self.room.stream_bytes = self.room.stream_bytes.saturating_sub(bytes);
        self.room.side_bytes = self.room.side_bytes.saturating_sub(bytes);
        self.sent_bytes += bytes;
    }

    pub(super) fn write_control(&mut self, message: &Down) {
        self.outbox.control(message);
    }

    pub(super) fn write(&mut self, frame: &Bytes, is_datagram: bool) {
        self.spend(frame.len());
        if is_datagram {
            self.outbox.unreliable(frame);
        } else if frame.len() <= SHORT_BYTES_MIN {
            self.outbox.stream().extend_from_slice(frame);
        } else {
            self.outbox.flush(self.conn, self.net);
            self.net.write_shared(self.conn, frame.clone());
            self.longest_bytes = self.longest_bytes.max(frame.len());
        }
    }

    pub(super) fn write_piece(&mut self, key: u64, piece: Bytes, is_last: bool) {
        let header = pieces::header(key, piece.len(), is_last);
        let bytes = header.len() + piece.len();
        self.room.side_bytes = self.room.side_bytes.saturating_sub(bytes);
        self.sent_bytes += bytes;
        self.net.write_side(self.conn, header);
        self.net.write_side(self.conn, piece);
    }
}
