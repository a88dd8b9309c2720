//! What waits to go to each client, and when it goes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;
use std::time::Duration;

use bytes::Bytes;
use vast_core::histogram::Histogram;
use vast_core::io::{ConnId, Net};
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;

use super::arena::{FrameArena, FrameRef};
use super::hold::{Hold, Mark, Parked};
use super::interest::Subscriber;
use super::sources::Source;
use crate::sessions::Slot;
use crate::wire::message::{SourceKey, Unicast};
use crate::wire::topic::PublisherId;

/// A client that gets nothing reliable is told of gaps at most this often.
const GAP_INTERVAL_MIN: Duration = Duration::from_secs(1);

/// A publication, encoded once for all its recipients.
pub(super) struct Delivery<'a> {
    pub(super) mark: Mark,
    pub(super) seq: u64,
    pub(super) reliable: bool,
    pub(super) payload: &'a [u8],
    pub(super) frame: &'a [u8],
    pub(super) stored: Option<FrameRef>,
    pub(super) arrived_at: Time,
}

struct Recipient {
    outbox: Outbox,
    hold: Option<Box<Hold>>,
    is_scheduled: bool,
    /// It is losing reliable messages, and will get a gap when it has caught up.
    is_overflowing: bool,
    /// A gap is due before the next reliable thing. It waits, since one fault often gives many causes.
    owes_gap: bool,
    gap_sent_at: Time,
    /// What the limit leaves for the outbox, beside the connection's backlog.
    room_bytes: usize,
    queue_bytes_max: usize,
    conn: Option<ConnId>,
    due: Time,
    flushed_at: Time,
    /// When the oldest message or update of the next batch arrived. `None` if it has none.
    oldest_at: Option<Time>,
}

#[derive(Default)]
pub(crate) struct Outboxes {
    recipients: Vec<Option<Recipient>>,
    /// When each outbox is due. An entry is stale unless it agrees with `Recipient::due`.
    schedule: BinaryHeap<Reverse<(Time, Slot)>>,
    arena: FrameArena,
    /// The least time between two batches to one client.
    pub(crate) interval: Duration,
    pub(crate) deliveries: u64,
    pub(crate) drops: u64,
    pub(crate) gaps: u64,
    /// For each batch, how long its oldest message or update waited.
    pub(crate) delays: Histogram,
}

impl Outboxes {
    /// Messages are parked until `set_hold`.
    pub(super) fn open(&mut self, slot: Slot, publisher: PublisherId, queue_bytes_max: u32) {
        if slot >= self.recipients.len() {
            self.recipients.resize_with(slot + 1, || None);
        }
        self.arena.set_publisher(slot, publisher);
        self.recipients[slot] = Some(Recipient {
            outbox: Outbox::downward(),
            hold: Some(Box::new(Hold::park())),
            is_scheduled: false,
            is_overflowing: false,
            owes_gap: false,
            gap_sent_at: Time::default(),
            room_bytes: queue_bytes_max as usize,
            queue_bytes_max: queue_bytes_max as usize,
            conn: None,
            due: Time::default(),
            flushed_at: Time::default(),
            oldest_at: None,
        });
    }

    #[inline]
    fn at(&mut self, slot: Slot) -> &mut Recipient {
        self.recipients[slot].as_mut().expect("every session has a recipient")
    }

    /// The recipient, with its frames from the arena copied to its outbox.
    #[inline]
    fn drained(&mut self, slot: Slot) -> &mut Recipient {
        let recipient = self.recipients[slot].as_mut().expect("every session has a recipient");
        self.arena.drain_into(slot, &mut recipient.outbox);
        recipient
    }

    pub(crate) fn attach(&mut self, slot: Slot, conn: ConnId) {
        self.at(slot).conn = Some(conn);
    }

    pub(crate) fn set_publisher(&mut self, slot: Slot, publisher: PublisherId) {
        self.arena.set_publisher(slot, publisher);
    }

    /// Gives the messages that were parked.
    pub(super) fn set_hold(&mut self, slot: Slot, hold: Option<Hold>) -> Vec<Parked> {
        let old = mem::replace(&mut self.drained(slot).hold, hold.map(Box::new));
        old.map_or_else(Vec::new, |hold| hold.into_parked())
    }

    /// Sends what waits, then `last`, and closes the connection.
    pub(super) fn close(&mut self, slot: Slot, last: Option<&Down>, net: &mut dyn Net) {
        self.drained(slot);
        let Some(mut recipient) = self.recipients[slot].take() else { return };
        let Some(conn) = recipient.conn else { return };
        let Some(last) = last else { return net.abort(conn) };
        if recipient.is_overflowing || recipient.owes_gap {
            recipient.outbox.control(&Down::Gap);
        }
        recipient.outbox.control(last);
        recipient.outbox.flush(conn, net);
        net.close(conn);
    }

    /// Sends a control message with the client's next batch.
    pub(crate) fn send(&mut self, slot: Slot, message: &Down) {
        self.outbox(slot).control(message);
    }

    /// Sends a control message in this turn.
    pub(crate) fn send_now(&mut self, slot: Slot, message: &Down) {
        self.urgent_outbox(slot).control(message);
    }

    /// Gives the client a next batch even if nothing is queued, so that its view is looked at.
    #[inline]
    pub(crate) fn schedule(&mut self, slot: Slot) {
        self.schedule_from(slot, Time::default());
    }

    /// The same, but not before `earliest`, unless something else is sent.
    #[inline]
    pub(crate) fn schedule_from(&mut self, slot: Slot, earliest: Time) {
        self.schedule_after(slot, self.interval, earliest);
    }

    /// Gives the client a batch in this turn.
    pub(crate) fn schedule_now(&mut self, slot: Slot) {
        self.schedule_after(slot, Duration::ZERO, Time::default());
    }

    /// After a packet from the client: sends a batch that is due soon in this turn instead. Its connection
    /// is in the cache now, and one packet carries both the batch and the acknowledgement. True if
    /// a batch will go.
    #[inline]
    pub(crate) fn answer(&mut self, slot: Slot, now: Time) -> bool {
        let Recipient { is_scheduled, due, flushed_at, .. } = *self.at(slot);
        let is_due_soon = is_scheduled && 2 * (due - now) <= now - flushed_at;
        if is_due_soon && due > now {
            self.schedule_after(slot, Duration::ZERO, now);
        }
        is_due_soon
    }

    /// Where to write what goes with the client's next batch.
    #[inline]
    pub(crate) fn outbox(&mut self, slot: Slot) -> &mut Outbox {
        self.schedule(slot);
        &mut self.at(slot).outbox
    }

    /// Where to write what goes in this turn.
    pub(crate) fn urgent_outbox(&mut self, slot: Slot) -> &mut Outbox {
        self.schedule_now(slot);
        &mut self.at(slot).outbox
    }

    #[inline]
    fn schedule_after(&mut self, slot: Slot, wait: Duration, earliest: Time) {
        let recipient = self.drained(slot);
        let due = earliest.max(recipient.flushed_at + wait);
        if !recipient.is_scheduled || due < recipient.due {
            (recipient.is_scheduled, recipient.due) = (true, due);
            self.schedule.push(Reverse((due, slot)));
        }
    }

    /// Says that the client's next batch has something that arrived at this time.
    #[inline]
    pub(crate) fn note_arrival(&mut self, slot: Slot, at: Time) {
        let oldest = self.at(slot).oldest_at.get_or_insert(at);
        *oldest = at.min(*oldest);
    }

    /// Starts a publication, which each client then gets at most once.
    #[inline]
    pub(super) fn begin(&mut self, frame: &[u8], reliable: bool) -> Option<FrameRef> {
        for slot in self.arena.overdue() {
            self.drained(slot);
        }
        self.arena.begin(frame, reliable)
    }

    #[inline]
    pub(super) fn deliver(&mut self, to: Subscriber, delivery: &Delivery<'_>, source: &mut Source) {
        let slot = to.slot();
        if !self.arena.is_owed(slot, source.publisher, to.echo) {
            return;
        }
        match delivery.stored {
            Some(frame) if source.is_known_by(slot) && self.arena.push(slot, frame) => {
                self.deliveries += 1
            }
            _ => self.deliver_slowly(slot, delivery, source),
        }
    }

    #[inline(never)]
    fn deliver_slowly(&mut self, slot: Slot, delivery: &Delivery<'_>, source: &mut Source) {
        let recipient = self.drained(slot);
        let &Delivery { mark, seq, reliable, payload, frame, stored, arrived_at } = delivery;
        let park = || {
            let payload = Bytes::copy_from_slice(payload);
            Parked::Message { mark, source: source.key.clone(), seq, reliable, payload }
        };
        if recipient.hold.is_some() && !recipient.lets_through(mark, frame.len(), park) {
            return;
        }
        if !recipient.has_room(frame.len(), reliable) {
            self.drops += u64::from(!reliable);
            return;
        }
        let is_held = recipient.hold.is_some();
        if reliable {
            self.send_owed_gap(slot);
        }
        self.deliveries += 1;
        // A batch's first message always comes this way, so the fast path need not note the time.
        self.note_arrival(slot, arrived_at);
        let outbox = self.outbox(slot);
        if source.introduce_to(slot) {
            introduce(outbox, source);
        }
        if reliable {
            outbox.stream().extend_from_slice(frame);
        } else if let Some(stored) = stored.filter(|_| !is_held) {
            self.arena.open(slot, stored);
        } else {
            outbox.unreliable(frame);
        }
    }

    pub(crate) fn deliver_unicast(&mut self, slot: Slot, mark: Mark, unicast: Unicast, now: Time) {
        let (recipient, bytes) = (self.at(slot), unicast.body.len());
        let park = || Parked::Unicast { mark, unicast: unicast.clone() };
        if recipient.lets_through(mark, bytes, park) && recipient.has_room(bytes, true) {
            self.send_owed_gap(slot);
            self.deliveries += 1;
            self.note_arrival(slot, now);
            let Unicast { from, login, seq, body, .. } = unicast;
            self.send(slot, &Down::Unicast { from, login, seq, body });
        }
    }

    /// Tells the client that it may have missed reliable messages.
    pub(crate) fn gap(&mut self, slot: Slot) {
        let recipient = self.at(slot);
        let is_parked = recipient.hold.as_mut().is_some_and(|hold| hold.park_gap());
        recipient.owes_gap |= !is_parked;
    }

    #[inline]
    pub(crate) fn send_owed_gap(&mut self, slot: Slot) {
        let recipient = self.at(slot);
        if mem::take(&mut recipient.owes_gap) {
            recipient.gap_sent_at = recipient.flushed_at;
            self.gaps += 1;
            self.send(slot, &Down::Gap);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.schedule.peek().map(|Reverse((due, _))| *due)
    }

    /// The next client whose batch is due. The caller must `flush` it.
    pub(crate) fn next_due(&mut self, now: Time) -> Option<Slot> {
        while self.deadline()? <= now {
            let Reverse((due, slot)) = self.schedule.pop()?;
            if self.recipients[slot].as_ref().is_some_and(|r| r.is_scheduled && r.due == due) {
                return Some(slot);
            }
        }
        None
    }

    /// Bytes that the client has yet to take, as of the last look.
    pub(crate) fn backlog_bytes(&mut self, slot: Slot) -> usize {
        let recipient = self.at(slot);
        recipient.queue_bytes_max - recipient.room_bytes + recipient.outbox.len()
    }

    pub(crate) fn flush(&mut self, slot: Slot, now: Time, net: &mut dyn Net) {
        let recipient = self.drained(slot);
        (recipient.is_scheduled, recipient.flushed_at) = (false, now);
        let oldest_at = recipient.oldest_at.take();
        if let Some(conn) = recipient.conn.filter(|_| !recipient.outbox.is_empty()) {
            recipient.outbox.flush(conn, net);
            recipient.room_bytes =
                recipient.queue_bytes_max.saturating_sub(net.backlog_bytes(conn));
            if let Some(oldest_at) = oldest_at {
                self.delays.record(now - oldest_at);
            }
        }
    }

    /// Sends a gap that has waited, and reads the connection's backlog again. False if the session must
    /// end: answers are never dropped, so a client that asks and does not read could grow it for ever.
    pub(crate) fn tick(&mut self, slot: Slot, now: Time, net: &dyn Net) -> bool {
        let recipient = self.at(slot);
        if recipient.owes_gap && now - recipient.gap_sent_at > GAP_INTERVAL_MIN {
            self.send_owed_gap(slot);
            self.at(slot).gap_sent_at = now;
        }
        let recipient = self.at(slot);
        let limit = recipient.queue_bytes_max;
        let is_behind = recipient.room_bytes < limit || recipient.is_overflowing;
        let Some(conn) = recipient.conn.filter(|_| is_behind) else { return true };
        let backlog = net.backlog_bytes(conn);
        recipient.room_bytes = limit.saturating_sub(backlog);
        if backlog <= limit / 2 && mem::take(&mut recipient.is_overflowing) {
            self.gap(slot);
            self.send_owed_gap(slot);
        }
        backlog <= 2 * limit + vast_core::settings::FRAME_BYTES_MAX
    }
}

#[cold]
fn introduce(outbox: &mut Outbox, source: &Source) {
    let SourceKey { from, login, channel, .. } = (*source.key).clone();
    outbox.control(&Down::Source { alias: source.alias, from, login, channel });
}

impl Recipient {
    fn lets_through(&mut self, mark: Mark, bytes: usize, park: impl FnOnce() -> Parked) -> bool {
        let bytes_max = self.queue_bytes_max;
        self.hold.as_mut().is_none_or(|hold| hold.lets_through(mark, bytes, bytes_max, park))
    }

    /// Unreliable messages leave half of the queue to reliable ones.
    #[inline]
    fn has_room(&mut self, bytes: usize, reliable: bool) -> bool {
        let wanted = self.outbox.len() + bytes;
        if reliable {
            self.is_overflowing |= wanted > self.room_bytes && !Sabotage::UnboundedQueue.is_on();
            !self.is_overflowing
        } else {
            wanted + self.queue_bytes_max / 2 <= self.room_bytes
        }
    }
}
