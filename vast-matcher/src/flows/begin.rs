//! The start of a session in every part, for a login or a handoff.

use vast_core::grants::Grants;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::Rank;

use super::parts::Parts;
use crate::sessions::{Session, Slot, State};
use crate::wire::message::ClaimKind;
use crate::wire::topic::Topic;

pub(super) fn begin(
    parts: &mut Parts,
    name: Name,
    rank: Rank,
    grants: Grants,
    state: State,
    now: Time,
) -> Slot {
    let name_claim = parts.mesh.name_claim(ClaimKind::Name, Topic::name(&grants.game, &name));
    parts.mesh.hold(name_claim, now);
    let limits = parts.settings.limits(grants.role).clone();
    let slot =
        parts.sessions.insert(Session::new(name, name_claim, rank, grants, limits, state, now));
    parts.pubsub.open(slot, &parts.sessions[slot]);
    parts.objects.open(slot);
    parts.access.open(slot, &parts.sessions[slot]);
    parts.rehoming.open(slot);
    slot
}
