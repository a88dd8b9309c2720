//! A reliable message, an event or a removal never overtakes its writer's earlier creations and changes of state.

use std::time::Duration;

use super::trails::{Trails, has_crowd, is_at_full_rate, is_changing_hands};
use crate::check::reach::Reach;
use crate::history::{
    ClientId, ClientLog, History, Moment, ObjectLog, Sighted, Span, Write, payload,
};
use crate::tally::Tally;
use crate::violation::{Violation, require};

/// A state that changes again this soon is in quick succession.
const QUICK: Duration = Duration::from_millis(150);
/// Of a writer's objects in quick succession, so many of the last are still in its order.
const QUICK_OBJECTS_KEPT: usize = 8;
/// A state this long may come as a repeated enter, with the object's events.
const LONG_STATE_BYTES_MIN: usize = 4 << 10;
/// For so long after a handoff, the new home may be sending the objects in view again, with their events.
const REENTRY: Duration = Duration::from_secs(3);

/// Something that has to keep its place in its writer's order.
struct Arrival {
    what: &'static str,
    writer: ClientId,
    sent: Moment,
    arrived: Moment,
}

pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    trails: &Trails,
    tally: &mut Tally,
) -> Result<(), Violation> {
    if history.objects.is_empty() || has_crowd(history) {
        return Ok(());
    }
    let mut arrivals = messages(history, client);
    arrivals.extend(events_and_removals(history, client, trails));
    for arrival in arrivals.iter().filter(|it| it.arrived < client.ended()) {
        for (index, object) in history.objects.iter().enumerate() {
            let Some(write) = state_before(history, object, arrival) else { continue };
            let known = trails.in_view(index, arrival.arrived);
            let has_it = known.is_some_and(|it| object.writes[it.write].state >= write.state);
            // An older state has had the time to arrive, so it would swell the tally and show nothing.
            if has_it && write.moment.plus(QUICK) < arrival.sent {
                continue;
            }
            let (who, span) = (client.id, Span::between(write.moment, arrival.arrived));
            let parties = [arrival.writer, who];
            let is_due = (known.is_some() || arrival.arrived < history.end_of(object))
                && !is_changing_hands(object, span)
                && !parties.iter().any(|&id| reach.has_resumed(id, span))
                && !reach.is_split(parties, span)
                && is_at_full_rate(history, client, object, [write.moment, arrival.arrived]);
            tally.ordered += usize::from(is_due);
            let (name, Arrival { what, writer, sent, arrived }) = (&object.name, arrival);
            require!(
                has_it || !is_due,
                WriterOrder,
                "at {arrived:?} {who:?} got {what} that {writer:?} sent at {sent:?}, ahead of {write:?} of {name}, which it had as {known:?}"
            );
        }
    }
    Ok(())
}

/// The last creation or change of state that the writer had made to `object`, if that is in its order.
fn state_before(history: &History, object: &ObjectLog, arrival: &Arrival) -> Option<Write> {
    let last_change = |object: &ObjectLog, before: Moment| {
        let write = object.writes[object.writes_before(before).last()?.state];
        (object.manager_at(write.moment) == arrival.writer).then_some(write)
    };
    let write = last_change(object, arrival.sent).filter(|_| arrival.sent < object.removed)?;
    let is_quick =
        last_change(object, write.moment).is_some_and(|it| write.moment < it.moment.plus(QUICK));
    let later = || {
        let changes = history.objects.iter().filter_map(|other| last_change(other, arrival.sent));
        // Within one turn, the SDK keeps no order among objects.
        changes.filter(|other| other.moment.at >= write.moment.at).count()
    };
    (!is_quick || later() <= QUICK_OBJECTS_KEPT).then_some(write)
}

fn messages(history: &History, client: &ClientLog) -> Vec<Arrival> {
    let arrivals = client.deliveries.iter().filter_map(|delivery| {
        let message = history.messages.get(payload::label(&delivery.payload)?.0)?;
        let (writer, sent, arrived) = (message.from, message.sent, delivery.moment);
        let is_ordered = message.is_reliable() && !message.is_bulk;
        is_ordered.then_some(Arrival { what: "a message", writer, sent, arrived })
    });
    arrivals.collect()
}

fn events_and_removals(history: &History, client: &ClientLog, trails: &Trails) -> Vec<Arrival> {
    let mut arrivals = Vec::new();
    // The enter that the last sights were, or came inside.
    let mut enter = None;
    for sight in &client.sights {
        let this = Some((sight.moment.at, &sight.object));
        let (what, object, sent) = match &sight.what {
            Sighted::Enter(_) => {
                enter = this;
                continue;
            }
            Sighted::Update(seen) => {
                enter = this.filter(|_| seen.state.len() >= LONG_STATE_BYTES_MIN);
                continue;
            }
            Sighted::Event { payload, .. } if enter != this => {
                let lately = Span::at(sight.moment.at).preceded(REENTRY);
                let may_be_in_enter = client.handoffs.iter().any(|it| lately.contains(it.at));
                let Some((index, emit)) = payload::label(payload).filter(|_| !may_be_in_enter)
                else {
                    continue;
                };
                let object = &history.objects[index];
                ("an event", object, object.emits[emit].moment)
            }
            Sighted::Leave { removed: true } => {
                let was_in_view = |&index: &usize| {
                    history.objects[index].name == sight.object
                        && trails.in_view(index, sight.moment.just_before()).is_some()
                };
                let Some(index) = trails.objects().find(was_in_view) else { continue };
                let object = &history.objects[index];
                ("a removal", object, object.removed)
            }
            Sighted::Event { .. } | Sighted::Leave { .. } | Sighted::Skipped(_) => continue,
        };
        // An object also ends with its manager's session, and its events pass on to its next manager.
        let (writer, arrived) = (object.manager_at(sent), sight.moment);
        if sent < arrived && !is_changing_hands(object, Span::between(sent, arrived)) {
            arrivals.push(Arrival { what, writer, sent, arrived });
        }
    }
    arrivals
}
