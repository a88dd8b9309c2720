//! What waits to go to each client, and when it goes.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use vast_core::histogram::Histogram;
use vast_core::io::{ConnId, Net, Room};
use vast_core::name::Name;
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::access::Audience;
use vast_core::wire::client::Down;
use vast_core::wire::control;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::revision::Revision;

use super::answers::{Answer, ViewProgress};
use super::arena::{FrameArena, FrameRef};
use super::backlog::{Backlog, Dropped};
use super::hold::{Hold, Mark, Parked};
use super::interest::Subscriber;
use super::queue::{Class, Content, Envelope, Item};
use super::recipient::{Recipient, Served};
use super::sources::Source;
use crate::sessions::Slot;
use crate::wire::access::Command;
use crate::wire::message::unless_player;
use crate::wire::message::{Queued, SourceKey, Unicast, Wait, session_login};
use crate::wire::topic::{PublisherId, Topic};

/// A client that gets nothing reliable is told of gaps at most this often.
const GAP_INTERVAL_MIN: Duration = Duration::from_secs(1);
/// What the long queues of one client may send before those of the next do.
const DOWNLOAD_TURN_BYTES: usize = 128 << 10;

/// A publication, encoded once for all its recipients.
pub(super) struct Delivery<'a> {
    pub(super) mark: Mark,
    pub(super) seq: u64,
    pub(super) reliable: bool,
    pub(super) follows_objects: bool,
    pub(super) audience: &'a Option<Arc<Audience>>,
    pub(super) payload_bytes: usize,
    pub(super) frame: &'a [u8],
    /// The one copy of the frame that all who must wait for it share.
    pub(super) shared: OnceCell<Bytes>,
    pub(super) stored: Option<FrameRef>,
    pub(super) arrived_at: Time,
}

impl Delivery<'_> {
    fn shared(&self) -> &Bytes {
        self.shared.get_or_init(|| Bytes::copy_from_slice(self.frame))
    }
}

/// A reliable message that a client has lost, since it does not keep up with this sender.
pub(crate) struct Overrun {
    pub(crate) recipient: Slot,
    pub(crate) sender: Name,
    pub(crate) envelope: Envelope,
    pub(crate) is_unicast: bool,
}

/// What a view writes to.
pub(crate) struct ViewOutput<'a> {
    pub(crate) outbox: &'a mut Outbox,
    pub(crate) backlog: &'a mut Backlog,
    /// For all that is in the outbox.
    pub(crate) room: Room,
    /// What the client has yet to take of its stream.
    pub(crate) backlog_bytes: usize,
    pub(crate) queue_bytes_max: usize,
}

#[derive(Default)]
pub(crate) struct Outboxes {
    recipients: Vec<Option<Recipient>>,
    /// When each outbox is due. An entry is stale unless it agrees with `Recipient::due`.
    schedule: BinaryHeap<Reverse<(Time, Slot)>>,
    /// The clients whose queues can go on, between their batches.
    downloading: VecDeque<Slot>,
    arena: FrameArena,
    dropped: Vec<Dropped>,
    /// Those that their senders have yet to be told of.
    pub(crate) overruns: Vec<Overrun>,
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
        self.recipients[slot] = Some(Recipient::new(queue_bytes_max as usize));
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

    pub(crate) fn attach(&mut self, slot: Slot, conn: ConnId, revision: Revision, net: &dyn Net) {
        let recipient = self.at(slot);
        (recipient.conn, recipient.takes_pieces) = (Some(conn), revision >= Revision::SECOND);
        recipient.look(net);
    }

    pub(crate) fn set_publisher(&mut self, slot: Slot, publisher: PublisherId) {
        self.arena.set_publisher(slot, publisher);
    }

    /// Gives the messages that were parked.
    pub(crate) fn set_hold(&mut self, slot: Slot, hold: Option<Hold>) -> Vec<Parked> {
        let old = mem::replace(&mut self.drained(slot).hold, hold.map(Box::new));
        old.map_or_else(Vec::new, |hold| hold.into_parked())
    }

    pub(super) fn is_parking(&mut self, slot: Slot) -> bool {
        matches!(self.at(slot).hold.as_deref(), Some(Hold::Park(_)))
    }

    /// Gives the command back if it is to be applied now. It keeps its place among the client's messages.
    pub(crate) fn hold_command(
        &mut self,
        slot: Slot,
        mark: Mark,
        command: Command,
    ) -> Option<Command> {
        match &mut self.at(slot).hold {
            Some(hold) => hold.admit_command(mark, command),
            None => Some(command),
        }
    }

    pub(crate) fn set_blind(&mut self, slot: Slot, is_blind: bool) {
        self.arena.set_blind(slot, is_blind);
    }

    pub(crate) fn has_waiting_answers(&mut self, slot: Slot) -> bool {
        self.at(slot).has_waiting_answers()
    }

    /// Takes something that the client's old home had yet to send.
    pub(crate) fn inherit(&mut self, slot: Slot, queued: Queued, name: Topic) {
        if let Some(hold) = &mut self.at(slot).hold {
            hold.inherit(queued, name);
        }
    }

    /// Takes out what is queued for the client, for its next home.
    pub(crate) fn take_queued(&mut self, slot: Slot, now: Time) -> Vec<Queued> {
        self.drained(slot).take_queued(now)
    }

    /// Sends what waits, then `last`, and closes the connection.
    pub(super) fn close(&mut self, slot: Slot, last: Option<&Down>, now: Time, net: &mut dyn Net) {
        self.drained(slot);
        let Some(mut recipient) = self.recipients[slot].take() else { return };
        let Some(conn) = recipient.conn else { return };
        let Some(last) = last else { return net.abort(conn) };
        recipient.write_all(now, net);
        if recipient.owes_gap {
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

    /// Answers a request, behind what `wait` says.
    pub(crate) fn answer(&mut self, slot: Slot, message: &Down, wait: Wait) {
        self.answer_again(slot, control::encode(message), wait);
    }

    /// The same for a frame that the client's old home has left.
    pub(super) fn answer_again(&mut self, slot: Slot, frame: Vec<u8>, wait: Wait) {
        self.send_owed_gap(slot);
        self.schedule(slot);
        self.at(slot).answer(Answer { frame, wait, outlasts_handoff: true });
    }

    /// Sends a message about this connection, behind what `wait` says.
    pub(crate) fn send_behind(&mut self, slot: Slot, message: &Down, wait: Wait) {
        self.schedule(slot);
        self.at(slot).answer(Answer {
            frame: control::encode(message),
            wait,
            outlasts_handoff: matches!(message, Down::Left { .. }),
        });
    }

    /// Retracts a source's alias, which queued messages may still use.
    pub(super) fn forget(&mut self, slot: Slot, alias: u64) {
        self.send_behind(slot, &Down::Forget { alias }, Wait::Bulk);
    }

    /// A subscription has ended. None of its messages may be read after the answer, which must wait as told.
    pub(super) fn end_channel(&mut self, slot: Slot, channel: &Name) -> Wait {
        self.outbox(slot).next_epoch();
        self.at(slot).backlog.end_channel(channel)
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
    pub(crate) fn reply(&mut self, slot: Slot, now: Time) -> bool {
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

    /// The same, for a view.
    #[inline]
    pub(crate) fn view_output(&mut self, slot: Slot, now: Time) -> ViewOutput<'_> {
        self.schedule(slot);
        let recipient = self.at(slot);
        let room = if recipient.view_yields(now) { Room::default() } else { recipient.room };
        let backlog_bytes = recipient.view_backlog_bytes();
        ViewOutput {
            outbox: &mut recipient.outbox,
            backlog: &mut recipient.backlog,
            room,
            backlog_bytes,
            queue_bytes_max: recipient.queue_bytes_max,
        }
    }

    /// From the first call on, the client's messages may have to wait for its view.
    #[inline]
    pub(crate) fn view_progress(&mut self, slot: Slot) -> &mut ViewProgress {
        self.at(slot).view.get_or_insert_default()
    }

    #[inline]
    pub(crate) fn backlog(&mut self, slot: Slot) -> &mut Backlog {
        &mut self.at(slot).backlog
    }

    pub(crate) fn queued_items(&self, slot: Slot) -> usize {
        self.recipients[slot].as_ref().map_or(0, |recipient| recipient.backlog.len())
    }

    pub(crate) fn queued_bytes(&self, slot: Slot) -> usize {
        self.recipients[slot].as_ref().map_or(0, |recipient| recipient.backlog.bytes())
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
        let &Delivery { mark, seq, reliable, frame, stored, arrived_at, .. } = delivery;
        let (recipient, key) = (self.drained(slot), &source.key);
        let park = || {
            let payload = delivery.shared().slice(frame.len() - delivery.payload_bytes..);
            Parked::Message {
                mark,
                source: key.clone(),
                seq,
                reliable,
                audience: delivery.audience.clone(),
                payload,
            }
        };
        if !recipient.lets_through(mark, (&key.from, frame.len()), park) {
            return;
        }
        if reliable {
            self.send_owed_gap(slot);
        }
        let is_new = source.introduce_to(slot);
        let outbox = self.outbox(slot);
        if is_new {
            introduce(outbox, source);
        }
        let (recipient, key) = (self.at(slot), &source.key);
        let class = recipient.class_of(key, reliable, frame.len());
        let waits_for_view = recipient.waits_for_view(class, delivery.follows_objects);
        if waits_for_view || !recipient.has_room(&key.from, class, frame.len()) {
            let login = session_login(key.login, key.is_bulk);
            let content =
                Content::Publication(Envelope { origin: mark.0, login, seq }, key.clone());
            let item = Item::new(delivery.shared().clone(), content, waits_for_view, arrived_at);
            return self.enqueue(slot, (&key.from, class), item);
        }
        if reliable {
            recipient.outbox.stream().extend_from_slice(frame);
        } else if let Some(stored) = stored.filter(|_| recipient.takes_any_datagram()) {
            self.arena.open(slot, stored);
        } else {
            recipient.outbox.unreliable(frame);
        }
        self.deliveries += 1;
        // A batch's first message always comes this way, so the fast path need not note the time.
        self.note_arrival(slot, arrived_at);
    }

    /// With `follows_objects` it must not overtake its sender's changes of objects.
    pub(crate) fn deliver_unicast(
        &mut self,
        slot: Slot,
        mark: Mark,
        unicast: Unicast,
        follows_objects: bool,
        now: Time,
    ) {
        let park = || Parked::Unicast { mark, unicast: unicast.clone() };
        if !self.at(slot).lets_through(mark, (&unicast.from, unicast.body.len()), park) {
            return;
        }
        self.send_owed_gap(slot);
        self.schedule(slot);
        let Unicast { from, login, seq, body, is_bulk, role, .. } = unicast;
        let frame = control::encode(&Down::Unicast {
            from: from.clone(),
            login,
            seq,
            body,
            role: unless_player(role),
        });
        let (recipient, class) = (self.at(slot), Class::of_reliable(is_bulk));
        let waits_for_view = recipient.waits_for_view(class, follows_objects);
        if waits_for_view || !recipient.has_room(&from, class, frame.len()) {
            let envelope = Envelope { origin: mark.0, login: session_login(login, is_bulk), seq };
            let item = Item::new(frame.into(), Content::Unicast(envelope), waits_for_view, now);
            return self.enqueue(slot, (&from, class), item);
        }
        recipient.outbox.stream().extend_from_slice(&frame);
        self.deliveries += 1;
        self.note_arrival(slot, now);
    }

    fn enqueue(&mut self, slot: Slot, queue: (&Name, Class), item: Item) {
        let mut dropped = mem::take(&mut self.dropped);
        let recipient = self.at(slot);
        let capacity = recipient.capacity();
        let is_queued = recipient.backlog.offer(queue, item, capacity, &mut dropped);
        self.deliveries += u64::from(is_queued);
        for (sender, class, content) in dropped.drain(..) {
            let (envelope, is_unicast) = match content {
                Content::Publication(envelope, _) if class.is_reliable() => (envelope, false),
                Content::Unicast(envelope) => (envelope, true),
                _ => {
                    self.drops += 1;
                    continue;
                }
            };
            if self.overruns.last().is_none_or(|last| last.envelope != envelope) {
                self.overruns.push(Overrun { recipient: slot, sender, envelope, is_unicast });
            }
        }
        self.dropped = dropped;
    }

    /// Has the sender told of a message that was not parked, unless the client's old home has delivered it.
    pub(super) fn note_lost(&mut self, mark: Mark, overrun: Overrun) {
        if !self.at(overrun.recipient).hold.as_ref().is_some_and(|hold| hold.skips(mark)) {
            self.overruns.push(overrun);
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
            recipient.backlog.repeat_gap(recipient.flushed_at);
            self.gaps += 1;
            self.send(slot, &Down::Gap);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        if self.downloading.is_empty() { self.next_batch_at() } else { Some(Time::default()) }
    }

    fn next_batch_at(&self) -> Option<Time> {
        self.schedule.peek().map(|Reverse((due, _))| *due)
    }

    /// The next client whose batch is due. The caller must `flush` it.
    pub(crate) fn next_due(&mut self, now: Time) -> Option<Slot> {
        while self.next_batch_at()? <= now {
            let Reverse((due, slot)) = self.schedule.pop()?;
            if self.recipients[slot].as_ref().is_some_and(|r| r.is_scheduled && r.due == due) {
                return Some(slot);
            }
        }
        None
    }

    /// Reads the room on the client's line, before a batch is written.
    #[inline]
    pub(crate) fn look(&mut self, slot: Slot, net: &dyn Net) {
        self.at(slot).look(net);
    }

    /// Sends the client's batch, with its short queues. True if queued frames of objects have gone.
    pub(crate) fn flush(&mut self, slot: Slot, now: Time, net: &mut dyn Net) -> bool {
        let recipient = self.drained(slot);
        (recipient.is_scheduled, recipient.flushed_at) = (false, now);
        let served =
            if recipient.has_queued() { self.serve(slot, 0, now, net) } else { Served::default() };
        if served.needs_room {
            self.resume(slot);
        }
        self.write(slot, now, net);
        let recipient = self.at(slot);
        if let Some(conn) = recipient.conn.filter(|_| recipient.may_refill_view(now)) {
            net.await_room(conn);
        }
        served.has_sent_objects
    }

    fn serve(&mut self, slot: Slot, turn_bytes_max: usize, now: Time, net: &mut dyn Net) -> Served {
        let served = self.at(slot).serve(turn_bytes_max, now, net);
        (self.drops, self.gaps) = (self.drops + served.drops, self.gaps + served.gaps);
        served
    }

    #[inline]
    fn write(&mut self, slot: Slot, now: Time, net: &mut dyn Net) {
        let recipient = self.at(slot);
        let oldest_at = recipient.oldest_at.take();
        if let Some(conn) = recipient.conn.filter(|_| !recipient.outbox.is_empty()) {
            recipient.outbox.flush(conn, net);
            recipient.stream_backlog_bytes = net.backlog_bytes(conn);
            // The room was read before this batch, and must not take the next one past the limit.
            recipient.room.stream_bytes =
                recipient.room.stream_bytes.min(recipient.backlog_bytes_max());
            if let Some(oldest_at) = oldest_at {
                self.delays.record(now - oldest_at);
            }
        }
    }

    /// Has the client's queues served in this turn or a next one.
    fn resume(&mut self, slot: Slot) {
        let recipient = self.at(slot);
        if recipient.has_queued() && !mem::replace(&mut recipient.is_downloading, true) {
            self.downloading.push_back(slot);
        }
    }

    pub(crate) fn on_staged(&mut self, slot: Slot, count: u64) {
        self.at(slot).backlog.acknowledge(count);
        self.resume(slot);
    }

    /// The client's line has room. True if its view should use some.
    pub(crate) fn on_writable(&mut self, slot: Slot, now: Time) -> bool {
        self.resume(slot);
        self.at(slot).may_refill_view(now)
    }

    /// Serves the queues of the next client that waits for that. Gives its slot and what was done.
    pub(crate) fn download(&mut self, now: Time, net: &mut dyn Net) -> Option<(Slot, Served)> {
        let is_waiting = |slot: &Slot| {
            self.recipients[*slot].as_mut().is_some_and(|it| mem::take(&mut it.is_downloading))
        };
        let slot = std::iter::from_fn(|| self.downloading.pop_front()).find(is_waiting)?;
        self.drained(slot).look(net);
        let served = self.serve(slot, DOWNLOAD_TURN_BYTES, now, net);
        self.write(slot, now, net);
        let recipient = self.at(slot);
        // Without room under its own limit it is left to the tick, as its line may have plenty.
        let is_within_limit = recipient.stream_backlog_bytes < recipient.queue_bytes_max / 2;
        if let Some(conn) = recipient
            .conn
            .filter(|_| served.needs_room && (is_within_limit || served.sent_bytes > 0))
        {
            net.await_room(conn);
        }
        Some((slot, served))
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
        if recipient.stream_backlog_bytes == 0 && !recipient.has_queued() {
            return true;
        }
        recipient.look(net);
        let is_bounded = recipient.owed_bytes() <= 2 * recipient.queue_bytes_max + FRAME_BYTES_MAX;
        if recipient.has_queued() {
            self.schedule(slot);
        }
        is_bounded
    }
}

#[cold]
fn introduce(outbox: &mut Outbox, source: &Source) {
    let SourceKey { from, login, channel, role, .. } = (*source.key).clone();
    outbox.control(&Down::Source {
        alias: source.alias,
        from,
        login,
        channel,
        role: unless_player(role),
    });
}
