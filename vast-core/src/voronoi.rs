//! Who owns a point, who borders whom, and what a site's cell covers.
//!
//! Sites may come in any order and in any arrangement: on a grid, a line, a circle or one point.

use smallvec::SmallVec;
use spade::{DelaunayTriangulation, Point2, Triangulation};

use crate::geometry::{Rect, Xy};

/// Points relative to a site. Only a matcher with over 24 neighbours can spill to the heap.
type Outline = SmallVec<[Xy; 24]>;

/// The owner of `at`: the nearest site, and among equals the one with the lowest id.
pub fn nearest(sites: &[(u64, Xy)], at: Xy) -> Option<u64> {
    // The bits of floats that are not negative sort as the floats do.
    sites.iter().map(|&(id, site)| (site.distance_squared(at).to_bits(), id)).min().map(|x| x.1)
}

/// The edges of a Delaunay triangulation, sorted, each with its lower id first.
///
/// Coincident sites are joined to each other and share all their neighbours. A site that is not
/// finite has no edges.
pub fn delaunay_edges(sites: &[(u64, Xy)]) -> Vec<(u64, u64)> {
    // Spade refuses tiny coordinates, so they become 0. Adding 0 turns -0 into 0.
    let usable = |at: Xy| spade::mitigate_underflow(Point2::new(at.x + 0.0, at.y + 0.0));
    let mut sites: Vec<(u64, Point2<f64>)> =
        sites.iter().map(|&(id, at)| (id, usable(at))).collect();
    // Which diagonal joins cocircular sites depends on the order of insertion.
    sites.sort_unstable_by(|(_, a), (_, b)| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));

    let count = sites.len();
    let mut mesh = DelaunayTriangulation::<Point2<f64>>::with_capacity(count, 3 * count, 2 * count);
    let mut vertices = Vec::with_capacity(count);
    for coincident in sites.chunk_by(|a, b| a.1 == b.1) {
        if mesh.insert(coincident[0].1).is_ok() {
            vertices.push(coincident);
        }
    }

    let mut edges = Vec::with_capacity(3 * count);
    for coincident in &vertices {
        for (a, _) in *coincident {
            edges.extend(coincident.iter().filter(|(b, _)| a < b).map(|(b, _)| (*a, *b)));
        }
    }
    for edge in mesh.undirected_edges() {
        let [from, to] = edge.vertices().map(|vertex| vertices[vertex.index()]);
        for &(a, _) in from {
            edges.extend(to.iter().map(|&(b, _)| (a.min(b), a.max(b))));
        }
    }
    edges.sort_unstable();
    edges
}

/// Whether the closed cell of `site` meets `rect`. Others that coincide with `site` are ignored.
///
/// Errs towards true: it is true whenever [`nearest`] names `site` for some point of `rect`.
pub fn cell_touches(site: Xy, others: impl Iterator<Item = Xy>, rect: Rect) -> bool {
    if rect.contains(site) {
        return true;
    }
    let rect = Rect::new(relative(rect.min, site), relative(rect.max, site));
    let Rect { min, max } = rect;
    let far = Xy::new(min.x.abs().max(max.x.abs()), min.y.abs().max(max.y.abs()));
    // Covers the rounding and underflow of squared distances, here and in `nearest`.
    let limit = |other: Xy| {
        dot(other, other) / 2.0 + 64.0 * f64::EPSILON * (dot(far, far) + dot(other, other)) + 1e-300
    };

    // Most bisectors pass by the rectangle on one side or the other.
    let mut crossing = Outline::new();
    for other in others.map(|other| relative(other, site)) {
        let (xs, ys) = ((min.x * other.x, max.x * other.x), (min.y * other.y, max.y * other.y));
        if xs.0.min(xs.1) + ys.0.min(ys.1) > limit(other) {
            return false;
        } else if xs.0.max(xs.1) + ys.0.max(ys.1) > limit(other) {
            crossing.push(other);
        }
    }
    let closest = rect.closest(Xy::default());
    if crossing.len() < 2 || crossing.iter().all(|&other| dot(closest, other) <= limit(other)) {
        return true;
    }
    let mut outline = Outline::from_slice(&rect.corners());
    crossing.iter().all(|&other| {
        cut(&mut outline, other, limit(other));
        !outline.is_empty()
    })
}

/// Keeps the part of `outline` whose product with `other` is at most `limit`.
fn cut(outline: &mut Outline, other: Xy, limit: f64) {
    let excess = |at: Xy| dot(at, other) - limit;
    if !outline.iter().any(|&at| excess(at) > 0.0) {
        return;
    }
    let mut kept = Outline::new();
    for (&from, &to) in outline.iter().zip(outline.iter().cycle().skip(1)) {
        let (a, b) = (excess(from), excess(to));
        if a <= 0.0 {
            kept.push(from);
        }
        if a.min(b) < 0.0 && a.max(b) > 0.0 {
            let share = a / (a - b);
            kept.push(Xy::new(from.x + share * (to.x - from.x), from.y + share * (to.y - from.y)));
        }
    }
    *outline = kept;
}

fn relative(at: Xy, origin: Xy) -> Xy {
    Xy::new(at.x - origin.x, at.y - origin.y)
}

fn dot(a: Xy, b: Xy) -> f64 {
    a.x * b.x + a.y * b.y
}
