use robust::{Coord, orient2d};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{GeometryError, Rect, Xy};

/// An outline in which no vertex repeats the one before it.
#[derive(Debug, PartialEq)]
pub(super) struct Polygon {
    pub(super) vertices: Box<[Xy]>,
    pub(super) bounds: Rect,
}

impl Polygon {
    pub(super) fn new(mut vertices: Vec<Xy>) -> Self {
        vertices.dedup();
        if vertices.len() > 1 && vertices.first() == vertices.last() {
            vertices.pop();
        }
        Self { bounds: Rect::around(&vertices), vertices: vertices.into() }
    }

    pub(super) fn check(&self, vertices_max: usize) -> Result<(), GeometryError> {
        let count = self.vertices.len();
        if count > vertices_max {
            return Err(GeometryError::TooManyVertices { count, max: vertices_max });
        }
        self.vertices.iter().try_for_each(|vertex| vertex.check())?;
        if count < 3 {
            return Err(GeometryError::TooFewVertices { count });
        }
        for (i, a) in edges(&self.vertices).enumerate() {
            for (j, b) in edges(&self.vertices).enumerate().skip(i + 1) {
                let crosses = if j == i + 1 {
                    a.folds_onto(b)
                } else if i == 0 && j == count - 1 {
                    b.folds_onto(a)
                } else {
                    a.meets(b)
                };
                if crosses {
                    return Err(GeometryError::SelfCrossing { first: a.from, second: b.from });
                }
            }
        }
        Ok(())
    }

    pub(super) fn contains(&self, at: Xy) -> bool {
        self.bounds.contains(at) && encloses(&self.vertices, at)
    }

    pub(super) fn distance_squared(&self, to: Xy) -> f64 {
        if self.contains(to) {
            return 0.0;
        }
        edges(&self.vertices).map(|edge| edge.distance_squared(to)).fold(f64::INFINITY, f64::min)
    }

    /// Whether this and the region inside `outline` share a point.
    pub(super) fn meets(&self, outline: &[Xy]) -> bool {
        // If no edges meet, one region is wholly inside the other or they are apart.
        outline.first().is_some_and(|&at| self.contains(at))
            || self.vertices.first().is_some_and(|&at| encloses(outline, at))
            || edges(outline)
                .filter(|a| a.bounds().intersects(&self.bounds))
                .any(|a| edges(&self.vertices).any(|b| a.meets(b)))
    }
}

impl Serialize for Polygon {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.vertices.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Polygon {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::new)
    }
}

/// Counts the edges that a ray from `at` towards +x crosses.
fn encloses(outline: &[Xy], at: Xy) -> bool {
    let mut inside = false;
    for edge in edges(outline) {
        if edge.holds(at) {
            return true;
        }
        let rises = edge.to.y > at.y;
        if rises != (edge.from.y > at.y) && rises == (edge.side(at) > 0.0) {
            inside = !inside;
        }
    }
    inside
}

fn edges(outline: &[Xy]) -> impl Iterator<Item = Edge> {
    outline.iter().zip(outline.iter().cycle().skip(1)).map(|(&from, &to)| Edge { from, to })
}

#[derive(Clone, Copy)]
struct Edge {
    from: Xy,
    to: Xy,
}

impl Edge {
    /// Positive when `at` is to the left and zero when it is in line. The sign is exact.
    fn side(self, at: Xy) -> f64 {
        let coord = |Xy { x, y }: Xy| Coord { x, y };
        orient2d(coord(self.from), coord(self.to), coord(at))
    }

    fn bounds(self) -> Rect {
        Rect::around(&[self.from, self.to])
    }

    fn holds(self, at: Xy) -> bool {
        self.bounds().contains(at) && self.side(at) == 0.0
    }

    fn straddles(self, line: Edge) -> bool {
        let (a, b) = (line.side(self.from), line.side(self.to));
        a.min(b) <= 0.0 && a.max(b) >= 0.0
    }

    fn meets(self, other: Edge) -> bool {
        self.bounds().intersects(&other.bounds()) && self.straddles(other) && other.straddles(self)
    }

    /// Whether the edge that follows this one runs back along it.
    fn folds_onto(self, next: Edge) -> bool {
        self.holds(next.to) || next.holds(self.from)
    }

    fn distance_squared(self, at: Xy) -> f64 {
        let (dx, dy) = (self.to.x - self.from.x, self.to.y - self.from.y);
        let along = |end: Xy| (at.x - end.x) * dx + (at.y - end.y) * dy;
        if along(self.from) <= 0.0 {
            self.from.distance_squared(at)
        } else if along(self.to) >= 0.0 {
            self.to.distance_squared(at)
        } else {
            self.side(at).powi(2) / (dx * dx + dy * dy)
        }
    }
}
