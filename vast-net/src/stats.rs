//! What a driver has counted.

use std::time::Duration;

/// Totals since a driver started, and what it holds now. Bytes are UDP payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Bytes sent.
    pub sent_bytes: u64,
    /// Packets sent.
    pub sent_packets: u64,
    /// System calls that sent them.
    pub send_calls: u64,
    /// Sends that the system refused, for example for want of a route.
    pub send_errors: u64,
    /// Bytes received.
    pub received_bytes: u64,
    /// Packets received.
    pub received_packets: u64,
    /// Packets that the kernel dropped at a full receive buffer. Known on Linux only.
    pub kernel_drops: u64,
    /// Datagrams dropped before sending: too old, too many, or too large for the path.
    pub datagram_drops: u64,
    /// Connections being set up, open or closing.
    pub connections: u64,
    /// Incoming handshakes under way.
    pub handshakes: u64,
    /// Incoming connections that were asked to prove their address first.
    pub retries: u64,
    /// Incoming connections turned away by a guard.
    pub refusals: u64,
}

/// The state of one connection's path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathStats {
    /// The smoothed round-trip time.
    pub rtt: Duration,
    /// Packets sent.
    pub sent_packets: u64,
    /// Those of them that were lost.
    pub lost_packets: u64,
    /// Bytes sent.
    pub sent_bytes: u64,
    /// Bytes received.
    pub received_bytes: u64,
    /// The largest packet known to pass.
    pub mtu: u16,
}
