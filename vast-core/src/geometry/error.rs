use super::{COORDINATE_MAX, RADIUS_MAX, Xy};

/// Why a point or an area cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GeometryError {
    /// A coordinate is NaN, infinite or too large.
    #[error("{axis} is {value:?}; a coordinate must be a finite number within ±1e9")]
    Coordinate {
        /// `x`, `y` or `z`.
        axis: char,
        /// The refused value.
        value: f64,
    },
    /// A radius is NaN, negative or too large.
    #[error("the radius is {value:?}; it must be a number from 0 to 4e9")]
    Radius {
        /// The refused value.
        value: f64,
    },
    /// A rectangle's `min` is beyond its `max`.
    #[error("the rectangle's min {min} is beyond its max {max}; give the lower x and y first")]
    InvertedRect {
        /// The corner given first.
        min: Xy,
        /// The corner given second.
        max: Xy,
    },
    /// A polygon has fewer than three distinct vertices.
    #[error("a polygon needs at least 3 distinct vertices; this one has {count}")]
    TooFewVertices {
        /// How many it has.
        count: usize,
    },
    /// A polygon has more vertices than the limit.
    #[error("the polygon has {count} vertices and the limit is {max}; simplify it or split it")]
    TooManyVertices {
        /// How many it has.
        count: usize,
        /// The limit.
        max: usize,
    },
    /// Two edges of a polygon cross, touch or lie on each other.
    #[error(
        "the polygon crosses itself: its edges from {first} and from {second} meet; \
         list the vertices in order around the outline"
    )]
    SelfCrossing {
        /// Where one edge starts.
        first: Xy,
        /// Where the other starts.
        second: Xy,
    },
}

impl Xy {
    /// Fails unless both coordinates are finite and within ±1e9.
    #[inline]
    pub fn check(self) -> Result<(), GeometryError> {
        check_coordinate('x', self.x)?;
        check_coordinate('y', self.y)
    }
}

pub(super) fn check_coordinate(axis: char, value: f64) -> Result<(), GeometryError> {
    if value.abs() <= COORDINATE_MAX {
        Ok(())
    } else {
        Err(GeometryError::Coordinate { axis, value })
    }
}

pub(super) fn check_radius(value: f64) -> Result<(), GeometryError> {
    if (0.0..=RADIUS_MAX).contains(&value) { Ok(()) } else { Err(GeometryError::Radius { value }) }
}
