//! The quadtree cells in which matchers summarise areas for each other.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use vast_core::geometry::{Rect, Xy};

/// The level of the one cell that is the whole grid.
pub(crate) const ROOT_LEVEL: u8 = 32;
/// The grid reaches this far from the origin, each way.
pub(crate) const HALF_GRID: f64 = (1u64 << 31) as f64;

/// A square with sides of `2^level`. Cells sort along the Z-order curve, so that a cell's
/// descendants follow it without a break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Cell {
    start: u64,
    level: u8,
}

impl Cell {
    /// The cell in column `x` and row `y` of its level.
    #[inline]
    pub(crate) fn at(x: u32, y: u32, level: u8) -> Self {
        let [x, y] = [x, y].map(|index| spread(u64::from(index) << level));
        Self { start: x | (y << 1), level }
    }

    /// The column, or row, of `level` in which a coordinate lies.
    #[inline]
    pub(crate) fn column(coordinate: f64, level: u8) -> u32 {
        // The cast saturates, which keeps the order of coordinates past the edge of the grid.
        (u64::from((coordinate.floor() + HALF_GRID) as u32) >> level) as u32
    }

    /// False for one that no cover has, which only a faulty matcher can send.
    pub(crate) fn is_on_grid(self) -> bool {
        self.level <= ROOT_LEVEL && self.start & Self::mask(self.level) == 0
    }

    pub(crate) fn level(self) -> u8 {
        self.level.min(ROOT_LEVEL)
    }

    fn mask(level: u8) -> u64 {
        ((1u128 << (2 * level)) - 1) as u64
    }

    /// A range that holds this cell and all inside it. Larger cells with the same corner fall in it too.
    pub(crate) fn descendants(self) -> RangeInclusive<Self> {
        let level = self.level();
        Self { level: 0, ..self }..=Self { start: self.start | Self::mask(level), level }
    }

    pub(crate) fn ancestor(self, level: u8) -> Self {
        Self { start: self.start & !Self::mask(level), level }
    }

    pub(crate) fn rect(self) -> Rect {
        let side = (1u64 << self.level()) as f64;
        let min = Xy::new(
            gather(self.start) as f64 - HALF_GRID,
            gather(self.start >> 1) as f64 - HALF_GRID,
        );
        Rect::new(min, Xy::new(min.x + side, min.y + side))
    }
}

/// Puts a zero bit before each of the low 32 bits.
fn spread(mut bits: u64) -> u64 {
    bits = (bits | (bits << 16)) & 0x0000_ffff_0000_ffff;
    bits = (bits | (bits << 8)) & 0x00ff_00ff_00ff_00ff;
    bits = (bits | (bits << 4)) & 0x0f0f_0f0f_0f0f_0f0f;
    bits = (bits | (bits << 2)) & 0x3333_3333_3333_3333;
    (bits | (bits << 1)) & 0x5555_5555_5555_5555
}

/// Undoes `spread`.
fn gather(mut bits: u64) -> u64 {
    bits &= 0x5555_5555_5555_5555;
    bits = (bits | (bits >> 1)) & 0x3333_3333_3333_3333;
    bits = (bits | (bits >> 2)) & 0x0f0f_0f0f_0f0f_0f0f;
    bits = (bits | (bits >> 4)) & 0x00ff_00ff_00ff_00ff;
    bits = (bits | (bits >> 8)) & 0x0000_ffff_0000_ffff;
    (bits | (bits >> 16)) & 0xffff_ffff
}
