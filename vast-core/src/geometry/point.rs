use std::fmt;

use serde::{Deserialize, Serialize};

use super::error::{GeometryError, check_coordinate};
use super::xy::Xy;

/// A position in the world. Without a height it spans all heights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Point {
    x: f64,
    y: f64,
    z: Option<f64>,
}

impl Point {
    /// A point without a height.
    #[inline]
    pub const fn new(x: f64, y: f64) -> Self {
        Self { x, y, z: None }
    }

    /// A point at height `z`.
    #[inline]
    pub const fn new_3d(x: f64, y: f64, z: f64) -> Self {
        Self { x, y, z: Some(z) }
    }

    /// The first coordinate.
    #[inline]
    pub const fn x(self) -> f64 {
        self.x
    }

    /// The second coordinate.
    #[inline]
    pub const fn y(self) -> f64 {
        self.y
    }

    /// The height, if there is one.
    #[inline]
    pub const fn z(self) -> Option<f64> {
        self.z
    }

    /// The position on the x-y plane.
    #[inline]
    pub const fn flat(self) -> Xy {
        Xy::new(self.x, self.y)
    }

    /// The distance to `other`. Heights count when both points have one.
    #[inline]
    pub fn distance(self, other: Point) -> f64 {
        self.distance_squared(other).sqrt()
    }

    /// Fails unless every coordinate is finite and within ±1e9.
    #[inline]
    pub fn check(self) -> Result<(), GeometryError> {
        self.flat().check()?;
        self.z.map_or(Ok(()), |z| check_coordinate('z', z))
    }

    #[inline]
    pub(super) fn distance_squared(self, other: Point) -> f64 {
        let dz = self.z.zip(other.z).map_or(0.0, |(a, b)| a - b);
        self.flat().distance_squared(other.flat()) + dz * dz
    }

    pub(super) fn translated(self, by: Point) -> Self {
        Self { x: self.x + by.x, y: self.y + by.y, z: self.z.map(|z| z + by.z.unwrap_or(0.0)) }
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.z {
            Some(z) => write!(f, "({}, {}, {z})", self.x, self.y),
            None => self.flat().fmt(f),
        }
    }
}

impl From<Xy> for Point {
    #[inline]
    fn from(Xy { x, y }: Xy) -> Self {
        Self::new(x, y)
    }
}

impl From<(f64, f64)> for Point {
    #[inline]
    fn from((x, y): (f64, f64)) -> Self {
        Self::new(x, y)
    }
}

impl From<[f64; 2]> for Point {
    #[inline]
    fn from([x, y]: [f64; 2]) -> Self {
        Self::new(x, y)
    }
}

impl From<(f64, f64, f64)> for Point {
    #[inline]
    fn from((x, y, z): (f64, f64, f64)) -> Self {
        Self::new_3d(x, y, z)
    }
}

impl From<[f64; 3]> for Point {
    #[inline]
    fn from([x, y, z]: [f64; 3]) -> Self {
        Self::new_3d(x, y, z)
    }
}
