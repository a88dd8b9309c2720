//! All that the clients of a run did and saw. The checkers read nothing else.

mod client;
mod objects;
pub mod payload;

use std::fmt;
use std::ops::Range;
use std::time::Duration;

pub use client::{ClientLog, Delivery, Ending, Interest, Request, Subject};
pub use objects::{EVENTS_KEPT, ObjectLog, Seen, Sight, Sighted, Write};

use crate::oracle::Figure;

/// A point in a run. Of two at one time, the one recorded first is the earlier.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// The time since the run began.
    pub at: Duration,
    order: u64,
}

impl Moment {
    /// After all others: when that happens which never does.
    pub const NEVER: Self = Self { at: Duration::MAX, order: u64::MAX };
}

impl fmt::Debug for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::NEVER {
            f.write_str("never")
        } else {
            write!(f, "{:.6}", self.at.as_secs_f64())
        }
    }
}

/// One session. A second login under its name is another client.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub usize);

impl fmt::Debug for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "c{}", self.0)
    }
}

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
    /// To whom.
    pub to: Audience,
    /// The length of its payload.
    pub bytes: usize,
}

impl Message {
    /// Whether it must arrive.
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

/// The record of one run.
#[derive(Debug, Default)]
pub struct History {
    /// By [`ClientId`].
    pub clients: Vec<ClientLog>,
    /// In the order of sending.
    pub messages: Vec<Message>,
    /// In the order of birth. A name that is used again is another object.
    pub objects: Vec<ObjectLog>,
    /// In the order of calling.
    pub interactions: Vec<Interaction>,
    /// From each first fault until the cluster has had time to heal.
    pub troubles: Vec<(Moment, Moment)>,
    /// When each of these clients lost its home to a crash, and since when that home had been cut off.
    pub strandings: Vec<(ClientId, Range<Moment>)>,
    /// Moments before which nothing had changed for long enough that every view must be true.
    pub stills: Vec<Moment>,
    order: u64,
}

impl History {
    /// A moment after all so far.
    pub fn moment(&mut self, at: Duration) -> Moment {
        self.order += 1;
        Moment { at, order: self.order }
    }

    /// Whether a fault can have had an effect between two moments.
    pub fn is_troubled(&self, from: Moment, to: Moment) -> bool {
        self.troubles.iter().any(|&(start, end)| start <= to && from <= end)
    }

    /// When `object` was removed, or lost its manager.
    pub fn end_of(&self, object: &ObjectLog) -> Moment {
        object.removed.min(self.client(object.manager()).ended())
    }

    /// The record of one client.
    pub fn client(&self, id: ClientId) -> &ClientLog {
        &self.clients[id.0]
    }
}
