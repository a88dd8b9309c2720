//! One client's view of objects.
//!
//! Nothing is queued. Each batch finds what the client is owed (`scan`) and sends the newest of it
//! (`seen`), so a slow client skips versions.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use vast_core::geometry::Area;
use vast_core::name::ObjectName;
use vast_core::time::Time;
use vast_core::wire::object::Sent;

use super::batch::Batch;
use super::budget::Budget;
use super::crowd::Crowd;
use super::recent_leaves::RecentLeaves;
use super::replicas::Replicas;
use super::scan::{Owed, Scan, Scratch, distance_squared};
use super::seen::Seen;
use super::watch::{Watch, joint_reach};
use crate::wire::topic::Topic;

/// Objects are held back while this much waits for the client.
const BACKLOG_BYTES_MAX: usize = 256 << 10;
/// A backlog of this size shows a line that does not carry the view.
const STRAINED_BYTES: usize = 64 << 10;
/// Past this many changes, and a quarter of the objects in view, looking at everything is cheaper.
const CHANGES_MIN: usize = 8;
/// More new objects than this may not fit one batch, so the nearest go first.
const UNRANKED_ENTERS_MAX: usize = 256;
/// About what a compact update takes.
const COMPACT_BYTES: usize = 6;
/// After a batch that took more tests than this, the view pauses for some twenty times as long, so
/// that one client cannot keep the thread busy.
const UNTHROTTLED_TESTS_MAX: usize = 1 << 14;
const THROTTLE_NANOS_PER_TEST: u64 = 100;
/// The pause between two batches at the worst overload. With the wait for a tick and for the batch
/// itself, an update is then about 200 ms old.
const OVERLOAD_PAUSE_MAX: Duration = Duration::from_millis(110);
const SNAPSHOT_MAX: usize = 10_000;
const NEVER: Time = Time::from_micros(u64::MAX);

/// Which objects a batch looks at.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Everything,
    /// Those of a crowd that come at the full rate. The others wait for the crowd's next review.
    Near,
    Changes,
}

pub(crate) struct View {
    pub(super) topic: Topic,
    pub(crate) watches: BTreeMap<u32, Watch>,
    /// The objects in view, by alias.
    seen: Vec<Seen>,
    /// While the view is slowed: the places in `seen` of its near objects.
    near: Vec<u32>,
    recent_leaves: RecentLeaves,
    /// How many of the replicas' changes it has looked at.
    changes_read: u64,
    turnover_read: u64,
    /// When an object near it first changed since then, or its client moved.
    pub(super) woken_at: Option<Time>,
    /// What it should show has changed, or has not all been sent.
    must_rescan: bool,
    /// When something is owed even if no object changes.
    wake_at: Time,
    throttled_until: Time,
    /// The last batch could not send all that was owed.
    is_behind: bool,
    /// Some object in view has not entered yet.
    pub(super) owes_enters: bool,
    budget: Budget,
    nearest: Option<u32>,
    pub(super) crowd: Crowd,
}

impl View {
    pub(super) fn new(topic: Topic, crowd: Crowd, now: Time) -> Self {
        Self {
            topic,
            watches: BTreeMap::new(),
            seen: Vec::new(),
            recent_leaves: RecentLeaves::default(),
            near: Vec::new(),
            changes_read: 0,
            turnover_read: 0,
            must_rescan: false,
            woken_at: None,
            wake_at: NEVER,
            throttled_until: now,
            is_behind: false,
            owes_enters: false,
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
        self.rescan();
    }

    /// The next batch looks at all that the watches cover.
    #[inline]
    pub(super) fn rescan(&mut self) {
        self.must_rescan = true;
    }

    pub(super) fn on_watches_changed(&mut self) {
        self.rescan();
        self.seen.iter_mut().for_each(|seen| seen.passed_filters = false);
    }

    /// An area that holds all that the watches do. `None` if there are none.
    pub(super) fn reach(&self) -> Option<Area> {
        joint_reach(self.watches.values())
    }

    #[inline]
    pub(super) fn is_due(&self, now: Time) -> bool {
        self.must_rescan || self.woken_at.is_some() || self.wake_at <= now
    }

    #[inline]
    pub(super) fn is_throttled(&self, now: Time) -> bool {
        now < self.throttled_until
    }

    /// The objects in view, for the next home.
    pub(super) fn snapshot(&self, replicas: &Replicas) -> Vec<ObjectName> {
        let seen = self.seen.iter().filter_map(|seen| {
            replicas.get(seen.index as usize).filter(|replica| replica.alias == seen.alias)
        });
        seen.map(|replica| replica.object.name.clone()).take(SNAPSHOT_MAX).collect()
    }

    /// Takes over the old home's snapshot. False if some of it has not been mirrored here yet.
    pub(super) fn restore(&mut self, names: &[ObjectName], replicas: &Replicas, now: Time) -> bool {
        let found = names.iter().filter_map(|name| replicas.named(self.topic, name));
        self.seen.extend(found.map(|index| Seen::new(replicas[index].alias, index as u32, now)));
        self.seen.sort_by_key(|seen| seen.alias);
        self.seen.dedup_by_key(|seen| seen.alias);
        self.rescan();
        self.seen.len() == names.len()
    }

    /// Writes one batch. Gives the number of geometric tests that it took.
    pub(super) fn show(&mut self, scratch: &mut Scratch, batch: &mut Batch<'_>) -> usize {
        let (now, rows, in_view) = (batch.now, &batch.replicas.rows, self.seen.len());
        let is_behind = batch.backlog_bytes > STRAINED_BYTES;
        let distances =
            self.seen.iter().map(|it| distance_squared(&batch.position, &rows[it.index].position));
        let has_new_radius =
            self.crowd.adapt(now, batch.overload, is_behind, distances, &mut scratch.distances);

        let read = mem::replace(&mut self.changes_read, rows.changes());
        let has_turnover = mem::replace(&mut self.turnover_read, rows.turnover) != rows.turnover;
        let scope = match rows.changes_since(read, CHANGES_MIN + in_view / 4) {
            _ if mem::take(&mut self.must_rescan) || has_new_radius || self.nearest.is_some() => {
                Scope::Everything
            }
            _ if self.crowd.is_slowed() && !has_turnover => Scope::Near,
            Some(changes) if now < self.wake_at && !self.crowd.is_slowed() => {
                scratch.changed.clear();
                scratch.changed.extend(changes);
                Scope::Changes
            }
            _ => Scope::Everything,
        };
        match scope {
            Scope::Everything => self.wake_at = NEVER,
            Scope::Near => self.wake_at = self.crowd.review_at,
            Scope::Changes => {}
        }
        let (nearest, near) = (self.nearest, mem::take(&mut self.near));
        let (looked_at, has_leaves) = self.scan(scratch, batch, |scan| match scope {
            Scope::Everything => scan.everything(nearest),
            Scope::Near => scan.places(&near),
            Scope::Changes => scan.changes(true),
        });
        self.near = near;
        self.send_owed(&mut scratch.owed, self.seen.len() - in_view, batch);
        let moved = self.tidy(in_view, has_leaves);
        if scope == Scope::Everything && moved == 0 {
            self.list_near();
        }

        let tests = looked_at * self.watches.len() + moved;
        let throttle =
            if tests > UNTHROTTLED_TESTS_MAX { tests as u64 * THROTTLE_NANOS_PER_TEST } else { 0 };
        self.throttled_until =
            now + Duration::from_nanos(throttle) + OVERLOAD_PAUSE_MAX.mul_f64(batch.overload);
        tests
    }

    /// Sends one object's events now, with the object itself if that must come first. The change is in
    /// the log as well, so the next batch looks at it again.
    pub(super) fn show_one(&mut self, index: u32, scratch: &mut Scratch, batch: &mut Batch<'_>) {
        if batch.backlog_bytes >= BACKLOG_BYTES_MAX {
            return;
        }
        scratch.changed.clear();
        scratch.changed.push((batch.replicas.rows[index].alias, index));
        // Under a cap on the nearest, only a look at everything can say that an object enters.
        let (in_view, admits) = (self.seen.len(), self.nearest.is_none());
        let (_, has_leaves) = self.scan(scratch, batch, |scan| scan.changes(admits));
        for owed in &scratch.owed {
            let seen = &mut self.seen[owed.place as usize];
            if admits || seen.sent.is_some() {
                seen.send(owed.is_slow, &mut self.recent_leaves, batch);
            }
        }
        self.tidy(in_view, has_leaves);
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
            watches: &self.watches,
            seen: &mut self.seen,
            recent_leaves: &mut self.recent_leaves,
            near_squared: self.crowd.near_squared,
            scratch,
            batch,
            wake_at: self.wake_at,
            has_leaves: false,
        };
        let looked_at = look(&mut scan);
        self.wake_at = scan.wake_at;
        (looked_at, scan.has_leaves)
    }

    /// Sorts in the objects after the first `in_view`, and drops those that have left. Gives the number of
    /// entries that this has touched.
    fn tidy(&mut self, in_view: usize, has_leaves: bool) -> usize {
        let is_sorted = self.seen[in_view.saturating_sub(1)..].is_sorted_by_key(|seen| seen.alias);
        if has_leaves {
            self.seen.retain(|seen| !seen.is_gone);
            self.seen.shrink_to(self.seen.len() * 2);
        }
        if !is_sorted {
            self.seen.sort_by_key(|seen| seen.alias);
        }
        if !has_leaves && is_sorted {
            self.near.extend(
                (in_view as u32..self.seen.len() as u32).filter(|_| self.crowd.is_slowed()),
            );
            return 0;
        }
        self.list_near();
        self.seen.len()
    }

    fn list_near(&mut self) {
        self.near.clear();
        if self.crowd.is_slowed() {
            self.near.extend(
                (0..).zip(&self.seen).filter(|(_, seen)| seen.is_near).map(|(place, _)| place),
            );
        }
    }

    /// Sends what is owed, as far as the budget and the client's backlog allow.
    fn send_owed(&mut self, owed: &mut [Owed], enters: usize, batch: &mut Batch<'_>) {
        let room_bytes = BACKLOG_BYTES_MAX as f64 - batch.backlog_bytes as f64;
        let allowance =
            room_bytes.min(self.budget.available_bytes(batch.now)).max(0.0).ceil() as usize;
        let (before, must_choose) = (batch.bytes(), self.is_behind || self.budget.is_limited());
        let done = if allowance > 0 && (must_choose || enters > UNRANKED_ENTERS_MAX) {
            self.send_most_urgent(owed, before + allowance, batch)
        } else {
            self.send_in_order(owed, before + allowance, batch)
        };
        let is_unsent = |owed: &Owed| self.seen[owed.place as usize].sent.is_none();
        (self.is_behind, self.owes_enters) =
            (done < owed.len(), owed[done..].iter().any(is_unsent));
        if self.is_behind {
            self.rescan();
        }
        batch.blocks.flush(batch.outbox);
        self.budget.spend(batch.bytes() - before);
        self.crowd.note_bytes(batch.bytes() - before - batch.enter_bytes);
    }

    /// Gives the number that it has sent before the batch reached `bytes_max`.
    fn send_in_order(&mut self, owed: &[Owed], bytes_max: usize, batch: &mut Batch<'_>) -> usize {
        let (mut done, mut needs_repeat) = (0, false);
        for Owed { place, is_slow } in owed {
            if batch.bytes() >= bytes_max {
                break;
            }
            let seen = &mut self.seen[*place as usize];
            seen.send(*is_slow, &mut self.recent_leaves, batch);
            // After a slow keyframe the object may be newer still, and must be looked at again too.
            needs_repeat |= *is_slow || seen.sent.is_some_and(|sent| sent.repeat_at().is_some());
            done += 1;
        }
        if needs_repeat {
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
        self.rank(owed, batch);
        // Compact updates are far smaller in the order of their aliases, so they are chosen first and
        // sent together.
        let mut compact = Vec::new();
        let mut done = 0;
        while done < owed.len() && batch.bytes() + compact.len() * COMPACT_BYTES < bytes_max {
            let seen = &self.seen[owed[done].place as usize];
            let (row, object) =
                (&batch.replicas.rows[seen.index], &batch.replicas[seen.index as usize].object);
            let has_state =
                seen.last_update(row).and_then(Sent::sure_state) == Some(object.state_version);
            if has_state && batch.reads_compact() && row.encoder().is_some() {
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

    /// Priority grows while an object waits, the faster the nearer it is, so none waits for ever.
    fn rank(&self, owed: &mut [Owed], batch: &Batch<'_>) {
        let seen = |owed: &Owed| &self.seen[owed.place as usize];
        let distance =
            |owed: &Owed| batch.position.distance(batch.replicas.rows[seen(owed).index].position);
        let scale = owed.iter().map(distance).fold(f64::MIN_POSITIVE, f64::max) / 10.0;
        owed.sort_by_cached_key(|owed| {
            let waited = seen(owed).waited(batch.now).as_secs_f64();
            // The bits of a positive float sort as the float does.
            Reverse(((waited + 0.01) / (1.0 + distance(owed) / scale)).to_bits())
        });
    }
}
