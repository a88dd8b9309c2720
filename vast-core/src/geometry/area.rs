use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::check_radius;
use super::polygon::Polygon;
use super::{GeometryError, Point, RADIUS_MAX, Rect, Xy};

/// A part of the world. Its boundary belongs to it, and flat shapes span all heights.
///
/// Making an area cannot fail; [`Area::check`] tells whether it can be used. Clones are cheap.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Area(pub(super) Kind);

/// The order of the variants is part of the wire format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Point(Point),
    Circle { at: Xy, radius: f64 },
    Rect(Rect),
    Polygon(Arc<Polygon>),
    Sphere { at: Point, radius: f64 },
    Everywhere,
}

/// What an [`Area`] is made of.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Shape<'a> {
    /// One point.
    Point(Point),
    /// A disc, at all heights.
    Circle {
        /// The centre.
        at: Xy,
        /// The radius.
        radius: f64,
    },
    /// A rectangle with sides along the axes, at all heights.
    Rect {
        /// The corner with the lowest x and y.
        min: Xy,
        /// The corner with the highest x and y.
        max: Xy,
    },
    /// A simple polygon, at all heights. The first vertex is not repeated at the end.
    Polygon(&'a [Xy]),
    /// A ball.
    Sphere {
        /// The centre. A missing height counts as 0.
        at: Point,
        /// The radius.
        radius: f64,
    },
    /// All of the world.
    Everywhere,
}

impl Area {
    /// One point. Without a height it spans all heights.
    #[inline]
    pub fn point(at: impl Into<Point>) -> Self {
        Self(Kind::Point(at.into()))
    }

    /// All within `radius` of `at` on the x-y plane.
    #[inline]
    pub fn circle(at: impl Into<Point>, radius: f64) -> Self {
        Self(Kind::Circle { at: at.into().flat(), radius })
    }

    /// The rectangle from the corner with the lowest x and y to the one with the highest.
    #[inline]
    pub fn rect(min: impl Into<Point>, max: impl Into<Point>) -> Self {
        Self(Kind::Rect(Rect::new(min.into().flat(), max.into().flat())))
    }

    /// A polygon, convex or concave, in either winding. The first vertex may be repeated last.
    pub fn polygon(vertices: impl IntoIterator<Item = impl Into<Point>>) -> Self {
        let vertices = vertices.into_iter().map(|at| at.into().flat()).collect();
        Self(Kind::Polygon(Arc::new(Polygon::new(vertices))))
    }

    /// All within `radius` of `at` in three dimensions. A missing height counts as 0.
    #[inline]
    pub fn sphere(at: impl Into<Point>, radius: f64) -> Self {
        Self(Kind::Sphere { at: with_height(at.into()), radius })
    }

    /// All of the world.
    #[inline]
    pub const fn everywhere() -> Self {
        Self(Kind::Everywhere)
    }

    /// What this area is made of.
    #[inline]
    pub fn shape(&self) -> Shape<'_> {
        match self.0 {
            Kind::Point(at) => Shape::Point(at),
            Kind::Circle { at, radius } => Shape::Circle { at, radius },
            Kind::Rect(Rect { min, max }) => Shape::Rect { min, max },
            Kind::Polygon(ref polygon) => Shape::Polygon(&polygon.vertices),
            Kind::Sphere { at, radius } => Shape::Sphere { at: with_height(at), radius },
            Kind::Everywhere => Shape::Everywhere,
        }
    }

    /// Fails on a coordinate that is not finite or beyond ±1e9, a radius outside 0 to 4e9, an
    /// inverted rectangle, or a polygon that crosses itself or has not 3 to `vertices_max` vertices.
    #[inline]
    pub fn check(&self, vertices_max: usize) -> Result<(), GeometryError> {
        match &self.0 {
            Kind::Point(at) => at.check(),
            Kind::Circle { at, radius } => at.check().and(check_radius(*radius)),
            Kind::Rect(rect) => rect.check(),
            Kind::Polygon(polygon) => polygon.check(vertices_max),
            Kind::Sphere { at, radius } => at.check().and(check_radius(*radius)),
            Kind::Everywhere => Ok(()),
        }
    }

    /// A rectangle around the area, never too small. For everywhere it reaches ±8e9.
    #[inline]
    pub fn bounds(&self) -> Rect {
        match &self.0 {
            Kind::Point(at) => Rect::new(at.flat(), at.flat()),
            Kind::Circle { at, radius } => disc_bounds(*at, *radius),
            Kind::Rect(rect) => *rect,
            Kind::Polygon(polygon) => polygon.bounds,
            Kind::Sphere { at, radius } => disc_bounds(at.flat(), *radius),
            Kind::Everywhere => Rect::new(Xy::default(), Xy::default()).grown(2.0 * RADIUS_MAX),
        }
    }

    /// This area moved by `by`, whose missing height counts as 0. What is flat stays flat.
    #[must_use]
    pub fn translated(&self, by: Point) -> Area {
        let moved = |at: &Xy| Xy::new(at.x + by.x(), at.y + by.y());
        match &self.0 {
            Kind::Point(at) => Self::point(at.translated(by)),
            Kind::Circle { at, radius } => Self::circle(moved(at), *radius),
            Kind::Rect(rect) => Self::rect(moved(&rect.min), moved(&rect.max)),
            Kind::Polygon(polygon) => Self::polygon(polygon.vertices.iter().map(moved)),
            Kind::Sphere { at, radius } => Self::sphere(with_height(*at).translated(by), *radius),
            Kind::Everywhere => Self::everywhere(),
        }
    }
}

impl fmt::Debug for Area {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shape().fmt(f)
    }
}

impl From<Point> for Area {
    #[inline]
    fn from(at: Point) -> Self {
        Self::point(at)
    }
}

impl From<Rect> for Area {
    #[inline]
    fn from(rect: Rect) -> Self {
        Self(Kind::Rect(rect))
    }
}

/// A sphere's centre. One that was deserialised may lack its height.
#[inline]
pub(super) fn with_height(at: Point) -> Point {
    Point::new_3d(at.x(), at.y(), at.z().unwrap_or(0.0))
}

/// Wide enough for all that a comparison of squared distances accepts, which rounds and underflows.
#[inline]
pub(super) fn disc_bounds(at: Xy, radius: f64) -> Rect {
    let slack = 4.0 * f64::EPSILON * (radius + at.x.abs() + at.y.abs()) + 1e-150;
    Rect::new(at, at).grown(radius + slack)
}
