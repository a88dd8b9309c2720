//! One end of a connection, with the stream that leaves it.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use vast_core::io::Protocol;

use super::ids::HostId;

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
    pub(super) unsent: BytesMut,
    /// The most that flow control has held back.
    pub(super) backlog_bytes_max: usize,
    pub(super) in_flight: VecDeque<InFlight>,
    /// Sent, and not known to have been read. Flow control bounds it.
    pub(super) unread_bytes: usize,
    pub(super) received: VecDeque<Piece>,
    /// When an acknowledgement goes out by itself, if no data has carried it.
    pub(super) ack_due: Option<Duration>,
    /// What the last packet of this turn could still hold.
    pub(super) packet_room_bytes: usize,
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
            unsent: BytesMut::new(),
            backlog_bytes_max: 0,
            in_flight: VecDeque::new(),
            unread_bytes: 0,
            received: VecDeque::new(),
            ack_due: None,
            packet_room_bytes: 0,
        }
    }
}
