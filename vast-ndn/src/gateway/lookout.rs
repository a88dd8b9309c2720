//! The gateway's watches in the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::task::Waker;
use std::time::Duration;

use vast_client::{Area, Handle, Request, Time, Watch, WatchId};

use super::bell::poll;
use super::demand::Spot;
use crate::octree::{Octant, Octree};

/// The objects of a new watch come in just after its confirmation.
const SETTLING: Duration = Duration::from_millis(50);
/// A watch outlives its use by this much, so that what its successor also sees never leaves.
const OVERLAP: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(2);

#[derive(Debug)]
enum Stage {
    Asked(Request<WatchId>),
    Held { id: WatchId, settled_at: Time },
    Refused { until: Time },
}

#[derive(Debug, Default)]
pub(super) struct Lookout {
    /// With the time at which each was last wanted.
    watches: BTreeMap<Spot, (Stage, Time)>,
}

impl Lookout {
    pub(super) fn keep(
        &mut self,
        spots: BTreeSet<Spot>,
        client: &Handle,
        octree: &Octree,
        now: Time,
    ) {
        for spot in spots {
            let stage = |spot: &Spot| (Stage::Asked(client.watch(watch(spot, octree))), now);
            self.watches.entry(spot).or_insert_with_key(stage).1 = now;
        }
        self.watches.retain(|_, (stage, wanted_at)| match stage {
            Stage::Held { id, .. } if now - *wanted_at >= OVERLAP => {
                drop(client.unwatch(*id));
                false
            }
            Stage::Refused { until } => *until > now,
            _ => true,
        });
    }

    pub(super) fn take_confirmations(&mut self, now: Time, waker: &Waker) {
        for (stage, _) in self.watches.values_mut() {
            let Stage::Asked(request) = stage else { continue };
            match poll(request, waker) {
                Some(Ok(id)) => *stage = Stage::Held { id, settled_at: now + SETTLING },
                Some(Err(error)) => {
                    tracing::warn!("the cluster refused a watch: {error}");
                    *stage = Stage::Refused { until: now + RETRY };
                }
                None => {}
            }
        }
    }

    /// Whether all of an octant's objects are in view.
    pub(super) fn knows(&self, octant: Octant, now: Time) -> bool {
        let mut stages =
            octant.lineage().filter_map(|octant| self.watches.get(&Spot { octant, kind: None }));
        stages
            .any(|(stage, _)| matches!(stage, Stage::Held { settled_at, .. } if *settled_at <= now))
    }

    pub(super) fn len(&self) -> usize {
        self.watches.len()
    }
}

fn watch(spot: &Spot, octree: &Octree) -> Watch {
    if spot.octant == Octant::ROOT {
        return Watch::new(Area::everywhere()).types(&spot.kind);
    }
    let ground = octree.ground(spot.octant);
    let area = Area::rect((ground.min.x, ground.min.y), (ground.max.x, ground.max.y));
    // An object that crosses into the next leaf stays in view until that one is watched.
    Watch::new(area).types(&spot.kind).leave_margin((octree.leaf_side() / 2.0).min(1e9))
}
