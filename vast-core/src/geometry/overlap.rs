//! Whether two areas meet, for every pair of shapes.

use super::area::{Kind, disc_bounds, with_height};
use super::{Area, Point};

impl Area {
    /// Whether the two areas share a point.
    #[inline]
    pub fn intersects(&self, other: &Area) -> bool {
        match (&self.0, &other.0) {
            (_, Kind::Point(at)) => self.contains(*at),
            (Kind::Point(at), _) => other.contains(*at),
            (Kind::Circle { at, radius }, Kind::Circle { at: centre, radius: reach }) => {
                centre.distance_squared(*at) <= (radius + reach) * (radius + reach)
            }
            _ => self.intersects_extended(other),
        }
    }

    /// Whether `point` is inside or on the boundary.
    #[inline]
    pub fn contains(&self, point: Point) -> bool {
        match &self.0 {
            Kind::Point(at) => {
                at.flat() == point.flat() && at.z().zip(point.z()).is_none_or(|(a, b)| a == b)
            }
            Kind::Circle { at, radius } => at.distance_squared(point.flat()) <= radius * radius,
            Kind::Rect(rect) => rect.contains(point.flat()),
            Kind::Polygon(polygon) => polygon.contains(point.flat()),
            Kind::Sphere { at, radius } => {
                with_height(*at).distance_squared(point) <= radius * radius
            }
            Kind::Everywhere => true,
        }
    }

    /// How far `point` is from the area: 0 when it is inside.
    pub fn distance_to(&self, point: Point) -> f64 {
        let flat = point.flat();
        match &self.0 {
            Kind::Point(at) => at.distance(point),
            Kind::Circle { at, radius } => (at.distance(flat) - radius).max(0.0),
            Kind::Rect(rect) => rect.closest(flat).distance(flat),
            Kind::Polygon(polygon) => polygon.distance_squared(flat).sqrt(),
            Kind::Sphere { at, radius } => (with_height(*at).distance(point) - radius).max(0.0),
            Kind::Everywhere => 0.0,
        }
    }

    fn intersects_extended(&self, other: &Area) -> bool {
        match (&self.0, &other.0) {
            (Kind::Everywhere, _) | (_, Kind::Everywhere) => true,
            (Kind::Point(at), _) => other.contains(*at),
            (Kind::Circle { at, radius }, _) => other.is_within(*radius, (*at).into()),
            (Kind::Sphere { at, radius }, _) => other.is_within(*radius, with_height(*at)),
            (Kind::Rect(a), Kind::Rect(b)) => a.intersects(b),
            (Kind::Polygon(a), Kind::Rect(b)) => a.bounds.intersects(b) && a.meets(&b.corners()),
            (Kind::Polygon(a), Kind::Polygon(b)) => {
                a.bounds.intersects(&b.bounds) && a.meets(&b.vertices)
            }
            (Kind::Rect(_) | Kind::Polygon(_), _) => other.intersects_extended(self),
        }
    }

    /// Whether some of this area is within `reach` of `centre`.
    fn is_within(&self, reach: f64, centre: Point) -> bool {
        let flat = centre.flat();
        let (distance_squared, reach) = match &self.0 {
            Kind::Point(at) => (at.distance_squared(centre), reach),
            Kind::Circle { at, radius } => (at.distance_squared(flat), reach + radius),
            Kind::Rect(rect) => (rect.closest(flat).distance_squared(flat), reach),
            Kind::Polygon(polygon) if !polygon.bounds.intersects(&disc_bounds(flat, reach)) => {
                return false;
            }
            Kind::Polygon(polygon) => (polygon.distance_squared(flat), reach),
            Kind::Sphere { at, radius } => {
                (with_height(*at).distance_squared(centre), reach + radius)
            }
            Kind::Everywhere => return true,
        };
        distance_squared <= reach * reach
    }
}
