//! The order in which many objects enter a view whose line takes only a few in each batch.
//!
//! Ranking 100,000 objects anew for every batch of 40 would cost the matcher far more than sending them. So those
//! that do not fit are *planned*: scans pass them over, and each batch takes the next few from this list.

use std::time::Duration;

use vast_core::time::Time;

use crate::objects::list::{List, Stage};
use crate::objects::send::Owed;

/// Fewer are ranked again in each batch.
const PLANNED_MIN: usize = 256;
/// A plan is made anew after this long, and a little more for each object, since things have moved.
const LIFE: Duration = Duration::from_secs(1);
const LIFE_PER_OBJECT: Duration = Duration::from_micros(20);

#[derive(Default)]
pub(super) struct Plan {
    /// The next to enter is the last. Some may have entered or gone since.
    aliases: Vec<u64>,
    /// No planned alias is lower.
    alias_min: u64,
    expires_at: Time,
}

impl Plan {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.aliases.is_empty()
    }

    pub(super) fn alias_min(&self) -> Option<u64> {
        (!self.is_empty()).then_some(self.alias_min)
    }

    pub(super) fn is_expired(&self, now: Time) -> bool {
        !self.is_empty() && now >= self.expires_at
    }

    /// Plans the enters among `unsent`, which is ranked, if they are many or there is a plan.
    pub(super) fn add(&mut self, unsent: &[Owed], list: &mut List, now: Time) {
        let is_found = |owed: &&Owed| list.details[owed.place as usize].stage == Stage::Found;
        if self.is_empty() {
            let count = unsent.iter().filter(is_found).count();
            if count < PLANNED_MIN {
                return;
            }
            (self.alias_min, self.expires_at) =
                (u64::MAX, now + LIFE + LIFE_PER_OBJECT * count as u32);
        }
        for owed in unsent.iter().rev() {
            let detail = &mut list.details[owed.place as usize];
            if detail.stage == Stage::Found {
                detail.stage = Stage::Planned;
                self.alias_min = self.alias_min.min(detail.alias);
                self.aliases.push(detail.alias);
            }
        }
    }

    /// Makes the next `count` due, and adds the alias and index of each to `changed`.
    pub(super) fn take(&mut self, count: usize, list: &mut List, changed: &mut Vec<(u64, u32)>) {
        for alias in self.aliases.drain(self.aliases.len().saturating_sub(count)..) {
            let place = list.find(alias, list.len());
            if let Some(place) = place.filter(|place| list.details[*place].stage == Stage::Planned)
            {
                list.details[place].stage = Stage::Found;
                changed.push((alias, list.pairs[place].index()));
            }
        }
    }

    /// Makes all due, for a look at everything.
    pub(super) fn clear(&mut self, list: &mut List) {
        if !std::mem::take(&mut self.aliases).is_empty() {
            let planned = list.details.iter_mut().filter(|detail| detail.stage == Stage::Planned);
            planned.for_each(|detail| detail.stage = Stage::Found);
        }
    }
}
