//! What became of objects, and what watchers saw of them.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use vast_core::geometry::Point;

use super::id::ClientId;
use super::payload;
use super::time::{Moment, Span};
use crate::oracle::Spot;

/// How many events every object keeps: few, so that readers do miss some.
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
    /// The length of the state.
    pub bytes: usize,
}

/// One event of an object. Its payload holds its index in [`ObjectLog::emits`].
#[derive(Clone, Copy, Debug)]
pub struct Emit {
    /// When it was emitted.
    pub moment: Moment,
    /// The number that watchers must get it under.
    pub number: u64,
}

/// One `give` of an object.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    /// The giver.
    pub from: ClientId,
    /// The receiver.
    pub to: ClientId,
    /// When it was called.
    pub asked: Moment,
    /// When it completed.
    pub answered: Moment,
    /// It failed, so the giver took the object back.
    pub has_failed: bool,
}

impl Offer {
    /// The time in which clients can disagree about who manages the object.
    pub fn unsettled(&self) -> Span {
        Span::between(self.asked, self.answered).extended(Duration::from_secs(3))
    }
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
    /// Each event, with those of a receiver from whom the giver took the object back.
    pub emits: Vec<Emit>,
    /// The number that its next event gets.
    pub next_event: u64,
    /// Each time that a giver took it back with a jump in its event numbers, and the number jumped to.
    pub jumps: Vec<(Moment, u64)>,
    /// The client that it is being given to.
    pub receiver: Option<ClientId>,
    /// Each `give` of it.
    pub offers: Vec<Offer>,
    /// When it was removed.
    pub removed: Moment,
    /// What holds instead if the cluster refuses the giver of the last failed `give`.
    pub if_refused: Option<Kept>,
}

/// An object as its receiver has left it.
#[derive(Clone, Copy, Debug)]
pub struct Kept {
    /// The receiver.
    pub manager: ClientId,
    /// Its last change.
    pub write: Write,
    /// How many events it had had.
    pub emits: usize,
    /// The number of its next event.
    pub next_event: u64,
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

    /// Every client that has managed it or been offered it.
    pub fn parties(&self) -> impl Iterator<Item = ClientId> + Clone {
        self.managers.iter().map(|term| term.1).chain(self.offers.iter().map(|offer| offer.to))
    }

    /// Its giver, which has tried to take it back, has been refused.
    pub fn leave_with_receiver(&mut self, moment: Moment) {
        let Some(Kept { manager, write, emits, next_event, removed }) = self.if_refused.take()
        else {
            return;
        };
        self.managers.push((moment, manager));
        self.writes.push(Write { moment, ..write });
        self.emits.truncate(emits);
        (self.next_event, self.removed) = (next_event, removed);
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
#[derive(Clone)]
pub struct Seen {
    /// Its version.
    pub version: u64,
    /// Its position.
    pub at: Point,
    /// Its rotation.
    pub rotation: Option<[f32; 4]>,
    /// Its state.
    pub state: Bytes,
}

/// A state can be long, so this shows only its label and its length.
impl fmt::Debug for Seen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { version, at, rotation, state } = self;
        let (label, bytes) = (payload::label(state), state.len());
        write!(
            f,
            "version {version} at {at:?}, rotation {rotation:?}, state {label:?} of {bytes} bytes"
        )
    }
}

/// What a watcher was told of an object.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the variants describe their fields")]
pub enum Sighted {
    /// It came into view.
    Enter(Seen),
    /// It changed.
    Update(Seen),
    /// It went out of view, for good if it was `removed`.
    Leave { removed: bool },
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
