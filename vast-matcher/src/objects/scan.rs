//! The first half of a batch: which objects are in a view, and which of them the client is owed.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::cache::prefetch;
use vast_core::geometry::Point;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;

use super::batch::Batch;
use super::crowd::EXACT_LEAD;
use super::recent_leaves::RecentLeaves;
use super::rows::Row;
use super::seen::Seen;
use super::watch::Watch;
use crate::wire::topic::Topic;

/// Under a cap on the nearest, an object in view counts as this much nearer, so that two at the same
/// distance do not keep changing places.
const IN_VIEW_BIAS: f64 = 0.9;
/// How far down its list a scan asks for memory.
const PREFETCH_AHEAD: usize = 24;

/// An object to send in this batch.
#[derive(Clone, Copy)]
pub(super) struct Owed {
    /// Its place in the view's list.
    pub(super) place: u32,
    pub(super) is_slow: bool,
}

/// Buffers that all views use in turn.
#[derive(Default)]
pub(super) struct Scratch {
    pub(super) owed: Vec<Owed>,
    pub(super) changed: Vec<(u64, u32)>,
    pub(super) distances: Vec<f64>,
    /// For each replica, the last round in which it was looked at.
    rounds: Vec<u32>,
    round: u32,
}

#[inline]
pub(super) fn distance_squared(a: &Point, b: &Point) -> f64 {
    let height = a.z().zip(b.z()).map_or(0.0, |(a, b)| a - b);
    let (east, north) = (a.x() - b.x(), a.y() - b.y());
    east * east + north * north + height * height
}

pub(super) struct Scan<'a, 'b> {
    pub(super) topic: Topic,
    pub(super) watches: &'a BTreeMap<u32, Watch>,
    /// Sorted by alias, but for the objects that this scan adds at its end.
    pub(super) seen: &'a mut Vec<Seen>,
    pub(super) recent_leaves: &'a mut RecentLeaves,
    pub(super) near_squared: f64,
    pub(super) scratch: &'a mut Scratch,
    pub(super) batch: &'a mut Batch<'b>,
    /// When the first object that is not owed now will be, even if it does not change.
    pub(super) wake_at: Time,
    pub(super) has_leaves: bool,
}

impl<'a> Scan<'a, '_> {
    /// Looks at every object in view, and at all that the watches cover. Gives the number looked at.
    pub(super) fn everything(&mut self, nearest: Option<u32>) -> usize {
        let rows = self.batch.replicas.rows.len();
        self.scratch.rounds.resize(rows, 0);
        self.scratch.round = self.scratch.round.wrapping_add(1).max(1);
        if self.scratch.round == 1 {
            self.scratch.rounds.fill(0);
        }
        let (round, in_view) = (self.scratch.round, self.seen.len());
        let only = self.only_watch();
        for place in 0..in_view {
            self.seen.get(place + PREFETCH_AHEAD).into_iter().for_each(prefetch);
            if self.look_at(place, only) {
                self.scratch.rounds[self.seen[place].index as usize] = round;
            }
        }

        let Scratch { rounds, changed: others, .. } = &mut *self.scratch;
        let replicas = &*self.batch.replicas;
        others.clear();
        let mut add = |index: usize| {
            if std::mem::replace(&mut rounds[index], round) != round {
                others.push((replicas.rows[index as u32].alias, index as u32));
            }
        };
        // Going through all replicas is far cheaper for each than a query of the index is.
        if rows <= 2 * in_view {
            (0..rows).for_each(add);
        } else {
            self.watches
                .values()
                .for_each(|watch| replicas.within(self.topic, &watch.reach(), &mut add));
        }
        let others = self.scratch.changed.len();
        for at in 0..others {
            let (alias, index) = self.scratch.changed[at];
            self.admit(alias, index);
        }
        if let Some(nearest) = nearest {
            self.keep_nearest(nearest as usize, in_view);
        }
        in_view + others
    }

    /// Looks only at these places of the list. Gives their number.
    pub(super) fn places(&mut self, places: &[u32]) -> usize {
        places.iter().for_each(|place| prefetch(&self.seen[*place as usize]));
        let only = self.only_watch();
        places.iter().for_each(|place| _ = self.look_at(*place as usize, only));
        places.len()
    }

    /// Looks only at `scratch.changed`. Gives their number.
    pub(super) fn changes(&mut self, admits: bool) -> usize {
        self.scratch.changed.sort_unstable();
        self.scratch.changed.dedup();
        let (in_view, only) = (self.seen.len(), self.only_watch());
        for at in 0..self.scratch.changed.len() {
            let (alias, index) = self.scratch.changed[at];
            match self.seen[..in_view].binary_search_by_key(&alias, |seen| seen.alias) {
                Ok(place) => _ = self.look_at(place, only),
                Err(_) if admits => self.admit(alias, index),
                Err(_) => {}
            }
        }
        self.scratch.changed.len()
    }

    fn only_watch(&self) -> Option<&'a Watch> {
        self.watches.values().next().filter(|_| self.watches.len() == 1)
    }

    /// Brings an object into view if a watch sees it.
    fn admit(&mut self, alias: u64, index: u32) {
        let replicas = &*self.batch.replicas;
        let row = &replicas.rows[index];
        let is_there = alias != 0 && row.alias == alias;
        if !is_there || !self.watches.values().any(|watch| watch.covers(row.position, false)) {
            return;
        }
        let replica = &replicas[index as usize];
        let sees = |watch: &Watch| watch.sees(&replica.object, self.batch.client, false);
        if replica.topic == self.topic && !replica.is_orphan() && self.watches.values().any(sees) {
            self.scratch.owed.push(Owed { place: self.seen.len() as u32, is_slow: false });
            self.seen.push(Seen::new(alias, index, self.batch.now));
        }
    }

    /// Decides whether an object stays in view, and when it is due. False if it has left.
    #[inline(always)]
    fn look_at(&mut self, place: usize, only: Option<&Watch>) -> bool {
        let (seen, batch) = (&mut self.seen[place], &mut *self.batch);
        let row = &batch.replicas.rows[seen.index];
        let distance_squared = || distance_squared(&batch.position, &row.position);
        let sleep_under = |watch: &Watch| watch.sleep(|| distance_squared().sqrt());
        let sleep = match only {
            _ if row.alias != seen.alias => None,
            Some(watch) if seen.passed_filters && seen.term == row.term => {
                watch.covers(row.position, true).then(|| sleep_under(watch))
            }
            _ => {
                let object = &batch.replicas[seen.index as usize].object;
                seen.passed_filters = only.is_some();
                let watches =
                    self.watches.values().filter(|it| it.sees(object, batch.client, true));
                watches.map(sleep_under).min()
            }
        };
        let Some(sleep) = sleep else {
            seen.leave(self.recent_leaves, batch);
            self.has_leaves = true;
            return false;
        };
        let is_near = self.near_squared == f64::INFINITY || distance_squared() <= self.near_squared;
        if seen.is_near != is_near {
            seen.is_near = is_near;
        }
        let Some((due, is_slow)) = due(seen, row, sleep, batch) else {
            return true;
        };
        if due <= batch.now {
            row.encoder().into_iter().for_each(|encoder| encoder.prefetch(is_slow));
            self.scratch.owed.push(Owed { place: place as u32, is_slow });
        } else if !Sabotage::ForgetUpdates.is_on() {
            self.wake_at = self.wake_at.min(due);
        }
        true
    }

    /// Drops all but the `nearest` objects. The first `in_view` were in view before this batch.
    fn keep_nearest(&mut self, nearest: usize, in_view: usize) {
        let staying = self.seen.iter().enumerate().filter(|(_, seen)| !seen.is_gone);
        let mut ranked: Vec<_> = staying
            .map(|(place, seen)| {
                let at = self.batch.replicas.rows[seen.index].position;
                let bias = if place < in_view { IN_VIEW_BIAS } else { 1.0 };
                (self.batch.position.distance(at) * bias, place)
            })
            .collect();
        if ranked.len() <= nearest {
            return;
        }
        ranked.select_nth_unstable_by(nearest, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        for (_, place) in &ranked[nearest..] {
            self.seen[*place].leave(self.recent_leaves, self.batch);
        }
        self.has_leaves = true;
        self.scratch.owed.retain(|owed| !self.seen[owed.place as usize].is_gone);
    }
}

/// When the client is owed something of an object that does not change again, and whether that is a slow
/// keyframe. `sleep` comes from its watch's falloff.
#[inline(always)]
fn due(seen: &Seen, row: &Row, sleep: Duration, batch: &Batch<'_>) -> Option<(Time, bool)> {
    let Some(sent) = seen.last_update(row) else { return Some((Time::default(), false)) };
    if sent.version >= row.version {
        return Some((sent.repeat_at()?, false));
    }
    let earliest = if sleep.is_zero() { sent.at } else { sent.at + sleep };
    Some(if seen.is_near || sleep >= batch.slow_interval {
        (earliest, false)
    } else if row.encoder().is_some() && batch.reads_compact() {
        // The object sets the pace, so that all its slowed viewers can share one keyframe.
        (row.slow_pace.due(sent.version).max(earliest), true)
    } else {
        (earliest.max(sent.at + batch.slow_interval.saturating_sub(EXACT_LEAD)), false)
    })
}
