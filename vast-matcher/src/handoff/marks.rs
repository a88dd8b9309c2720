//! Where a handoff divides a client's messages between its two homes.
//!
//! Say matcher C publishes to a client that moves from A to B. Once the subscription is in effect at B,
//! C sends each publication to both. A fences its link to C, and by the answer has all of C's
//! publications up to offset 70. Its mark is (C, 70): A has delivered those, and B delivers from 71.

use crate::mesh::links::Links;
use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::objects::Objects;
use crate::pubsub::{Mark, PubSub};
use crate::sessions::{Session, Slot};
use crate::wire::message::ClaimKind;

/// The matchers that may be sending something for this client: those with a lease on its name, or on a
/// place that it subscribes to or watches.
pub(crate) fn upstreams(
    slot: Slot,
    session: &Session,
    pubsub: &PubSub,
    objects: &Objects,
    mesh: &Mesh,
) -> Peers {
    let subscriptions = pubsub.subscriptions.of(slot).values().map(|it| it.indexed.claims);
    let watches = objects.views.watches(slot).map(|(_, watch)| watch.indexed.claims);
    let mut upstreams = Peers::new();
    for claims in subscriptions.chain(watches).chain([session.name_claim]) {
        mesh.add_claimants(ClaimSet { kind: ClaimKind::Lease, ..claims }, &mut upstreams);
    }
    upstreams
}

/// How far the publications of these matchers, and our own, have arrived here.
pub(crate) fn of(mut upstreams: Peers, links: &Links) -> Vec<Mark> {
    upstreams.sort_unstable();
    upstreams.dedup();
    upstreams.into_iter().chain([links.me.id]).map(|id| (id, links.offset_of(id))).collect()
}
