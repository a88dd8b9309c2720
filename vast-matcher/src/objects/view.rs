//! One client's view: what it has been told of each object, and what it is owed.
//!
//! Nothing is queued. Each batch sends the newest of whatever is owed, so a slow client skips versions.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::mem;
use std::time::Duration;

use vast_core::cache::prefetch_rows;
use vast_core::collections::Map;
use vast_core::geometry::Point;
use vast_core::name::ObjectName;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::object::Sent;

use super::bandwidth::Bandwidth;
use super::recent_leaves::RecentLeaves;
use super::replicas::Replicas;
use super::watch::Watch;
use crate::wire::topic::Topic;

/// Objects are held back while this much waits for the client.
const BACKLOG_BYTES_MAX: usize = 256 << 10;
/// Past this many changes, and a quarter of what the watches cover, a rescan is cheaper.
const CHANGES_MIN: usize = 8;
/// More objects than this may not fit one batch, so the most urgent go first.
const UNRANKED_MAX: usize = 256;
/// Under a cap on the nearest, an object in view counts as this much nearer, so that two at the
/// same distance do not keep changing places.
const IN_VIEW_BIAS: f64 = 0.9;
/// After a batch that took more tests than this, the view pauses for some twenty times as long, so
/// that one client cannot keep the thread busy.
const UNTHROTTLED_TESTS_MAX: usize = 1 << 14;
const THROTTLE_NANOS_PER_TEST: u64 = 100;
const SNAPSHOT_MAX: usize = 10_000;

/// All that a view needs to write one batch.
pub(super) struct Batch<'a> {
    pub(super) now: Time,
    pub(super) client: &'a str,
    pub(super) position: Point,
    pub(super) backlog_bytes: usize,
    pub(super) replicas: &'a mut Replicas,
    pub(super) outbox: &'a mut Outbox,
    /// Counts the objects that were sent.
    pub(super) sent: u64,
}

/// What the client has been told of one object in view.
struct Seen {
    alias: u64,
    term: u32,
    /// `None` until it has entered on this connection.
    sent: Option<Sent>,
    next_event: u64,
    /// Since when the client has been owed something.
    owed_since: Option<Time>,
    /// The last round in which it was found to be in view.
    round: u32,
    /// Caches that the object passed the only watch's filters, so an update needs only the area test.
    passed_filters: bool,
}

pub(crate) struct View {
    pub(super) topic: Topic,
    pub(crate) watches: BTreeMap<u32, Watch>,
    seen: Map<u32, Seen>,
    recent_leaves: RecentLeaves,
    /// Replicas that have changed.
    changed: Vec<u32>,
    /// Replicas that will be owed something even if they do not change: an update that a limit has held
    /// back, or the repeat of one that went by datagram.
    pending: Vec<u32>,
    /// When the first of `pending` is due.
    wake_at: Option<Time>,
    throttled_until: Time,
    /// The next batch queries the index for all that the watches cover, and ignores `changed`.
    must_rescan: bool,
    /// How many objects the last rescan had to consider.
    covered: usize,
    /// Some object in view has not entered yet.
    owes_enters: bool,
    /// Counts batches, so that an object is looked at once in each.
    round: u32,
    bandwidth: Bandwidth,
    nearest: Option<u32>,
}

impl View {
    pub(super) fn new(topic: Topic, now: Time) -> Self {
        Self {
            topic,
            watches: BTreeMap::new(),
            seen: Map::default(),
            recent_leaves: RecentLeaves::default(),
            changed: Vec::new(),
            pending: Vec::new(),
            wake_at: None,
            throttled_until: now,
            must_rescan: false,
            covered: 0,
            owes_enters: false,
            round: 0,
            bandwidth: Bandwidth::new(now),
            nearest: None,
        }
    }

    pub(crate) fn budget(&self) -> (Option<u32>, Option<u32>) {
        (self.bandwidth.bytes_per_second, self.nearest)
    }

    pub(super) fn set_budget(&mut self, bytes_per_second: Option<u32>, nearest: Option<u32>) {
        (self.bandwidth.bytes_per_second, self.nearest) = (bytes_per_second, nearest);
        self.rescan();
    }

    #[inline]
    pub(super) fn rescan(&mut self) {
        self.must_rescan = true;
    }

    #[inline]
    pub(super) fn must_rescan(&self) -> bool {
        self.must_rescan
    }

    pub(super) fn on_watches_changed(&mut self) {
        self.rescan();
        self.seen.values_mut().for_each(|seen| seen.passed_filters = false);
    }

    /// True if the client had no change waiting, and so needs a batch.
    #[inline]
    pub(super) fn note_change(&mut self, index: usize) -> bool {
        if self.must_rescan {
            return false;
        }
        if self.changed.last() != Some(&(index as u32)) {
            self.changed.push(index as u32);
        }
        self.must_rescan = self.nearest.is_some()
            || self.changed.len() > CHANGES_MIN + self.covered.max(self.seen.len()) / 4;
        self.changed.len() == 1
    }

    #[inline]
    pub(super) fn is_due(&self, now: Time) -> bool {
        self.must_rescan || !self.changed.is_empty() || self.wake_at.is_some_and(|at| at <= now)
    }

    #[inline]
    pub(super) fn is_throttled(&self, now: Time) -> bool {
        now < self.throttled_until
    }

    pub(super) fn owes_enters(&self) -> bool {
        self.owes_enters
    }

    /// The objects in view, for the next home.
    pub(super) fn snapshot(&self, replicas: &Replicas) -> Vec<ObjectName> {
        let seen = self.seen.iter().filter_map(|(&index, seen)| {
            replicas.get(index as usize).filter(|replica| replica.alias == seen.alias)
        });
        seen.map(|replica| replica.object.name.clone()).take(SNAPSHOT_MAX).collect()
    }

    /// Takes over the old home's snapshot. False if some of it has not been mirrored here yet.
    pub(super) fn restore(&mut self, names: &[ObjectName], replicas: &Replicas) -> bool {
        for index in names.iter().filter_map(|name| replicas.named(self.topic, name)) {
            self.seen.insert(index as u32, Seen::new(replicas[index].alias, self.round));
        }
        self.rescan();
        self.seen.len() == names.len()
    }

    /// Writes one batch. Gives the number of geometric tests that it took.
    pub(super) fn show(&mut self, batch: &mut Batch<'_>) -> usize {
        self.round = self.round.wrapping_add(1);
        self.wake_at = None;
        let is_rescan = mem::take(&mut self.must_rescan);
        let mut candidates = mem::take(&mut self.changed);
        if is_rescan {
            candidates.clear();
            self.pending.clear();
            prefetch_rows(&self.seen);
            self.gather(&mut candidates, batch);
            self.covered = candidates.len();
            self.keep_nearest(&mut candidates, batch);
        } else {
            candidates.append(&mut self.pending);
        }
        let considered = if is_rescan { self.covered } else { candidates.len() };
        let tests = considered * self.watches.len();
        if tests > UNTHROTTLED_TESTS_MAX {
            self.throttled_until =
                batch.now + Duration::from_nanos(tests as u64 * THROTTLE_NANOS_PER_TEST);
        }
        if candidates.len() <= UNRANKED_MAX {
            self.send_plain_updates(&mut candidates, batch);
        }
        let owed = candidates.drain(..).filter(|&index| self.look_at(index, batch)).collect();
        candidates.shrink_to(UNRANKED_MAX);
        self.changed = candidates;
        if is_rescan {
            let round = self.round;
            for (_, seen) in self.seen.extract_if(|_, seen| seen.round != round) {
                seen.leave(&mut self.recent_leaves, batch);
            }
        }
        self.send_owed(owed, batch);
        tests
    }

    /// The fast path for the usual case: one watch with no rate limit, and objects that stay in view and
    /// have an update for a datagram. Takes those out of `candidates`.
    #[inline]
    fn send_plain_updates(&mut self, candidates: &mut Vec<u32>, batch: &mut Batch<'_>) {
        let Some(watch) = self.watches.values().next().filter(|watch| {
            self.watches.len() == 1 && watch.spec.falloff.is_none() && !self.bandwidth.is_limited()
        }) else {
            return;
        };
        let (now, sent_before) = (batch.now, batch.sent);
        if batch.backlog_bytes > BACKLOG_BYTES_MAX / 8 {
            return;
        }
        candidates.iter().for_each(|&index| batch.replicas.prefetch(index as usize));
        candidates.retain(|index| {
            let seen = self.seen.get_mut(index).filter(|seen| seen.passed_filters);
            let (Some(seen), Some(replica)) = (seen, batch.replicas.get_mut(*index as usize))
            else {
                return true;
            };
            let object = &replica.object;
            let Some(mut sent) = seen.sent.filter(|sent| {
                (seen.alias, seen.term) == (replica.alias, object.term)
                    && sent.version < object.version
                    && seen.next_event >= object.ring.next
                    && watch.covers(object.motion.position, true)
            }) else {
                return true;
            };
            let plan = sent.plan(now, object, false);
            if plan.by_stream {
                return true;
            }
            (seen.sent, seen.round, seen.owed_since) = (Some(sent), self.round, None);
            batch.outbox.unreliable(replica.frame(plan.with_state));
            batch.sent += 1;
            self.pending.push(*index);
            false
        });
        self.wake_at = (batch.sent > sent_before).then(|| now + Sent::REST);
    }

    /// Sends one object's events now, with the object itself if that must come first.
    pub(super) fn show_one(&mut self, index: usize, batch: &mut Batch<'_>) {
        let index = index as u32;
        let has_entered = self.seen.get(&index).is_some_and(|seen| seen.sent.is_some());
        if batch.backlog_bytes < BACKLOG_BYTES_MAX && (has_entered || self.nearest.is_none()) {
            self.round = self.round.wrapping_add(1);
            let pending = self.pending.len();
            if self.look_at(index, batch) {
                self.send(index, batch);
            }
            // It is among the changes as well, so the next batch will look at it again.
            self.pending.truncate(pending);
        }
    }

    fn gather(&self, candidates: &mut Vec<u32>, batch: &Batch<'_>) {
        for watch in self.watches.values() {
            batch
                .replicas
                .within(self.topic, &watch.reach(), |index| candidates.push(index as u32));
            if self.watches.len() > 1 && candidates.len() > 2 * batch.replicas.len() {
                candidates.sort_unstable();
                candidates.dedup();
            }
        }
    }

    fn keep_nearest(&self, candidates: &mut Vec<u32>, batch: &Batch<'_>) {
        let Some(nearest) = self.nearest else { return };
        candidates.sort_unstable();
        candidates.dedup();
        let mut ranked: Vec<_> = (candidates.drain(..))
            .filter_map(|index| {
                let replica = &batch.replicas[index as usize];
                let is_in_view =
                    self.seen.get(&index).is_some_and(|seen| seen.alias == replica.alias);
                let sees = |watch: &Watch| watch.sees(&replica.object, batch.client, is_in_view);
                let distance = batch.position.distance(replica.object.motion.position);
                let weight = if is_in_view { IN_VIEW_BIAS } else { 1.0 };
                ((is_in_view || !replica.is_orphan()) && self.watches.values().any(sees))
                    .then_some((distance * weight, !is_in_view, index))
            })
            .collect();
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then((a.1, a.2).cmp(&(b.1, b.2))));
        candidates.extend(ranked.into_iter().take(nearest as usize).map(|(_, _, index)| index));
    }

    /// Decides whether an object is in view. True if the client is owed something of it now.
    #[inline]
    fn look_at(&mut self, index: u32, batch: &mut Batch<'_>) -> bool {
        // The index may since have gone to another object, even one of another game.
        let replica =
            batch.replicas.get(index as usize).filter(|replica| replica.topic == self.topic);
        let alias = replica.map(|replica| replica.alias);
        let mut entry = self.seen.entry(index);
        if let Entry::Occupied(seen) = &entry
            && Some(seen.get().alias) != alias
        {
            self.seen.remove(&index).inspect(|seen| seen.leave(&mut self.recent_leaves, batch));
            entry = self.seen.entry(index);
        }
        let Some(alias) = alias else { return false };
        let is_in_view = match &entry {
            Entry::Occupied(seen) if seen.get().round == self.round => return false,
            entry => matches!(entry, Entry::Occupied(_)),
        };
        let replica = &batch.replicas[index as usize];
        if !is_in_view && replica.is_orphan() {
            return false;
        }
        let object = &replica.object;
        let watches =
            self.watches.values().filter(|watch| watch.sees(object, batch.client, is_in_view));
        let sleep = watches
            .map(|watch| watch.sleep(|| batch.position.distance(object.motion.position)))
            .min();
        let Some(sleep) = sleep else {
            if let Entry::Occupied(seen) = entry {
                seen.remove().leave(&mut self.recent_leaves, batch);
            }
            return false;
        };
        let seen = entry.or_insert_with(|| Seen::new(alias, self.round));
        seen.round = self.round;
        seen.passed_filters = self.watches.len() == 1;
        let due = match &seen.sent {
            Some(sent) if seen.term == object.term && seen.next_event >= object.ring.next => {
                if sent.version < object.version { Some(sent.at + sleep) } else { sent.repeat_at() }
            }
            _ => Some(batch.now),
        };
        match due {
            Some(due) if due <= batch.now => {
                seen.owed_since.get_or_insert(batch.now);
                return true;
            }
            Some(due) if !Sabotage::ForgetUpdates.is_on() => self.wake_for(index, due),
            _ => {}
        }
        false
    }

    #[inline]
    fn wake_for(&mut self, index: u32, at: Time) {
        self.pending.push(index);
        self.wake_at = Some(self.wake_at.map_or(at, |earlier| earlier.min(at)));
    }

    /// Sends what is owed, as far as the budget and the client's backlog allow.
    fn send_owed(&mut self, mut owed: Vec<u32>, batch: &mut Batch<'_>) {
        let room_bytes = BACKLOG_BYTES_MAX as f64 - batch.backlog_bytes as f64;
        let allowance = room_bytes.min(self.bandwidth.available_bytes(batch.now));
        if allowance > 0.0
            && (self.bandwidth.is_limited() || self.owes_enters || owed.len() > UNRANKED_MAX)
        {
            self.rank(&mut owed, batch);
        }
        self.owes_enters = false;
        let before = batch.outbox.len();
        for index in owed {
            if ((batch.outbox.len() - before) as f64) < allowance {
                self.send(index, batch);
            } else {
                self.owes_enters |= self.seen[&index].sent.is_none();
                self.wake_for(index, batch.now);
            }
        }
        self.bandwidth.spend(batch.outbox.len() - before);
    }

    /// Priority grows while an object waits, the faster the nearer it is, so none waits for ever.
    fn rank(&self, owed: &mut [u32], batch: &Batch<'_>) {
        let distance = |index: u32| {
            batch.position.distance(batch.replicas[index as usize].object.motion.position)
        };
        let scale =
            owed.iter().map(|&index| distance(index)).fold(f64::MIN_POSITIVE, f64::max) / 10.0;
        owed.sort_by_cached_key(|&index| {
            let waited = batch.now - self.seen[&index].owed_since.unwrap_or(batch.now);
            let priority = (waited.as_secs_f64() + 0.01) / (1.0 + distance(index) / scale);
            // The bits of a positive float sort as the float does.
            std::cmp::Reverse(priority.to_bits())
        });
    }

    #[inline]
    fn send(&mut self, index: u32, batch: &mut Batch<'_>) {
        let Some(seen) = self.seen.get_mut(&index) else { return };
        let (replica, alias) = (&mut batch.replicas[index as usize], seen.alias);
        batch.sent += 1;
        seen.owed_since = None;
        let object = &replica.object;
        let floor = mem::replace(&mut seen.next_event, object.ring.next);
        let Some(sent) = seen.sent.as_mut().filter(|_| seen.term == object.term) else {
            let is_new_term = seen.sent.replace(Sent::whole(batch.now, object)).is_some();
            seen.term = object.term;
            batch.outbox.control(&Down::Enter { alias, object: object.clone() });
            // Its updates must not overtake this, and be applied to the copy that it replaces.
            if is_new_term || self.recent_leaves.has_lately_left(alias, batch.now) {
                batch.outbox.next_epoch();
            }
            return;
        };
        let has_events = floor < object.ring.next;
        if sent.version < object.version || sent.repeat_at().is_some() {
            // An event is read against the state before it, which must therefore arrive.
            let plan = sent.plan(batch.now, object, has_events);
            let frame = replica.frame(plan.with_state);
            if plan.by_stream {
                batch.outbox.stream().extend_from_slice(frame);
            } else {
                batch.outbox.unreliable(frame);
                self.wake_for(index, batch.now + Sent::REST);
            }
        }
        if has_events {
            for (number, payload) in replica.object.ring.since(floor) {
                batch.outbox.control(&Down::Event { alias, number, payload: payload.clone() });
            }
        }
    }
}

impl Seen {
    fn new(alias: u64, round: u32) -> Self {
        Self {
            alias,
            term: 0,
            sent: None,
            next_event: 0,
            owed_since: None,
            round,
            passed_filters: false,
        }
    }

    fn leave(&self, recent_leaves: &mut RecentLeaves, batch: &mut Batch<'_>) {
        if self.sent.is_some() {
            recent_leaves.note(self.alias, batch.now);
            let removed = batch.replicas.was_removed(self.alias);
            batch.outbox.control(&Down::Leave { alias: self.alias, removed });
        }
    }
}
