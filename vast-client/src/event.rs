//! What a client hears.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::{InputMark, LeaveCause};
use vast_core::wire::object as wire;

use crate::interest::WatchId;
use crate::object::Object;

/// Something that happened. Later versions add variants and fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A publication matched a subscription.
    Message(Message),
    /// Another client sent bytes to this one by name.
    Direct(Direct),
    /// An object came into view.
    Enter(Object),
    /// An object in view has a higher version. Versions in between may be skipped.
    Update(Object),
    /// An object is no longer in view.
    #[non_exhaustive]
    Leave {
        /// The object as it was last seen.
        object: Object,
        /// It has ended for everyone, rather than gone out of sight.
        removed: bool,
    },
    /// An object in view emitted an event.
    Emitted(ObjectEvent),
    /// Events of an object were too old for it to keep before this client could get them.
    #[non_exhaustive]
    Skipped {
        /// The object.
        object: ObjectName,
        /// The numbers of the missing events.
        numbers: std::ops::Range<u64>,
    },
    /// Another client waits for a reply about an object that this one manages.
    Interaction(Interaction),
    /// This client now manages an object that another gave it.
    #[non_exhaustive]
    Adopted {
        /// The object, to be written by its full name.
        object: Object,
        /// The client that gave it.
        from: String,
        /// That client's role.
        role: Role,
    },
    /// This client no longer manages an object, though it neither removed it nor gave it away.
    #[non_exhaustive]
    Revoked {
        /// The object.
        object: ObjectName,
        /// Why.
        error: Error,
    },
    /// The cluster refused an operation that has no answer, such as a send to an unknown name.
    #[non_exhaustive]
    Rejected {
        /// The number that the publication or send was given, if it was one.
        number: Option<u64>,
        /// Why.
        error: Error,
    },
    /// Another matcher serves the client from here on. Nothing needs doing.
    #[non_exhaustive]
    Handoff {
        /// Its id.
        matcher: u64,
    },
    /// Reliable messages may have been lost before this point.
    Gap,
    /// The session has ended. This is the last event.
    Closed(Error),
    /// All that was in a watch's area when the watch took effect has entered.
    Watched(WatchId),
    /// The controller of an object that this client manages has sent an input.
    Input(Input),
    /// Another client waits to hear whether this one, which [judges offers](crate::Handle::judge_offers), takes
    /// an object.
    Offer(Offer),
    /// Another client is in the game. Only a server that has asked for [`presence`](crate::Handle::presence)
    /// is told.
    #[non_exhaustive]
    Joined {
        /// Its name.
        name: String,
        /// Its role.
        role: Role,
        /// The groups that it is in. One that was lost and comes back may still have those that it was given.
        groups: Vec<String>,
    },
    /// It is no longer.
    #[non_exhaustive]
    Left {
        /// Its name.
        name: String,
        /// Why.
        cause: LeaveCause,
    },
}

/// For transports.
#[doc(hidden)]
impl Event {
    pub fn leave(object: Object, removed: bool) -> Self {
        Self::Leave { object, removed }
    }

    pub fn skipped(object: ObjectName, numbers: std::ops::Range<u64>) -> Self {
        Self::Skipped { object, numbers }
    }
}

impl Event {
    /// What the event weighs in a queue.
    pub(crate) fn bytes(&self) -> usize {
        let payload = match self {
            Self::Message(Message { payload, .. })
            | Self::Direct(Direct { payload, .. })
            | Self::Emitted(ObjectEvent { payload, .. })
            | Self::Input(Input { payload, .. })
            | Self::Interaction(Interaction { payload, .. }) => payload,
            Self::Offer(offer) => return size_of::<Self>() + offer.terms.object.bytes() as usize,
            Self::Enter(object)
            | Self::Update(object)
            | Self::Leave { object, .. }
            | Self::Adopted { object, .. } => object.state(),
            _ => return size_of::<Self>(),
        };
        size_of::<Self>() + payload.len()
    }
}

/// One publisher on one channel, shared by all its messages.
#[derive(Debug)]
pub(crate) struct Origin {
    pub(crate) from: Name,
    pub(crate) role: Role,
    pub(crate) channel: Name,
    /// The highest seq delivered. It lives here so that a message costs one look-up; only the
    /// session touches it.
    pub(crate) last: AtomicU64,
    /// The highest reliable seq delivered from this publisher, on any channel or by name.
    pub(crate) last_reliable: Arc<AtomicU64>,
}

/// A publication.
#[derive(Clone)]
pub struct Message {
    pub(crate) origin: Arc<Origin>,
    pub(crate) reliable: bool,
    pub(crate) payload: Bytes,
}

impl Message {
    /// The publisher's name.
    pub fn from(&self) -> &str {
        &self.origin.from
    }

    /// The publisher's role, as the cluster knows it.
    pub fn role(&self) -> Role {
        self.origin.role
    }

    /// The channel.
    pub fn channel(&self) -> &str {
        &self.origin.channel
    }

    /// Whether it was published reliably.
    pub fn is_reliable(&self) -> bool {
        self.reliable
    }

    /// The bytes. They share a receive buffer, so copy what is to be kept for long.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("from", &self.from())
            .field("role", &self.role())
            .field("channel", &self.channel())
            .field("reliable", &self.reliable)
            .field("payload", &self.payload)
            .finish()
    }
}

/// Bytes sent to this client by name.
#[derive(Clone, Debug)]
pub struct Direct {
    pub(crate) from: Name,
    pub(crate) role: Role,
    pub(crate) payload: Bytes,
}

impl Direct {
    /// The sender's name.
    pub fn from(&self) -> &str {
        &self.from
    }

    /// The sender's role, as the cluster knows it.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The bytes.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }
}

/// One event of an object's ordered stream.
#[derive(Clone, Debug)]
pub struct ObjectEvent {
    pub(crate) object: ObjectName,
    pub(crate) number: u64,
    pub(crate) payload: Bytes,
}

impl ObjectEvent {
    #[doc(hidden)]
    pub fn new(object: ObjectName, number: u64, payload: Bytes) -> Self {
        Self { object, number, payload }
    }

    /// The object that emitted it.
    pub fn object(&self) -> &ObjectName {
        &self.object
    }

    /// Its number in the object's stream, from 0.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The bytes.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }
}

/// A command for an object. Reply to it or refuse it, or the sender gets a time-out.
#[derive(Clone, Debug)]
pub struct Interaction {
    pub(crate) id: u64,
    pub(crate) from: Name,
    pub(crate) role: Role,
    pub(crate) object: ObjectName,
    pub(crate) command: Name,
    pub(crate) payload: Bytes,
}

impl Interaction {
    #[doc(hidden)]
    pub fn new(id: u64, from: Name, object: ObjectName, command: Name, payload: Bytes) -> Self {
        Self { id, from, role: Role::Player, object, command, payload }
    }

    /// Tells it from the sender's other interactions.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The sender's name.
    pub fn from(&self) -> &str {
        &self.from
    }

    /// The sender's role, as the cluster knows it.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The object that it is about.
    pub fn object(&self) -> &ObjectName {
        &self.object
    }

    /// What the sender wants.
    pub fn command(&self) -> &str {
        &self.command
    }

    /// The command's bytes.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }
}

/// What the controller of an object has sent to its manager.
#[derive(Clone, Debug)]
pub struct Input {
    pub(crate) from: Name,
    pub(crate) login: Time,
    pub(crate) object: ObjectName,
    pub(crate) number: u64,
    pub(crate) payload: Bytes,
}

impl Input {
    /// The controller's name.
    pub fn from(&self) -> &str {
        &self.from
    }

    /// The object that it is for.
    pub fn object(&self) -> &ObjectName {
        &self.object
    }

    /// Rises with each input for the object, unless the controller has logged in anew.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The bytes.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }
}

/// What the receiver of a handover needs to adopt the object.
#[derive(Debug)]
pub(crate) struct Terms {
    pub(crate) object: wire::Object,
    pub(crate) mac: [u8; 16],
    pub(crate) last_input: InputMark,
}

/// An object that another client wants to give. Accept it or decline it, or the giver gets a time-out.
#[derive(Clone, Debug)]
pub struct Offer {
    pub(crate) id: u64,
    pub(crate) from: Name,
    pub(crate) role: Role,
    pub(crate) terms: Arc<Terms>,
}

impl Offer {
    /// Tells it from the giver's other offers.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The giver's name.
    pub fn from(&self) -> &str {
        &self.from
    }

    /// The giver's role, as the cluster knows it.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The object as it would be adopted. All of it but the name is as the giver says.
    pub fn object(&self) -> Object {
        Object::from_wire(&self.terms.object)
    }
}
