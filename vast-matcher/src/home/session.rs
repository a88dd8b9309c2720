//! Who lives here.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use slab::Slab;
use vast_core::collections::Map;
use vast_core::geometry::{Area, Point};
use vast_core::grants::Grants;
use vast_core::io::ConnId;
use vast_core::name::{MatcherId, Name};
use vast_core::settings::Limits;
use vast_core::time::Time;
use vast_core::wire::client::Rank;
use vast_core::wire::cluster::Contact;

use super::inbox::Inbox;
use super::interest::Subscription;
use super::outlet::Outlet;
use super::receipts::Receipts;
use super::slot::Slot;
use crate::mesh::barrier::Barrier;
use crate::mesh::message::Token;
use crate::mesh::topic::Topic;
use crate::mesh::{Peers, Stake};
use crate::objects::view::View;

pub(crate) enum Stage {
    /// Claims its name, and then waits for other holders of the name to give way.
    Joining {
        is_resumed: bool,
        barrier: Option<Barrier>,
    },
    Living,
    Departing {
        to: Contact,
        token: Token,
        step: Departure,
    },
    Arriving {
        from: MatcherId,
        token: Token,
        step: Arrival,
        since: Time,
    },
}

pub(crate) enum Departure {
    Offered,
    /// The client is connecting to its new home, and is still served here.
    Invited,
    /// The client has ended its stream. What it asked for is taking effect.
    Ended,
    /// The new home is installing the client's state.
    Sent,
    /// What was in flight to and from the client is arriving.
    Fencing {
        barrier: Barrier,
        feeders: Peers,
    },
}

pub(crate) enum Arrival {
    Reserved,
    Installing,
    /// Objects are on their way to their watchers.
    Fencing(Barrier),
    Installed,
}

pub(crate) struct Session {
    pub(crate) name: Name,
    /// The claim on its name, whose topic is the session's key in the cluster.
    pub(crate) name_stake: Stake,
    pub(crate) rank: Rank,
    pub(crate) grants: Grants,
    pub(crate) limits: Limits,
    pub(crate) stage: Stage,
    pub(crate) conn: Option<ConnId>,
    pub(crate) opened: Time,
    pub(crate) heard: Time,
    pub(crate) inbox: Inbox,
    pub(crate) position: Point,
    pub(crate) move_seq: u64,
    pub(crate) subscriptions: BTreeMap<u32, Subscription>,
    pub(crate) outlets: Map<Name, Outlet>,
    pub(crate) receipts: Receipts,
    pub(crate) view: Option<Box<View>>,
    /// When the client may be told that its view is complete, after a handoff or a resume.
    pub(crate) sync_at: Option<Time>,
    /// The replicas that it manages, by handle.
    pub(crate) objects: BTreeMap<u64, usize>,
    pub(crate) object_bytes: u64,
    /// After a handoff: passes when nothing that the old home delivered can still arrive here.
    pub(crate) cut: Option<Barrier>,
    /// When to look for another home, if it is still outside our region then.
    pub(crate) rehome_at: Option<Time>,
}

impl Session {
    pub(crate) fn new(
        now: Time,
        name: Name,
        name_stake: Stake,
        rank: Rank,
        grants: Grants,
        limits: Limits,
    ) -> Self {
        Self {
            inbox: Inbox::new(now, limits.operations_per_second_max),
            name,
            name_stake,
            rank,
            grants,
            limits,
            stage: Stage::Living,
            conn: None,
            opened: now,
            heard: now,
            position: Point::default(),
            move_seq: 0,
            subscriptions: BTreeMap::new(),
            outlets: Map::default(),
            receipts: Receipts::default(),
            view: None,
            sync_at: None,
            objects: BTreeMap::new(),
            object_bytes: 0,
            cut: None,
            rehome_at: None,
        }
    }

    /// Whether its operations are performed here now.
    #[inline]
    pub(crate) fn is_served(&self) -> bool {
        use Departure::{Invited, Offered};
        matches!(self.stage, Stage::Living | Stage::Departing { step: Offered | Invited, .. })
    }

    /// Whether what its client sees comes from here now.
    pub(crate) fn is_shown(&self) -> bool {
        matches!(self.stage, Stage::Living | Stage::Departing { .. }) && self.cut.is_none()
    }

    /// It has been told to connect to its next home.
    pub(crate) fn is_invited(&self) -> bool {
        matches!(&self.stage, Stage::Departing { step, .. } if !matches!(step, Departure::Offered))
    }

    pub(crate) fn can_depart(&self) -> bool {
        matches!(self.stage, Stage::Living) && self.cut.is_none()
    }

    /// The other matcher of its handoff.
    pub(crate) fn handoff(&self) -> Option<(MatcherId, Token)> {
        match &self.stage {
            Stage::Departing { to, token, .. } => Some((to.id, *token)),
            Stage::Arriving { from, token, .. } => Some((*from, *token)),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn area_count(&self) -> usize {
        self.subscriptions.len() + self.view.as_ref().map_or(0, |view| view.watches.len())
    }

    /// Those of its subscriptions and watches.
    pub(crate) fn areas(&self) -> impl Iterator<Item = &Area> {
        let watches = self.view.iter().flat_map(|view| view.watches.values());
        let subscriptions = self.subscriptions.values().map(|subscription| &subscription.spec.area);
        subscriptions.chain(watches.map(|watch| &watch.spec.area))
    }

    /// What its subscriptions and watches have claimed.
    pub(crate) fn wants(&self) -> impl Iterator<Item = Stake> {
        let watches = self.view.iter().flat_map(|view| view.watches.values());
        let subscriptions = self.subscriptions.values().map(|subscription| &subscription.placed);
        subscriptions.chain(watches.map(|watch| &watch.placed)).map(|placed| placed.stake)
    }
}

#[derive(Default)]
pub(crate) struct Sessions {
    slots: Slab<Session>,
    by_conn: Map<ConnId, Slot>,
    by_name: BTreeMap<Topic, Slot>,
    by_token: BTreeMap<Token, Slot>,
}

impl Sessions {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn insert(&mut self, session: Session) -> Slot {
        let name = session.name_stake.topic;
        let slot = self.slots.insert(session);
        self.by_name.insert(name, slot);
        slot
    }

    pub(crate) fn attach(&mut self, slot: Slot, conn: ConnId) {
        self.slots[slot].conn = Some(conn);
        self.by_conn.insert(conn, slot);
    }

    pub(crate) fn set_stage(&mut self, slot: Slot, stage: Stage) {
        let session = &mut self.slots[slot];
        if let Some((_, token)) = session.handoff() {
            self.by_token.remove(&token);
        }
        session.stage = stage;
        if let Some((_, token)) = session.handoff() {
            self.by_token.insert(token, slot);
        }
    }

    pub(crate) fn remove(&mut self, slot: Slot) -> Session {
        self.set_stage(slot, Stage::Living);
        let session = self.slots.remove(slot);
        self.by_name.remove(&session.name_stake.topic);
        if let Some(conn) = session.conn {
            self.by_conn.remove(&conn);
        }
        session
    }

    pub(crate) fn get_mut(&mut self, slot: Slot) -> Option<&mut Session> {
        self.slots.get_mut(slot)
    }

    #[inline]
    pub(crate) fn on(&self, conn: ConnId) -> Option<Slot> {
        self.by_conn.get(&conn).copied()
    }

    pub(crate) fn named(&self, name: Topic) -> Option<Slot> {
        self.by_name.get(&name).copied()
    }

    pub(crate) fn in_handoff(&self, token: &Token) -> Option<Slot> {
        self.by_token.get(token).copied()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Slot, &Session)> {
        self.slots.iter()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (Slot, &mut Session)> {
        self.slots.iter_mut()
    }

    /// The slots of the sessions that pass `test`, for a caller that will change the table.
    pub(crate) fn select(&self, test: impl Fn(&Session) -> bool) -> Vec<Slot> {
        self.iter().filter(|(_, session)| test(session)).map(|(slot, _)| slot).collect()
    }
}

impl Index<Slot> for Sessions {
    type Output = Session;

    #[inline]
    fn index(&self, slot: Slot) -> &Session {
        &self.slots[slot]
    }
}

impl IndexMut<Slot> for Sessions {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Session {
        &mut self.slots[slot]
    }
}
