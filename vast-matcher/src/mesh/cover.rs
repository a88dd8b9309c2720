//! The cells that cover an area, and a table that finds overlapping cells.

use std::collections::BTreeMap;

use smallvec::SmallVec;
use vast_core::geometry::{Rect, Xy};

use crate::wire::cell::{Cell, HALF_GRID, ROOT_LEVEL};

/// A block of equal cells that holds some area. Two areas that share a point have covers that
/// share a cell, or a cell and its descendant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cover {
    level: u8,
    min: [u32; 2],
    max: [u32; 2],
}

impl Cover {
    /// Covers `bounds` with cells whose sides are at least `side`.
    #[inline]
    pub(crate) fn new(bounds: Rect, side: f64) -> Self {
        let level = match side {
            ..=1.0 => 0,
            side if side >= HALF_GRID / 2.0 => ROOT_LEVEL,
            side => (side.ceil() as u64).next_power_of_two().trailing_zeros() as u8,
        };
        Self::at_level(bounds, level)
    }

    #[inline]
    fn at_level(bounds: Rect, level: u8) -> Self {
        let corner = |at: Xy| [Cell::column(at.x, level), Cell::column(at.y, level)];
        Self { level, min: corner(bounds.min), max: corner(bounds.max) }
    }

    pub(crate) fn side(&self) -> f64 {
        (1u64 << self.level) as f64
    }

    #[inline]
    pub(crate) fn holds(&self, bounds: Rect) -> bool {
        let other = Self::at_level(bounds, self.level);
        (0..2).all(|axis| self.min[axis] <= other.min[axis] && other.max[axis] <= self.max[axis])
    }

    #[inline]
    pub(crate) fn cells(self) -> impl Iterator<Item = Cell> {
        (self.min[1]..=self.max[1])
            .flat_map(move |y| (self.min[0]..=self.max[0]).map(move |x| Cell::at(x, y, self.level)))
    }
}

/// Values filed under cells of any size.
#[derive(Debug)]
pub(crate) struct CellMap<T> {
    cells: BTreeMap<Cell, SmallVec<[T; 2]>>,
    /// A bit for each level that has been used.
    levels: u64,
}

impl<T> Default for CellMap<T> {
    fn default() -> Self {
        Self { cells: BTreeMap::new(), levels: 0 }
    }
}

impl<T: Copy + PartialEq> CellMap<T> {
    pub(crate) fn insert(&mut self, cell: Cell, value: T) {
        self.levels |= 1 << cell.level();
        self.cells.entry(cell).or_default().push(value);
    }

    pub(crate) fn remove(&mut self, cell: Cell, value: T) {
        if let Some(values) = self.cells.get_mut(&cell) {
            values.retain(|other| *other != value);
            if values.is_empty() {
                self.cells.remove(&cell);
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    /// Visits the values of `cell`, its ancestors and its descendants.
    pub(crate) fn overlapping(&self, cell: Cell, mut found: impl FnMut(T)) {
        let level = cell.level();
        if self.levels & ((2 << level) - 1) != 0 {
            let inside = self.cells.range(cell.descendants());
            for (_, values) in inside.filter(|(other, _)| other.level() <= level) {
                values.iter().copied().for_each(&mut found);
            }
        }
        let mut above = self.levels >> (level + 1) << (level + 1);
        while above != 0 {
            let level = above.trailing_zeros() as u8;
            above &= above - 1;
            self.cells
                .get(&cell.ancestor(level))
                .into_iter()
                .flatten()
                .copied()
                .for_each(&mut found);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn random_square(rng: &mut SmallRng, scale: f64) -> Rect {
        let at = Xy::new(rng.random_range(-scale..scale), rng.random_range(-scale..scale));
        Rect::new(at, at).grown(scale * rng.random::<f64>().powi(4))
    }

    #[test]
    fn areas_that_share_a_point_have_overlapping_covers() {
        let mut rng = SmallRng::seed_from_u64(1);
        let mut shared = 0;
        for round in 0..20_000 {
            let scale = [0.5, 40.0, 1e5, 4e9][round % 4];
            let (a, b) = (random_square(&mut rng, scale), random_square(&mut rng, scale));
            let mut map = CellMap::default();
            Cover::new(a, a.width() / 4.0).cells().for_each(|cell| map.insert(cell, ()));
            let mut met = false;
            for cell in Cover::new(b, b.width() / 2.0).cells() {
                assert!(
                    scale > HALF_GRID || cell.rect().intersects(&b),
                    "{cell:?} is no part of {b:?}"
                );
                map.overlapping(cell, |()| met = true);
            }
            assert!(met || !a.intersects(&b), "{a:?} and {b:?}");
            shared += usize::from(a.intersects(&b));
        }
        assert!(shared > 1000);
    }

    #[test]
    fn cells_apart_do_not_overlap() {
        let square = |x| Rect::new(Xy::new(x, 0.0), Xy::new(x + 10.0, 10.0));
        let mut map = CellMap::default();
        Cover::new(square(0.0), 16.0).cells().for_each(|cell| map.insert(cell, ()));
        for cell in Cover::new(square(16.0), 4.0).cells() {
            map.overlapping(cell, |()| panic!("{cell:?} lies outside"));
        }
    }
}
