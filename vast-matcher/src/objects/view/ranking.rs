//! What goes first when a batch cannot send all that is owed.

use std::cmp::Reverse;

use vast_core::collections::Map;

use crate::objects::batch::Batch;
use crate::objects::list::{List, Stage};
use crate::objects::send::{Lack, Owed};
use crate::objects::watch::distance_squared;

/// Leaves each writer `count_max` updates, from the place `cursor` on and round, so that the cost of ranking
/// follows the line and not the view. Objects within the root of `near_squared` stay. Gives the next cursor.
pub(super) fn thin(
    owed: &mut Vec<Owed>,
    count_max: usize,
    cursor: u32,
    near_squared: f64,
    list: &List,
    batch: &Batch<'_>,
) -> u32 {
    let first = owed.iter().position(|owed| owed.place >= cursor).unwrap_or(0);
    owed.rotate_left(first);
    let (mut counts, mut next_cursor) = (Map::<u32, usize>::default(), None);
    // Most neighbours in a list are of one writer, which saves a look-up for each.
    let mut full_writer = None;
    owed.retain(|owed| {
        let index = list.pairs[owed.place as usize].index();
        let writer = batch.replicas.writers.of(index).writer;
        if owed.lack == Lack::Major {
            return true;
        } else if full_writer != Some(writer) {
            let count = counts.entry(writer).or_default();
            *count += 1;
            if *count <= count_max {
                return true;
            }
            (full_writer, next_cursor) = (Some(writer), next_cursor.or(Some(owed.place)));
        }
        near_squared.is_finite()
            && distance_squared(&batch.position, &batch.replicas.rows[index].position)
                <= near_squared
    });
    next_cursor.unwrap_or(0)
}

/// Priority grows while an object waits, the faster the nearer it is, so none waits for ever.
pub(super) fn by_urgency(owed: &mut [Owed], list: &List, batch: &Batch<'_>) {
    let row = |owed: &Owed| &batch.replicas.rows[list.pairs[owed.place as usize].index()];
    let distance = |owed: &Owed| batch.position.distance(row(owed).position);
    let scale = owed.iter().map(distance).fold(f64::MIN_POSITIVE, f64::max) / 10.0;
    owed.sort_by_cached_key(|owed| {
        let place = owed.place as usize;
        let waited = match owed.lack == Lack::Major && list.details[place].stage == Stage::Found {
            // A first view has waited as one, in whatever order other matchers have sent it.
            true if batch.is_in_first_view(list.pairs[place].index()) => {
                batch.now - batch.first_before
            }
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
