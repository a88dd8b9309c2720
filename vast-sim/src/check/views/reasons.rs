//! Why an object entered or left.
//!
//! A matcher decides from one viewpoint of the watcher and one write of the object. The record does
//! not say which, but it bounds when each can have been at the matcher. So a decision is explained
//! if a viewpoint and a write that can have been there *at the same time* lead to it.

use std::ops::Range;
use std::time::Duration;

use super::known::Known;
use super::viewpoints::{Viewpoint, Viewpoints};
use crate::check::reach::Reach;
use crate::history::{ClientLog, History, Moment, ObjectLog, Span};
use crate::violation::{Violation, require};

/// Longer than any change takes to reach a watcher without a fault.
const DELAY_MAX: Duration = Duration::from_secs(3);
/// How long a matcher keeps an object whose manager it has lost: the default `client_timeout`.
const GRACE: Duration = Duration::from_secs(5);

pub(super) struct Reasons<'a> {
    history: &'a History,
    reach: &'a Reach<'a>,
    client: &'a ClientLog,
    viewpoints: Viewpoints<'a>,
}

impl<'a> Reasons<'a> {
    pub(super) fn new(history: &'a History, reach: &'a Reach<'a>, client: &'a ClientLog) -> Self {
        Self { history, reach, client, viewpoints: Viewpoints::new(client) }
    }

    /// `left` is when the object last left, and `in_view` counts the others.
    pub(super) fn check_enter(
        &self,
        known: Known,
        left: Option<Moment>,
        in_view: usize,
    ) -> Result<(), Violation> {
        let (object, now) = (&self.history.objects[known.object], known.changed);
        let (writes, shown) = (object.writes_before(now), object.writes[known.write]);
        let is_own = object.parties().all(|id| self.history.client(id).has_name_of(self.client));
        let was_shown = |is_in_view: bool| {
            self.viewpoints.behind(now, now).any(|viewpoint| {
                let mut current =
                    self.current_writes(object, known.write..writes.len(), viewpoint, now);
                viewpoint.shows(object, shown.at, is_own, is_in_view)
                    && current.any(|write| {
                        (writes[write].at, writes[write].state) == (shown.at, shown.state)
                    })
            })
        };
        // A budget can hold an enter back until the object has drifted into the margin.
        let has_budget =
            self.client.budgets.iter().any(|(set, it)| *set < now && it.bytes_per_second.is_some());
        let was_held_back = || {
            has_budget
                && self.viewpoints.behind(left.unwrap_or_default(), now).any(|viewpoint| {
                    // It can have been found at any time since that viewpoint began.
                    let mut current =
                        self.current_writes(object, 0..writes.len(), viewpoint, viewpoint.from);
                    current.any(|write| viewpoint.shows(object, writes[write].at, is_own, false))
                })
        };
        require!(
            was_shown(false) || was_shown(true) && was_held_back(),
            Steady,
            "it entered, but was in no watch then"
        );

        // A new home shows what is nearest before it says which objects are no longer in view. Under a
        // budget that can take long.
        let from = if has_budget { Duration::ZERO } else { now.at.saturating_sub(DELAY_MAX) };
        let lately = Span { from, to: now.at };
        let has_new_home =
            self.has_handoff(lately) || self.reach.is_delayed([self.client.id], lately);
        let mut caps = self.viewpoints.behind(now, now).map(|viewpoint| viewpoint.budget.nearest);
        let has_room = caps.any(|nearest| nearest.is_none_or(|nearest| in_view < nearest as usize));
        require!(
            has_room || has_new_home,
            Steady,
            "it entered beside {in_view} others, past `nearest`"
        );
        Ok(())
    }

    /// Tells whether nothing but the object's end explains that it left.
    pub(super) fn check_leave(
        &self,
        known: Known,
        removed: bool,
        now: Moment,
    ) -> Result<bool, Violation> {
        let (who, object) = (self.client.id, &self.history.objects[known.object]);
        let writes = object.writes_before(now);
        // An object stays for a while after its manager or the link to it is lost, and leaves then.
        let lately =
            self.reach.as_sent(who, Span { from: now.at.saturating_sub(GRACE), to: now.at });
        let handovers = || object.offers.iter().filter(|offer| offer.unsettled().overlaps(lately));
        // To its matcher, a client manages an object that it is offered before it is told so.
        let mut managers =
            handovers().flat_map(|offer| [offer.from, offer.to]).chain([object.manager_at(now)]);
        let is_own = managers.any(|id| self.history.client(id).has_name_of(self.client));
        let is_out = self.viewpoints.behind(now, now).any(|viewpoint| {
            self.current_writes(object, known.write..writes.len(), viewpoint, now).any(|write| {
                !viewpoint.shows(object, writes[write].at, is_own, true)
                    || self.is_crowded_out(known.object, write, viewpoint, now)
            })
        });
        // The receiver of a `give` that fails can let go of the object before the giver takes it back.
        let is_cut_off = self.reach.has_resumed(who, Span::at(now.at))
            || object.parties().any(|id| self.reach.has_resumed(id, lately))
            || self.reach.is_split(object.parties().chain([who]), lately)
            || handovers().any(|offer| offer.has_failed)
            // A new home waits only so long for an object that has just reached the old one.
            || self.has_handoff(lately) && self.reach.is_delayed([], lately);
        let has_ended = self.history.end_of(object) < now;
        let is_gone = !is_out && !is_cut_off && now < self.client.ended();
        require!(!is_gone || has_ended, Steady, "it left from inside a watch");
        // The receiver of a handover that then fails may have removed it.
        require!(!removed || has_ended || !object.offers.is_empty(), Steady, "it left as removed");
        Ok(is_gone)
    }

    fn has_handoff(&self, span: Span) -> bool {
        self.client.handoffs.iter().any(|handoff| span.contains(handoff.at))
    }

    /// Whether enough other objects can have been as near, for a cap on the nearest to drop this one.
    fn is_crowded_out(
        &self,
        index: usize,
        write: usize,
        viewpoint: Viewpoint<'_>,
        now: Moment,
    ) -> bool {
        let Some(nearest) = viewpoint.budget.nearest else { return false };
        let distance =
            viewpoint.position.distance_squared(self.history.objects[index].writes[write].at);
        let is_rival = |&(other, object): &(usize, &ObjectLog)| {
            let writes = object.writes_before(now);
            other != index
                && object.game == self.client.game
                && self.current_writes(object, 0..writes.len(), viewpoint, now).any(|write| {
                    let at = writes[write].at;
                    viewpoint.position.distance_squared(at) <= distance
                        && viewpoint.shows(object, at, false, true)
                })
        };
        self.history.objects.iter().enumerate().filter(is_rival).count() >= nearest as usize
    }

    /// Those of `writes` that the watcher's matcher can still have had in the state `viewpoint`.
    fn current_writes(
        &self,
        object: &'a ObjectLog,
        writes: Range<usize>,
        viewpoint: Viewpoint<'_>,
        now: Moment,
    ) -> impl Iterator<Item = usize> {
        let (who, from) = (self.client.id, viewpoint.from);
        let parties = move || object.parties().chain([who]);
        let is_current = move |write: &usize| {
            let changed = object
                .writes
                .get(write + 1)
                .map_or(self.history.latest_end_of(object), |next| next.moment);
            if from < changed && now < changed.plus(DELAY_MAX) {
                return true;
            }
            // A copy that a fault or a handover has left without a manager stays as it is for a while.
            let since = now.at.saturating_sub(DELAY_MAX + GRACE).max(changed.at);
            let lately = Span { from: since, to: now.at };
            if self.reach.is_delayed(parties(), lately)
                || object.offers.iter().any(|offer| offer.unsettled().overlaps(lately))
            {
                return true;
            }
            // The writer's flush brings a change to every copy, but for one that its last home has yet to withdraw.
            let writer = self.history.client(object.manager_at(changed));
            let is_near = |handoff: &Moment| handoff.at.abs_diff(changed.at) < DELAY_MAX;
            // The flush of `leave` comes before the removal of the client's objects.
            let is_flushed = changed < writer.ended() && writer.next_confirmation(changed) < from;
            now < changed.plus(DELAY_MAX) && (!is_flushed || writer.handoffs.iter().any(is_near))
        };
        writes.rev().take_while(is_current)
    }
}
