//! What joins a state machine to a network, real or simulated.
//!
//! A connection is one ordered byte stream in each direction, plus datagrams.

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
    /// One datagram. They may be lost or reordered, but not repeated.
    Datagram { conn: ConnId, bytes: Bytes },
    /// The dial failed, or the other end closed or vanished. Not given after our own `close` or `abort`.
    Closed { conn: ConnId, reason: String },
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
    /// Sends a datagram of at most `datagram_bytes_max`. One that waits too long is dropped.
    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes);
    /// The largest datagram that now fits one packet, with room left for an acknowledgement.
    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize;
    /// Stream bytes that flow or congestion control has not yet taken.
    fn backlog_bytes(&self, conn: ConnId) -> usize;
    /// Stops or resumes `Stream` input, so that flow control holds the sender back.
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
