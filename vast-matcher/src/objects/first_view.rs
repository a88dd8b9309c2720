//! A view's *first view*: the objects that were there when a watch took effect, and which end in `Watched`.

use std::time::Duration;

use vast_core::time::Time;

use super::backfills::Backfills;

/// After a handoff, messages wait for the objects that have changed within this time before it.
const HANDOFF_ORDER_TIME: Duration = Duration::from_secs(3);
/// How long an empty view waits for other matchers' objects, so that the nearest of all can go first.
const GATHER_TIME_MAX: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct FirstView {
    /// The objects that last changed before this belong to it. No message waits for them.
    pub(super) before: Time,
    /// The view sends nothing until then.
    gathers_until: Time,
    /// The number of the last backfill that may bring some of it.
    awaited_backfill: Option<u64>,
    is_handed_off: bool,
    /// The watches whose `Watched` is owed, each with the last alias that it waits for.
    filling: Vec<(u32, u64)>,
}

impl FirstView {
    /// A client that sees nothing yet has asked for a watch.
    pub(super) fn gather(&mut self, now: Time) {
        (self.before, self.gathers_until) = (now, now + GATHER_TIME_MAX);
    }

    #[inline]
    pub(super) fn is_gathering(&self, now: Time) -> bool {
        now < self.gathers_until
    }

    #[inline]
    pub(super) fn awaits_backfill(&self) -> bool {
        self.awaited_backfill.is_some()
    }

    /// A watch has taken effect, or a handoff has brought the client.
    pub(super) fn begin(&mut self, is_handed_off: bool, backfill: Option<u64>, now: Time) {
        (self.is_handed_off, self.awaited_backfill) = (is_handed_off, backfill);
        self.before = if is_handed_off { now - HANDOFF_ORDER_TIME } else { now };
        if backfill.is_none() || is_handed_off {
            self.gathers_until = Time::default();
        }
    }

    /// Whether objects that other matchers have yet to send would seem to have changed after `before`.
    pub(super) fn is_provisional(&self) -> bool {
        self.awaits_backfill() && !self.is_handed_off
    }

    /// True if it has all its objects now, the last of which has `last_alias`.
    pub(super) fn on_backfill_ended(
        &mut self,
        backfills: &Backfills,
        last_alias: u64,
        now: Time,
    ) -> bool {
        let is_complete = self.awaited_backfill.is_some_and(|number| backfills.is_done(number));
        if is_complete {
            self.filling.iter_mut().for_each(|(_, last)| *last = last_alias);
            (self.awaited_backfill, self.gathers_until) = (None, Time::default());
            // Its last objects have come at this very time.
            self.before =
                if self.is_handed_off { self.before } else { now + Duration::from_micros(1) };
        }
        is_complete
    }

    /// `Watched` is owed for this watch, once the objects up to `last_alias` have entered.
    pub(super) fn fill(&mut self, id: u32, last_alias: u64) {
        self.forget(id);
        self.filling.push((id, last_alias));
    }

    pub(super) fn forget(&mut self, id: u32) {
        self.filling.retain(|(other, _)| *other != id);
    }

    #[inline]
    pub(super) fn is_filling(&self) -> bool {
        !self.filling.is_empty()
    }

    /// Takes the watches that are complete if no object with an alias below `first_unentered` has to enter.
    pub(super) fn take_filled(&mut self, first_unentered: u64) -> impl Iterator<Item = u32> {
        self.filling.extract_if(.., move |(_, last)| *last < first_unentered).map(|(id, _)| id)
    }
}
