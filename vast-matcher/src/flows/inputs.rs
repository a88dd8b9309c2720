//! A controller's inputs: from its frames to whoever manages their object now.

use vast_core::error::{Error, ErrorKind};
use vast_core::name::ObjectName;
use vast_core::time::Time;
use vast_core::wire::access::{Input, unenforceable};
use vast_core::wire::client::Down;
use vast_core::wire::control;

use super::parts::Parts;
use super::publish;
use crate::mesh::Peers;
use crate::objects::Found;
use crate::sessions::credit::Lane;
use crate::sessions::{Outcome, Slot};
use crate::wire::access::RecentInputs;
use crate::wire::message::{ClaimKind, Unicast};
use crate::wire::topic::Topic;

pub(super) fn receive(
    parts: &mut Parts,
    (slot, lane): (Slot, Lane),
    (object, first): (&str, u64),
    payloads: &[&[u8]],
    now: Time,
) -> Result<Outcome, Error> {
    let object = ObjectName::new(object)?;
    payloads.iter().try_for_each(|payload| Input::check_payload(payload))?;
    if first == 0 || first.checked_add(payloads.len() as u64).is_none() {
        return Err(Error::new(ErrorKind::Protocol, "inputs are numbered from 1"));
    } else if !parts.mesh.enforces_access() {
        return Err(unenforceable("an input"));
    }
    if parts.access.inputs[slot].open(&object, now)? {
        follow(parts, slot, &object, now);
    }
    let Some(sequence) = parts.access.inputs[slot].0.get_mut(&object) else {
        return Ok(Outcome::Done);
    };
    if sequence.is_full() {
        return Ok(if lane == Lane::Stream { Outcome::Held } else { Outcome::Done });
    }
    for (payload, number) in payloads.iter().zip(first..) {
        sequence.add(number, payload, lane == Lane::Stream, now);
    }
    if !pass_on(parts, slot, &object, now) {
        parts.sessions.waiting.insert(slot);
    }
    Ok(Outcome::Done)
}

fn follow(parts: &mut Parts, slot: Slot, object: &ObjectName, now: Time) {
    let key = (parts.access.members[slot].objects, object.clone());
    parts.objects.follow(slot, &parts.sessions[slot].grants.game, &key, &mut parts.mesh, now);
}

/// Takes over what the client's old home had of one object.
pub(super) fn inherit(parts: &mut Parts, slot: Slot, recent: RecentInputs, now: Time) {
    if parts.access.inputs[slot].open(&recent.object, now) == Ok(true) {
        follow(parts, slot, &recent.object, now);
        parts.access.inputs[slot].inherit(recent, now);
    }
}

/// Passes on the client's inputs that have waited.
#[inline]
pub(super) fn advance(parts: &mut Parts, slot: Slot, now: Time) {
    if !parts.access.inputs[slot].has_unsent() || !parts.sessions[slot].is_served() {
        return;
    }
    for object in parts.access.inputs[slot].0.keys().cloned().collect::<Vec<_>>() {
        pass_on(parts, slot, &object, now);
    }
}

/// False if some have to wait.
fn pass_on(parts: &mut Parts, slot: Slot, object: &ObjectName, now: Time) -> bool {
    let Parts { access, objects, pubsub, sessions, mesh, .. } = parts;
    let Some(sequence) = access.inputs[slot].0.get_mut(object).filter(|it| it.has_unsent()) else {
        return true;
    };
    let (session, key) = (&mut sessions[slot], (access.members[slot].objects, object.clone()));
    let manager = match objects.find(&session.grants.game, &key, mesh, now) {
        Found::Pending => return false,
        Found::Object(found) if found.access.controller.as_ref() == Some(&session.name) => {
            sequence.note_birth(found.birth);
            &found.manager
        }
        // One answer for both, so that it does not tell whether a hidden object exists.
        Found::Object(_) | Found::Nothing => {
            if !sequence.discard() {
                return true;
            }
            if session.credit.allows_refusal(now) {
                let message = format!("the client is not the `controller` of an object {object:?}");
                let error = Error::new(ErrorKind::Forbidden, message);
                pubsub.outboxes.send(slot, &Down::Rejected { seq: None, error });
            }
            sessions.refusals += 1;
            return true;
        }
    };
    let (to, mut homes) = (Topic::name(&session.grants.game, manager), Peers::new());
    let is_pending = mesh.touch(mesh.name_claim(ClaimKind::Lease, to), now).is_pending();
    mesh.add_claimants(mesh.name_claim(ClaimKind::Name, to), &mut homes);
    if is_pending || homes.iter().any(|home| mesh.links.is_congested(*home)) {
        return false;
    }
    let (from, login, role) = (session.name.clone(), session.rank.login, session.grants.role);
    for (number, payload) in sequence.take_unsent().collect::<Vec<_>>() {
        let mut body = Vec::new();
        control::put_value(&mut body, &Input { object: object.clone(), number, payload });
        let unicast = Unicast {
            to,
            from: from.clone(),
            login,
            seq: Input::SEQ,
            body: body.into(),
            is_bulk: false,
            role,
        };
        publish::emit_unicast(parts, slot, unicast, &homes, now);
    }
    true
}

/// Forgets the objects that clients have long sent no input to.
pub(super) fn sweep(parts: &mut Parts, now: Time) {
    let Parts { access, objects, sessions, .. } = parts;
    for (slot, _) in sessions.iter() {
        for object in access.inputs[slot].sweep(now) {
            objects.tracking.unfollow(slot, access.members[slot].objects, object, now);
        }
    }
}

pub(super) fn end(parts: &mut Parts, slot: Slot, now: Time) {
    for object in parts.access.inputs.close(slot).0.into_keys() {
        parts.objects.tracking.unfollow(slot, parts.access.members[slot].objects, object, now);
    }
}
