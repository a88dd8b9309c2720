//! What NDN consumers are asking for, and the fewest watches that provide it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_client::{ObjectName, Time};

use crate::octant_index::{OctantIndex, Source};
use crate::octree::Octant;

/// How long after an Interest has run out its consumer is expected back. Longer than the pauses of
/// a consumer that paces itself.
const LINGER: Duration = Duration::from_secs(2);
const ASKED_MAX: usize = 1 << 16;
/// Below the subscriptions that a player's ticket allows, with room for those being replaced.
const WATCHES_MAX: usize = 400;

/// What one watch covers: an octant, and one type of object or all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WatchKey {
    pub(super) octant: Octant,
    pub(super) kind: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Demand {
    objects: BTreeMap<ObjectName, Time>,
    octants: BTreeMap<Octant, Time>,
    /// Something has been asked for that was not before.
    pub(super) has_grown: bool,
}

impl Demand {
    /// Returns false if too many objects are being asked for.
    pub(super) fn ask_object(&mut self, name: &ObjectName, until: Time) -> bool {
        ask(&mut self.objects, name, until, &mut self.has_grown)
    }

    pub(super) fn ask_octant(&mut self, octant: Octant, until: Time) -> bool {
        ask(&mut self.octants, &octant, until, &mut self.has_grown)
    }

    /// The watches that are needed now. An object is watched through its leaf octant. The cluster
    /// cannot look one up by name, so until it has been found its type is watched everywhere.
    pub(super) fn watch_keys(
        &mut self,
        now: Time,
        index: &OctantIndex,
        depth: u8,
    ) -> BTreeSet<WatchKey> {
        self.has_grown = false;
        self.objects.retain(|_, until| *until > now);
        self.octants.retain(|_, until| *until > now);
        let objects = self.objects.keys().map(|name| WatchKey {
            octant: index.leaf(Source::Served, name).unwrap_or(Octant::ROOT),
            kind: Some(name.kind().to_owned()),
        });
        let mut keys = fewest(
            self.octants.keys().map(|&octant| WatchKey { octant, kind: None }).chain(objects),
        );
        // Fewer and larger watches serve everyone, where a limit would shut someone out.
        for level in (0..depth).rev() {
            if keys.len() > WATCHES_MAX {
                keys = fewest(
                    keys.into_iter().map(|it| WatchKey { octant: it.octant.ancestor(level), ..it }),
                );
            }
        }
        if keys.len() > WATCHES_MAX {
            [WatchKey { octant: Octant::ROOT, kind: None }].into()
        } else {
            keys
        }
    }
}

fn ask<K: Clone + Ord>(
    asked: &mut BTreeMap<K, Time>,
    key: &K,
    until: Time,
    has_grown: &mut bool,
) -> bool {
    let has_room = asked.len() < ASKED_MAX;
    match asked.get_mut(key) {
        Some(old) => *old = (*old).max(until + LINGER),
        None if has_room => *has_grown |= asked.insert(key.clone(), until + LINGER).is_none(),
        None => return false,
    }
    true
}

/// Leaves out each watch that another one covers.
fn fewest(keys: impl Iterator<Item = WatchKey>) -> BTreeSet<WatchKey> {
    let (mut kept, mut last) = (BTreeSet::new(), BTreeMap::<Option<String>, Octant>::new());
    // Sorted, an octant comes before those within it, and a watch of all types before a watch of
    // one.
    for key in keys.collect::<BTreeSet<_>>() {
        let holds =
            |kind: &Option<String>| last.get(kind).is_some_and(|it| it.contains(key.octant));
        if !holds(&None) && !holds(&key.kind) {
            last.insert(key.kind.clone(), key.octant);
            kept.insert(key);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use vast_client::Point;

    use super::*;
    use crate::Octree;

    #[test]
    fn scattered_demand_is_met_by_larger_watches_and_ends() {
        let (tree, mut demand, now) = (Octree::default(), Demand::default(), Time::default());
        let leaves: Vec<_> = (0..2500)
            .map(|n| tree.leaf(Point::new(f64::from(n % 50) * 64.0, f64::from(n / 50) * 64.0)))
            .collect();
        assert!(leaves.iter().all(|&leaf| demand.ask_octant(leaf, now)));
        let keys = demand.watch_keys(now, &OctantIndex::default(), tree.depth());
        assert!((100..=WATCHES_MAX).contains(&keys.len()), "{}", keys.len());
        assert!(leaves.iter().all(|&leaf| keys.iter().any(|key| key.octant.contains(leaf))));
        assert!(demand.watch_keys(now + LINGER, &OctantIndex::default(), tree.depth()).is_empty());
    }
}
