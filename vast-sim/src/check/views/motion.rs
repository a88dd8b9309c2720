//! An object in view keeps moving, whatever else its watcher is being sent.

use std::time::Duration;

use super::trails::{Trails, has_crowd, is_at_full_rate, is_changing_hands};
use crate::check::fairness::delay_max;
use crate::check::reach::Reach;
use crate::history::{ClientLog, History, Span};
use crate::tally::Tally;
use crate::violation::{Violation, require};

/// An update that is lost is repeated after 150 ms, on each of three hops.
const REPEATS: Duration = Duration::from_millis(450);

pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    trails: &Trails,
    tally: &mut Tally,
) -> Result<(), Violation> {
    for index in trails.objects().filter(|_| !has_crowd(history)) {
        let object = &history.objects[index];
        for (serial, write) in object.writes.iter().enumerate() {
            let Some(before) = trails.in_view(index, write.moment) else { continue };
            let parties = [object.manager_at(write.moment), client.id];
            let bound_in = |span: Span| delay_max(history, reach, parties, span);
            // The bound grows with what happens before it has passed.
            let first = Span::at(write.moment.at);
            let bound = bound_in(first).and_then(|it| bound_in(first.extended(it + REPEATS)));
            let Some(due) = bound.map(|bound| write.moment.plus(bound + REPEATS)) else { continue };
            let span = Span::between(write.moment, due);
            let Some(known) = trails.in_view(index, due) else { continue };
            let is_due = known.changed == before.changed
                && due < client.ended().min(history.end_of(object))
                && history.rests.last().is_some_and(|&end| due < end)
                && !is_changing_hands(object, span)
                && reach.volume.is_light(parties[0], span)
                && !reach.has_fault(parties, span)
                && is_at_full_rate(history, client, object, [write.moment, due]);
            let (seen, since) = (object.writes[known.write], &object.writes_before(due)[serial..]);
            let has_it = since.iter().any(|it| (it.at, it.state) == (seen.at, seen.state));
            tally.timed += usize::from(is_due);
            let (who, name) = (client.id, &object.name);
            require!(
                has_it || !is_due,
                Fair,
                "at {due:?} {who:?} still had {name} as {seen:?}, and not as {write:?}"
            );
        }
    }
    Ok(())
}
