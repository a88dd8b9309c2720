//! A handoff at the new home.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::name::MatcherId;
use vast_core::wire::client::Down;

use crate::home::outboxes::Hold;
use crate::home::session::{Arrival, Session, Stage};
use crate::home::slot::Slot;
use crate::home::{Cx, Home, delivery, operations};
use crate::mesh::Mesh;
use crate::mesh::barrier::Barrier;
use crate::mesh::message::{Commit, HandoffMessage, Message, Offer, Token};
use crate::mesh::topic::Topic;
use crate::objects::{managing, watching};

/// An object whose lease is still being looked up reaches the old home first, and must not flicker.
const STRAGGLER_WAIT: Duration = Duration::from_millis(500);

pub(crate) fn on_offer(
    home: &mut Home,
    from: MatcherId,
    token: Token,
    offer: Offer,
    mesh: &mut Mesh,
) {
    let Offer { name, rank, grants, is_urgent, needs } = offer;
    let (topic, now) = (Topic::name(&grants.game, &name), mesh.links.now);
    if !home.is_open
        || home.is_full()
        || (!is_urgent && home.rehoming.is_at_quota(home.sessions.len(), now))
        || home.sessions.named(topic).is_some()
        || home.sessions.in_handoff(&token).is_some()
        || home.bans.check(topic, rank.login, now).is_err()
    {
        return mesh.links.send(from, Message::Handoff(token, HandoffMessage::Abandon(None)));
    }
    let stage = Stage::Arriving { from, token, step: Arrival::Reserved, since: now };
    home.open_session(name, rank, grants, stage, mesh);
    for (kind, topic, bounds) in needs {
        mesh.touch(mesh.stake(kind, topic, bounds));
    }
    mesh.links.send(from, Message::Handoff(token, HandoffMessage::Accept));
}

/// A token lets one connection in, once.
pub(crate) fn attach(home: &mut Home, token: &Token) -> Result<Slot, Error> {
    let slot = home.sessions.in_handoff(token).filter(|&slot| {
        let session = &home.sessions[slot];
        session.conn.is_none() && matches!(session.stage, Stage::Arriving { .. })
    });
    let message = "the handoff token is unknown, used or too old";
    let slot = slot.ok_or_else(|| Error::new(ErrorKind::Unavailable, message))?;
    home.outboxes.hurry(slot).control(&Down::Attached);
    Ok(slot)
}

pub(crate) fn on_message(home: &mut Home, slot: Slot, message: HandoffMessage, cx: &mut Cx<'_>) {
    let session = &mut home.sessions[slot];
    if !is_in_turn(session, &message) {
        return;
    }
    match message {
        HandoffMessage::Position { position, move_seq } => {
            (session.position, session.move_seq) = (position, move_seq);
        }
        HandoffMessage::Subscription { id, spec } => {
            operations::install_subscription(home, slot, id, spec, true, cx.mesh);
        }
        HandoffMessage::Watch { id, spec } => {
            watching::install_watch(home, slot, id, spec, cx.mesh)
        }
        HandoffMessage::Budget { bytes_per_second, nearest } => {
            watching::set_budget(home, slot, bytes_per_second, nearest, cx.now);
        }
        HandoffMessage::Object { handle, object } => {
            managing::install(home, slot, handle, *object, cx.mesh)
        }
        HandoffMessage::Install => {
            session.receipts.await_claims(session.name_stake, cx.mesh.standing(session.name_stake));
            set_step(home, slot, Arrival::Installing);
            home.advance(slot, cx);
        }
        HandoffMessage::Commit(commit) => on_commit(home, slot, *commit, cx),
        _ => {}
    }
}

/// The state comes before `Install`, each object once, and `Commit` after our `Installed`.
fn is_in_turn(session: &Session, message: &HandoffMessage) -> bool {
    let Stage::Arriving { step, .. } = &session.stage else { return false };
    match message {
        HandoffMessage::Commit(_) => matches!(step, Arrival::Installed),
        HandoffMessage::Object { handle, .. } if session.objects.contains_key(handle) => false,
        _ => matches!(step, Arrival::Reserved),
    }
}

fn set_step(home: &mut Home, slot: Slot, next: Arrival) {
    if let Stage::Arriving { step, .. } = &mut home.sessions[slot].stage {
        *step = next;
    }
}

pub(crate) fn advance(home: &mut Home, slot: Slot, mesh: &mut Mesh) {
    let session = &mut home.sessions[slot];
    let Stage::Arriving { from, token, step, .. } = &mut session.stage else { return };
    if matches!(step, Arrival::Installing) && session.receipts.is_idle() {
        session.receipts.unconfirmed.raise(&mut mesh.links);
        *step = Arrival::Fencing(session.receipts.unconfirmed.clone());
    }
    if matches!(step, Arrival::Fencing(barrier) if barrier.has_passed(&mesh.links)) {
        mesh.links.send(*from, Message::Handoff(*token, HandoffMessage::Installed));
        *step = Arrival::Installed;
    }
}

fn on_commit(home: &mut Home, slot: Slot, commit: Commit, cx: &mut Cx<'_>) {
    home.sessions.set_stage(slot, Stage::Living);
    let session = &mut home.sessions[slot];
    let links = &mut cx.mesh.links;
    links.counters.handoffs_in += 1;
    session.heard = cx.now;
    session.receipts.in_doubt |= commit.in_doubt;

    session.cut = Some(Barrier::across(commit.marks.iter().map(|(feeder, _)| *feeder), links));
    let has_all =
        session.view.as_mut().is_none_or(|view| view.inherit(&commit.in_view, &home.replicas));
    let sync_at = if has_all { cx.now } else { cx.now + STRAGGLER_WAIT };
    session.sync_at = Some(sync_at.max(commit.sync_at.unwrap_or(sync_at)));
    delivery::unpark(home, slot, Some(Hold::Cut(commit.marks)));
    home.outboxes.hurry(slot);
    home.advance(slot, cx);
}

/// Once every feeder has been fenced, the marks have done their work, and our replicas are at least
/// as new as what the client has seen.
pub(crate) fn lift_cut(home: &mut Home, slot: Slot, mesh: &Mesh) {
    if home.sessions[slot].cut.take_if(|cut| cut.has_passed(&mesh.links)).is_some() {
        home.outboxes.set_hold(slot, None);
        home.outboxes.hurry(slot);
    }
}
