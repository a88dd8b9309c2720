//! What a watch sees, and what all of a view's watches see together.

use std::time::Duration;

use smallvec::SmallVec;
use vast_core::geometry::{Area, Point, Shape};
use vast_core::grants::Role;
use vast_core::time::Time;
use vast_core::wire::object::{Object, WatchSpec};

use crate::pubsub::interest::IndexedArea;
use crate::sessions::Session;

pub(crate) struct Watch {
    pub(crate) spec: WatchSpec,
    /// Where it now lies.
    pub(crate) area: Area,
    pub(crate) indexed: IndexedArea,
    /// What it sees of the changes from this time on is in their writers' order. `None` until it has taken effect.
    pub(super) ordered_from: Option<Time>,
}

#[inline]
pub(super) fn distance_squared(a: &Point, b: &Point) -> f64 {
    let height = a.z().zip(b.z()).map_or(0.0, |(a, b)| a - b);
    let (east, north) = (a.x() - b.x(), a.y() - b.y());
    east * east + north * north + height * height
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

#[inline]
fn is_seen_anywhere(object: &Object, client: &Session) -> bool {
    object.access.anywhere().is_some_and(|audience| client.is_in(audience))
}

impl Watch {
    /// Its area with the leave margin.
    #[inline]
    pub(crate) fn reach(&self) -> Area {
        reach(&self.area, self.spec.leave_margin)
    }

    #[inline]
    pub(crate) fn sees(&self, object: &Object, client: &Session, is_in_view: bool) -> bool {
        let is_near = !client.is_blind && self.covers(object.motion.position, is_in_view);
        (is_near || is_seen_anywhere(object, client)) && self.lets_pass(object, client)
    }

    /// Its filters, which unlike its area give the same answer until the object changes hands or access,
    /// or the client its groups.
    fn lets_pass(&self, object: &Object, client: &Session) -> bool {
        let WatchSpec { echo, kinds, is_for_servers, .. } = &self.spec;
        client.may_see(object.access.audience.as_deref(), (&object.manager, object.access.role))
            && (*echo || object.manager != client.name)
            && (!is_for_servers || object.access.role == Role::Server)
            && (kinds.is_empty() || kinds.iter().any(|kind| kind.as_str() == object.name.kind()))
    }

    #[inline]
    pub(crate) fn covers(&self, at: Point, is_in_view: bool) -> bool {
        let margin = self.spec.leave_margin;
        self.area.contains(at)
            || (is_in_view && margin > 0.0 && self.area.distance_to(at) <= margin)
    }

    /// The least time between two updates of an object that is `at` this point.
    #[inline]
    pub(crate) fn sleep(&self, at: &Point, viewer: &Point) -> Duration {
        let Some(falloff) = self.spec.falloff else { return Duration::ZERO };
        match distance_squared(at, viewer).sqrt() {
            near if near <= falloff.r_full => Duration::ZERO,
            far if far >= falloff.r_min => falloff.max_sleep,
            between => falloff
                .max_sleep
                .mul_f64((between - falloff.r_full) / (falloff.r_min - falloff.r_full)),
        }
    }
}

/// Which of a view's watches let an object pass their filters: a bit for each of the first three, and
/// one for all the others together.
#[derive(Clone, Copy)]
pub(super) struct Passed(u32);

impl Passed {
    pub(super) const BITS: u32 = 4;
    pub(super) const NONE: Self = Self(0);

    #[inline]
    pub(super) fn from_bits(bits: u32) -> Self {
        Self(bits & ((1 << Self::BITS) - 1))
    }

    pub(super) fn bits(self) -> u32 {
        self.0
    }

    #[inline]
    pub(super) fn is_any(self) -> bool {
        self.0 != 0
    }

    #[inline]
    fn bit_of(watch: usize) -> u32 {
        1 << watch.min(Self::BITS as usize - 1)
    }
}

/// One view's watches, for the time of one batch.
pub(super) struct Watches<'a> {
    all: SmallVec<[&'a Watch; 4]>,
    /// The bits of those that see everywhere at the full rate.
    boundless: u32,
}

impl<'a> Watches<'a> {
    pub(super) fn new(all: impl Iterator<Item = &'a Watch>) -> Self {
        let mut watches = Self { all: all.collect(), boundless: 0 };
        watches.boundless = watches.bits_of(|watch| {
            watch.spec.falloff.is_none() && matches!(watch.area.shape(), Shape::Everywhere)
        });
        watches
    }

    fn bits_of(&self, holds: impl Fn(&Watch) -> bool) -> u32 {
        let holding = self.iter().enumerate().filter(|(_, watch)| holds(watch));
        holding.fold(0, |bits, (watch, _)| bits | Passed::bit_of(watch))
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &'a Watch> {
        self.all.iter().copied()
    }

    /// Whether no move can bring an object into view.
    pub(super) fn cover_everywhere(&self) -> bool {
        self.iter().all(|watch| matches!(watch.area.shape(), Shape::Everywhere))
    }

    /// None if the watches that share a bit disagree, or if their areas are not what decides.
    pub(super) fn passed_by(&self, object: &Object, client: &Session) -> Passed {
        let passed = self.bits_of(|watch| watch.lets_pass(object, client));
        let is_ambiguous = self.all.len() > Passed::BITS as usize
            && passed & self.bits_of(|watch| !watch.lets_pass(object, client)) != 0;
        if is_ambiguous || client.is_blind || is_seen_anywhere(object, client) {
            Passed::NONE
        } else {
            Passed(passed)
        }
    }

    /// Whether an object stays in view, and at the full rate, wherever it is.
    #[inline]
    pub(super) fn is_boundless(&self, passed: Passed) -> bool {
        passed.0 & self.boundless != 0
    }

    /// The least time between two updates of an object in view, or `None` if it has left.
    #[inline(never)]
    pub(super) fn sleep(&self, passed: Passed, at: &Point, viewer: &Point) -> Option<Duration> {
        let mut least = None;
        for (number, watch) in self.iter().enumerate() {
            if passed.0 & Passed::bit_of(number) != 0 && watch.covers(*at, true) {
                let sleep = watch.sleep(at, viewer);
                least = Some(least.map_or(sleep, |least| sleep.min(least)));
            }
        }
        least
    }
}
