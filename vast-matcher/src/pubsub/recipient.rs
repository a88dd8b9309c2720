//! One client's end of deliveries: its next batch, what waits behind that, and the room on its line.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use vast_core::io::{ConnId, Net, Room};
use vast_core::name::Name;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::{control, hot};

use super::answers::{Answer, Answers, ViewProgress};
use super::backlog::{Backlog, Capacity, TURNS_PER_BULK_TURN};
use super::hold::{Hold, Mark, Parked};
use super::line::{Line, SHORT_BYTES_MIN};
use super::queue::{Class, Content, Item};
use crate::wire::message::{Queued, SourceKey, Wait};

/// More datagrams than this at once would overrun the driver's queue.
const DATAGRAM_ROOM_BYTES_MAX: usize = 256 << 10;
/// Datagrams overtake both streams, so a flood of them would stop those for good. It pauses once they have
/// waited this long.
const OVERTAKING_MAX: Duration = Duration::from_millis(20);
/// A view that is behind and a transfer use the line in turns of this length.
const VIEW_TURN: Duration = Duration::from_millis(50);

/// What serving a client's queues has done.
#[derive(Default)]
pub(crate) struct Served {
    pub(crate) sent_bytes: usize,
    pub(super) drops: u64,
    pub(super) gaps: u64,
    /// Frames of objects have gone, so the view may have more to send.
    pub(crate) has_sent_objects: bool,
    /// Some queue could send more, given room.
    pub(super) needs_room: bool,
}

pub(super) struct Recipient {
    pub(super) outbox: Outbox,
    pub(super) hold: Option<Box<Hold>>,
    pub(super) is_scheduled: bool,
    /// It is among those whose long queues are to be served.
    pub(super) is_downloading: bool,
    /// A gap is due before the next reliable thing. It waits, since one fault often gives many causes.
    pub(super) owes_gap: bool,
    pub(super) takes_pieces: bool,
    pub(super) conn: Option<ConnId>,
    pub(super) due: Time,
    pub(super) flushed_at: Time,
    /// When the oldest message or update of the next batch arrived. `None` if it has none.
    pub(super) oldest_at: Option<Time>,
    /// As of the last `look`, which comes before each batch.
    pub(super) room: Room,
    pub(super) stream_backlog_bytes: usize,
    /// Some bytes of either stream had yet to leave, and since when its queues have found that so.
    has_unsent: bool,
    unsent_since: Option<Time>,
    /// `None` until the client first watches.
    pub(super) view: Option<ViewProgress>,
    answers: Option<Box<Answers>>,
    pub(super) backlog: Backlog,
    /// A frame that a client without the side stream has been sent whole, and may still be reading.
    longest_bytes: usize,
    pub(super) gap_sent_at: Time,
    pub(super) queue_bytes_max: usize,
}

impl Recipient {
    /// Its messages are parked.
    pub(super) fn new(queue_bytes_max: usize) -> Self {
        Self {
            outbox: Outbox::downward(),
            hold: Some(Box::new(Hold::park())),
            is_scheduled: false,
            is_downloading: false,
            owes_gap: false,
            takes_pieces: false,
            conn: None,
            due: Time::default(),
            flushed_at: Time::default(),
            oldest_at: None,
            room: Room::default(),
            stream_backlog_bytes: 0,
            has_unsent: false,
            unsent_since: None,
            view: None,
            answers: None,
            backlog: Backlog::default(),
            longest_bytes: 0,
            gap_sent_at: Time::default(),
            queue_bytes_max,
        }
    }

    /// Reads what the connection has room for, within the client's limit.
    #[inline]
    pub(super) fn look(&mut self, net: &dyn Net) {
        let Some(conn) = self.conn else { return };
        let Room { datagram_bytes, stream_bytes, side_bytes } = net.room(conn);
        self.stream_backlog_bytes = net.backlog_bytes(conn);
        self.has_unsent = side_bytes < datagram_bytes;
        if !self.has_unsent {
            self.unsent_since = None;
        }
        if self.stream_backlog_bytes == 0 {
            self.longest_bytes = 0;
        }
        let allowed_bytes = (self.queue_bytes_max / 2).saturating_sub(self.stream_backlog_bytes);
        self.room = Room {
            datagram_bytes: datagram_bytes.min(DATAGRAM_ROOM_BYTES_MAX),
            stream_bytes: stream_bytes.min(allowed_bytes),
            side_bytes: side_bytes.min(allowed_bytes),
        };
    }

    /// False if the message was parked or skipped.
    #[inline]
    pub(super) fn lets_through(
        &mut self,
        mark: Mark,
        size: (&Name, usize),
        park: impl FnOnce() -> Parked,
    ) -> bool {
        let bytes_max = self.queue_bytes_max;
        self.hold.as_mut().is_none_or(|hold| hold.lets_through(mark, size, bytes_max, park))
    }

    /// The queue in which a publication would wait.
    #[inline]
    pub(super) fn class_of(&self, source: &Arc<SourceKey>, reliable: bool, bytes: usize) -> Class {
        if reliable {
            Class::of_reliable(source.is_bulk)
        } else if self.outbox.fits_datagram(bytes) && !self.backlog.has_long_unreliable(source) {
            Class::Datagrams
        } else {
            Class::LongUnreliable
        }
    }

    #[inline]
    pub(super) fn waits_for_view(&self, class: Class, follows_objects: bool) -> bool {
        follows_objects
            && class == Class::Messages
            && self.view.is_some()
            && !Sabotage::SkipWriterOrder.is_on()
    }

    /// Whether a frame may join the next batch without a turn.
    #[inline]
    pub(super) fn has_room(&self, sender: &Name, class: Class, bytes: usize) -> bool {
        let Room { datagram_bytes, stream_bytes, .. } = self.room;
        let room_bytes = match class {
            Class::Bulk => 0,
            Class::Datagrams if self.backlog.datagram_queues == 0 => datagram_bytes,
            // Datagrams go first, so once some must queue they have to leave the stream its share.
            _ => stream_bytes,
        };
        bytes <= SHORT_BYTES_MIN
            && self.outbox.len() + bytes <= room_bytes
            && self.backlog.bytes_of(sender, class).is_none()
    }

    /// Whether the next short datagrams can join the batch without a look at their senders.
    #[inline]
    pub(super) fn takes_any_datagram(&self) -> bool {
        self.hold.is_none() && !self.backlog.has_unreliable()
    }

    /// What its limit leaves for the queues.
    pub(super) fn backlog_bytes_max(&self) -> usize {
        self.queue_bytes_max.saturating_sub(self.stream_backlog_bytes + self.outbox.len())
    }

    pub(super) fn capacity(&self) -> Capacity {
        let (queue_bytes_max, free_bytes) = (self.queue_bytes_max, self.backlog_bytes_max());
        // Short messages fill the stream no further than this. Past it are a view's frames or one long message.
        let short_bytes_max = queue_bytes_max / 8 * 5 + 2 * SHORT_BYTES_MIN;
        let light_bytes = free_bytes.max(queue_bytes_max.saturating_sub(short_bytes_max));
        Capacity { queue_bytes_max, free_bytes, light_bytes }
    }

    /// What waits on its stream, but for one long frame, which must not stop its view.
    #[inline]
    pub(super) fn view_backlog_bytes(&self) -> usize {
        self.stream_backlog_bytes.saturating_sub(self.longest_bytes)
    }

    /// All that it has yet to take.
    pub(super) fn owed_bytes(&self) -> usize {
        self.stream_backlog_bytes
            + self.backlog.bytes()
            + self.answers.as_ref().map_or(0, |it| it.bytes)
    }

    #[inline]
    pub(super) fn has_queued(&self) -> bool {
        !self.backlog.is_empty() || self.answers.is_some()
    }

    pub(super) fn has_waiting_answers(&self) -> bool {
        self.answers.is_some()
    }

    /// Transfers get only what the stream leaves, so a view that took all room would stop them.
    #[inline]
    pub(super) fn view_yields(&self, now: Time) -> bool {
        if self.backlog.is_empty() || !self.view.is_some_and(|view| view.needs_room) {
            return false;
        }
        let turn = (now - Time::default()).as_micros() / VIEW_TURN.as_micros();
        self.backlog.transfer().is_some_and(|class| {
            turn.is_multiple_of(if class == Class::Bulk { TURNS_PER_BULK_TURN.into() } else { 2 })
        })
    }

    /// Whether its view may use the room that has come, rather than wait for the next tick.
    pub(super) fn may_refill_view(&self, now: Time) -> bool {
        self.view.is_some_and(|view| view.needs_room) && !self.view_yields(now)
    }

    pub(super) fn answer(&mut self, answer: Answer) {
        let view = self.view.unwrap_or_default();
        if answer.wait == Wait::Nothing || !(self.has_queued() || view.delays(answer.wait)) {
            self.outbox.stream().extend_from_slice(&answer.frame);
        } else {
            self.answers.get_or_insert_default().push(answer, view);
        }
    }

    /// Moves what may go from the queues to the outbox. Long queues may send about `turn_bytes_max`.
    pub(super) fn serve(&mut self, turn_bytes_max: usize, now: Time, net: &mut dyn Net) -> Served {
        let Some(conn) = self.conn else { return Served::default() };
        let bytes_max = self.backlog_bytes_max();
        let mut line = Line::new(now, (conn, net), &mut self.outbox, self.room, self.takes_pieces);
        // What goes whole cannot be taken back, and must leave some of the limit to other senders.
        line.short_bytes = line.short_bytes.min(SHORT_BYTES_MIN.max(self.queue_bytes_max / 8));
        // A download needs no pause: what it writes leaves no room for datagrams until it has gone.
        if self.has_unsent && self.backlog.datagram_queues > 0 {
            line.holds_datagrams = now - *self.unsent_since.get_or_insert(now) > OVERTAKING_MAX
                && !self.backlog.has_download(line.short_bytes);
        }
        self.backlog.release(bytes_max, &mut line);
        self.backlog.take_turns(turn_bytes_max, &mut line);
        let needs_room = self.backlog.needs_room(&line);
        let Line { sent_bytes, longest_bytes, drops, has_sent_objects, oldest_at, .. } = line;
        self.longest_bytes = self.longest_bytes.max(longest_bytes);
        self.oldest_at = self.oldest_at.into_iter().chain(oldest_at).min();
        if let Some(answers) = &mut self.answers {
            answers.release(self.view.unwrap_or_default(), &self.backlog, &mut self.outbox, now);
        }
        self.answers.take_if(|answers| answers.bytes == 0);
        Served {
            sent_bytes,
            drops,
            gaps: mem::take(&mut self.backlog.gaps),
            has_sent_objects,
            needs_room,
        }
    }

    /// Writes all that is queued, however long, since the connection ends.
    pub(super) fn write_all(&mut self, now: Time, net: &mut dyn Net) {
        let Some(conn) = self.conn else { return };
        let mut line = Line::new(now, (conn, net), &mut self.outbox, self.room, false);
        for (class, item) in self.backlog.drain(now) {
            line.write(&item.frame, class == Class::Datagrams);
        }
        for answer in self.answers.take().into_iter().flat_map(|answers| answers.into_all(now)) {
            self.outbox.stream().extend_from_slice(&answer.frame);
        }
    }

    /// Takes out what the client's next home is to send. Frames of objects are bound to this connection's
    /// aliases, and go now.
    pub(super) fn take_queued(&mut self, now: Time) -> Vec<Queued> {
        let mut queued = Vec::new();
        for (class, item) in self.backlog.drain(now) {
            if item.is_of_object() {
                self.outbox.stream().extend_from_slice(&item.frame);
            }
            queued.extend(for_next_home(class, &item));
        }
        let answers = self.answers.take().into_iter().flat_map(|answers| answers.into_all(now));
        let answers = answers.filter(|answer| answer.outlasts_handoff);
        queued.extend(answers.map(|it| Queued::Answer { frame: it.frame.into(), wait: it.wait }));
        queued
    }
}

fn for_next_home(class: Class, item: &Item) -> Option<Queued> {
    let (body, is_bulk): (Bytes, _) = (item.body(), class == Class::Bulk);
    match &item.content {
        Content::Publication(envelope, source) => {
            let Ok(Some(hot::Down::Message { seq, reliable, payload, .. })) =
                hot::Down::decode(&body)
            else {
                return None;
            };
            let (origin, source, payload) =
                (envelope.origin, (**source).clone(), body.slice_ref(payload));
            Some(Queued::Publication {
                origin,
                role: source.role,
                source,
                is_bulk,
                seq,
                reliable,
                payload,
            })
        }
        Content::Unicast(envelope) => {
            let Ok(Down::Unicast { from, login, seq, body, role }) = control::decode(&body) else {
                return None;
            };
            Some(Queued::Unicast {
                origin: envelope.origin,
                from,
                login,
                is_bulk,
                role: role.unwrap_or_default(),
                seq,
                body,
            })
        }
        Content::Gap => Some(Queued::Gap),
        Content::ObjectNews | Content::Enter { .. } => None,
    }
}
