//! The fixed partition of the world that discovery names.

use std::ops::Range;

use vast_client::{Area, Error, Point, Rect, Shape, Xy};
use vast_core::geometry::COORDINATE_MAX;

use crate::invalid;

const DEPTH_MAX: u8 = 20;

/// A cube, halved along each axis again and again. Everyone in a game must use the same one.
///
/// A place outside the cube belongs to the nearest octant, so any coordinate works. The default
/// spans ±32,768 with leaves 64 units wide, and puts everything at height 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Octree {
    min: [f64; 3],
    side: f64,
    depth: u8,
    heights: [f64; 2],
}

/// A cube of the octree. Octants sort so that each is followed by those within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Octant {
    /// Three bits a level, from bit 59 down.
    path: u64,
    level: u8,
}

impl Octant {
    pub(crate) const ROOT: Self = Self { path: 0, level: 0 };

    fn shift(level: u8) -> u8 {
        3 * (DEPTH_MAX - level)
    }

    fn child(self, digit: u8) -> Self {
        let level = self.level + 1;
        Self { path: self.path | u64::from(digit) << Self::shift(level), level }
    }

    pub(crate) fn ancestor(self, level: u8) -> Self {
        let level = level.min(self.level);
        Self { path: self.path >> Self::shift(level) << Self::shift(level), level }
    }

    /// The root, and each octant down to this one.
    pub(crate) fn lineage(self) -> impl Iterator<Item = Self> {
        (0..=self.level).map(move |level| self.ancestor(level))
    }

    pub(crate) fn digits(self) -> impl Iterator<Item = u8> {
        (1..=self.level).map(move |level| (self.path >> Self::shift(level) & 7) as u8)
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        other.ancestor(self.level) == self
    }

    /// All octants within this one, itself included.
    pub(crate) fn span(self) -> Range<Self> {
        self..Self { path: self.path + (1 << Self::shift(self.level)), level: 0 }
    }
}

impl Default for Octree {
    fn default() -> Self {
        Self { min: [-32768.0; 3], side: 65536.0, depth: 10, heights: [0.0; 2] }
    }
}

impl Octree {
    /// The cube with its least corner at `min`, halved `depth` times: 1 to 20.
    pub fn new(min: [f64; 3], side: f64, depth: u8) -> Result<Self, Error> {
        let is_cube = side > 0.0 && min.iter().all(|least| (least + side).is_finite());
        if !is_cube || !(1..=DEPTH_MAX).contains(&depth) {
            return Err(invalid(
                "an octree needs a finite corner, a side above 0 and a depth of 1 to 20",
            ));
        }
        Ok(Self { min, side, depth, heights: [0.0; 2] })
    }

    /// Tells apart the heights from `low` to `high`. Others count as the nearer of the two.
    ///
    /// A flat area spans all of them, so a wide band makes such a watch ask for larger octants.
    pub fn heights(self, low: f64, high: f64) -> Result<Self, Error> {
        if !(low <= high && (high - low).is_finite()) {
            return Err(invalid("the heights must be finite, the lower one first"));
        }
        Ok(Self { heights: [low, high], ..self })
    }

    pub(crate) fn depth(&self) -> u8 {
        self.depth
    }

    pub(crate) fn leaf_side(&self) -> f64 {
        self.side_at(self.depth)
    }

    fn side_at(&self, level: u8) -> f64 {
        self.side / f64::from(1u32 << level)
    }

    /// `None` for a digit above 7, or more digits than levels.
    pub(crate) fn octant(&self, digits: impl IntoIterator<Item = u64>) -> Option<Octant> {
        digits.into_iter().try_fold(Octant::ROOT, |octant, digit| {
            (digit < 8 && octant.level < self.depth).then(|| octant.child(digit as u8))
        })
    }

    /// Which leaf along `axis` holds `coordinate`.
    fn index(&self, axis: usize, coordinate: f64) -> u32 {
        (((coordinate - self.min[axis]) / self.leaf_side()) as u32).min((1 << self.depth) - 1)
    }

    fn height_index(&self, height: f64) -> u32 {
        self.index(2, height.clamp(self.heights[0], self.heights[1]))
    }

    pub(crate) fn leaf(&self, at: Point) -> Octant {
        let [x, y] = [self.index(0, at.x()), self.index(1, at.y())];
        let z = self.height_index(at.z().unwrap_or(0.0));
        (0..self.depth).rev().fold(Octant::ROOT, |octant, bit| {
            octant.child((4 * (x >> bit & 1) + 2 * (y >> bit & 1) + (z >> bit & 1)) as u8)
        })
    }

    /// The leaves of `octant` along `axis`.
    fn indices(&self, octant: Octant, axis: usize) -> Range<u32> {
        let bits = octant.digits().map(|digit| u32::from(digit >> (2 - axis) & 1));
        let index = bits.fold(0, |index, bit| index << 1 | bit);
        index << (self.depth - octant.level)..(index + 1) << (self.depth - octant.level)
    }

    /// An octant's extent along x and y. One at the cube's edge reaches to the end of the world.
    pub(crate) fn ground(&self, octant: Octant) -> Rect {
        let edge = |axis: usize, index: u32| match index {
            0 => -COORDINATE_MAX,
            _ if index == 1 << self.depth => COORDINATE_MAX,
            _ => (self.min[axis] + f64::from(index) * self.leaf_side())
                .clamp(-COORDINATE_MAX, COORDINATE_MAX),
        };
        let (x, y) = (self.indices(octant, 0), self.indices(octant, 1));
        Rect::new(
            Xy::new(edge(0, x.start), edge(1, y.start)),
            Xy::new(edge(0, x.end), edge(1, y.end)),
        )
    }

    fn meets_heights(&self, octant: Octant, [low, high]: [f64; 2]) -> bool {
        let indices = self.indices(octant, 2);
        indices.start <= self.height_index(high) && self.height_index(low) < indices.end
    }

    /// The children that lie in the band of heights. No object can be in the others.
    fn children(&self, octant: Octant) -> impl Iterator<Item = Octant> {
        let children = (0..8).map(move |digit| octant.child(digit));
        children.filter(|&child| self.meets_heights(child, self.heights))
    }

    /// A few octants that hold every point that is within `margin` of `area`, and in `limit`.
    pub(crate) fn cover(&self, area: &Area, margin: f64, limit: Option<&Area>) -> Vec<Octant> {
        let heights = match area.shape() {
            // A point without a height is at every height of a sphere, and is filed at 0.
            Shape::Sphere { at, radius } => {
                let (z, reach) = (at.z().unwrap_or(0.0), radius + margin);
                [(z - reach).min(0.0), (z + reach).max(0.0)]
            }
            _ => self.heights,
        };
        let [low, high] = heights.map(|height| height.clamp(self.heights[0], self.heights[1]));
        let extent = |bounds: Rect| bounds.width().max(bounds.height());
        let limit_extent = limit.map_or(f64::INFINITY, |limit| extent(limit.bounds()));
        let extent = extent(area.bounds().grown(margin)).min(limit_extent).max(high - low);
        // At most five octants along each axis.
        let level = (0..=self.depth).rev().find(|&level| self.side_at(level) * 4.0 >= extent);
        let meets = |octant| {
            let rect = |it: Rect| Area::rect((it.min.x, it.min.y), (it.max.x, it.max.y));
            let ground = self.ground(octant);
            self.meets_heights(octant, heights)
                && area.intersects(&rect(ground.grown(margin)))
                && limit.is_none_or(|limit| limit.intersects(&rect(ground)))
        };
        let mut cover = Vec::new();
        self.gather(Octant::ROOT, level.unwrap_or(0), &meets, &mut cover);
        cover
    }

    /// Adds the octants of `level` within `octant` that pass `meets` to `cover`. If all do, it adds
    /// `octant` in their place, and returns true.
    fn gather(
        &self,
        octant: Octant,
        level: u8,
        meets: &impl Fn(Octant) -> bool,
        cover: &mut Vec<Octant>,
    ) -> bool {
        if !meets(octant) {
            return false;
        }
        let (before, mut is_whole) = (cover.len(), true);
        if octant.level < level {
            for child in self.children(octant) {
                is_whole &= self.gather(child, level, meets, cover);
            }
        }
        if is_whole {
            cover.truncate(before);
            cover.push(octant);
        }
        is_whole
    }

    /// How much of `octant` lies in `cover`, from 0 to 1.
    pub(crate) fn share(&self, octant: Octant, cover: &[Octant]) -> f64 {
        if cover.iter().any(|part| part.contains(octant)) {
            return 1.0;
        } else if !cover.iter().any(|&part| octant.contains(part)) {
            return 0.0;
        }
        let shares: Vec<f64> = self.children(octant).map(|it| self.share(it, cover)).collect();
        shares.iter().sum::<f64>() / shares.len().max(1) as f64
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn cube() -> Octree {
        Octree::new([0.0; 3], 8.0, 3).unwrap().heights(0.0, 8.0).unwrap()
    }

    #[test]
    fn a_digit_is_4x_plus_2y_plus_z() {
        let digits: Vec<u8> = cube().leaf(Point::new_3d(4.5, 2.5, 1.5)).digits().collect();
        assert_eq!(digits, [4, 2, 1]);
    }

    #[test]
    fn one_large_octant_stands_for_all_its_children() {
        let tree = Octree::default();
        let cover = tree.cover(&Area::rect((1.0, 1.0), (255.0, 255.0)), 0.0, None);
        assert_eq!(cover, [tree.leaf(Point::new(9.0, 9.0)).ancestor(8)]);
        assert_eq!(tree.share(cover[0].ancestor(7), &cover), 0.25);
        assert_eq!(tree.cover(&Area::everywhere(), 0.0, None), [Octant::ROOT]);
    }

    #[test]
    fn an_area_across_the_first_split_is_covered_by_leaves() {
        let cover = Octree::default().cover(&Area::circle((0.0, 0.0), 10.0), 0.0, None);
        assert_eq!(cover.iter().map(|octant| octant.level).collect::<Vec<_>>(), [10; 4]);
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn a_cover_is_small_and_holds_every_point_of_its_area(
            centre in prop::array::uniform3(-4.0..12.0),
            offset in prop::array::uniform3(-1.0..1.0),
            (radius, margin) in (0.0..6.0, 0.0..1.0),
            (is_sphere, has_height) in any::<(bool, bool)>(),
        ) {
            let [x, y, z]: [f64; 3] = std::array::from_fn(|i| centre[i] + offset[i] * (radius + margin));
            let point = if has_height { Point::new_3d(x, y, z) } else { Point::new(x, y) };
            let centre = Point::new_3d(centre[0], centre[1], centre[2]);
            let area = if is_sphere { Area::sphere(centre, radius) } else { Area::circle(centre, radius) };
            let cover = cube().cover(&area, margin, None);
            prop_assert!(cover.len() <= 125);
            let holders = cover.iter().filter(|octant| octant.contains(cube().leaf(point))).count();
            prop_assert!(holders == 1 || (holders == 0 && area.distance_to(point) > margin));
        }
    }
}
