//! All sessions, by slot, by connection and by name.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use slab::Slab;
use vast_core::collections::Map;
use vast_core::io::ConnId;

use super::bans::Bans;
use super::pending::PendingLogins;
use super::session::Session;
use super::slot::Slot;
use crate::wire::topic::Topic;

#[derive(Default)]
pub(crate) struct Sessions {
    slots: Slab<Session>,
    by_conn: Map<ConnId, Slot>,
    by_name: BTreeMap<Topic, Slot>,
    /// Sessions that can go on once a claim is ready, a fence has passed, or they have credit again.
    pub(crate) waiting: BTreeSet<Slot>,
    /// Where the next pass over those begins, so that none is always first.
    first_waiting: Slot,
    /// Some of them only wait for the next turn.
    pub(crate) has_yielded: bool,
    /// The turns so far.
    pub(crate) turn: u64,
    pub(crate) pending: PendingLogins,
    pub(crate) bans: Bans,
    /// Operations and logins refused so far.
    pub(crate) refusals: u64,
    /// Clients' unreliable operations dropped so far.
    pub(crate) drops: u64,
}

impl Sessions {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(crate) fn contains(&self, slot: Slot) -> bool {
        self.slots.contains(slot)
    }

    pub(crate) fn insert(&mut self, session: Session) -> Slot {
        let name = session.name_claim.topic;
        let slot = self.slots.insert(session);
        self.by_name.insert(name, slot);
        slot
    }

    /// Has a session advanced in the next turn, for a flow that must not call up to do that.
    pub(crate) fn resume(&mut self, slot: Slot) {
        self.waiting.insert(slot);
        self.has_yielded = true;
    }

    /// Takes the sessions that wait, each time beginning with the next.
    pub(crate) fn take_waiting(&mut self) -> impl Iterator<Item = Slot> + use<> {
        let mut earlier = std::mem::take(&mut self.waiting);
        let later = earlier.split_off(&self.first_waiting);
        self.first_waiting = later.first().or(earlier.first()).map_or(0, |slot| slot + 1);
        later.into_iter().chain(earlier)
    }

    pub(crate) fn attach(&mut self, slot: Slot, conn: ConnId) {
        self.slots[slot].conn = Some(conn);
        self.by_conn.insert(conn, slot);
    }

    pub(crate) fn remove(&mut self, slot: Slot) -> Session {
        let session = self.slots.remove(slot);
        self.waiting.remove(&slot);
        self.by_name.remove(&session.name_claim.topic);
        if let Some(conn) = session.conn {
            self.by_conn.remove(&conn);
        }
        session
    }

    #[inline]
    pub(crate) fn on(&self, conn: ConnId) -> Option<Slot> {
        self.by_conn.get(&conn).copied()
    }

    pub(crate) fn named(&self, name: Topic) -> Option<Slot> {
        self.by_name.get(&name).copied()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Slot, &Session)> {
        self.slots.iter()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (Slot, &mut Session)> {
        self.slots.iter_mut()
    }

    /// The slots of the sessions that pass `test`, for a caller that will change the table.
    pub(crate) fn select(&self, test: impl Fn(Slot, &Session) -> bool) -> Vec<Slot> {
        self.iter().filter(|(slot, session)| test(*slot, session)).map(|(slot, _)| slot).collect()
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
