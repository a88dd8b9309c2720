//! What one watcher's view held at each moment, and what it certainly had to hold.

use std::collections::BTreeMap;

use super::known::Known;
use crate::history::{ClientLog, History, Interest, Moment, ObjectLog, Span, Subject};
use crate::oracle::Figure;

/// A view of more objects may be slowed as a crowd.
const CROWD_OBJECTS_MIN: usize = 100;

/// By the index of the object: what the watcher knew after each enter, update and leave.
#[derive(Default)]
pub(super) struct Trails(BTreeMap<usize, Vec<(Moment, Known)>>);

impl Trails {
    pub(super) fn push(&mut self, moment: Moment, known: Known) {
        self.0.entry(known.object).or_default().push((moment, known));
    }

    /// The objects that have ever entered.
    pub(super) fn objects(&self) -> impl Iterator<Item = usize> {
        self.0.keys().copied()
    }

    /// What the watcher knew of `object` at `moment`, if it was in view.
    pub(super) fn in_view(&self, object: usize, moment: Moment) -> Option<Known> {
        let trail = self.0.get(&object)?;
        let last = trail.partition_point(|step| step.0 <= moment).checked_sub(1)?;
        Some(trail[last].1).filter(|known| known.is_in_view)
    }
}

/// Whether `watch` showed `object` at each of its places between two moments, from wherever the watcher can
/// have been.
pub(super) fn shows_throughout(
    history: &History,
    client: &ClientLog,
    watch: &Interest,
    object: &ObjectLog,
    [from, to]: [Moment; 2],
) -> bool {
    let Subject::Objects { kinds, .. } = &watch.subject else { return false };
    let is_own = object.parties().any(|id| history.client(id).has_name_of(client));
    let first = object.writes.partition_point(|write| write.moment <= from).saturating_sub(1);
    let offsets = client.offsets(watch, client.confirmed_by(from), to);
    object.game == client.game
        && (watch.echo || !is_own)
        && (kinds.is_empty() || kinds.contains(&object.kind))
        && object.writes_before(to).iter().skip(first).all(|write| {
            offsets.clone().all(|by| watch.figure.meets(by, 0, &Figure::Point(write.at)))
        })
}

/// Whether one watch showed `object` between two moments, and no falloff, budget, cap or crowd can have held
/// it back.
pub(super) fn is_at_full_rate(
    history: &History,
    client: &ClientLog,
    object: &ObjectLog,
    span @ [from, to]: [Moment; 2],
) -> bool {
    let is_prompt = |watch: &Interest| {
        matches!(watch.subject, Subject::Objects { falloff: None, .. })
            && shows_throughout(history, client, watch, object, span)
    };
    client.budgets_between(from, to).all(|budget| budget == Default::default())
        && client.interests_throughout(from, to).any(is_prompt)
}

/// Whether a view in this run can have been a crowd.
pub(super) fn has_crowd(history: &History) -> bool {
    history.objects.len() > CROWD_OBJECTS_MIN
}

/// Whether clients can have disagreed in `span` about who manages `object`.
pub(super) fn is_changing_hands(object: &ObjectLog, span: Span) -> bool {
    object.offers.iter().any(|offer| offer.unsettled().overlaps(span))
}
