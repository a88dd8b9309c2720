//! Who owns what, as far as this matcher can see.
//!
//! Its own region is exact. A neighbour's looks larger than it is, as the sites behind it are
//! unknown, so that following these regions leads to every true owner.

use vast_core::geometry::{Rect, Xy};
use vast_core::name::MatcherId;
use vast_core::voronoi;

#[derive(Debug, PartialEq)]
pub(crate) struct Regions {
    me: MatcherId,
    site: Option<Xy>,
    /// Ours first, because it rules most other regions out soonest.
    sites: Vec<(u64, Xy)>,
    spacing: Option<f64>,
}

impl Regions {
    pub(crate) fn new(me: MatcherId, site: Option<Xy>, mut sites: Vec<(u64, Xy)>) -> Self {
        let distances = sites.iter().filter_map(|(_, other)| Some(site?.distance(*other)));
        let spacing = distances.min_by(f64::total_cmp);
        sites.splice(0..0, site.map(|site| (me.0, site)));
        Self { me, site, sites, spacing }
    }

    pub(crate) fn sites(&self) -> &[(u64, Xy)] {
        &self.sites
    }

    pub(crate) fn others(&self) -> impl Iterator<Item = (MatcherId, Xy)> {
        self.sites.iter().skip(self.site.iter().len()).map(|&(id, site)| (MatcherId(id), site))
    }

    /// The distance to the nearest neighbour.
    pub(crate) fn spacing(&self) -> Option<f64> {
        self.spacing
    }

    pub(crate) fn nearest(&self, at: Xy) -> Option<MatcherId> {
        voronoi::nearest(&self.sites, at).map(MatcherId)
    }

    pub(crate) fn is_mine(&self, rect: Rect) -> bool {
        self.site.is_some_and(|site| self.touches(self.me, site, rect))
    }

    /// The neighbours that may own part of `rect`.
    pub(crate) fn others_in(&self, rect: Rect) -> impl Iterator<Item = MatcherId> {
        self.others().filter(move |&(id, site)| self.touches(id, site, rect)).map(|(id, _)| id)
    }

    fn touches(&self, id: MatcherId, site: Xy, rect: Rect) -> bool {
        let others = self.sites.iter().filter(|(other, _)| *other != id.0).map(|(_, site)| *site);
        voronoi::cell_touches(site, others, rect)
    }

    /// Whether `at` lies more than `buffer` past one of our borders.
    #[inline]
    pub(crate) fn is_outside(&self, at: Xy, buffer: f64) -> bool {
        let Some(mine) = self.site else { return false };
        let to_mine = at.distance_squared(mine);
        self.others().any(|(_, site)| {
            let lead = to_mine - at.distance_squared(site);
            lead > 0.0 && {
                let apart = mine.distance(site);
                lead > 2.0 * apart * buffer.min(apart / 4.0)
            }
        })
    }
}
