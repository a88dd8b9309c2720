//! One manager for each object that has changed hands.
//!
//! Say ann offers a crate to bob, a partition hides his answer, and she takes it back. Both now manage
//! it, and the two copies may move too far apart ever to meet at one matcher. So an object that has
//! changed hands claims its name, as a client does. The two homes then exchange their ownership epochs,
//! and the manager with the older one loses the object.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::object::Object;

use super::replicas::Replicas;
use crate::mesh::links::Links;
use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::wire::message::{ClaimKind, Message, ObjectMessage, OwnershipEpoch};
use crate::wire::topic::Topic;

/// A removed object keeps its name this long, so that a late offer cannot bring it back.
const TOMBSTONE_LIFE: Duration = Duration::from_secs(60);
const TOMBSTONES_MAX: usize = 10_000;

/// Another matcher's word that it manages an object, or has removed it.
pub(super) struct Rival {
    pub(super) home: MatcherId,
    pub(super) epoch: OwnershipEpoch,
    pub(super) manager: Name,
}

struct Tombstone {
    name_claim: ClaimSet,
    epoch: OwnershipEpoch,
    manager: Name,
    until: Time,
}

#[derive(Default)]
pub(super) struct Epochs {
    /// The replica that each name was last claimed for. It may have gone since.
    claimed: BTreeMap<Topic, usize>,
    tombstones: BTreeMap<Topic, Tombstone>,
}

impl Epochs {
    /// Claims the name of an object that is about to be managed here, if it has changed hands.
    pub(super) fn claim(
        &mut self,
        index: usize,
        object: &Object,
        game: &str,
        mesh: &mut Mesh,
        now: Time,
    ) -> Option<ClaimSet> {
        if object.term == 0 {
            return None;
        }
        let name = Topic::name(game, &object.name);
        let name_claim = mesh.name_claim(ClaimKind::Name, name);
        mesh.hold(name_claim, now);
        self.claimed.insert(name, index);
        self.send_tombstone(name, Some(epoch_of(object)), mesh.me(), &mut mesh.links);
        let mut rivals = Peers::new();
        mesh.add_claimants(name_claim, &mut rivals);
        rivals.into_iter().for_each(|rival| send_epoch(name, object, rival, &mut mesh.links));
        Some(name_claim)
    }

    /// Keeps the claim on a removed object's name for a while.
    pub(super) fn note_removal(
        &mut self,
        name_claim: ClaimSet,
        object: &Object,
        mesh: &mut Mesh,
        now: Time,
    ) {
        if self.tombstones.len() >= TOMBSTONES_MAX {
            return;
        }
        let (epoch, manager) = (epoch_of(object), object.manager.clone());
        let tombstone = Tombstone { name_claim, epoch, manager, until: now + TOMBSTONE_LIFE };
        if self.tombstones.insert(name_claim.topic, tombstone).is_none() {
            mesh.hold(name_claim, now);
        }
    }

    /// Tells a matcher that has claimed `name` what we hold under it.
    pub(super) fn announce(
        &self,
        name: Topic,
        to: MatcherId,
        replicas: &Replicas,
        links: &mut Links,
    ) {
        self.send_tombstone(name, None, to, links);
        if let Some(index) = self.managed(name, replicas) {
            send_epoch(name, &replicas[index].object, to, links);
        }
    }

    /// Answers a rival if ours is the newer epoch. Otherwise gives the replica that has lost to it.
    pub(super) fn contest(
        &self,
        name: Topic,
        rival: &Rival,
        replicas: &Replicas,
        links: &mut Links,
    ) -> Option<usize> {
        self.send_tombstone(name, Some(rival.epoch), rival.home, links);
        let index = self.managed(name, replicas)?;
        let object = &replicas[index].object;
        // In a handoff, or after a resume, both matchers speak for the same client.
        let is_same_manager = (object.birth, object.term, &object.manager)
            == (rival.epoch.birth, rival.epoch.term, &rival.manager);
        if is_same_manager {
            return None;
        }
        if (epoch_of(object), &object.manager) > (rival.epoch, &rival.manager) {
            send_epoch(name, object, rival.home, links);
            return None;
        }
        Some(index)
    }

    /// Tells `peer` that the object was removed, unless `peer` holds it in as new a term.
    fn send_tombstone(
        &self,
        name: Topic,
        theirs: Option<OwnershipEpoch>,
        peer: MatcherId,
        links: &mut Links,
    ) {
        let Some(Tombstone { epoch, manager, .. }) = self.tombstones.get(&name) else { return };
        if theirs.is_none_or(|theirs| (epoch.birth, epoch.term) > (theirs.birth, theirs.term)) {
            let message = ObjectMessage::Epoch { name, epoch: *epoch, manager: manager.clone() };
            links.send(peer, Message::Object(message));
        }
    }

    /// The replica that is managed here under `name`.
    fn managed(&self, name: Topic, replicas: &Replicas) -> Option<usize> {
        let index = *self.claimed.get(&name)?;
        is_managed_as(name, index, replicas).then_some(index)
    }

    pub(super) fn sweep(&mut self, replicas: &Replicas, mesh: &mut Mesh, now: Time) {
        self.tombstones.retain(|_, tombstone| {
            if tombstone.until <= now {
                mesh.release(tombstone.name_claim, now);
            }
            tombstone.until > now
        });
        self.claimed.retain(|name, index| is_managed_as(*name, *index, replicas));
    }
}

fn is_managed_as(name: Topic, index: usize, replicas: &Replicas) -> bool {
    let managed = replicas.get(index).and_then(|replica| replica.managed.as_ref());
    managed.and_then(|managed| managed.name_claim).is_some_and(|claim| claim.topic == name)
}

fn epoch_of(object: &Object) -> OwnershipEpoch {
    OwnershipEpoch { birth: object.birth, term: object.term, version: object.version }
}

fn send_epoch(name: Topic, object: &Object, to: MatcherId, links: &mut Links) {
    let (epoch, manager) = (epoch_of(object), object.manager.clone());
    links.send(to, Message::Object(ObjectMessage::Epoch { name, epoch, manager }));
}
