//! The second half of a batch: telling the client what it lacks of one object.

use std::mem;

use vast_core::wire::client::Down;
use vast_core::wire::compact::Viewer;
use vast_core::wire::sent::{PackedSent, Sent};

use super::batch::Batch;
use super::list::{Detail, List, Pair, Stage};
use super::recent_leaves::RecentLeaves;

/// What a client lacks of an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lack {
    /// Its newest version, or the repeat of one that may have been lost.
    Version,
    /// Its newest slow keyframe.
    SlowKeyframe,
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
    leaves: &mut RecentLeaves,
    batch: &mut Batch<'_>,
) -> bool {
    let pair = &mut list.pairs[owed.place as usize];
    batch.sent += 1;
    match owed.lack {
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
            send_major(pair, &mut list.details[owed.place as usize], leaves, batch);
            false
        }
    }
}

/// True if it went by datagram.
#[inline(always)]
fn send_version(pair: &mut Pair, must_arrive: bool, batch: &mut Batch<'_>) -> bool {
    let reads_compact = batch.reads_compact();
    let (row, encoder) = batch.replicas.rows.with_encoder_mut(pair.index());
    if !(reads_compact && encoder.is_compact()) {
        return send_exact(pair, must_arrive, batch);
    }
    let mut sent = pair.sent.unpack(batch.now, row.high_bits);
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
    leaves: &mut RecentLeaves,
    batch: &mut Batch<'_>,
) {
    if detail.stage != Stage::Entered {
        return enter(pair, detail, leaves, batch);
    }
    let row = &batch.replicas.rows[pair.index()];
    let sent = pair.sent.unpack(batch.now, row.high_bits);
    // An event is read against the state before it, which must therefore arrive.
    if sent.version < row.version || sent.repeat_at().is_some() {
        send_version(pair, true, batch);
    }
    batch.blocks.flush_stream(batch.outbox);
    let (alias, ring) = (detail.alias, &batch.replicas[pair.index() as usize].object.ring);
    let unsent =
        (ring.next as u32).wrapping_sub(mem::replace(&mut detail.next_event, ring.next as u32));
    for (number, payload) in ring.since(ring.next.saturating_sub(unsent.into())) {
        batch.outbox.control(&Down::Event { alias, number, payload: payload.clone() });
    }
}

fn enter(pair: &mut Pair, detail: &mut Detail, leaves: &mut RecentLeaves, batch: &mut Batch<'_>) {
    let object = &batch.replicas[pair.index() as usize].object;
    pair.sent = PackedSent::new(&Sent::whole(batch.now, object));
    detail.generation = batch.replicas.rows.generation(pair.index());
    detail.next_event = object.ring.next as u32;
    let before = batch.outbox.len();
    batch.outbox.control(&Down::enter(detail.alias, object.clone()));
    batch.enter_bytes += batch.outbox.len() - before;
    // Its updates must not overtake this, and be applied to the copy that it replaces.
    let was_outdated = mem::replace(&mut detail.stage, Stage::Entered) == Stage::Outdated;
    if was_outdated || leaves.has_lately_left(detail.alias, batch.now) {
        batch.outbox.next_epoch();
    }
}

pub(super) fn leave(detail: &mut Detail, leaves: &mut RecentLeaves, batch: &mut Batch<'_>) {
    if mem::replace(&mut detail.stage, Stage::Gone) != Stage::Found {
        leaves.note(detail.alias, batch.now);
        let removed = batch.replicas.was_removed(detail.alias);
        batch.outbox.control(&Down::Leave { alias: detail.alias, removed });
    }
}
