//! Who owns what, as far as this matcher can see.
//!
//! Its own region is exact. A neighbour's looks larger than it is, because the sites behind it are
//! unknown here. So asking that neighbour in turn leads to every true owner.

use smallvec::SmallVec;
use vast_core::collections::Map;
use vast_core::geometry::{Rect, Xy};
use vast_core::name::MatcherId;
use vast_core::voronoi;

use crate::wire::cell::Cell;

/// Some other matchers.
pub(crate) type Peers = SmallVec<[MatcherId; 8]>;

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
        let contenders = self.contenders(rect);
        let mine = contenders.first().filter(|(id, _)| *id == self.me.0);
        mine.is_some_and(|&mine| touches(mine, &contenders, rect))
    }

    /// The neighbours that may own part of `rect`.
    pub(crate) fn others_in(&self, rect: Rect) -> Peers {
        let contenders = self.contenders(rect);
        let others = contenders.iter().filter(|(id, _)| *id != self.me.0);
        others
            .filter(|&&other| touches(other, &contenders, rect))
            .map(|(id, _)| MatcherId(*id))
            .collect()
    }

    /// The neighbours that are nearer than we are to part of `rect`. Any of them may believe that it owns
    /// that part, if it has yet to hear that a third site has moved.
    pub(crate) fn rivals_in(&self, rect: Rect) -> Peers {
        let Some(mine) = self.site else { return self.others_in(rect) };
        let rivals = self.others().filter(|(_, site)| {
            rect.corners().iter().any(|at| at.distance_squared(*site) <= at.distance_squared(mine))
        });
        rivals.map(|(id, _)| id).collect()
    }

    /// The sites that are near enough to own any of `rect`. For most cells that is one.
    fn contenders(&self, rect: Rect) -> SmallVec<[(u64, Xy); 8]> {
        let centre = rect.centre();
        let nearest = self
            .sites
            .iter()
            .map(|(_, site)| site.distance_squared(centre))
            .fold(f64::MAX, f64::min);
        let reach = (nearest.sqrt() + rect.min.distance(rect.max)) * (1.0 + 1e-9);
        self.sites
            .iter()
            .copied()
            .filter(|(_, site)| site.distance_squared(centre) <= reach * reach)
            .collect()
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

/// Remembers what `Regions` says of each cell, for one pass over many claims. Those of different topics,
/// kinds and matchers often share their cells.
pub(crate) struct CellOwners<'a> {
    regions: &'a Regions,
    is_mine: Map<Cell, bool>,
    others: Map<Cell, Peers>,
    rivals: Map<Cell, Peers>,
}

impl<'a> CellOwners<'a> {
    pub(crate) fn new(regions: &'a Regions) -> Self {
        Self { regions, is_mine: Map::default(), others: Map::default(), rivals: Map::default() }
    }

    pub(crate) fn is_mine(&mut self, cell: Cell) -> bool {
        *self.is_mine.entry(cell).or_insert_with(|| self.regions.is_mine(cell.rect()))
    }

    pub(crate) fn others_in(&mut self, cell: Cell) -> &Peers {
        self.others.entry(cell).or_insert_with(|| self.regions.others_in(cell.rect()))
    }

    pub(crate) fn rivals_in(&mut self, cell: Cell) -> &Peers {
        self.rivals.entry(cell).or_insert_with(|| self.regions.rivals_in(cell.rect()))
    }
}

fn touches((id, site): (u64, Xy), contenders: &[(u64, Xy)], rect: Rect) -> bool {
    let others = contenders.iter().filter(|(other, _)| *other != id).map(|(_, site)| *site);
    let Rect { min, max } = rect;
    // Owning a corner is the usual way, and far cheaper to find than by clipping.
    let owns = |at: Xy| {
        others.clone().all(|other| at.distance_squared(site) <= at.distance_squared(other))
    };
    [min, max, Xy::new(min.x, max.y), Xy::new(max.x, min.y)].into_iter().any(owns)
        || voronoi::cell_touches(site, others, rect)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neighbour_nearer_than_us_is_a_rival_though_a_third_is_nearer_still() {
        let sites = [(2, 10.0), (3, 20.0), (4, 40.0)].map(|(id, x)| (id, Xy::new(x, 0.0)));
        let regions = Regions::new(MatcherId(1), Some(Xy::new(30.0, 0.0)), sites.into());
        let cell = Rect::new(Xy::new(0.0, 0.0), Xy::new(1.0, 1.0));
        assert_eq!(regions.others_in(cell)[..], [MatcherId(2)]);
        assert_eq!(regions.rivals_in(cell)[..], [MatcherId(2), MatcherId(3)]);
    }
}
