//! A handoff at the old home. `handoff` has the diagram.

use tracing::debug;
use vast_core::name::MatcherId;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::cluster::Contact;
use vast_core::wire::revision::Revision;

use super::end::{Exit, end};
use super::parts::{Cx, Parts};
use crate::access::Listening;
use crate::handoff::{Departure, Move, Stage, marks};
use crate::pubsub::interest::absolute;
use crate::sessions::{Outcome, Session, Slot, State};
use crate::wire::message::{ClaimKind, Commit, HandoffMessage, Message, Offer};
use crate::wire::topic::Topic;

/// Claiming ahead only shortens the client's pause, so one with very many areas can do with part of it.
const NEEDS_MAX: usize = 256;

/// With more queued for it, a client stays until its download is over. Its next home would have to start the
/// message anew that is on its way.
const QUEUED_BYTES_MAX: usize = 256 << 10;
/// In a drain such clients must go too, and take their queues over a link. So much is under way at a time.
const CARRIED_BYTES_MAX: usize = 16 << 20;

/// Starts the handoffs that a drain, a quota or a border calls for.
pub(super) fn tick(parts: &mut Parts, now: Time) {
    let Parts { rehoming, handoffs, objects, pubsub, sessions, membership, mesh, .. } = parts;
    rehoming.expire(now);
    let moves = if membership.is_emptying() {
        // Such a client's `End` may wait behind a send that it has yet to pay for, here or at its old home.
        let is_underway = |slot: Slot| match sessions[slot].state {
            State::Arriving => sessions[slot].conn.is_some(),
            _ => handoffs.is_invited(slot) && sessions[slot].credit.owes_bytes(),
        };
        if handoffs.peers().any(|(slot, _)| is_underway(slot)) {
            membership.note_progress(now);
        }
        let queued = |slot| pubsub.outboxes.queued_bytes(slot);
        let mut carried_bytes: usize = handoffs.peers().map(|(slot, _)| queued(slot)).sum();
        rehoming.empty(sessions, handoffs, mesh, |slot| {
            let may_go = queued(slot) <= QUEUED_BYTES_MAX || carried_bytes < CARRIED_BYTES_MAX;
            carried_bytes += if may_go { queued(slot) } else { 0 };
            may_go
        })
    } else {
        rehoming.look_for_homes(sessions, handoffs, objects, mesh, now);
        rehoming.shed(sessions, handoffs, objects, mesh)
    };
    moves.into_iter().for_each(|planned| offer(parts, planned, now));
}

/// A route has found the owner of the position of the client with this name.
pub(super) fn on_owner_found(parts: &mut Parts, name: Topic, owner: Contact, now: Time) {
    if let Some(slot) = parts.sessions.named(name)
        && parts.handoffs.can_depart(slot, &parts.sessions[slot])
        && parts.rehoming.should_move(slot, owner.id, &parts.mesh)
    {
        offer(parts, Move { slot, to: owner, is_urgent: false }, now);
    }
}

fn offer(parts: &mut Parts, Move { slot, to, is_urgent }: Move, now: Time) {
    let Parts { authority, handoffs, objects, pubsub, sessions, mesh, .. } = parts;
    if pubsub.outboxes.queued_bytes(slot) > QUEUED_BYTES_MAX
        && (!is_urgent || mesh.links.is_congested(to.id))
    {
        return;
    }
    // A message that was begun anew here must not be again, or a client that keeps moving would never get it.
    if !is_urgent && pubsub.outboxes.backlog(slot).has_inherited() {
        return;
    }
    let session = &mut sessions[slot];
    debug!(name = ?session.name, to = %to.id, "offer");
    let subscriptions = pubsub.subscriptions.of(slot).values().map(|subscription| {
        let area = absolute(&subscription.spec.area, subscription.spec.follow, session.position);
        (subscription.indexed.claims.topic, area.bounds())
    });
    let watches = objects.views.watches(slot);
    let watches = watches.map(|(_, watch)| (watch.indexed.claims.topic, watch.reach().bounds()));
    let channels = pubsub.writers.last_used(slot);
    let channels = channels.map(|(name, at)| (Topic::channel(&session.grants.game, name), at));
    let wants = subscriptions.chain(watches).map(|(topic, at)| (ClaimKind::Want, topic, at));
    let leases = channels.chain(objects.managed_places(slot));
    let leases = leases.map(|(topic, at)| (ClaimKind::Lease, topic, at));
    let offer = Offer {
        name: session.name.clone(),
        rank: session.rank,
        grants: session.grants.clone(),
        is_urgent,
        needs: wants.chain(leases).take(NEEDS_MAX).collect(),
        rights: Some(session.grants.rights.clone()).filter(|rights| rights.are_set()),
    };
    let token = authority.secret().to_le_bytes();
    mesh.links.open_and_send(&to, Message::Handoff(token, HandoffMessage::Offer(Box::new(offer))));
    let stage = Stage::Departing { to, token, step: Departure::Offered, since: now };
    handoffs.set(slot, session, stage);
}

/// Takes a message from the new home. True if the session may now be able to advance.
#[must_use]
pub(super) fn on_message(
    parts: &mut Parts,
    slot: Slot,
    message: &HandoffMessage,
    cx: &mut Cx<'_>,
) -> bool {
    let Parts { rehoming, handoffs, access, objects, pubsub, sessions, mesh, .. } = parts;
    let Some(Stage::Departing { to, token, step, .. }) = handoffs.stage(slot) else { return false };
    let session = &mut sessions[slot];
    // A matcher of the first revision would drop all this.
    let needs_second_revision = || {
        session.grants.rights.are_set()
            || session.standing.serial > 0
            || access.members[slot].listening != Listening::No
            || !access.inputs[slot].0.is_empty()
            || objects.needs_second_revision(slot)
    };
    match (step, message) {
        (Departure::Offered, HandoffMessage::Accept)
            if mesh.links.revision(to.id) < Revision::SECOND && needs_second_revision() =>
        {
            mesh.links.send(to.id, Message::Handoff(*token, HandoffMessage::Abandon(None)));
            rehoming.note_refusal(to.id, cx.now);
            handoffs.clear(slot, session);
            false
        }
        (Departure::Offered, HandoffMessage::Accept) => {
            let handoff =
                Down::Handoff { matcher: to.id, address: to.address.clone(), token: *token };
            pubsub.outboxes.send_now(slot, &handoff);
            // A packet that is lost from now on could hold up `End`, and with it the new home's stream.
            session.conn.into_iter().for_each(|conn| cx.net.send_twice(conn));
            handoffs.set_departure(slot, session, Departure::Invited);
            false
        }
        // From now on every publication reaches the new home too. The fences wait for the older ones to
        // arrive here, and for the client's own to arrive at their recipients' homes.
        (Departure::Sent, HandoffMessage::Installed) => {
            let upstreams = marks::upstreams(slot, session, pubsub, objects, mesh);
            let mut barrier = session.receipts.unconfirmed.clone();
            upstreams.iter().for_each(|upstream| barrier.add(*upstream, &mesh.links));
            barrier.raise(&mut mesh.links);
            handoffs.set_departure(slot, session, Departure::Fencing { barrier, upstreams });
            true
        }
        _ => false,
    }
}

/// The client has attached to its new home, and sends nothing more here.
pub(super) fn on_end(parts: &mut Parts, slot: Slot, cx: &mut Cx<'_>) -> Outcome {
    if let Some(Stage::Departing { step: Departure::Invited, .. }) = parts.handoffs.stage(slot) {
        parts.handoffs.set_departure(slot, &mut parts.sessions[slot], Departure::Ended);
        return Outcome::Done;
    }
    end(parts, slot, Exit::Interrupted("the handoff failed"), cx);
    Outcome::Ended
}

/// The client could not reach its new home.
pub(super) fn on_stay(parts: &mut Parts, slot: Slot, now: Time) {
    if let Some(Stage::Departing { to, token, step: Departure::Invited, .. }) =
        parts.handoffs.stage(slot)
    {
        parts.mesh.links.send(to.id, Message::Handoff(*token, HandoffMessage::Abandon(None)));
        parts.handoffs.clear(slot, &mut parts.sessions[slot]);
        parts.rehoming.postpone(slot, now);
    }
}

pub(super) fn advance(parts: &mut Parts, slot: Slot, cx: &mut Cx<'_>) -> Outcome {
    let Some(Stage::Departing { step, .. }) = parts.handoffs.stage(slot) else {
        return Outcome::Done;
    };
    match step {
        Departure::Ended
            if parts.sessions[slot].receipts.is_idle() && !parts.access.owes_answers(slot) =>
        {
            send_state(parts, slot, cx.now)
        }
        Departure::Fencing { barrier, .. }
            if barrier.has_passed(&parts.mesh.links) || Sabotage::SkipFence.is_on() =>
        {
            commit(parts, slot, cx);
            end(parts, slot, Exit::HandedOff, cx);
            return Outcome::Ended;
        }
        _ => {}
    }
    Outcome::Done
}

fn standing_of(session: &Session, verdicts: Vec<(MatcherId, u64)>) -> HandoffMessage {
    let askers = session.askers.0.iter().cloned().collect();
    HandoffMessage::Standing {
        standing: session.standing.clone(),
        position: session.position,
        is_blind: session.is_blind,
        askers,
        verdicts,
    }
}

fn send_state(parts: &mut Parts, slot: Slot, now: Time) {
    let Parts { handoffs, access, objects, pubsub, sessions, mesh, .. } = parts;
    let Some((to, token)) = handoffs.stage(slot).and_then(Stage::peer) else { return };
    let session = &mut sessions[slot];
    handoffs.set_departure(slot, session, Departure::Sent);
    let mut send = |message| mesh.links.send(to, Message::Handoff(token, message));
    send(HandoffMessage::Position {
        position: session.position,
        move_seq: session.move_seq,
        datagram_seq: Some(session.datagram_seq),
    });
    send(standing_of(session, Vec::new()));
    for (&id, subscription) in pubsub.subscriptions.of(slot) {
        send(HandoffMessage::Subscription { id, spec: subscription.spec.clone() });
    }
    if let Some((bytes_per_second, nearest)) = objects.views.get(slot).map(|view| view.budget()) {
        send(HandoffMessage::Budget { bytes_per_second, nearest });
    }
    for (&id, watch) in objects.views.watches(slot) {
        send(HandoffMessage::Watch {
            id,
            spec: watch.spec.clone(),
            is_for_servers: watch.spec.is_for_servers.then_some(true),
        });
    }
    for (handle, object) in objects.managed_copies(slot) {
        send(HandoffMessage::Object { handle, extras: object.extras(), object: Box::new(object) });
    }
    objects.heirs(slot).for_each(|(handle, heirs)| send(HandoffMessage::Heirs { handle, heirs }));
    access.inputs[slot].for_next_home(now).for_each(|recent| send(HandoffMessage::Inputs(recent)));
    if access.members[slot].listening != Listening::No {
        send(HandoffMessage::Presence);
    }
    send(HandoffMessage::Install);
}

/// Writes out what the client is owed here or passes it on, and tells the new home where that ends.
fn commit(parts: &mut Parts, slot: Slot, cx: &mut Cx<'_>) {
    let now = cx.now;
    parts.pubsub.tell_gaps(&parts.sessions, &mut parts.mesh.links, now);
    parts.sessions[slot].conn.into_iter().for_each(|conn| cx.net.send_twice(conn));
    parts.show_objects(slot, cx);
    parts.flush(slot, cx);
    let Parts { handoffs, access, objects, pubsub, sessions, mesh, .. } = parts;
    let Some(Stage::Departing {
        to,
        token,
        step: Departure::Fencing { upstreams: fenced, .. },
        since,
    }) = handoffs.stage(slot)
    else {
        return;
    };
    let session = &sessions[slot];
    let mut upstreams = marks::upstreams(slot, session, pubsub, objects, mesh);
    upstreams.extend(fenced.iter().copied());
    let commit = Commit {
        marks: marks::of(upstreams, &mesh.links),
        in_view: objects.view_snapshot(slot),
        sync_at: objects.views.sync_at(slot),
        in_doubt: session.receipts.in_doubt,
    };
    debug!(name = ?session.name, to = %to.id, marks = ?commit.marks, "commit");
    // The client reads nothing of its new home before our `End`, which must not wait for a download.
    if mesh.links.revision(to.id) >= Revision::SECOND {
        for queued in pubsub.outboxes.take_queued(slot, now) {
            mesh.links.queue(to.id, &Message::Handoff(*token, HandoffMessage::Queued(queued)));
        }
    }
    let verdicts = std::mem::take(&mut access.members[slot].verdicts);
    mesh.links.queue(to.id, &Message::Handoff(*token, standing_of(session, verdicts)));
    mesh.links.send(to.id, Message::Handoff(*token, HandoffMessage::Commit(Box::new(commit))));
    pubsub.note_departure(slot, session.name_claim.topic, to.clone(), now);
    let took = now - *since;
    handoffs.durations.record(took);
    handoffs.departed += 1;
}
