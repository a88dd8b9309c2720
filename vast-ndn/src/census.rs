//! Which objects are in which octant, as far as this node knows.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use vast_client::ObjectName;

use crate::hex;
use crate::octree::Octant;
use crate::packet::sha256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    /// This node answers for the object.
    Served,
    Fetched,
}

#[derive(Debug, Default)]
pub(crate) struct Census {
    leaves: BTreeMap<(Source, ObjectName), Octant>,
    names: BTreeMap<Octant, BTreeSet<(Source, ObjectName)>>,
    /// Leaves whose names have changed since they were last taken.
    pub(crate) changed: BTreeSet<Octant>,
}

impl Census {
    /// Files an object under a leaf, or under none.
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

/// A set of names as discovery sends it: sorted, each followed by a line feed.
#[derive(Clone, Debug)]
pub(crate) struct Listing {
    pub(crate) content: Bytes,
    /// The first 8 bytes of the content's SHA-256, in hex.
    pub(crate) digest: String,
}

impl Listing {
    pub(crate) fn of<'a>(names: impl Iterator<Item = &'a ObjectName>) -> Self {
        let mut names: Vec<&str> = names.map(ObjectName::as_str).collect();
        names.sort_unstable();
        names.dedup();
        let content: String = names.into_iter().flat_map(|name| [name, "\n"]).collect();
        Self { digest: hex(&sha256(content.as_bytes()).as_ref()[..8]), content: content.into() }
    }

    /// The lines of a listing that are text.
    pub(crate) fn lines(content: &[u8]) -> impl Iterator<Item = &str> {
        content.split(|&byte| byte == b'\n').filter_map(|line| str::from_utf8(line).ok())
    }
}
