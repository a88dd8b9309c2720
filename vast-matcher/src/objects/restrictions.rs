//! Changes of an object's audience and controller, by its manager here.

use std::mem;

use vast_core::wire::access::Access;
use vast_core::wire::hot::Update;

use super::editor::Editor;
use super::members::Member;
use super::mirrors;
use super::rights::{check_access, check_handle};
use crate::sessions::{Outcome, Slot};
use crate::wire::message::{ClaimKind, Ending};

impl Editor<'_> {
    /// Applies `update` and `access` in one step, and gives the object the handle of that update. If that is
    /// refused the client loses the object, since its later updates would reach the old audience.
    pub(crate) fn restrict(
        &mut self,
        slot: Slot,
        handle: u64,
        access: Access,
        update: &Update<'_>,
    ) -> Outcome {
        let (session, manager) = (&self.sessions[slot], self.managers.of(slot));
        let Some(index) = manager.find(handle) else { return Outcome::Done };
        let replica = &self.replicas[index];
        match mirrors::admit(
            replica,
            update.state.unwrap_or(&replica.object.state),
            &mut self.mesh.links,
        ) {
            Outcome::Done => {}
            waits => return waits,
        }
        let (name, access) =
            (replica.object.name.clone(), Access { role: session.grants.role, ..access });
        let result = check_access(&access, &session.grants, self.mesh)
            .and_then(|()| check_handle(manager, update.key))
            .and_then(|()| self.apply(slot, index, update, Some(access)));
        match (result, &mut self.replicas[index].managed) {
            (Ok(()), Some(managed)) => self.managers.rename(managed, update.key),
            (Ok(()), None) => {}
            (Err(error), _) => {
                self.give_up(slot, handle, Ending::Withdrawn);
                self.refuse(slot, update.key, name, error);
            }
        }
        Outcome::Done
    }

    /// Takes a lease for each name and group that sees a managed object at any distance, and gives up the others.
    pub(super) fn reach_audience(&mut self, index: usize) {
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
}
