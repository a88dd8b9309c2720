//! How an object's motion has lately been changing.

use super::keyframe::{CURVE_SCALE, RATE_MAX, SLOPE_SCALE};
use super::row::{COLUMNS, ExactRow, Row};

const POINTS: usize = 4;

/// The newest few versions of one layout.
#[derive(Debug, Default)]
pub(super) struct Trend {
    points: [(u64, ExactRow); POINTS],
    /// How many have been pushed. The newest is at `(count - 1) % POINTS`.
    count: usize,
}

impl Trend {
    pub(super) fn clear(&mut self) {
        self.count = 0;
    }

    #[inline]
    pub(super) fn push(&mut self, version: u64, row: ExactRow) {
        self.points[self.count % POINTS] = (version, row);
        self.count += 1;
    }

    #[inline]
    pub(super) fn newest(&self) -> &ExactRow {
        &self.points[self.count.wrapping_sub(1) % POINTS].1
    }

    fn point(&self, back: usize) -> Option<&(u64, ExactRow)> {
        Some(&self.points[self.count.checked_sub(back + 1)? % POINTS])
    }

    /// The versions from the point `earlier` places back to the one `later` places back.
    fn span(&self, later: usize, earlier: usize) -> Option<f64> {
        Some((self.point(later)?.0 - self.point(earlier)?.0) as f64)
    }

    fn slope(&self, back: usize, column: usize) -> Option<f64> {
        let rise = self.point(back)?.1[column] - self.point(back + 1)?.1[column];
        Some(rise / self.span(back, back + 1)?)
    }

    fn curve(&self, back: usize, column: usize) -> Option<f64> {
        Some(
            (self.slope(back, column)? - self.slope(back + 1, column)?)
                / self.span(back, back + 2)?,
        )
    }

    /// The slopes and curves of parabolas through the newest points, as a keyframe holds them.
    pub(super) fn rates(&self) -> (Row, Row) {
        let (mut slopes, mut curves) = ([0; COLUMNS], [0; COLUMNS]);
        let scaled =
            |rate: f64, scale| ((rate * scale as f64).round() as i64).clamp(-RATE_MAX, RATE_MAX);
        for column in 0..COLUMNS {
            // A collision looks like a sharp curve for one version. Only a curve that two versions in
            // a row agree on is likely to go on.
            let curve = match (self.curve(0, column), self.curve(1, column)) {
                (Some(a), Some(b)) if a * b > 0.0 => a.abs().min(b.abs()).copysign(a),
                _ => 0.0,
            };
            let slope = self.slope(0, column).zip(self.span(0, 1));
            let slope = slope.map_or(0.0, |(slope, span)| slope + curve * span);
            (slopes[column], curves[column]) =
                (scaled(slope, SLOPE_SCALE), scaled(curve, CURVE_SCALE));
        }
        (slopes, curves)
    }
}
