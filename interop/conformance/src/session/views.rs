//! "Objects": the watcher's side.

use std::collections::{BTreeMap, HashMap};

use super::event::Event;
use crate::wire::{Bytes, Motion, Object, ObjectName};

#[derive(Default)]
pub(super) struct Views {
    in_view: BTreeMap<ObjectName, Object>,
    aliases: HashMap<u64, ObjectName>,
    /// The birth and the term in which each object was removed.
    removed: HashMap<ObjectName, (u64, u32)>,
    /// The number of the next event wanted, for each name and birth.
    floors: HashMap<(ObjectName, u64), u64>,
}

impl Views {
    pub(super) fn on_enter(&mut self, alias: u64, object: Object) -> Vec<Event> {
        let name = object.name.clone();
        let was_removed = self.removed.get(&name) >= Some(&(object.birth, object.term));
        let old = self.in_view.get(&name);
        if was_removed || old.is_some_and(|old| object.birth < old.birth) {
            return Vec::new();
        }
        let mut events = match old {
            None => vec![Event::Enter(object.clone())],
            Some(old) if starts_anew(&object, old) => {
                vec![Event::Leave(name.clone()), Event::Enter(object.clone())]
            }
            Some(old) if object.version > old.version => vec![Event::Update(object.clone())],
            Some(_) => Vec::new(),
        };
        if !events.is_empty() {
            self.in_view.insert(name.clone(), object.clone());
        }
        self.aliases.retain(|_, aliased| *aliased != name);
        self.aliases.insert(alias, name.clone());

        let first = object.ring.next.saturating_sub(object.ring.events.len() as u64);
        self.floors.entry((name, object.birth)).or_insert(first);
        for (number, payload) in (first..object.ring.next).zip(object.ring.events) {
            events.extend(self.on_event(alias, number, payload));
        }
        events
    }

    pub(super) fn on_update(
        &mut self,
        alias: u64,
        version: u64,
        state_version: u64,
        motion: Motion,
        state: Option<Bytes>,
    ) -> Option<Event> {
        let object = self.in_view.get_mut(self.aliases.get(&alias)?)?;
        if version <= object.version || (state.is_none() && state_version != object.state_version) {
            return None;
        }
        (object.version, object.state_version, object.motion) = (version, state_version, motion);
        if let Some(state) = state {
            object.state = state;
        }
        Some(Event::Update(object.clone()))
    }

    pub(super) fn on_event(&mut self, alias: u64, number: u64, payload: Bytes) -> Vec<Event> {
        let object = self.aliases.get(&alias).and_then(|name| self.in_view.get(name));
        let Some(Object { name, birth, .. }) = object else { return Vec::new() };
        let floor = self.floors.entry((name.clone(), *birth)).or_insert(number);
        let mut events = Vec::new();
        if number > *floor {
            events.push(Event::Skipped(name.clone(), *floor..number));
        }
        if number >= *floor {
            events.push(Event::Emitted(name.clone(), number, payload));
            *floor = number.saturating_add(1);
        }
        events
    }

    pub(super) fn on_leave(&mut self, alias: u64, removed: bool) -> Option<Event> {
        let object = self.in_view.remove(&self.aliases.remove(&alias)?)?;
        if !removed {
            return Some(Event::Leave(object.name));
        }
        self.removed.insert(object.name.clone(), (object.birth, object.term));
        Some(Event::Removed(object.name))
    }

    pub(super) fn on_synced(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        self.in_view.retain(|name, _| {
            let has_entered = self.aliases.values().any(|aliased| aliased == name);
            events.extend((!has_entered).then(|| Event::Leave(name.clone())));
            has_entered
        });
        events.push(Event::Synced);
        events
    }

    /// Aliases belong to one connection, while the view outlasts it.
    pub(super) fn forget_aliases(&mut self) {
        self.aliases.clear();
    }
}

fn starts_anew(new: &Object, old: &Object) -> bool {
    new.birth > old.birth || (new.term > old.term && new.version < old.version)
}
