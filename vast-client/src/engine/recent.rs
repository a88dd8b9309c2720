//! A table that forgets its oldest rows.

use vast_core::collections::Map;
use vast_core::name::ObjectName;

/// Keeps at least the newest `GENERATION` rows, and at most twice as many.
#[derive(Debug)]
pub(super) struct Recent<V> {
    young: Map<ObjectName, V>,
    old: Map<ObjectName, V>,
}

impl<V> Default for Recent<V> {
    fn default() -> Self {
        Self { young: Map::default(), old: Map::default() }
    }
}

impl<V> Recent<V> {
    const GENERATION: usize = 1 << 16;

    pub(super) fn insert(&mut self, name: ObjectName, value: V) {
        if self.young.len() >= Self::GENERATION {
            self.old = std::mem::take(&mut self.young);
        }
        self.young.insert(name, value);
    }

    pub(super) fn get(&self, name: &str) -> Option<&V> {
        self.young.get(name).or_else(|| self.old.get(name))
    }

    pub(super) fn remove(&mut self, name: &str) -> Option<V> {
        let old = self.old.remove(name);
        self.young.remove(name).or(old)
    }
}
