use serde::{Deserialize, Serialize};

use super::{GeometryError, Xy};

/// A rectangle with sides along the axes. Its boundary belongs to it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rect {
    /// The corner with the lowest x and y.
    pub min: Xy,
    /// The corner with the highest x and y.
    pub max: Xy,
}

impl Rect {
    /// The rectangle from `min` to `max`.
    #[inline]
    pub const fn new(min: Xy, max: Xy) -> Self {
        Self { min, max }
    }

    /// The middle.
    #[inline]
    pub fn centre(&self) -> Xy {
        Xy::new((self.min.x + self.max.x) / 2.0, (self.min.y + self.max.y) / 2.0)
    }

    /// The extent along x.
    #[inline]
    pub fn width(&self) -> f64 {
        self.max.x - self.min.x
    }

    /// The extent along y.
    #[inline]
    pub fn height(&self) -> f64 {
        self.max.y - self.min.y
    }

    /// This rectangle with every side moved out by `margin`.
    #[inline]
    #[must_use]
    pub fn grown(&self, margin: f64) -> Rect {
        Rect {
            min: Xy::new(self.min.x - margin, self.min.y - margin),
            max: Xy::new(self.max.x + margin, self.max.y + margin),
        }
    }

    /// Whether the two share a point.
    #[inline]
    pub fn intersects(&self, other: &Rect) -> bool {
        (self.min.x <= other.max.x)
            & (other.min.x <= self.max.x)
            & (self.min.y <= other.max.y)
            & (other.min.y <= self.max.y)
    }

    /// Whether `at` is inside or on the boundary.
    #[inline]
    pub fn contains(&self, at: Xy) -> bool {
        self.intersects(&Rect::new(at, at))
    }

    /// Fails unless both corners are valid and `min` is not beyond `max`.
    pub fn check(&self) -> Result<(), GeometryError> {
        self.min.check()?;
        self.max.check()?;
        if self.min.x > self.max.x || self.min.y > self.max.y {
            return Err(GeometryError::InvertedRect { min: self.min, max: self.max });
        }
        Ok(())
    }

    /// The corners, anticlockwise from `min`.
    pub fn corners(&self) -> [Xy; 4] {
        [self.min, Xy::new(self.max.x, self.min.y), self.max, Xy::new(self.min.x, self.max.y)]
    }

    /// The point of this rectangle that is closest to `to`.
    #[inline]
    pub(crate) fn closest(&self, to: Xy) -> Xy {
        // Not `clamp`, which panics on an unchecked rectangle.
        Xy::new(to.x.max(self.min.x).min(self.max.x), to.y.max(self.min.y).min(self.max.y))
    }

    /// The smallest rectangle around `points`; one that meets nothing when there are none.
    pub(crate) fn around(points: &[Xy]) -> Rect {
        let nothing = Rect::new(Xy::default(), Xy::default()).grown(f64::NEG_INFINITY);
        points.iter().fold(nothing, |Rect { min, max }, at| Rect {
            min: Xy::new(min.x.min(at.x), min.y.min(at.y)),
            max: Xy::new(max.x.max(at.x), max.y.max(at.y)),
        })
    }
}
