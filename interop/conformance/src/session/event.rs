//! What a session tells its game.

use std::ops::Range;

use crate::connection::Lane;
use crate::wire::{Bytes, ErrorKind, Name, Object, ObjectName, PeerMessage};

/// Something that has happened.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// A publication.
    Message {
        /// The publisher.
        from: Name,
        /// Its channel.
        channel: Name,
        /// Whether it was published reliably.
        reliable: bool,
        /// How it came.
        lane: Lane,
        /// Its bytes.
        payload: Bytes,
    },
    /// A message from the client of that name.
    Peer(Name, PeerMessage),
    /// The operation with that seq was not performed.
    Rejected(Option<u64>, ErrorKind),
    /// Reliable messages may have been lost.
    Gap,
    /// An object has come into view.
    Enter(Object),
    /// An object in view has changed.
    Update(Object),
    /// An object has gone out of view.
    Leave(ObjectName),
    /// An object in view has been removed.
    Removed(ObjectName),
    /// An object's event, with its number.
    Emitted(ObjectName, u64, Bytes),
    /// These events of an object are lost.
    Skipped(ObjectName, Range<u64>),
    /// The session no longer manages the object with that handle.
    Revoked(u64, ErrorKind),
    /// A handoff to that matcher is complete.
    HandedOff(u64),
    /// The view is complete again, after a handoff or a resume.
    Synced,
}
