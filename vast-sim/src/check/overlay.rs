//! Who borders whom, by brute force.

use vast_core::geometry::Xy;

/// Borders shorter than this, or further out than play can be, need not be known.
const BORDER_LENGTH_MIN: f64 = 1e-3;
const BORDER_DISTANCE_MAX: f64 = 1e9;

/// The indices of the sites whose cells share a border with that of `sites[of]`. Coincident sites
/// count as one, and the first of them stands for it.
pub fn enclosing_neighbours(sites: &[Xy], of: usize) -> Vec<usize> {
    let mut others: Vec<(usize, f64, f64)> = (sites.iter().enumerate())
        .map(|(index, site)| (index, site.x - sites[of].x, site.y - sites[of].y))
        .filter(|&(_, x, y)| (x, y) != (0.0, 0.0))
        .collect();
    // The nearest rule a border out soonest.
    others.sort_by(|a, b| (a.1 * a.1 + a.2 * a.2).total_cmp(&(b.1 * b.1 + b.2 * b.2)));
    let has_border = |&&(index, x, y): &&(usize, f64, f64)| {
        // The part of the bisector, measured from its middle, that no third site is nearer to.
        let (mut from, mut to, length) = (-BORDER_DISTANCE_MAX, BORDER_DISTANCE_MAX, x.hypot(y));
        others.iter().all(|&(third, u, v)| {
            let (slope, room) = ((x * v - y * u) / length, (u * (u - x) + v * (v - y)) / 2.0);
            if (u, v) == (x, y) {
                return third >= index;
            } else if slope > 0.0 {
                to = to.min(room / slope);
            } else if slope < 0.0 {
                from = from.max(room / slope);
            } else if room < 0.0 {
                return false;
            }
            to - from > BORDER_LENGTH_MIN
        })
    };
    others.iter().filter(has_border).map(|other| other.0).collect()
}
