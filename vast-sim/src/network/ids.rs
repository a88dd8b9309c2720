//! The numbers of hosts, and of the ends of connections.

/// One run of a process. A restart makes a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostId(pub usize);

/// The dialling end is even, and its peer is the next number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct EndId(pub(super) usize);

impl EndId {
    pub(super) fn peer(self) -> Self {
        Self(self.0 ^ 1)
    }
}
