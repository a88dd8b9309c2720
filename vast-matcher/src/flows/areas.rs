//! A client's subscriptions and watches, which share their limits and follow its moves.

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Area, Point};
use vast_core::settings::check_limit;
use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::WatchSpec;

use super::parts::Parts;
use crate::sessions::Slot;
use crate::sessions::credit::vertices;
use crate::wire::message::Wait;

/// A polygon with no more vertices costs about what any other shape does.
const PLAIN_VERTICES_MAX: usize = 8;

pub(super) fn subscribe(
    parts: &mut Parts,
    slot: Slot,
    id: u32,
    spec: SubscriptionSpec,
    now: Time,
) -> Result<Wait, Error> {
    let session = &mut parts.sessions[slot];
    session.credit.check_area(&spec.area, &session.limits)?;
    session.grants.check_subscribe(&spec.channel)?;
    session.grants.check_area(&spec.area, spec.follow, 0.0)?;
    let old = parts.pubsub.subscriptions.of(slot).get(&id);
    check_room(parts, slot, &spec.area, old.map(|old| &old.spec.area))?;
    if old.is_some() {
        charge_search(parts, slot);
    }
    Ok(parts.pubsub.subscribe(slot, &mut parts.sessions[slot], id, spec, &mut parts.mesh, now))
}

pub(super) fn unsubscribe(
    parts: &mut Parts,
    slot: Slot,
    id: u32,
    now: Time,
) -> Result<Wait, Error> {
    charge_search(parts, slot);
    parts.pubsub.unsubscribe(slot, id, &mut parts.mesh, now)
}

/// The end of a subscription looks through all that waits for the client.
fn charge_search(parts: &mut Parts, slot: Slot) {
    parts.sessions[slot].credit.charge_tests(parts.pubsub.outboxes.queued_items(slot));
}

pub(super) fn watch(
    parts: &mut Parts,
    slot: Slot,
    id: u32,
    spec: WatchSpec,
    now: Time,
) -> Result<(), Error> {
    let session = &mut parts.sessions[slot];
    spec.check()?;
    session.credit.check_area(&spec.area, &session.limits)?;
    session.grants.check_area(&spec.area, spec.follow, spec.leave_margin)?;
    let old = parts.objects.views.get(slot).and_then(|view| view.watches.get(&id));
    check_room(parts, slot, &spec.area, old.map(|old| &old.spec.area))?;
    let Parts { objects, pubsub, sessions, mesh, .. } = parts;
    objects.views.watch(slot, &mut sessions[slot], (id, spec), &mut pubsub.interest, mesh, now);
    Ok(())
}

#[inline]
pub(super) fn move_to(
    parts: &mut Parts,
    slot: Slot,
    seq: u64,
    to: Point,
    now: Time,
) -> Result<(), Error> {
    to.check()?;
    let areas = count(parts, slot);
    let session = &mut parts.sessions[slot];
    session.grants.check_move()?;
    if seq <= session.move_seq {
        return Ok(());
    }
    session.move_seq = seq;
    if let Some(object) = &session.standing.tether {
        // Its SDK now takes it to be there.
        parts.access.members[slot].placed.0 = None;
        let message =
            format!("a server has attached the client to {object}, so it cannot move itself");
        return Err(Error::new(ErrorKind::Forbidden, message));
    }
    session.credit.charge_move(areas);
    parts.place(slot, to, now);
    Ok(())
}

#[inline]
fn count(parts: &Parts, slot: Slot) -> usize {
    let watches = parts.objects.views.get(slot).map_or(0, |view| view.watches.len());
    parts.pubsub.subscriptions.of(slot).len() + watches
}

/// Refuses an area that the limits leave no room for, in place of `old` or as one more. Every
/// publication may have to be tested against all of a client's vertices, so their total is limited too.
fn check_room(parts: &Parts, slot: Slot, new: &Area, old: Option<&Area>) -> Result<(), Error> {
    let limit = parts.sessions[slot].limits.subscriptions_max;
    if old.is_none() {
        check_limit("subscriptions_max", count(parts, slot) as u64 + 1, limit.into())?;
    }
    if vertices(new) <= PLAIN_VERTICES_MAX {
        return Ok(());
    }
    let subscriptions = parts.pubsub.subscriptions.of(slot).values().map(|it| &it.spec.area);
    let watches = parts.objects.views.watches(slot).map(|(_, watch)| &watch.spec.area);
    let total: usize = subscriptions.chain(watches).chain([new]).map(vertices).sum();
    let total = total - old.map_or(0, vertices);
    if total > PLAIN_VERTICES_MAX * limit as usize {
        let message = format!(
            "polygons with {total} vertices in all are past {PLAIN_VERTICES_MAX} times the limit `subscriptions_max` of {limit}"
        );
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}
