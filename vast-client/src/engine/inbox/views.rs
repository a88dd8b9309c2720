//! The objects in view. Each gives one enter, updates with rising versions, and one leave.

use bytes::Bytes;
use slab::Slab;
use vast_core::cache::{prefetch, prefetch_rows};
use vast_core::collections::Map;
use vast_core::grants::Role;
use vast_core::name::ObjectName;
use vast_core::time::Time;
use vast_core::wire::hot::Update;
use vast_core::wire::object as wire;

use super::events::{Events, Hot, Tap};
use crate::engine::recent::Recent;
use crate::event::{Event, ObjectEvent};
use crate::object::Object;

/// With more objects in view, prefetching them all costs more than it saves on one packet.
const PREFETCH_MAX: usize = 256;

#[derive(Debug)]
struct View {
    object: Object,
    /// `None` until the object enters on the present connection.
    alias: Option<u64>,
    /// The number of the next event wanted.
    floor: u64,
    /// Where its last update is in the event queue.
    update_index: Option<u64>,
}

#[derive(Debug)]
struct Floor {
    /// `None` if the game set it, for whichever birth comes.
    birth: Option<u64>,
    number: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Views {
    aliases: Map<u64, usize>,
    views: Slab<View>,
    names: Map<ObjectName, usize>,
    floors: Recent<Floor>,
    /// The birth, term and role of removed objects, so that a late `Enter` cannot bring one back.
    tombstones: Recent<(u64, u32, Role)>,
}

impl Views {
    pub(crate) fn get(&self, name: &str) -> Option<&Object> {
        self.names.get(name).map(|&slot| &self.views[slot].object)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Object> {
        self.views.iter().map(|(_, view)| &view.object)
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        if self.views.capacity() <= PREFETCH_MAX {
            prefetch_rows(&self.aliases);
            self.views.iter().for_each(|(_, view)| prefetch(view));
            self.iter().filter_map(|object| object.state().first()).for_each(prefetch);
        }
    }

    pub(crate) fn set_floor(&mut self, name: ObjectName, number: u64) {
        match self.names.get(&name) {
            Some(&slot) => self.views[slot].floor = self.views[slot].floor.max(number),
            None => self.floors.insert(name, Floor { birth: None, number }),
        }
    }

    pub(crate) fn enter(
        &mut self,
        time: Time,
        alias: u64,
        new: &wire::Object,
        events: &mut Events,
    ) {
        // A player cannot hide what it has given to a server behind a later object of that name.
        let is_outranked = |birth: u64, role: Role| new.birth < birth && new.access.role <= role;
        let covers = |&(birth, term, role): &(u64, u32, Role)| {
            is_outranked(birth, role) || (new.birth == birth && new.term <= term)
        };
        if self.tombstones.get(&new.name).is_some_and(covers) {
            return;
        }
        if let Some(&slot) = self.names.get(&new.name) {
            let old = &self.views[slot].object;
            if is_outranked(old.birth(), old.role()) {
                return;
            } else if new.birth != old.birth() {
                self.remove(slot, true, events);
            } else if new.term > old.term() && new.version < old.version() {
                // The game must not see a version fall, so the object leaves and enters again.
                self.remove(slot, false, events);
            }
        }
        let slot = match self.names.get(&new.name) {
            Some(&slot) => {
                self.views[slot].refresh(time, new, events);
                slot
            }
            None => self.insert(new, events),
        };
        let view = &mut self.views[slot];
        if let Some(old) = view.alias.replace(alias) {
            self.aliases.remove(&old);
        }
        for (number, payload) in new.ring.since(view.floor) {
            view.emit(number, payload.clone(), events);
        }
        if let Some(other) = self.aliases.insert(alias, slot) {
            self.views[other].alias = None;
        }
    }

    fn insert(&mut self, new: &wire::Object, events: &mut Events) -> usize {
        let is_for_it = |floor: &Floor| floor.birth.is_none_or(|birth| birth == new.birth);
        let oldest = new.ring.next.saturating_sub(new.ring.events.len() as u64);
        let floor = self.floors.remove(&new.name).filter(is_for_it);
        let floor = floor.map_or(oldest, |floor| floor.number);
        let object = Object::from_wire(new);
        events.push(Event::Enter(object.clone()));
        let slot = self.views.insert(View { object, alias: None, floor, update_index: None });
        self.names.insert(new.name.clone(), slot);
        slot
    }

    #[inline]
    pub(crate) fn update(
        &mut self,
        time: Time,
        update: &Update<'_>,
        events: &mut Events,
        tap: &mut Tap<'_>,
    ) {
        let Some(&slot) = self.aliases.get(&update.key) else { return };
        let view = &mut self.views[slot];
        if view.object.apply(update, time) {
            match tap {
                Some(tap) if events.is_empty() => tap(Hot::Update(&view.object)),
                _ => events.push_update(&view.object, &mut view.update_index),
            }
        }
    }

    #[inline]
    pub(crate) fn update_all(
        &mut self,
        time: Time,
        updates: &[Update<'_>],
        events: &mut Events,
        tap: &mut Tap<'_>,
    ) {
        let slots = updates.iter().filter_map(|update| self.aliases.get(&update.key));
        slots.for_each(|slot| prefetch(&self.views[*slot]));
        updates.iter().for_each(|update| self.update(time, update, events, tap));
    }

    pub(crate) fn event(&mut self, alias: u64, number: u64, payload: Bytes, events: &mut Events) {
        if let Some(&slot) = self.aliases.get(&alias) {
            self.views[slot].emit(number, payload, events);
        }
    }

    pub(crate) fn leave(&mut self, alias: u64, removed: bool, events: &mut Events) {
        if let Some(&slot) = self.aliases.get(&alias) {
            self.remove(slot, removed, events);
        }
    }

    fn remove(&mut self, slot: usize, removed: bool, events: &mut Events) {
        let View { object, alias, floor, .. } = self.views.remove(slot);
        let (name, birth) = (object.name().clone(), object.birth());
        self.names.remove(&name);
        if let Some(alias) = alias {
            self.aliases.remove(&alias);
        }
        if removed {
            self.tombstones.insert(name.clone(), (birth, object.term(), object.role()));
        }
        // Even a removed object may return in a later term, if it was changing hands.
        self.floors.insert(name, Floor { birth: Some(birth), number: floor });
        events.push(Event::Leave { object, removed });
    }

    /// The connection that the aliases belong to has ended.
    pub(crate) fn drop_aliases(&mut self) {
        for (_, slot) in self.aliases.drain() {
            self.views[slot].alias = None;
        }
    }

    /// After a handoff or a resume: objects that have not entered again are out of view.
    pub(crate) fn synced(&mut self, events: &mut Events) {
        let gone = self.views.iter().filter(|(_, view)| view.alias.is_none());
        for slot in gone.map(|(slot, _)| slot).collect::<Vec<_>>() {
            self.remove(slot, false, events);
        }
    }
}

impl View {
    fn refresh(&mut self, time: Time, new: &wire::Object, events: &mut Events) {
        let is_later = new.version > self.object.version();
        if is_later || new.term > self.object.term() {
            let mut object = Object::from_wire(new);
            object.blend_from(&self.object, time);
            self.object = object;
        }
        if is_later {
            events.push_update(&self.object, &mut self.update_index);
        }
    }

    fn emit(&mut self, number: u64, payload: Bytes, events: &mut Events) {
        let object = self.object.name();
        if number > self.floor {
            events.push(Event::Skipped { object: object.clone(), numbers: self.floor..number });
        }
        if number >= self.floor {
            self.floor = number.saturating_add(1);
            events.push(Event::Emitted(ObjectEvent { object: object.clone(), number, payload }));
        }
    }
}
