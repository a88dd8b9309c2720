//! The views that have nothing to do until an object near them changes.
//!
//! A change wakes the views that it finds here, and takes them out until their next batch. So in a crowd,
//! where every view is awake nearly all the time, a change costs next to nothing.

use std::collections::BTreeMap;

use vast_core::geometry::{Area, Point};
use vast_core::index::{Key, SpatialIndex};

use crate::sessions::{PerSession, Slot};
use crate::wire::topic::Topic;

#[derive(Default)]
pub(super) struct Sleepers {
    games: BTreeMap<Topic, SpatialIndex<Slot>>,
    keys: PerSession<Option<Key>>,
}

impl Sleepers {
    pub(super) fn open(&mut self, slot: Slot) {
        self.keys.open(slot);
    }

    /// `reach` holds all that the view's watches do.
    pub(super) fn insert(&mut self, slot: Slot, topic: Topic, reach: Area) {
        let index = self.games.entry(topic).or_default();
        match self.keys[slot] {
            Some(key) => index.update(key, reach),
            None => self.keys[slot] = Some(index.insert(reach, slot)),
        }
    }

    pub(super) fn remove(&mut self, slot: Slot, topic: Topic) {
        if let (Some(key), Some(index)) = (self.keys[slot].take(), self.games.get_mut(&topic)) {
            index.remove(key);
        }
    }

    /// Takes out the views that an object's move from one place to another may concern.
    #[inline]
    pub(super) fn wake(&mut self, topic: Topic, from: Point, to: Point, woken: &mut Vec<Slot>) {
        woken.clear();
        let Some(index) = self.games.get_mut(&topic) else { return };
        index.query_step(from, to, |slot| woken.push(slot));
        woken.retain(|slot| self.keys[*slot].take().inspect(|key| index.remove(*key)).is_some());
    }

    pub(super) fn sweep(&mut self) {
        self.games.retain(|_, index| !index.is_empty());
    }
}
