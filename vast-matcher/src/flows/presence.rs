//! Telling servers who is in their game: from each client's home to the servers' homes, and on to those.

use vast_core::error::Error;
use vast_core::geometry::Area;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::access::{LeaveCause, unenforceable};
use vast_core::wire::client::Down;

use super::parts::Parts;
use crate::access::Listening;
use crate::sessions::{Slot, State};
use crate::wire::access::{AccessMessage, StayKey};
use crate::wire::message::{Message, Wait};
use crate::wire::topic::Topic;

fn stay(parts: &Parts, slot: Slot) -> StayKey {
    let session = &parts.sessions[slot];
    StayKey {
        game: parts.access.members[slot].presence,
        name: session.name.clone(),
        since: session.standing.since,
    }
}

fn here(parts: &Parts, slot: Slot) -> AccessMessage {
    let session = &parts.sessions[slot];
    AccessMessage::Here {
        stay: stay(parts, slot),
        role: session.grants.role,
        groups: session.standing.groups.clone(),
    }
}

/// The client lives here now, or its groups have changed.
pub(super) fn announce(parts: &mut Parts, slot: Slot) {
    parts.access.members[slot].is_announced = true;
    broadcast(parts, slot, |parts| here(parts, slot));
}

/// The client's session ends here. Without a `cause` it may go on elsewhere.
pub(super) fn end(parts: &mut Parts, slot: Slot, cause: Option<LeaveCause>, now: Time) {
    let member = &parts.access.members[slot];
    let (game, is_announced) = (member.presence, member.is_announced);
    if member.listening != Listening::No {
        parts.access.presence.forget(slot, game, &mut parts.mesh, now);
    }
    if is_announced {
        broadcast(parts, slot, |parts| AccessMessage::Gone { stay: stay(parts, slot), cause });
    }
}

fn broadcast(parts: &mut Parts, slot: Slot, message: impl Fn(&Parts) -> AccessMessage) {
    let game = parts.access.members[slot].presence;
    for peer in parts.mesh.audience(game, Area::everywhere().bounds()) {
        let message = Message::Access(message(parts));
        parts.mesh.links.send(peer, message);
        // So a handoff waits for it, and no word of this home comes after the last of a later one.
        parts.sessions[slot].receipts.unconfirmed.add(peer, &parts.mesh.links);
    }
    if parts.access.presence.0.contains_key(&game) {
        let (me, message) = (parts.mesh.me(), Message::Access(message(parts)));
        parts.mesh.links.send(me, message);
    }
}

/// A matcher whose claim has yet to come is told then. Until then it would not hear who leaves.
pub(super) fn on_ask(parts: &mut Parts, from: MatcherId, game: Topic) {
    let listeners = parts.mesh.audience(game, Area::everywhere().bounds());
    if from == parts.mesh.me() || listeners.contains(&from) {
        send_roster(parts, from, game);
    }
}

/// Tells a matcher of all clients here whose game has this topic.
pub(super) fn send_roster(parts: &mut Parts, to: MatcherId, game: Topic) {
    let members = &parts.access.members;
    for slot in parts
        .sessions
        .select(|slot, _| members[slot].presence == game && members[slot].is_announced)
    {
        let message = Message::Access(here(parts, slot));
        parts.mesh.links.send(to, message);
    }
}

/// `request` is `None` for a server that comes in a handoff.
pub(super) fn listen(
    parts: &mut Parts,
    slot: Slot,
    request: Option<u64>,
    now: Time,
) -> Result<(), Error> {
    let Parts { access, sessions, mesh, .. } = parts;
    let (session, member) = (&mut sessions[slot], &mut access.members[slot]);
    session.grants.check_server("ask who is present")?;
    if request.is_some() && !mesh.enforces_access() {
        return Err(unenforceable("presence"));
    }
    if member.listening == Listening::No {
        let claim = access.presence.listen(slot, member.presence, mesh, now);
        session.receipts.await_claims(claim, mesh.readiness(claim));
        // This matcher's own part of the roster comes as messages to itself.
        sessions.has_yielded = true;
    }
    member.listening = Listening::Waiting;
    member.presence_requests.extend(request);
    Ok(())
}

/// Tells a server that waits for the roster, once that is complete.
pub(super) fn advance(parts: &mut Parts, slot: Slot, now: Time) {
    let Parts { settings, access, pubsub, sessions, mesh, .. } = parts;
    let member = &mut access.members[slot];
    if member.listening != Listening::Waiting
        || matches!(sessions[slot].state, State::Arriving | State::CatchingUp)
    {
        return;
    }
    let Some(roster) = access.presence.0.get(&member.presence).filter(|it| it.is_complete(mesh))
    else {
        return;
    };
    if mesh.links.has_events() {
        sessions.has_yielded = true;
        return;
    }
    for news in roster.snapshot().filter(|news| !is_about(news, &sessions[slot].name)) {
        pubsub.outboxes.send(slot, &news);
    }
    for request in member.presence_requests.drain(..) {
        pubsub.outboxes.send(slot, &Down::Done { request });
    }
    // By then whoever was between two homes is back.
    member.listening = Listening::Told(Some(now + settings.client_timeout));
}

pub(super) fn on_message(parts: &mut Parts, from: MatcherId, message: AccessMessage, now: Time) {
    let (rosters, until) = (&mut parts.access.presence.0, now + parts.settings.client_timeout);
    match message {
        AccessMessage::Here { stay, role, groups } => {
            if let Some(roster) = rosters.get_mut(&stay.game) {
                roster.on_here(from, stay, (role, groups), now);
            }
        }
        AccessMessage::Gone { stay: StayKey { game, name, since }, cause } => {
            if let Some(roster) = rosters.get_mut(&game) {
                roster.on_gone(from, (&name, since), cause, (now, until));
            }
        }
        _ => {}
    }
    tell_news(parts);
}

pub(super) fn on_link_closed(parts: &mut Parts, peer: MatcherId, now: Time) {
    let until = now + parts.settings.client_timeout;
    parts
        .access
        .presence
        .0
        .values_mut()
        .for_each(|roster| roster.on_link_closed(peer, (now, until)));
    tell_news(parts);
}

pub(super) fn tick(parts: &mut Parts, now: Time) {
    let Parts { access, pubsub, .. } = parts;
    for roster in access.presence.0.values_mut() {
        roster.expire(now);
        for &slot in &roster.listeners {
            let listening = &mut access.members[slot].listening;
            if matches!(*listening, Listening::Told(Some(at)) if at <= now) {
                *listening = Listening::Told(None);
                pubsub.outboxes.send(slot, &Down::PresenceSynced);
            }
        }
    }
    tell_news(parts);
}

fn tell_news(parts: &mut Parts) {
    let Parts { access, pubsub, sessions, .. } = parts;
    for roster in access.presence.0.values_mut() {
        for news in roster.news.drain(..) {
            let is_for = |slot: &&Slot| {
                matches!(access.members[**slot].listening, Listening::Told(_))
                    && !is_about(&news, &sessions[**slot].name)
            };
            for &slot in roster.listeners.iter().filter(is_for) {
                // A client's messages lie between its `Joined` and its `Left`. If an earlier `Left` still waits,
                // the `Joined` is said again behind that.
                let is_joined = matches!(news, Down::Joined { .. });
                if is_joined {
                    pubsub.outboxes.send(slot, &news);
                }
                if !is_joined || pubsub.outboxes.has_waiting_answers(slot) {
                    pubsub.outboxes.send_behind(slot, &news, Wait::Flush);
                }
            }
        }
    }
}

fn is_about(news: &Down, client: &str) -> bool {
    matches!(news, Down::Joined { name, .. } | Down::Left { name, .. } if name.as_str() == client)
}
