//! What goes first when a batch cannot send all that is owed.

use std::cmp::Reverse;

use vast_core::collections::Map;

use crate::objects::batch::Batch;
use crate::objects::list::{List, Stage};
use crate::objects::send::{Lack, Owed};

/// Priority grows while an object waits, the faster the nearer it is, so none waits for ever.
pub(super) fn by_urgency(owed: &mut [Owed], list: &List, batch: &Batch<'_>) {
    let row = |owed: &Owed| &batch.replicas.rows[list.pairs[owed.place as usize].index()];
    let distance = |owed: &Owed| batch.position.distance(row(owed).position);
    let scale = owed.iter().map(distance).fold(f64::MIN_POSITIVE, f64::max) / 10.0;
    owed.sort_by_cached_key(|owed| {
        let place = owed.place as usize;
        let waited = match owed.lack == Lack::Major && list.details[place].stage == Stage::Found {
            true => list.details[place].time_in_view(batch.now),
            false => batch.now - list.pairs[place].sent.unpack(batch.now, row(owed).high_bits).at,
        };
        // The bits of a positive float sort as the float does.
        Reverse(((waited.as_secs_f64() + 0.01) / (1.0 + distance(owed) / scale)).to_bits())
    });
}

/// Lets the writers take turns, each with its objects in the order given. A writer's enters take turns with its
/// updates, and the first view counts as one more writer.
pub(super) fn in_turns(owed: &mut [Owed], list: &List, batch: &Batch<'_>) {
    let mut turns: Map<(Option<u32>, bool), u32> = Map::default();
    let turn_of = |owed: &Owed| {
        let index = list.pairs[owed.place as usize].index();
        let is_enter =
            owed.lack == Lack::Major && list.details[owed.place as usize].stage == Stage::Found;
        let is_first = is_enter && batch.is_in_first_view(index);
        let writer = (!is_first).then(|| batch.replicas.writers.of(index).writer);
        let turn = turns.entry((writer, is_enter)).or_default();
        *turn += 1;
        (*turn, *owed)
    };
    let mut ranked: Vec<_> = owed.iter().map(turn_of).collect();
    ranked.sort_by_key(|(turn, _)| *turn);
    owed.iter_mut().zip(ranked).for_each(|(place, (_, ranked))| *place = ranked);
}
