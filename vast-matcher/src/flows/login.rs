//! A login, and one session for each name in the whole cluster.
//!
//! A new session claims its name, which shows the other matchers that hold a session of that name. It
//! tells them its rank and fences those links. Whichever rank is lower has been closed by the time the
//! fences pass, and only then is the client welcomed. Whatever their ranks, a player gives way to a server.

use std::time::Duration;

use tracing::debug;
use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Role;
use vast_core::name::MatcherId;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::access::unenforceable;
use vast_core::wire::client::{Down, JoinOptions, Login, Rank, Welcome};
use vast_core::wire::revision::Revision;

use super::begin::begin;
use super::end::{Exit, end};
use super::parts::{Cx, Parts};
use super::{assign, standing};
use crate::access::standing::of_token;
use crate::mesh::Peers;
use crate::mesh::barrier::Barrier;
use crate::mesh::links::Links;
use crate::sessions::{SKEW_MAX, Session, Sessions, Slot, State};
use crate::wire::message::{Claim, ClaimKind, DeliveryMessage, Message};
use crate::wire::topic::{PublisherId, Topic};

/// The clients around a resumed one may have lost the same matcher, and need this long to come back.
/// Until then, its view is not called complete.
const RESUME_SYNC_DELAY: Duration = Duration::from_millis(1500);
const RESUMED_ELSEWHERE: &str = "the session has resumed on another connection";

pub(super) fn join(
    parts: &mut Parts,
    (login, options): (&Login, &JoinOptions),
    resume: Option<Rank>,
    revision: Revision,
    cx: &mut Cx<'_>,
) -> Result<Slot, Error> {
    let trusted = resume.filter(|_| Sabotage::TrustResume.is_on());
    let mut grants =
        parts.authority.verify(&login.token, trusted.map_or(cx.now, |rank| rank.login))?;
    if options.as_player {
        grants.role = Role::Player;
    }
    if grants.rights.are_set() && !parts.mesh.enforces_access() {
        return Err(unenforceable("the ticket's rights"));
    }
    let name = grants.name_for(login.name.as_ref())?;
    login.position.check()?;
    let topic = Topic::name(&grants.game, &name);
    let rival = parts.sessions.named(topic).map(|slot| (slot, parts.sessions[slot].rank));
    let rank = match resume {
        Some(rank) if rank.login > cx.now + SKEW_MAX => {
            return Err(Error::new(ErrorKind::Invalid, "the session to resume lies in the future"));
        }
        Some(rank) => rank,
        None => {
            // The jitter keeps two logins of one moment apart.
            let login = cx.now + Duration::from_micros((parts.authority.secret() % 1000) as u64);
            let after_rival = rival.map(|(_, rank)| later_than(rank).login);
            Rank { login: login.max(after_rival.unwrap_or(login)), resumes: 0 }
        }
    };
    parts.sessions.bans.check(topic, rank.login, cx.now)?;
    if !parts.membership.takes_clients() {
        return Err(Error::new(ErrorKind::Unavailable, "this matcher takes no clients now"));
    }
    match rival {
        Some((slot, _)) if parts.sessions[slot].grants.role != grants.role => match grants.role {
            Role::Server => end(parts, slot, replaced(), cx),
            _ => return Err(name_of_server()),
        },
        Some((_, rival)) if rival >= rank => {
            return Err(match eviction(rank, rival) {
                Exit::Refused(error) => error,
                _ => Error::new(ErrorKind::Unavailable, RESUMED_ELSEWHERE),
            });
        }
        Some((slot, rival)) => end(parts, slot, eviction(rival, rank), cx),
        None if parts.is_full() => {
            let message =
                format!("this matcher is at `max_clients` of {}", parts.settings.clients_max);
            return Err(Error::new(ErrorKind::Full, message));
        }
        None => {}
    }
    let state = State::Joining { is_resumed: resume.is_some(), barrier: None };
    let slot = begin(parts, name, rank, grants, state, cx.now);
    let session = &mut parts.sessions[slot];
    (session.position, session.revision) = (login.position, revision);
    if resume.is_some() {
        let shown = options
            .standing
            .as_ref()
            .and_then(|token| of_token(token, session, &*parts.authority, cx.now));
        for vouched in parts.access.witnesses.of(topic).cloned().chain(shown).collect::<Vec<_>>() {
            standing::on_vouch(parts, slot, vouched, cx.now);
        }
    }
    assign::send_again(parts, topic, parts.mesh.me(), cx.now);
    Ok(slot)
}

fn eviction(loser: Rank, winner: Rank) -> Exit {
    if loser.login == winner.login { Exit::Interrupted(RESUMED_ELSEWHERE) } else { replaced() }
}

fn replaced() -> Exit {
    Exit::Refused(Error::new(ErrorKind::Replaced, "replaced by a second login under this name"))
}

fn name_of_server() -> Error {
    Error::new(
        ErrorKind::Forbidden,
        "a game server has this name, and only a ticket with the role `server` may take it",
    )
}

fn later_than(rank: Rank) -> Rank {
    // Objects are born at the login time plus their count, which must not reach the next login's.
    Rank { login: rank.login + Duration::from_millis(1), resumes: 0 }
}

/// Tells `peer` that we have a session with this name.
fn announce(session: &Session, peer: MatcherId, links: &mut Links) {
    let is_welcomed = !matches!(session.state, State::Joining { is_resumed: false, .. });
    let login = DeliveryMessage::Login {
        name: session.name_claim.topic,
        rank: session.rank,
        is_welcomed,
        role: Some(session.grants.role),
    };
    links.send(peer, Message::Delivery(login));
}

/// Welcomes a joining client once its name is its own in the whole cluster.
pub(super) fn advance(parts: &mut Parts, slot: Slot, now: Time) {
    let (session, mesh) = (&mut parts.sessions[slot], &mut parts.mesh);
    if let State::Joining { is_resumed, barrier: None } = session.state {
        if mesh.readiness(session.name_claim).is_pending() {
            return;
        }
        let mut rivals = Peers::new();
        mesh.add_claimants(session.name_claim, &mut rivals);
        rivals.iter().for_each(|rival| announce(session, *rival, &mut mesh.links));
        let barrier = Some(Box::new(Barrier::across(rivals, &mut mesh.links)));
        session.state = State::Joining { is_resumed, barrier };
    }
    let State::Joining { is_resumed, barrier: Some(barrier) } = &session.state else { return };
    // One that was disconnected is about to be told so again.
    if !barrier.has_passed(&mesh.links) || session.standing.kick.is_some() {
        return;
    }
    let is_resumed = *is_resumed;
    debug!(name = ?session.name, rank = ?session.rank, "welcome");
    if is_resumed {
        parts.objects.views.sync_from(slot, now + RESUME_SYNC_DELAY);
    }
    (session.state, session.heard_at) = (State::Active, now);
    let welcome = Welcome {
        matcher: mesh.me(),
        name: session.name.clone(),
        rank: session.rank,
        grants: session.grants.clone(),
        limits: session.limits.clone(),
        failure_timeout: parts.settings.cluster.failure_timeout,
        client_timeout: parts.settings.client_timeout,
        now,
        revision: session.named_revision(),
        rights: session
            .named_revision()
            .map(|_| session.grants.rights.clone())
            .filter(|it| it.are_set()),
    };
    parts.pubsub.outboxes.send_now(slot, &Down::Welcome(Box::new(welcome)));
    parts.pubsub.gaps.note_arrival(session.name_claim.topic);
    standing::settle_first(parts, slot, is_resumed, now);
    standing::enforce(parts, slot, now);
    standing::set_hold(parts, slot, None, now);
}

/// Another matcher has a session with the name of one of ours.
pub(super) fn on_rival(
    parts: &mut Parts,
    from: MatcherId,
    name: Topic,
    (rival, role): (Rank, Option<Role>),
    is_welcomed: bool,
    cx: &mut Cx<'_>,
) {
    let Some(slot) = parts.sessions.named(name) else { return };
    let session = &mut parts.sessions[slot];
    let is_outranked =
        role.filter(|role| *role != session.grants.role).map(|role| role == Role::Server);
    if is_outranked == Some(true) {
        let is_welcomed = !matches!(session.state, State::Joining { .. });
        end(
            parts,
            slot,
            if is_welcomed { replaced() } else { Exit::Refused(name_of_server()) },
            cx,
        );
    } else if is_outranked == Some(false) || session.rank > rival {
        announce(session, from, &mut parts.mesh.links);
    } else if is_welcomed && matches!(session.state, State::Joining { is_resumed: false, .. }) {
        // This login came second, whatever the clocks say.
        session.rank = later_than(rival);
        session.state = State::Joining { is_resumed: false, barrier: None };
        let publisher = PublisherId::new(&session.name, session.rank.login);
        parts.pubsub.outboxes.set_publisher(slot, publisher);
        advance(parts, slot, cx.now);
    } else if session.rank < rival {
        let exit = eviction(session.rank, rival);
        end(parts, slot, exit, cx);
    }
}

/// A matcher that claims a name which we have too must learn the rank of our session.
pub(super) fn on_claimed(sessions: &Sessions, from: MatcherId, claim: Claim, links: &mut Links) {
    if let Some(slot) = sessions.named(claim.topic).filter(|_| claim.kind == ClaimKind::Name) {
        announce(&sessions[slot], from, links);
    }
}
