//! Control messages between a client and the servers. New variants go just before `Unknown`.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::access::{Access, Assignment, LeaveCause};
use super::frame::Reader;
use super::hot::Update;
use super::object::{Extras, Object, TransferToken, WatchSpec};
use super::revision::{Revision, appended};
use crate::error::Error;
use crate::geometry::{Area, Point};
use crate::grants::{Grants, Rights, Role};
use crate::io::Address;
use crate::name::{MatcherId, Name, ObjectName};
use crate::settings::Limits;
use crate::time::Time;

/// Who a client says it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Login {
    /// The ticket's JWT.
    pub token: String,
    pub name: Option<Name>,
    pub position: Point,
}

/// Which login of a name a session is. Of two sessions with one name, the greater stays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rank {
    /// When the first matcher admitted it. With the name, this identifies a publisher.
    pub login: Time,
    /// Rises with each attempt to resume.
    pub resumes: u32,
}

/// What a resuming client repeats of the last `LinkDown` that it was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LostHome {
    pub matcher: MatcherId,
    /// The `now` of that message.
    pub heard: Time,
}

/// What a `Join` says from the second revision on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JoinOptions {
    pub lost_home: Option<LostHome>,
    /// That of the last `Standing`, for a resume.
    pub standing: Option<Bytes>,
    /// The client takes the role `player`, even if its ticket grants more.
    pub as_player: bool,
}

/// A channel and an area.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SubscriptionSpec {
    pub channel: Name,
    pub area: Area,
    /// The area is relative to the client.
    pub follow: bool,
    /// The client gets its own publications too.
    pub echo: bool,
}

/// From a client. On the stream, unless the variant says otherwise.
///
/// A `request` is answered by one `Done` or `Failed`, in any order. An `id` that exists is
/// replaced; subscriptions and watches have separate ids. `seq` is one counter over all of a
/// session's moves, publications and unicasts, from 1, kept through handoff and resume.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "a message lives only while it is encoded or read")]
pub enum Up {
    /// First and only message to an entry server. `avoid` is a matcher that just failed the client.
    Locate {
        login: Login,
        avoid: Option<MatcherId>,
    },
    /// First message to a matcher. Nothing else may follow before `Welcome`.
    Join {
        login: Login,
        resume: Option<Rank>,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        revision: Option<Revision>,
        /// Only after a `revision`.
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        options: Option<JoinOptions>,
    },
    /// First message to the matcher named in `Handoff`. Nothing else may follow before `Attached`.
    Attach {
        token: [u8; 16],
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        revision: Option<Revision>,
    },
    /// To the old home, after `Attached`: all that follows goes to the new one.
    End,
    /// To the old home: the new one could not be reached or refused.
    Stay,
    /// Removes the client's objects and ends the session, which the matcher confirms with `Closed`.
    Leave,
    /// Starts the next epoch of datagrams (see `lanes`).
    Epoch,
    /// In a datagram, answered at once. Any input counts as a sign of life.
    Ping {
        sent: Time,
    },
    Subscribe {
        request: u64,
        id: u32,
        spec: SubscriptionSpec,
    },
    Unsubscribe {
        request: u64,
        id: u32,
    },
    /// Done when all that came before on the stream is in effect. Fails with `Unconfirmed` if a
    /// link broke under something sent since the last flush.
    Flush {
        request: u64,
    },
    /// Bytes for one client, in order with reliable publications. Matchers do not read the body,
    /// which may be 4 KiB longer than a payload.
    Unicast {
        seq: u64,
        to: Name,
        body: Bytes,
    },
    Watch {
        request: u64,
        id: u32,
        spec: WatchSpec,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        is_for_servers: Option<bool>,
    },
    Unwatch {
        request: u64,
        id: u32,
    },
    /// Limits all the client's views together. `None` is no limit.
    Budget {
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    },
    /// Starts to manage an object (new, restored or adopted) under `handle`, which is not reused.
    /// `object.manager` is the client itself. `mac` is needed unless it is the owner and the term is 0.
    Create {
        handle: u64,
        object: Object,
        mac: Option<[u8; 16]>,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        extras: Option<Extras>,
    },
    /// Appends an event to an object's ring. It gets the next number.
    Emit {
        handle: u64,
        payload: Bytes,
    },
    /// Ends an object for everyone.
    Remove {
        handle: u64,
    },
    /// Stops managing an object that another client has adopted.
    Release {
        handle: u64,
    },
    /// Asks for a `TransferToken` that lets `to` manage the object in `term`, which is at most two past the
    /// object's. `TransferToken` or `Failed` answers.
    Transfer {
        request: u64,
        handle: u64,
        to: Name,
        term: u32,
    },
    /// The client has read so many last pieces on the side stream (see `pieces`).
    Staged {
        count: u64,
    },
    /// Changes an object's access in one step with `update`, which is the body of a hot frame. The object
    /// has that update's handle from now on, so that no later datagram can overtake this.
    Restrict {
        handle: u64,
        access: Access,
        update: Bytes,
    },
    /// From a server. Done when it is in effect at that client's home.
    Assign {
        request: u64,
        client: Name,
        assignment: Assignment,
    },
    /// From a server, which is then told who is in its game. Done after a `Joined` for each client so far.
    Presence {
        request: u64,
    },
    #[serde(other)]
    Unknown,
}

impl Up {
    pub fn create(handle: u64, object: Object, mac: Option<[u8; 16]>) -> Self {
        Self::Create { handle, extras: object.extras(), object, mac }
    }

    pub fn restrict(handle: u64, access: Access, update: &Update<'_>) -> Self {
        let mut frame = Vec::new();
        update.put(Revision::NEWEST, &mut frame);
        let update = Bytes::copy_from_slice(Reader::new(&frame).counted().unwrap_or_default());
        Self::Restrict { handle, access, update }
    }

    pub fn watch(request: u64, id: u32, spec: WatchSpec) -> Self {
        Self::Watch { request, id, is_for_servers: spec.is_for_servers.then_some(true), spec }
    }
}

/// The start of a session.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    pub matcher: MatcherId,
    pub name: Name,
    pub rank: Rank,
    pub grants: Grants,
    pub limits: Limits,
    /// The silence after which the client should look for another matcher.
    pub failure_timeout: Duration,
    /// The silence after which the matcher ends the session.
    pub client_timeout: Duration,
    /// The matcher's clock.
    pub now: Time,
    /// The one that both speak, if the client has named any.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub revision: Option<Revision>,
    /// Those of `grants`. Only after a `revision`.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub rights: Option<Rights>,
}

/// To a client. On the stream, unless the variant says otherwise.
///
/// Aliases of sources and of objects are separate, belong to one connection, and are not reused
/// for anything else on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(clippy::large_enum_variant, reason = "a message is read once, and is never kept")]
pub enum Down {
    /// The last message on a connection. After `Unavailable`, or `Full` from a matcher, the client
    /// asks an entry server again; every other cause is final.
    Closed {
        error: Error,
    },
    /// From an entry server: join this matcher.
    Go {
        matcher: MatcherId,
        address: Address,
    },
    /// From an entry server: the cluster is full, and `Go` or `Closed` follows within `wait`.
    Queued {
        wait: Duration,
    },
    Welcome(Box<Welcome>),
    /// Dial `address` and `Attach`, while this connection goes on.
    Handoff {
        matcher: MatcherId,
        address: Address,
        token: [u8; 16],
    },
    /// From the new home. What follows it must wait for the old home's `End`.
    Attached {
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        revision: Option<Revision>,
    },
    /// From the old home: its last message. The client closes this connection.
    End,
    /// Starts the next epoch of datagrams (see `lanes`).
    Epoch,
    /// In a datagram.
    Pong {
        sent: Time,
        now: Time,
    },
    Done {
        request: u64,
    },
    Failed {
        request: u64,
        error: Error,
    },
    /// An operation without a request was not performed. `seq` is given if it had one. A unicast to a
    /// name that nobody has is `NotFound`. It comes before the answer to any later flush.
    Rejected {
        seq: Option<u64>,
        error: Error,
    },
    /// Reliable messages may have been lost before this point.
    Gap,
    /// Defines the alias that `hot::Down::Message` uses. A datagram may overtake it.
    Source {
        alias: u64,
        from: Name,
        login: Time,
        channel: Name,
        /// Left out for a player.
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        role: Option<Role>,
    },
    /// The source alias will not be used again.
    Forget {
        alias: u64,
    },
    /// With the seq 0, the body is an [`Input`](super::access::Input).
    Unicast {
        from: Name,
        login: Time,
        seq: u64,
        body: Bytes,
        /// Left out for a player.
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        role: Option<Role>,
    },
    /// An object is in view, with its whole ring. It may repeat one that the client already sees:
    /// after a handoff, a resume or a change of manager. A name with a new `birth` is a new
    /// object. Updates by datagram may overtake it, and can then be dropped.
    Enter {
        alias: u64,
        object: Object,
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        extras: Option<Extras>,
    },
    /// The object is out of view. If `removed`, that birth never returns.
    Leave {
        alias: u64,
        removed: bool,
    },
    /// An event of an object in view. Numbers rise, and jump where the ring overran.
    Event {
        alias: u64,
        number: u64,
        payload: Bytes,
    },
    /// Comes once after a handoff or a resume: whatever has not entered on this connection has left.
    Synced,
    /// A restored or adopted object was refused, or one was lost to a newer birth or term.
    Revoked {
        object: ObjectName,
        handle: u64,
        error: Error,
    },
    TransferToken {
        request: u64,
        token: TransferToken,
    },
    /// The matcher is past its capacity, and asks for moves and updates only once an `interval`. Zero ends that.
    Throttle {
        interval: Duration,
    },
    /// Comes before answers while a link of this matcher is broken. If the matcher is cut off and then
    /// crashes, only its clients can tell the other side that it went on serving.
    LinkDown {
        now: Time,
    },
    /// Stands for the frame whose pieces have this key (see `pieces`).
    Assemble {
        key: u64,
    },
    /// All that was in the area of this watch when it took effect here has entered.
    Watched {
        id: u32,
    },
    /// The client's groups and attachment, signed, for it to show in a resume.
    Standing {
        token: Bytes,
    },
    /// The client is attached to an object, and now stands here.
    Placed {
        at: Point,
    },
    /// A client is in the game. `since` tells its stays apart. It may repeat one that is known.
    Joined {
        name: Name,
        since: Time,
        role: Role,
        groups: Vec<Name>,
    },
    /// That stay is over. It may be one that is not known.
    Left {
        name: Name,
        since: Time,
        cause: LeaveCause,
    },
    /// Comes once after a handoff or a resume: whoever has had no `Joined` on this connection is lost.
    PresenceSynced,
    #[serde(other)]
    Unknown,
}

impl Down {
    pub fn enter(alias: u64, object: Object) -> Self {
        Self::Enter { alias, extras: object.extras(), object }
    }
}
