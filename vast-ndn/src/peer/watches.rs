//! What a client wants to see, how often, and how far it can afford to look.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::{Area, Error, ErrorKind, ObjectName, Point};
use vast_core::geometry::RADIUS_MAX;
use vast_core::settings::check_limit;
use vast_core::wire::object::{Falloff, Object, WatchSpec};

use super::owned::LIMITS;
use crate::invalid;
use crate::octree::{Octant, Octree};

/// An object outside all watches is fetched only to learn when it comes in: from the first of
/// these intervals at the edge, to the second a leaf's width away.
const OUTSIDE_SLEEP: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(1)];
/// How much farther an area that has shrunk reaches after each review that finds room.
const REGROWTH: f64 = 1.05;

#[derive(Debug)]
struct Watch {
    spec: WatchSpec,
    /// Where it now lies.
    area: Area,
}

#[derive(Debug)]
pub(super) struct Watches {
    watches: BTreeMap<u32, Watch>,
    pub(super) position: Point,
    crowd_max: usize,
    pub(super) nearest: Option<u32>,
    pub(super) bytes_per_second: Option<u32>,
    /// How far from the client discovery reaches, while a crowd has shrunk the area.
    reach: Option<f64>,
}

impl Watch {
    fn takes(&self, name: &ObjectName) -> bool {
        self.spec.kinds.is_empty()
            || self.spec.kinds.iter().any(|kind| kind.as_str() == name.kind())
    }

    fn sees(&self, object: &Object, is_shown: bool) -> bool {
        let (at, margin) = (object.motion.position, self.spec.leave_margin);
        self.takes(&object.name)
            && (self.area.contains(at)
                || (is_shown && margin > 0.0 && self.area.distance_to(at) <= margin))
    }
}

impl Watches {
    pub(super) fn new(position: Point, crowd_max: usize) -> Self {
        Self {
            watches: BTreeMap::new(),
            position,
            crowd_max,
            nearest: None,
            bytes_per_second: None,
            reach: None,
        }
    }

    pub(super) fn set(&mut self, id: u32, spec: WatchSpec) -> Result<(), Error> {
        spec.check()?;
        if spec.is_for_servers {
            return Err(invalid(
                "NDN carries no roles; watches of servers' objects only need QUIC",
            ));
        }
        spec.area.check(LIMITS.polygon_vertices_max as usize)?;
        let count = self.watches.len() + usize::from(!self.watches.contains_key(&id));
        check_limit("subscriptions_max", count as u64, LIMITS.subscriptions_max.into())?;
        let area =
            if spec.follow { spec.area.translated(self.position) } else { spec.area.clone() };
        self.watches.insert(id, Watch { spec, area });
        Ok(())
    }

    pub(super) fn remove(&mut self, id: u32) -> Result<(), Error> {
        let missing = || Error::new(ErrorKind::NotFound, "there is no such watch");
        self.watches.remove(&id).map(drop).ok_or_else(missing)
    }

    pub(super) fn move_to(&mut self, position: Point) -> Result<(), Error> {
        position.check()?;
        self.position = position;
        for watch in self.watches.values_mut().filter(|watch| watch.spec.follow) {
            watch.area = watch.spec.area.translated(position);
        }
        Ok(())
    }

    pub(super) fn has_echo(&self) -> bool {
        self.watches.values().any(|watch| watch.spec.echo)
    }

    pub(super) fn take(&self, name: &ObjectName) -> bool {
        self.watches.values().any(|watch| watch.takes(name))
    }

    pub(super) fn see(&self, object: &Object, is_own: bool, is_shown: bool) -> bool {
        self.watches
            .values()
            .any(|watch| (watch.spec.echo || !is_own) && watch.sees(object, is_shown))
    }

    pub(super) fn shown_max(&self) -> usize {
        self.nearest.map_or(self.crowd_max, |nearest| self.crowd_max.min(nearest as usize))
    }

    /// From one version of an object in view to the Interest for the next.
    pub(super) fn sleep(&self, object: &Object, shown_count: usize) -> Duration {
        let distance = self.position.distance(object.motion.position);
        let watches = self.watches.values().filter(|watch| watch.sees(object, true));
        let by_distance = watches.map(|watch| falloff_sleep(watch.spec.falloff, distance)).min();
        // Every object in view gets an even share. A packet is about 200 bytes and its state.
        let bytes = ((object.state.len() + 200) * shown_count) as f64;
        let by_budget =
            self.bytes_per_second.map_or(0.0, |budget| bytes / f64::from(budget.max(1)));
        by_distance.unwrap_or_default().max(Duration::from_secs_f64(by_budget.min(3600.0)))
    }

    pub(super) fn sleep_outside(&self, object: &Object, octree: &Octree) -> Duration {
        let gaps =
            self.watches.values().map(|watch| watch.area.distance_to(object.motion.position));
        let beyond_reach =
            self.reach.map(|reach| self.position.distance(object.motion.position) - reach);
        let gap = gaps.fold(f64::INFINITY, f64::min).max(beyond_reach.unwrap_or(0.0));
        let [near, far] = OUTSIDE_SLEEP;
        near + (far - near).mul_f64((gap / octree.leaf_side()).min(1.0))
    }

    /// Shrinks discovery to a crowd's edge, or lets it grow back. `crowded_at` is the distance of
    /// the nearest object that there was no room for. Returns whether a limit is in force.
    pub(super) fn adapt(&mut self, crowded_at: Option<f64>) -> bool {
        let regrown = self.reach.map(|reach| reach * REGROWTH + 1.0);
        self.reach = crowded_at.or(regrown).filter(|&reach| reach < RADIUS_MAX);
        self.reach.is_some()
    }

    /// The octants to discover: sorted, and none within another.
    pub(super) fn cover(&self, octree: &Octree) -> Vec<Octant> {
        let limit = self.reach.map(|reach| Area::circle(self.position, reach));
        let cover = |it: &Watch| octree.cover(&it.area, it.spec.leave_margin, limit.as_ref());
        let mut octants: Vec<Octant> = self.watches.values().flat_map(cover).collect();
        octants.sort_unstable();
        octants.dedup_by(|later, earlier| earlier.contains(*later));
        octants
    }
}

/// The pause between updates, as in Lupo's NDNShooter: none within `r_full`, and rising evenly to
/// `max_sleep` at `r_min`.
fn falloff_sleep(falloff: Option<Falloff>, distance: f64) -> Duration {
    match falloff {
        Some(Falloff { r_full, r_min, max_sleep }) if distance > r_full => {
            max_sleep.mul_f64(((distance - r_full) / (r_min - r_full)).min(1.0))
        }
        _ => Duration::ZERO,
    }
}
