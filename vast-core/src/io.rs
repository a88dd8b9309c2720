//! What joins a state machine to a network, real or simulated.
//!
//! In each direction a connection has an ordered byte stream, datagrams, and a *side stream* for long
//! transfers. That is ordered too, but apart from the other two, and it yields to both.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::time::Time;

/// A connection of one node. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnId(pub u64);

/// `host:port`, where the host is a name, an IPv4 address or a bracketed IPv6 address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Address(Arc<str>);

impl Address {
    /// The text as it was given.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Address {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self(address.to_string().into())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Who is at the dialling end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// A client, which has yet to show a ticket.
    Client,
    /// A server that has shown the cluster's certificate.
    Server,
}

/// Something that happened on a connection.
#[derive(Debug)]
#[allow(missing_docs, reason = "the variants describe their fields")]
pub enum Input {
    /// The handshake of an incoming connection is complete.
    Accepted { conn: ConnId, protocol: Protocol, remote: SocketAddr },
    /// The handshake of a dialled connection is complete.
    Connected { conn: ConnId },
    /// The next bytes of the stream, cut anywhere. Datagrams that came with them are given first.
    Stream { conn: ConnId, bytes: Bytes },
    /// The next bytes of the side stream, cut anywhere.
    Side { conn: ConnId, bytes: Bytes },
    /// After `await_room`: the connection has room in all its lanes.
    Writable { conn: ConnId },
    /// One datagram. They may be lost or reordered, but not repeated.
    Datagram { conn: ConnId, bytes: Bytes },
    /// The dial failed, or the other end closed or vanished. Not given after our own `close` or `abort`.
    Closed { conn: ConnId, reason: String },
}

impl Input {
    /// The `reason` of a `Closed` by which a client leaves, because it has no time to send `Leave`.
    pub const LEFT: &str = "the client has left";

    /// The connection that it happened on.
    pub fn conn(&self) -> ConnId {
        let (Self::Accepted { conn, .. }
        | Self::Connected { conn }
        | Self::Stream { conn, .. }
        | Self::Side { conn, .. }
        | Self::Writable { conn }
        | Self::Datagram { conn, .. }
        | Self::Closed { conn, .. }) = self;
        *conn
    }
}

/// What a connection could send within a few milliseconds. Whatever is written past that waits in a queue
/// where nothing can overtake it. Each lane's room counts what waits in the lanes that it yields to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Room {
    /// For datagrams, which go first.
    pub datagram_bytes: usize,
    /// For the stream.
    pub stream_bytes: usize,
    /// For the side stream, which goes last.
    pub side_bytes: usize,
}

impl Room {
    /// The most, on the fastest line.
    pub const BYTES_MAX: usize = 512 << 10;

    /// Of a line that can take `bytes`, and in whose three lanes so much waits.
    pub fn new(bytes: usize, [datagrams, stream, side]: [usize; 3]) -> Self {
        let datagram_bytes = bytes.min(Self::BYTES_MAX).saturating_sub(datagrams);
        let stream_bytes = datagram_bytes.saturating_sub(stream);
        Self { datagram_bytes, stream_bytes, side_bytes: stream_bytes.saturating_sub(side) }
    }
}

/// How hard the thread that runs a node has lately been working.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    /// The time so far that the thread spent not waiting.
    pub busy_total: Duration,
    /// How long input has lately waited before it was handled.
    pub lag: Duration,
}

/// What a node can do to the network. Calls on a connection that is gone do nothing.
///
/// What is written during a turn leaves at the end of it, datagrams first.
pub trait Net {
    /// Starts a connection. Writes before `Connected` are kept.
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId;
    /// Appends to the stream. Never refuses: the caller bounds it with `backlog_bytes`.
    fn write(&mut self, conn: ConnId, bytes: &[u8]);
    /// The same, and keeps `bytes` instead of a copy.
    fn write_shared(&mut self, conn: ConnId, bytes: Bytes) {
        self.write(conn, &bytes);
    }
    /// Appends to the side stream, which `close` does not wait for. Only for a client's connection, and only
    /// from revision 2 on.
    fn write_side(&mut self, conn: ConnId, bytes: Bytes);
    /// Sends a datagram of at most `datagram_bytes_max`. One that waits too long is dropped.
    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes);
    /// The largest datagram that now fits one packet, with room left for an acknowledgement.
    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize;
    /// Stream bytes that flow or congestion control has not yet let go.
    fn backlog_bytes(&self, conn: ConnId) -> usize;
    /// What can be written without making later writes wait long.
    fn room(&self, conn: ConnId) -> Room {
        Room::new(Room::BYTES_MAX, [0, self.backlog_bytes(conn), 0])
    }
    /// Asks for one `Writable`, once most of what waits has gone.
    fn await_room(&mut self, _conn: ConnId) {}
    /// Sends the next few packets of the stream twice, for a moment at which a resend would be felt.
    fn send_twice(&mut self, _conn: ConnId) {}
    /// Stops or resumes `Stream` and `Side` input, so that flow control holds the sender back.
    fn set_reading(&mut self, conn: ConnId, reading: bool);
    /// Ends the connection once the other end has read what was written, or after a bounded wait.
    fn close(&mut self, conn: ConnId);
    /// Ends the connection now.
    fn abort(&mut self, conn: ConnId);
    /// How hard this thread is working.
    fn load(&self) -> Load;
}

/// A state machine that a driver runs: some `handle`s, then one `turn`, again and again.
pub trait Node {
    /// Takes one input.
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net);
    /// Does what is due. Called after each batch of inputs or of direct calls, and at the deadline.
    fn turn(&mut self, now: Time, net: &mut dyn Net);
    /// When `turn` must next be called if nothing else happens.
    fn deadline(&self) -> Option<Time>;
    /// How long it would sleep through input and deadlines, to be woken less often.
    fn doze(&self) -> Duration {
        Duration::ZERO
    }
}
