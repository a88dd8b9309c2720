use std::ops::Range;

use bytes::Bytes;
use vast_core::geometry::Point;

use super::{ClientId, Moment};
use crate::oracle::Spot;

/// The size of every ring: small, so that readers do fall off its end.
pub const EVENTS_KEPT: u32 = 4;

/// One change of an object.
#[derive(Clone, Copy, Debug)]
pub struct Write {
    /// When it was made.
    pub moment: Moment,
    /// The position.
    pub at: Spot,
    /// The serial in the state's payload. A move keeps it.
    pub state: usize,
}

/// One life of an object.
#[derive(Debug)]
pub struct ObjectLog {
    /// Its game.
    pub game: &'static str,
    /// Its whole name.
    pub name: String,
    /// Its type.
    pub kind: &'static str,
    /// Each change, from its birth.
    pub writes: Vec<Write>,
    /// Each manager, from the owner, with when it took over.
    pub managers: Vec<(Moment, ClientId)>,
    /// When each of its events was emitted.
    pub events: Vec<Moment>,
    /// Each emit and the count that it reached, those that a failed handover undid included.
    pub counts: Vec<(Moment, usize)>,
    /// The client that it is being given to.
    pub heir: Option<ClientId>,
    /// Every client that it has been offered to.
    pub offered: Vec<ClientId>,
    /// When it was removed.
    pub removed: Moment,
}

impl ObjectLog {
    /// Who managed it at `moment`.
    pub fn manager_at(&self, moment: Moment) -> ClientId {
        self.managers.iter().rfind(|term| term.0 <= moment).unwrap_or(&self.managers[0]).1
    }

    /// Who manages it now.
    pub fn manager(&self) -> ClientId {
        self.manager_at(Moment::NEVER)
    }

    /// Its latest change.
    pub fn last(&self) -> Write {
        self.writes[self.writes.len() - 1]
    }

    /// The changes made before `moment`.
    pub fn writes_before(&self, moment: Moment) -> &[Write] {
        &self.writes[..self.writes.partition_point(|write| write.moment < moment)]
    }
}

/// An object as a watcher got it.
#[derive(Clone, Debug)]
pub struct Seen {
    /// Its version.
    pub version: u64,
    /// Its position.
    pub at: Point,
    /// Its state.
    pub state: Bytes,
}

/// What a watcher was told of an object.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the variants describe their fields")]
pub enum Sighted {
    /// It came into view.
    Enter(Seen),
    /// It changed.
    Update(Seen),
    /// It went out of view.
    Leave,
    /// It emitted an event.
    Event { number: u64, payload: Bytes },
    /// The events of these numbers are no longer to be had.
    Skipped(Range<u64>),
}

/// One event of a watcher.
#[derive(Clone, Debug)]
pub struct Sight {
    /// When.
    pub moment: Moment,
    /// The object's whole name.
    pub object: String,
    /// What.
    pub what: Sighted,
}
