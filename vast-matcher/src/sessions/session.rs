//! One client at its home.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::grants::{Grants, Role};
use vast_core::io::ConnId;
use vast_core::name::Name;
use vast_core::sabotage::Sabotage;
use vast_core::settings::Limits;
use vast_core::time::Time;
use vast_core::wire::access::Audience;
use vast_core::wire::client::Rank;
use vast_core::wire::revision::Revision;

use super::askers::Askers;
use super::credit::Credit;
use super::inbox::Inbox;
use super::receipts::Receipts;
use crate::mesh::ClaimSet;
use crate::mesh::barrier::Barrier;
use crate::wire::access::Standing;

/// How far ahead another matcher's clock can plausibly be, and so a login time that it gave out.
pub(crate) const SKEW_MAX: Duration = Duration::from_secs(3600);

/// What this matcher does for a client now.
pub(crate) enum State {
    /// Its name is being claimed. The barrier then waits for other logins of that name to give way.
    Joining {
        is_resumed: bool,
        barrier: Option<Box<Barrier>>,
    },
    /// It is being handed to this matcher, and its old home still delivers to it.
    Arriving,
    /// It has just been handed to this matcher. It is shown no objects until the replicas here are at
    /// least as new as what it has already seen.
    CatchingUp,
    Active,
    /// It is being handed off, and has ended its stream. It still gets deliveries from here.
    Departing,
}

pub(crate) struct Session {
    pub(crate) name: Name,
    /// The claim on its name, whose topic identifies the session in the whole cluster.
    pub(crate) name_claim: ClaimSet,
    pub(crate) rank: Rank,
    pub(crate) grants: Grants,
    pub(crate) standing: Standing,
    /// It is tethered and stands at no object, so it sees and hears nothing by place.
    pub(crate) is_blind: bool,
    /// The object that it is attached to is still being looked for.
    pub(crate) is_locating: bool,
    pub(crate) askers: Askers,
    pub(crate) limits: Limits,
    pub(crate) state: State,
    /// `None` until an arriving client has connected.
    pub(crate) conn: Option<ConnId>,
    /// That of its connection.
    pub(crate) revision: Revision,
    pub(crate) opened_at: Time,
    pub(crate) heard_at: Time,
    pub(crate) inbox: Inbox,
    pub(crate) credit: Credit,
    pub(crate) receipts: Receipts,
    pub(crate) position: Point,
    /// The seq of the move that set `position`.
    pub(crate) move_seq: u64,
    /// The highest seq that has been published from a datagram.
    pub(crate) datagram_seq: u64,
    /// What that was at its last home. In a handoff the client sends its datagrams to both.
    pub(crate) copied_seq: u64,
    /// The interval of the last `Throttle` that it was sent.
    throttle: Duration,
}

impl Session {
    pub(crate) fn new(
        name: Name,
        name_claim: ClaimSet,
        rank: Rank,
        grants: Grants,
        limits: Limits,
        state: State,
        now: Time,
    ) -> Self {
        Self {
            credit: Credit::new(&limits, now),
            standing: Standing::default(),
            is_blind: grants.rights.is_tethered,
            is_locating: false,
            askers: Askers::default(),
            name,
            name_claim,
            rank,
            grants,
            limits,
            state,
            conn: None,
            revision: Revision::FIRST,
            opened_at: now,
            heard_at: now,
            inbox: Inbox::default(),
            receipts: Receipts::default(),
            position: Point::default(),
            move_seq: 0,
            datagram_seq: 0,
            copied_seq: 0,
            throttle: Duration::ZERO,
        }
    }

    #[inline]
    pub(crate) fn is_in(&self, audience: &Audience) -> bool {
        audience.includes(&self.name, &self.standing.groups) || Sabotage::IgnoreAudience.is_on()
    }

    /// Whether it may be sent something of `writer` that has this audience. A player that has the name of a server
    /// which is away is not that server.
    #[inline]
    pub(crate) fn may_see(&self, audience: Option<&Audience>, writer: (&Name, Role)) -> bool {
        audience.is_none_or(|it| {
            self.grants.role == Role::Server
                || self.is_in(it)
                || writer == (&self.name, Role::Player)
        })
    }

    /// For `Welcome` and `Attached`, which name none to a client of the first.
    pub(crate) fn named_revision(&self) -> Option<Revision> {
        Some(self.revision).filter(|revision| *revision > Revision::FIRST)
    }

    /// True if the client must now be sent a `Throttle` of this interval.
    #[inline]
    pub(crate) fn set_throttle(&mut self, interval: Duration) -> bool {
        self.revision >= Revision::SECOND
            && matches!(self.state, State::Active)
            && std::mem::replace(&mut self.throttle, interval) != interval
    }

    /// Whether its operations are performed here now.
    #[inline]
    pub(crate) fn is_served(&self) -> bool {
        matches!(self.state, State::Active | State::CatchingUp)
    }

    /// Whether its client's view of objects comes from here now.
    #[inline]
    pub(crate) fn is_shown(&self) -> bool {
        matches!(self.state, State::Active | State::Departing)
    }

    /// Whether it has operations to perform, or requests to answer.
    #[inline]
    pub(crate) fn has_work(&self) -> bool {
        !self.inbox.is_empty() || !self.receipts.is_idle() || self.is_locating
    }
}
