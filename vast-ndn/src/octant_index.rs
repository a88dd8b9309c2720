//! Which objects are in which octant, as far as this node knows. Discovery is answered from it.

use std::collections::{BTreeMap, BTreeSet};

use vast_client::ObjectName;

use crate::octree::Octant;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    /// This node answers for the object.
    Served,
    /// This node reads the object from another.
    Fetched,
}

#[derive(Debug, Default)]
pub(crate) struct OctantIndex {
    leaves: BTreeMap<(Source, ObjectName), Octant>,
    names: BTreeMap<Octant, BTreeSet<(Source, ObjectName)>>,
    /// Leaf octants that an object has entered or left. The producer drains this, to refresh its
    /// listings.
    pub(crate) changed: BTreeSet<Octant>,
}

impl OctantIndex {
    /// Moves an object to a leaf octant, or with `None` takes it out.
    pub(crate) fn place(&mut self, source: Source, name: &ObjectName, leaf: Option<Octant>) {
        let key = (source, name.clone());
        let old = match leaf {
            Some(leaf) => self.leaves.insert(key.clone(), leaf),
            None => self.leaves.remove(&key),
        };
        if old == leaf {
            return;
        }
        if let Some(old) = old
            && let Some(names) = self.names.get_mut(&old)
            && names.remove(&key)
            && names.is_empty()
        {
            self.names.remove(&old);
        }
        if let Some(leaf) = leaf {
            self.names.entry(leaf).or_default().insert(key);
        }
        self.changed.extend(old.into_iter().chain(leaf));
    }

    pub(crate) fn leaf(&self, source: Source, name: &ObjectName) -> Option<Octant> {
        self.leaves.get(&(source, name.clone())).copied()
    }

    pub(crate) fn within(&self, octant: Octant) -> impl Iterator<Item = &(Source, ObjectName)> {
        self.names.range(octant.span()).flat_map(|(_, names)| names)
    }
}
