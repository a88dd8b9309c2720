//! The Delaunay graph of all sites, which no matcher sees whole.

use vast_core::geometry::Xy;
use vast_core::voronoi::delaunay_edges;

/// Sites are known by their index.
pub(crate) struct Delaunay<'a> {
    sites: &'a [Xy],
    neighbours: Vec<Vec<usize>>,
}

impl<'a> Delaunay<'a> {
    pub(crate) fn new(sites: &'a [Xy]) -> Self {
        let numbered: Vec<(u64, Xy)> = (0..).zip(sites.iter().copied()).collect();
        let mut neighbours = vec![Vec::new(); sites.len()];
        for (a, b) in delaunay_edges(&numbered) {
            neighbours[a as usize].push(b as usize);
            neighbours[b as usize].push(a as usize);
        }
        Self { sites, neighbours }
    }

    pub(crate) fn neighbours(&self, site: usize) -> &[usize] {
        &self.neighbours[site]
    }

    /// The site nearest to `at`, found by walking from `start`.
    pub(crate) fn owner(&self, at: Xy, start: usize) -> usize {
        let rank = |site: usize| (self.sites[site].distance_squared(at).to_bits(), site);
        let mut best = rank(start);
        loop {
            match self.neighbours[best.1].iter().map(|&site| rank(site)).min() {
                Some(next) if next < best => best = next,
                _ => return best.1,
            }
        }
    }

    /// Whether the cells of two neighbours share more than a corner. Among sites on one circle the
    /// triangulation is a matter of choice, and a matcher may have chosen otherwise.
    pub(crate) fn share_border(&self, a: usize, b: usize) -> bool {
        let from = self.sites[a];
        let relative = |site: usize| (self.sites[site].x - from.x, self.sites[site].y - from.y);
        let (bx, by) = relative(b);
        // The border is the part of the line (bx, by) / 2 + t * (-by, bx) that no third site cuts off.
        let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
        for (cx, cy) in self.neighbours[a].iter().map(|&site| relative(site)) {
            let slope = bx * cy - by * cx;
            let limit = (cx * (cx - bx) + cy * (cy - by)) / 2.0;
            if slope > 0.0 {
                high = high.min(limit / slope);
            } else if slope < 0.0 {
                low = low.max(limit / slope);
            }
        }
        high - low > 1e-9
    }
}
