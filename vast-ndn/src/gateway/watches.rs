//! The gateway's watches in the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_client::{Area, Handle, Request, Time, Watch, WatchId};

use super::demand::WatchKey;
use super::waker::SessionWaker;
use crate::octree::{Octant, Octree};

/// A matcher of the first revision sends the objects of a new watch just after its `Watched`.
const SETTLING: Duration = Duration::from_millis(50);
/// A watch is kept for this long after it was last needed, so that an object which the watch
/// replacing it also sees never leaves the view.
const OVERLAP: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(2);

#[derive(Debug)]
enum Stage {
    Asked(Request<WatchId>),
    Held { id: WatchId, settled_at: Time },
    Refused { until: Time },
}

#[derive(Debug, Default)]
pub(super) struct Watches {
    /// With the time at which each was last wanted.
    by_key: BTreeMap<WatchKey, (Stage, Time)>,
    /// The watches whose objects have all entered. That news can be taken before the confirmation.
    filled: BTreeSet<u32>,
}

impl Watches {
    pub(super) fn update(
        &mut self,
        keys: BTreeSet<WatchKey>,
        client: &Handle,
        octree: &Octree,
        now: Time,
    ) {
        for key in keys {
            let stage = |key: &WatchKey| (Stage::Asked(client.watch(watch(key, octree))), now);
            self.by_key.entry(key).or_insert_with_key(stage).1 = now;
        }
        self.by_key.retain(|_, (stage, wanted_at)| match stage {
            // One that is not filled yet stays, so that no id is left behind in `filled`.
            Stage::Held { id, .. }
                if now - *wanted_at >= OVERLAP && self.filled.remove(&id.to_raw()) =>
            {
                drop(client.unwatch(*id));
                false
            }
            Stage::Refused { until } => *until > now,
            _ => true,
        });
    }

    pub(super) fn take_confirmations(&mut self, now: Time, waker: &SessionWaker) {
        for (stage, _) in self.by_key.values_mut() {
            let Stage::Asked(request) = stage else { continue };
            match waker.poll(request) {
                Some(Ok(id)) => *stage = Stage::Held { id, settled_at: now + SETTLING },
                Some(Err(error)) => {
                    tracing::warn!("the cluster refused a watch: {error}");
                    *stage = Stage::Refused { until: now + RETRY };
                }
                None => {}
            }
        }
    }

    pub(super) fn note_filled(&mut self, watch: WatchId) {
        self.filled.insert(watch.to_raw());
    }

    /// Whether all of an octant's objects are in view.
    pub(super) fn knows(&self, octant: Octant, now: Time) -> bool {
        octant.lineage().any(|octant| self.is_filled(&WatchKey { octant, kind: None }, now))
    }

    /// Whether all objects of a type are in view.
    pub(super) fn knows_type(&self, kind: &str, now: Time) -> bool {
        let key = WatchKey { octant: Octant::ROOT, kind: Some(kind.to_owned()) };
        self.is_filled(&key, now) || self.knows(Octant::ROOT, now)
    }

    fn is_filled(&self, key: &WatchKey, now: Time) -> bool {
        self.by_key.get(key).is_some_and(|(stage, _)| {
            matches!(stage, Stage::Held { id, settled_at }
                if *settled_at <= now && self.filled.contains(&id.to_raw()))
        })
    }

    pub(super) fn len(&self) -> usize {
        self.by_key.len()
    }
}

fn watch(key: &WatchKey, octree: &Octree) -> Watch {
    if key.octant == Octant::ROOT {
        return Watch::new(Area::everywhere()).types(&key.kind);
    }
    let ground = octree.ground(key.octant);
    let area = Area::rect((ground.min.x, ground.min.y), (ground.max.x, ground.max.y));
    // An object that crosses into the next leaf stays in view until that one is watched.
    Watch::new(area).types(&key.kind).leave_margin((octree.leaf_side() / 2.0).min(1e9))
}
