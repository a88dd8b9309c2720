//! Every client's view: its watches, and telling it what to look at.

use std::mem;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::object::WatchSpec;

use super::replicas::{Change, Replicas};
use super::view::{Batch, View};
use super::watch::{Watch, reach};
use crate::mesh::Mesh;
use crate::pubsub::Outboxes;
use crate::pubsub::interest::{Interest, Subscriber, absolute};
use crate::sessions::{PerSession, Session, Sessions, Slot};
use crate::wire::topic::Topic;

#[derive(Default)]
struct Viewer {
    /// `None` until the client first watches.
    view: Option<Box<View>>,
    /// After a handoff or a resume: the earliest time to send `Synced`.
    sync_at: Option<Time>,
    /// When the first change arrived that the view has yet to look at: an object's, or the client's move.
    changed_at: Option<Time>,
}

#[derive(Default)]
pub(crate) struct Views {
    viewers: PerSession<Viewer>,
    /// The views that are known to rescan with their next batch. A change need not visit them, which
    /// saves a cache miss for each watcher in a crowd.
    will_rescan: PerSession<bool>,
}

impl Views {
    pub(super) fn open(&mut self, slot: Slot) {
        self.viewers.open(slot);
        self.will_rescan.open(slot);
    }

    pub(crate) fn close(
        &mut self,
        slot: Slot,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) {
        for watch in self.viewers.close(slot).view.iter().flat_map(|view| view.watches.values()) {
            interest.remove(&watch.indexed, mesh, now);
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self, slot: Slot) {
        self.viewers.prefetch(slot);
    }

    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> Option<&View> {
        self.viewers[slot].view.as_deref()
    }

    pub(super) fn get_mut(&mut self, slot: Slot) -> Option<&mut View> {
        self.viewers[slot].view.as_deref_mut()
    }

    pub(crate) fn watches(&self, slot: Slot) -> impl Iterator<Item = (&u32, &Watch)> {
        self.get(slot).into_iter().flat_map(|view| &view.watches)
    }

    pub(crate) fn sync_at(&self, slot: Slot) -> Option<Time> {
        self.viewers[slot].sync_at
    }

    /// Has `Synced` sent once the view is complete, and no sooner than `at`.
    pub(crate) fn sync_from(&mut self, slot: Slot, at: Time) {
        self.viewers[slot].sync_at = Some(at);
    }

    fn get_or_make(&mut self, slot: Slot, session: &Session, now: Time) -> &mut View {
        let make = || Box::new(View::new(Topic::objects(&session.grants.game), now));
        self.viewers[slot].view.get_or_insert_with(make)
    }

    /// Adds or replaces a watch that has been checked.
    pub(crate) fn watch(
        &mut self,
        slot: Slot,
        session: &mut Session,
        (id, spec): (u32, WatchSpec),
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) {
        let view = self.get_or_make(slot, session, now);
        let area = absolute(&spec.area, spec.follow, session.position);
        let (reach, watcher) = (reach(&area, spec.leave_margin), Subscriber::new(slot, spec.echo));
        let indexed = interest.insert(view.topic, reach, watcher, &mut session.receipts, mesh, now);
        view.on_watches_changed();
        if let Some(old) = view.watches.insert(id, Watch { spec, area, indexed }) {
            interest.remove(&old.indexed, mesh, now);
        }
    }

    pub(crate) fn unwatch(
        &mut self,
        slot: Slot,
        id: u32,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) -> Result<(), Error> {
        let Viewer { view, sync_at, .. } = &mut self.viewers[slot];
        let unknown = || Error::new(ErrorKind::NotFound, "there is no such watch");
        let view = view.as_mut().ok_or_else(unknown)?;
        let old = view.watches.remove(&id).ok_or_else(unknown)?;
        view.on_watches_changed();
        interest.remove(&old.indexed, mesh, now);
        // What the last home showed for this watch must leave before the answer too.
        *sync_at = sync_at.map(|_| now);
        Ok(())
    }

    pub(crate) fn set_budget(
        &mut self,
        slot: Slot,
        session: &Session,
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        self.get_or_make(slot, session, now).set_budget(bytes_per_second, nearest);
        outboxes.schedule(slot);
    }

    /// After the client has moved.
    #[inline]
    pub(crate) fn follow(
        &mut self,
        slot: Slot,
        session: &mut Session,
        interest: &mut Interest,
        outboxes: &mut Outboxes,
        mesh: &mut Mesh,
        now: Time,
    ) {
        let Some(view) = self.get_mut(slot) else { return };
        let mut has_changed = view.budget().1.is_some();
        for watch in view.watches.values_mut() {
            has_changed |= watch.spec.follow || watch.spec.falloff.is_some();
            if watch.spec.follow {
                watch.area = watch.spec.area.translated(session.position);
                let reach = watch.reach();
                interest.shift(&mut watch.indexed, reach, &mut session.receipts, mesh, now);
            }
        }
        if has_changed {
            view.rescan();
            self.viewers[slot].changed_at.get_or_insert(now);
            outboxes.schedule(slot);
        }
    }

    /// Tells the watchers of each changed replica to look at it with their next batch.
    #[inline]
    pub(super) fn notify(
        &mut self,
        replicas: &mut Replicas,
        sessions: &Sessions,
        interest: &Interest,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        let mut changes = mem::take(&mut replicas.changes);
        for change in changes.drain(..) {
            for slot in self.note_change(&change, interest, outboxes, now) {
                let show =
                    |view: &mut View, batch: &mut Batch<'_>| view.show_one(change.index, batch);
                if self.with_batch(slot, &sessions[slot], replicas, outboxes, now, show) {
                    outboxes.note_arrival(slot, now);
                }
            }
        }
        replicas.changes = changes;
    }

    /// Gives the watchers that must be shown the change at once.
    fn note_change(
        &mut self,
        change: &Change,
        interest: &Interest,
        outboxes: &mut Outboxes,
        now: Time,
    ) -> Vec<Slot> {
        let mut urgent = Vec::new();
        interest.near_step(change.topic, change.from, change.to, |watcher| {
            let slot = watcher.slot();
            if !self.will_rescan[slot]
                && let Viewer { view: Some(view), changed_at, .. } = &mut self.viewers[slot]
            {
                if view.note_change(change.index) {
                    changed_at.get_or_insert(now);
                    outboxes.schedule(slot);
                }
                self.will_rescan[slot] = view.must_rescan();
            }
            if change.is_event {
                urgent.push(slot);
            }
        });
        urgent
    }

    /// Whether the next batch should look at the client's view.
    #[inline]
    pub(crate) fn is_due(&self, slot: Slot, session: &Session, now: Time) -> bool {
        self.has_news(slot, session, now) && !self.get(slot).is_some_and(|it| it.is_throttled(now))
    }

    #[inline]
    fn has_news(&self, slot: Slot, session: &Session, now: Time) -> bool {
        let Viewer { view, sync_at, .. } = &self.viewers[slot];
        (sync_at.is_some_and(|at| at <= now) || view.as_ref().is_some_and(|it| it.is_due(now)))
            && session.is_shown()
    }

    /// Gives the number of tests that it took.
    #[inline]
    pub(super) fn show(
        &mut self,
        slot: Slot,
        session: &Session,
        replicas: &mut Replicas,
        outboxes: &mut Outboxes,
        now: Time,
    ) -> usize {
        if !self.has_news(slot, session, now) {
            return 0;
        }
        self.will_rescan[slot] = false;
        let mut tests = 0;
        let has_sent = self.with_batch(slot, session, replicas, outboxes, now, |view, batch| {
            tests = view.show(batch)
        });
        let Viewer { view, sync_at, changed_at } = &mut self.viewers[slot];
        if let Some(changed_at) = changed_at.take().filter(|_| has_sent) {
            outboxes.note_arrival(slot, changed_at);
        }
        let is_complete = view.as_ref().is_none_or(|view| !view.owes_enters());
        if sync_at.take_if(|at| *at <= now && is_complete).is_some() {
            outboxes.send(slot, &Down::Synced);
        }
        tests
    }

    /// True if `write` sent some object.
    fn with_batch(
        &mut self,
        slot: Slot,
        session: &Session,
        replicas: &mut Replicas,
        outboxes: &mut Outboxes,
        now: Time,
        write: impl FnOnce(&mut View, &mut Batch<'_>),
    ) -> bool {
        let Some(view) = self.get_mut(slot).filter(|_| session.is_shown()) else { return false };
        let mut batch = Batch {
            now,
            client: &session.name,
            position: session.position,
            backlog_bytes: outboxes.backlog_bytes(slot),
            replicas,
            outbox: outboxes.outbox(slot),
            sent: 0,
        };
        write(view, &mut batch);
        let sent = batch.sent;
        outboxes.deliveries += sent;
        sent > 0
    }
}
