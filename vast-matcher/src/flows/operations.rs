//! Performs a client's operations, in the order in which it sent them.

use std::sync::Arc;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;
use vast_core::wire::access::{Assignment, unenforceable};
use vast_core::wire::client::{Down, Up};
use vast_core::wire::object::WatchSpec;
use vast_core::wire::{control, hot};

use super::end::{Exit, end};
use super::parts::{Cx, Parts};
use super::{areas, depart, publish};
use super::{assign, inputs, presence};
use crate::mesh::Mesh;
use crate::mesh::turns::{Sender, WHOLE_BYTES_MAX};
use crate::pubsub::Publication;
use crate::sessions::credit::Lane;
use crate::sessions::{Outcome, Session, Slot, Turn};
use crate::wire::message::{ClaimKind, Ending, Wait};
use crate::wire::topic::Topic;

/// Performs what is queued, as far as it can. `Ended` is the only outcome that says more than that.
pub(super) fn perform_queued(parts: &mut Parts, slot: Slot, cx: &mut Cx<'_>) -> Outcome {
    for turn in Turn::ALL {
        if perform_queue(parts, slot, turn, cx) == Outcome::Ended {
            return Outcome::Ended;
        }
    }
    Outcome::Done
}

fn perform_queue(parts: &mut Parts, slot: Slot, turn: Turn, cx: &mut Cx<'_>) -> Outcome {
    loop {
        let may_work = parts.sessions[slot].credit.allows_work(parts.sessions.turn);
        let session = &mut parts.sessions[slot];
        let Some((lane, body)) = session.inbox.front(turn) else { return Outcome::Done };
        if session.receipts.is_full() || !session.credit.allows_operation(cx.now) {
            return Outcome::Blocked;
        } else if !may_work {
            parts.sessions.has_yielded = true;
            return Outcome::Blocked;
        }
        let outcome = if !session.is_served() {
            Outcome::Blocked
        } else if session.credit.allows_bytes(lane, body.len()) {
            perform(parts, slot, (lane, &body), cx)
        } else {
            Outcome::Held
        };
        match outcome {
            Outcome::Done => parts.sessions[slot].inbox.pop(turn),
            Outcome::Blocked | Outcome::Held => {
                let session = &mut parts.sessions[slot];
                session.inbox.is_held |= outcome == Outcome::Held && lane == Lane::Stream;
                claim_ahead(session, &mut parts.mesh, cx.now);
                return outcome;
            }
            Outcome::Ended => return Outcome::Ended,
        }
    }
}

/// Asks for the leases that queued operations will need, so that they wait for one lookup together
/// rather than for one each.
pub(super) fn claim_ahead(session: &mut Session, mesh: &mut Mesh, now: Time) {
    while session.credit.allows_operation(now)
        && let Some(body) = session.inbox.look_ahead()
    {
        let (grants, made_before) = (&session.grants, mesh.claims_made());
        if let Ok(Some(
            hot::Up::Publish { channel, area, .. }
            | hot::Up::ExtendedPublish { channel, area, is_relative: false, .. },
        )) = hot::Up::decode(&body)
        {
            if session.credit.check_area(&area, &session.limits).is_ok()
                && grants.check_publish(channel).and(grants.check_area(&area, false, 0.0)).is_ok()
            {
                let topic = Topic::channel(&grants.game, channel);
                mesh.touch(mesh.claim_set(ClaimKind::Lease, topic, area.bounds()), now);
            }
        } else {
            for (kind, name) in names_needed(&body, &grants.game).into_iter().flatten() {
                mesh.touch(mesh.name_claim(kind, name), now);
            }
        }
        if mesh.claims_made() > made_before {
            session.credit.charge(0, mesh.claims_made() - made_before);
        }
    }
}

/// The claims on names that an operation waits for.
fn names_needed(body: &[u8], game: &str) -> [Option<(ClaimKind, Topic)>; 3] {
    let lease = |name: &str| Some((ClaimKind::Lease, Topic::name(game, name)));
    match control::decode(body) {
        Ok(Up::Assign {
            client, assignment: Assignment::Attach { object: Some(object) }, ..
        }) => [lease(&client), lease(object.owner()), lease(&object)],
        Ok(Up::Unicast { to: client, .. } | Up::Assign { client, .. }) => {
            [lease(&client), None, None]
        }
        Ok(Up::Create { object, .. }) if object.term > 0 => {
            let claim = Some((ClaimKind::Name, Topic::name(game, &object.name)));
            [claim, lease(&object.name), lease(object.name.owner())]
        }
        _ => [None; 3],
    }
}

/// Performs one frame, and charges the client for it.
#[inline]
pub(super) fn perform(
    parts: &mut Parts,
    slot: Slot,
    (lane, body): (Lane, &[u8]),
    cx: &mut Cx<'_>,
) -> Outcome {
    let (made_before, balance) = (parts.mesh.claims_made(), parts.sessions[slot].credit.balance());
    let reached_before = parts.pubsub.reached();
    let (seq, result) = if hot::is_hot(body) {
        perform_hot(parts, slot, (lane, body), cx.now)
    } else {
        match control::decode(body) {
            Ok(Up::Unicast { seq, to, body }) => {
                (Some(seq), publish::send_unicast(parts, (slot, lane), seq, &to, body, cx.now))
            }
            Ok(Up::Flush { request }) => {
                let wait = if lane == Lane::Side { Wait::Nothing } else { Wait::Flush };
                parts.sessions[slot].receipts.flush(request, wait);
                (None, Ok(Outcome::Done))
            }
            Ok(Up::Unknown) => (None, Ok(Outcome::Done)),
            Ok(_) if lane == Lane::Side => (None, Err(not_bulk())),
            Ok(message) => (None, perform_control(parts, slot, message, cx)),
            Err(error) => (None, Err(error)),
        }
    };
    let outcome = result.unwrap_or_else(|error| {
        reject(parts, slot, seq, error);
        Outcome::Done
    });
    let made = parts.mesh.claims_made() - made_before;
    match outcome {
        Outcome::Done => {
            let (recipients, turn) = (parts.pubsub.reached() - reached_before, parts.sessions.turn);
            let session = &mut parts.sessions[slot];
            session.credit.charge(body.len(), made);
            session.credit.charge_bytes(lane, body.len(), recipients, turn);
            if lane == Lane::Stream {
                session.receipts.end_wait();
            }
            if body.len() > WHOLE_BYTES_MAX {
                parts.mesh.links.end_operation(Sender::new(slot, lane == Lane::Side));
            }
            publish::tell_overruns(parts, cx.now);
        }
        Outcome::Blocked | Outcome::Held => {
            let session = &mut parts.sessions[slot];
            session.credit.refund_to(balance);
            if made > 0 {
                session.credit.charge(body.len(), made);
                // The size of cells follows the distance between sites. That this operation needed new
                // claims means that those made ahead for the later ones may no longer fit either.
                session.inbox.restart_look_ahead();
            }
        }
        Outcome::Ended => {}
    }
    outcome
}

/// Also gives the operation's seq, if it has one.
#[inline]
fn perform_hot(
    parts: &mut Parts,
    slot: Slot,
    (lane, body): (Lane, &[u8]),
    now: Time,
) -> (Option<u64>, Result<Outcome, Error>) {
    match hot::Up::decode(body) {
        Ok(Some(
            hot::Up::Move { .. }
            | hot::Up::Update(_)
            | hot::Up::Inputs { .. }
            | hot::Up::Publish { reliable: false, .. }
            | hot::Up::ExtendedPublish { reliable: false, .. },
        )) if lane == Lane::Side => (None, Err(not_bulk())),
        Ok(Some(hot::Up::Move { seq, to })) => {
            (Some(seq), areas::move_to(parts, slot, seq, to, now).map(|()| Outcome::Done))
        }
        Ok(Some(hot::Up::Publish { seq, reliable, channel, area, payload })) => {
            let publication = Publication {
                seq,
                reliable,
                audience: None,
                area,
                payload,
                follows_objects: false,
            };
            (Some(seq), perform_publish(parts, (slot, lane), (channel, false), publication, now))
        }
        Ok(Some(hot::Up::ExtendedPublish {
            seq,
            reliable,
            is_relative,
            audience,
            channel,
            area,
            payload,
        })) => {
            let audience = audience.map(Arc::new);
            let publication =
                Publication { seq, reliable, audience, area, payload, follows_objects: false };
            (
                Some(seq),
                perform_publish(parts, (slot, lane), (channel, is_relative), publication, now),
            )
        }
        Ok(Some(hot::Up::Inputs { object, first, payloads })) => {
            (None, inputs::receive(parts, (slot, lane), (object, first), &payloads, now))
        }
        Ok(Some(hot::Up::Update(update))) => {
            (None, parts.edit_objects(now, |objects| objects.update(slot, &update)))
        }
        Ok(None) => (None, Ok(Outcome::Done)),
        Err(error) => (None, Err(error)),
    }
}

/// With `is_relative` its area follows the client.
#[inline]
fn perform_publish(
    parts: &mut Parts,
    (slot, lane): (Slot, Lane),
    (channel, is_relative): (&str, bool),
    mut publication: Publication<'_>,
    now: Time,
) -> Result<Outcome, Error> {
    let session = &mut parts.sessions[slot];
    if lane == Lane::Datagram {
        if (1..=session.copied_seq).contains(&publication.seq) {
            return Ok(Outcome::Done);
        }
        session.datagram_seq = session.datagram_seq.max(publication.seq);
    }
    session.credit.check_area(&publication.area, &session.limits)?;
    session.grants.check_area(&publication.area, is_relative, 0.0)?;
    if is_relative {
        if session.is_locating {
            return Ok(Outcome::Blocked);
        } else if session.is_blind {
            let message =
                "the ticket is `tethered`, and no server has attached the client to an object yet";
            return Err(Error::new(ErrorKind::Forbidden, message));
        }
        publication.area = publication.area.translated(session.position);
        session.credit.check_area(&publication.area, &session.limits)?;
    }
    if let Some(audience) = &publication.audience {
        audience.check_for_publication()?;
        if !parts.mesh.enforces_access() {
            return Err(unenforceable("an audience"));
        }
    }
    publication.follows_objects = publication.reliable && parts.objects.has_writer(&session.name);
    publish::publish(parts, (slot, lane), channel, &publication, now)
}

#[cold]
fn not_bulk() -> Error {
    Error::new(ErrorKind::Protocol, "the side stream takes only reliable sends and flushes")
}

/// A request's error goes to the client as its answer. Any other is for the caller to report.
fn perform_control(
    parts: &mut Parts,
    slot: Slot,
    message: Up,
    cx: &mut Cx<'_>,
) -> Result<Outcome, Error> {
    let now = cx.now;
    let Parts { authority, objects, pubsub, sessions, mesh, .. } = parts;
    match message {
        Up::Subscribe { request, id, spec } => {
            let result = areas::subscribe(parts, slot, id, spec, now);
            answer(parts, slot, (request, None), result);
        }
        Up::Unsubscribe { request, id } => {
            let result = areas::unsubscribe(parts, slot, id, now);
            answer(parts, slot, (request, None), result);
        }
        Up::Watch { request, id, spec, is_for_servers } => {
            let spec = WatchSpec { is_for_servers: is_for_servers == Some(true), ..spec };
            let result = areas::watch(parts, slot, id, spec, now);
            answer(parts, slot, (request, Some(id)), result.map(|()| Wait::View));
        }
        Up::Unwatch { request, id } => {
            let result = objects.views.unwatch(slot, id, &mut pubsub.interest, mesh, now);
            answer(parts, slot, (request, None), result.map(|()| Wait::Messages));
        }
        Up::Budget { bytes_per_second, nearest } => {
            let (session, outboxes) = (&sessions[slot], &mut pubsub.outboxes);
            objects.views.set_budget(slot, session, bytes_per_second, nearest, outboxes, now);
        }
        Up::Emit { .. } | Up::Remove { .. } if !sessions[slot].receipts.has_shared() => {
            return Ok(Outcome::Held);
        }
        Up::Create { handle, object, mac, extras } => {
            let (object, authority) = (object.with(extras), authority.clone());
            return Ok(parts.edit_objects(now, |objects| {
                objects.create(slot, handle, object, mac, &*authority)
            }));
        }
        Up::Restrict { handle, access, update } => {
            let Some(hot::Up::Update(update)) = hot::Up::decode(&update)? else {
                return Err(Error::new(
                    ErrorKind::Protocol,
                    "a change of access must hold an update",
                ));
            };
            return Ok(
                parts.edit_objects(now, |objects| objects.restrict(slot, handle, access, &update))
            );
        }
        Up::Assign { request, client, assignment } => {
            match assign::assign(parts, (slot, request), &client, assignment, now) {
                Ok(outcome) => return Ok(outcome),
                Err(error) => answer(parts, slot, (request, None), Err(error)),
            }
        }
        Up::Presence { request } => {
            if let Err(error) = presence::listen(parts, slot, Some(request), now) {
                answer(parts, slot, (request, None), Err(error));
            }
        }
        Up::Emit { handle, payload } => {
            return parts.edit_objects(now, |objects| objects.emit(slot, handle, payload));
        }
        Up::Remove { handle } => parts.edit_objects(now, |objects| objects.remove(slot, handle)),
        Up::Release { handle } => {
            parts.edit_objects(now, |objects| objects.give_up(slot, handle, Ending::Withdrawn))
        }
        Up::Transfer { request, handle, to, term } => {
            let token = objects.edit(sessions, pubsub, mesh, now, |objects| {
                objects.issue_token(slot, handle, &to, term, &**authority)
            });
            let reply = match token {
                Ok(token) => Down::TransferToken { request, token },
                Err(error) => Down::Failed { request, error },
            };
            pubsub.outboxes.send(slot, &reply);
        }
        Up::End => return Ok(depart::on_end(parts, slot, cx)),
        Up::Stay => depart::on_stay(parts, slot, now),
        Up::Leave => {
            end(parts, slot, Exit::Left, cx);
            return Ok(Outcome::Ended);
        }
        Up::Locate { .. } | Up::Join { .. } | Up::Attach { .. } => {
            return Err(Error::new(ErrorKind::Protocol, "the session has already begun"));
        }
        // `perform` and the inbox have taken these.
        Up::Unicast { .. }
        | Up::Flush { .. }
        | Up::Staged { .. }
        | Up::Epoch
        | Up::Ping { .. }
        | Up::Unknown => {}
    }
    Ok(Outcome::Done)
}

/// A failure is answered at once, and a success when it is in effect.
fn answer(
    parts: &mut Parts,
    slot: Slot,
    (request, watch): (u64, Option<u32>),
    result: Result<Wait, Error>,
) {
    match result {
        Ok(wait) => parts.sessions[slot].receipts.answer(request, wait, watch),
        Err(error) => {
            parts.sessions.refusals += 1;
            parts.pubsub.outboxes.send(slot, &Down::Failed { request, error });
        }
    }
}

#[cold]
pub(super) fn reject(parts: &mut Parts, slot: Slot, seq: Option<u64>, error: Error) {
    parts.sessions.refusals += 1;
    parts.pubsub.outboxes.send(slot, &Down::Rejected { seq, error });
}
