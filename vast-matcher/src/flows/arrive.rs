//! A handoff at the new home. `handoff` has the diagram.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Grants;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::object::WatchSpec;
use vast_core::wire::revision::Revision;

use super::begin::begin;
use super::parts::{Cx, Parts};
use super::{inputs, presence, standing};
use crate::access::Listening;
use crate::handoff::{Arrival, Stage};
use crate::mesh::barrier::Barrier;
use crate::pubsub::Hold;
use crate::sessions::{Slot, State};
use crate::wire::message::{Commit, HandoffMessage, HandoffToken, Message, Offer};
use crate::wire::topic::Topic;

/// An object whose lease is still being looked up can reach the old home before it reaches this one.
/// `Synced` then waits this long, or the client would see the object leave and enter again.
const LATE_OBJECT_WAIT: Duration = Duration::from_millis(500);

pub(super) fn on_offer(
    parts: &mut Parts,
    from: MatcherId,
    token: HandoffToken,
    offer: Offer,
    now: Time,
) {
    let Offer { name, rank, grants, is_urgent, needs, rights } = offer;
    let grants = Grants { rights: rights.unwrap_or_default(), ..grants };
    let topic = Topic::name(&grants.game, &name);
    if !parts.membership.takes_clients()
        || parts.is_full()
        || (!is_urgent && parts.rehoming.is_at_quota(parts.sessions.len(), now))
        || parts.sessions.named(topic).is_some()
        || parts.handoffs.with_token(&token).is_some()
        || parts.sessions.bans.check(topic, rank.login, now).is_err()
    {
        return parts.mesh.links.send(from, Message::Handoff(token, HandoffMessage::Abandon(None)));
    }
    let slot = begin(parts, name, rank, grants, State::Arriving, now);
    // A matcher of the first revision sends none.
    standing::settle_first(parts, slot, false, now);
    let stage = Stage::Arriving { from, token, step: Arrival::Reserved, since: now };
    parts.handoffs.set(slot, &mut parts.sessions[slot], stage);
    for (kind, topic, bounds) in needs {
        parts.mesh.touch(parts.mesh.claim_set(kind, topic, bounds), now);
    }
    parts.mesh.links.send(from, Message::Handoff(token, HandoffMessage::Accept));
}

/// A token lets one connection in, once.
pub(super) fn attach(
    parts: &mut Parts,
    token: &HandoffToken,
    revision: Revision,
) -> Result<Slot, Error> {
    let slot = parts.handoffs.with_token(token).filter(|&slot| {
        let session = &parts.sessions[slot];
        session.conn.is_none() && matches!(session.state, State::Arriving)
    });
    let message = "the handoff token is unknown, used or too old";
    let slot = slot.ok_or_else(|| Error::new(ErrorKind::Unavailable, message))?;
    let session = &mut parts.sessions[slot];
    session.revision = revision;
    parts.pubsub.outboxes.send_now(slot, &Down::Attached { revision: session.named_revision() });
    Ok(slot)
}

/// Takes a message from the old home. True if the session may now be able to advance.
#[must_use]
pub(super) fn on_message(
    parts: &mut Parts,
    slot: Slot,
    message: HandoffMessage,
    cx: &mut Cx<'_>,
) -> bool {
    let now = cx.now;
    if !is_in_turn(parts, slot, &message) {
        return false;
    }
    let Parts { handoffs, objects, pubsub, sessions, mesh, .. } = parts;
    let session = &mut sessions[slot];
    match message {
        HandoffMessage::Position { position, move_seq, datagram_seq } => {
            (session.position, session.move_seq) = (position, move_seq);
            session.copied_seq = datagram_seq.unwrap_or(0);
        }
        HandoffMessage::Subscription { id, spec } => {
            pubsub.subscribe(slot, session, id, spec, mesh, now);
        }
        HandoffMessage::Standing { standing, position, is_blind, askers, verdicts } => {
            // The second brings only what has changed since the first.
            let is_first = matches!(
                handoffs.stage(slot),
                Some(Stage::Arriving { step: Arrival::Reserved, .. })
            );
            let has_changed = is_first || session.standing != standing;
            let is_placed = is_first || session.standing.tether != standing.tether;
            session.standing = standing;
            if is_first {
                session.askers.0 = askers.into_iter().chain(session.askers.0.drain(..)).collect();
            }
            // Until its object is found here, the client stands where its old home has put it.
            if is_placed {
                session.is_blind = is_blind;
                pubsub.outboxes.set_blind(slot, is_blind);
                parts.place(slot, position, now);
            }
            parts.access.members[slot].verdicts.extend(verdicts);
            if has_changed {
                standing::enforce(parts, slot, now);
            }
        }
        HandoffMessage::Presence => _ = presence::listen(parts, slot, None, now),
        HandoffMessage::Heirs { handle, heirs } => {
            parts.edit_objects(now, |objects| objects.add_heirs(slot, handle, heirs))
        }
        HandoffMessage::Inputs(recent) => inputs::inherit(parts, slot, recent, now),
        HandoffMessage::Watch { id, spec, is_for_servers } => {
            let spec = WatchSpec { is_for_servers: is_for_servers == Some(true), ..spec };
            objects.views.watch(slot, session, (id, spec), &mut pubsub.interest, mesh, now)
        }
        HandoffMessage::Budget { bytes_per_second, nearest } => {
            let outboxes = &mut pubsub.outboxes;
            objects.views.set_budget(slot, session, bytes_per_second, nearest, outboxes, now);
        }
        HandoffMessage::Object { handle, object, extras } => {
            parts.edit_objects(now, |objects| objects.install(slot, handle, object.with(extras)))
        }
        HandoffMessage::Install => {
            session.receipts.await_claims(session.name_claim, mesh.readiness(session.name_claim));
            handoffs.set_arrival(slot, Arrival::Installing);
            return true;
        }
        HandoffMessage::Queued(queued) => {
            pubsub.outboxes.inherit(slot, queued, session.name_claim.topic)
        }
        HandoffMessage::Commit(commit) => {
            on_commit(parts, slot, *commit, cx);
            return true;
        }
        _ => {}
    }
    false
}

/// The state comes before `Install`, each object once, and `Commit` after our `Installed`.
fn is_in_turn(parts: &Parts, slot: Slot, message: &HandoffMessage) -> bool {
    let Some(Stage::Arriving { step, .. }) = parts.handoffs.stage(slot) else { return false };
    match message {
        HandoffMessage::Queued(_) | HandoffMessage::Commit(_) => matches!(step, Arrival::Installed),
        HandoffMessage::Standing { .. } => matches!(step, Arrival::Reserved | Arrival::Installed),
        HandoffMessage::Object { handle, .. } if parts.objects.has_handle(slot, *handle) => false,
        _ => matches!(step, Arrival::Reserved),
    }
}

/// Says `Installed` once the client's claims are ready, and its objects have reached their watchers.
pub(super) fn advance(parts: &mut Parts, slot: Slot) {
    let Parts { handoffs, sessions, mesh, .. } = parts;
    let session = &mut sessions[slot];
    let receipts = &mut session.receipts;
    if let Some(Stage::Arriving { step: Arrival::Installing, .. }) = handoffs.stage(slot)
        && receipts.is_idle()
        && !session.is_locating
    {
        receipts.unconfirmed.raise(&mut mesh.links);
        handoffs.set_arrival(slot, Arrival::Fencing(receipts.unconfirmed.clone()));
    }
    if let Some(Stage::Arriving { from, token, step: Arrival::Fencing(barrier), .. }) =
        handoffs.stage(slot)
        && barrier.has_passed(&mesh.links)
    {
        mesh.links.send(*from, Message::Handoff(*token, HandoffMessage::Installed));
        handoffs.set_arrival(slot, Arrival::Installed);
    }
}

fn on_commit(parts: &mut Parts, slot: Slot, commit: Commit, cx: &mut Cx<'_>) {
    let now = cx.now;
    let Parts { handoffs, access, objects, pubsub, sessions, mesh, .. } = parts;
    let session = &mut sessions[slot];
    // Any matcher may have told the old home who has come or gone.
    let is_listening = access.members[slot].listening != Listening::No;
    let upstreams = commit
        .marks
        .iter()
        .map(|(id, _)| *id)
        .chain(is_listening.then(|| mesh.links.peers()).into_iter().flatten());
    let barrier = Barrier::across(upstreams, &mut mesh.links);
    handoffs.set(slot, session, Stage::CatchingUp(barrier));
    handoffs.arrived += 1;
    pubsub.gaps.note_arrival(session.name_claim.topic);
    session.heard_at = now;
    session.receipts.in_doubt |= commit.in_doubt;

    let has_all = objects.restore_view(slot, (&commit.in_view, session), &mut pubsub.outboxes, now);
    let sync_at = if has_all { now } else { now + LATE_OBJECT_WAIT };
    objects.views.sync_from(slot, sync_at.max(commit.sync_at.unwrap_or(sync_at)));
    objects.begin_first_view(slot, true, &mut pubsub.outboxes, now);
    let watches: Vec<_> = objects.views.watches(slot).map(|(id, _)| *id).collect();
    watches.into_iter().for_each(|id| objects.fill_watch(slot, id, session, &mut pubsub.outboxes));
    // The client can read no message until the stream has named its source.
    session.conn.into_iter().for_each(|conn| cx.net.send_twice(conn));
    pubsub.outboxes.look(slot, cx.net);
    presence::announce(parts, slot);
    standing::set_hold(parts, slot, Some(Hold::SkipUpTo(commit.marks)), now);
    parts.pubsub.outboxes.backlog(slot).mark_inherited();
    parts.pubsub.outboxes.schedule_now(slot);
}

/// Once every upstream matcher has answered a fence, nothing at or before the marks can still come, and
/// the replicas here are at least as new as what the client has seen.
pub(super) fn finish_catching_up(parts: &mut Parts, slot: Slot, now: Time) {
    if let Some(Stage::CatchingUp(barrier)) = parts.handoffs.stage(slot)
        && barrier.has_passed(&parts.mesh.links)
    {
        parts.handoffs.clear(slot, &mut parts.sessions[slot]);
        standing::set_hold(parts, slot, None, now);
        parts.pubsub.outboxes.schedule_now(slot);
    }
}
