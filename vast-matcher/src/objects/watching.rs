//! Watches, and telling views what to look at.

use std::mem;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::object::WatchSpec;

use super::replicas::Change;
use super::view::{Scene, View};
use super::watch::{Watch, reach};
use crate::home::interest::{Subscriber, absolute};
use crate::home::{Home, effort};

use crate::home::session::Session;
use crate::home::slot::Slot;
use crate::mesh::Mesh;
use crate::mesh::topic::Topic;

/// The slots whose views will look at everything anyway. A change then costs no visit to the session.
#[derive(Default)]
pub(crate) struct Alerted(Vec<bool>);

impl Alerted {
    #[inline]
    fn contains(&self, slot: Slot) -> bool {
        self.0.get(slot) == Some(&true)
    }

    #[inline]
    fn set(&mut self, slot: Slot, is_alerted: bool) {
        if slot >= self.0.len() {
            self.0.resize(slot + 1, false);
        }
        self.0[slot] = is_alerted;
    }
}

pub(crate) fn watch(
    home: &mut Home,
    slot: Slot,
    id: u32,
    spec: WatchSpec,
    mesh: &mut Mesh,
) -> Result<(), Error> {
    let session = &mut home.sessions[slot];
    spec.check()?;
    effort::check_area(&mut session.inbox, &spec.area, &session.limits)?;
    session.grants.check_extent(&spec.area, spec.leave_margin)?;
    let old = session.view.as_ref().and_then(|view| view.watches.get(&id));
    effort::check_room(session, &spec.area, old.map(|old| &old.spec.area))?;
    install_watch(home, slot, id, spec, mesh);
    Ok(())
}

fn view_of(session: &mut Session, now: Time) -> &mut View {
    session
        .view
        .get_or_insert_with(|| Box::new(View::new(Topic::objects(&session.grants.game), now)))
}

pub(crate) fn install_watch(
    home: &mut Home,
    slot: Slot,
    id: u32,
    spec: WatchSpec,
    mesh: &mut Mesh,
) {
    home.alerted.set(slot, false);
    let session = &mut home.sessions[slot];
    let topic = view_of(session, mesh.links.now).topic;
    let area = absolute(&spec.area, spec.follow, session.position);
    let (reach, watcher) = (reach(&area, spec.leave_margin), Subscriber::new(slot, spec.echo));
    let placed = home.interest.place(topic, reach, watcher, &mut session.receipts, mesh);
    let view = view_of(session, mesh.links.now);
    view.look_afresh();
    view.forget_vetting();
    if let Some(old) = view.watches.insert(id, Watch { spec, area, placed }) {
        home.interest.lift(&old.placed, mesh);
    }
}

pub(crate) fn unwatch(home: &mut Home, slot: Slot, id: u32, mesh: &mut Mesh) -> Result<(), Error> {
    let view = view_of(&mut home.sessions[slot], mesh.links.now);
    let old = view.watches.remove(&id);
    let old = old.ok_or_else(|| Error::new(ErrorKind::NotFound, "there is no such watch"))?;
    view.look_afresh();
    view.forget_vetting();
    home.interest.lift(&old.placed, mesh);
    // What the last home showed for this watch must leave before the answer too.
    let sync_at = &mut home.sessions[slot].sync_at;
    *sync_at = sync_at.map(|_| mesh.links.now);
    Ok(())
}

pub(crate) fn set_budget(
    home: &mut Home,
    slot: Slot,
    bytes_per_second: Option<u32>,
    nearest: Option<u32>,
    now: Time,
) {
    view_of(&mut home.sessions[slot], now).set_budget(bytes_per_second, nearest);
    home.outboxes.outbox(slot);
}

/// After the client has moved.
#[inline]
pub(crate) fn follow(home: &mut Home, slot: Slot, mesh: &mut Mesh) {
    let session = &mut home.sessions[slot];
    let Some(view) = &mut session.view else { return };
    let mut has_changed = view.budget().1.is_some();
    for watch in view.watches.values_mut() {
        has_changed |= watch.spec.follow || watch.spec.falloff.is_some();
        if watch.spec.follow {
            watch.area = watch.spec.area.translated(session.position);
            let reach = watch.reach();
            home.interest.shift(&mut watch.placed, reach, &mut session.receipts, mesh);
        }
    }
    if has_changed {
        view.look_afresh();
        home.outboxes.outbox(slot);
    }
}

/// Tells the watchers of each changed object to look at it with their next batch.
#[inline]
pub(crate) fn spread_changes(home: &mut Home, now: Time) {
    if home.replicas.changes.is_empty() {
        return;
    }
    let mut changes = mem::take(&mut home.replicas.changes);
    for change in changes.drain(..) {
        spread(home, &change, now);
    }
    home.replicas.changes = changes;
}

fn spread(home: &mut Home, change: &Change, now: Time) {
    let mut urgent = Vec::new();
    let alert = |watcher: Subscriber| {
        let slot = watcher.slot();
        if !home.alerted.contains(slot)
            && let Some(view) = &mut home.sessions[slot].view
        {
            if view.note_change(change.index) {
                home.outboxes.outbox(slot);
            }
            home.alerted.set(slot, view.looks_afresh());
        }
        if change.is_event {
            urgent.push(slot);
        }
    };
    home.interest.near_step(change.topic, change.from, change.to, alert);
    for slot in urgent {
        with_view(home, slot, now, |view, scene| view.show_one(change.index, scene));
    }
}

/// Whether the next batch should look at the client's view.
#[inline]
pub(crate) fn is_due(session: &Session, now: Time) -> bool {
    has_news(session, now) && !session.view.as_ref().is_some_and(|view| view.is_resting(now))
}

#[inline]
fn has_news(session: &Session, now: Time) -> bool {
    session.is_shown()
        && (session.sync_at.is_some_and(|at| at <= now)
            || session.view.as_ref().is_some_and(|view| view.is_due(now)))
}

fn with_view(home: &mut Home, slot: Slot, now: Time, act: impl FnOnce(&mut View, &mut Scene<'_>)) {
    let session = &mut home.sessions[slot];
    let is_shown = session.is_shown();
    if let Some(view) = session.view.as_mut().filter(|_| is_shown) {
        let backlog_bytes = home.outboxes.backlog_bytes(slot);
        let mut scene = Scene {
            now,
            client: &session.name,
            position: session.position,
            backlog_bytes,
            replicas: &mut home.replicas,
            outbox: home.outboxes.outbox(slot),
            sent: 0,
        };
        act(view, &mut scene);
        home.outboxes.deliveries += scene.sent;
    }
}

/// Writes what has changed in a client's view to its outbox. Gives the number of tests that it took.
#[inline]
pub(crate) fn show(home: &mut Home, slot: Slot, now: Time) -> usize {
    if !has_news(&home.sessions[slot], now) {
        return 0;
    }
    home.alerted.set(slot, false);
    let mut tests = 0;
    with_view(home, slot, now, |view, scene| tests = view.show(scene));
    let session = &mut home.sessions[slot];
    let is_complete = session.view.as_ref().is_none_or(|view| !view.owes_entries());
    if session.sync_at.take_if(|at| *at <= now && is_complete).is_some() {
        home.outboxes.outbox(slot).control(&Down::Synced);
    }
    tests
}
