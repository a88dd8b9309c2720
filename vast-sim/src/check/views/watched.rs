//! Each watch gets one `Watched`: never before what was in its area has entered, and always in the end.

use super::trails::{Trails, is_changing_hands, shows_throughout};
use crate::check::reach::Reach;
use crate::history::{ClientLog, Held, History, Moment, ObjectLog, Span, Subject};
use crate::violation::{Violation, require};

pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    trails: &Trails,
) -> Result<(), Violation> {
    let who = client.id;
    let watches = client.interests.iter();
    let watches = watches.filter(|held| matches!(held.interest.subject, Subject::Objects { .. }));
    let mut told: Vec<Option<Moment>> = vec![None; client.requests.len()];
    for &(moment, id) in &client.watched {
        // Events are polled before completions, so only the times tell whose it is. Of several watches
        // that were answered at one time, each can have its own.
        let answered = || {
            let is_answered = |held: &&Held| client.requests[held.begun_by].done().at <= moment.at;
            watches.clone().filter(|held| held.id == id).filter(is_answered)
        };
        let is_current = |held: &&Held| {
            held.ended_by.is_none_or(|end| moment.at <= client.requests[end].done().at)
        };
        let watch = answered().filter(is_current).find(|held| told[held.begun_by].is_none());
        let is_late = moment > client.ended();
        require!(watch.is_some() || is_late, Watched, "at {moment:?} {who:?} got one for no watch");
        watch.inspect(|held| told[held.begun_by] = Some(moment));
    }
    for held in watches.clone() {
        let request = &client.requests[held.begun_by];
        let ended = held.ended_by.map_or(client.ended(), |end| client.requests[end].asked);
        let what = || format!("{who:?} asked for {held:?} with {request:?}");
        if let Some(moment) = told[held.begun_by].filter(|&moment| moment < ended) {
            let missing = history.objects.iter().enumerate().find(|&(index, object)| {
                trails.in_view(index, moment).is_none()
                    && was_in_area(history, reach, client, held, object, moment)
            });
            let name = missing.map(|(_, object)| &object.name);
            require!(name.is_none(), Watched, "at {moment:?}, ahead of {name:?}: {}", what());
        }
        // The one that it replaced may have been given the event that was its own.
        let is_told =
            client.watched.iter().any(|it| it.1 == held.id && it.0.at >= request.done().at);
        let has_rested = history.rests.iter().any(|&rest| request.done() < rest && rest < ended);
        require!(is_told || !has_rested, Watched, "it never came: {}", what());
    }
    Ok(())
}

/// Whether `object` was certainly in the area of `watch` from before that was asked for until `moment`.
fn was_in_area(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    watch: &Held,
    object: &ObjectLog,
    moment: Moment,
) -> bool {
    let asked = client.requests[watch.begun_by].asked;
    let flushed = history.client(object.manager_at(asked)).confirmed_by(asked);
    let span = Span::between(flushed, moment);
    let parties = || object.parties().chain([client.id]);
    object.writes[0].moment < flushed
        && moment < history.end_of(object)
        && client.budgets_between(asked, moment).all(|budget| budget.nearest.is_none())
        && !is_changing_hands(object, span)
        && !parties().any(|id| reach.has_resumed(id, span))
        && !reach.is_split(parties(), span)
        && shows_throughout(history, client, &watch.interest, object, [flushed, moment])
}
