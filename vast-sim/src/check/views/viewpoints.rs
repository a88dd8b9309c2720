//! The positions, watches and budgets that a watcher's matcher can have had at some time.

use crate::history::{Budget, ClientLog, Interest, Moment, ObjectLog, Subject};
use crate::oracle::{Figure, Spot};

/// A client's watches and budget, between two of its operations on them.
struct Watches<'a> {
    /// When the client asked for them.
    from: Moment,
    /// When the client knew that they had been changed again.
    until: Moment,
    watches: Vec<&'a Interest>,
    budget: Budget,
}

/// One state in which a matcher can have computed a view.
#[derive(Clone, Copy)]
pub(super) struct Viewpoint<'a> {
    /// It was not in that state before this.
    pub(super) from: Moment,
    pub(super) position: Spot,
    pub(super) watches: &'a [&'a Interest],
    pub(super) budget: Budget,
}

pub(super) struct Viewpoints<'a> {
    client: &'a ClientLog,
    timeline: Vec<Watches<'a>>,
}

impl<'a> Viewpoints<'a> {
    pub(super) fn new(client: &'a ClientLog) -> Self {
        let held = || {
            client
                .interests
                .iter()
                .filter(|held| matches!(held.interest.subject, Subject::Objects { .. }))
        };
        let requests = held().flat_map(|held| held.ended_by.into_iter().chain([held.begun_by]));
        let requests =
            requests.map(|index| (client.requests[index].asked, client.requests[index].done()));
        let budgets = client.budgets.iter().map(|&(set, _)| (set, client.next_confirmation(set)));
        let mut changes: Vec<_> =
            requests.chain(budgets).chain([(client.started(), Moment::NEVER)]).collect();
        changes.sort_unstable();
        changes.dedup();

        let ends = changes.iter().skip(1).map(|change| change.1).chain([Moment::NEVER]);
        let timeline = changes.iter().zip(ends).map(|(&(from, _), until)| {
            let is_asked = |request: usize| client.requests[request].asked <= from;
            let watches = held()
                .filter(|held| is_asked(held.begun_by) && !held.ended_by.is_some_and(is_asked));
            let watches = watches.map(|held| &held.interest).collect();
            Watches { from, until, watches, budget: client.budget_at(from) }
        });
        Self { client, timeline: timeline.collect() }
    }

    /// Those that can lie behind something that the client saw between two moments.
    pub(super) fn behind(&self, from: Moment, to: Moment) -> impl Iterator<Item = Viewpoint<'_>> {
        // What follows the answer to a flush was computed after that flush was asked.
        let confirmed = self.client.confirmed_by(from);
        let possible = self.timeline.iter().filter(move |it| it.from < to && from < it.until);
        possible.flat_map(move |it| {
            // A watch takes effect behind the moves before it, but later moves may overtake it.
            let since = confirmed.max(it.from);
            self.client.positions(since, to).iter().map(move |&(moved, position)| Viewpoint {
                from: since.max(moved),
                position,
                watches: &it.watches,
                budget: it.budget,
            })
        })
    }
}

impl Viewpoint<'_> {
    /// Whether a watch shows `object` at `at`. The margin counts for an object that `is_in_view`.
    pub(super) fn shows(
        &self,
        object: &ObjectLog,
        at: Spot,
        is_own: bool,
        is_in_view: bool,
    ) -> bool {
        self.watches.iter().any(|watch| {
            let Subject::Objects { kinds, leave_margin, .. } = &watch.subject else { return false };
            let by = if watch.follow { self.position } else { Spot::default() };
            (watch.echo || !is_own)
                && (kinds.is_empty() || kinds.contains(&object.kind))
                && watch.figure.meets(
                    by,
                    if is_in_view { *leave_margin } else { 0 },
                    &Figure::Point(at),
                )
        })
    }
}
