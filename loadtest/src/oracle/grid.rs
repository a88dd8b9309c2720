//! Finds who is near whom in one frame. It shares no code with the product's matching.

use std::ops::Range;

use super::history::ClientState;
use crate::movement::{Presence, Spot};
use crate::scenario::Shape;

const COLUMNS_MAX: usize = 512;

/// Whether `b` is in the area of `shape` that extends `reach` from `a`.
#[inline]
pub(super) fn is_within(shape: Shape, a: Spot, b: Spot, reach: f32) -> bool {
    let (dx, dy) = (a[0] - b[0], a[1] - b[1]);
    match shape {
        Shape::Circle => dx * dx + dy * dy <= reach * reach.abs(),
        Shape::Square => (dx.abs() <= reach) & (dy.abs() <= reach),
    }
}

/// The online clients, sorted by cell, so that a row of cells is one slice.
pub(super) struct Grid {
    shape: Shape,
    columns: usize,
    cells_per_unit: f32,
    starts: Vec<usize>,
    spots: Vec<Spot>,
    clients: Vec<u32>,
}

impl Grid {
    pub(super) fn new(shape: Shape, side: f64, reach_max: f32) -> Self {
        let columns = ((side as f32 / reach_max) as usize).clamp(1, COLUMNS_MAX);
        let (starts, cells_per_unit) =
            (vec![0; columns * columns + 1], columns as f32 / side as f32);
        Self { shape, columns, cells_per_unit, starts, spots: Vec::new(), clients: Vec::new() }
    }

    fn line(&self, coordinate: f32) -> usize {
        ((coordinate * self.cells_per_unit) as usize).min(self.columns - 1)
    }

    fn cell(&self, spot: Spot) -> usize {
        self.line(spot[1]) * self.columns + self.line(spot[0])
    }

    pub(super) fn fill(&mut self, states: &[ClientState]) {
        let online = || states.iter().zip(0..).filter(|(it, _)| it.presence == Presence::Online);
        self.starts.fill(0);
        for (state, _) in online() {
            let cell = self.cell(state.spot);
            self.starts[cell] += 1;
        }
        // Each entry becomes its cell's end, and filling the cell backwards makes it the start.
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self.spots.resize(total, [0.0; 2]);
        self.clients.resize(total, 0);
        for (state, client) in online() {
            let cell = self.cell(state.spot);
            self.starts[cell] -= 1;
            self.spots[self.starts[cell]] = state.spot;
            self.clients[self.starts[cell]] = client;
        }
    }

    fn rows(&self, at: Spot, reach: f32) -> impl Iterator<Item = Range<usize>> {
        // A little more, so that rounding cannot drop a cell.
        let reach = reach.max(0.0) * 1.001;
        let (left, right) = (self.line(at[0] - reach), self.line(at[0] + reach));
        (self.line(at[1] - reach)..=self.line(at[1] + reach)).map(move |row| {
            self.starts[row * self.columns + left]..self.starts[row * self.columns + right + 1]
        })
    }

    pub(super) fn count(&self, at: Spot, reach: f32) -> u32 {
        let count_in = |row: Range<usize>| -> u32 {
            self.spots[row].iter().map(|&it| u32::from(is_within(self.shape, at, it, reach))).sum()
        };
        self.rows(at, reach).map(count_in).sum()
    }

    pub(super) fn clients_near(&self, at: Spot, reach: f32) -> impl Iterator<Item = u32> {
        let indices = self.rows(at, reach).flatten();
        let near =
            indices.filter(move |&index| is_within(self.shape, at, self.spots[index], reach));
        near.map(|index| self.clients[index])
    }
}
