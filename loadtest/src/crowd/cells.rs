//! How a broker's users get spatial interest: a grid, with a subject for each cell.

use crate::movement::Spot;
use crate::scenario::Shape;

/// A cell's subject, as short as can be, since every message carries it.
pub(super) struct Subject {
    letters: [u8; 11],
    length: usize,
}

impl Subject {
    pub(super) fn of(mut cell: u64) -> Self {
        const LETTERS: &[u8; 62] =
            b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
        let mut subject = Self { letters: [0; 11], length: 0 };
        while subject.length == 0 || cell > 0 {
            subject.letters[subject.length] = LETTERS[(cell % 62) as usize];
            (subject.length, cell) = (subject.length + 1, cell / 62);
        }
        subject
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.letters[..self.length]
    }
}

pub(super) struct Cells {
    shape: Shape,
    size: f32,
    columns: u64,
}

impl Cells {
    pub(super) fn new(shape: Shape, side: f64, size: f64) -> Self {
        Self { shape, size: size as f32, columns: (side / size) as u64 + 1 }
    }

    fn line(&self, coordinate: f32) -> u64 {
        ((coordinate / self.size) as u64).min(self.columns - 1)
    }

    pub(super) fn at(&self, spot: Spot) -> u64 {
        self.line(spot[1]) * self.columns + self.line(spot[0])
    }

    /// The cells that an area touches, in rising order. A circle leaves out the corners of its box.
    pub(super) fn covering(&self, at: Spot, reach: f32) -> impl Iterator<Item = u64> {
        (self.line(at[1] - reach)..=self.line(at[1] + reach)).flat_map(move |row| {
            let bottom = row as f32 * self.size;
            let dy = at[1].clamp(bottom, bottom + self.size) - at[1];
            let half = match self.shape {
                Shape::Circle => (reach * reach - dy * dy).max(0.0).sqrt(),
                Shape::Square => reach,
            };
            row * self.columns + self.line(at[0] - half)
                ..=row * self.columns + self.line(at[0] + half)
        })
    }
}
