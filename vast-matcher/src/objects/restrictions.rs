//! Changes of an object's audience and controller, by its manager here.

use vast_core::settings::check_limit;
use vast_core::wire::access::Access;
use vast_core::wire::hot::Update;

use super::editor::Editor;
use super::managers::audience_bytes;
use super::mirrors;
use super::replicas::Replica;
use super::rights::{check_access, check_handle};
use crate::sessions::{Outcome, Slot};
use crate::wire::message::Ending;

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
        let added = audience_bytes(&access).saturating_sub(audience_bytes(&replica.object.access));
        let total = if added > 0 { manager.bytes() + added } else { 0 };
        let result = check_access(&access, &session.grants, self.mesh)
            .and_then(|()| check_limit("object_bytes_max", total, session.limits.object_bytes_max))
            .and_then(|()| check_handle(manager, update.key))
            .and_then(|()| self.apply(slot, index, update, Some(access)));
        let Replica { managed, object, .. } = &mut self.replicas[index];
        match (result, managed) {
            (Ok(()), Some(managed)) => {
                self.managers.resize(managed, object);
                self.managers.rename(managed, update.key);
            }
            (Ok(()), None) => {}
            (Err(error), _) => {
                self.give_up(slot, handle, Ending::Withdrawn);
                self.refuse(slot, update.key, name, error);
            }
        }
        Outcome::Done
    }
}
