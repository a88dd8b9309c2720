//! Counts of what was sent, with the packets that QUIC would need for it.

use std::iter::Sum;
use std::ops::{Add, Sub};

/// IPv4 and UDP (28), a QUIC short header with an 8-byte connection id (11), and the AEAD tag (16).
const PACKET_HEADER_BYTES: u64 = 55;
/// The header of a stream frame or a datagram frame, or one acknowledgement.
const FRAME_HEADER_BYTES: u64 = 8;
/// A handshake with certificates takes about this many full packets each way.
const HANDSHAKE_PACKETS: u64 = 2;
const FULL_PACKET_BYTES: u64 = 1228;

/// What one node, or a group, has sent. Retransmissions are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// What the node wrote, to streams and in datagrams.
    pub payload_bytes: u64,
    /// With packet headers, acknowledgements and handshakes.
    pub wire_bytes: u64,
    /// Packets of all kinds.
    pub packets: u64,
}

impl Traffic {
    pub(super) fn data(bytes: usize, packets: usize) -> Self {
        let (payload_bytes, packets) = (bytes as u64, packets as u64);
        let wire_bytes = payload_bytes + packets * (PACKET_HEADER_BYTES + FRAME_HEADER_BYTES);
        Self { payload_bytes, wire_bytes, packets }
    }

    pub(super) fn acknowledgement(has_own_packet: bool) -> Self {
        let packets = u64::from(has_own_packet);
        let wire_bytes = FRAME_HEADER_BYTES + packets * PACKET_HEADER_BYTES;
        Self { payload_bytes: 0, wire_bytes, packets }
    }

    pub(super) fn handshake() -> Self {
        let wire_bytes = HANDSHAKE_PACKETS * FULL_PACKET_BYTES;
        Self { payload_bytes: 0, wire_bytes, packets: HANDSHAKE_PACKETS }
    }

    fn zip(self, other: Self, f: fn(u64, u64) -> u64) -> Self {
        Self {
            payload_bytes: f(self.payload_bytes, other.payload_bytes),
            wire_bytes: f(self.wire_bytes, other.wire_bytes),
            packets: f(self.packets, other.packets),
        }
    }
}

impl Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::add)
    }
}

impl Sub for Traffic {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        self.zip(earlier, u64::sub)
    }
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Self::add)
    }
}
