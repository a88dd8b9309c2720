//! Finds the areas that intersect a given one, among many that move.
//!
//! A stack of loose hash grids, one for each power of two. An area lives in the cell that holds its
//! centre, in the grid whose cells are as wide as its half-extent, so most moves only overwrite it.
//! Areas too small to suggest a cell size share the *floor* grid, which follows their density.

mod grid;

use std::collections::HashSet;

use foldhash::fast::FixedState;
use grid::{Cell, Entry, Footprint, Grid, LEVEL_MAX, LEVEL_MIN};
use slab::Slab;

use crate::geometry::{Area, Point};

/// With fewer entries in a cell, look-ups cost more than the tests that they save.
const OCCUPANCY_MIN: f64 = 3.0;
/// Over four times the minimum, so that one step of the floor cannot jump across the range.
const OCCUPANCY_MAX: f64 = 14.0;

/// Names an entry of a [`SpatialIndex`]. After the entry is removed its key does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    slot: u32,
    serial: u32,
}

/// Where an entry is stored.
#[derive(Clone, Copy, Debug, Default)]
struct Place {
    cell: Cell,
    offset: u32,
    serial: u32,
    level: i32,
}

/// Areas, each with a value.
#[derive(Clone, Debug)]
pub struct SpatialIndex<T> {
    /// The occupied grids, finest first.
    grids: Vec<Grid<T>>,
    places: Slab<Place>,
    floor: i32,
    changes_until_retune: usize,
    serial: u32,
}

impl<T> Default for SpatialIndex<T> {
    fn default() -> Self {
        Self {
            grids: Vec::new(),
            places: Slab::new(),
            floor: 5,
            changes_until_retune: 0,
            serial: 0,
        }
    }
}

impl<T: Copy> SpatialIndex<T> {
    /// Adds an entry.
    pub fn insert(&mut self, area: Area, value: T) -> Key {
        self.serial = self.serial.wrapping_add(1);
        let slot = self.places.insert(Place { serial: self.serial, ..Place::default() }) as u32;
        self.store(Entry { area, value, slot });
        self.count_change();
        Key { slot, serial: self.serial }
    }

    /// Gives an entry a new area.
    pub fn update(&mut self, key: Key, area: Area) {
        let Some(place) = self.place(key) else { return };
        let footprint = Footprint::of(&area);
        let stays = footprint.level().max(self.floor) == place.level
            && footprint.cell(place.level) == place.cell;
        if stays {
            let grid = self.grid_at(place.level);
            self.grids[grid].overwrite(place.cell, place.offset, area, footprint);
        } else {
            let entry = self.take(place);
            self.store(Entry { area, ..entry });
        }
        self.count_change();
    }

    /// Removes an entry.
    pub fn remove(&mut self, key: Key) {
        let Some(place) = self.place(key) else { return };
        self.take(place);
        self.places.remove(key.slot as usize);
        self.count_change();
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// Calls `found` once for each entry that intersects `area`. The order depends only on the
    /// calls made so far.
    #[inline]
    pub fn query(&self, area: &Area, mut found: impl FnMut(T)) {
        let bounds = area.bounds();
        for grid in &self.grids {
            grid.visit_near(&bounds, |entries| scan(entries, area, &mut found));
        }
    }

    /// Calls `found` for each entry that holds `from` or `to`, perhaps twice, and for some near them.
    #[inline]
    pub fn query_step(&self, from: Point, to: Point, mut found: impl FnMut(T)) {
        let length = from.flat().distance(to.flat());
        let is_short = self.grids.first().is_some_and(|grid| length * 16.0 < grid.side());
        if from != to && is_short {
            // A millionth covers the rounding of any coordinate.
            return self.query(&Area::circle(to, length + 1e-6), found);
        }
        self.query(&Area::point(to), &mut found);
        if from != to {
            self.query(&Area::point(from), found);
        }
    }

    fn place(&self, key: Key) -> Option<Place> {
        self.places.get(key.slot as usize).filter(|place| place.serial == key.serial).copied()
    }

    /// Where the grid of `level` is, or belongs.
    fn grid_at(&self, level: i32) -> usize {
        self.grids.partition_point(|grid| grid.level() < level)
    }

    fn store(&mut self, entry: Entry<T>) {
        let footprint = Footprint::of(&entry.area);
        let level = footprint.level().max(self.floor);
        let grid = self.grid_at(level);
        if self.grids.get(grid).is_none_or(|grid| grid.level() != level) {
            self.grids.insert(grid, Grid::new(level));
        }
        let place = &mut self.places[entry.slot as usize];
        place.level = level;
        (place.cell, place.offset) = self.grids[grid].push(entry, footprint);
    }

    fn take(&mut self, place: Place) -> Entry<T> {
        let grid = self.grid_at(place.level);
        let (entry, shifted) = self.grids[grid].take(place.cell, place.offset);
        if let Some(slot) = shifted {
            self.places[slot as usize].offset = place.offset;
        }
        if self.grids[grid].is_empty() {
            self.grids.remove(grid);
        }
        entry
    }

    /// Retuning reads every entry, so it waits for as many changes as there are entries.
    fn count_change(&mut self) {
        if self.changes_until_retune > 0 {
            self.changes_until_retune -= 1;
            return;
        }
        self.changes_until_retune = self.len().max(32);
        let floor = self.best_floor();
        if floor != self.floor {
            self.floor = floor;
            for grid in std::mem::take(&mut self.grids) {
                grid.into_entries().for_each(|entry| self.store(entry));
            }
        }
    }

    fn best_floor(&self) -> i32 {
        let Some(finest) = self.grids.first() else { return self.floor };
        if finest.occupancy() > OCCUPANCY_MAX {
            let fits = |&level: &i32| self.occupancy_with_floor(level) <= OCCUPANCY_MAX;
            return (LEVEL_MIN..=self.floor).rev().find(fits).unwrap_or(LEVEL_MIN);
        }
        let (mut floor, mut occupancy) = (self.floor, finest.occupancy());
        // A few entries are scanned quickly however they are spread.
        if self.len() as f64 > OCCUPANCY_MAX {
            for level in finest.level() + 1..=LEVEL_MAX {
                if occupancy >= OCCUPANCY_MIN {
                    break;
                }
                occupancy = self.occupancy_with_floor(level);
                if occupancy <= OCCUPANCY_MAX {
                    floor = level;
                }
            }
        }
        floor
    }

    /// The mean number of entries in an occupied cell of the floor, if that were at `level`.
    fn occupancy_with_floor(&self, level: i32) -> f64 {
        let mut cells = HashSet::with_hasher(FixedState::default());
        let mut count = 0;
        let grids = self.grids.iter().take_while(|grid| grid.level() <= level.max(self.floor));
        for entry in grids.flat_map(Grid::entries) {
            let footprint = Footprint::of(&entry.area);
            if footprint.level() <= level {
                cells.insert(footprint.cell(level));
                count += 1;
            }
        }
        f64::from(count) / cells.len().max(1) as f64
    }
}

/// Tests a batch before reporting any of it: about one test in three succeeds, which a branch
/// predictor cannot learn.
#[inline]
fn scan<T: Copy>(entries: &[Entry<T>], area: &Area, found: &mut impl FnMut(T)) {
    for batch in entries.chunks(64) {
        let mut hits: u64 = 0;
        for (bit, entry) in batch.iter().enumerate() {
            hits |= u64::from(entry.area.intersects(area)) << bit;
        }
        while hits != 0 {
            found(batch[hits.trailing_zeros() as usize].value);
            hits &= hits - 1;
        }
    }
}
