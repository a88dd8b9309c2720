//! From a new connection to a session, and one session for each name.

use std::time::Duration;

use tracing::debug;
use vast_core::collections::Map;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Net};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::{Down, Login, Rank, Up, Welcome};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;

use super::ending::{self, Exit};
use super::session::{Session, Stage};
use super::slot::Slot;
use super::{Cx, Home, delivery};
use crate::handoff::arrival;
use crate::mesh::barrier::Barrier;
use crate::mesh::message::{DeliveryMessage, Kind, Message};
use crate::mesh::topic::{PublisherId, Topic};
use crate::mesh::{Mesh, Peers};

/// A resumed client's neighbours may have lost the same matcher, and need this long to come back.
const RESUME_SYNC_DELAY: Duration = Duration::from_millis(1500);
/// How far ahead another matcher's clock can plausibly be.
pub(crate) const SKEW_MAX: Duration = Duration::from_secs(3600);

/// Connections that have yet to say who they are.
#[derive(Default)]
pub(crate) struct Lobby(Map<ConnId, Guest>);

struct Guest {
    deframer: Deframer,
    entered: Time,
    /// In frames of a later version.
    skipped_bytes: usize,
}

impl Guest {
    fn first_message(&mut self, bytes_max: usize) -> Result<Option<Up>, Error> {
        while let Some(body) = self.deframer.next(bytes_max.saturating_sub(self.skipped_bytes))? {
            match control::decode(&body)? {
                Up::Unknown => self.skipped_bytes += body.len(),
                message => return Ok(Some(message)),
            }
        }
        Ok(None)
    }
}

impl Lobby {
    pub(crate) fn enter(&mut self, conn: ConnId, now: Time) {
        self.0
            .insert(conn, Guest { deframer: Deframer::default(), entered: now, skipped_bytes: 0 });
    }

    pub(crate) fn leave(&mut self, conn: ConnId) {
        self.0.remove(&conn);
    }

    pub(crate) fn sweep(&mut self, entered_before: Time, net: &mut dyn Net) {
        for (conn, _) in self.0.extract_if(|_, guest| guest.entered < entered_before) {
            turn_away(conn, Error::new(ErrorKind::Unavailable, "no login came in time"), net);
        }
    }
}

fn turn_away(conn: ConnId, error: Error, net: &mut dyn Net) {
    debug!(%error, "turned away");
    net.write(conn, &control::encode(&Down::Closed { error }));
    net.close(conn);
}

pub(crate) fn on_stream(home: &mut Home, conn: ConnId, bytes: &[u8], cx: &mut Cx<'_>) {
    let Some(guest) = home.lobby.0.get_mut(&conn) else { return };
    guest.deframer.push(bytes);
    let Some(first) = guest.first_message(home.settings.cluster.login_bytes_max).transpose() else {
        return;
    };
    let rest = home.lobby.0.remove(&conn).map(|guest| guest.deframer).unwrap_or_default();
    let admitted = first.and_then(|first| match first {
        Up::Join { login, resume } => join(home, &login, resume, cx),
        Up::Attach { token } => arrival::attach(home, &token),
        Up::Locate { .. } => Err(Error::new(
            ErrorKind::Protocol,
            "this is a matcher; a ticket must hold the address of an entry server",
        )),
        _ => Err(Error::new(ErrorKind::Protocol, "the first message must be a login")),
    });
    match admitted {
        Ok(slot) => {
            home.sessions.attach(slot, conn);
            home.outboxes.attach(slot, conn);
            home.sessions[slot].inbox.deframer = rest;
            super::operations::on_stream(home, slot, &[], cx);
        }
        Err(error) => {
            cx.mesh.links.counters.refusals += 1;
            turn_away(conn, error, cx.net);
        }
    }
}

fn join(
    home: &mut Home,
    login: &Login,
    resume: Option<Rank>,
    cx: &mut Cx<'_>,
) -> Result<Slot, Error> {
    let grants = home.authority.verify(&login.token, cx.now)?;
    let name = grants.name_for(login.name.as_ref())?;
    login.position.check()?;
    let topic = Topic::name(&grants.game, &name);
    let rival = home.sessions.named(topic);
    let rank = match resume {
        Some(rank) if rank.login > cx.now + SKEW_MAX => {
            return Err(Error::new(ErrorKind::Invalid, "the session to resume lies in the future"));
        }
        Some(rank) => rank,
        None => {
            // The jitter keeps two logins of one moment apart.
            let login = cx.now + Duration::from_micros((home.authority.secret() % 1000) as u64);
            let after_rival = rival.map(|slot| later_than(home.sessions[slot].rank).login);
            Rank { login: login.max(after_rival.unwrap_or(login)), resumes: 0 }
        }
    };
    home.bans.check(topic, rank.login, cx.now)?;
    if !home.is_open {
        return Err(Error::new(ErrorKind::Unavailable, "this matcher takes no clients now"));
    }
    match rival {
        Some(slot) if home.sessions[slot].rank >= rank => {
            return Err(match eviction(rank, home.sessions[slot].rank) {
                Exit::Refused(error) => error,
                _ => Error::new(ErrorKind::Unavailable, RESUMED_ELSEWHERE),
            });
        }
        Some(slot) => ending::end(home, slot, eviction(home.sessions[slot].rank, rank), cx),
        None if home.is_full() => {
            let message =
                format!("this matcher is at `max_clients` of {}", home.settings.clients_max);
            return Err(Error::new(ErrorKind::Full, message));
        }
        None => {}
    }
    let stage = Stage::Joining { is_resumed: resume.is_some(), barrier: None };
    let slot = home.open_session(name, rank, grants, stage, cx.mesh);
    home.sessions[slot].position = login.position;
    Ok(slot)
}

const RESUMED_ELSEWHERE: &str = "the session has resumed on another connection";

fn eviction(loser: Rank, winner: Rank) -> Exit {
    if loser.login == winner.login {
        Exit::Interrupted(RESUMED_ELSEWHERE)
    } else {
        Exit::Refused(Error::new(ErrorKind::Replaced, "replaced by a second login under this name"))
    }
}

fn later_than(rank: Rank) -> Rank {
    // Objects are born at the login time plus their count, which must not reach the next login's.
    Rank { login: rank.login + Duration::from_millis(1), resumes: 0 }
}

/// Tells `peer` that we have a session with this name.
pub(crate) fn announce(session: &Session, peer: MatcherId, mesh: &mut Mesh) {
    let is_welcomed = !matches!(session.stage, Stage::Joining { is_resumed: false, .. });
    let login =
        DeliveryMessage::Login { name: session.name_stake.topic, rank: session.rank, is_welcomed };
    mesh.links.send(peer, Message::Delivery(login));
}

/// Welcomes a joining client once its name is its own in the whole cluster.
pub(crate) fn advance(home: &mut Home, slot: Slot, cx: &mut Cx<'_>) {
    let session = &mut home.sessions[slot];
    if let Stage::Joining { is_resumed, barrier: None } = session.stage {
        if cx.mesh.standing(session.name_stake).is_pending() {
            return;
        }
        let mut rivals = Peers::new();
        cx.mesh.add_claimants(session.name_stake, &mut rivals);
        rivals.iter().for_each(|rival| announce(session, *rival, cx.mesh));
        let barrier = Some(Barrier::across(rivals, &mut cx.mesh.links));
        session.stage = Stage::Joining { is_resumed, barrier };
    }
    let Stage::Joining { is_resumed, barrier: Some(barrier) } = &session.stage else { return };
    if !barrier.has_passed(&cx.mesh.links) {
        return;
    }
    debug!(name = ?session.name, rank = ?session.rank, "welcome");
    session.sync_at = is_resumed.then(|| cx.now + RESUME_SYNC_DELAY);
    (session.stage, session.heard) = (Stage::Living, cx.now);
    home.outboxes.hurry(slot).control(&Down::Welcome(Box::new(Welcome {
        matcher: cx.mesh.me(),
        name: session.name.clone(),
        rank: session.rank,
        grants: session.grants.clone(),
        limits: session.limits.clone(),
        failure_timeout: home.settings.cluster.failure_timeout,
        client_timeout: home.settings.client_timeout,
        now: cx.now,
    })));
    delivery::unpark(home, slot, None);
}

/// Another matcher has a session with the name of one of ours.
pub(crate) fn on_rival(
    home: &mut Home,
    from: MatcherId,
    name: Topic,
    rival: Rank,
    is_welcomed: bool,
    cx: &mut Cx<'_>,
) {
    let Some(slot) = home.sessions.named(name) else { return };
    let session = &mut home.sessions[slot];
    if session.rank > rival {
        announce(session, from, cx.mesh);
    } else if is_welcomed && matches!(session.stage, Stage::Joining { is_resumed: false, .. }) {
        // This login came second, whatever the clocks say.
        session.rank = later_than(rival);
        session.stage = Stage::Joining { is_resumed: false, barrier: None };
        home.outboxes.set_publisher(slot, PublisherId::new(&session.name, session.rank.login));
        advance(home, slot, cx);
    } else if session.rank < rival {
        let exit = eviction(session.rank, rival);
        ending::end(home, slot, exit, cx);
    }
}

/// A matcher that claims a name which we have too must learn the rank of our session.
pub(crate) fn on_claimed(home: &Home, from: MatcherId, topic: Topic, kind: Kind, mesh: &mut Mesh) {
    if let Some(slot) = home.sessions.named(topic).filter(|_| kind == Kind::Name) {
        announce(&home.sessions[slot], from, mesh);
    }
}
