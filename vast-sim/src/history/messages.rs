//! What clients sent to each other.

use super::id::ClientId;
use super::time::Moment;
use crate::oracle::Figure;

/// Whom a message is for.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the variants describe their fields")]
pub enum Audience {
    /// The subscribers of a channel whose areas meet a figure.
    Area { channel: &'static str, figure: Figure, reliable: bool },
    /// The client of this name.
    Name(String),
}

/// A publication or a direct message. Its payload holds its index.
#[derive(Clone, Debug)]
pub struct Message {
    /// Who sent it.
    pub from: ClientId,
    /// When.
    pub sent: Moment,
    /// The sender's number for it, which a rejection names.
    pub seq: u64,
    /// To whom.
    pub to: Audience,
    /// The length of its payload.
    pub bytes: usize,
    /// It is in the order of its sender's bulk sends, and in no other.
    pub is_bulk: bool,
}

impl Message {
    /// Whether it was sent reliably.
    pub fn is_reliable(&self) -> bool {
        !matches!(self.to, Audience::Area { reliable: false, .. })
    }
}

/// A call from one client to the manager of an object.
#[derive(Clone, Debug)]
pub struct Interaction {
    /// Who called.
    pub from: ClientId,
    /// The index of the object.
    pub object: usize,
    /// The caller's request, which succeeds on the right reply.
    pub request: usize,
    /// Who received it, each time that someone did.
    pub received: Vec<ClientId>,
}
