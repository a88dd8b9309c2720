//! What NDN consumers are asking for, and the fewest watches that provide it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_client::{ObjectName, Time};

use crate::census::{Census, Source};
use crate::octree::Octant;

/// How long after an Interest has run out its consumer is expected back. Longer than the pauses of
/// a consumer that paces itself.
const LINGER: Duration = Duration::from_secs(2);
const ASKED_MAX: usize = 1 << 16;
/// Below the subscriptions that a player's ticket allows, with room for those being replaced.
const SPOTS_MAX: usize = 400;

/// Where one watch lies, and the one type that it sees, if it does not see all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Spot {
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
    /// Whether there was room.
    pub(super) fn ask_object(&mut self, name: &ObjectName, until: Time) -> bool {
        ask(&mut self.objects, name, until, &mut self.has_grown)
    }

    pub(super) fn ask_octant(&mut self, octant: Octant, until: Time) -> bool {
        ask(&mut self.octants, &octant, until, &mut self.has_grown)
    }

    /// An object is watched by its leaf. The cluster cannot look one up by name, so until it has
    /// been found its type is watched everywhere.
    pub(super) fn spots(&mut self, now: Time, census: &Census, depth: u8) -> BTreeSet<Spot> {
        self.has_grown = false;
        self.objects.retain(|_, until| *until > now);
        self.octants.retain(|_, until| *until > now);
        let objects = self.objects.keys().map(|name| Spot {
            octant: census.leaf(Source::Served, name).unwrap_or(Octant::ROOT),
            kind: Some(name.kind().to_owned()),
        });
        let mut spots =
            fewest(self.octants.keys().map(|&octant| Spot { octant, kind: None }).chain(objects));
        // Fewer and larger watches serve everyone, where a limit would shut someone out.
        for level in (0..depth).rev() {
            if spots.len() > SPOTS_MAX {
                spots = fewest(
                    spots.into_iter().map(|it| Spot { octant: it.octant.ancestor(level), ..it }),
                );
            }
        }
        if spots.len() > SPOTS_MAX {
            [Spot { octant: Octant::ROOT, kind: None }].into()
        } else {
            spots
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

/// Leaves out each spot that another one holds.
fn fewest(spots: impl Iterator<Item = Spot>) -> BTreeSet<Spot> {
    let (mut kept, mut last) = (BTreeSet::new(), BTreeMap::<Option<String>, Octant>::new());
    // In this order a spot comes before those within it, and one for all types before one for one.
    for spot in spots.collect::<BTreeSet<_>>() {
        let holds =
            |kind: &Option<String>| last.get(kind).is_some_and(|it| it.contains(spot.octant));
        if !holds(&None) && !holds(&spot.kind) {
            last.insert(spot.kind.clone(), spot.octant);
            kept.insert(spot);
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
        let spots = demand.spots(now, &Census::default(), tree.depth());
        assert!((100..=SPOTS_MAX).contains(&spots.len()), "{}", spots.len());
        assert!(leaves.iter().all(|&leaf| spots.iter().any(|spot| spot.octant.contains(leaf))));
        assert!(demand.spots(now + LINGER, &Census::default(), tree.depth()).is_empty());
    }
}
