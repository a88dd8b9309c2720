//! Who may manage an object: its owner, or a client that shows a transfer token.

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::{Authority, Grants};
use vast_core::name::Name;
use vast_core::settings::check_limit;
use vast_core::time::Time;
use vast_core::wire::access::{Access, unenforceable};
use vast_core::wire::control;
use vast_core::wire::object::{Object, TransferToken};

use super::managers::Manager;
use crate::mesh::Mesh;
use crate::sessions::{SKEW_MAX, Session};
use crate::wire::checks::check_object;

/// The bytes that the MAC of a transfer token covers.
fn signed_bytes(game: &Name, object: &Object, term: u32, manager: &Name) -> Vec<u8> {
    control::encode(&(game, &object.name, object.birth, term, manager))
}

/// Refuses a client that has neither made the object in this login, nor been given it.
pub(super) fn check_right(
    session: &Session,
    object: &Object,
    mac: Option<[u8; 16]>,
    authority: &dyn Authority,
    now: Time,
) -> Result<(), Error> {
    let is_own = object.name.owner() == session.name.as_str()
        && object.term == 0
        && (session.rank.login.as_micros()..=(now + SKEW_MAX).as_micros()).contains(&object.birth);
    let signed = || signed_bytes(&session.grants.game, object, object.term, &session.name);
    let has_right = is_own || mac.is_some_and(|mac| authority.verify_mac(&signed(), &mac));
    if has_right && object.manager == session.name {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Forbidden, format!("{} is another client's object", object.name)))
}

/// Refuses an object that is malformed, or that the client's limits leave no room for.
pub(super) fn check_new(
    session: &Session,
    manager: &Manager,
    handle: u64,
    object: &Object,
) -> Result<(), Error> {
    let (limits, ring) = (&session.limits, &object.ring);
    check_object(object)?;
    limits.check_payload(object.state.len())?;
    ring.events.iter().try_for_each(|event| limits.check_payload(event.len()))?;
    check_limit("objects_max", manager.count() as u64 + 1, limits.objects_max.into())?;
    check_limit("object_bytes_max", manager.bytes() + object.bytes(), limits.object_bytes_max)?;
    check_limit("ring_events_max", ring.capacity.into(), limits.ring_events_max.into())?;
    if object.term == 0 {
        session.grants.check_create(object.name.kind())?;
    }
    check_handle(manager, handle)
}

/// Refuses an access that the ticket does not allow, or that some matcher would ignore.
pub(super) fn check_access(access: &Access, grants: &Grants, mesh: &Mesh) -> Result<(), Error> {
    access.check_for(grants)?;
    if access.needs_second_revision() && !mesh.enforces_access() {
        return Err(unenforceable("an audience or a controller"));
    }
    Ok(())
}

pub(super) fn check_handle(manager: &Manager, handle: u64) -> Result<(), Error> {
    if manager.find(handle).is_some() {
        return Err(Error::new(ErrorKind::Protocol, "the object's handle is in use"));
    }
    Ok(())
}

/// A token that lets `to` manage the object in `term`, asked for by its present manager.
pub(super) fn issue_token(
    session: &Session,
    object: &Object,
    to: &Name,
    term: u32,
    authority: &dyn Authority,
) -> Result<TransferToken, Error> {
    // Keys rotate, so a manager may have the token of its present term made anew.
    let is_renewal = term == object.term && *to == session.name;
    if !is_renewal && !matches!(term.checked_sub(object.term), Some(1 | 2)) {
        return Err(Error::new(ErrorKind::Protocol, "a new term is one or two past the object's"));
    }
    let mac = authority.mac(&signed_bytes(&session.grants.game, object, term, to));
    Ok(TransferToken { term, mac })
}
