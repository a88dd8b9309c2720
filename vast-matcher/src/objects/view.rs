//! One client's view of objects.
//!
//! No update is queued. Each batch finds what the client is owed (`scan`) and sends the newest of it
//! (`send`) as far as its line has room, so a slow client skips versions.

mod handoff;
mod order;
mod plan;
mod ranking;

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use vast_core::cache::prefetch;
use vast_core::geometry::Area;
use vast_core::time::Time;
use vast_core::wire::object::Object;
use vast_core::wire::sent::Sent;

use self::plan::Plan;
use super::batch::Batch;
use super::budget::Budget;
use super::crowd::Crowd;
use super::first_view::FirstView;
use super::list::{List, Stage};
use super::scan::{Scan, Scratch};
use super::send::{Lack, Owed, send, send_samples};
use super::underway::Underway;
use super::watch::{Passed, Watch, Watches, distance_squared, joint_reach};
use crate::wire::topic::Topic;

/// Objects are held back while this much waits for the client.
const BACKLOG_BYTES_MAX: usize = 256 << 10;
/// Short of that a batch may send this much, even on a line that has no room.
const ALLOWANCE_BYTES_MIN: usize = 1 << 10;
/// Updates that have not fitted for this long show a line that does not carry the view.
const STRAINED_AFTER: Duration = Duration::from_millis(200);
/// Past this many changes, and a quarter of the objects in view, looking at everything is cheaper.
const CHANGES_MIN: usize = 8;
/// More new objects than this may not fit one batch, so the nearest go first.
const UNRANKED_ENTERS_MAX: usize = 16;
/// No `Enter` is shorter.
const ENTER_BYTES_MIN: usize = 48;
/// A batch ranks at least so many of one writer's updates.
const RANKED_MIN: usize = 256;
/// What ranking an object costs.
const TESTS_PER_RANKED: usize = 8;
/// About what a compact update takes.
const COMPACT_BYTES: usize = 6;
/// After a batch that took more tests than this, the view pauses for some twenty times as long, so
/// that one client cannot keep the thread busy.
const UNTHROTTLED_TESTS_MAX: usize = 1 << 14;
const THROTTLE_NANOS_PER_TEST: u64 = 100;
const NEVER: Time = Time::from_micros(u64::MAX);

/// Which objects a batch looks at.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Everything,
    /// Those of a crowd that come at the full rate, and major changes. The rest wait for its next review.
    Near,
    Changes,
}

pub(crate) struct View {
    pub(super) topic: Topic,
    pub(crate) watches: BTreeMap<u32, Watch>,
    list: List,
    underway: Underway,
    plan: Plan,
    pub(super) first: FirstView,
    /// The alias, index and last state of each object that was removed while the client was arriving.
    removed_unshown: Vec<(u64, u32, Object)>,
    /// Where the next batch that cannot rank all its updates begins.
    cursor: u32,
    /// A writer, and the number of its last change up to which the view is settled.
    settled: (u32, u64),
    /// How many of the replicas' changes it has looked at, and how many of their major ones.
    changes_read: u64,
    major_changes_read: u64,
    /// When an object near it first changed since then, or its client moved.
    pub(super) woken_at: Option<Time>,
    /// What it should show has changed, or has not all been sent.
    must_rescan: bool,
    /// When something is owed even if no object changes.
    wake_at: Time,
    /// It has no batch before this.
    throttled_until: Time,
    /// Before this it has one only if a packet goes to its client anyway.
    pub(super) paused_until: Time,
    /// The last batch could not send all that was owed.
    is_behind: bool,
    /// That was for the line's room.
    needs_room: bool,
    /// Since when every batch has left updates out for that.
    strained_since: Option<Time>,
    /// The lowest alias of the objects in view that have not entered yet.
    pub(super) first_unentered: Option<u64>,
    budget: Budget,
    nearest: Option<u32>,
    pub(super) crowd: Crowd,
}

impl View {
    pub(super) fn new(topic: Topic, crowd: Crowd, now: Time) -> Self {
        Self {
            topic,
            watches: BTreeMap::new(),
            list: List::default(),
            underway: Underway::default(),
            plan: Plan::default(),
            first: FirstView::default(),
            removed_unshown: Vec::new(),
            cursor: 0,
            settled: (0, 0),
            changes_read: 0,
            major_changes_read: 0,
            must_rescan: false,
            woken_at: None,
            wake_at: NEVER,
            throttled_until: now,
            paused_until: now,
            is_behind: false,
            needs_room: false,
            strained_since: None,
            first_unentered: None,
            budget: Budget::new(now),
            nearest: None,
            crowd,
        }
    }

    pub(crate) fn budget(&self) -> (Option<u32>, Option<u32>) {
        (self.budget.bytes_per_second, self.nearest)
    }

    pub(super) fn set_budget(&mut self, bytes_per_second: Option<u32>, nearest: Option<u32>) {
        (self.budget.bytes_per_second, self.nearest) = (bytes_per_second, nearest);
        self.replan();
    }

    /// Starts to load what the next batch reads first.
    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(&self.crowd.near[..]);
        self.watches.values().for_each(prefetch);
    }

    /// The next batch looks at all that the watches cover.
    #[inline]
    pub(super) fn rescan(&mut self) {
        self.must_rescan = true;
    }

    /// The same, and it ranks anew all that have yet to enter.
    pub(super) fn replan(&mut self) {
        self.plan.clear(&mut self.list);
        self.rescan();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.list.len() == 0
    }

    pub(super) fn on_watches_changed(&mut self) {
        self.replan();
        self.list.pairs.iter_mut().for_each(|pair| pair.set_passed(Passed::NONE));
    }

    /// An area that holds all that the watches do. `None` if there are none.
    pub(super) fn reach(&self) -> Option<Area> {
        joint_reach(self.watches.values())
    }

    #[inline]
    pub(super) fn is_due(&self, now: Time) -> bool {
        self.must_rescan || self.is_behind || self.woken_at.is_some() || self.wake_at <= now
    }

    #[inline]
    pub(super) fn is_throttled(&self, now: Time) -> bool {
        now < self.throttled_until
    }

    /// Whether the view lacks something that it will soon have, and whether it waits for room on its line.
    pub(super) fn lag(&self, now: Time) -> (bool, bool) {
        let is_behind = self.is_behind && (self.needs_room || !self.budget.is_limited());
        (is_behind && !self.is_strained(now), self.needs_room)
    }

    fn is_strained(&self, now: Time) -> bool {
        self.strained_since.is_some_and(|since| now - since > STRAINED_AFTER)
    }

    /// After queued frames of objects have gone: what has waited for them can go on.
    pub(super) fn on_queue_served(&mut self) {
        if !self.underway.is_empty() || self.is_behind {
            self.rescan();
        }
    }

    #[inline]
    fn end_transits(&mut self, batch: &Batch<'_>) {
        for alias in self.underway.update(batch.backlog) {
            if let Some(place) = self.list.find(alias, self.list.len()) {
                self.list.details[place].stage = Stage::Entered;
            }
            self.rescan();
        }
    }

    /// Writes one batch. Gives the number of geometric tests that it took.
    pub(super) fn show(&mut self, scratch: &mut Scratch, batch: &mut Batch<'_>) -> usize {
        let (now, in_view) = (batch.now, self.list.len());
        if self.first.is_gathering(now) {
            (self.is_behind, self.needs_room, self.first_unentered) = (true, false, Some(0));
            return 0;
        }
        self.end_transits(batch);
        if self.plan.is_expired(now) {
            self.replan();
        }
        let only_motion =
            !self.must_rescan && self.major_changes_read == batch.replicas.rows.major_changes.count;
        let scope = self.choose_scope(scratch, batch);
        if scope == Scope::Everything {
            self.wake_at = NEVER;
            self.crowd.note_review(now, batch.slow_interval);
        } else if scope == Scope::Near {
            self.wake_at = self.crowd.review_at;
        }
        if !self.plan.is_empty() {
            let count = batch.stream_room_bytes().max(ALLOWANCE_BYTES_MIN) / ENTER_BYTES_MIN;
            self.plan.take(count, &mut self.list, &mut scratch.changed);
        }
        let (nearest, near) = (self.nearest, mem::take(&mut self.crowd.near));
        let (looked_at, has_leaves) = self.scan(scratch, batch, |scan| match scope {
            Scope::Everything => scan.everything(nearest, only_motion),
            Scope::Near | Scope::Changes => scan.changes(&near, true),
        });
        self.crowd.near = near;
        let rows = &batch.replicas.rows;
        (self.changes_read, self.major_changes_read) =
            (rows.changes.count, rows.major_changes.count);
        let bytes = self.send_owed(&mut scratch.owed, self.list.len() - in_view, batch);
        let moved = self.tidy(in_view, has_leaves, scope == Scope::Everything, scratch, batch);

        let ranked = if self.is_behind { scratch.owed.len() } else { 0 };
        let tests = looked_at * self.watches.len() + moved + ranked * TESTS_PER_RANKED;
        let throttle =
            if tests > UNTHROTTLED_TESTS_MAX { tests as u64 * THROTTLE_NANOS_PER_TEST } else { 0 };
        // Past its capacity the matcher would rather answer the client's next packet, which comes
        // after about this pause, than send one more of its own.
        let pause = batch.overload.pause;
        self.throttled_until = now + Duration::from_nanos(throttle).max(pause * 3 / 5);
        let pause = self.crowd.note_batch(bytes, batch.skips).max(pause * 9 / 8);
        self.paused_until = self.throttled_until.max(now + pause);
        tests
    }

    /// Fills `scratch.changed` for a scope that needs it.
    fn choose_scope(&mut self, scratch: &mut Scratch, batch: &Batch<'_>) -> Scope {
        let (rows, in_view, changed) =
            (&batch.replicas.rows, self.list.len(), &mut scratch.changed);
        let is_behind = self.is_strained(batch.now);
        let must_review = self.crowd.adapt(batch.now, batch.overload, is_behind, in_view);
        let changes_max = CHANGES_MIN + in_view / 4;
        match self.crowd.is_slowed() {
            _ if mem::take(&mut self.must_rescan) || must_review || self.nearest.is_some() => {
                Scope::Everything
            }
            true if rows.major_changes.since(self.major_changes_read, changes_max, changed) => {
                Scope::Near
            }
            false
                if batch.now < self.wake_at
                    && rows.changes.since(self.changes_read, changes_max, changed) =>
            {
                Scope::Changes
            }
            _ => Scope::Everything,
        }
    }

    /// Fills `scratch.owed`. Gives what `look` does, and whether any object has left.
    fn scan(
        &mut self,
        scratch: &mut Scratch,
        batch: &mut Batch<'_>,
        look: impl FnOnce(&mut Scan<'_, '_>) -> usize,
    ) -> (usize, bool) {
        scratch.owed.clear();
        let mut scan = Scan {
            topic: self.topic,
            watches: Watches::new(self.watches.values()),
            list: &mut self.list,
            underway: &mut self.underway,
            is_capped: self.nearest.is_some(),
            near_squared: self.crowd.near_squared,
            changes_read: self.changes_read,
            scratch,
            batch,
            wake_at: self.wake_at,
            has_leaves: false,
        };
        let looked_at = look(&mut scan);
        self.wake_at = scan.wake_at;
        (looked_at, scan.has_leaves)
    }

    /// Sorts in the objects after the first `in_view`, drops those that have left, and keeps the places of
    /// a crowd's near objects true. Gives the number of entries that this has moved.
    fn tidy(
        &mut self,
        in_view: usize,
        has_leaves: bool,
        is_review: bool,
        scratch: &mut Scratch,
        batch: &Batch<'_>,
    ) -> usize {
        let has_moved = self.list.tidy(in_view, has_leaves);
        if has_moved || is_review {
            let (at, rows) = (batch.position, &batch.replicas.rows);
            let distances =
                self.list.pairs.iter().map(|it| distance_squared(&at, &rows[it.index()].position));
            self.crowd.measure(distances, &mut scratch.distances);
        } else if self.crowd.is_slowed() {
            self.crowd.near.extend(in_view as u32..self.list.len() as u32);
        }
        if has_moved { self.list.len() } else { 0 }
    }

    /// Sends what is owed, as far as the budget and the client's line allow. Gives the bytes of updates.
    fn send_owed(&mut self, owed: &mut Vec<Owed>, enters: usize, batch: &mut Batch<'_>) -> usize {
        let (before, must_choose) = (batch.bytes(), self.is_behind || self.budget.is_limited());
        // Datagrams go first, so a view that cannot send all must leave the stream its share.
        let is_on_stream = self.needs_room || enters > UNRANKED_ENTERS_MAX;
        let room_bytes =
            if is_on_stream { batch.room.stream_bytes } else { batch.room.datagram_bytes };
        let room_bytes = match batch.backlog_bytes < BACKLOG_BYTES_MAX {
            true => room_bytes.saturating_sub(before).max(ALLOWANCE_BYTES_MIN),
            false => 0,
        };
        let budget_bytes = self.budget.available_bytes(batch.now).max(0.0).ceil() as usize;
        let allowance = room_bytes.min(budget_bytes);
        let owed_count = owed.len();
        if self.needs_room && owed_count > RANKED_MIN {
            let count_max = RANKED_MIN.max(allowance / COMPACT_BYTES);
            self.cursor = ranking::thin(
                owed,
                count_max,
                self.cursor,
                self.crowd.near_squared,
                &self.list,
                batch,
            );
        }
        let done = if allowance > 0 && (must_choose || enters > UNRANKED_ENTERS_MAX) {
            self.send_most_urgent(owed, before + allowance, batch)
        } else {
            self.send_in_order(owed, before + allowance, batch)
        };
        self.note_unsent(owed, done, owed.len() < owed_count, room_bytes < budget_bytes, batch);
        batch.blocks.flush(batch.outbox);
        self.budget.spend(batch.bytes() - before + batch.queued_bytes);
        batch.bytes() - before - batch.enter_bytes
    }

    /// After a batch has sent the first `done` of `owed`. `is_thinned` says that more updates were owed, and
    /// `is_for_room` that the line and not the budget was the limit.
    fn note_unsent(
        &mut self,
        owed: &[Owed],
        done: usize,
        is_thinned: bool,
        is_for_room: bool,
        batch: &Batch<'_>,
    ) {
        let unsent = &owed[done..];
        if !unsent.is_empty() && self.budget() == (None, None) {
            self.plan.add(unsent, &mut self.list, batch.now);
        }
        let stage = |owed: &Owed| self.list.details[owed.place as usize].stage;
        let lacks_updates = is_thinned || unsent.iter().any(|it| it.lack != Lack::Major);
        let is_unplanned =
            is_thinned || batch.held > 0 || unsent.iter().any(|it| stage(it) != Stage::Planned);
        let found =
            if is_unplanned { owed } else { &[] }.iter().filter(|it| stage(it) == Stage::Found);
        let aliases = found.map(|it| self.list.details[it.place as usize].alias);
        let awaited = self.first.awaits_backfill().then_some(0);
        self.first_unentered = aliases.chain(self.plan.alias_min()).chain(awaited).min();
        self.is_behind = is_unplanned || !self.plan.is_empty();
        // What waits for a queue is woken by that, and its line may well be idle.
        self.needs_room = is_for_room
            && (is_thinned || !unsent.is_empty() || (!self.plan.is_empty() && batch.held == 0));
        self.strained_since =
            (self.needs_room && lacks_updates).then(|| self.strained_since.unwrap_or(batch.now));
        self.must_rescan |= is_unplanned;
    }

    /// Gives the number that it has sent before the batch reached `bytes_max`.
    #[inline(never)]
    fn send_in_order(&mut self, owed: &[Owed], bytes_max: usize, batch: &mut Batch<'_>) -> usize {
        let (mut done, mut needs_another_look) = (0, false);
        while done < owed.len() && batch.bytes() < bytes_max {
            let samples = send_samples(&owed[done..], &mut self.list.pairs, bytes_max, batch);
            needs_another_look |=
                samples > 0 || send(owed[done], &mut self.list, &mut self.underway, batch);
            done += samples.max(1);
        }
        if needs_another_look {
            self.wake_at = self.wake_at.min(batch.now + Sent::REST);
        }
        done
    }

    /// Puts the most urgent first in `owed`, and gives the number that it has sent.
    fn send_most_urgent(
        &mut self,
        owed: &mut [Owed],
        bytes_max: usize,
        batch: &mut Batch<'_>,
    ) -> usize {
        ranking::by_urgency(owed, &self.list, batch);
        if self.needs_room || !self.budget.is_limited() {
            ranking::in_turns(owed, &self.list, batch);
        }
        // Compact updates are far smaller in the order of their aliases, so they are chosen first and
        // sent together.
        let mut compact = Vec::new();
        let is_budgeted = self.budget.is_limited();
        let budgeted = |batch: &Batch<'_>| if is_budgeted { batch.queued_bytes } else { 0 };
        let mut done = 0;
        while done < owed.len()
            && batch.bytes() + budgeted(batch) + compact.len() * COMPACT_BYTES < bytes_max
        {
            if self.is_small(owed[done], batch) {
                compact.push(owed[done]);
            } else {
                self.send_in_order(&owed[done..=done], usize::MAX, batch);
            }
            done += 1;
        }
        compact.sort_unstable_by_key(|owed| owed.place);
        self.send_in_order(&compact, usize::MAX, batch);
        done
    }

    /// Whether it is a compact update with no state.
    fn is_small(&self, owed: Owed, batch: &Batch<'_>) -> bool {
        let pair = &self.list.pairs[owed.place as usize];
        let (index, (rows, encoders)) =
            (pair.index() as usize, batch.replicas.rows.with_encoders());
        owed.lack != Lack::Major
            && batch.reads_compact()
            && encoders[index].is_compact()
            && pair.sent.unpack(batch.now, rows[index].high_bits).sure_state()
                == Some(batch.replicas[index].object.state_version)
    }
}
