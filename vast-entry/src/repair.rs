//! Introduces matchers that should be neighbours and are not, which also joins a split overlay.

use vast_core::collections::Set;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::Order;

use crate::delaunay::Delaunay;
use crate::membership::{Membership, Orders};

#[derive(Default)]
pub(crate) struct OverlayRepair {
    /// The pairs in which the first lacked the second as a neighbour at the last look. Only a second
    /// look counts, since reports lag behind joins and moves.
    suspects: Set<(MatcherId, MatcherId)>,
    missing: usize,
}

impl OverlayRepair {
    /// Returns the number of introductions made.
    pub(crate) fn run(&mut self, membership: &Membership, orders: &mut Orders) -> usize {
        let (members, sites): (Vec<_>, Vec<_>) = membership.active().unzip();
        let graph = Delaunay::new(&sites);
        let earlier = std::mem::take(&mut self.suspects);
        let mut missing = Set::default();
        let orders_before = orders.len();
        for (a, member) in members.iter().enumerate() {
            for &b in graph.neighbours(a) {
                let pair = (member.id(), members[b].id());
                if member.report.neighbours.contains(&pair.1) || !graph.share_border(a, b) {
                    continue;
                }
                self.suspects.insert(pair);
                if earlier.contains(&pair) {
                    let contact = members[b].report.contact.clone();
                    orders.push((pair.0, Order::Meet { contact, site: sites[b] }));
                    missing.insert((a.min(b), a.max(b)));
                }
            }
        }
        self.missing = missing.len();
        orders.len() - orders_before
    }

    pub(crate) fn edges_missing(&self) -> usize {
        self.missing
    }
}
