//! Introduces matchers that should be neighbours and are not, which also joins a split overlay.

use vast_core::collections::Set;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::Order;

use crate::mesh::Mesh;
use crate::roster::{Orders, Roster};

#[derive(Default)]
pub(crate) struct Mending {
    /// Who lacked whom at the last look. Once is normal: reports trail joins and moves.
    suspects: Set<(MatcherId, MatcherId)>,
    missing: usize,
}

impl Mending {
    /// Returns the number of introductions made.
    pub(crate) fn mend(&mut self, roster: &Roster, orders: &mut Orders) -> usize {
        let (members, sites): (Vec<_>, Vec<_>) = roster.active().unzip();
        let mesh = Mesh::new(&sites);
        let earlier = std::mem::take(&mut self.suspects);
        let mut missing = Set::default();
        let orders_before = orders.len();
        for (a, member) in members.iter().enumerate() {
            for &b in mesh.neighbours(a) {
                let pair = (member.id(), members[b].id());
                if member.report.neighbours.contains(&pair.1) || !mesh.share_border(a, b) {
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
