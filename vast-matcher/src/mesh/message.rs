//! What matchers say to each other. New variants go just before `Unknown`.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use vast_core::error::Error;
use vast_core::geometry::{Area, Point, Rect, Xy};
use vast_core::grants::Grants;
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::client::{Rank, SubscriptionSpec};
use vast_core::wire::cluster::Contact;
use vast_core::wire::frame::{Reader, put_frame, put_varint};
use vast_core::wire::object::{Object, WatchSpec};
use vast_core::wire::{control, hot};

use super::cell::Cell;
use super::checks::{check_area, check_message};
use super::topic::Topic;

/// A control message on a link.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Link(LinkMessage),
    Overlay(OverlayMessage),
    Claim(ClaimMessage),
    Delivery(DeliveryMessage),
    Object(ObjectMessage),
    Handoff(Token, HandoffMessage),
    Reunion(ReunionMessage),
    #[serde(other)]
    Unknown,
}

impl Message {
    pub(crate) fn decode(body: &[u8]) -> Result<Self, Error> {
        let message = control::decode(body)?;
        check_message(&message).map(|()| message)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum LinkMessage {
    /// From the dialler, which then waits. `dial` counts its dials.
    Hello {
        from: Contact,
        to: MatcherId,
        dial: u64,
    },
    /// From the other end, whose own dials up to `dial` are void.
    Welcome {
        dial: u64,
    },
    Heartbeat,
    /// Asks for `Fenced`, by which all that either end sent before has arrived.
    Fence {
        number: u64,
    },
    /// `position` counts the publications that the sender has emitted.
    Fenced {
        number: u64,
        position: u64,
    },
    /// The sender has no use for the link. The answer is `Stay`, or to close it.
    Idle,
    Stay,
    /// The sender has drained, and exits.
    Goodbye,
    #[serde(other)]
    Unknown,
}

/// A matcher's site, at second hand.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub(crate) contact: Contact,
    pub(crate) site: Xy,
    pub(crate) version: u64,
}

/// Why a matcher wants to know who owns a point.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Purpose {
    Join,
    Claim(u64),
    /// For the client with this name.
    Handoff(Topic),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum OverlayMessage {
    /// The sender's own site. With `ask`, the receiver takes it as a neighbour, passes on the claims
    /// and neighbours that concern it, and then answers `Seen`.
    Site {
        site: Option<Xy>,
        version: u64,
        ask: bool,
    },
    Seen {
        version: u64,
    },
    /// Matchers that may be the receiver's neighbours.
    Sightings(Vec<Sighting>),
    /// The sender's enclosing neighbours, who must find each other if it vanishes.
    Ring(Vec<Sighting>),
    /// The two are no longer neighbours.
    Part,
    /// Goes greedily to the owner of `target`, which tells `origin` with `Found`.
    Route {
        origin: Contact,
        purpose: Purpose,
        target: Xy,
        hops: u16,
    },
    Found {
        purpose: Purpose,
        site: Xy,
        version: u64,
    },
    #[serde(other)]
    Unknown,
}

/// What a matcher does in a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// It has subscribers or watchers there.
    Want,
    /// It has publishers or objects there.
    Lease,
    /// It is the home of the name that hashes there.
    Name,
}

impl Kind {
    /// The kinds whose makers must meet a maker of this one.
    pub(crate) fn counterparts(self) -> &'static [Self] {
        match self {
            Self::Want => &[Self::Lease],
            Self::Lease => &[Self::Want, Self::Name],
            Self::Name => &[Self::Lease, Self::Name],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub(crate) topic: Topic,
    pub(crate) kind: Kind,
    pub(crate) cell: Cell,
}

/// `serial` numbers the claims of the matcher that made them, their origin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ClaimMessage {
    /// From the origin, to an owner of the cell or to a counterpart. `in_use` says that clients have
    /// already relied on the claim, and `sought` whom the origin cannot reach.
    Tell { serial: u64, claim: Claim, as_owner: bool, in_use: bool, sought: Vec<MatcherId> },
    /// The answer to each `Tell`: who else must be told. The receiver's own counterparts came before.
    Told { serial: u64, owners: Vec<Contact>, counterparts: Vec<Contact> },
    /// From an owner: these claims have a counterpart that cannot reach us.
    Refer { serials: Vec<u64>, counterpart: Contact },
    /// From the origin: the claim has ended.
    Release { serial: u64 },
    /// From an old owner to a new one.
    Hint { origin: Contact, serial: u64, claim: Claim },
    /// To the origin: the sender has the claim by a hint.
    Holding { serial: u64 },
    /// To the origin: the sender has no more use for the claim.
    Dropped { serial: u64 },
    /// To the origin: the sender published there before it knew of the claim.
    Missed { claim: Claim },
    /// The sender could not reach the receiver for a while, and may have dropped hints of its claims.
    Renew,

    #[serde(other)]
    Unknown,
}

/// Each is flooded through the whole cluster.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ReunionMessage {
    /// A matcher has drained soon after it lost its links to these.
    Testament { leaver: MatcherId, lost: Vec<MatcherId>, age: Duration },
    /// Any client may have missed something.
    Warning { maker: MatcherId, made: Time },
    /// The matcher that began the sender's overlay.
    Founder(MatcherId),
    #[serde(other)]
    Unknown,
}

/// One publisher on one channel.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct SourceKey {
    pub(crate) game: Name,
    pub(crate) from: Name,
    pub(crate) login: Time,
    pub(crate) channel: Name,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Unicast {
    pub(crate) to: Topic,
    pub(crate) from: Name,
    pub(crate) login: Time,
    pub(crate) seq: u64,
    pub(crate) body: Bytes,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum DeliveryMessage {
    /// Defines the alias that `Forward` uses.
    Source {
        alias: u64,
        key: SourceKey,
    },
    Forget {
        alias: u64,
    },
    Unicast {
        position: u64,
        mail: Unicast,
    },
    /// The sender has a session with this name. The lower rank must go.
    Login {
        name: Topic,
        rank: Rank,
        is_welcomed: bool,
    },
    /// A client that the sender handed off may have missed something before.
    Gap {
        name: Topic,
        hops: u8,
    },
    #[serde(other)]
    Unknown,
}

/// Why a matcher stops sharing an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Ending {
    /// It is gone for good.
    Removed,
    /// It is out of the receiver's range, or no longer the sender's.
    Withdrawn,
    /// Its manager is lost, and may resume elsewhere.
    Orphaned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Title {
    pub(crate) birth: u64,
    pub(crate) term: u32,
    pub(crate) version: u64,
}

/// `key` is the sender's alias of the object. New versions travel as `hot::Update`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ObjectMessage {
    Whole {
        key: u64,
        topic: Topic,
        object: Box<Object>,
    },
    Event {
        key: u64,
        number: u64,
        payload: Bytes,
    },
    End {
        key: u64,
        ending: Ending,
    },
    /// The sender manages the object with this name. The lesser title must go.
    Title {
        name: Topic,
        title: Title,
        manager: Name,
    },
    #[serde(other)]
    Unknown,
}

/// Names one handoff, and lets its client attach once.
pub(crate) type Token = [u8; 16];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub(crate) name: Name,
    pub(crate) rank: Rank,
    pub(crate) grants: Grants,
    /// The sender is draining, so quotas do not count.
    pub(crate) is_urgent: bool,
    /// What the client will need, to be claimed while it connects.
    pub(crate) needs: Vec<(Kind, Topic, Rect)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Commit {
    /// For each matcher, the position up to which the old home has delivered its publications.
    pub(crate) marks: Vec<(MatcherId, u64)>,
    /// Objects in view, which keep their leave margin and their place among the nearest.
    pub(crate) in_view: Vec<ObjectName>,
    /// Until when a resumed client's view may still be incomplete.
    pub(crate) sync_at: Option<Time>,
    /// The client's next flush must fail.
    pub(crate) in_doubt: bool,
}

/// In the order in which they are sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum HandoffMessage {
    Offer(Box<Offer>),
    Accept,
    /// The client's state, once it has ended its stream to the old home.
    Position {
        position: Point,
        move_seq: u64,
    },
    Subscription {
        id: u32,
        spec: SubscriptionSpec,
    },
    Watch {
        id: u32,
        spec: WatchSpec,
    },
    Budget {
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    },
    Object {
        handle: u64,
        object: Box<Object>,
    },
    /// That was all of the state.
    Install,
    /// It is in effect at the new home.
    Installed,
    Commit(Box<Commit>),
    /// From either end, at any step. With a fault, the session is over for good.
    Abandon(Option<Error>),
    #[serde(other)]
    Unknown,
}

/// A publication on its way to another matcher.
pub(crate) struct Forward<'a> {
    /// Its place among all that its matcher has emitted.
    pub(crate) position: u64,
    pub(crate) alias: u64,
    pub(crate) seq: u64,
    pub(crate) reliable: bool,
    pub(crate) area: Area,
    pub(crate) payload: &'a [u8],
}

impl<'a> Forward<'a> {
    const UNRELIABLE: u8 = 192;
    const RELIABLE: u8 = 193;

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        put_frame(out, |out| {
            out.push(if self.reliable { Self::RELIABLE } else { Self::UNRELIABLE });
            put_varint(out, self.position);
            put_varint(out, self.alias);
            put_varint(out, self.seq);
            hot::put_area(out, &self.area);
            out.extend_from_slice(self.payload);
        });
    }

    /// `None` if `body` is another kind of frame.
    pub(crate) fn decode(body: &'a [u8]) -> Result<Option<Self>, Error> {
        let mut reader = Reader::new(body);
        let tag = reader.byte()?;
        if tag != Self::UNRELIABLE && tag != Self::RELIABLE {
            return Ok(None);
        }
        let forward = Self {
            position: reader.varint()?,
            alias: reader.varint()?,
            seq: reader.varint()?,
            reliable: tag == Self::RELIABLE,
            area: hot::read_area(&mut reader)?,
            payload: reader.rest(),
        };
        check_area(&forward.area).map(|()| Some(forward))
    }
}
