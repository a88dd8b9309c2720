//! One loose hash grid, with cells `2^level` wide.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use crate::cache::prefetch;
use crate::geometry::{Area, Rect, Xy};

/// Cells a thousandth of a unit wide.
pub(super) const LEVEL_MIN: i32 = -10;
/// Cells wider than everywhere.
pub(super) const LEVEL_MAX: i32 = 34;

/// About as many as a core's own cache holds.
const CACHED_ENTRIES_MAX: usize = 8192;

pub(super) type Cell = (i64, i64);

#[derive(Clone, Debug)]
pub(super) struct Entry<T> {
    pub(super) area: Area,
    pub(super) value: T,
    pub(super) slot: u32,
}

/// A square around an area.
#[derive(Clone, Copy)]
pub(super) struct Footprint {
    centre: Xy,
    half_extent: f64,
}

impl Footprint {
    #[inline]
    pub(super) fn of(area: &Area) -> Self {
        let bounds = area.bounds();
        let (Rect { min, max }, centre) = (bounds, bounds.centre());
        let half_x = (max.x - centre.x).max(centre.x - min.x);
        let half_y = (max.y - centre.y).max(centre.y - min.y);
        Self { centre, half_extent: half_x.max(half_y).next_up() }
    }

    /// The level of the narrowest cells that are wider than the half-extent.
    #[inline]
    pub(super) fn level(self) -> i32 {
        let exponent = (self.half_extent.abs().to_bits() >> 52) as i32 - 1023;
        (exponent + 1).clamp(LEVEL_MIN, LEVEL_MAX)
    }

    #[inline]
    pub(super) fn cell(self, level: i32) -> Cell {
        cell_of(self.centre, level)
    }
}

/// Only has to be monotonic. The bias makes truncation round down, without a call of `floor`.
#[inline]
fn cell_of(at: Xy, level: i32) -> Cell {
    const BIAS: f64 = (1u64 << 46) as f64;
    let scale = f64::from_bits(((1023 - level) as u64) << 52);
    ((at.x * scale + BIAS) as i64, (at.y * scale + BIAS) as i64)
}

#[derive(Clone, Debug)]
pub(super) struct Grid<T> {
    level: i32,
    cells: HashMap<Cell, Vec<Entry<T>>, FixedState>,
    count: usize,
    /// No entry reaches further than this from its centre.
    reach: f64,
}

impl<T> Grid<T> {
    pub(super) fn new(level: i32) -> Self {
        Self { level, cells: HashMap::default(), count: 0, reach: 0.0 }
    }

    pub(super) fn level(&self) -> i32 {
        self.level
    }

    pub(super) fn side(&self) -> f64 {
        f64::from_bits(((1023 + self.level) as u64) << 52)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The mean number of entries in an occupied cell.
    pub(super) fn occupancy(&self) -> f64 {
        self.count as f64 / self.cells.len() as f64
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry<T>> {
        self.cells.values().flatten()
    }

    pub(super) fn into_entries(self) -> impl Iterator<Item = Entry<T>> {
        self.cells.into_values().flatten()
    }

    /// Returns the entry's cell and its offset there.
    pub(super) fn push(&mut self, entry: Entry<T>, footprint: Footprint) -> (Cell, u32) {
        self.count += 1;
        self.reach = self.reach.max(footprint.half_extent);
        let cell = footprint.cell(self.level);
        let entries = self.cells.entry(cell).or_default();
        entries.push(entry);
        (cell, entries.len() as u32 - 1)
    }

    pub(super) fn overwrite(&mut self, cell: Cell, offset: u32, area: Area, footprint: Footprint) {
        self.reach = self.reach.max(footprint.half_extent);
        self.occupied(cell)[offset as usize].area = area;
    }

    /// Returns the entry, and the slot of the one that took over its offset.
    pub(super) fn take(&mut self, cell: Cell, offset: u32) -> (Entry<T>, Option<u32>) {
        self.count -= 1;
        let entries = self.occupied(cell);
        let entry = entries.swap_remove(offset as usize);
        let shifted = entries.get(offset as usize).map(|entry| entry.slot);
        // Memory follows the entries, not the crowds that have passed through.
        if entries.is_empty() {
            self.cells.remove(&cell);
            if self.cells.capacity() > 8 * self.cells.len().max(4) {
                self.cells.shrink_to_fit();
            }
        } else if entries.capacity() > 8 * entries.len().max(2) {
            entries.shrink_to(2 * entries.len());
        }
        (entry, shifted)
    }

    /// Visits, once each, the cells whose entries may intersect `bounds`.
    #[inline]
    pub(super) fn visit_near(&self, bounds: &Rect, mut visit: impl FnMut(&[Entry<T>])) {
        let near = bounds.grown(self.reach);
        let (min, max) = (cell_of(near.min, self.level), cell_of(near.max, self.level));
        let (xs, ys) = (min.0..max.0.saturating_add(1), min.1..max.1.saturating_add(1));
        let span = |from: i64, to: i64| from.abs_diff(to).saturating_add(1);
        if span(min.0, max.0).saturating_mul(span(min.1, max.1)) > self.cells.len() as u64 {
            let cells = self.cells.iter().filter(|((x, y), _)| xs.contains(x) && ys.contains(y));
            cells.for_each(|(_, entries)| visit(entries));
            return;
        }
        // Finding and fetching a batch of cells before reading any lets their cache misses overlap.
        let mut batch: [&[Entry<T>]; 16] = [&[]; 16];
        let mut count = 0;
        for y in ys {
            for x in xs.clone() {
                let Some(entries) = self.cells.get(&(x, y)) else { continue };
                if count == batch.len() {
                    batch.into_iter().for_each(&mut visit);
                    count = 0;
                }
                batch[count] = entries;
                count += 1;
            }
        }
        if self.count > CACHED_ENTRIES_MAX {
            batch[..count].iter().copied().for_each(prefetch);
        }
        batch[..count].iter().copied().for_each(visit);
    }

    fn occupied(&mut self, cell: Cell) -> &mut Vec<Entry<T>> {
        self.cells.get_mut(&cell).expect("a place names an occupied cell")
    }
}
