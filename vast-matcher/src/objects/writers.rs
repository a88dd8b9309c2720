//! Which objects each client has lately made or changed the state of. Its messages must not overtake those.
//!
//! A change is *ordered* unless the state changes again and again in quick succession. Making sure of every such
//! state would move a game server's whole traffic to the stream. A writer's last few changes count in any case,
//! so `put` and then `publish` keep their order even in a fight.

use std::collections::BTreeMap;

use slab::Slab;
use smallvec::SmallVec;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::object::Object;
use vast_core::wire::sent::Sent;

use crate::pubsub::SHORT_BYTES_MIN;

const RECENT_MAX: usize = 8;
/// A network can bunch two rare changes together, so it takes this many quick ones in a row.
const QUICK_STREAK_MIN: u8 = 2;

/// The last changes of one replica. They are numbered over all replicas.
#[derive(Clone, Copy, Default)]
pub(super) struct Written {
    pub(super) writer: u32,
    quick_streak: u8,
    /// Its state may be too long to go whole.
    pub(super) is_long: bool,
    pub(super) changed_at: Time,
    /// The number, time and `state_version` of the last ordered change.
    pub(super) ordered: u64,
    pub(super) ordered_at: Time,
    pub(super) ordered_state: u64,
}

/// The manager of some replicas, by its name.
pub(super) struct Writer {
    name: Name,
    replicas: usize,
    /// The alias and the index of the last that it has changed, the newest last.
    pub(super) recent: SmallVec<[(u64, u32); 2]>,
    /// The number of its last change, and of its last ordered one that is no longer in `recent`.
    pub(super) last_change: u64,
    pub(super) forgotten: u64,
    /// The count of `Rows::changes` just after it last made an object.
    pub(super) last_made: u64,
}

#[derive(Default)]
pub(super) struct Writers {
    writers: Slab<Writer>,
    /// Two games that use one name share an entry, which costs only some needless checks.
    by_name: BTreeMap<Name, u32>,
    /// Under the same indexes as the replicas.
    written: Vec<Written>,
    changes: u64,
    /// Some state has been long. Until then views need not look.
    pub(super) has_long_states: bool,
}

impl Writers {
    #[inline]
    pub(super) fn named(&self, name: &str) -> Option<(u32, &Writer)> {
        self.by_name.get(name).map(|id| (*id, &self.writers[*id as usize]))
    }

    #[inline]
    pub(super) fn of(&self, index: u32) -> &Written {
        &self.written[index as usize]
    }

    /// Whether the replica's manager has no other.
    pub(super) fn is_alone(&self, index: u32) -> bool {
        self.writers[self.of(index).writer as usize].replicas == 1
    }

    /// After a replica has appeared or changed hands. `row_changes` is the count of `Rows::changes`.
    pub(super) fn insert(
        &mut self,
        (alias, index): (u64, usize),
        object: &Object,
        row_changes: u64,
        now: Time,
    ) {
        let writer = *self.by_name.entry(object.manager.clone()).or_insert_with(|| {
            let (name, recent) = (object.manager.clone(), SmallVec::new());
            let writer =
                Writer { name, replicas: 0, recent, last_change: 0, forgotten: 0, last_made: 0 };
            self.writers.insert(writer) as u32
        });
        self.writers[writer as usize].replicas += 1;
        self.writers[writer as usize].last_made = row_changes;
        if index >= self.written.len() {
            self.written.resize(index + 1, Written::default());
        }
        self.written[index] = Written { writer, ..Written::default() };
        self.note_state((alias, index), object, now);
    }

    /// After a replica's access has changed. To those who now see it, that is like its making.
    pub(super) fn note_made(
        &mut self,
        replica: (u64, usize),
        object: &Object,
        row_changes: u64,
        now: Time,
    ) {
        self.remove(replica);
        self.insert(replica, object, row_changes, now);
    }

    /// After a replica's state has changed.
    #[inline]
    pub(super) fn note_state(&mut self, (alias, index): (u64, usize), object: &Object, now: Time) {
        self.changes += 1;
        let written = &mut self.written[index];
        let is_quick = written.ordered > 0 && now - written.changed_at < Sent::REST;
        written.quick_streak = if is_quick { written.quick_streak.saturating_add(1) } else { 0 };
        (written.changed_at, written.is_long) = (now, object.state.len() > SHORT_BYTES_MIN);
        self.has_long_states |= written.is_long;
        if written.quick_streak < QUICK_STREAK_MIN {
            (written.ordered, written.ordered_at, written.ordered_state) =
                (self.changes, now, object.state_version);
        }
        let writer = &mut self.writers[written.writer as usize];
        writer.last_change = self.changes;
        if let Some(place) = writer.recent.iter().rposition(|(other, _)| *other == alias) {
            writer.recent[place..].rotate_left(1);
            return;
        }
        if writer.recent.len() == RECENT_MAX {
            let (_, oldest) = writer.recent.remove(0);
            writer.forgotten = writer.forgotten.max(self.written[oldest as usize].ordered);
        }
        writer.recent.push((alias, index as u32));
    }

    /// Before a replica goes or changes hands.
    pub(super) fn remove(&mut self, (alias, index): (u64, usize)) {
        let id = self.written[index].writer as usize;
        let writer = &mut self.writers[id];
        writer.replicas -= 1;
        writer.recent.retain(|(other, _)| *other != alias);
        if writer.replicas == 0 {
            self.by_name.remove(&self.writers.remove(id).name);
        }
    }
}
