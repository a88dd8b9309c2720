//! Points and areas, and whether two of them meet.
//!
//! Boundaries count as inside. Flat shapes, a point without a height included, span all heights.

mod area;
mod error;
mod overlap;
mod point;
mod polygon;
mod rect;
mod scope;
mod xy;

pub use area::{Area, Shape};
pub use error::GeometryError;
pub use point::Point;
pub use rect::Rect;
pub use scope::Scope;
pub use xy::Xy;

/// The largest magnitude of a coordinate. An `f64` still resolves a millionth of a unit there.
pub const COORDINATE_MAX: f64 = 1e9;

/// The largest radius: enough to reach any valid point from any other.
pub const RADIUS_MAX: f64 = 4e9;
