//! The objects that were lately removed, so that a copy that is still under way cannot bring one back.

use std::cmp::Ordering;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use vast_core::collections::Map;
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::object::Object;

use crate::wire::topic::Topic;

/// Longer than any message can be under way.
const LIFE: Duration = Duration::from_secs(60);
const TOMBSTONES_MAX: usize = 250_000;

type Key = (Topic, ObjectName);

struct Tombstone {
    birth: u64,
    term: u32,
    role: Role,
    alias: u64,
}

#[derive(Default)]
pub(super) struct Tombstones {
    /// The last removal of each name.
    by_name: BTreeMap<Key, Tombstone>,
    /// The name and the last manager of each.
    aliases: Map<u64, (ObjectName, Name)>,
    /// Every removal with its alias, in the order in which they expire.
    queue: VecDeque<(Time, Key, u64)>,
}

impl Tombstones {
    pub(super) fn insert(&mut self, topic: Topic, object: Object, alias: u64, now: Time) {
        let Object { name, birth, term, manager, access, .. } = object;
        self.by_name
            .insert((topic, name.clone()), Tombstone { birth, term, role: access.role, alias });
        self.aliases.insert(alias, (name.clone(), manager));
        self.queue.push_back((now + LIFE, (topic, name), alias));
    }

    /// Whether this object, or one of its name that outranks it, was removed.
    pub(super) fn covers(&self, key: &Key, object: &Object, have_roles: bool) -> bool {
        self.by_name.get(key).is_some_and(|it| match object.birth.cmp(&it.birth) {
            Ordering::Less => !have_roles || object.access.role <= it.role,
            Ordering::Equal => object.term <= it.term,
            Ordering::Greater => false,
        })
    }

    pub(super) fn has(&self, key: &Key) -> bool {
        self.by_name.contains_key(key)
    }

    pub(super) fn removal(&self, alias: u64) -> Option<&(ObjectName, Name)> {
        self.aliases.get(&alias)
    }

    pub(super) fn expire(&mut self, now: Time) {
        while self.queue.len() > TOMBSTONES_MAX || self.queue.front().is_some_and(|it| it.0 <= now)
        {
            let Some((_, key, alias)) = self.queue.pop_front() else { break };
            self.aliases.remove(&alias);
            if self.by_name.get(&key).is_some_and(|last| last.alias == alias) {
                self.by_name.remove(&key);
            }
        }
    }
}
