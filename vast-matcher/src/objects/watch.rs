//! What one watch sees.

use std::time::Duration;

use vast_core::geometry::{Area, Point, Shape};
use vast_core::wire::object::{Object, WatchSpec};

use crate::pubsub::interest::IndexedArea;

pub(crate) struct Watch {
    pub(crate) spec: WatchSpec,
    /// Where it now lies.
    pub(crate) area: Area,
    pub(crate) indexed: IndexedArea,
}

/// An area that holds every point within `margin` of `area`.
pub(super) fn reach(area: &Area, margin: f64) -> Area {
    if margin == 0.0 || matches!(area.shape(), Shape::Everywhere) {
        return area.clone();
    }
    let bounds = area.bounds().grown(margin * (1.0 + 1e-9));
    Area::rect((bounds.min.x, bounds.min.y), (bounds.max.x, bounds.max.y))
}

/// An area that holds the reach of all these watches. `None` if there are none.
pub(super) fn joint_reach<'a>(watches: impl Iterator<Item = &'a Watch>) -> Option<Area> {
    watches.map(Watch::reach).reduce(|all, next| {
        if [&all, &next].iter().any(|area| matches!(area.shape(), Shape::Everywhere)) {
            return Area::everywhere();
        }
        let (a, b) = (all.bounds(), next.bounds());
        Area::rect(
            (a.min.x.min(b.min.x), a.min.y.min(b.min.y)),
            (a.max.x.max(b.max.x), a.max.y.max(b.max.y)),
        )
    })
}

impl Watch {
    /// Its area with the leave margin.
    #[inline]
    pub(crate) fn reach(&self) -> Area {
        reach(&self.area, self.spec.leave_margin)
    }

    #[inline]
    pub(crate) fn sees(&self, object: &Object, client: &str, is_in_view: bool) -> bool {
        let spec = &self.spec;
        self.covers(object.motion.position, is_in_view)
            && (spec.echo || object.manager.as_str() != client)
            && (spec.kinds.is_empty()
                || spec.kinds.iter().any(|kind| kind.as_str() == object.name.kind()))
    }

    #[inline]
    pub(crate) fn covers(&self, at: Point, is_in_view: bool) -> bool {
        let margin = self.spec.leave_margin;
        self.area.contains(at)
            || (is_in_view && margin > 0.0 && self.area.distance_to(at) <= margin)
    }

    /// The least time between two updates of an object at this distance.
    #[inline]
    pub(crate) fn sleep(&self, distance: impl FnOnce() -> f64) -> Duration {
        let Some(falloff) = self.spec.falloff else { return Duration::ZERO };
        match distance() {
            near if near <= falloff.r_full => Duration::ZERO,
            far if far >= falloff.r_min => falloff.max_sleep,
            between => falloff
                .max_sleep
                .mul_f64((between - falloff.r_full) / (falloff.r_min - falloff.r_full)),
        }
    }
}
