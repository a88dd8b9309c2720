//! Game objects.
//!
//! Say ann manages a ship, and bob, at another matcher, watches its place. Her update changes the
//! replica at her home (`ownership`), which sends it to the matchers that want that place (`mirrors`).
//! His home applies it to its own replica (`mirroring`), and wakes his view (`views`). His next batch
//! then carries the newest version (`view`), in bytes that were encoded once for all the ship's viewers.

mod backfills;
mod batch;
mod budget;
mod crowd;
mod editor;
mod epochs;
mod first_view;
mod frames;
mod holders;
mod list;
mod managers;
mod members;
mod mirroring;
mod mirrors;
mod ownership;
mod pace;
mod recent_leaves;
mod replicas;
mod restrictions;
mod rights;
mod rows;
mod scan;
mod send;
mod sleepers;
mod tombstones;
mod tracking;
mod underway;
mod view;
mod views;
mod watch;
mod writers;

use vast_core::geometry::Rect;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::object::Object;

use self::backfills::Backfills;

pub(crate) use self::editor::Editor;
use self::epochs::Epochs;
use self::holders::Holders;
use self::managers::Managers;
use self::mirrors::Mirrors;
use self::replicas::Key;
use self::replicas::Replicas;
use self::tracking::Tracking;
use self::views::Views;
use crate::mesh::Mesh;
use crate::pubsub::{Outboxes, PubSub};
use crate::sessions::{Session, Sessions, Slot};
use crate::settings::MatcherSettings;
use crate::wire::message::{Message, ObjectMessage};
use crate::wire::topic::Topic;

/// What a search for an object by its name has given.
pub(crate) enum Found<'a> {
    Object(&'a Object),
    Nothing,
    /// A lookup or a fence has yet to end.
    Pending,
}

pub(crate) struct Objects {
    replicas: Replicas,
    managers: Managers,
    epochs: Epochs,
    holders: Holders,
    pub(crate) tracking: Tracking,
    mirrors: Mirrors,
    backfills: Backfills,
    pub(crate) views: Views,
}

impl Objects {
    pub(crate) fn new(settings: &MatcherSettings) -> Self {
        Self {
            replicas: Replicas::new(settings.client_timeout),
            managers: Managers::default(),
            epochs: Epochs::default(),
            holders: Holders::default(),
            tracking: Tracking::default(),
            mirrors: Mirrors::default(),
            backfills: Backfills::default(),
            views: Views::new(settings),
        }
    }

    pub(crate) fn open(&mut self, slot: Slot) {
        self.managers.open(slot);
        self.views.open(slot);
    }

    /// The only way to change replicas. Their watchers have been notified when it returns.
    #[inline]
    pub(crate) fn edit<T>(
        &mut self,
        sessions: &mut Sessions,
        pubsub: &mut PubSub,
        mesh: &mut Mesh,
        now: Time,
        change: impl FnOnce(&mut Editor<'_>) -> T,
    ) -> T {
        let Self { replicas, managers, epochs, holders, tracking, mirrors, backfills, views } =
            self;
        let PubSub { interest, outboxes, .. } = pubsub;
        let result = change(&mut Editor {
            now,
            replicas,
            managers,
            epochs,
            holders,
            tracking,
            mirrors,
            backfills,
            sessions,
            interest,
            outboxes,
            mesh,
        });
        views.notify(replicas, sessions, interest, outboxes, now);
        while let Some(index) = replicas.removed.pop() {
            views.show_last(index, replicas, sessions, interest, outboxes, now);
            replicas.discard(index, true, now);
            views.notify(replicas, sessions, interest, outboxes, now);
        }
        while let Some((peer, (topic, name))) = replicas.missed.pop() {
            mesh.links.send(peer, Message::Object(ObjectMessage::Again { topic, name }));
        }
        if std::mem::take(&mut backfills.has_ended) {
            for (slot, _) in sessions.iter() {
                views.on_backfill_ended(slot, backfills, replicas.aliases, outboxes, now);
            }
        }
        result
    }

    /// Writes what has changed in a client's view to its outbox. Gives the number of tests that it took.
    #[inline]
    pub(crate) fn show(
        &mut self,
        slot: Slot,
        session: &Session,
        outboxes: &mut Outboxes,
        now: Time,
    ) -> usize {
        self.views.show(slot, session, &mut self.replicas, outboxes, now)
    }

    /// Lets the messages for a client go that no longer overtake a change of their senders' objects.
    #[inline]
    pub(crate) fn settle(
        &mut self,
        slot: Slot,
        session: &Session,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        self.views.settle(slot, session, &mut self.replicas, outboxes, now);
    }

    /// Whether a client of this name manages some replica here.
    #[inline]
    pub(crate) fn has_writer(&self, name: &str) -> bool {
        self.replicas.writers.named(name).is_some()
    }

    /// Before the batch that shows a watch's first objects. With `is_handed_off` the client has seen most.
    pub(crate) fn begin_first_view(
        &mut self,
        slot: Slot,
        is_handed_off: bool,
        outboxes: &mut Outboxes,
        now: Time,
    ) {
        if let Some(view) = self.views.get_mut(slot) {
            view.first.begin(is_handed_off, self.backfills.newest_open(), now);
            view.begin_order();
            view.rescan();
            outboxes.view_progress(slot).is_behind |= is_handed_off;
        }
    }

    /// After a watch has been answered, or has come in a handoff. Sends its `Watched` when that is due.
    pub(crate) fn fill_watch(
        &mut self,
        slot: Slot,
        id: u32,
        session: &Session,
        outboxes: &mut Outboxes,
    ) {
        if let Some(view) = self.views.get_mut(slot).filter(|view| view.watches.contains_key(&id)) {
            view.first.fill(id, self.replicas.aliases);
        }
        self.views.tell_watched(slot, session, outboxes);
    }

    /// Looks for an object of `game` by its name, and has it mirrored here for a while.
    pub(crate) fn find(&mut self, game: &Name, key: &Key, mesh: &mut Mesh, now: Time) -> Found<'_> {
        self.tracking.begin(game, key, &mut self.replicas, mesh, now);
        // A copy that is here for its place may be out of date in who controls it, so that must wait too.
        let replica = self.replicas.named(key.0, &key.1).map(|index| &self.replicas[index]);
        let has_searched = self.tracking.has_searched(key, replica.is_some(), mesh);
        match replica {
            Some(replica) if has_searched || replica.managed.is_some() => {
                Found::Object(&replica.object)
            }
            None if has_searched => Found::Nothing,
            _ => Found::Pending,
        }
    }

    /// The copy that is here now, however far a search for it has come.
    pub(crate) fn copy_of(&self, key: &Key) -> Option<&Object> {
        self.replicas.named(key.0, &key.1).map(|index| &self.replicas[index].object)
    }

    /// Has it mirrored here until `Tracking::unfollow`.
    pub(crate) fn follow(
        &mut self,
        slot: Slot,
        game: &Name,
        key: &Key,
        mesh: &mut Mesh,
        now: Time,
    ) {
        self.tracking.begin(game, key, &mut self.replicas, mesh, now);
        self.tracking.follow(slot, key);
    }

    /// The next change of an object that is looked for by its name. With `true` a whole copy has come, perhaps
    /// from another manager.
    #[inline]
    pub(crate) fn pop_tracked_change(&mut self) -> Option<(Key, bool)> {
        self.replicas.tracked_changes.pop()
    }

    /// Whether a matcher of the first revision would ignore something of the client's objects or watches.
    pub(crate) fn needs_second_revision(&self, slot: Slot) -> bool {
        let mut managed =
            self.managers.of(slot).objects().map(|(_, index)| &self.replicas[index].object);
        managed.any(|object| object.access.needs_second_revision())
            || self.views.watches(slot).any(|(_, watch)| watch.spec.is_for_servers)
    }

    /// To whom the client has offered each of its objects, by handle, for its next home.
    pub(crate) fn heirs(&self, slot: Slot) -> impl Iterator<Item = (u64, Vec<(u32, Name)>)> {
        self.managers.of(slot).objects().filter_map(|(handle, index)| {
            let name = self.replicas[index].managed.as_ref()?.name_claim?.topic;
            Some((handle, self.holders.heirs(name).to_vec())).filter(|(_, heirs)| !heirs.is_empty())
        })
    }

    /// The replicas here.
    pub(crate) fn len(&self) -> usize {
        self.replicas.len()
    }

    /// Updates and events of clients here, so far.
    pub(crate) fn updates(&self) -> u64 {
        self.managers.updates
    }

    /// Changes sent to other matchers, so far.
    pub(crate) fn forwards(&self) -> u64 {
        self.mirrors.forwards
    }

    pub(crate) fn managed_count(&self, slot: Slot) -> usize {
        self.managers.of(slot).count()
    }

    /// Where each object that the client manages needs a lease.
    pub(crate) fn managed_places(&self, slot: Slot) -> impl Iterator<Item = (Topic, Rect)> {
        let replicas = self.managers.of(slot).objects().map(|(_, index)| &self.replicas[index]);
        replicas.map(|replica| (replica.topic, replica.bounds()))
    }

    /// A copy of each object that the client manages, with its handle, for its next home.
    pub(crate) fn managed_copies(&self, slot: Slot) -> impl Iterator<Item = (u64, Object)> {
        let objects = self.managers.of(slot).objects();
        objects.map(|(handle, index)| (handle, self.replicas[index].as_managed()))
    }

    pub(crate) fn has_handle(&self, slot: Slot, handle: u64) -> bool {
        self.managers.of(slot).find(handle).is_some()
    }

    /// The objects in the client's view, for its next home.
    pub(crate) fn view_snapshot(&self, slot: Slot) -> Vec<ObjectName> {
        self.views.get(slot).map_or_else(Vec::new, |view| view.snapshot(&self.replicas))
    }

    /// Takes over the old home's `view_snapshot`. False if some of it has not been mirrored here yet.
    pub(crate) fn restore_view(
        &mut self,
        slot: Slot,
        (snapshot, session): (&[ObjectName], &Session),
        outboxes: &mut Outboxes,
        now: Time,
    ) -> bool {
        let view = self.views.get_mut(slot);
        view.is_none_or(|view| {
            view.restore((snapshot, session), &self.replicas, outboxes.outbox(slot), now)
        })
    }

    pub(crate) fn sweep(&mut self, mesh: &mut Mesh, now: Time) {
        self.epochs.sweep(&self.replicas, mesh, now);
        self.holders.sweep(mesh, now);
        self.tracking.sweep(&mut self.replicas, mesh, now);
        self.views.sweep();
    }
}
