//! Where the clients are, and how many each matcher would hold if it served just those in its cell.

use std::cell::OnceCell;

use vast_core::geometry::Xy;

use crate::delaunay::Delaunay;
use crate::layout::Dot;
use crate::membership::{Member, Membership};

/// A busy matcher is under pressure above this multiple of the fair share.
pub(super) const PRESSURE: f64 = 1.2;
/// How many standard deviations of a sampled load may be chance.
const DEVIATIONS: f64 = 2.5;

/// The active matchers, known by their index, and the sampled clients of all matchers.
pub(super) struct Survey<'a> {
    membership: &'a Membership,
    pub(super) members: Vec<&'a Member>,
    pub(super) sites: Vec<Xy>,
    /// The mean load, but for matchers whose cap is below it, or whose core carries fewer.
    pub(super) fair_share: f64,
    /// Computed on first use, which a quiet cluster never comes to.
    cells: OnceCell<CellLoads>,
}

/// The sampled clients, sorted into the cells of some sites.
pub(super) struct CellLoads {
    /// Each with the index of its owner.
    pub(super) dots: Vec<(Dot, usize)>,
    /// The clients in each cell.
    pub(super) loads: Vec<f64>,
    /// The variance of each load that comes from sampling.
    variances: Vec<f64>,
}

impl CellLoads {
    /// The clients that a cell surely holds. Acting on the estimate itself would chase noise.
    pub(super) fn load_min(&self, index: usize) -> f64 {
        self.loads[index] - DEVIATIONS * self.variances[index].sqrt()
    }
}

impl<'a> Survey<'a> {
    pub(super) fn new(membership: &'a Membership) -> Self {
        let (members, sites): (Vec<_>, Vec<_>) = membership.active().unzip();
        let clients = membership.iter().map(|member| f64::from(member.report.clients)).sum();
        let caps =
            members.iter().map(|it| it.report.clients_max.min(it.clients_carried())).collect();
        let fair_share = fair_share(clients, caps);
        Self { membership, members, sites, fair_share, cells: OnceCell::new() }
    }

    /// The load that a matcher may have: what makes it busy, or `multiple` fair shares if more. It is
    /// never more than its core carries, which is how work counts and not only heads.
    pub(super) fn allowance(&self, index: usize, multiple: f64) -> f64 {
        let member = self.members[index];
        let by_heads = f64::from(member.busy_clients).max(multiple * self.fair_share);
        by_heads.min(member.clients_carried().into())
    }

    /// Whether a matcher with this load is both busy and well above the mean.
    fn is_pressure(&self, index: usize, load: f64) -> bool {
        load > self.allowance(index, PRESSURE)
    }

    /// Whether some matcher holds too many clients, or would but for a quota or its cap.
    pub(super) fn has_pressure(&self) -> bool {
        let clients = |index: usize| f64::from(self.members[index].report.clients);
        let mut all = 0..self.members.len();
        let is_any_busy = self.members.iter().any(|m| m.report.clients >= m.busy_clients);
        is_any_busy
            && all.any(|index| {
                self.is_pressure(index, clients(index).max(self.cells().load_min(index)))
            })
    }

    pub(super) fn cells(&self) -> &CellLoads {
        self.cells.get_or_init(|| self.cells_with(&self.sites))
    }

    /// The loads if the active matchers were at `sites`.
    pub(super) fn cells_with(&self, sites: &[Xy]) -> CellLoads {
        let zeros = vec![0.0; sites.len()];
        let mut cells = CellLoads { dots: Vec::new(), loads: zeros.clone(), variances: zeros };
        if sites.is_empty() {
            return cells;
        }
        let graph = Delaunay::new(sites);
        let mut owner = 0;
        for member in self.membership.iter() {
            let report = &member.report;
            owner = self.members.binary_search_by_key(&member.id(), |m| m.id()).unwrap_or(owner);
            let sampled = report.sample.len() as f64;
            let weight = f64::from(report.clients) / sampled;
            let first = cells.dots.len();
            for &[x, y] in &report.sample {
                let at = Xy::new(x.into(), y.into());
                owner = graph.owner(at, owner);
                cells.dots.push((Dot { at, weight }, owner));
            }
            let dots = &mut cells.dots[first..];
            dots.sort_by_key(|(_, cell)| *cell);
            for run in dots.chunk_by(|a, b| a.1 == b.1) {
                let (cell, count) = (run[0].1, run.len() as f64);
                cells.loads[cell] += weight * count;
                // There is no sampling error if the sample is everyone, or all of it lies in one cell.
                cells.variances[cell] +=
                    weight * (weight - 1.0).max(0.0) * count * (1.0 - count / sampled);
            }
        }
        cells
    }
}

/// The clients on each matcher if all share evenly, and those whose cap is lower hold their cap.
fn fair_share(mut clients: f64, mut caps: Vec<u32>) -> f64 {
    caps.sort_unstable();
    let mut share = 0.0;
    for (filled, &cap) in caps.iter().enumerate() {
        share = clients / (caps.len() - filled) as f64;
        if share <= f64::from(cap) {
            break;
        }
        clients -= f64::from(cap);
    }
    share
}
