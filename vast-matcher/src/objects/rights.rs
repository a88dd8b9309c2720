//! Who may manage an object: its owner, or a client that shows a transfer token.

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::{Authority, Grants};
use vast_core::name::Name;
use vast_core::settings::check_limit;
use vast_core::time::Time;
use vast_core::wire::access::{Access, unenforceable};
use vast_core::wire::control;
use vast_core::wire::object::{Object, TransferToken};

use super::managers::{Manager, held_bytes};
use crate::mesh::Mesh;
use crate::sessions::{SKEW_MAX, Session};
use crate::wire::checks::check_object;

/// The bytes that the MAC of a transfer token covers.
fn signed_bytes(game: &Name, object: &Object, term: u32, manager: &Name) -> Vec<u8> {
    control::encode(&(game, &object.name, object.birth, term, manager))
}

/// Ends those bytes in the token with which a giver takes its object back. The receiver may offer the object to
/// the giver for that very term, and such a token must not pass for the one in that offer.
const RECOVERY: u8 = 1;

/// Refuses a client that has neither made the object in this login, nor been given it. True if it shows the token
/// for a recovery.
pub(super) fn check_right(
    session: &Session,
    object: &Object,
    mac: Option<[u8; 16]>,
    authority: &dyn Authority,
    now: Time,
) -> Result<bool, Error> {
    let is_own = object.name.owner() == session.name.as_str()
        && object.term == 0
        && (session.rank.login.as_micros()..=(now + SKEW_MAX).as_micros()).contains(&object.birth);
    let has_token = |suffix: &[u8]| {
        mac.is_some_and(|mac| {
            let signed = signed_bytes(&session.grants.game, object, object.term, &session.name);
            authority.verify_mac(&[&signed, suffix].concat(), &mac)
        })
    };
    let is_plain = is_own || has_token(&[]);
    if object.manager == session.name && (is_plain || has_token(&[RECOVERY])) {
        return Ok(!is_plain);
    }
    Err(Error::new(ErrorKind::Forbidden, format!("{} is another client's object", object.name)))
}

/// Refuses an object that is malformed, or that the client's limits leave no room for. It may replace
/// a copy of `replaced_bytes`.
pub(super) fn check_new(
    session: &Session,
    (manager, replaced_bytes): (&Manager, Option<u64>),
    handle: u64,
    object: &Object,
) -> Result<(), Error> {
    let (limits, ring) = (&session.limits, &object.ring);
    check_object(object)?;
    limits.check_payload(object.state.len())?;
    ring.events.iter().try_for_each(|event| limits.check_payload(event.len()))?;
    check_limit(
        "objects_max",
        manager.count() as u64 + u64::from(replaced_bytes.is_none()),
        limits.objects_max.into(),
    )?;
    check_limit(
        "object_bytes_max",
        manager.bytes() - replaced_bytes.unwrap_or(0) + held_bytes(object),
        limits.object_bytes_max,
    )?;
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
    (authority, mesh): (&dyn Authority, &Mesh),
) -> Result<TransferToken, Error> {
    // Keys rotate, so a manager may have the token of its present term made anew.
    let is_renewal = term == object.term && *to == session.name;
    if !is_renewal && !matches!(term.checked_sub(object.term), Some(1 | 2)) {
        return Err(Error::new(ErrorKind::Protocol, "a new term is one or two past the object's"));
    }
    let mut signed = signed_bytes(&session.grants.game, object, term, to);
    // A matcher of the first revision would take it for a forgery.
    signed
        .extend((!is_renewal && *to == session.name && mesh.enforces_access()).then_some(RECOVERY));
    Ok(TransferToken { term, mac: authority.mac(&signed) })
}
