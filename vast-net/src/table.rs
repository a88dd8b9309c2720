//! A driver's connections, and which of them need attention when.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use quinn_proto::ConnectionHandle;
use slab::Slab;
use vast_core::cache::prefetch;
use vast_core::io::ConnId;

use crate::connection::Connection;

/// An id is a serial number above a slot, so that finding its connection takes no hashing.
const SLOT_BITS: u32 = 22;

fn slot(id: ConnId) -> usize {
    (id.0 & ((1 << SLOT_BITS) - 1)) as usize
}

struct Row {
    id: ConnId,
    connection: Box<Connection>,
    is_dirty: bool,
    /// Its entry in `timers`. It is not moved when the deadline gets later, so it may fire early.
    timer: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Table {
    rows: Slab<Row>,
    serial: u64,
    by_handle: Vec<ConnId>,
    timers: BTreeSet<(Instant, ConnId)>,
    dirty: VecDeque<ConnId>,
}

impl Table {
    pub(crate) fn insert(&mut self, make: impl FnOnce(ConnId) -> Connection) -> ConnId {
        self.serial += 1;
        let id = ConnId(self.serial << SLOT_BITS | self.rows.vacant_key() as u64);
        self.rows.insert(Row { id, connection: Box::new(make(id)), is_dirty: false, timer: None });
        self.mark_dirty(id);
        id
    }

    pub(crate) fn remove(&mut self, id: ConnId) {
        if let Some(timer) = self.rows.remove(slot(id)).timer {
            self.timers.remove(&(timer, id));
        }
    }

    fn row(&mut self, id: ConnId) -> Option<&mut Row> {
        self.rows.get_mut(slot(id)).filter(|row| row.id == id)
    }

    pub(crate) fn get(&self, id: ConnId) -> Option<&Connection> {
        self.rows.get(slot(id)).filter(|row| row.id == id).map(|row| &*row.connection)
    }

    pub(crate) fn get_mut(&mut self, id: ConnId) -> Option<&mut Connection> {
        self.row(id).map(|row| &mut *row.connection)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Connection> {
        self.rows.iter().map(|(_, row)| &*row.connection)
    }

    pub(crate) fn set_handle(&mut self, handle: ConnectionHandle, id: ConnId) {
        if self.by_handle.len() <= handle.0 {
            self.by_handle.resize(handle.0 + 1, id);
        }
        self.by_handle[handle.0] = id;
    }

    pub(crate) fn id_of(&self, handle: ConnectionHandle) -> ConnId {
        self.by_handle[handle.0]
    }

    /// Has it serviced at the end of this pump.
    pub(crate) fn mark_dirty(&mut self, id: ConnId) {
        if let Some(row) = self.row(id).filter(|row| !row.is_dirty) {
            row.is_dirty = true;
            prefetch(&*row.connection);
            self.dirty.push_back(id);
        }
    }

    pub(crate) fn has_dirty(&self) -> bool {
        !self.dirty.is_empty()
    }

    pub(crate) fn next_dirty(&mut self) -> Option<ConnId> {
        let id = self.dirty.pop_front()?;
        if let Some(row) = self.row(id) {
            row.is_dirty = false;
        }
        Some(id)
    }

    /// Looks at it again no later than `deadline`.
    pub(crate) fn schedule(&mut self, id: ConnId, deadline: Option<Instant>) {
        let (Some(row), Some(deadline)) = (self.row(id), deadline) else { return };
        if row.timer.is_none_or(|timer| deadline < timer) {
            if let Some(timer) = row.timer.replace(deadline) {
                self.timers.remove(&(timer, id));
            }
            self.timers.insert((deadline, id));
        }
    }

    pub(crate) fn next_timer(&self) -> Option<Instant> {
        self.timers.first().map(|(timer, _)| *timer)
    }

    /// A connection whose deadline has come. Timers that fired early are set again.
    pub(crate) fn next_due(&mut self, now: Instant) -> Option<ConnId> {
        while self.next_timer()? <= now {
            let (_, id) = self.timers.pop_first()?;
            let Some(row) = self.row(id) else { continue };
            row.timer = None;
            match row.connection.deadline() {
                Some(deadline) if deadline <= now => return Some(id),
                later => self.schedule(id, later),
            }
        }
        None
    }
}
