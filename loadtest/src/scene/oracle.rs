//! Judges the views of a scene against the versions that were put.
//!
//! An update has no room for a timestamp. But every put follows from the scenario, so an object's
//! number and version tell when the update was due, and what it must hold.

use std::sync::Arc;

use vast_core::geometry::Point;
use vast_core::time::Time;

use super::body::{Pose, middle};
use super::versions::{Version, Versions};
use crate::plan::Plan;
use crate::scenario::Scene;
use crate::tally::{Counts, Interval, Tally};
use crate::teams::{hidden_from, team_of};

/// So many objects are near a client at any time.
pub(super) const NEAR_COUNT: usize = 50;
/// Allows for rounding to `f32`, and for sines that differ between machines.
const ROUNDING: f64 = 1e-6;

/// An object as a client was shown it.
#[derive(Clone, Copy)]
pub(super) struct Sighting<'a> {
    pub(super) object: u32,
    pub(super) version: u64,
    pub(super) position: Point,
    pub(super) rotation: Option<[f32; 4]>,
    pub(super) state: &'a [u8],
    pub(super) is_entry: bool,
}

/// The measured versions of an object that were put while it was near a client, or while it was far.
#[derive(Clone, Copy, Default)]
struct Stay {
    versions: u32,
    /// An update is shared evenly among its version and those skipped before it.
    updates: f64,
}

/// One object in one client's view.
#[derive(Clone, Default)]
struct Pair {
    /// One more than the number of the last version that came.
    next_version: u32,
    /// The first tick whose version the view lacks.
    stale_from: u32,
    is_held: bool,
    position: Point,
    near: Stay,
    far: Stay,
}

struct Judge {
    /// The object that it moves itself, and so is not sent.
    own: Option<usize>,
    /// For each object: whether its audience leaves this client out.
    is_hidden: Arc<[bool]>,
    pairs: Vec<Pair>,
    /// For each tick that `Versions` keeps: where it stood, and the squared distance of near objects.
    near: Vec<(Point, f64)>,
}

impl Judge {
    /// The objects that it should see.
    fn others(&self) -> impl Iterator<Item = usize> + use<> {
        let (own, is_hidden) = (self.own, self.is_hidden.clone());
        (0..self.pairs.len()).filter(move |object| Some(*object) != own && !is_hidden[*object])
    }

    #[inline]
    fn is_near(&self, place: usize, version: &Version) -> bool {
        let (at, reach_squared) = self.near[place];
        distance_squared(at, version.pose.position) <= reach_squared
    }
}

/// A judged client is addressed by its place in the list that this was given.
pub(super) struct SceneOracle {
    plan: Arc<Plan>,
    scene: Scene,
    start: Option<Time>,
    versions: Versions,
    judges: Vec<Judge>,
    /// The tick in which views are next compared with the truth.
    sample_tick: u32,
    distances: Vec<f64>,
    pub(super) tally: Tally,
}

impl SceneOracle {
    pub(super) fn new(plan: Arc<Plan>, scene: Scene, clients: &[u32]) -> Self {
        let versions = Versions::new(&plan);
        let judge = |&client: &u32| Judge {
            own: plan.game_server().is_none().then_some(client as usize),
            is_hidden: (0..plan.objects())
                .map(|object| hidden_from(&plan, object) == Some(team_of(&plan, client)))
                .collect(),
            pairs: vec![Pair::default(); plan.objects() as usize],
            near: vec![Default::default(); versions.ticks_kept()],
        };
        let intervals = vec![Interval::default(); plan.intervals()];
        let mut oracle = Self {
            judges: clients.iter().map(judge).collect(),
            tally: Tally { intervals, threads: 1, ..Tally::default() },
            sample_tick: plan.window.start.max(plan.fresh_ticks + 1),
            start: None,
            distances: Vec::new(),
            plan,
            scene,
            versions,
        };
        oracle.expect();
        oracle
    }

    pub(super) fn start_at(&mut self, start: Time) {
        self.start = Some(start);
    }

    fn micros(&self, now: Time) -> u64 {
        self.start.map_or(0, |start| now.as_micros().saturating_sub(start.as_micros()))
    }

    fn tick(&self, now: Time) -> u32 {
        (self.micros(now) / self.plan.period_micros).min(u64::from(self.plan.end_tick - 1)) as u32
    }

    fn due_micros(&self, object: usize, tick: u32) -> u64 {
        self.plan.due_micros(self.plan.game_server().unwrap_or(object as u32), tick)
    }

    /// Far versions are required too if the servers were told not to slow them.
    fn requires_far(&self) -> bool {
        self.plan.scenario.cluster.crowd_bytes_per_second == Some(0)
    }

    /// Works out what has been put until `now`, and samples the views when that is due.
    pub(super) fn advance(&mut self, now: Time) {
        let tick = self.tick(now);
        while !self.judges.is_empty() && self.versions.last_tick() < tick {
            self.step();
        }
        if tick >= self.sample_tick
            && let Some(interval) = self.plan.interval_of(tick)
        {
            self.sample_tick = tick + self.plan.view_ticks
                - (tick - self.plan.window.start) % self.plan.view_ticks;
            for judge in &self.judges {
                let view = self.compare_view(judge, tick, self.micros(now));
                self.tally.intervals[interval].counts.add(&view);
            }
        }
    }

    fn step(&mut self) {
        self.versions.step(&self.plan);
        self.expect();
    }

    /// Finds each client's near objects in the last tick, and counts what it should receive of it.
    fn expect(&mut self) {
        let (tick, requires_far) = (self.versions.last_tick(), self.requires_far());
        let (frame, place) = (self.versions.at(tick), self.versions.place(tick));
        let interval = self.plan.interval_of(tick);
        for judge in &mut self.judges {
            let at = judge.own.map_or(middle(&self.plan), |own| frame[own].pose.position);
            let distances = &mut self.distances;
            distances.clear();
            distances
                .extend(judge.others().map(|it| distance_squared(at, frame[it].pose.position)));
            let reach_squared = match distances.len() {
                ..=NEAR_COUNT => f64::INFINITY,
                _ => *distances.select_nth_unstable_by(NEAR_COUNT - 1, f64::total_cmp).1,
            };
            judge.near[place] = (at, reach_squared);
            let mut expected = 0;
            for object in judge.others() {
                let is_near = judge.is_near(place, &frame[object]);
                let pair = &mut judge.pairs[object];
                if frame[object].tick != tick {
                    pair.stale_from += u32::from(pair.is_held && pair.stale_from == tick);
                } else if interval.is_some() {
                    (if is_near { &mut pair.near } else { &mut pair.far }).versions += 1;
                    expected += u64::from(is_near || requires_far);
                }
            }
            if let Some(interval) = interval {
                self.tally.intervals[interval].counts.expected += expected;
            }
        }
    }

    fn compare_view(&self, judge: &Judge, tick: u32, now_micros: u64) -> Counts {
        let mut view = Counts { views: 1, ..Counts::default() };
        for object in judge.others() {
            view.neighbours += 1;
            if judge.pairs[object].is_held {
                let true_tick = tick - u32::from(self.due_micros(object, tick) > now_micros);
                let truth = self.versions.at(true_tick)[object].pose.position;
                let drift = distance_squared(judge.pairs[object].position, truth).sqrt();
                view.neighbours_seen += 1;
                view.drift_millionths += (drift * 1e6) as u64;
            }
        }
        view.views_exact = u64::from(view.neighbours_seen == view.neighbours);
        view
    }

    /// Judges one enter or update.
    pub(super) fn deliver(&mut self, judge: usize, now: Time, seen: Sighting<'_>) {
        let object = seen.object as usize;
        let Some((version, newest_until)) = self.look_up(judge, now, &seen) else { return };
        if !self.check_values(&seen, &version.pose) {
            return self.tally.mishaps.unexpected += 1;
        }
        let Pair { next_version, is_held, .. } = self.judges[judge].pairs[object];
        let is_new = version.number >= next_version;
        if !seen.is_entry && !is_held {
            return self.tally.mishaps.unexpected += 1;
        } else if version.number + 1 < next_version {
            return self.tally.mishaps.reordered += 1;
        } else if is_held && (seen.is_entry || !is_new) {
            return self.tally.mishaps.duplicates += 1;
        }
        self.note_staleness(judge, object, now);
        if is_new {
            self.share_update(judge, object, &version, version.number + 1 - next_version);
            self.count(judge, now, &seen, &version);
        }
        let pair = &mut self.judges[judge].pairs[object];
        (pair.next_version, pair.stale_from) = (version.number + 1, newest_until + 1);
        (pair.is_held, pair.position) = (true, seen.position);
    }

    /// As `Versions::find`. Counts a mishap if the client cannot have been sent that version in time.
    fn look_up(&mut self, judge: usize, now: Time, seen: &Sighting<'_>) -> Option<(Version, u32)> {
        let object = seen.object as usize;
        if seen.object >= self.plan.objects() || self.judges[judge].own == Some(object) {
            self.tally.mishaps.unexpected += 1;
            return None;
        } else if self.judges[judge].is_hidden[object] {
            self.tally.mishaps.forbidden += 1;
            return None;
        }
        while u64::from(self.versions.at(self.versions.last_tick())[object].number) < seen.version {
            if self.versions.last_tick() >= self.tick(now) + self.plan.patience_ticks {
                self.tally.mishaps.unexpected += 1;
                return None;
            }
            self.step();
        }
        let found = self.versions.find(object, seen.version);
        self.tally.mishaps.late += u64::from(found.is_none());
        found.map(|(version, until)| (*version, until))
    }

    /// Notes the errors, and says whether all is within its precision.
    fn check_values(&mut self, seen: &Sighting<'_>, put: &Pose) -> bool {
        let Some(rotation) = seen.rotation else { return false };
        let position_error = largest(difference(seen.position, put.position));
        // A quaternion and its negative are the same rotation.
        let [same, negated] = [1.0, -1.0].map(|sign| {
            largest([0, 1, 2, 3].map(|it| f64::from(rotation[it] - sign * put.rotation[it])))
        });
        let (rotation_error, tally) = (same.min(negated), &mut self.tally.scene);
        tally.position_error_max = tally.position_error_max.max(position_error);
        tally.rotation_error_max = tally.rotation_error_max.max(rotation_error);
        position_error <= self.scene.precision.0 + ROUNDING
            && rotation_error <= self.scene.rotation_precision.0 + ROUNDING
            && seen.state.iter().copied().eq(put.state(self.scene.state_bytes.0))
    }

    /// Notes how long a view of an object has been out of date, if that touches the window.
    fn note_staleness(&mut self, judge: usize, object: usize, now: Time) {
        let from = self.judges[judge].pairs[object].stale_from;
        let (now_micros, window) = (self.micros(now), &self.plan.window);
        if from < window.end && now_micros >= self.plan.due_micros(0, window.start) {
            let micros = now_micros.saturating_sub(self.due_micros(object, from));
            self.tally.scene.stale_micros_max = self.tally.scene.stale_micros_max.max(micros);
        }
    }

    /// Shares an update among the last `count` versions up to its own.
    fn share_update(&mut self, judge: usize, object: usize, version: &Version, count: u32) {
        let (judge, share) = (&mut self.judges[judge], 1.0 / f64::from(count));
        let ticks = (self.versions.first_tick()..version.tick + 1).rev();
        let put = ticks.map(|tick| (tick, &self.versions.at(tick)[object]));
        for (tick, version) in put.filter(|(tick, it)| it.tick == *tick).take(count as usize) {
            if self.plan.window.contains(&tick) {
                let is_near = judge.is_near(self.versions.place(tick), version);
                let pair = &mut judge.pairs[object];
                (if is_near { &mut pair.near } else { &mut pair.far }).updates += share;
            }
        }
    }

    fn count(&mut self, judge: usize, now: Time, seen: &Sighting<'_>, version: &Version) {
        let is_kept = version.tick >= self.versions.first_tick();
        let Some(interval) = self.plan.interval_of(version.tick).filter(|_| is_kept) else {
            return;
        };
        let is_near = self.judges[judge].is_near(self.versions.place(version.tick), version);
        let due_micros = self.due_micros(seen.object as usize, version.tick);
        let (latency_micros, requires_far) =
            (self.micros(now).saturating_sub(due_micros), self.requires_far());
        let interval = &mut self.tally.intervals[interval];
        if latency_micros > u64::from(self.plan.patience_ticks) * self.plan.period_micros {
            self.tally.mishaps.late += 1;
        } else if is_near || requires_far {
            interval.counts.required += 1;
        } else {
            interval.counts.optional += 1;
        }
        if !seen.is_entry {
            interval.latency.record(latency_micros);
            if is_near {
                self.tally.scene.near_latency.record(latency_micros);
            }
        }
    }

    /// An object has left a client's view, which is wrong until it is back.
    pub(super) fn lose_sight(&mut self, judge: usize, now: Time, object: u32) {
        let tick = self.tick(now);
        if let Some(pair) = self.judges[judge].pairs.get_mut(object as usize) {
            (pair.is_held, pair.stale_from) = (false, pair.stale_from.min(tick));
        }
    }

    /// The counts of the tick in progress, if it is measured.
    pub(super) fn counts(&mut self, now: Time) -> Option<&mut Counts> {
        let interval = self.start.and(self.plan.interval_of(self.tick(now)))?;
        Some(&mut self.tally.intervals[interval].counts)
    }

    /// Ends the run, and counts each pair's rates.
    pub(super) fn finish(&mut self, now: Time) {
        self.advance(now);
        let ticks_per_second = 1e6 / self.plan.period_micros as f64;
        for judge in 0..self.judges.len() {
            for object in self.judges[judge].others() {
                self.note_staleness(judge, object, now);
                let (pair, tally) = (&self.judges[judge].pairs[object], &mut self.tally.scene);
                for (stay, rates) in
                    [(pair.near, &mut tally.near_rates), (pair.far, &mut tally.far_rates)]
                {
                    if stay.versions > 0 {
                        let rate = stay.updates / f64::from(stay.versions) * ticks_per_second;
                        rates.record(rate, stay.versions.into());
                    }
                }
            }
        }
    }
}

#[inline]
fn difference(a: Point, b: Point) -> [f64; 3] {
    [a.x() - b.x(), a.y() - b.y(), a.z().unwrap_or(0.0) - b.z().unwrap_or(0.0)]
}

#[inline]
fn distance_squared(a: Point, b: Point) -> f64 {
    difference(a, b).iter().map(|part| part * part).sum()
}

fn largest<const N: usize>(parts: [f64; N]) -> f64 {
    parts.into_iter().fold(0.0, |largest, part| largest.max(part.abs()))
}
