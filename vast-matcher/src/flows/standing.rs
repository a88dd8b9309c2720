//! At a client's home: takes in commands and what others vouch for, and puts its standing into effect.

use std::mem;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::revision::Revision;

use super::parts::Parts;
use super::presence;
use crate::access::standing::{self, TOKEN_RENEWAL};
use crate::mesh::Peers;
use crate::pubsub::{Hold, Mark, Parked};
use crate::sessions::{Slot, State};
use crate::wire::access::{AccessMessage, Command, Standing};
use crate::wire::message::{ClaimKind, Message};
use crate::wire::topic::Topic;

/// An attached client is told where it stands no more often.
const PLACED_INTERVAL: Duration = Duration::from_millis(250);

/// Just before a client is welcomed.
pub(super) fn settle_first(parts: &mut Parts, slot: Slot, is_resumed: bool, now: Time) {
    let session = &mut parts.sessions[slot];
    if !is_resumed || session.standing.login != session.rank.login {
        session.standing = standing::first(session, is_resumed, now);
    }
}

/// Takes a standing from a token or a witness, if it is of this login and the newest so far.
pub(super) fn on_vouch(parts: &mut Parts, slot: Slot, vouched: Standing, now: Time) {
    let session = &mut parts.sessions[slot];
    let is_newer =
        session.standing.login != vouched.login || vouched.is_newer_than(&session.standing);
    if vouched.login != session.rank.login || !is_newer {
        return;
    }
    match session.state {
        State::Joining { .. } => session.standing = vouched,
        // Its old home hands its standing over, in step with its messages.
        State::Arriving => {}
        _ => {
            session.standing = Standing { since: session.standing.since, ..vouched };
            enforce(parts, slot, now);
        }
    }
}

/// Tells a matcher that has claimed a name what is known here of its logins.
pub(super) fn vouch_to(parts: &mut Parts, peer: MatcherId, name: Topic) {
    let live = parts.sessions.named(name).map(|slot| &parts.sessions[slot].standing);
    for standing in
        parts.access.witnesses.of(name).chain(live).filter(|it| standing::is_worth_keeping(it))
    {
        let vouch = AccessMessage::Vouch { name, standing: standing.clone() };
        parts.mesh.links.send(peer, Message::Access(vouch));
    }
}

/// `mark` names the server's home.
pub(super) fn on_command(parts: &mut Parts, name: Topic, mark: Mark, command: Command, now: Time) {
    let Some(slot) = parts.sessions.named(name) else { return };
    if command.is_late
        && matches!(parts.sessions[slot].state, State::Joining { is_resumed: false, .. })
    {
        let error = Error::new(
            ErrorKind::NotFound,
            "the client has gone, and another has logged in under its name",
        );
        return send_verdict(parts, (mark.0, command.id), Some(error));
    }
    let Some(command) = parts.pubsub.outboxes.hold_command(slot, mark, command) else { return };
    match standing::apply(&mut parts.sessions[slot].standing, &command, now) {
        Ok(has_changed) => {
            parts.access.members[slot].verdicts.push((mark.0, command.id));
            if has_changed {
                enforce(parts, slot, now);
            }
            parts.sessions.resume(slot);
        }
        Err(error) => send_verdict(parts, (mark.0, command.id), Some(error)),
    }
}

/// Replaces a session's hold, and offers what the old one had parked to the new one.
pub(super) fn set_hold(parts: &mut Parts, slot: Slot, hold: Option<Hold>, now: Time) {
    for parked in parts.pubsub.outboxes.set_hold(slot, hold) {
        match parked {
            Parked::Command { mark, command } => {
                let name = parts.sessions[slot].name_claim.topic;
                on_command(parts, name, mark, command, now);
            }
            parked => parts.pubsub.replay(slot, parked, &parts.sessions, now),
        }
    }
}

/// Makes all that the client gets from now on follow its standing.
pub(super) fn enforce(parts: &mut Parts, slot: Slot, now: Time) {
    let Parts { access, objects, pubsub, sessions, mesh, .. } = parts;
    let (session, member) = (&mut sessions[slot], &mut access.members[slot]);
    let (game, standing) = (&session.grants.game, &session.standing);
    let claims = standing
        .groups
        .iter()
        .map(|group| mesh.name_claim(ClaimKind::Want, Topic::group(game, group)));
    let old = mem::replace(&mut member.group_claims, claims.collect());
    for &claim in &member.group_claims {
        session.receipts.await_claims(claim, mesh.hold(claim, now));
    }
    old.into_iter().for_each(|claim| mesh.release(claim, now));
    if member.followed != standing.tether {
        if let Some(old) = mem::replace(&mut member.followed, standing.tether.clone()) {
            objects.tracking.unfollow(slot, member.objects, old, now);
        }
        if let Some(object) = &standing.tether {
            objects.follow(slot, game, &(member.objects, object.clone()), mesh, now);
        }
        member.placed = Default::default();
    }
    objects.views.on_access_changed(slot, session, &mut pubsub.outboxes);
    parts.locate(slot, now);
    if !matches!(parts.sessions[slot].state, State::Arriving) {
        presence::announce(parts, slot);
        send_token(parts, slot, now);
    }
    parts.sessions.resume(slot);
}

fn send_token(parts: &mut Parts, slot: Slot, now: Time) {
    let session = &parts.sessions[slot];
    parts.access.members[slot].token_sent_at = now;
    if session.revision >= Revision::SECOND && standing::is_worth_keeping(&session.standing) {
        let token = standing::token(session, &*parts.authority, now);
        parts.pubsub.outboxes.send_now(slot, &Down::Standing { token });
    }
}

/// Answers the commands for a client once its object has been found, and the claims for its new place are ready.
pub(super) fn advance(parts: &mut Parts, slot: Slot, now: Time) {
    if parts.sessions[slot].is_locating {
        parts.locate(slot, now);
    }
    let session = &parts.sessions[slot];
    if !parts.access.members[slot].verdicts.is_empty()
        && !session.is_locating
        && !session.receipts.awaits_claims()
    {
        tell_place(parts, slot, now);
        send_verdicts(parts, slot);
    }
}

fn send_verdicts(parts: &mut Parts, slot: Slot) {
    for verdict in mem::take(&mut parts.access.members[slot].verdicts) {
        let session = &parts.sessions[slot];
        let witness = AccessMessage::Witness {
            name: session.name_claim.topic,
            standing: session.standing.clone(),
        };
        parts.mesh.links.send(verdict.0, Message::Access(witness));
        send_verdict(parts, verdict, None);
    }
}

fn send_verdict(parts: &mut Parts, (to, id): (MatcherId, u64), error: Option<Error>) {
    parts.mesh.links.send(to, Message::Access(AccessMessage::Verdict { id, error }));
}

fn tell_place(parts: &mut Parts, slot: Slot, now: Time) {
    let (session, member) = (&parts.sessions[slot], &mut parts.access.members[slot]);
    let is_news = member.followed.is_some() && member.placed.0 != Some(session.position);
    if is_news && session.is_shown() && !session.is_blind && session.revision >= Revision::SECOND {
        member.placed = (Some(session.position), now);
        parts.pubsub.outboxes.send(slot, &Down::Placed { at: session.position });
    }
}

/// Tells attached clients where they stand.
pub(super) fn tick(parts: &mut Parts, now: Time) {
    let members = &parts.access.members;
    let is_due = |slot: Slot| {
        members[slot].followed.is_some() && now - members[slot].placed.1 >= PLACED_INTERVAL
    };
    for slot in
        parts.sessions.select(|slot, session| session.standing.tether.is_some() && is_due(slot))
    {
        tell_place(parts, slot, now);
    }
}

/// Renews the tokens that grow old.
pub(super) fn sweep(parts: &mut Parts, now: Time) {
    parts.access.witnesses.sweep(&mut parts.mesh, now);
    let members = &parts.access.members;
    let is_due = |slot: Slot| {
        members[slot].is_announced && now - members[slot].token_sent_at >= TOKEN_RENEWAL
    };
    parts
        .sessions
        .select(|slot, _| is_due(slot))
        .into_iter()
        .for_each(|slot| send_token(parts, slot, now));
}

/// The client's session ends here, and this matcher becomes a witness of its standing.
pub(super) fn end(parts: &mut Parts, slot: Slot, now: Time) {
    send_verdicts(parts, slot);
    // The home at which it resumes must know of the last commands before it lets the client in.
    let (name_claim, mut rivals) = (parts.sessions[slot].name_claim, Peers::new());
    parts.mesh.add_claimants(name_claim, &mut rivals);
    rivals.into_iter().for_each(|rival| vouch_to(parts, rival, name_claim.topic));
    let Parts { access, objects, sessions, mesh, .. } = parts;
    let (session, member) = (&sessions[slot], &mut access.members[slot]);
    member.group_claims.drain(..).for_each(|claim| mesh.release(claim, now));
    if let Some(object) = member.followed.take() {
        objects.tracking.unfollow(slot, member.objects, object, now);
    }
    // One that no server has changed needs no witness, unless its client is too old to carry a token.
    let is_needed = session.standing.serial > 0 || session.revision < Revision::SECOND;
    if member.is_announced && is_needed && standing::is_worth_keeping(&session.standing) {
        access.witnesses.keep(session.name_claim.topic, session.standing.clone(), mesh, now);
    }
}
