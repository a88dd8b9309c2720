//! What the clients here do to the objects that they manage.
//!
//! An unknown handle is no error: a datagram can overtake `Create`, or follow `Revoked`.

use std::mem;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Area;
use vast_core::grants::Authority;
use vast_core::name::{Name, ObjectName};
use vast_core::settings::check_limit;
use vast_core::wire::access::Access;
use vast_core::wire::client::Down;
use vast_core::wire::hot::Update;
use vast_core::wire::object::{Object, TransferToken};
use vast_core::wire::revision::Revision;

use super::editor::Editor;
use super::managers::held_bytes;
use super::members::Member;
use super::mirrors::{self, News};
use super::replicas::{Managed, Replica};
use super::rights;
use crate::mesh::turns::Sender;
use crate::mesh::{ClaimSet, Peers};
use crate::sessions::{Outcome, Slot};
use crate::wire::message::{ClaimKind, Ending};
use crate::wire::topic::Topic;

impl Editor<'_> {
    /// A refusal reaches the client as `Revoked`.
    pub(crate) fn create(
        &mut self,
        slot: Slot,
        handle: u64,
        mut object: Object,
        mac: Option<[u8; 16]>,
        authority: &dyn Authority,
    ) -> Outcome {
        let (session, at) = (&self.sessions[slot], object.motion.position);
        if at.check().is_ok() {
            let topic = Topic::objects(&session.grants.game);
            let audience = self.mesh.audience(topic, Area::point(at).bounds());
            let sender = Sender::new(slot, false);
            match Outcome::of_turn(sender, &audience, &object.state, &mut self.mesh.links) {
                Outcome::Done => {}
                waits => return waits,
            }
        }
        let (game, role) = (&session.grants.game, session.grants.role);
        object.access.role = role;
        let offered = self.offered(slot, &object).map(|it| (it.handle, it.bytes));
        let checked = rights::check_new(
            session,
            (self.managers.of(slot), offered.map(|(_, bytes)| bytes)),
            handle,
            &object,
        )
        .and_then(|()| rights::check_access(&object.access, &session.grants, self.mesh));
        let checked = rights::check_right(session, &object, mac, authority, self.now)
            .and_then(|is_recovery| checked.map(|()| is_recovery));
        if checked.is_ok() && object.term > 0 {
            // The lease brings word of whoever holds it. The claim shows us to those who track it, before the last
            // manager's home stops answering them.
            let name = Topic::name(game, &object.name);
            let readiness = [ClaimKind::Lease, ClaimKind::Name]
                .map(|kind| self.mesh.touch(self.mesh.name_claim(kind, name), self.now));
            if readiness.iter().any(|it| it.is_pending()) {
                return Outcome::Blocked;
            }
        }
        let checked =
            checked.and_then(|is_recovery| self.holders.check(game, &object, is_recovery));
        match checked {
            Ok(()) => self.install(slot, handle, object),
            Err(error) => {
                // A giver forgets the copy that it has offered, whether or not it gets the object back.
                if let Some((offered, _)) = offered {
                    self.give_up(slot, offered, Ending::Withdrawn);
                }
                self.refuse(slot, handle, object.name, error);
            }
        }
        Outcome::Done
    }

    /// The copy that the client has offered to another, if it is now taking the object back.
    fn offered(&self, slot: Slot, recovered: &Object) -> Option<&Managed> {
        let topic = Topic::objects(&self.sessions[slot].grants.game);
        let Replica { object, managed, .. } =
            &self.replicas[self.replicas.named(topic, &recovered.name)?];
        let is_earlier = object.birth == recovered.birth && object.term < recovered.term;
        managed.as_ref().filter(|managed| managed.client == slot && is_earlier)
    }

    pub(super) fn refuse(&mut self, slot: Slot, handle: u64, object: ObjectName, error: Error) {
        self.sessions.refusals += 1;
        self.outboxes.send(slot, &Down::Revoked { object, handle, error });
    }

    /// Makes the client the manager of an object that it has the right to.
    pub(crate) fn install(&mut self, slot: Slot, handle: u64, mut object: Object) {
        object.access.role = self.sessions[slot].grants.role;
        let game = self.sessions[slot].grants.game.clone();
        let (topic, name, next_event) =
            (Topic::objects(&game), object.name.clone(), object.ring.next);
        let Some(merged) =
            self.replicas.merge(topic, object, self.mesh.enforces_access(), self.now)
        else {
            let error = superseded(&name);
            return self.refuse(slot, handle, name, error);
        };
        let index = merged.index;
        let replica = &mut self.replicas[index];
        let present = replica.managed.take().map(|old| (replica.alias, old));
        if let Some((alias, old)) = merged.superseded.or(present) {
            self.revoke(index, alias, &old);
        }
        let replica = &mut self.replicas[index];
        let name_claim = self.epochs.claim(index, &replica.object, &game, self.mesh, self.now);
        let lease = self.mesh.claim_set(ClaimKind::Lease, topic, replica.bounds());
        let (receipts, readiness) =
            (&mut self.sessions[slot].receipts, self.mesh.hold(lease, self.now));
        receipts.await_claims(lease, readiness);
        if readiness.is_pending() {
            receipts.note_unshared();
        }
        let managed = replica.managed.insert(Managed {
            client: slot,
            handle,
            lease,
            name_claim,
            bytes: held_bytes(&replica.object),
            next_event,
            is_offered: false,
            is_crossing: false,
            audience_leases: Vec::new(),
            trackers: self.tracking.trackers(&(topic, name)),
            mirrors: Peers::new(),
            is_deferred: false,
        });
        self.managers.add(managed, index);
        if let Some(name_claim) = name_claim {
            self.hold(slot, index, name_claim);
        }
        self.reach_audience(index);
        self.share(index, News::Nothing);
    }

    /// For an object that has changed hands. The client's next flush ends only when every rival has been met.
    fn hold(&mut self, slot: Slot, index: usize, name_claim: ClaimSet) {
        let (session, object) = (&mut self.sessions[slot], &self.replicas[index].object);
        let mut rivals = Peers::new();
        self.mesh.add_claimants(name_claim, &mut rivals);
        session.receipts.await_claims(name_claim, self.mesh.readiness(name_claim));
        // A client of the first revision may still back out of the handover, so its giver must be able to recover.
        if session.revision >= Revision::SECOND {
            let lease = self.holders.hold(
                name_claim.topic,
                &session.grants.game,
                object,
                self.mesh,
                self.now,
            );
            session.receipts.await_claims(lease, self.mesh.readiness(lease));
            rivals.extend_from_slice(self.holders.told(name_claim.topic));
        }
        rivals
            .into_iter()
            .for_each(|peer| session.receipts.unconfirmed.add(peer, &self.mesh.links));
    }

    /// Takes a lease for each name and group that sees a managed object at any distance, and gives up the others.
    fn reach_audience(&mut self, index: usize) {
        let replica = &mut self.replicas[index];
        let Some(managed) = &mut replica.managed else { return };
        let session = &mut self.sessions[managed.client];
        let members =
            replica.object.access.anywhere().into_iter().flat_map(|it| Member::all_in(it));
        let leases = members
            .map(|it| self.mesh.name_claim(ClaimKind::Lease, it.topic(&session.grants.game)));
        let old = mem::replace(&mut managed.audience_leases, leases.collect());
        self.mirrors.forget_audience(index, &old);
        for &lease in &managed.audience_leases {
            let readiness = self.mesh.hold(lease, self.now);
            session.receipts.await_claims(lease, readiness);
            if readiness.is_pending() {
                session.receipts.note_unshared();
            }
            self.mirrors.by_audience.entry(lease.topic).or_default().insert(index);
        }
        old.into_iter().for_each(|lease| self.mesh.release(lease, self.now));
    }

    /// Takes an object from its manager here, which has lost to the copy now at `index`.
    pub(super) fn revoke(&mut self, index: usize, alias: u64, old: &Managed) {
        // Mirrors keep the object until the new manager's copy reaches them.
        self.stop_managing((alias, index), old, Ending::Orphaned);
        let object = self.replicas[index].object.name.clone();
        let error = superseded(&object);
        self.outboxes.send(old.client, &Down::Revoked { object, handle: old.handle, error });
    }

    fn stop_managing(&mut self, (alias, index): (u64, usize), managed: &Managed, ending: Ending) {
        self.managers.remove(managed);
        self.mirrors.forget_audience(index, &managed.audience_leases);
        if let Some(name_claim) = managed.name_claim {
            self.holders.end(name_claim.topic, ending, self.mesh, self.now);
        }
        for &claims in
            managed.name_claim.iter().chain(&managed.audience_leases).chain([&managed.lease])
        {
            self.mesh.release(claims, self.now);
        }
        let receipts = &mut self.sessions[managed.client].receipts;
        mirrors::stop_sharing(alias, managed, ending, receipts, &mut self.mesh.links);
    }

    #[inline]
    pub(crate) fn update(&mut self, slot: Slot, update: &Update<'_>) -> Result<Outcome, Error> {
        let Some(index) = self.managers.of(slot).find(update.key) else { return Ok(Outcome::Done) };
        let replica = &self.replicas[index];
        let with_state = update.state_version != replica.object.state_version;
        let payload = update.state.filter(|_| with_state).unwrap_or_default();
        match mirrors::admit(replica, payload, &mut self.mesh.links) {
            Outcome::Done => {}
            waits => return Ok(waits),
        }
        self.apply(slot, index, update, None).map(|()| Outcome::Done)
    }

    /// Makes the next version of an object, with another access if one is given.
    #[inline]
    pub(super) fn apply(
        &mut self,
        slot: Slot,
        index: usize,
        update: &Update<'_>,
        access: Option<Access>,
    ) -> Result<(), Error> {
        let (session, manager, replica) =
            (&mut self.sessions[slot], self.managers.of(slot), &self.replicas[index]);
        let with_state = update.state_version != replica.object.state_version;
        update.motion.check()?;
        // The lease that a message waits for must stay until it is ready. Only a datagram overtakes such a
        // message, and that may be lost.
        let is_unshared = session.receipts.has_unshared()
            && replica
                .managed
                .as_ref()
                .is_some_and(|it| self.mesh.readiness(it.lease).is_pending());
        if is_unshared && session.receipts.awaits_sharing() && access.is_none() {
            return Ok(());
        }
        let old_bytes = replica.object.state.len();
        let new_bytes = update.state.map_or(old_bytes, <[u8]>::len);
        if new_bytes > old_bytes {
            session.limits.check_payload(new_bytes)?;
            let total = manager.bytes() + (new_bytes - old_bytes) as u64;
            check_limit("object_bytes_max", total, session.limits.object_bytes_max)?;
        }
        if !self.replicas.update(index, update, self.now) {
            // Later updates would reach the old audience. A version that is merely old has been overtaken
            // by a copy from the client's next home, with its access.
            let is_broken =
                access.is_some() && update.version > self.replicas[index].object.version;
            let error = || {
                Error::new(ErrorKind::Protocol, "the update of a change of access lacks its state")
            };
            return if is_broken { Err(error()) } else { Ok(()) };
        }
        self.managers.updates += 1;
        let replica = &mut self.replicas[index];
        let bounds = replica.bounds();
        if let Some(managed) = &mut replica.managed {
            if !managed.lease.cover.holds(bounds) {
                let lease = self.mesh.claim_set(ClaimKind::Lease, replica.topic, bounds);
                let readiness = self.mesh.hold(lease, self.now);
                session.receipts.await_claims(lease, readiness);
                if readiness.is_pending() && !mem::replace(&mut managed.is_crossing, true) {
                    self.mirrors.crossing.push(index);
                }
                self.mesh.release(mem::replace(&mut managed.lease, lease), self.now);
            }
            let receipts = &mut session.receipts;
            if (with_state || is_unshared || access.is_some())
                && receipts.awaits_claims()
                && self.mesh.readiness(managed.lease).is_pending()
            {
                receipts.note_unshared();
            }
            if new_bytes != old_bytes {
                self.managers.resize(managed, &replica.object);
            }
        }
        let news = if access.is_some() { News::Access } else { News::Version { with_state } };
        if let Some(access) = access {
            self.replicas.set_access(index, access, self.now);
            self.reach_audience(index);
        }
        self.share(index, news);
        Ok(())
    }

    pub(crate) fn emit(
        &mut self,
        slot: Slot,
        handle: u64,
        payload: Bytes,
    ) -> Result<Outcome, Error> {
        let (limits, manager) = (&self.sessions[slot].limits, self.managers.of(slot));
        let Some(index) = manager.find(handle) else { return Ok(Outcome::Done) };
        let replica = &mut self.replicas[index];
        match mirrors::admit(replica, &payload, &mut self.mesh.links) {
            Outcome::Done => {}
            waits => return Ok(waits),
        }
        limits.check_payload(payload.len())?;
        // A full ring frees as much as it takes, so only the total so far is checked.
        check_limit("object_bytes_max", manager.bytes(), limits.object_bytes_max)?;
        if let Some(managed) = &mut replica.managed {
            managed.next_event = managed.next_event.saturating_add(1);
            if managed.next_event <= replica.object.ring.next {
                return Ok(Outcome::Done);
            }
        }
        self.replicas.append(index, payload);
        self.managers.updates += 1;
        let replica = &mut self.replicas[index];
        if let Some(managed) = &mut replica.managed {
            self.managers.resize(managed, &replica.object);
        }
        self.share(index, News::Event);
        Ok(Outcome::Done)
    }

    /// The client ends an object for everyone.
    pub(crate) fn remove(&mut self, slot: Slot, handle: u64) {
        if let Some(name) = self.claimed_name(slot, handle) {
            self.holders.note_removal(name, self.mesh, self.now);
        }
        self.give_up(slot, handle, Ending::Removed);
    }

    /// The client may give the object to these, each in a term.
    pub(crate) fn add_heirs(
        &mut self,
        slot: Slot,
        handle: u64,
        heirs: impl IntoIterator<Item = (u32, Name)>,
    ) {
        if let Some(name) = self.claimed_name(slot, handle) {
            heirs.into_iter().for_each(|heir| self.holders.add_heir(name, heir, self.mesh));
        }
    }

    /// The topic of an object's name, if it has changed hands.
    fn claimed_name(&self, slot: Slot, handle: u64) -> Option<Topic> {
        let managed = self.replicas[self.managers.of(slot).find(handle)?].managed.as_ref()?;
        Some(managed.name_claim?.topic)
    }

    /// The client stops managing an object.
    pub(crate) fn give_up(&mut self, slot: Slot, handle: u64, ending: Ending) {
        let Some(index) = self.managers.of(slot).find(handle) else { return };
        let replica = &mut self.replicas[index];
        let Some(managed) = replica.managed.take() else { return };
        if let Some(name_claim) = managed.name_claim.filter(|_| ending == Ending::Removed) {
            self.epochs.note_removal(name_claim, &replica.object, self.mesh, self.now);
        }
        let alias = replica.alias;
        self.stop_managing((alias, index), &managed, ending);
        self.replicas.on_supplier_ended(index, ending, self.now);
    }

    /// Gives up all of a client's objects. `ending` is told whether each has been offered to another.
    pub(crate) fn give_up_all(&mut self, slot: Slot, ending: impl Fn(bool) -> Ending) {
        for (handle, index) in self.managers.of(slot).objects().collect::<Vec<_>>() {
            let is_offered = self.replicas[index].managed.as_ref().is_some_and(|it| it.is_offered);
            self.give_up(slot, handle, ending(is_offered));
        }
    }

    pub(crate) fn issue_token(
        &mut self,
        slot: Slot,
        handle: u64,
        to: &Name,
        term: u32,
        authority: &dyn Authority,
    ) -> Result<TransferToken, Error> {
        let unknown = || Error::new(ErrorKind::NotFound, "the client does not manage that object");
        let replica =
            &mut self.replicas[self.managers.of(slot).find(handle).ok_or_else(unknown)?];
        let token = rights::issue_token(
            &self.sessions[slot],
            &replica.object,
            to,
            term,
            (authority, self.mesh),
        )?;
        if let Some(managed) = &mut replica.managed {
            managed.is_offered |= term != replica.object.term;
        }
        self.add_heirs(slot, handle, [(term, to.clone())]);
        Ok(token)
    }

    #[inline]
    pub(super) fn share(&mut self, index: usize, news: News) {
        self.mirrors.share((index, None), news, self.replicas, self.sessions, self.mesh);
    }

    /// Drops the mirrors that were kept only until a lease was ready.
    pub(crate) fn share_deferred(&mut self) {
        self.mirrors.share_deferred(self.replicas, self.sessions, self.mesh);
    }
}

fn superseded(name: &ObjectName) -> Error {
    Error::new(ErrorKind::Replaced, format!("{name} has been removed, or has a newer manager"))
}
