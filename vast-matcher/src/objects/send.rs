//! The second half of a batch: telling the client what it lacks of one object.

use std::mem;
use std::time::Duration;

use smallvec::SmallVec;
use vast_core::name::Name;
use vast_core::wire::client::Down;
use vast_core::wire::compact::Viewer;
use vast_core::wire::control;
use vast_core::wire::sent::{PackedSent, Sent};

use super::batch::Batch;
use super::list::{Detail, List, Pair, Stage};
use super::underway::Underway;
use super::watch::Passed;
use crate::pubsub::{Class, Content, Item, SHORT_BYTES_MIN};

/// What a client lacks of an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lack {
    /// Its newest version, or the repeat of one that may have been lost.
    Version,
    /// Its newest slow keyframe.
    SlowKeyframe,
    /// Its newest version, on the stream, since something must not overtake its state.
    State,
    /// An `Enter` or events, which no rate limit holds back.
    Major,
}

/// An object to send in this batch.
#[derive(Clone, Copy)]
pub(super) struct Owed {
    /// Its place in the view's list.
    pub(super) place: u32,
    pub(super) lack: Lack,
}

/// Sends the first of `owed` for as long as each is the usual case: a sample, for the datagram that is being
/// filled. Gives their number.
#[inline(always)]
pub(super) fn send_samples(
    owed: &[Owed],
    pairs: &mut [Pair],
    bytes_max: usize,
    batch: &mut Batch<'_>,
) -> usize {
    if owed[0].lack != Lack::Version {
        return 0;
    }
    let (room_bytes, now, mut skips) = (bytes_max - batch.bytes(), batch.now, batch.skips);
    let (rows, encoders) = batch.replicas.rows.with_encoders();
    let mut count = 0;
    batch.blocks.with_datagram(room_bytes, |datagram| {
        for owed in owed.iter().take_while(|owed| owed.lack == Lack::Version) {
            let pair = &mut pairs[owed.place as usize];
            let (row, encoder) = (&rows[pair.index() as usize], &encoders[pair.index() as usize]);
            let Some(versions) = encoder.send_sample(row.alias, &mut pair.sent, now, datagram)
            else {
                break;
            };
            skips.note(versions.into());
            count += 1;
        }
    });
    (batch.skips, batch.sent) = (skips, batch.sent + count as u64);
    count
}

/// True if the object must be looked at again even if it does not change.
#[inline(always)]
pub(super) fn send(
    owed: Owed,
    list: &mut List,
    underway: &mut Underway,
    batch: &mut Batch<'_>,
) -> bool {
    let pair = &mut list.pairs[owed.place as usize];
    batch.sent += 1;
    if batch.replicas.writers.has_long_states && lacks_long_state(pair, batch) {
        enter(pair, &mut list.details[owed.place as usize], underway, batch);
        return false;
    }
    match owed.lack {
        Lack::State => send_version(pair, true, batch),
        Lack::Version => send_version(pair, false, batch),
        Lack::SlowKeyframe => {
            let (row, encoder) = batch.replicas.rows.with_encoder_mut(pair.index());
            let mut sent = pair.sent.unpack(batch.now, row.high_bits);
            let (blocks, outbox) = (&mut *batch.blocks, &mut *batch.outbox);
            let viewer =
                Viewer { now: batch.now, alias: row.alias, sent: &mut sent, blocks, outbox };
            encoder.send_slowly(viewer, batch.slow_interval);
            pair.sent = PackedSent::new(&sent);
            // The object may be newer still.
            true
        }
        Lack::Major => {
            send_major(pair, &mut list.details[owed.place as usize], underway, batch);
            false
        }
    }
}

/// Whether the client lacks a state that is too long for an update, even as a patch.
#[inline(never)]
fn lacks_long_state(pair: &Pair, batch: &mut Batch<'_>) -> bool {
    let index = pair.index();
    if !batch.replicas.writers.of(index).is_long {
        return false;
    }
    let old_state = pair.sent.unpack(batch.now, batch.replicas.rows[index].high_bits).sure_state();
    let replica = &mut batch.replicas[index as usize];
    let (alias, object) = (replica.alias, &replica.object);
    let patch = match old_state {
        Some(old) if old == object.state_version => return false,
        Some(old) => replica.frames.patch(alias, object, old),
        None => None,
    };
    let bytes = patch.map_or(object.state.len(), <[u8]>::len);
    batch.is_too_long(bytes)
}

/// True if it went by datagram.
#[inline(always)]
fn send_version(pair: &mut Pair, must_arrive: bool, batch: &mut Batch<'_>) -> bool {
    let reads_compact = batch.reads_compact();
    let (row, encoder) = batch.replicas.rows.with_encoder_mut(pair.index());
    let mut sent = pair.sent.unpack(batch.now, row.high_bits);
    if !(reads_compact && encoder.is_compact()) || sent.is_exact() {
        return send_exact(pair, must_arrive, batch);
    }
    batch.skips.note(row.version - sent.version);
    let (blocks, outbox) = (&mut *batch.blocks, &mut *batch.outbox);
    let viewer = Viewer { now: batch.now, alias: row.alias, sent: &mut sent, blocks, outbox };
    encoder.send(viewer, must_arrive, &mut batch.clock);
    pair.sent = PackedSent::new(&sent);
    sent.repeat_at().is_some()
}

#[inline(never)]
fn send_exact(pair: &mut Pair, must_arrive: bool, batch: &mut Batch<'_>) -> bool {
    let (row, reads_patches) = (&batch.replicas.rows[pair.index()], batch.reads_compact());
    let mut sent = pair.sent.unpack(batch.now, row.high_bits);
    if sent.at + Sent::REST > batch.now {
        batch.skips.note(row.version - sent.version);
    }
    let replica = &mut batch.replicas[pair.index() as usize];
    let (alias, object, frames) = (replica.alias, &replica.object, &mut replica.frames);
    let old_state = sent.sure_state().filter(|old| reads_patches && *old != object.state_version);
    if let Some(patch) = old_state.and_then(|old| frames.patch(alias, object, old)) {
        sent.plan(batch.now, object, true);
        batch.outbox.stream().extend_from_slice(patch);
    } else {
        let plan = sent.plan(batch.now, object, must_arrive);
        let frame = frames.update(alias, object, plan.with_state, batch.revision);
        if plan.by_stream {
            batch.outbox.stream().extend_from_slice(frame);
        } else {
            batch.outbox.unreliable(frame);
        }
    }
    pair.sent = PackedSent::new(&sent);
    sent.repeat_at().is_some()
}

#[inline(never)]
fn send_major(
    pair: &mut Pair,
    detail: &mut Detail,
    underway: &mut Underway,
    batch: &mut Batch<'_>,
) {
    if detail.stage != Stage::Entered {
        return enter(pair, detail, underway, batch);
    }
    let (index, row) = (pair.index(), &batch.replicas.rows[pair.index()]);
    let sent = pair.sent.unpack(batch.now, row.high_bits);
    if !Underway::may_queue(&batch.replicas[index as usize].object.manager, Class::Messages, batch)
    {
        // Its events wait, and its motion does not.
        if sent.version < row.version || sent.repeat_at().is_some_and(|at| at <= batch.now) {
            send_version(pair, false, batch);
        }
        return hold(batch);
    }
    // An event is read against the state before it, which must therefore arrive.
    if sent.version < row.version || sent.repeat_at().is_some() {
        send_version(pair, true, batch);
    }
    batch.blocks.flush_stream(batch.outbox);
    send_events(index, detail, underway, batch);
}

/// The object stays owed, until a queue has gone on.
fn hold(batch: &mut Batch<'_>) {
    (batch.held, batch.sent) = (batch.held + 1, batch.sent - 1);
}

pub(super) fn send_events(
    index: u32,
    detail: &mut Detail,
    underway: &mut Underway,
    batch: &mut Batch<'_>,
) {
    let (alias, object) = (detail.alias, &batch.replicas[index as usize].object);
    let (writer, next) = (object.manager.clone(), object.ring.next);
    let unsent = (next as u32).wrapping_sub(mem::replace(&mut detail.next_event, next as u32));
    let events = object.ring.since(next.saturating_sub(unsent.into()));
    let events: SmallVec<[_; 2]> =
        events.map(|(number, payload)| (number, payload.clone())).collect();
    let is_settled = batch.is_settled || batch.replicas.writers.is_alone(index);
    let mut may_go = is_settled
        && !underway.holds(alias)
        && batch.backlog.catch_up(&writer, batch.outbox, batch.now);
    for (number, payload) in events {
        may_go &= payload.len() <= SHORT_BYTES_MIN && batch.has_spare_room();
        if may_go {
            batch.outbox.control(&Down::Event { alias, number, payload });
        } else {
            let frame = batch.replicas[index as usize].frames.event(alias, number, &payload);
            underway.queue_news(alias, Some(&writer), frame, batch);
        }
    }
}

/// Sends the whole object, which may already be in view.
fn enter(pair: &mut Pair, detail: &mut Detail, underway: &mut Underway, batch: &mut Batch<'_>) {
    let (index, alias, now) = (pair.index(), detail.alias, batch.now);
    let object = &batch.replicas[index as usize].object;
    let (is_found, is_long) =
        (detail.stage.is_unentered(), batch.is_too_long(object.bytes() as usize));
    let has_queued_leave = is_found && underway.holds_enter(&batch.replicas[index as usize]);
    if has_queued_leave || (is_long && !Underway::may_queue(&object.manager, Class::States, batch))
    {
        return hold(batch);
    }
    let lacking_since = match is_found {
        true if batch.is_in_first_view(index) => None,
        true => Some(now - detail.time_in_view(now) - Duration::from_secs(2)),
        false => Some(pair.sent.unpack(now, batch.replicas.rows[index].high_bits).at),
    };
    // A controller needs the number of the last input, and a position that it can predict from.
    let (sent, role) = (Sent::whole(now, object), batch.client.grants.role);
    let is_controller = object.access.controller.as_ref() == Some(&batch.client.name);
    pair.sent = PackedSent::new(&if is_controller { sent.exact() } else { sent });
    detail.generation = batch.replicas.rows.generation(index);
    detail.next_event = object.ring.next as u32;
    // Its updates must not overtake this, and be applied to the copy that it replaces.
    let ends_epoch = !is_found || underway.leaves.has_lately_left(alias, now);
    if is_long {
        let replica = &mut batch.replicas[index as usize];
        let (frame, writer) =
            (replica.frames.enter(alias, &replica.object, role), replica.object.manager.clone());
        let item = Item::new(frame, Content::Enter { ends_epoch }, false, now);
        underway.queue_enter((alias, &writer), item, lacking_since, batch);
        detail.stage = Stage::InTransit;
        return pair.set_passed(Passed::NONE);
    }
    let before = batch.outbox.len();
    batch.outbox.control(&Down::enter(alias, object.shown_to(role)));
    batch.enter_bytes += batch.outbox.len() - before;
    detail.stage = Stage::Entered;
    if ends_epoch {
        batch.outbox.next_epoch();
    }
}

/// A removal waits for its writer's earlier changes and messages, unless the view `is_capped`.
pub(super) fn leave(
    detail: &mut Detail,
    is_capped: bool,
    underway: &mut Underway,
    batch: &mut Batch<'_>,
) {
    if mem::replace(&mut detail.stage, Stage::Gone).is_unentered() {
        return;
    }
    let (alias, removal) = (detail.alias, batch.replicas.removal(detail.alias));
    let remover = removal.map(|(_, remover)| remover);
    let leave = Down::Leave { alias, removed: remover.is_some() };
    let has_more = |name: &&Name| {
        batch.replicas.writers.named(name).is_some()
            || batch.backlog.bytes_of(name, Class::Messages).is_some()
    };
    let (removed, writer) = (
        removal.map(|(name, _)| name.clone()),
        remover.filter(|_| !is_capped).filter(has_more).cloned(),
    );
    underway.leaves.note(alias, batch.now);
    if writer.is_some() || underway.holds(alias) {
        underway.queue_news(alias, writer.as_ref(), control::encode(&leave).into(), batch);
        underway.end(alias, removed, is_capped);
    } else {
        batch.outbox.control(&leave);
    }
}
