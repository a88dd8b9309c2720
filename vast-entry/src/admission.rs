//! Checks a client's login, and sends it to a matcher or keeps it waiting for room.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use vast_core::collections::Set;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Xy;
use vast_core::grants::Authority;
use vast_core::io::{ConnId, Net};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::access::unenforceable;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;
use vast_core::wire::revision::Revision;

use crate::bans::Bans;
use crate::membership::{Member, Membership};
use crate::settings::EntrySettings;
use crate::snapshot::EntryCounters;

/// A connection whose login is not yet whole.
struct PendingLogin {
    deframer: Deframer,
    bytes: usize,
    accepted: Time,
}

/// A client with a valid ticket.
struct Joiner {
    conn: ConnId,
    position: Xy,
    avoid: Option<MatcherId>,
    asked: Time,
    told_to_wait: bool,
    /// Its ticket has rights that a matcher of the first revision would ignore.
    has_rights: bool,
}

pub(crate) struct Admission {
    settings: EntrySettings,
    authority: Arc<dyn Authority>,
    pending: BTreeMap<ConnId, PendingLogin>,
    /// First come, first served.
    joiners: VecDeque<Joiner>,
    /// The joiners whose connection is still open.
    waiting: Set<ConnId>,
}

impl Admission {
    pub(crate) fn new(settings: EntrySettings, authority: Arc<dyn Authority>) -> Self {
        let (pending, joiners, waiting) = Default::default();
        Self { settings, authority, pending, joiners, waiting }
    }

    pub(crate) fn queued(&self) -> usize {
        self.waiting.len()
    }

    pub(crate) fn accept(&mut self, now: Time, conn: ConnId, responder: &mut Responder<'_>) {
        // An honest login takes one round trip, so the oldest is the least likely to be honest.
        if self.pending.len() >= self.settings.logins_max
            && let Some((oldest, _)) = self.pending.pop_first()
        {
            let message = "the entry server is at its limit `logins_max`; try again";
            responder.refuse(oldest, Error::new(ErrorKind::Unavailable, message));
        }
        self.pending
            .insert(conn, PendingLogin { deframer: Deframer::default(), bytes: 0, accepted: now });
    }

    pub(crate) fn on_closed(&mut self, conn: ConnId) {
        self.pending.remove(&conn);
        self.waiting.remove(&conn);
    }

    pub(crate) fn read(
        &mut self,
        now: Time,
        conn: ConnId,
        bytes: &[u8],
        bans: &Bans,
        responder: &mut Responder<'_>,
    ) {
        let Some(outcome) = self.read_login(now, conn, bytes, bans).transpose() else { return };
        self.pending.remove(&conn);
        match outcome {
            Ok(joiner) => {
                self.waiting.insert(conn);
                self.joiners.push_back(joiner);
            }
            Err(error) => responder.refuse(conn, error),
        }
    }

    fn read_login(
        &mut self,
        now: Time,
        conn: ConnId,
        bytes: &[u8],
        bans: &Bans,
    ) -> Result<Option<Joiner>, Error> {
        let Some(pending) = self.pending.get_mut(&conn) else { return Ok(None) };
        let bytes_max = self.settings.cluster.login_bytes_max;
        let too_long = || {
            let message = format!("the login is past the limit `login_bytes_max` of {bytes_max}");
            Error::new(ErrorKind::Limit, message)
        };
        pending.bytes += bytes.len();
        if pending.bytes > bytes_max {
            return Err(too_long());
        }
        pending.deframer.push(bytes);
        let (login, avoid) = loop {
            let Some(body) = pending.deframer.next(bytes_max)? else { return Ok(None) };
            match control::decode(&body)? {
                Up::Locate { login, avoid } => break (login, avoid),
                Up::Unknown => {}
                _ => {
                    let message = "this is an entry server: the first message must be `Locate`";
                    return Err(Error::new(ErrorKind::Protocol, message));
                }
            }
        };
        let grants = self.authority.verify(&login.token, now)?;
        let name = grants.name_for(login.name.as_ref())?;
        login.position.check()?;
        bans.check(now, &grants.game, &name)?;
        let position = login.position.flat();
        Ok(Some(Joiner {
            conn,
            position,
            avoid,
            asked: now,
            told_to_wait: false,
            has_rights: grants.rights.are_set(),
        }))
    }

    /// Closes the connections whose login is overdue.
    pub(crate) fn expire(&mut self, now: Time, responder: &mut Responder<'_>) {
        let timeout = self.settings.login_timeout;
        self.pending.retain(|&conn, pending| {
            let is_overdue = now - pending.accepted >= timeout;
            if is_overdue {
                let message = format!("no login came within {timeout:?}");
                responder.refuse(conn, Error::new(ErrorKind::TimedOut, message));
            }
            !is_overdue
        });
    }

    /// Whether someone has logged in and has had no answer yet.
    pub(crate) fn has_newcomer(&self) -> bool {
        self.joiners.back().is_some_and(|joiner| !joiner.told_to_wait)
    }

    /// When the longest wait ends.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.joiners.front().map(|joiner| joiner.asked + self.settings.queue_wait)
    }

    /// Sends each joiner to a matcher, keeps it waiting, or turns it away.
    pub(crate) fn serve(
        &mut self,
        now: Time,
        is_warm: bool,
        membership: &mut Membership,
        responder: &mut Responder<'_>,
    ) {
        // Once one search has failed, so will the rest: a long queue costs one look at the membership.
        let mut is_full = false;
        let is_deserted = is_warm && membership.iter().next().is_none();
        let revision = membership.revision();
        let has_active = membership.active().next().is_some();
        for mut joiner in std::mem::take(&mut self.joiners) {
            if !self.waiting.contains(&joiner.conn) {
                continue;
            }
            if joiner.has_rights && revision < Revision::SECOND {
                self.waiting.remove(&joiner.conn);
                responder.refuse(joiner.conn, unenforceable("the ticket's rights"));
                continue;
            }
            let choice = if is_full { None } else { self.choose(now, &joiner, membership) };
            is_full =
                is_full || (choice.is_none() && !membership.active().any(|(m, _)| has_room(m)));
            if let Some(member) = choice.and_then(|id| membership.get_mut(id)) {
                member.expect_client(now);
                responder.admit(joiner.conn, member);
            } else if is_deserted
                || now - joiner.asked >= self.settings.queue_wait
                || self.joiners.len() >= self.settings.queue_max
            {
                responder.refuse(joiner.conn, no_room(has_active && is_full));
            } else {
                if !std::mem::replace(&mut joiner.told_to_wait, true) {
                    let queued = Down::Queued { wait: self.settings.queue_wait };
                    responder.net.write(joiner.conn, &control::encode(&queued));
                }
                self.joiners.push_back(joiner);
                continue;
            }
            self.waiting.remove(&joiner.conn);
        }
    }

    /// The best matcher with room. One that the client has just lost is chosen only if it still
    /// reports and there is no other.
    fn choose(&self, now: Time, joiner: &Joiner, membership: &Membership) -> Option<MatcherId> {
        let quiet = self.settings.cluster.failure_timeout / 2;
        let ranked =
            membership.active().filter(|(member, _)| has_room(member)).map(|(member, site)| {
                let is_avoided = joiner.avoid == Some(member.id());
                let is_quiet = now - member.heard > quiet;
                let is_at_quota = member.quota.is_some_and(|quota| member.clients() >= quota);
                let distance = site.distance_squared(joiner.position).to_bits();
                (is_avoided, is_quiet, is_at_quota, distance, member.id())
            });
        let (is_avoided, is_quiet, .., id) = ranked.min()?;
        (!(is_avoided && is_quiet)).then_some(id)
    }
}

fn has_room(member: &Member) -> bool {
    member.clients() < member.report.clients_max
}

fn no_room(is_full: bool) -> Error {
    if is_full {
        Error::new(ErrorKind::Full, "cluster full: every matcher is at its limit of clients")
    } else {
        let message = "the cluster has no active matcher; start one with `vast matcher`";
        Error::new(ErrorKind::Unavailable, message)
    }
}

/// Gives clients their last answer, and counts it.
pub(crate) struct Responder<'a> {
    pub(crate) net: &'a mut dyn Net,
    pub(crate) counters: &'a mut EntryCounters,
}

impl Responder<'_> {
    fn admit(&mut self, conn: ConnId, member: &Member) {
        self.counters.admitted += 1;
        let address = member.report.contact.address.clone();
        self.end(conn, &Down::Go { matcher: member.id(), address });
    }

    fn refuse(&mut self, conn: ConnId, error: Error) {
        *match error.kind() {
            ErrorKind::Ticket => &mut self.counters.refused_ticket,
            ErrorKind::Banned => &mut self.counters.refused_banned,
            ErrorKind::Full => &mut self.counters.refused_full,
            ErrorKind::Unavailable => &mut self.counters.refused_unavailable,
            _ => &mut self.counters.refused_invalid,
        } += 1;
        tracing::debug!(cause = ?error.to_string(), "refused a login");
        self.end(conn, &Down::Closed { error });
    }

    fn end(&mut self, conn: ConnId, last: &Down) {
        self.net.write(conn, &control::encode(last));
        self.net.close(conn);
    }
}
