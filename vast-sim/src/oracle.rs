//! Geometry by brute force in exact integers. It shares no code with what it judges.

use std::fmt;

use vast_core::geometry::{Area, Point};

/// A point of the integer lattice, on which all simulated play happens.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Spot {
    /// The first coordinate.
    pub x: i64,
    /// The second coordinate.
    pub y: i64,
    /// The height, if any.
    pub z: Option<i64>,
}

/// The spot (`x`, `y`), without a height.
pub const fn spot(x: i64, y: i64) -> Spot {
    Spot { x, y, z: None }
}

impl Spot {
    /// This spot moved by `by`. One without a height gets none.
    pub fn plus(self, by: Spot) -> Spot {
        Spot { x: self.x + by.x, y: self.y + by.y, z: self.z.map(|z| z + by.z.unwrap_or(0)) }
    }

    /// The square of the distance. Heights count only if both spots have one.
    pub fn distance_squared(self, to: Spot) -> i128 {
        let rise = self.z.zip(to.z).map_or(0, |(a, b)| a - b);
        [self.x - to.x, self.y - to.y, rise].into_iter().map(|part| i128::from(part).pow(2)).sum()
    }
}

impl From<Spot> for Point {
    fn from(Spot { x, y, z }: Spot) -> Point {
        let (x, y) = (x as f64, y as f64);
        z.map_or(Point::new(x, y), |z| Point::new_3d(x, y, z as f64))
    }
}

impl fmt::Debug for Spot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Point::from(*self))
    }
}

/// An area, as the oracle knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Figure {
    /// One point.
    Point(Spot),
    /// A centre and a radius.
    Circle(Spot, i64),
    /// The lowest and the highest corner.
    Rect(Spot, Spot),
    /// The vertices of a simple polygon.
    Polygon(Vec<Spot>),
    /// A centre, whose missing height is 0, and a radius.
    Sphere(Spot, i64),
    /// All of the world.
    Everywhere,
}

impl Figure {
    /// The same area in the product's terms.
    pub fn area(&self) -> Area {
        match *self {
            Self::Point(at) => Area::point(at),
            Self::Circle(at, radius) => Area::circle(at, radius as f64),
            Self::Rect(min, max) => Area::rect(min, max),
            Self::Polygon(ref vertices) => Area::polygon(vertices.iter().copied()),
            Self::Sphere(at, radius) => Area::sphere(at, radius as f64),
            Self::Everywhere => Area::everywhere(),
        }
    }

    /// Whether this figure, moved by `by`, comes within `margin` of `other`.
    pub fn meets(&self, by: Spot, margin: i64, other: &Figure) -> bool {
        let (Some(a), Some(b)) = (self.solid(by), other.solid(Spot::default())) else {
            return true;
        };
        let reach = i128::from(a.radius + b.radius + margin);
        if let (Some(p), Some(q)) = (a.z, b.z) {
            let (from, to) = (a.outline[0], b.outline[0]);
            return dot(from, to, to) + i128::from(p - q).pow(2) <= reach * reach;
        }
        a.outline.iter().any(|&vertex| b.is_near(vertex, reach))
            || b.outline.iter().any(|&vertex| a.is_near(vertex, reach))
            || a.sides().any(|side| b.sides().any(|other| cross_properly(side, other)))
    }

    fn solid(&self, by: Spot) -> Option<Solid> {
        let raised = |z: i64| z + by.z.unwrap_or(0);
        let (outline, radius, z): (&[Spot], _, _) = match *self {
            Self::Point(at) => (&[at], 0, at.z.map(raised)),
            Self::Circle(at, radius) => (&[at], radius, None),
            Self::Rect(a, b) => (&[a, spot(b.x, a.y), b, spot(a.x, b.y)], 0, None),
            Self::Polygon(ref vertices) => (vertices, 0, None),
            Self::Sphere(at, radius) => (&[at], radius, Some(raised(at.z.unwrap_or(0)))),
            Self::Everywhere => return None,
        };
        let moved = |at: &Spot| (i128::from(at.x + by.x), i128::from(at.y + by.y));
        Some(Solid { outline: outline.iter().map(moved).collect(), radius, z })
    }
}

type Vertex = (i128, i128);

/// All within `radius` of an outline and its inside.
struct Solid {
    outline: smallvec::SmallVec<[Vertex; 4]>,
    radius: i64,
    z: Option<i64>,
}

impl Solid {
    fn sides(&self) -> impl Iterator<Item = (Vertex, Vertex)> {
        let count = self.outline.len();
        (0..count).map(move |i| (self.outline[i], self.outline[(i + 1) % count]))
    }

    fn is_near(&self, p: Vertex, reach: i128) -> bool {
        let mut winding = 0;
        for (a, b) in self.sides() {
            let (turn, is_beside) = (cross(a, b, p), dot(a, b, p) > 0 && dot(b, a, p) > 0);
            if dot(a, p, p) <= reach * reach
                || is_beside && turn * turn <= reach * reach * dot(a, b, b)
            {
                return true;
            }
            winding += i32::from(a.0 <= p.0 && p.0 < b.0 && turn > 0);
            winding -= i32::from(b.0 <= p.0 && p.0 < a.0 && turn < 0);
        }
        winding != 0
    }
}

fn cross(o: Vertex, a: Vertex, b: Vertex) -> i128 {
    (a.0 - o.0) * (b.1 - o.1) - (a.1 - o.1) * (b.0 - o.0)
}

fn dot(o: Vertex, a: Vertex, b: Vertex) -> i128 {
    (a.0 - o.0) * (b.0 - o.0) + (a.1 - o.1) * (b.1 - o.1)
}

fn cross_properly((a, b): (Vertex, Vertex), (c, d): (Vertex, Vertex)) -> bool {
    cross(a, b, c).signum() * cross(a, b, d).signum() < 0
        && cross(c, d, a).signum() * cross(c, d, b).signum() < 0
}
