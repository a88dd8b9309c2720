//! Finding an object by its name, wherever it is, for a client that is attached to it or steers it.
//!
//! An object is managed at its owner's home until it changes hands, and then claims its own name. So this matcher
//! takes a lease on both names, and asks whoever claims one to mirror the object here if it has it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use smallvec::SmallVec;
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::time::Time;

use super::replicas::{Key, Replicas};
use crate::mesh::barrier::Barrier;
use crate::mesh::links::Links;
use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::sessions::Slot;
use crate::wire::message::{ClaimKind, Message, ObjectMessage};
use crate::wire::topic::Topic;

/// An object that no client follows is tracked this much longer.
const LINGER: Duration = Duration::from_secs(4);

struct Tracked {
    leases: [ClaimSet; 2],
    asked: Peers,
    /// Behind the requests. `None` until the leases are ready.
    barrier: Option<Barrier>,
    /// A barrier has passed, if not the latest.
    has_passed: bool,
    /// A client is here once for each reason that it has.
    followers: SmallVec<[Slot; 2]>,
    used_at: Time,
}

impl Tracked {
    fn ask(&mut self, (topic, name): &Key, peer: MatcherId, links: &mut Links) {
        if !self.asked.contains(&peer) {
            self.asked.push(peer);
            let message = ObjectMessage::Track { topic: *topic, name: name.clone(), is_on: true };
            links.send(peer, Message::Object(message));
        }
    }
}

#[derive(Default)]
pub(crate) struct Tracking {
    ours: BTreeMap<Key, Tracked>,
    /// By the topics of their leases.
    by_lease: BTreeMap<Topic, BTreeSet<Key>>,
    /// The matchers that track each object, should it be managed here.
    theirs: BTreeMap<Key, Peers>,
}

impl Tracking {
    pub(super) fn begin(
        &mut self,
        game: &Name,
        key: &Key,
        replicas: &mut Replicas,
        mesh: &mut Mesh,
        now: Time,
    ) {
        if let Some(tracked) = self.ours.get_mut(key) {
            tracked.used_at = now;
            return;
        }
        let leases = [key.1.owner(), key.1.as_str()]
            .map(|name| mesh.name_claim(ClaimKind::Lease, Topic::name(game, name)));
        for lease in leases {
            mesh.hold(lease, now);
            self.by_lease.entry(lease.topic).or_default().insert(key.clone());
        }
        let (asked, followers) = Default::default();
        self.ours.insert(
            key.clone(),
            Tracked { leases, asked, barrier: None, has_passed: false, followers, used_at: now },
        );
        replicas.set_tracked(key, true);
    }

    /// Whether the object would be here by now, if there were one, or whether the copy that `is_here` is kept up
    /// to date. It must have been begun.
    pub(super) fn has_searched(&mut self, key: &Key, is_here: bool, mesh: &mut Mesh) -> bool {
        let Some(tracked) = self.ours.get_mut(key) else { return true };
        if is_here && tracked.has_passed {
            return true;
        } else if tracked.barrier.is_none() {
            let mut homes = Peers::new();
            for lease in tracked.leases {
                mesh.add_claimants(ClaimSet { kind: ClaimKind::Name, ..lease }, &mut homes);
            }
            homes.iter().for_each(|home| tracked.ask(key, *home, &mut mesh.links));
            if tracked.leases.iter().all(|lease| !mesh.readiness(*lease).is_pending()) {
                tracked.barrier = Some(Barrier::across(homes, &mut mesh.links));
            }
        }
        let has_passed = tracked.barrier.as_ref().is_some_and(|it| it.has_passed(&mesh.links));
        tracked.has_passed |= has_passed;
        has_passed
    }

    pub(super) fn follow(&mut self, slot: Slot, key: &Key) {
        self.ours.get_mut(key).into_iter().for_each(|tracked| tracked.followers.push(slot));
    }

    pub(crate) fn unfollow(&mut self, slot: Slot, topic: Topic, name: ObjectName, now: Time) {
        let Some(tracked) = self.ours.get_mut(&(topic, name)) else { return };
        if let Some(place) = tracked.followers.iter().position(|other| *other == slot) {
            tracked.followers.swap_remove(place);
        }
        tracked.used_at = now;
    }

    pub(crate) fn followers(&self, key: &Key) -> SmallVec<[Slot; 2]> {
        self.ours.get(key).map(|tracked| tracked.followers.clone()).unwrap_or_default()
    }

    /// `peer` has claimed a name, so the object may be on its way there.
    pub(super) fn on_claimed(&mut self, peer: MatcherId, name: Topic, links: &mut Links) {
        for key in self.by_lease.get(&name).into_iter().flatten() {
            let Some(tracked) = self.ours.get_mut(key) else { continue };
            tracked.ask(key, peer, links);
            tracked.barrier = None;
        }
    }

    pub(super) fn on_track(&mut self, peer: MatcherId, key: &Key, is_on: bool) {
        let trackers = self.theirs.entry(key.clone()).or_default();
        trackers.retain(|other| *other != peer);
        trackers.extend(is_on.then_some(peer));
        if trackers.is_empty() {
            self.theirs.remove(key);
        }
    }

    pub(super) fn trackers(&self, key: &Key) -> Peers {
        self.theirs.get(key).cloned().unwrap_or_default()
    }

    pub(super) fn on_link_closed(&mut self, peer: MatcherId) {
        self.ours.values_mut().for_each(|tracked| tracked.asked.retain(|other| *other != peer));
        self.theirs.retain(|_, trackers| {
            trackers.retain(|other| *other != peer);
            !trackers.is_empty()
        });
    }

    pub(super) fn sweep(&mut self, replicas: &mut Replicas, mesh: &mut Mesh, now: Time) {
        self.ours.retain(|key, tracked| {
            if !tracked.followers.is_empty() || now - tracked.used_at < LINGER {
                return true;
            }
            for &peer in &tracked.asked {
                let message =
                    ObjectMessage::Track { topic: key.0, name: key.1.clone(), is_on: false };
                mesh.links.send(peer, Message::Object(message));
            }
            for lease in tracked.leases {
                mesh.release(lease, now);
                self.by_lease.entry(lease.topic).and_modify(|keys| _ = keys.remove(key));
            }
            replicas.set_tracked(key, false);
            false
        });
        self.by_lease.retain(|_, keys| !keys.is_empty());
    }
}
