//! What can be scheduled to happen.

use bytes::Bytes;
use vast_core::io::{Address, Protocol};

use super::end::Lane;
use super::ids::{EndId, HostId};

pub(super) enum Event {
    /// The host may be due to run.
    Alarm(HostId),
    Signal(EndId, Signal),
}

/// Something that reaches an end, or one of its timers.
pub(super) enum Signal {
    /// An attempt at the handshake.
    Dial(Address, Protocol, u32),
    Answered(Protocol),
    DialTimeout,
    /// The oldest piece that this end sent in a lane may have arrived.
    Arrival(Lane),
    /// Congestion control lets this end send again.
    LineFree,
    Datagram(Bytes),
    /// The peer has read this many bytes.
    Credit(usize),
    /// The peer has dropped the connection.
    Reset,
    IdleTimeout,
    LingerTimeout,
}
