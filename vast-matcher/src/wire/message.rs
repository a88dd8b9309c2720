//! What matchers say to each other. New variants go just before `Unknown`.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use vast_core::error::Error;
use vast_core::geometry::{Point, Rect, Xy};
use vast_core::grants::{Grants, Rights, Role};
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::client::{Rank, SubscriptionSpec};
use vast_core::wire::cluster::Contact;
use vast_core::wire::object::{Extras, Object, WatchSpec};
use vast_core::wire::revision::{Revision, appended};

use super::access::{AccessMessage, Holder, RecentInputs, Standing};
use super::cell::Cell;
use super::topic::Topic;

/// A control message on a link.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Link(LinkMessage),
    Overlay(OverlayMessage),
    Claim(ClaimMessage),
    Delivery(DeliveryMessage),
    Object(ObjectMessage),
    Handoff(HandoffToken, HandoffMessage),
    Healing(HealingMessage),
    Access(AccessMessage),
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum LinkMessage {
    /// From the dialler, which sends nothing more before `Welcome`. `dial` counts its dials.
    Hello {
        from: Contact,
        to: MatcherId,
        dial: u64,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        revision: Option<Revision>,
    },
    /// The answer. The sender's own dials up to `dial` are to be ignored, should they still arrive.
    Welcome {
        dial: u64,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        revision: Option<Revision>,
    },
    Heartbeat,
    /// Asks for `Fenced`. When that comes, all that either end sent before has arrived.
    Fence {
        number: u64,
    },
    /// `offset` counts the publications that the sender has emitted.
    Fenced {
        number: u64,
        offset: u64,
    },
    /// The sender has no use for the link. The answer is `Stay`, or to close it.
    Idle,
    Stay,
    /// The sender has drained, and exits.
    Goodbye,
    /// The next part of a long payload that is sent ahead (see `mesh::turns`).
    Piece {
        id: u64,
        bytes: Bytes,
    },
    /// Ends those pieces. With `is_used` they are the payload of the next frame, which has none of its own.
    Assemble {
        id: u64,
        is_used: bool,
    },
    #[serde(other)]
    Unknown,
}

/// A matcher's site, as a third matcher or an entry server reports it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SiteRecord {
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
    Candidates(Vec<SiteRecord>),
    /// The sender's enclosing neighbours, who must find each other if it vanishes.
    Enclosing(Vec<SiteRecord>),
    /// The two are no longer neighbours.
    NotNeighbours,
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
pub(crate) enum ClaimKind {
    /// It has subscribers or watchers there.
    Want,
    /// It has publishers or objects there.
    Lease,
    /// It is the home of the name that hashes there.
    Name,
}

impl ClaimKind {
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
    pub(crate) kind: ClaimKind,
    pub(crate) cell: Cell,
}

/// The matcher that made a claim is its origin, and numbers its claims with `serial`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ClaimMessage {
    /// From the origin, to an owner of the cell or to a counterpart. `in_use` says that clients have
    /// already relied on the claim, and `unreached` names the matchers that the origin cannot reach.
    Register { serial: u64, claim: Claim, as_owner: bool, in_use: bool, unreached: Vec<MatcherId> },
    /// The answer to each `Register`: where else to register. If the sender has counterparts of its
    /// own, it has registered those before this.
    Registered { serial: u64, owners: Vec<Contact>, counterparts: Vec<Contact> },
    /// From an owner to the origin: `counterpart` matches these claims, and cannot reach the origin.
    Refer { serials: Vec<u64>, counterpart: Contact },
    /// From the origin: the claim has ended.
    Release { serial: u64 },
    /// From an old owner of the cell to a new one, when regions change.
    Hint { origin: Contact, serial: u64, claim: Claim },
    /// To the origin: the sender has the claim by a hint.
    Holding { serial: u64 },
    /// To the origin: the sender has no more use for the claim.
    Dropped { serial: u64 },
    /// To the origin: the sender published there before it knew of the claim.
    Missed { claim: Claim },
    /// The sender could not reach the receiver for a while, and may have dropped hints of its claims.
    /// Each registers all its wants and names with the other.
    Renew,

    #[serde(other)]
    Unknown,
}

/// What lets matchers see that a partition has healed. Each is flooded through the whole cluster.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum HealingMessage {
    /// A matcher has drained soon after it lost its links to these.
    DrainNotice { leaver: MatcherId, lost: Vec<MatcherId>, age: Duration },
    /// Any client may have missed something, and must get a gap.
    GapWarning { maker: MatcherId, made: Time },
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
    /// These two travel beside the key.
    #[serde(skip)]
    pub(crate) is_bulk: bool,
    #[serde(skip)]
    pub(crate) role: Role,
}

/// Clients drop a reliable message that is older than its sender's last. So bulk sends, which others overtake,
/// come from a login of their own: this much after the real one.
const BULK_LOGIN_OFFSET: Duration = Duration::from_micros(1);

/// The role as a message has it appended: not at all for a player.
pub(crate) fn unless_player(role: Role) -> Option<Role> {
    (role != Role::Player).then_some(role)
}

/// What is appended to a source's key or a unicast. The first cannot be left out if the second is there.
pub(crate) fn appended_to_sender(is_bulk: bool, role: Role) -> (Option<bool>, Option<Role>) {
    ((is_bulk || role != Role::Player).then_some(is_bulk), unless_player(role))
}

/// The login that a session's messages come from.
pub(crate) fn sender_login(login: Time, is_bulk: bool) -> Time {
    if is_bulk { login + BULK_LOGIN_OFFSET } else { login }
}

/// The reverse of `sender_login`.
pub(crate) fn session_login(login: Time, is_bulk: bool) -> Time {
    if is_bulk { login - BULK_LOGIN_OFFSET } else { login }
}

/// Bytes for the client whose name hashes to `to`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Unicast {
    pub(crate) to: Topic,
    pub(crate) from: Name,
    pub(crate) login: Time,
    pub(crate) seq: u64,
    pub(crate) body: Bytes,
    /// These two travel beside the unicast.
    #[serde(skip)]
    pub(crate) is_bulk: bool,
    #[serde(skip)]
    pub(crate) role: Role,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum DeliveryMessage {
    /// Defines the alias that `Forward` uses.
    Source {
        alias: u64,
        key: SourceKey,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        is_bulk: Option<bool>,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        role: Option<Role>,
    },
    Forget {
        alias: u64,
    },
    Unicast {
        offset: u64,
        unicast: Unicast,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        is_bulk: Option<bool>,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        role: Option<Role>,
    },
    /// The sender has a session with this name. Of two, a player gives way to a server, and otherwise the one
    /// with the lower rank does. The first revision names no role.
    Login {
        name: Topic,
        rank: Rank,
        is_welcomed: bool,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        role: Option<Role>,
    },
    /// A client that the sender has handed off may have missed something there, and must get a gap.
    Gap {
        name: Topic,
        hops: u8,
    },
    /// A client that does not keep up has lost a reliable message of this session. `to` names it, for a unicast.
    Overrun {
        name: Topic,
        login: Time,
        seq: u64,
        to: Option<Name>,
        hops: u8,
    },
    /// About how many clients a publication of this source reaches here. Its publisher is charged for them.
    Reach {
        key: SourceKey,
        is_bulk: bool,
        role: Role,
        recipients: u32,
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

/// Orders the managers of one object name. The greater is the newer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct OwnershipEpoch {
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
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        extras: Option<Extras>,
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
    /// The sender manages the object with this name, or has removed it. An older manager gives way.
    Epoch {
        name: Topic,
        epoch: OwnershipEpoch,
        manager: Name,
    },
    /// The sender has more objects for a new want than it sends at once, or has sent the last of the oldest such.
    Backfill {
        is_done: bool,
    },
    /// A `Whole` with an audience, which a matcher of the first revision skips.
    Restricted {
        key: u64,
        topic: Topic,
        object: Box<Object>,
        extras: Option<Extras>,
    },
    /// The sender wants this object wherever it is, or no longer does.
    Track {
        topic: Topic,
        name: ObjectName,
        is_on: bool,
    },
    /// Who holds the object with this name at the sender, if anyone still does.
    Holder {
        name: Topic,
        holder: Option<Holder>,
    },
    /// The sender has ignored a copy of this object for one that outranked it, which has gone.
    Again {
        topic: Topic,
        name: ObjectName,
    },
    #[serde(other)]
    Unknown,
}

/// Names one handoff, and lets its client attach once.
pub(crate) type HandoffToken = [u8; 16];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub(crate) name: Name,
    pub(crate) rank: Rank,
    pub(crate) grants: Grants,
    /// The sender is draining, so quotas do not count.
    pub(crate) is_urgent: bool,
    /// The areas that the client will need, for the new home to claim while it connects.
    pub(crate) needs: Vec<(ClaimKind, Topic, Rect)>,
    /// Those of `grants`.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub(crate) rights: Option<Rights>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Commit {
    /// For each matcher, the offset up to which the old home has delivered its publications.
    pub(crate) marks: Vec<(MatcherId, u64)>,
    /// Objects in view, which keep their leave margin and their place among the nearest.
    pub(crate) in_view: Vec<ObjectName>,
    /// Until when a resumed client's view may still be incomplete.
    pub(crate) sync_at: Option<Time>,
    /// The client's next flush must fail.
    pub(crate) in_doubt: bool,
}

/// What an answer to a client stays behind. Up to `Bulk`, each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Wait {
    Nothing,
    /// What its view has yet to send.
    View,
    /// The messages that are queued for it.
    Messages,
    /// Bulk ones too.
    Bulk,
    /// As `Messages`, but not for long: another's download must not make a handover time out.
    Flush,
}

/// Something that the old home of a handoff had yet to send. `origin` is the home of its sender.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Queued {
    Publication {
        origin: MatcherId,
        source: SourceKey,
        is_bulk: bool,
        role: Role,
        seq: u64,
        reliable: bool,
        payload: Bytes,
    },
    Unicast {
        origin: MatcherId,
        from: Name,
        login: Time,
        is_bulk: bool,
        role: Role,
        seq: u64,
        body: Bytes,
    },
    Gap,
    Answer {
        frame: Bytes,
        wait: Wait,
    },
    #[serde(other)]
    Unknown,
}

/// In the order in which they are sent, up to `Commit`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum HandoffMessage {
    Offer(Box<Offer>),
    Accept,
    /// The client's state, once it has ended its stream to the old home.
    Position {
        position: Point,
        move_seq: u64,
        /// The highest seq that the old home has published from a datagram.
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        datagram_seq: Option<u64>,
    },
    Subscription {
        id: u32,
        spec: SubscriptionSpec,
    },
    Watch {
        id: u32,
        spec: WatchSpec,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        is_for_servers: Option<bool>,
    },
    Budget {
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    },
    Object {
        handle: u64,
        object: Box<Object>,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        extras: Option<Extras>,
    },
    /// That was all of the state.
    Install,
    /// It is in effect at the new home.
    Installed,
    Commit(Box<Commit>),
    /// From either end, at any step. With an error, the session is over for good.
    Abandon(Option<Error>),
    /// Just before `Commit`, from revision 2 on.
    Queued(Queued),
    /// After `Position`, and again just before `Commit`. `askers` may be answered whatever the client's rights.
    /// `verdicts` are the commands that are not in effect yet, by their servers' homes and their ids.
    Standing {
        standing: Standing,
        position: Point,
        is_blind: bool,
        askers: Vec<Name>,
        verdicts: Vec<(MatcherId, u64)>,
    },
    /// Before `Install`, as are the next two: the client follows presence.
    Presence,
    /// To whom it has offered the object with this handle, and for which terms.
    Heirs {
        handle: u64,
        heirs: Vec<(u32, Name)>,
    },
    Inputs(RecentInputs),
    #[serde(other)]
    Unknown,
}
