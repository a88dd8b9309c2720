//! What the links tell the mesh, and what the mesh tells the rest of the matcher.

use std::time::Duration;

use bytes::Bytes;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::Contact;

use crate::wire::message::{Claim, Message, Purpose, SiteRecord};

/// The end of a link that was not closed by agreement.
#[derive(Clone, Debug)]
pub(crate) struct Loss {
    pub(crate) peer: Contact,
    /// The peer drained, so nothing that mattered was in flight.
    pub(crate) is_graceful: bool,
    /// False if it was only a dial that failed.
    pub(crate) was_up: bool,
    /// The last fence that the peer answered.
    pub(crate) fenced: u64,
}

pub(super) enum LinkEvent {
    /// With the time since it was lost, if it was.
    Up(MatcherId, Option<Duration>),
    /// A control message, perhaps from this matcher itself.
    Message(MatcherId, Message),
    Hot(MatcherId, Bytes),
    Fenced,
    /// A link that senders have waited for has room.
    Writable,
    /// Closed by agreement with nothing in flight. Only aliases are forgotten.
    Closed(MatcherId),
    Lost(Loss),
}

pub(crate) enum MeshEvent {
    /// A control message that is not about links, the overlay or claims.
    Message(MatcherId, Message),
    /// A publication, or an object's update.
    Hot(MatcherId, Bytes),
    /// The answer to `Mesh::route`.
    Found(Purpose, SiteRecord),
    /// Another matcher has registered a claim here.
    Claimed(MatcherId, Claim),
    /// Another matcher has ended a claim.
    Released(Claim),
    /// Reliable messages for this cell may have been lost, up to this long ago.
    Missed(Claim, Duration),
    /// A partition has healed, in which reliable messages for anyone may have been lost.
    Healed,
    /// The link has ended, and with it the aliases that the two matchers shared.
    Closed(MatcherId),
    /// Follows `Closed` if the link did not end by agreement.
    Lost(Loss),
}
