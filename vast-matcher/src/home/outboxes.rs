//! What waits to go to each client, and when it goes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use vast_core::io::{ConnId, Net};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;

use super::express::{Express, Shelved};
use super::interest::Subscriber;
use super::slot::Slot;
use super::sources::Source;
use crate::mesh::message::{SourceKey, Unicast};
use crate::mesh::topic::PublisherId;

/// What a parked message costs besides its bytes.
const PARKED_ENTRY_BYTES: usize = 96;

/// A client that gets nothing reliable is told of gaps at most this often.
const GAP_REST: Duration = Duration::from_secs(1);

/// A publication's place among those of the matcher that emitted it.
pub(crate) type Place = (MatcherId, u64);

/// A publication, encoded once for all its recipients.
pub(crate) struct Delivery<'a> {
    pub(crate) place: Place,
    pub(crate) seq: u64,
    pub(crate) reliable: bool,
    pub(crate) payload: &'a [u8],
    pub(crate) frame: &'a [u8],
    pub(crate) shelved: Option<Shelved>,
}

pub(crate) enum Parked {
    Message { place: Place, source: Arc<SourceKey>, seq: u64, reliable: bool, payload: Bytes },
    Unicast { place: Place, mail: Unicast },
    Gap,
}

/// Why messages do not go straight to a client.
pub(crate) enum Hold {
    /// They wait for the session to begin here.
    Park { parked: Vec<Parked>, bytes: usize },
    /// The old home has delivered those up to these places.
    Cut(Vec<Place>),
}

struct Recipient {
    outbox: Outbox,

    hold: Option<Box<Hold>>,
    is_scheduled: bool,
    /// It is losing reliable messages, and will get a gap when it has caught up.
    is_overflowing: bool,
    /// A gap is due before the next reliable thing. One fault often gives many causes for one.
    owes_gap: bool,
    gapped: Time,
    /// What the limit leaves for the outbox, beside the connection's backlog.
    room_bytes: usize,
    queue_bytes_max: usize,
    conn: Option<ConnId>,
    due: Time,
    flushed: Time,
}

#[derive(Default)]
pub(crate) struct Outboxes {
    recipients: Vec<Option<Recipient>>,
    /// May hold stale entries, which `Recipient::due` gives away.
    schedule: BinaryHeap<Reverse<(Time, Slot)>>,
    express: Express,
    pub(crate) interval: Duration,
    pub(crate) deliveries: u64,
    pub(crate) drops: u64,
    pub(crate) gaps: u64,
}

impl Outboxes {
    /// Messages are parked until `set_hold`.
    pub(crate) fn open(&mut self, slot: Slot, publisher: PublisherId, queue_bytes_max: u32) {
        if slot >= self.recipients.len() {
            self.recipients.resize_with(slot + 1, || None);
        }
        self.express.set_publisher(slot, publisher);
        self.recipients[slot] = Some(Recipient {
            outbox: Outbox::downward(),

            hold: Some(Box::new(Hold::Park { parked: Vec::new(), bytes: 0 })),
            is_scheduled: false,
            is_overflowing: false,
            owes_gap: false,
            gapped: Time::default(),
            room_bytes: queue_bytes_max as usize,
            queue_bytes_max: queue_bytes_max as usize,
            conn: None,
            due: Time::default(),
            flushed: Time::default(),
        });
    }

    #[inline]
    fn at(&mut self, slot: Slot) -> &mut Recipient {
        self.recipients[slot].as_mut().expect("every session has a recipient")
    }

    /// The recipient, with all that went the quick way in its outbox.
    #[inline]
    fn unloaded(&mut self, slot: Slot) -> &mut Recipient {
        let recipient = self.recipients[slot].as_mut().expect("every session has a recipient");
        self.express.unload(slot, &mut recipient.outbox);
        recipient
    }

    pub(crate) fn attach(&mut self, slot: Slot, conn: ConnId) {
        self.at(slot).conn = Some(conn);
    }

    pub(crate) fn set_publisher(&mut self, slot: Slot, publisher: PublisherId) {
        self.express.set_publisher(slot, publisher);
    }

    /// Gives the messages that were parked.
    pub(crate) fn set_hold(&mut self, slot: Slot, hold: Option<Hold>) -> Vec<Parked> {
        match mem::replace(&mut self.unloaded(slot).hold, hold.map(Box::new)).map(|hold| *hold) {
            Some(Hold::Park { parked, .. }) => parked,
            _ => Vec::new(),
        }
    }

    /// Sends what waits, then `last`, and closes the connection.
    pub(crate) fn close(&mut self, slot: Slot, last: Option<&Down>, net: &mut dyn Net) {
        self.unloaded(slot);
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

    /// The outbox, which will be flushed with the next batch.
    #[inline]
    pub(crate) fn outbox(&mut self, slot: Slot) -> &mut Outbox {
        self.schedule(slot, self.interval)
    }

    /// The outbox, which will be flushed in this turn.
    pub(crate) fn hurry(&mut self, slot: Slot) -> &mut Outbox {
        self.schedule(slot, Duration::ZERO)
    }

    #[inline]
    fn schedule(&mut self, slot: Slot, wait: Duration) -> &mut Outbox {
        let recipient = self.unloaded(slot);
        let due = recipient.flushed + wait;
        if !recipient.is_scheduled || (wait.is_zero() && recipient.due > due) {
            (recipient.is_scheduled, recipient.due) = (true, due);
            self.schedule.push(Reverse((due, slot)));
        }
        &mut self.at(slot).outbox
    }

    /// Starts a publication, which each client then gets at most once.
    #[inline]
    pub(crate) fn begin(&mut self, frame: &[u8], reliable: bool) -> Option<Shelved> {
        for slot in self.express.overdue() {
            self.unloaded(slot);
        }
        self.express.begin(frame, reliable)
    }

    #[inline]
    pub(crate) fn deliver(&mut self, to: Subscriber, delivery: &Delivery<'_>, source: &mut Source) {
        let slot = to.slot();
        if !self.express.is_owed(slot, source.publisher, to.echo) {
            return;
        }
        match delivery.shelved {
            Some(frame) if source.is_known_by(slot) && self.express.load(slot, frame) => {
                self.deliveries += 1
            }
            _ => self.deliver_slowly(slot, delivery, source),
        }
    }

    #[inline(never)]
    fn deliver_slowly(&mut self, slot: Slot, delivery: &Delivery<'_>, source: &mut Source) {
        let recipient = self.unloaded(slot);
        let &Delivery { place, seq, reliable, payload, frame, shelved } = delivery;
        let park = || {
            let payload = Bytes::copy_from_slice(payload);
            Parked::Message { place, source: source.key.clone(), seq, reliable, payload }
        };
        if recipient.hold.is_some() && !recipient.lets_through(place, frame.len(), park) {
            return;
        }
        if !recipient.has_room(frame.len(), reliable) {
            self.drops += u64::from(!reliable);
            return;
        }
        let is_held = recipient.hold.is_some();
        if reliable {
            self.pay_gap(slot);
        }
        self.deliveries += 1;
        let outbox = self.outbox(slot);
        if source.introduce_to(slot) {
            introduce(outbox, source);
        }
        if reliable {
            outbox.stream().extend_from_slice(frame);
        } else if let Some(shelved) = shelved.filter(|_| !is_held) {
            self.express.open(slot, shelved);
        } else {
            outbox.unreliable(frame);
        }
    }

    pub(crate) fn deliver_mail(&mut self, slot: Slot, place: Place, mail: Unicast) {
        let (recipient, bytes) = (self.at(slot), mail.body.len());
        let park = || Parked::Unicast { place, mail: mail.clone() };
        if recipient.lets_through(place, bytes, park) && recipient.has_room(bytes, true) {
            self.pay_gap(slot);
            self.deliveries += 1;
            let Unicast { from, login, seq, body, .. } = mail;
            self.outbox(slot).control(&Down::Unicast { from, login, seq, body });
        }
    }

    /// Tells the client that it may have missed reliable messages.
    pub(crate) fn gap(&mut self, slot: Slot) {
        let recipient = self.at(slot);
        match recipient.hold.as_deref_mut() {
            Some(Hold::Park { parked, .. }) => park_gap(parked),
            _ => recipient.owes_gap = true,
        }
    }

    #[inline]
    pub(crate) fn pay_gap(&mut self, slot: Slot) {
        let recipient = self.at(slot);
        if mem::take(&mut recipient.owes_gap) {
            recipient.gapped = recipient.flushed;
            self.gaps += 1;
            self.outbox(slot).control(&Down::Gap);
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
        let recipient = self.unloaded(slot);
        (recipient.is_scheduled, recipient.flushed) = (false, now);
        if let Some(conn) = recipient.conn.filter(|_| !recipient.outbox.is_empty()) {
            recipient.outbox.flush(conn, net);
            recipient.room_bytes =
                recipient.queue_bytes_max.saturating_sub(net.backlog_bytes(conn));
        }
    }

    /// Pays a gap, and looks at the backlog again. False if that has grown past all bounds, with replies that the client
    /// asks for and does not read.
    pub(crate) fn tick(&mut self, slot: Slot, now: Time, net: &dyn Net) -> bool {
        let recipient = self.at(slot);
        if recipient.owes_gap && now - recipient.gapped > GAP_REST {
            self.pay_gap(slot);
            self.at(slot).gapped = now;
        }
        let recipient = self.at(slot);
        let limit = recipient.queue_bytes_max;
        let is_behind = recipient.room_bytes < limit || recipient.is_overflowing;
        let Some(conn) = recipient.conn.filter(|_| is_behind) else { return true };
        let backlog = net.backlog_bytes(conn);
        recipient.room_bytes = limit.saturating_sub(backlog);
        if backlog <= limit / 2 && mem::take(&mut recipient.is_overflowing) {
            self.gap(slot);
            self.pay_gap(slot);
        }
        backlog <= 2 * limit + vast_core::settings::FRAME_BYTES_MAX
    }
}

#[cold]
fn introduce(outbox: &mut Outbox, source: &Source) {
    let SourceKey { from, login, channel, .. } = (*source.key).clone();
    outbox.control(&Down::Source { alias: source.alias, from, login, channel });
}

fn park_gap(parked: &mut Vec<Parked>) {
    if !matches!(parked.last(), Some(Parked::Gap)) {
        parked.push(Parked::Gap);
    }
}

impl Recipient {
    fn lets_through(&mut self, place: Place, size: usize, park: impl FnOnce() -> Parked) -> bool {
        match self.hold.as_deref_mut() {
            None => return true,
            Some(Hold::Cut(marks)) => {
                return marks.iter().all(|(matcher, mark)| *matcher != place.0 || place.1 > *mark);
            }
            Some(Hold::Park { parked, bytes }) if *bytes > self.queue_bytes_max => park_gap(parked),
            Some(Hold::Park { parked, bytes }) => {
                *bytes += size + PARKED_ENTRY_BYTES;
                parked.push(park());
            }
        }
        false
    }

    /// Unreliable messages leave half of the queue to reliable ones.
    #[inline]
    fn has_room(&mut self, bytes: usize, reliable: bool) -> bool {
        let wanted = self.outbox.len() + bytes;
        if reliable {
            self.is_overflowing |= wanted > self.room_bytes;
            !self.is_overflowing
        } else {
            wanted + self.queue_bytes_max / 2 <= self.room_bytes
        }
    }
}
