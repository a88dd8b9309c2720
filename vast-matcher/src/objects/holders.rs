//! A finished handover cannot be undone.
//!
//! Say ann gives bob a crate. She still has the token with which she would have taken it back, and as its owner
//! she could make another crate of that name in its place. So bob's home tells her home, and any matcher that is
//! asked to create the crate, that he *holds* it. Only a client that he has offered it to may then have it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Role;
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::object::Object;

use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::wire::access::Holder;
use crate::wire::message::{ClaimKind, Ending, Message, ObjectMessage};
use crate::wire::topic::Topic;

/// A removed object is held for as long as its name stays claimed.
const REMOVED_LIFE: Duration = Duration::from_secs(60);
/// Outlasts the way of the next holder's word to the object's owner.
const MOVED_LIFE: Duration = Duration::from_secs(3);
const ENDED_MAX: usize = 10_000;
const HEIRS_MAX: usize = 8;

struct Held {
    holder: Holder,
    /// On its owner's name.
    owner_lease: ClaimSet,
    told: Peers,
}

#[derive(Default)]
pub(super) struct Holders {
    /// By the topics of their names.
    ours: BTreeMap<Topic, Held>,
    by_owner: BTreeMap<Topic, BTreeSet<Topic>>,
    /// Until when those are kept that have been removed, or have moved.
    ended: BTreeMap<Topic, Time>,
    theirs: BTreeMap<Topic, Vec<(MatcherId, Holder)>>,
}

impl Holders {
    /// Refuses a `Create` that would take an object from its holder. For one that has changed hands, a lease
    /// on its name must be ready.
    pub(super) fn check(
        &self,
        game: &Name,
        object: &Object,
        is_recovery: bool,
    ) -> Result<(), Error> {
        if self.ours.is_empty() && self.theirs.is_empty() {
            return Ok(());
        }
        let name = Topic::name(game, &object.name);
        let theirs = self.theirs.get(&name).into_iter().flatten().map(|(_, holder)| holder);
        let holders = theirs.chain(self.ours.get(&name).map(|held| &held.holder));
        // Its last holder may have backed out, and its giver must then be able to recover it.
        let holders = holders.filter(|it| !it.has_moved || it.birth != object.birth);
        let Some(holder) = holders.max_by_key(|it| (it.birth, it.term, it.is_removed)) else {
            return Ok(());
        };
        let is_another = holder.manager != object.manager;
        let is_heir = !is_recovery && holder.heirs.contains(&(object.term, object.manager.clone()));
        let is_refused = match holder.birth == object.birth {
            true => holder.is_removed || (is_another && !is_heir),
            // In any term, since the owner may have got a token for another birth before it gave this one away.
            false => object.access.role != Role::Server && is_another && !holder.is_removed,
        };
        if is_refused {
            let message =
                format!("{} has been given to another client, and that is final", object.name);
            return Err(Error::new(ErrorKind::Replaced, message));
        }
        Ok(())
    }

    /// Gives the lease by which its owner's home learns of it.
    pub(super) fn hold(
        &mut self,
        name: Topic,
        game: &Name,
        object: &Object,
        mesh: &mut Mesh,
        now: Time,
    ) -> ClaimSet {
        let Object { birth, term, .. } = *object;
        let holder = Holder {
            topic: Topic::objects(game),
            object: object.name.clone(),
            birth,
            term,
            manager: object.manager.clone(),
            heirs: Vec::new(),
            is_removed: false,
            has_moved: false,
        };
        let owner_lease = mesh.name_claim(ClaimKind::Lease, Topic::name(game, object.name.owner()));
        mesh.hold(owner_lease, now);
        self.release(name, mesh, now);
        self.by_owner.entry(owner_lease.topic).or_default().insert(name);
        self.ours.insert(name, Held { holder, owner_lease, told: Peers::new() });
        self.tell(name, true, mesh);
        owner_lease
    }

    /// The matchers that know of it.
    pub(super) fn told(&self, name: Topic) -> &[MatcherId] {
        self.ours.get(&name).map_or(&[], |held| &held.told)
    }

    pub(super) fn heirs(&self, name: Topic) -> &[(u32, Name)] {
        self.ours.get(&name).map_or(&[], |held| &held.holder.heirs)
    }

    pub(super) fn add_heir(&mut self, name: Topic, heir: (u32, Name), mesh: &mut Mesh) {
        let Some(Held { holder, .. }) = self.ours.get_mut(&name) else { return };
        if heir.1 != holder.manager && !holder.heirs.contains(&heir) {
            holder.heirs.drain(..holder.heirs.len().saturating_sub(HEIRS_MAX - 1));
            holder.heirs.push(heir);
            self.tell(name, true, mesh);
        }
    }

    /// Its holder has removed it, which no giver may undo either.
    pub(super) fn note_removal(&mut self, name: Topic, mesh: &mut Mesh, now: Time) {
        let Some(held) = self.ours.get_mut(&name).filter(|_| self.ended.len() < ENDED_MAX) else {
            return;
        };
        held.holder.is_removed = true;
        self.ended.insert(name, now + REMOVED_LIFE);
        self.tell(name, true, mesh);
    }

    /// Its holder no longer manages it.
    pub(super) fn end(&mut self, name: Topic, ending: Ending, mesh: &mut Mesh, now: Time) {
        match self.ours.get_mut(&name) {
            _ if self.ended.contains_key(&name) => {}
            Some(held) if ending != Ending::Removed && self.ended.len() < ENDED_MAX => {
                held.holder.has_moved = true;
                self.ended.insert(name, now + MOVED_LIFE);
                self.tell(name, true, mesh);
            }
            _ => self.release(name, mesh, now),
        }
    }

    fn release(&mut self, name: Topic, mesh: &mut Mesh, now: Time) {
        self.ended.remove(&name);
        let Some(Held { owner_lease, told, .. }) = self.ours.remove(&name) else { return };
        for peer in told {
            mesh.links.send(peer, Message::Object(ObjectMessage::Holder { name, holder: None }));
        }
        mesh.release(owner_lease, now);
        let names = self.by_owner.entry(owner_lease.topic).or_default();
        names.remove(&name);
        if names.is_empty() {
            self.by_owner.remove(&owner_lease.topic);
        }
    }

    /// Brings up to date the matchers that must know of it, and those that no longer must.
    fn tell(&mut self, name: Topic, has_changed: bool, mesh: &mut Mesh) {
        let Some(Held { holder, owner_lease, told }) = self.ours.get_mut(&name) else { return };
        let mut peers = Peers::new();
        mesh.add_claimants(mesh.name_claim(ClaimKind::Lease, name), &mut peers);
        mesh.add_claimants(ClaimSet { kind: ClaimKind::Name, ..*owner_lease }, &mut peers);
        let news = peers
            .iter()
            .filter(|peer| has_changed || !told.contains(peer))
            .map(|peer| (peer, Some(holder.clone())));
        let dropped = told.iter().filter(|peer| !peers.contains(peer)).map(|peer| (peer, None));
        for (peer, holder) in news.chain(dropped) {
            mesh.links.send(*peer, Message::Object(ObjectMessage::Holder { name, holder }));
        }
        *told = peers;
    }

    /// Another matcher has made or ended a claim on this topic.
    pub(super) fn on_claim_changed(&mut self, topic: Topic, mesh: &mut Mesh) {
        let owned: Vec<_> = self.by_owner.get(&topic).into_iter().flatten().copied().collect();
        owned.into_iter().chain([topic]).for_each(|name| self.tell(name, false, mesh));
    }

    pub(super) fn on_message(&mut self, from: MatcherId, name: Topic, holder: Option<Holder>) {
        let holders = self.theirs.entry(name).or_default();
        holders.retain(|(home, _)| *home != from);
        holders.extend(holder.map(|holder| (from, holder)));
        if holders.is_empty() {
            self.theirs.remove(&name);
        }
    }

    pub(super) fn on_link_closed(&mut self, peer: MatcherId) {
        self.ours.values_mut().for_each(|held| held.told.retain(|other| *other != peer));
        self.theirs.retain(|_, holders| {
            holders.retain(|(home, _)| *home != peer);
            !holders.is_empty()
        });
    }

    pub(super) fn sweep(&mut self, mesh: &mut Mesh, now: Time) {
        let expired: Vec<_> =
            self.ended.iter().filter(|(_, until)| **until <= now).map(|it| *it.0).collect();
        expired.into_iter().for_each(|name| self.release(name, mesh, now));
    }
}
