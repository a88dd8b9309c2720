//! The first half of a batch: which objects are in a view, and which of them the client is owed.

use std::time::Duration;

use vast_core::cache::prefetch;
use vast_core::geometry::Area;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;

use super::batch::Batch;
use super::list::{Detail, List, Pair, Stage};
use super::members::Member;
use super::pace::Pace;
use super::send::{Lack, Owed, leave};
use super::underway::Underway;
use super::watch::{Passed, Watches, distance_squared};
use crate::wire::topic::Topic;

/// Under a cap on the nearest, an object in view counts as this much nearer, so that two at the same
/// distance do not keep changing places.
const IN_VIEW_BIAS: f64 = 0.9;
/// How far down its list a scan asks for memory.
const PREFETCH_AHEAD: usize = 96;

/// Buffers that all views use in turn.
#[derive(Default)]
pub(super) struct Scratch {
    pub(super) owed: Vec<Owed>,
    /// Aliases and indexes of replicas.
    pub(super) changed: Vec<(u64, u32)>,
    /// Squared distances, each with its place.
    pub(super) distances: Vec<(f64, u32)>,
    places: Vec<u32>,
    leaving: Vec<u32>,
    /// For each replica, the last round in which it was in view or was tested.
    rounds: Vec<u32>,
    round: u32,
}

pub(super) struct Scan<'a, 'b> {
    pub(super) topic: Topic,
    pub(super) watches: Watches<'a>,
    /// The objects that this scan adds go to its end.
    pub(super) list: &'a mut List,
    pub(super) underway: &'a mut Underway,
    /// The view is capped, so an object must leave before another enters.
    pub(super) is_capped: bool,
    pub(super) near_squared: f64,
    /// The view has looked at the major changes up to this count of all changes.
    pub(super) changes_read: u64,
    pub(super) scratch: &'a mut Scratch,
    pub(super) batch: &'a mut Batch<'b>,
    /// When the first object that is not owed now will be, even if it does not change.
    pub(super) wake_at: Time,
    pub(super) has_leaves: bool,
}

impl Scan<'_, '_> {
    /// Looks at every object in view, and at all that the watches cover. Gives the number looked at.
    /// `only_motion` says that nothing but new versions has happened since the last look.
    pub(super) fn everything(&mut self, nearest: Option<u32>, only_motion: bool) -> usize {
        let in_view = self.list.len();
        prefetch(&self.list.pairs[..in_view.min(PREFETCH_AHEAD)]);
        self.look_at(0..in_view, PREFETCH_AHEAD);
        if only_motion && nearest.is_none() && self.watches.cover_everywhere() {
            return in_view;
        }
        let reach = nearest.and_then(|nearest| self.reach_of_nearest(nearest as usize));
        self.find_others(reach.as_ref());
        let others = self.admit_changed();
        if let Some(nearest) = nearest {
            self.keep_nearest(nearest as usize, in_view);
        }
        in_view + others
    }

    /// Looks only at the places `near`, and at `scratch.changed`. Gives the number looked at.
    pub(super) fn changes(&mut self, near: &[u32], admits: bool) -> usize {
        self.list.load(near);
        let (mut places, changed) =
            (std::mem::take(&mut self.scratch.places), &mut self.scratch.changed);
        places.clear();
        places.extend(near);
        changed.sort_unstable();
        changed.dedup();
        changed.retain(|(alias, _)| {
            let place = self.list.find(*alias, self.list.len());
            places.extend(place.map(|place| place as u32));
            admits && place.is_none()
        });
        if places.len() > near.len() {
            places.sort();
            places.dedup();
        }
        self.look_at(places.iter().map(|place| *place as usize), 0);
        self.scratch.places = places;
        self.scratch.places.len() + self.admit_changed()
    }

    /// Decides whether each object stays in view, and when it is due.
    #[inline(always)]
    fn look_at(&mut self, places: impl ExactSizeIterator<Item = usize>, prefetch_ahead: usize) {
        let (batch, watches, near_squared) = (&*self.batch, &self.watches, self.near_squared);
        let (List { pairs, details }, Scratch { owed, leaving, .. }) =
            (&mut *self.list, &mut *self.scratch);
        let (pairs, (rows, encoders)) = (&mut pairs[..], batch.replicas.rows.with_encoders());
        let &Batch { now, position, slow_interval, .. } = batch;
        let pace = Pace {
            now,
            position,
            near_squared,
            slow_interval,
            reads_compact: batch.reads_compact(),
            is_overloaded: !batch.overload.pause.is_zero(),
        };
        let (changes_read, mut wake_at) = (self.changes_read, self.wake_at);
        leaving.clear();
        // Filling a slice keeps the count in a register, where `push` would not.
        owed.resize(places.len(), Owed { place: 0, lack: Lack::Version });
        let (found, mut count) = (&mut owed[..], 0);
        for place in places {
            pairs.get(place + prefetch_ahead).into_iter().for_each(Pair::prefetch_line);
            let pair = &mut pairs[place];
            let (row, encoder) = (&rows[pair.index() as usize], &encoders[pair.index() as usize]);
            let is_plain = row.major_change <= changes_read;
            // The usual case has its own copy of `next_update`, in which the sleep is a constant.
            let next = if is_plain && watches.is_boundless(pair.passed()) {
                pace.next_update(pair, row, encoder, Duration::ZERO)
            } else {
                let (sleep, is_current) = match is_plain && pair.passed().is_any() {
                    true => (watches.sleep(pair.passed(), &row.position, &pace.position), true),
                    false if is_plain && details[place].stage == Stage::Planned => continue,
                    false => examine(pair, &mut details[place], watches, batch),
                };
                match sleep {
                    Some(sleep) if is_current => pace.next_update(pair, row, encoder, sleep),
                    Some(_) if details[place].stage == Stage::InTransit => None,
                    Some(_) => Some((now, Lack::Major)),
                    None => {
                        leaving.push(place as u32);
                        continue;
                    }
                }
            };
            let Some((due, lack)) = next else { continue };
            if due <= now {
                found[count] = Owed { place: place as u32, lack };
                count += 1;
            } else if !Sabotage::ForgetUpdates.is_on() {
                wake_at = wake_at.min(due);
            }
        }
        owed.truncate(count);
        self.wake_at = wake_at;
        self.has_leaves |= !leaving.is_empty();
        for place in leaving {
            leave(&mut details[*place as usize], self.is_capped, self.underway, self.batch);
        }
    }

    /// If the view is full: an area that holds every object which could take another's place.
    fn reach_of_nearest(&self, nearest: usize) -> Option<Area> {
        if self.has_leaves || self.list.len() < nearest {
            return None;
        }
        let (at, rows) = (&self.batch.position, &self.batch.replicas.rows);
        let distances =
            self.list.pairs.iter().map(|it| distance_squared(at, &rows[it.index()].position));
        Some(Area::circle(*at, distances.fold(0.0, f64::max).sqrt()))
    }

    /// Fills `scratch.changed` with the replicas that are not in view and may have to be.
    fn find_others(&mut self, reach: Option<&Area>) {
        let Scratch { rounds, round, changed: others, leaving, .. } = &mut *self.scratch;
        let (replicas, pairs) = (&*self.batch.replicas, &self.list.pairs);
        others.clear();
        if pairs.len() - leaving.len() == replicas.len() {
            return;
        }
        rounds.resize(replicas.rows.len(), 0);
        *round = round.wrapping_add(1).max(1);
        if *round == 1 {
            rounds.fill(0);
        }
        let (rounds, round) = (&mut rounds[..], *round);
        pairs.iter().for_each(|pair| rounds[pair.index() as usize] = round);
        // The row of an object that has left may have gone to one that is not in view.
        for index in leaving.iter().map(|place| pairs[*place as usize].index()) {
            if self.list.find(replicas.rows[index].alias, pairs.len()).is_none() {
                rounds[index as usize] = 0;
            }
        }
        let mut add = |index: usize| {
            if rounds[index] != round {
                rounds[index] = round;
                others.push((replicas.rows[index as u32].alias, index as u32));
            }
        };
        if !replicas.anywhere.is_empty() {
            replicas.anywhere.of(self.topic, Member::all_of(self.batch.client)).for_each(&mut add);
        }
        match reach {
            Some(reach) => replicas.within(self.topic, reach, add),
            // Going through all replicas is far cheaper for each than a query of the index is.
            None if replicas.rows.len() <= 2 * pairs.len() => {
                (0..replicas.rows.len()).for_each(add)
            }
            None => self
                .watches
                .iter()
                .for_each(|it| replicas.within(self.topic, &it.reach(), &mut add)),
        }
    }

    /// Brings those of `scratch.changed` into view that a watch sees. Gives the number tested.
    fn admit_changed(&mut self) -> usize {
        let (replicas, client) = (&*self.batch.replicas, self.batch.client);
        for &(alias, index) in &self.scratch.changed {
            let row = &replicas.rows[index];
            let is_there = alias != 0 && row.alias == alias;
            let is_covered = || self.watches.iter().any(|watch| watch.covers(row.position, false));
            let is_anywhere = || {
                !replicas.anywhere.is_empty()
                    && replicas[index as usize].object.access.anywhere().is_some()
            };
            if !is_there || !(is_covered() || is_anywhere()) {
                continue;
            }
            let replica = &replicas[index as usize];
            if replica.topic == self.topic
                && !replica.is_orphan()
                && self.watches.iter().any(|watch| watch.sees(&replica.object, client, false))
            {
                self.scratch.owed.push(Owed { place: self.list.len() as u32, lack: Lack::Major });
                self.list.push(alias, index, self.batch.now);
            }
        }
        self.scratch.changed.len()
    }

    /// Drops all but the `nearest` objects. The first `in_view` were in view before this batch.
    fn keep_nearest(&mut self, nearest: usize, in_view: usize) {
        let (List { pairs, details }, ranked) = (&mut *self.list, &mut self.scratch.distances);
        if pairs.len() - self.scratch.leaving.len() <= nearest {
            return;
        }
        ranked.clear();
        for place in (0..pairs.len()).filter(|place| details[*place].stage != Stage::Gone) {
            let at = &self.batch.replicas.rows[pairs[place].index()].position;
            let bias = if place < in_view { IN_VIEW_BIAS * IN_VIEW_BIAS } else { 1.0 };
            ranked.push((distance_squared(&self.batch.position, at) * bias, place as u32));
        }
        ranked.select_nth_unstable_by(nearest, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        for (_, place) in &ranked[nearest..] {
            leave(&mut details[*place as usize], self.is_capped, self.underway, self.batch);
        }
        self.has_leaves = true;
        self.scratch.owed.retain(|owed| details[owed.place as usize].stage != Stage::Gone);
    }
}

/// The slow look at an object: the least time between its updates, or `None` if it has left, and
/// whether the client lacks no more than a version.
#[inline(never)]
fn examine(
    pair: &mut Pair,
    detail: &mut Detail,
    watches: &Watches<'_>,
    batch: &Batch<'_>,
) -> (Option<Duration>, bool) {
    let (index, replicas) = (pair.index(), &*batch.replicas);
    if replicas.rows[index].alias != detail.alias {
        return (None, false);
    }
    let object = &replicas[index as usize].object;
    if detail.stage == Stage::Planned {
        detail.stage = Stage::Found;
    }
    if detail.stage == Stage::Entered && detail.generation != replicas.rows.generation(index) {
        detail.stage = Stage::Outdated;
    }
    let is_current = detail.stage == Stage::Entered && detail.next_event == object.ring.next as u32;
    pair.set_passed(if is_current {
        watches.passed_by(object, batch.client)
    } else {
        Passed::NONE
    });
    // The margin is for what the client already sees, which after a handoff has yet to enter here.
    let is_in_view = !detail.stage.is_unentered() || batch.is_syncing;
    let seeing = watches.iter().filter(|watch| watch.sees(object, batch.client, is_in_view));
    let sleep = seeing.map(|watch| watch.sleep(&object.motion.position, &batch.position)).min();
    (sleep, is_current)
}
