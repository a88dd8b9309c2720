//! Every client's view: its watches, and telling it what to look at.

use std::mem;
use std::time::Duration;

use smallvec::SmallVec;
use vast_core::cache::prefetch;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::grants::Role;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::access::Audience;
use vast_core::wire::client::Down;
use vast_core::wire::compact::Blocks;
use vast_core::wire::object::WatchSpec;
use vast_core::wire::revision::Revision;

use super::backfills::Backfills;
use super::batch::Batch;
use super::crowd::{Crowd, Skips, slow_interval};
use super::members::{ByMember, Member};
use super::replicas::Replicas;
use super::scan::Scratch;
use super::sleepers::Sleepers;
use super::view::View;
use super::watch::{Watch, distance_squared, reach};
use crate::mesh::Mesh;
use crate::pubsub::interest::{Interest, Subscriber, absolute};
use crate::pubsub::{Class, Outboxes, Overload, ViewOutput};
use crate::sessions::{PerSession, Session, Sessions, Slot};
use crate::settings::MatcherSettings;
use crate::wire::message::Wait;
use crate::wire::topic::Topic;

#[derive(Default)]
struct Viewer {
    /// `None` until the client first watches.
    view: Option<Box<View>>,
    /// After a handoff or a resume: the earliest time to send `Synced`.
    sync_at: Option<Time>,
    /// What it is filed under in `Views::members`.
    members: Vec<Member>,
}

#[derive(Default)]
pub(crate) struct Views {
    viewers: PerSession<Viewer>,
    sleepers: Sleepers,
    /// The views, for changes of objects that they see at any distance.
    members: ByMember,
    /// Past this a player's view is slowed, if it is crowded.
    crowd_bytes_per_second: Option<u32>,
    /// The longest that a slowed view waits between two batches.
    crowd_pause_max: Duration,
    pub(crate) overload: Overload,
    scratch: Scratch,
    blocks: Blocks,
    woken: Vec<Slot>,
}

impl Views {
    pub(super) fn new(settings: &MatcherSettings) -> Self {
        let crowd_bytes_per_second = Some(settings.crowd_bytes_per_second).filter(|it| *it > 0);
        Self {
            crowd_bytes_per_second,
            crowd_pause_max: settings.flush_interval_max,
            ..Self::default()
        }
    }

    pub(super) fn open(&mut self, slot: Slot) {
        self.viewers.open(slot);
        self.sleepers.open(slot);
    }

    pub(crate) fn close(
        &mut self,
        slot: Slot,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) {
        let Viewer { view: Some(view), members, .. } = self.viewers.close(slot) else { return };
        self.members.remove(view.topic, members, slot);
        self.sleepers.remove(slot, view.topic);
        view.watches.values().for_each(|watch| interest.remove(&watch.indexed, mesh, now));
    }

    pub(super) fn sweep(&mut self) {
        self.sleepers.sweep();
    }

    #[inline]
    pub(crate) fn prefetch(&self, slot: Slot) {
        self.get(slot).into_iter().for_each(prefetch);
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
        // A game server simulates what it sees, wherever it stands itself.
        let limit = self.crowd_bytes_per_second.filter(|_| session.grants.role != Role::Server);
        let make = || {
            Box::new(View::new(
                Topic::objects(&session.grants.game),
                Crowd::new(limit, self.crowd_pause_max, now),
                now,
            ))
        };
        let Viewer { view, members, .. } = &mut self.viewers[slot];
        let view = view.get_or_insert_with(make);
        if members.is_empty() {
            members.extend(Member::all_of(session));
            self.members.insert(view.topic, members.iter().cloned(), slot);
        }
        view
    }

    /// After the client's groups have changed, or it has become blind or ceased to be.
    pub(crate) fn on_access_changed(
        &mut self,
        slot: Slot,
        session: &Session,
        outboxes: &mut Outboxes,
    ) {
        let Viewer { view: Some(view), members, .. } = &mut self.viewers[slot] else { return };
        self.members.remove(
            view.topic,
            mem::replace(members, Member::all_of(session).collect()),
            slot,
        );
        self.members.insert(view.topic, members.iter().cloned(), slot);
        view.on_watches_changed();
        outboxes.schedule(slot);
    }

    fn add_members(&self, topic: Topic, anywhere: Option<&Audience>, slots: &mut Vec<Slot>) {
        if let Some(audience) = anywhere {
            slots.extend(self.members.of(topic, Member::all_in(audience)));
        }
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
        view.first.forget(id);
        if view.is_empty() {
            view.first.gather(now);
        }
        if let Some(old) =
            view.watches.insert(id, Watch { spec, area, indexed, ordered_from: None })
        {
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
        view.first.forget(id);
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

    pub(super) fn on_backfill_ended(
        &mut self,
        slot: Slot,
        backfills: &Backfills,
        last_alias: u64,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        let Some(view) = self.get_mut(slot) else { return };
        if view.first.on_backfill_ended(backfills, last_alias, now) {
            view.begin_order();
            view.replan();
            outboxes.schedule(slot);
        }
    }

    /// Sends `Watched` for each watch that the last batch has completed.
    pub(super) fn tell_watched(&mut self, slot: Slot, session: &Session, outboxes: &mut Outboxes) {
        let Viewer { view: Some(view), sync_at: None, .. } = &mut self.viewers[slot] else {
            return;
        };
        let first_unentered = view.first_unentered.unwrap_or(u64::MAX);
        for id in view.first.take_filled(first_unentered) {
            if session.revision >= Revision::SECOND {
                outboxes.send_behind(slot, &Down::Watched { id }, Wait::View);
            }
        }
    }

    /// Lets the client's messages go whose senders' changes its view has sent, or can send now.
    #[inline]
    pub(super) fn settle(
        &mut self,
        slot: Slot,
        session: &Session,
        replicas: &mut Replicas,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        if outboxes.backlog(slot).is_empty() {
            return;
        }
        let queues: SmallVec<[usize; 8]> = outboxes.backlog(slot).waiting_for_view().collect();
        for queue in queues {
            while let Some((writer, since)) = outboxes.backlog(slot).question(queue, now) {
                let has_states = outboxes.backlog(slot).bytes_of(&writer, Class::States).is_some();
                let mut is_settled = (!has_states && replicas.writers.named(&writer).is_none())
                    || Sabotage::SkipWriterOrder.is_on();
                if !is_settled {
                    self.with_batch(
                        slot,
                        session,
                        replicas,
                        outboxes,
                        now,
                        |view, scratch, batch| {
                            is_settled = view.settle((&writer, since), None, scratch, batch);
                            None
                        },
                    );
                }
                if !is_settled {
                    break;
                }
                outboxes.backlog(slot).clear(queue);
            }
        }
    }

    /// After queued frames of the client's objects have gone.
    pub(crate) fn on_queue_served(&mut self, slot: Slot) {
        self.get_mut(slot).into_iter().for_each(View::on_queue_served);
    }

    /// Makes the next batch complete, even for a slowed view.
    pub(crate) fn catch_up(&mut self, slot: Slot) {
        self.get_mut(slot).filter(|view| view.crowd.is_slowed()).into_iter().for_each(View::rescan);
    }

    /// After the client has moved.
    #[inline]
    pub(crate) fn follow(
        &mut self,
        (slot, from): (Slot, Point),
        session: &mut Session,
        interest: &mut Interest,
        outboxes: &mut Outboxes,
        mesh: &mut Mesh,
        now: Time,
    ) {
        let Some(view) = self.get_mut(slot) else { return };
        view.crowd.on_move(distance_squared(&from, &session.position));
        let is_slowed = view.crowd.is_slowed();
        let mut has_changed = view.budget().1.is_some() || is_slowed;
        for watch in view.watches.values_mut() {
            has_changed |= watch.spec.follow || watch.spec.falloff.is_some();
            if watch.spec.follow {
                watch.area = watch.spec.area.translated(session.position);
                let reach = watch.reach();
                interest.shift(&mut watch.indexed, reach, &mut session.receipts, mesh, now);
            }
        }
        if has_changed {
            // A slowed view finds what a step has brought into it at its next review.
            if !is_slowed {
                view.rescan();
            }
            view.woken_at.get_or_insert(now);
            outboxes.schedule_from(slot, view.paused_until);
        }
    }

    /// Gives the watchers of each changed replica a next batch, and shows them its events at once.
    #[inline]
    pub(super) fn notify(
        &mut self,
        replicas: &mut Replicas,
        sessions: &Sessions,
        interest: &Interest,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        let (mut changes, mut slots) =
            (mem::take(&mut replicas.changes), mem::take(&mut self.woken));
        for change in changes.drain(..) {
            self.sleepers.wake(change.topic, change.from, change.to, &mut slots);
            self.add_members(change.topic, change.anywhere.as_deref(), &mut slots);
            for slot in slots.drain(..) {
                if let Some(view) = self.get_mut(slot) {
                    view.woken_at.get_or_insert(now);
                    outboxes.schedule_from(slot, view.paused_until);
                }
            }
            if change.is_event {
                interest
                    .near_step(change.topic, change.from, change.to, |it| slots.push(it.slot()));
                self.add_members(change.topic, change.anywhere.as_deref(), &mut slots);
            }
            for slot in slots.drain(..) {
                self.with_batch(
                    slot,
                    &sessions[slot],
                    replicas,
                    outboxes,
                    now,
                    |view, scratch, batch| {
                        view.show_one(change.index as u32, scratch, batch);
                        Some(now)
                    },
                );
            }
        }
        (replicas.changes, self.woken) = (changes, slots);
    }

    /// Shows its watchers the last state of a replica that has just changed and is now removed.
    pub(super) fn show_last(
        &mut self,
        index: usize,
        replicas: &mut Replicas,
        sessions: &Sessions,
        interest: &Interest,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        let (topic, at) = (replicas[index].topic, replicas[index].object.motion.position);
        let mut slots = mem::take(&mut self.woken);
        interest.near_step(topic, at, at, |it| slots.push(it.slot()));
        self.add_members(
            topic,
            replicas[index].object.access.anywhere().map(|it| &**it),
            &mut slots,
        );
        for slot in slots.drain(..) {
            if let Some(view) = self.get_mut(slot).filter(|_| !sessions[slot].is_shown()) {
                view.keep_last(index, replicas, &sessions[slot], outboxes.outbox(slot));
            }
            self.with_batch(
                slot,
                &sessions[slot],
                replicas,
                outboxes,
                now,
                |view, scratch, batch| {
                    view.show_last(index as u32, scratch, batch);
                    Some(now)
                },
            );
        }
        self.woken = slots;
    }

    /// Whether the next batch should look at the client's view.
    #[inline]
    pub(crate) fn is_due(&self, slot: Slot, session: &Session, now: Time) -> bool {
        self.has_news(slot, session, now) && !self.get(slot).is_some_and(|it| it.is_throttled(now))
    }

    /// Gives the client a batch if its view has something to show, once its pause is over.
    #[inline]
    pub(crate) fn schedule(
        &self,
        slot: Slot,
        session: &Session,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        if self.has_news(slot, session, now) {
            outboxes.schedule_from(slot, self.get(slot).map_or(now, |view| view.paused_until));
        }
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
        let mut tests = 0;
        self.with_batch(slot, session, replicas, outboxes, now, |view, scratch, batch| {
            tests = view.show(scratch, batch);
            view.woken_at.take()
        });
        let Viewer { view, sync_at, .. } = &mut self.viewers[slot];
        if let Some((topic, reach)) =
            view.as_ref().and_then(|view| Some((view.topic, view.reach()?)))
        {
            self.sleepers.insert(slot, topic, reach);
        }
        if let Some(view) = view {
            let progress = outboxes.view_progress(slot);
            (progress.is_behind, progress.needs_room) = view.lag(now);
            progress.awaits_backfill = view.first.awaits_backfill();
        }
        let is_complete = view.as_ref().is_none_or(|view| view.first_unentered.is_none());
        let is_filling = view.as_ref().is_some_and(|view| view.first.is_filling());
        if sync_at.take_if(|at| *at <= now && is_complete).is_some() {
            outboxes.send_behind(slot, &Down::Synced, Wait::View);
        }
        if is_filling {
            self.tell_watched(slot, session, outboxes);
        }
        tests
    }

    /// `write` gives the time at which the oldest of the changes that it has looked at arrived.
    fn with_batch(
        &mut self,
        slot: Slot,
        session: &Session,
        replicas: &mut Replicas,
        outboxes: &mut Outboxes,
        now: Time,
        write: impl FnOnce(&mut View, &mut Scratch, &mut Batch<'_>) -> Option<Time>,
    ) {
        let Viewer { view, sync_at, .. } = &mut self.viewers[slot];
        let Some(view) = view.as_deref_mut().filter(|_| session.is_shown()) else { return };
        let ViewOutput { outbox, backlog, room, backlog_bytes, queue_bytes_max } =
            outboxes.view_output(slot, now);
        let before = outbox.len();
        let mut batch = Batch {
            now,
            client: session,
            position: session.position,
            revision: session.revision,
            is_syncing: sync_at.is_some(),
            backlog_bytes,
            queue_bytes_max,
            room,
            first_before: view.first.before,
            overload: self.overload,
            slow_interval: slow_interval(self.overload),
            clock: replicas.clock_mut(view.topic).map_or(0, |clock| *clock),
            replicas,
            blocks: &mut self.blocks,
            outbox,
            backlog,
            is_settled: false,
            held: 0,
            queued_bytes: 0,
            sent: 0,
            skips: Skips::default(),
            enter_bytes: 0,
        };
        let arrived_at = write(view, &mut self.scratch, &mut batch);
        batch.blocks.flush(batch.outbox);
        let bytes = batch.outbox.len() - before + batch.queued_bytes;
        let Batch { clock, sent, .. } = batch;
        replicas.clock_mut(view.topic).into_iter().for_each(|shared| *shared = clock);
        outboxes.deliveries += sent;
        outboxes.view_progress(slot).sent_bytes += bytes as u64;
        arrived_at.filter(|_| sent > 0).into_iter().for_each(|at| outboxes.note_arrival(slot, at));
    }
}
