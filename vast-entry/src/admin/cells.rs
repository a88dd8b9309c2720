//! The outlines of the matchers' Voronoi cells, for the status API. Routing never uses them.
//!
//! voronator finds each cell's vertices and clips it. The triangulation is the exact one that the
//! overlay uses: voronator's own rounds, and gives overlapping cells for sites that are almost on a
//! line or very close together.

use vast_core::geometry::{Rect, Xy};
use vast_core::voronoi::cell_touches;
use voronator::delaunator::{Point, circumcenter};
use voronator::polygon::{Polygon, sutherland_hodgman};

use crate::delaunay::Delaunay;

/// Extra sites that close the outer cells, in the units of a [`Frame`]. They are farther from every
/// point of the world than any real site is, so they take nothing of it.
const OUTER_SITES: [Xy; 4] =
    [Xy::new(5.0, 0.0), Xy::new(0.0, 5.0), Xy::new(-5.0, 0.0), Xy::new(0.0, -5.0)];
/// Sites nearer together than this, in the units of a [`Frame`], count as one.
const SITE_DISTANCE_MIN: f64 = 1e-12;
/// Vertices nearer together than this share of the world's size count as one.
const VERTEX_DISTANCE_MIN: f64 = 1e-9;

/// Coordinates in which the world and the sites lie between -1 and 1.
struct Frame {
    centre: Xy,
    unit: f64,
}

impl Frame {
    fn around(world: Rect, sites: impl Iterator<Item = Xy>) -> Self {
        let centre = world.centre();
        let offsets =
            sites.chain(world.corners()).flat_map(|at| [at.x - centre.x, at.y - centre.y]);
        Self { centre, unit: offsets.map(f64::abs).fold(f64::MIN_POSITIVE, f64::max) }
    }

    fn to_frame(&self, at: Xy) -> Xy {
        Xy::new((at.x - self.centre.x) / self.unit, (at.y - self.centre.y) / self.unit)
    }

    fn to_world(&self, at: &Point) -> Xy {
        Xy::new(self.centre.x + at.x * self.unit, self.centre.y + at.y * self.unit)
    }
}

/// For each site, the part of `world` that is nearest to it, anticlockwise. That is empty if it has
/// no area. Of sites on one point, the first gets the cell.
pub(super) fn outlines(sites: &[Xy], world: Rect) -> Vec<Vec<Xy>> {
    // A site that owns nothing of the world is left out, since a distant one would cost precision.
    let mut owners: Vec<usize> = (0..sites.len()).collect();
    owners.retain(|&index| cell_touches(sites[index], sites.iter().copied(), world));
    let frame = Frame::around(world, owners.iter().map(|&index| sites[index]));
    let mut points: Vec<Xy> = Vec::new();
    owners.retain(|&index| {
        let at = frame.to_frame(sites[index]);
        let is_new = points.iter().all(|other| other.distance(at) >= SITE_DISTANCE_MIN);
        points.extend(is_new.then_some(at));
        is_new
    });
    points.extend(OUTER_SITES);
    let graph = Delaunay::new(&points);

    // Clipping a side that runs along the clip's own edge is imprecise, and two sites mirrored in the
    // world's edge have such a side. So the clip is a little larger, and `tidy` takes the rest off.
    let tolerance = VERTEX_DISTANCE_MIN * world.width().max(world.height());
    let clip = world.grown(tolerance / 2.0).corners().map(|at| point(frame.to_frame(at)));
    let clip = Polygon::from_points(clip.into());
    let mut outlines = vec![Vec::new(); sites.len()];
    for (owner, index) in owners.into_iter().enumerate() {
        let neighbours = graph.neighbours(owner).iter().map(|&other| points[other]).collect();
        let clipped = sutherland_hodgman(&cell(points[owner], neighbours), &clip);
        outlines[index] =
            tidy(clipped.points().iter().map(|at| frame.to_world(at)), world, tolerance);
    }
    outlines
}

/// A cell's vertices are the circumcentres of the triangles around its site.
fn cell(site: Xy, mut neighbours: Vec<Xy>) -> Polygon<Point> {
    let angle = |at: &Xy| (at.y - site.y).atan2(at.x - site.x);
    neighbours.sort_by(|a, b| angle(a).total_cmp(&angle(b)));
    let pairs = neighbours.iter().zip(neighbours.iter().cycle().skip(1));
    let vertex = |(&a, &b): (&Xy, &Xy)| {
        // The result is precise only if the triangle's shortest side starts at its first corner.
        let is_far = a.distance(b) < site.distance(a).min(site.distance(b));
        let [first, second, third] = if is_far { [a, b, site] } else { [site, a, b] }.map(point);
        circumcenter(&first, &second, &third)
    };
    Polygon::from_points(pairs.filter_map(vertex).collect())
}

fn point(Xy { x, y }: Xy) -> Point {
    Point { x, y }
}

/// The outline within `world`, without the repeated vertices that sites on one circle give.
fn tidy(vertices: impl Iterator<Item = Xy>, world: Rect, tolerance: f64) -> Vec<Xy> {
    let Rect { min, max } = world;
    let inside = |at: Xy| Xy::new(at.x.max(min.x).min(max.x), at.y.max(min.y).min(max.y));
    let mut outline: Vec<Xy> = vertices.map(inside).collect();
    outline.dedup_by(|a, b| a.distance(*b) <= tolerance);
    while outline.len() > 1 && outline[0].distance(outline[outline.len() - 1]) <= tolerance {
        outline.pop();
    }
    if signed_area(&outline) > 0.0 { outline } else { Vec::new() }
}

/// Positive if `outline` is anticlockwise.
fn signed_area(outline: &[Xy]) -> f64 {
    let Some(&Xy { x, y }) = outline.first() else { return 0.0 };
    let doubled =
        |side: &[Xy]| (side[0].x - x) * (side[1].y - y) - (side[0].y - y) * (side[1].x - x);
    outline.windows(2).map(doubled).sum::<f64>() / 2.0
}

#[cfg(test)]
mod tests;
