//! Sending the objects that are managed here to the matchers that want their places.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use bytes::Bytes;
use vast_core::geometry::Rect;
use vast_core::name::MatcherId;
use vast_core::wire::hot::Update;
use vast_core::wire::object::Object;
use vast_core::wire::revision::Revision;

use super::replicas::{Managed, Replica, Replicas};
use crate::mesh::links::Links;
use crate::mesh::turns::Sender;
use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::sessions::{Outcome, Receipts, Sessions};
use crate::wire::message::{ClaimKind, Ending, Message, ObjectMessage};
use crate::wire::topic::Topic;

/// What the matchers that already mirror an object must be told.
#[derive(Clone, Copy)]
pub(super) enum News {
    Nothing,
    Version {
        with_state: bool,
    },
    Event,
    /// A version with another access, which must come whole.
    Access,
}

#[derive(Default)]
pub(super) struct Mirrors {
    /// Replicas that keep some mirrors only until their new lease is ready.
    deferred: Vec<usize>,
    /// Replicas that have moved to a place whose lease was not ready.
    pub(super) crossing: Vec<usize>,
    /// The replicas that are seen at any distance, by the topics of their audiences.
    pub(super) by_audience: BTreeMap<Topic, BTreeSet<usize>>,
    /// Changes sent so far.
    pub(super) forwards: u64,
}

impl Mirrors {
    /// Brings a managed object to the matchers that want its place, and takes it from the others.
    /// `guest` gets it too, until the lease for that place is ready.
    pub(super) fn share(
        &mut self,
        (index, guest): (usize, Option<MatcherId>),
        news: News,
        replicas: &mut Replicas,
        sessions: &mut Sessions,
        mesh: &mut Mesh,
    ) {
        let replica = &mut replicas[index];
        let (topic, key, bounds) = (replica.topic, replica.alias, replica.bounds());
        let Some(managed) = &mut replica.managed else { return };
        let mut audience = wanting(managed, (topic, bounds), mesh);
        let mut dropped: Peers = managed
            .mirrors
            .iter()
            .copied()
            .chain(guest)
            .filter(|id| !audience.contains(id))
            .collect();
        // Until the lease is ready we may not know that they want the new place too.
        let must_defer = !dropped.is_empty() && mesh.readiness(managed.lease).is_pending();
        if must_defer {
            audience.append(&mut dropped);
        }
        let (links, object) = (&mut mesh.links, &replica.object);
        let unconfirmed = &mut sessions[managed.client].receipts.unconfirmed;
        for &peer in audience.iter().chain(&dropped) {
            let message = match news {
                _ if dropped.contains(&peer) => {
                    Some(ObjectMessage::End { key, ending: Ending::Withdrawn })
                }
                _ if !managed.mirrors.contains(&peer) => {
                    Some(whole((key, topic), object, peer, links))
                }
                News::Access => {
                    // It would skip the new copy, and go on with the old.
                    if object.access.audience.is_some() && links.revision(peer) < Revision::SECOND {
                        links.queue(
                            peer,
                            &Message::Object(ObjectMessage::End { key, ending: Ending::Withdrawn }),
                        );
                    }
                    Some(whole((key, topic), object, peer, links))
                }
                News::Nothing => continue,
                News::Version { with_state } => {
                    send_update(key, object, with_state, peer, links);
                    None
                }
                News::Event => object.ring.events.back().cloned().map(|payload| {
                    let payload =
                        if links.use_staged(peer, &payload) { Bytes::new() } else { payload };
                    ObjectMessage::Event { key, number: object.ring.next - 1, payload }
                }),
            };
            if let Some(message) = message {
                links.queue(peer, &Message::Object(message));
            }
            self.forwards += 1;
            unconfirmed.add(peer, links);
        }
        managed.mirrors = audience;
        if must_defer && !mem::replace(&mut managed.is_deferred, true) {
            self.deferred.push(index);
        }
    }

    /// `peer` has begun to want a place. It may want the one that an object has just moved to as well, which
    /// nobody would tell us until that object's lease is ready, and its watch would seem complete without it.
    pub(super) fn share_crossing(
        &mut self,
        (peer, topic): (MatcherId, Topic),
        replicas: &mut Replicas,
        sessions: &mut Sessions,
        mesh: &mut Mesh,
    ) {
        self.end_crossings(replicas, mesh);
        for index in self.crossing.clone() {
            let replica = &replicas[index];
            let lacks_it = replica.managed.as_ref().is_some_and(|it| !it.mirrors.contains(&peer));
            if replica.topic == topic && lacks_it {
                self.share((index, Some(peer)), News::Nothing, replicas, sessions, mesh);
            }
        }
    }

    pub(super) fn forget_audience(&mut self, index: usize, leases: &[ClaimSet]) {
        for lease in leases {
            if self
                .by_audience
                .get_mut(&lease.topic)
                .is_some_and(|it| it.remove(&index) && it.is_empty())
            {
                self.by_audience.remove(&lease.topic);
            }
        }
    }

    fn end_crossings(&mut self, replicas: &mut Replicas, mesh: &Mesh) {
        self.crossing.retain(|index| {
            let managed = replicas.get_mut(*index).and_then(|it| it.managed.as_mut());
            managed.is_some_and(|managed| {
                managed.is_crossing &= mesh.readiness(managed.lease).is_pending();
                managed.is_crossing
            })
        });
    }

    pub(super) fn share_deferred(
        &mut self,
        replicas: &mut Replicas,
        sessions: &mut Sessions,
        mesh: &mut Mesh,
    ) {
        self.end_crossings(replicas, mesh);
        for index in mem::take(&mut self.deferred) {
            if let Some(managed) = replicas.get_mut(index).and_then(|it| it.managed.as_mut()) {
                managed.is_deferred = false;
                self.share((index, None), News::Nothing, replicas, sessions, mesh);
            }
        }
    }
}

/// The matchers that want an object: for its place, by its name, or for a client that sees it at any distance.
#[inline]
fn wanting(managed: &Managed, (topic, bounds): (Topic, Rect), mesh: &Mesh) -> Peers {
    let mut peers = mesh.audience(topic, bounds);
    for tracker in &managed.trackers {
        if !peers.contains(tracker) {
            peers.push(*tracker);
        }
    }
    for lease in &managed.audience_leases {
        for kind in [ClaimKind::Name, ClaimKind::Want] {
            mesh.add_claimants(ClaimSet { kind, ..*lease }, &mut peers);
        }
    }
    peers
}

fn whole(
    (key, topic): (u64, Topic),
    object: &Object,
    peer: MatcherId,
    links: &mut Links,
) -> ObjectMessage {
    let (extras, mut object) = (object.extras(), Box::new(object.clone()));
    if links.use_staged(peer, &object.state) {
        object.state = Bytes::new();
    }
    match object.access.audience {
        Some(_) => ObjectMessage::Restricted { key, topic, object, extras },
        None => ObjectMessage::Whole { key, topic, object, extras },
    }
}

fn send_update(key: u64, object: &Object, with_state: bool, peer: MatcherId, links: &mut Links) {
    let needs_plain = object.motion.has_extras() && links.revision(peer) < Revision::SECOND;
    let mut update = Update::of(key, object, with_state);
    if with_state && links.use_staged(peer, &object.state) {
        update.state = Some(&[]);
    }
    let Some(out) = links.buffer(peer) else { return };
    update.put(Revision::NEWEST, out);
    // Until a link is up, its peer's revision is unknown. An old one skips the first frame, and a new one
    // ignores the second, whose version it then has.
    if needs_plain {
        update.put(Revision::FIRST, out);
    }
}

/// Tells every mirror that the object with the alias `key` no longer comes from here.
pub(super) fn stop_sharing(
    key: u64,
    managed: &Managed,
    ending: Ending,
    receipts: &mut Receipts,
    links: &mut Links,
) {
    for &mirror in &managed.mirrors {
        links.queue(mirror, &Message::Object(ObjectMessage::End { key, ending }));
        receipts.unconfirmed.add(mirror, links);
    }
}

/// `Done` if a change with this payload may go to the object's mirrors now.
#[inline]
pub(super) fn admit(replica: &Replica, payload: &[u8], links: &mut Links) -> Outcome {
    match replica.managed.as_ref().filter(|managed| !managed.mirrors.is_empty()) {
        Some(managed) => {
            Outcome::of_turn(Sender::new(managed.client, false), &managed.mirrors, payload, links)
        }
        None => Outcome::Done,
    }
}
