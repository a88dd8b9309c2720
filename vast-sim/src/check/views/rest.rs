//! When nothing has changed for a while, a view is the truth.

use std::collections::BTreeMap;

use super::known::Known;
use super::viewpoints::Viewpoint;
use crate::history::{ClientLog, History, Moment};
use crate::violation::{Violation, require};

/// Under a cap on the nearest, an object in view keeps its place until another is this many percent
/// as far away.
const INCUMBENCY_PERCENT: i128 = 90;

/// Returns how many objects are in view.
pub(super) fn compare_with_truth(
    history: &History,
    client: &ClientLog,
    view: &BTreeMap<&str, Known>,
    now: Moment,
) -> Result<usize, Violation> {
    let watches: Vec<_> = client.interests_throughout(now, now).collect();
    let (position, budget) = (client.positions(now, now)[0].1, client.budget_at(now));
    let viewpoint = Viewpoint { from: now, position, watches: &watches, budget };
    let (mut distances, mut missing) = (Vec::new(), Vec::new());
    for (index, object) in history.objects.iter().enumerate() {
        let Some(truth) = object.writes_before(now).last() else { continue };
        let (end, is_own) = (history.end_of(object), object.manager_at(now) == client.id);
        let is_watched = |is_in_view: bool| {
            object.game == client.game
                && now < end
                && viewpoint.shows(object, truth.at, is_own, is_in_view)
        };
        let known = view.get(&*object.name);
        let what = move || {
            let (who, name) = (client.id, &object.name);
            format!(
                "at {now:?} {who:?} has {name} as {known:?}; it is object {index}, {truth:?}, ending {end:?}"
            )
        };
        let distance = position.distance_squared(truth.at);
        let Some(known) = known.filter(|known| known.object == index && known.is_in_view) else {
            missing.extend(is_watched(false).then_some((distance, what)));
            continue;
        };
        distances.push(distance);
        require!(is_watched(true), Converge, "a ghost: {}", what());
        let seen = object.writes[known.write];
        require!((seen.at, seen.state) == (truth.at, truth.state), Converge, "stale: {}", what());
        // A giver that takes an object back drops the events that it has kept, and never had the receiver's.
        let jumped = object.jumps.iter().rfind(|jump| jump.0 < now).map(|jump| jump.0);
        let last =
            object.emits.iter().rposition(|emit| emit.moment < now && jumped < Some(emit.moment));
        require!(
            last.is_none() || known.last_emit == last,
            Events,
            "the last emit was {last:?}: {}",
            what()
        );
    }

    let (count, nearest) = (distances.len(), budget.nearest.map_or(usize::MAX, |it| it as usize));
    require!(
        count <= nearest,
        Converge,
        "at {now:?} {:?} sees {count} objects with {budget:?}",
        client.id
    );
    let farthest = distances.into_iter().max().unwrap_or(0);
    for (distance, what) in missing {
        let is_crowded_out =
            count == nearest && distance * 100 * 100 >= farthest * INCUMBENCY_PERCENT.pow(2);
        require!(is_crowded_out, Converge, "missing: {}", what());
    }
    Ok(count)
}
