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
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::object::Sent;

use super::leavers::Leavers;
use super::replicas::Replicas;
use super::watch::Watch;
use crate::mesh::topic::Topic;

/// Objects are held back while this much waits for the client.
const BACKLOG_BYTES_MAX: usize = 256 << 10;
/// Past this many changes, and a quarter of what the watches cover, it is cheaper to look at everything.
const CHANGES_MIN: usize = 8;
/// More objects than this may not fit one batch, so the most urgent go first.
const UNRANKED_MAX: usize = 256;
/// A budget that was not used can be saved up for this long.
const BUDGET_BURST: Duration = Duration::from_millis(200);
/// Under a cap on the nearest, an object in view counts as this much nearer, so that two at the
/// same distance do not keep changing places.
const INCUMBENCY: f64 = 0.9;
/// A look that took more tests than this is followed by a rest, some twenty times as long as it took.
const TESTS_UNRESTED_MAX: usize = 1 << 14;
const REST_NANOS_PER_TEST: u64 = 100;
const BEQUEST_MAX: usize = 10_000;

/// All that a view needs from outside.
pub(crate) struct Scene<'a> {
    pub(crate) now: Time,
    pub(crate) client: &'a str,
    pub(crate) position: Point,
    pub(crate) backlog_bytes: usize,
    pub(crate) replicas: &'a mut Replicas,
    pub(crate) outbox: &'a mut Outbox,
    pub(crate) sent: u64,
}

struct Seen {
    alias: u64,
    term: u32,
    /// `None` until it has entered on this connection.
    sent: Option<Sent>,
    next_event: u64,
    /// Since when the client has been owed something.
    owed_since: Option<Time>,
    round: u32,
    /// The only watch has passed its type, and its manager in `term`.
    is_vetted: bool,
}

pub(crate) struct View {
    pub(crate) topic: Topic,
    pub(crate) watches: BTreeMap<u32, Watch>,
    seen: Map<u32, Seen>,
    leavers: Leavers,
    /// Replicas that have changed.
    changed: Vec<u32>,
    /// Replicas that will be owed something without changing.
    pending: Vec<u32>,
    wake_at: Option<Time>,
    rests_until: Time,
    looks_afresh: bool,
    /// How many objects the last look at everything had to consider.
    covered: usize,
    /// Some object in view has not entered yet.
    owes_entries: bool,
    round: u32,
    bytes_per_second: Option<u32>,
    nearest: Option<u32>,
    credit_bytes: f64,
    credited: Time,
}

impl View {
    pub(crate) fn new(topic: Topic, now: Time) -> Self {
        Self {
            topic,
            watches: BTreeMap::new(),
            seen: Map::default(),
            leavers: Leavers::default(),
            changed: Vec::new(),
            pending: Vec::new(),
            wake_at: None,
            rests_until: now,
            looks_afresh: false,
            covered: 0,
            owes_entries: false,
            round: 0,
            bytes_per_second: None,
            nearest: None,
            credit_bytes: 0.0,
            credited: now - BUDGET_BURST,
        }
    }

    pub(crate) fn budget(&self) -> (Option<u32>, Option<u32>) {
        (self.bytes_per_second, self.nearest)
    }

    pub(crate) fn set_budget(&mut self, bytes_per_second: Option<u32>, nearest: Option<u32>) {
        (self.bytes_per_second, self.nearest) = (bytes_per_second, nearest);
        self.look_afresh();
    }

    /// The next batch looks at all that the watches cover.
    #[inline]
    pub(crate) fn look_afresh(&mut self) {
        self.looks_afresh = true;
    }

    #[inline]
    pub(crate) fn looks_afresh(&self) -> bool {
        self.looks_afresh
    }

    /// The watches have changed.
    pub(crate) fn forget_vetting(&mut self) {
        self.seen.values_mut().for_each(|seen| seen.is_vetted = false);
    }

    /// True if it is the first thing for the next batch to do.
    #[inline]
    pub(crate) fn note_change(&mut self, index: usize) -> bool {
        if self.looks_afresh {
            return false;
        }
        if self.changed.last() != Some(&(index as u32)) {
            self.changed.push(index as u32);
        }
        self.looks_afresh = self.nearest.is_some()
            || self.changed.len() > CHANGES_MIN + self.covered.max(self.seen.len()) / 4;
        self.changed.len() == 1
    }

    #[inline]
    pub(crate) fn is_due(&self, now: Time) -> bool {
        self.looks_afresh || !self.changed.is_empty() || self.wake_at.is_some_and(|at| at <= now)
    }

    #[inline]
    pub(crate) fn is_resting(&self, now: Time) -> bool {
        now < self.rests_until
    }

    pub(crate) fn owes_entries(&self) -> bool {
        self.owes_entries
    }

    /// The objects in view, for the next home.
    pub(crate) fn bequest(&self, replicas: &Replicas) -> Vec<ObjectName> {
        let seen = self.seen.iter().filter_map(|(&index, seen)| {
            replicas.get(index as usize).filter(|replica| replica.alias == seen.alias)
        });
        seen.map(|replica| replica.object.name.clone()).take(BEQUEST_MAX).collect()
    }

    /// Takes over the old home's `bequest`. False if some of it has not been mirrored here yet.
    pub(crate) fn inherit(&mut self, names: &[ObjectName], replicas: &Replicas) -> bool {
        for index in names.iter().filter_map(|name| replicas.named(self.topic, name)) {
            self.seen.insert(index as u32, Seen::new(replicas[index].alias, self.round));
        }
        self.look_afresh();
        self.seen.len() == names.len()
    }

    /// Gives the number of tests that it took.
    pub(crate) fn show(&mut self, scene: &mut Scene<'_>) -> usize {
        self.round = self.round.wrapping_add(1);
        self.wake_at = None;
        let is_afresh = mem::take(&mut self.looks_afresh);
        let mut candidates = mem::take(&mut self.changed);
        if is_afresh {
            candidates.clear();
            self.pending.clear();
            prefetch_rows(&self.seen);
            self.gather(&mut candidates, scene);
            self.covered = candidates.len();
            self.keep_nearest(&mut candidates, scene);
        } else {
            candidates.append(&mut self.pending);
        }
        let considered = if is_afresh { self.covered } else { candidates.len() };
        let tests = considered * self.watches.len();
        if tests > TESTS_UNRESTED_MAX {
            self.rests_until = scene.now + Duration::from_nanos(tests as u64 * REST_NANOS_PER_TEST);
        }
        if candidates.len() <= UNRANKED_MAX {
            self.pass_updates_on(&mut candidates, scene);
        }
        let owed = candidates.drain(..).filter(|&index| self.look_at(index, scene)).collect();
        candidates.shrink_to(UNRANKED_MAX);
        self.changed = candidates;
        if is_afresh {
            let round = self.round;
            for (_, seen) in self.seen.extract_if(|_, seen| seen.round != round) {
                seen.leave(&mut self.leavers, scene);
            }
        }
        self.pay(owed, scene);
        tests
    }

    /// The usual case, made quick: under one plain watch, objects that stay in view and have a small
    /// update. Leaves the other candidates.
    #[inline]
    fn pass_updates_on(&mut self, candidates: &mut Vec<u32>, scene: &mut Scene<'_>) {
        let Some(watch) = self.watches.values().next().filter(|watch| {
            self.watches.len() == 1
                && watch.spec.falloff.is_none()
                && self.bytes_per_second.is_none()
        }) else {
            return;
        };
        let (now, sent_before) = (scene.now, scene.sent);
        if scene.backlog_bytes > BACKLOG_BYTES_MAX / 8 {
            return;
        }
        candidates.iter().for_each(|&index| scene.replicas.prefetch(index as usize));
        candidates.retain(|index| {
            let seen = self.seen.get_mut(index).filter(|seen| seen.is_vetted);
            let (Some(seen), Some(replica)) = (seen, scene.replicas.get_mut(*index as usize))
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
            scene.outbox.unreliable(replica.frame(plan.with_state));
            scene.sent += 1;
            self.pending.push(*index);
            false
        });
        self.wake_at = (scene.sent > sent_before).then(|| now + Sent::REST);
    }

    /// Sends one object's events now, with the object itself if that must come first.
    pub(crate) fn show_one(&mut self, index: usize, scene: &mut Scene<'_>) {
        let index = index as u32;
        let has_entered = self.seen.get(&index).is_some_and(|seen| seen.sent.is_some());
        if scene.backlog_bytes < BACKLOG_BYTES_MAX && (has_entered || self.nearest.is_none()) {
            self.round = self.round.wrapping_add(1);
            let pending = self.pending.len();
            if self.look_at(index, scene) {
                self.send(index, scene);
            }
            // It is among the changes as well, so the next batch will look at it again.
            self.pending.truncate(pending);
        }
    }

    fn gather(&self, candidates: &mut Vec<u32>, scene: &Scene<'_>) {
        for watch in self.watches.values() {
            scene
                .replicas
                .within(self.topic, &watch.reach(), |index| candidates.push(index as u32));
            if self.watches.len() > 1 && candidates.len() > 2 * scene.replicas.len() {
                candidates.sort_unstable();
                candidates.dedup();
            }
        }
    }

    fn keep_nearest(&self, candidates: &mut Vec<u32>, scene: &Scene<'_>) {
        let Some(nearest) = self.nearest else { return };
        candidates.sort_unstable();
        candidates.dedup();
        let mut ranked: Vec<_> = (candidates.drain(..))
            .filter_map(|index| {
                let replica = &scene.replicas[index as usize];
                let is_in_view =
                    self.seen.get(&index).is_some_and(|seen| seen.alias == replica.alias);
                let sees = |watch: &Watch| watch.sees(&replica.object, scene.client, is_in_view);
                let distance = scene.position.distance(replica.object.motion.position);
                let weight = if is_in_view { INCUMBENCY } else { 1.0 };
                ((is_in_view || !replica.is_orphan()) && self.watches.values().any(sees))
                    .then_some((distance * weight, !is_in_view, index))
            })
            .collect();
        ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then((a.1, a.2).cmp(&(b.1, b.2))));
        candidates.extend(ranked.into_iter().take(nearest as usize).map(|(_, _, index)| index));
    }

    /// Decides whether an object is in view. True if the client is owed something of it now.
    #[inline]
    fn look_at(&mut self, index: u32, scene: &mut Scene<'_>) -> bool {
        // The index may since have gone to another object, even one of another game.
        let replica =
            scene.replicas.get(index as usize).filter(|replica| replica.topic == self.topic);
        let alias = replica.map(|replica| replica.alias);
        let mut entry = self.seen.entry(index);
        if let Entry::Occupied(seen) = &entry
            && Some(seen.get().alias) != alias
        {
            self.seen.remove(&index).inspect(|seen| seen.leave(&mut self.leavers, scene));
            entry = self.seen.entry(index);
        }
        let Some(alias) = alias else { return false };
        let is_in_view = match &entry {
            Entry::Occupied(seen) if seen.get().round == self.round => return false,
            entry => matches!(entry, Entry::Occupied(_)),
        };
        let replica = &scene.replicas[index as usize];
        if !is_in_view && replica.is_orphan() {
            return false;
        }
        let object = &replica.object;
        let watches =
            self.watches.values().filter(|watch| watch.sees(object, scene.client, is_in_view));
        let sleep = watches
            .map(|watch| watch.sleep(|| scene.position.distance(object.motion.position)))
            .min();
        let Some(sleep) = sleep else {
            if let Entry::Occupied(seen) = entry {
                seen.remove().leave(&mut self.leavers, scene);
            }
            return false;
        };
        let seen = entry.or_insert_with(|| Seen::new(alias, self.round));
        seen.round = self.round;
        seen.is_vetted = self.watches.len() == 1;
        let due = match &seen.sent {
            Some(sent) if seen.term == object.term && seen.next_event >= object.ring.next => {
                if sent.version < object.version { Some(sent.at + sleep) } else { sent.repeat_at() }
            }
            _ => Some(scene.now),
        };
        match due {
            Some(due) if due <= scene.now => {
                seen.owed_since.get_or_insert(scene.now);
                return true;
            }
            Some(due) => self.remind(index, due),
            None => {}
        }
        false
    }

    #[inline]
    fn remind(&mut self, index: u32, at: Time) {
        self.pending.push(index);
        self.wake_at = Some(self.wake_at.map_or(at, |earlier| earlier.min(at)));
    }

    /// Sends what is owed, as far as the budget and the client's backlog allow.
    fn pay(&mut self, mut owed: Vec<u32>, scene: &mut Scene<'_>) {
        let mut allowance = BACKLOG_BYTES_MAX as f64 - scene.backlog_bytes as f64;
        if let Some(rate) = self.bytes_per_second.map(f64::from) {
            let earned = rate * (scene.now - self.credited).as_secs_f64();
            self.credit_bytes = (self.credit_bytes + earned).min(rate * BUDGET_BURST.as_secs_f64());
            self.credited = scene.now;
            allowance = allowance.min(self.credit_bytes);
        }
        if allowance > 0.0
            && (self.bytes_per_second.is_some() || self.owes_entries || owed.len() > UNRANKED_MAX)
        {
            self.rank(&mut owed, scene);
        }
        self.owes_entries = false;
        let before = scene.outbox.len();
        for index in owed {
            if ((scene.outbox.len() - before) as f64) < allowance {
                self.send(index, scene);
            } else {
                self.owes_entries |= self.seen[&index].sent.is_none();
                self.remind(index, scene.now);
            }
        }
        if self.bytes_per_second.is_some() {
            self.credit_bytes -= (scene.outbox.len() - before) as f64;
        }
    }

    /// Priority grows while an object waits, the faster the nearer it is, so none waits for ever.
    fn rank(&self, owed: &mut [u32], scene: &Scene<'_>) {
        let distance = |index: u32| {
            scene.position.distance(scene.replicas[index as usize].object.motion.position)
        };
        let scale =
            owed.iter().map(|&index| distance(index)).fold(f64::MIN_POSITIVE, f64::max) / 10.0;
        owed.sort_by_cached_key(|&index| {
            let waited = scene.now - self.seen[&index].owed_since.unwrap_or(scene.now);
            let priority = (waited.as_secs_f64() + 0.01) / (1.0 + distance(index) / scale);
            // The bits of a positive float sort as the float does.
            std::cmp::Reverse(priority.to_bits())
        });
    }

    #[inline]
    fn send(&mut self, index: u32, scene: &mut Scene<'_>) {
        let Some(seen) = self.seen.get_mut(&index) else { return };
        let (replica, alias) = (&mut scene.replicas[index as usize], seen.alias);
        scene.sent += 1;
        seen.owed_since = None;
        let object = &replica.object;
        let floor = mem::replace(&mut seen.next_event, object.ring.next);
        let Some(sent) = seen.sent.as_mut().filter(|_| seen.term == object.term) else {
            let is_new_term = seen.sent.replace(Sent::whole(scene.now, object)).is_some();
            seen.term = object.term;
            scene.outbox.control(&Down::Enter { alias, object: object.clone() });
            // Its updates must not overtake this, and be applied to the copy that it replaces.
            if is_new_term || self.leavers.has_lately_left(alias, scene.now) {
                scene.outbox.next_epoch();
            }
            return;
        };
        let has_events = floor < object.ring.next;
        if sent.version < object.version || sent.repeat_at().is_some() {
            // An event is read against the state before it, which must therefore arrive.
            let plan = sent.plan(scene.now, object, has_events);
            let frame = replica.frame(plan.with_state);
            if plan.by_stream {
                scene.outbox.stream().extend_from_slice(frame);
            } else {
                scene.outbox.unreliable(frame);
                self.remind(index, scene.now + Sent::REST);
            }
        }
        if has_events {
            for (number, payload) in replica.object.ring.since(floor) {
                scene.outbox.control(&Down::Event { alias, number, payload: payload.clone() });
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
            is_vetted: false,
        }
    }

    fn leave(&self, leavers: &mut Leavers, scene: &mut Scene<'_>) {
        if self.sent.is_some() {
            leavers.note(self.alias, scene.now);
            let removed = scene.replicas.was_removed(self.alias);
            scene.outbox.control(&Down::Leave { alias: self.alias, removed });
        }
    }
}
