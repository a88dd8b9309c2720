//! One end of a connection, with what leaves it.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use vast_core::io::Protocol;

use super::ids::HostId;
use super::line::{Flight, Line};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Opening,
    Open,
    /// The node has closed it, and what it wrote is still on its way.
    Closing,
    Gone,
}

/// What travels in order.
pub(super) enum Piece {
    /// The dialler's last packet of the handshake.
    Hello(Protocol),
    Bytes(Bytes),
    Finish,
}

impl Piece {
    pub(super) fn bytes(&self) -> usize {
        if let Self::Bytes(bytes) = self { bytes.len() } else { 0 }
    }
}

/// One of the two streams. A lost packet holds up only what is behind it in its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    Stream,
    Side,
}

#[derive(Default)]
pub(super) struct Stream {
    pub(super) unsent: BytesMut,
    pub(super) in_flight: VecDeque<InFlight>,
    /// From the peer, and not yet read.
    pub(super) received: VecDeque<Piece>,
}

/// A piece that has been sent and has not arrived.
pub(super) struct InFlight {
    pub(super) piece: Piece,
    /// When the copy that arrives leaves. If the sender is gone by then, none does.
    pub(super) leaves: Duration,
    pub(super) arrives: Duration,
    pub(super) tries: u32,
}

pub(super) struct End {
    pub(super) host: HostId,
    pub(super) stage: Stage,
    /// Whether the node knows of the connection and wants its inputs.
    pub(super) is_held: bool,
    pub(super) is_established: bool,
    pub(super) is_reading: bool,
    pub(super) is_finish_sent: bool,
    /// At the dialling end: who listened at the address, and when it was dialled.
    pub(super) dialled: Option<(HostId, Duration)>,
    pub(super) gone_at: Duration,
    /// It ended by an abort or a time-out, not by an orderly close.
    pub(super) is_aborted: bool,
    /// Since when no packet of the peer can arrive.
    pub(super) silent_since: Option<Duration>,
    pub(super) latency: Duration,
    pub(super) is_between_servers: bool,
    /// Those that wait for the line, each with when it expires.
    pub(super) datagrams: VecDeque<(Duration, Bytes)>,
    pub(super) datagram_bytes: usize,
    pub(super) stream: Stream,
    pub(super) side: Stream,
    pub(super) has_side_stream: bool,
    /// The most that has been held back of both streams.
    pub(super) backlog_bytes_max: usize,
    /// Sent, and not known to have been read. Flow control bounds it.
    pub(super) unread_bytes: usize,
    /// When an acknowledgement goes out by itself, if no data has carried it.
    pub(super) ack_due: Option<Duration>,
    pub(super) line: Line,
    pub(super) flight: Flight,
    /// When its last packet will have crossed the slowest line on its way.
    pub(super) crossed_at: Duration,
    /// The congestion window is full, and a `LineFree` is due.
    pub(super) awaits_line: bool,
    /// The node has asked for a `Writable`.
    pub(super) awaits_room: bool,
    /// Until when, and for how many more bytes, packets of the stream are sent twice.
    pub(super) twice: (Duration, usize),
}

impl End {
    pub(super) fn new(host: HostId) -> Self {
        Self {
            host,
            stage: Stage::Opening,
            is_held: false,
            is_established: false,
            is_reading: true,
            is_finish_sent: false,
            dialled: None,
            gone_at: Duration::MAX,
            is_aborted: false,
            silent_since: None,
            latency: Duration::ZERO,
            is_between_servers: false,
            datagrams: VecDeque::new(),
            datagram_bytes: 0,
            stream: Stream::default(),
            side: Stream::default(),
            has_side_stream: false,
            backlog_bytes_max: 0,
            unread_bytes: 0,
            ack_due: None,
            line: Line::default(),
            flight: Flight::default(),
            crossed_at: Duration::ZERO,
            awaits_line: false,
            awaits_room: false,
            twice: Default::default(),
        }
    }

    pub(super) fn lane(&mut self, lane: Lane) -> &mut Stream {
        match lane {
            Lane::Stream => &mut self.stream,
            Lane::Side => &mut self.side,
        }
    }

    /// Of datagrams, the stream and the side stream.
    pub(super) fn backlog_bytes(&self) -> [usize; 3] {
        [self.datagram_bytes, self.stream.unsent.len(), self.side.unsent.len()]
    }

    pub(super) fn pop_datagram(&mut self) -> Option<(Duration, Bytes)> {
        self.datagrams.pop_front().inspect(|(_, bytes)| self.datagram_bytes -= bytes.len())
    }

    /// Takes what has arrived on both streams and has not been read.
    pub(super) fn take_received(&mut self) -> [VecDeque<Piece>; 2] {
        [&mut self.stream, &mut self.side].map(|lane| std::mem::take(&mut lane.received))
    }
}
