//! When a player may have been in a group, or attached to an object.
//!
//! It may from when a server asks for that, until a later command that ends it has succeeded.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::wire::access::{Assignment, Audience};

use super::super::record::{Command, Login, NEVER, Record};
use crate::history::{Cause, Fault, History, Span};
use crate::network::Kind;
use crate::world::TETHERED_EXTENT;

/// How far a matcher's copy of an object may be behind, with no fault: a handoff on the worst links.
const LAG_MAX: Duration = Duration::from_secs(3);
/// How long matchers take to mend a fault that is undone, and to drop the copies that it has left.
pub(super) const AFTERMATH: Duration = Duration::from_secs(10);

/// The faults that can keep matchers from each other.
pub(super) fn splits(history: &History) -> impl Iterator<Item = &Fault> {
    let is_split = |fault: &&Fault| {
        let is_of_entry = fault.hosts().iter().any(|host| host.kind == Kind::Entry);
        fault.is_among_matchers() || (is_of_entry && !history.second_overlays.is_empty())
    };
    history.faults.iter().filter(is_split)
}

/// When faults can have held up or lost anything.
pub(super) fn troubles(history: &History) -> Vec<Span> {
    let outages =
        history.faults.iter().filter(|it| it.hosts().iter().any(|host| host.kind == Kind::Client));
    splits(history).chain(outages).map(|fault| fault.span.extended(AFTERMATH)).collect()
}

pub(super) struct Allowed<'a> {
    record: &'a Record,
    login: &'a Login,
    troubles: Vec<Span>,
    groups: Vec<(&'a str, Span)>,
    tethers: Vec<(&'a str, Span)>,
}

impl<'a> Allowed<'a> {
    pub(super) fn new(record: &'a Record, history: &History, login: &'a Login) -> Self {
        let may_reach_it = |it: &&Command| {
            it.client == login.person.name && (it.answered >= login.started || it.has_failed)
        };
        let commands: Vec<_> = record.commands.iter().filter(may_reach_it).collect();
        let doubts = doubts(record, history, login);
        // While it was away, a command may have gone to another login of its name that had resumed.
        let namesakes = record
            .logins
            .iter()
            .filter(|it| it.person.name == login.person.name && it.started != login.started);
        let stand_ins: Vec<_> =
            namesakes.flat_map(|it| &it.resumes).filter(|at| **at > login.started).collect();
        let was_away = |it: &Command| {
            stand_ins.iter().any(|at| **at <= it.answered)
                && login.resumes.last().is_some_and(|at| *at >= it.asked)
        };
        let until = |first: usize, ends_it: &dyn Fn(&Assignment) -> bool| {
            // One that is asked for before the client is in may have gone to an earlier login.
            let sure = commands[first..]
                .iter()
                .filter(|it| it.asked > login.ready && !it.has_failed && !was_away(it));
            let ends = sure.filter(|it| ends_it(&it.assignment)).map(|it| it.answered);
            let doubted = |end: Duration| {
                doubts
                    .iter()
                    .filter(move |it| it.from <= end)
                    .map(|it| it.to)
                    .fold(end, Duration::max)
            };
            ends.map(doubted).min().unwrap_or(NEVER)
        };
        let group = |group: &'a str, from: Duration, first: usize| {
            let ends_it = |it: &Assignment| matches!(it, Assignment::Groups { remove, .. } if remove.iter().any(|it| it.as_str() == group));
            (group, Span { from, to: until(first, &ends_it) })
        };
        let mut groups: Vec<_> =
            login.person.team.iter().map(|team| group(team, login.started, 0)).collect();
        let mut tethers = Vec::new();
        for (index, command) in commands.iter().enumerate() {
            match &command.assignment {
                Assignment::Groups { add, .. } => {
                    groups.extend(add.iter().map(|it| group(it, command.asked, index + 1)))
                }
                Assignment::Attach { object: Some(object) } => {
                    let to = until(index + 1, &|it| matches!(it, Assignment::Attach { .. }));
                    tethers.push((object.as_str(), Span { from: command.asked, to }));
                }
                _ => {}
            }
        }
        Self { record, login, troubles: troubles(history), groups, tethers }
    }

    /// Whether it may get, at the end of `span`, what was made at its start for this audience and place.
    pub(super) fn allows(
        &self,
        audience: Option<&Audience>,
        place: Option<Point>,
        span: Span,
    ) -> bool {
        let is_listed = audience.is_none_or(|audience| {
            let is_in =
                |group: &str| self.groups.iter().any(|it| it.0 == group && it.1.overlaps(span));
            audience.names.iter().any(|it| it.as_str() == self.login.person.name)
                || audience.groups.iter().any(|it| is_in(it))
        });
        let is_anywhere = audience.is_some_and(|it| it.is_anywhere);
        is_listed && (self.login.person.team.is_none() || is_anywhere || self.was_near(place, span))
    }

    fn was_near(&self, place: Option<Point>, span: Span) -> bool {
        // While a server's request is open, its later moves of the object may wait behind that.
        let commands =
            self.record.commands.iter().map(|it| Span { from: it.asked, to: it.answered });
        let requests = commands.chain(self.record.gives.values().map(|it| it.1));
        let behind = requests.filter(|it| it.contains(span.from)).map(|it| it.from).min();
        let mut from = behind.unwrap_or(span.from).saturating_sub(LAG_MAX);
        while let Some(trouble) = self
            .troubles
            .iter()
            .find(|it| it.contains(from + LAG_MAX) && it.from.saturating_sub(LAG_MAX) < from)
        {
            from = trouble.from.saturating_sub(LAG_MAX);
        }
        let is_near = |at: Point| {
            place.is_none_or(|place| {
                (at.x() - place.x()).abs().max((at.y() - place.y()).abs())
                    <= TETHERED_EXTENT / 2.0 + 1e-3
            })
        };
        let tethers = self.tethers.iter().filter(|it| it.1.overlaps(span));
        let trails = tethers
            .flat_map(|(name, _)| self.record.objects.iter().find(|(key, _)| key.0 == *name));
        trails.map(|(_, versions)| versions).any(|versions| {
            let first = versions.partition_point(|it| it.made <= from).saturating_sub(1);
            versions[first..].iter().take_while(|it| it.made <= span.to).any(|it| is_near(it.at))
        })
    }
}

/// When the login can have had a session that the servers' commands did not reach, or an older standing than its
/// last. It must have begun, resumed or been replaced while matchers were cut off from each other, or after two had crashed.
/// Each span begins with the run, since the older standing can be any that it has had.
fn doubts(record: &Record, history: &History, login: &Login) -> Vec<Span> {
    let later = record
        .logins
        .iter()
        .filter(|it| it.person.name == login.person.name && it.started > login.started);
    let changes: Vec<_> = later
        .chain([login])
        .map(|it| Span { from: it.started, to: it.ready })
        .chain(login.resumes.iter().map(|at| Span::at(*at)))
        .collect();
    let (crashes, cuts): (Vec<&Fault>, Vec<_>) =
        splits(history).partition(|it| matches!(it.cause, Cause::Crash(_)));
    let spans = cuts
        .iter()
        .map(|it| it.span.extended(AFTERMATH))
        .chain(crashes.get(1).map(|it| Span::since(it.span.from)));
    let has_changed = |span: &Span| changes.iter().any(|it| it.overlaps(span.preceded(LAG_MAX)));
    spans.filter(has_changed).map(|span| Span { from: Duration::ZERO, ..span }).collect()
}
