//! Whom each fault can reach, in what way, and for how long. Every excuse for a fault comes from here.
//!
//! A fault on a client's own connection reaches that client alone. It delays it, and only if the
//! client then resumes can it lose anything. A fault among matchers can delay anyone, since any
//! matcher may hold any client's claims, but it loses nothing unless it breaks a link.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::volume::Volume;
use crate::history::{Cause, ClientId, ClientLog, Connection, Fault, History, Span};
use crate::label::{Kind, Label};

/// How long the matchers may still be repairing a fault after it is undone, or after the last of them
/// has found a crashed one dead: a dial, a lookup that waits for it, a round of claims, and the second
/// that a gap may wait.
const AFTERMATH: Duration = Duration::from_secs(8);
/// How long a matcher remembers a lost link, in case it was a partition.
const LOSS_MEMORY: Duration = Duration::from_secs(60);
/// How long after a resume the client's view may take to be complete.
const RESYNC: Duration = Duration::from_millis(2500);

/// A fault that has made matchers give up a link, or begin a second overlay.
struct Split {
    fault: Fault,
    /// With the aftermath.
    span: Span,
}

pub(super) struct Reach<'a> {
    history: &'a History,
    /// For each client, its connections to matchers.
    homes: Vec<Vec<&'a Connection>>,
    /// For each client, when a fault lay on one of those, or its game did not poll.
    outages: Vec<Vec<Span>>,
    /// For each client, each resume, from the fault that caused it until its view was whole again.
    resumes: Vec<Vec<Span>>,
    /// When a fault among matchers can have held something up.
    delays: Vec<Span>,
    splits: Vec<Split>,
    pub(super) volume: Volume,
}

impl<'a> Reach<'a> {
    pub(super) fn new(history: &'a History) -> Self {
        let mut homes = vec![Vec::new(); history.clients.len()];
        for connection in &history.connections {
            if connection.ends.map(|end| end.kind) == [Kind::Client, Kind::Matcher] {
                homes[connection.ends[0].number].push(connection);
            }
        }
        let outages_of = |connections: &Vec<&Connection>| {
            let strikes = |fault: &&Fault| connections.iter().any(|it| fault.strikes(it));
            merged(history.faults.iter().filter(strikes).map(Fault::silence))
        };
        let outages: Vec<_> = homes.iter().map(outages_of).collect();
        let resumes_of = |client: &ClientLog| {
            let resumes = client.reconnections.iter().filter(|it| it.has_resumed);
            merged(resumes.map(|it| widened(it.span, &outages[client.id.0]).extended(RESYNC)))
        };
        let splits = splits(history);
        let silences =
            history.faults.iter().filter(|it| it.is_among_matchers()).map(Fault::silence);
        Self {
            history,
            resumes: history.clients.iter().map(resumes_of).collect(),
            delays: merged(silences.chain(splits.iter().map(|split| split.span))),
            homes,
            outages,
            splits,
            volume: Volume::new(history),
        }
    }

    /// Whether a fault lay on a connection of `client` to a matcher.
    pub(super) fn has_outage(&self, client: ClientId, span: Span) -> bool {
        any_overlaps(&self.outages[client.0], span)
    }

    /// Whether `client` was losing its session, or restoring it.
    pub(super) fn has_resumed(&self, client: ClientId, span: Span) -> bool {
        any_overlaps(&self.resumes[client.0], span)
    }

    /// Whether the game of `client` was not polling, so that its queue can have overflowed.
    fn has_stalled(&self, client: ClientId, span: Span) -> bool {
        let stalls =
            self.history.faults.iter().filter(|it| it.cause == Cause::Stall(client.label()));
        stalls.into_iter().any(|fault| fault.silence().overlaps(span))
    }

    /// Whether a fault, or what one of these clients sent itself, can have held up something between them.
    pub(super) fn is_delayed(
        &self,
        clients: impl IntoIterator<Item = ClientId> + Clone,
        span: Span,
    ) -> bool {
        self.has_fault(clients.clone(), span)
            || clients.into_iter().any(|id| self.volume.has_backlog(id, span))
    }

    /// Whether so much was sent while a fault kept `client` from reading that its queue can have overflowed.
    pub(super) fn may_have_overflowed(&self, client: ClientId, span: Span) -> bool {
        let mut outages = self.outages[client.0].iter().filter(|outage| outage.overlaps(span));
        self.has_stalled(client, span) || outages.any(|it| self.volume.may_fill_a_queue(*it))
    }

    /// Whether a fault can have held up something between these clients.
    pub(super) fn has_fault(
        &self,
        clients: impl IntoIterator<Item = ClientId>,
        span: Span,
    ) -> bool {
        any_overlaps(&self.delays, span)
            || clients.into_iter().any(|id| self.has_outage(id, span) || self.has_resumed(id, span))
    }

    /// Whether a broken link can have lost something that went between these clients. Any matcher may
    /// have held the claims by which their homes find each other, so only a shared home is safe.
    pub(super) fn is_split(
        &self,
        clients: impl IntoIterator<Item = ClientId> + Clone,
        span: Span,
    ) -> bool {
        let mut homes = clients.clone().into_iter().map(|client| self.only_home(client, span));
        let has_one_home =
            homes.next().flatten().is_some_and(|first| homes.all(|home| home == Some(first)));
        !has_one_home && clients.into_iter().any(|client| self.is_in_doubt(client, span))
    }

    /// Whether the home of `client` can have had to doubt its deliveries. Any matcher may have held
    /// its claims, and a matcher that cannot reach one does not know what that had to say.
    pub(super) fn is_in_doubt(&self, client: ClientId, span: Span) -> bool {
        let span = self.as_sent(client, span);
        self.splits.iter().any(|split| split.span.overlaps(span))
    }

    /// Whether `client` can have got the gap that everyone gets when a matcher drains soon after it lost
    /// a link to one that turns out to be alive. It cannot know whether that partition has healed.
    pub(super) fn may_be_warned(&self, client: ClientId, time: Duration) -> bool {
        let span = self.as_sent(client, Span::at(time));
        let is_remembered = |drain: Span| {
            self.splits.iter().any(|split| split.span.extended(LOSS_MEMORY).overlaps(drain))
        };
        self.history
            .drains
            .iter()
            .any(|&(_, drain)| drain.extended(RESYNC).overlaps(span) && is_remembered(drain))
    }

    /// Whether something that `sender` sent at the end of `span` can have come to `recipient` around
    /// a broken link that lost what it sent at the start. That takes a change of home, or a broken
    /// link other than the one between their homes.
    pub(super) fn has_detour(&self, [sender, recipient]: [ClientId; 2], span: Span) -> bool {
        if !self.is_split([sender, recipient], span) {
            return false;
        }
        let (Some(from), Some(to)) =
            (self.only_home(sender, span), self.only_home(recipient, span))
        else {
            return true;
        };
        let links = || {
            self.history
                .connections
                .iter()
                .filter(|link| link.ends == [from, to] || link.ends == [to, from])
        };
        let has_cut_their_link = |Split { fault, .. }: &Split| {
            fault.span.contains(span.from) && links().any(|link| fault.has_broken(link))
        };
        !self.splits.iter().any(has_cut_their_link)
    }

    /// Whether a broken link can have made a working home send `client` away: it was in a handoff
    /// over that link, or its home was draining and could not pass it on.
    pub(super) fn may_be_sent_away(&self, client: ClientId, time: Duration) -> bool {
        let span = self.as_sent(client, Span::at(time));
        let is_draining = |&(matcher, drain): &(Label, Span)| {
            drain.from <= time && self.was_served(client, matcher, span)
        };
        self.splits.iter().filter(|split| split.span.overlaps(span)).any(|split| {
            // The client may have left its old home before that one's last word reached the new one.
            let lately = Span { from: split.span.from.saturating_sub(RESYNC), to: time };
            split.fault.hosts().iter().all(|&host| self.was_served(client, host, lately))
                || self.history.drains.iter().any(is_draining)
        })
    }

    /// Whether a matcher that served `sender` in `span` was cut off then, and crashed before it could
    /// tell the other side what had been published.
    pub(super) fn is_stranded(&self, sender: ClientId, span: Span) -> bool {
        self.splits.iter().any(|crash| {
            let Cause::Crash(matcher) = crash.fault.cause else { return false };
            let is_cut_off = |split: &Split| {
                matches!(split.fault.cause, Cause::Cut(..))
                    && split.fault.hosts().contains(&matcher)
                    && split.span.contains(crash.span.from)
                    && split.span.overlaps(span)
            };
            self.was_served(sender, matcher, span) && self.splits.iter().any(is_cut_off)
        })
    }

    /// When the things that `client` saw in `span` can have been sent, given its outages.
    pub(super) fn as_sent(&self, client: ClientId, span: Span) -> Span {
        widened(widened(span, &self.resumes[client.0]), &self.outages[client.0])
    }

    /// The one matcher that `client` had to do with, if it kept one session throughout.
    fn only_home(&self, client: ClientId, span: Span) -> Option<Label> {
        let mut homes =
            self.homes[client.0].iter().filter(|it| it.span.overlaps(span)).map(|it| it.ends[1]);
        homes
            .next()
            .filter(|&first| homes.all(|home| home == first) && !self.has_resumed(client, span))
    }

    fn was_served(&self, client: ClientId, matcher: Label, span: Span) -> bool {
        self.homes[client.0].iter().any(|it| it.ends[1] == matcher && it.span.overlaps(span))
    }
}

fn splits(history: &History) -> Vec<Split> {
    let is_between_servers =
        |ends: [Label; 2]| ends.iter().all(|end| matches!(end.kind, Kind::Matcher | Kind::Entry));
    let is_split = |fault: &&Fault| {
        if fault.is_among_matchers() {
            let mut links = history.connections.iter().filter(|it| is_between_servers(it.ends));
            if links.any(|link| fault.has_broken(link)) {
                return true;
            }
        }
        // An entry server that hears no matcher takes a new one for the first. One that has merely
        // restarted must not. Later faults can keep the two overlays apart without breaking anything.
        let is_entry_crash = matches!(fault.cause, Cause::Crash(host) if host.kind == Kind::Entry);
        is_between_servers(fault.hosts())
            && !is_entry_crash
            && history.second_overlays.iter().any(|&at| {
                fault.span.extended(AFTERMATH).overlaps(Span::at(at).extended(AFTERMATH))
            })
    };
    let split = |&fault: &Fault| {
        let to = if let Cause::Crash(dead) = fault.cause {
            found_dead(history, dead, fault.span.to)
        } else {
            fault.span.to
        };
        let span = Span { to, ..fault.span }.extended(AFTERMATH);
        let has_second_overlay = history.second_overlays.iter().any(|&at| span.contains(at));
        Split { fault, span: if has_second_overlay { until_joined(history, span) } else { span } }
    };
    history.faults.iter().filter(is_split).map(split).collect()
}

/// Only an entry server can join two overlays, and one that restarts within `span` must begin again.
fn until_joined(history: &History, mut span: Span) -> Span {
    let mut met = BTreeSet::new();
    for link in history.connections.iter().filter(|link| link.ends[1].kind == Kind::Entry) {
        if met.insert(link.ends[1].number) && span.contains(link.span.from) {
            span.to = span.to.max(link.span.from + AFTERMATH);
        }
    }
    span
}

/// When the last matcher first gave up on one that `crashed`. One that joins meanwhile is told of the dead
/// by those that have yet to notice, and needs a time-out of its own.
fn found_dead(history: &History, dead: Label, crashed: Duration) -> Duration {
    let mut first_aborts: BTreeMap<usize, Duration> = BTreeMap::new();
    for link in history.connections.iter().filter(|link| link.ends.contains(&dead)) {
        let other = link.ends.iter().find(|end| **end != dead && end.kind == Kind::Matcher);
        if let Some((other, at)) = other.zip(link.aborted.filter(|&at| at >= crashed)) {
            first_aborts
                .entry(other.number)
                .and_modify(|first| *first = at.min(*first))
                .or_insert(at);
        }
    }
    first_aborts.into_values().max().unwrap_or(crashed)
}

/// The same times, as spans that are in order and apart.
fn merged(spans: impl Iterator<Item = Span>) -> Vec<Span> {
    let mut spans: Vec<Span> = spans.collect();
    spans.sort_by_key(|span| span.from);
    spans.dedup_by(|next, last| {
        let joins = last.overlaps(*next);
        if joins {
            last.to = last.to.max(next.to);
        }
        joins
    });
    spans
}

/// `span`, begun as early as the one of `others` in which it begins.
fn widened(span: Span, others: &[Span]) -> Span {
    let around = others.iter().find(|other| other.contains(span.from));
    Span { from: around.map_or(span.from, |other| other.from), ..span }
}

fn any_overlaps(spans: &[Span], span: Span) -> bool {
    spans.iter().any(|other| other.overlaps(span))
}
