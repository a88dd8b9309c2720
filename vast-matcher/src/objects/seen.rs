//! What one client has been told of one object in its view, and telling it the rest.

use std::mem;
use std::time::Duration;

use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::compact::Viewer;
use vast_core::wire::object::Sent;

use super::batch::Batch;
use super::recent_leaves::RecentLeaves;
use super::rows::Row;

/// A batch reads thousands of these in a row, so each is kept small.
pub(super) struct Seen {
    pub(super) alias: u64,
    pub(super) index: u32,
    pub(super) term: u32,
    /// `None` until it has entered on this connection.
    pub(super) sent: Option<Sent>,
    /// The low bits of the number of the next event to send.
    next_event: u32,
    /// When it came into view, in seconds that wrap.
    found_at: u8,
    /// It is looked at in every batch, even in a crowd.
    pub(super) is_near: bool,
    /// Caches that the object passed the only watch's filters, so an update needs only the area test.
    pub(super) passed_filters: bool,
    /// It has left, and is dropped at the end of the batch.
    pub(super) is_gone: bool,
}

const _: () = assert!(size_of::<Seen>() <= 56);

fn seconds(time: Time) -> u8 {
    (time.as_micros() / 1_000_000) as u8
}

impl Seen {
    pub(super) fn new(alias: u64, index: u32, now: Time) -> Self {
        let (is_near, passed_filters, is_gone, found_at) = (true, false, false, seconds(now));
        Self {
            alias,
            index,
            term: 0,
            sent: None,
            next_event: 0,
            found_at,
            is_near,
            passed_filters,
            is_gone,
        }
    }

    /// What it was last sent, unless it is owed an `Enter` or events, which no rate limit holds back.
    #[inline]
    pub(super) fn last_update(&self, row: &Row) -> Option<&Sent> {
        self.sent
            .as_ref()
            .filter(|_| self.term == row.term && self.next_event == row.next_event as u32)
    }

    /// The time since it was last sent, or since it came into view.
    pub(super) fn waited(&self, now: Time) -> Duration {
        let unsent = || Duration::from_secs(seconds(now).wrapping_sub(self.found_at).into());
        self.sent.map_or_else(unsent, |sent| now - sent.at)
    }

    pub(super) fn leave(&mut self, recent_leaves: &mut RecentLeaves, batch: &mut Batch<'_>) {
        self.is_gone = true;
        if self.sent.is_some() {
            recent_leaves.note(self.alias, batch.now);
            let removed = batch.replicas.was_removed(self.alias);
            batch.outbox.control(&Down::Leave { alias: self.alias, removed });
        }
    }

    /// Sends what the client lacks. With `is_slow` that is only the object's newest slow keyframe.
    #[inline]
    pub(super) fn send(&mut self, is_slow: bool, leaves: &mut RecentLeaves, batch: &mut Batch<'_>) {
        batch.sent += 1;
        let reads_compact = batch.reads_compact();
        let row = &mut batch.replicas.rows[self.index];
        let Some(sent) = self.sent.as_mut().filter(|_| self.term == row.term) else {
            return self.enter(leaves, batch);
        };
        // An event is read against the state before it, which must therefore arrive.
        let has_events = self.next_event != row.next_event as u32;
        let is_owed = sent.version < row.version || sent.repeat_at().is_some();
        match row.encoder_mut().filter(|_| reads_compact) {
            _ if !is_owed => {}
            Some(encoder) => {
                let (blocks, outbox) = (&mut *batch.blocks, &mut *batch.outbox);
                let viewer = Viewer { now: batch.now, alias: self.alias, sent, blocks, outbox };
                if is_slow {
                    encoder.send_slowly(viewer, batch.slow_interval);
                    row.slow_pace = encoder.slow_pace();
                } else {
                    encoder.send(viewer, has_events, &mut batch.clock);
                }
            }
            None => send_exact(self.index, sent, has_events, batch),
        }
        if has_events {
            self.send_events(batch);
        }
    }

    #[inline(never)]
    fn enter(&mut self, recent_leaves: &mut RecentLeaves, batch: &mut Batch<'_>) {
        let object = &batch.replicas[self.index as usize].object;
        let is_new_term = self.sent.replace(Sent::whole(batch.now, object)).is_some();
        (self.term, self.next_event) = (object.term, object.ring.next as u32);
        let before = batch.outbox.len();
        batch.outbox.control(&Down::enter(self.alias, object.clone()));
        batch.enter_bytes += batch.outbox.len() - before;
        // Its updates must not overtake this, and be applied to the copy that it replaces.
        if is_new_term || recent_leaves.has_lately_left(self.alias, batch.now) {
            batch.outbox.next_epoch();
        }
    }

    #[inline(never)]
    fn send_events(&mut self, batch: &mut Batch<'_>) {
        batch.blocks.flush_stream(batch.outbox);
        let ring = &batch.replicas[self.index as usize].object.ring;
        let unsent =
            (ring.next as u32).wrapping_sub(mem::replace(&mut self.next_event, ring.next as u32));
        for (number, payload) in ring.since(ring.next.saturating_sub(unsent.into())) {
            batch.outbox.control(&Down::Event {
                alias: self.alias,
                number,
                payload: payload.clone(),
            });
        }
    }
}

#[inline]
fn send_exact(index: u32, sent: &mut Sent, must_arrive: bool, batch: &mut Batch<'_>) {
    let reads_patches = batch.reads_compact();
    let replica = &mut batch.replicas[index as usize];
    let (alias, object, frames) = (replica.alias, &replica.object, &mut replica.frames);
    let old_state = sent.sure_state().filter(|old| reads_patches && *old != object.state_version);
    if let Some(patch) = old_state.and_then(|old| frames.patch(alias, object, old)) {
        sent.plan(batch.now, object, true);
        return batch.outbox.stream().extend_from_slice(patch);
    }
    let plan = sent.plan(batch.now, object, must_arrive);
    let frame = frames.update(alias, object, plan.with_state, batch.revision);
    if plan.by_stream {
        batch.outbox.stream().extend_from_slice(frame);
    } else {
        batch.outbox.unreliable(frame);
    }
}
