//! What one sender has waiting for one client.

use std::collections::{VecDeque, vec_deque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use vast_core::name::{MatcherId, Name};
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::frame::Reader;

use super::line::Line;
use crate::wire::message::SourceKey;

/// An older position is worth less than the bandwidth that it takes.
const UNRELIABLE_AGE_MAX: Duration = Duration::from_millis(250);
/// The same for a message too long for a datagram, unless it is its sender's newest.
const LONG_UNRELIABLE_AGE_MAX: Duration = Duration::from_secs(1);
/// What even the shortest frame counts for, since its place in a queue takes memory too.
const ITEM_BYTES_MIN: usize = 64;

/// A sender has a queue for each of these. Order holds only within a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    /// The `Enter`s of objects with long states.
    States,
    /// Reliable messages, and the events and removals of objects.
    Messages,
    /// Unreliable messages that fit a datagram.
    Datagrams,
    /// Those that do not, and the later ones of their channels.
    LongUnreliable,
    Bulk,
}

impl Class {
    pub(super) fn of_reliable(is_bulk: bool) -> Self {
        if is_bulk && !Sabotage::ShareQueue.is_on() { Self::Bulk } else { Self::Messages }
    }

    pub(super) fn is_reliable(self) -> bool {
        !matches!(self, Self::Datagrams | Self::LongUnreliable)
    }
}

/// Enough of a message to tell its sender that it was dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Envelope {
    /// The sender's home.
    pub(crate) origin: MatcherId,
    pub(crate) login: Time,
    pub(crate) seq: u64,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Publication(Envelope, Arc<SourceKey>),
    Unicast(Envelope),
    Gap,
    /// An `Event` or a `Leave`.
    ObjectNews,
    /// With `ends_epoch`, later datagrams must not overtake it.
    Enter {
        ends_epoch: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Item {
    /// Shared by all who wait for it.
    pub(crate) frame: Bytes,
    pub(crate) content: Content,
    pub(super) queued_at: Time,
    /// It must not overtake its sender's earlier changes of objects.
    pub(super) waits_for_view: bool,
    /// Rises with each item for this client. It is also the key of the item's pieces.
    pub(super) serial: u64,
    /// The count of last pieces, up to its own.
    staged_as: u64,
}

impl Item {
    pub(crate) fn new(frame: Bytes, content: Content, waits_for_view: bool, now: Time) -> Self {
        Self { frame, content, queued_at: now, waits_for_view, serial: 0, staged_as: 0 }
    }

    pub(super) fn bytes(&self) -> usize {
        self.frame.len().max(ITEM_BYTES_MIN)
    }

    pub(super) fn is_message(&self) -> bool {
        matches!(self.content, Content::Publication(..) | Content::Unicast(_))
    }

    pub(super) fn is_of_object(&self) -> bool {
        matches!(self.content, Content::ObjectNews | Content::Enter { .. })
    }

    pub(super) fn source(&self) -> Option<&Arc<SourceKey>> {
        if let Content::Publication(_, source) = &self.content { Some(source) } else { None }
    }

    /// The frame without its length.
    pub(super) fn body(&self) -> Bytes {
        self.frame.slice_ref(Reader::new(&self.frame).counted().unwrap_or_default())
    }
}

pub(super) struct Queue {
    pub(super) sender: Name,
    pub(super) class: Class,
    items: VecDeque<Item>,
    pub(super) bytes: usize,
    /// The part of that which a view has queued.
    pub(super) object_bytes: usize,
    /// So many at the front have gone in pieces, and wait for the client's `Staged`.
    staged: usize,
    staged_bytes: usize,
    /// How much of the next one's body has gone.
    piece_offset: usize,
    /// Its sender is losing reliable messages, and a gap will follow.
    pub(super) is_overflowing: bool,
    /// The serial of the last item that waits for the view, and that up to which the wait is over.
    last_waiting: u64,
    cleared: u64,
    /// Since when the view has been asked, and for the items up to which serial.
    asking: Option<(Time, u64)>,
    /// The turns that a bulk queue has passed up.
    pub(super) passed_turns: u8,
}

impl Queue {
    pub(super) fn new(sender: Name, class: Class) -> Self {
        Self {
            sender,
            class,
            items: VecDeque::new(),
            bytes: 0,
            object_bytes: 0,
            staged: 0,
            staged_bytes: 0,
            piece_offset: 0,
            is_overflowing: false,
            last_waiting: 0,
            cleared: 0,
            asking: None,
            passed_turns: 0,
        }
    }

    pub(super) fn items(&self) -> vec_deque::Iter<'_, Item> {
        self.items.iter()
    }

    pub(super) fn into_items(self) -> impl Iterator<Item = Item> {
        self.items.into_iter()
    }

    pub(super) fn first_serial(&self) -> Option<u64> {
        self.items.front().map(|item| item.serial)
    }

    pub(super) fn push(&mut self, item: Item) {
        if item.waits_for_view {
            self.last_waiting = item.serial;
        }
        self.bytes += item.bytes();
        self.object_bytes += if item.is_of_object() { item.bytes() } else { 0 };
        self.items.push_back(item);
    }

    /// Without the frames of objects, which their view keeps within bounds.
    pub(super) fn message_bytes(&self) -> usize {
        self.bytes - self.object_bytes
    }

    pub(super) fn can_evict(&self) -> bool {
        self.items.range(self.begun()..).rev().any(Item::is_message)
    }

    /// Takes out the newest message of which nothing has been sent.
    pub(super) fn evict(&mut self) -> Option<Item> {
        let index = self.items.iter().rposition(Item::is_message);
        self.remove(index.filter(|it| *it >= self.begun())?)
    }

    /// The number of items of which something has been sent.
    fn begun(&self) -> usize {
        self.staged + usize::from(self.piece_offset > 0)
    }

    /// Drops the unreliable messages that fail `keep`, unless some of them has been sent.
    pub(super) fn retain(&mut self, keep: impl Fn(&Item) -> bool) {
        let mut begun = self.begun();
        self.items.retain(|item| {
            let stays = begun > 0 || keep(item);
            begun = begun.saturating_sub(1);
            self.bytes -= if stays { 0 } else { item.bytes() };
            stays
        });
    }

    /// If items wait for the view: their sender, whose changes up to the time given it must have.
    pub(super) fn question(&mut self, now: Time) -> Option<(Name, Time)> {
        let asking =
            self.waits_for_view().then(|| self.asking.get_or_insert((now, self.last_waiting)));
        asking.map(|(since, _)| (self.sender.clone(), *since))
    }

    /// Lets the items go that the `question` was for.
    pub(super) fn clear(&mut self) {
        self.cleared = self.asking.take().map_or(self.cleared, |(_, serial)| serial);
    }

    pub(super) fn waits_for_view(&self) -> bool {
        self.last_waiting > self.cleared
    }

    fn is_front_cleared(&self) -> bool {
        self.items.front().is_some_and(|item| !item.waits_for_view || item.serial <= self.cleared)
    }

    /// Whether what it has yet to send goes in turns, with the room that the stream leaves.
    pub(super) fn is_long(&self, short_bytes: usize) -> bool {
        let short_bytes = if self.class == Class::Bulk { 0 } else { short_bytes };
        self.piece_offset > 0 || self.bytes - self.staged_bytes > short_bytes
    }

    /// Whether some of it is on the side stream, or is to go there.
    pub(super) fn is_transferring(&self, short_bytes: usize) -> bool {
        self.staged > 0 || self.is_long(short_bytes)
    }

    /// Whether only the line keeps it from sending more.
    pub(super) fn needs_room(&self, line: &Line<'_>) -> bool {
        (self.is_long(line.short_bytes) && self.goes_in_pieces(line))
            || (self.staged == 0 && self.is_front_cleared() && !self.is_held(line))
    }

    fn is_held(&self, line: &Line<'_>) -> bool {
        line.holds_datagrams && self.class == Class::Datagrams
    }

    fn goes_in_pieces(&self, line: &Line<'_>) -> bool {
        line.takes_pieces && self.class != Class::Datagrams
    }

    /// Writes the items that the client has in pieces, and then the rest if that is short.
    pub(super) fn release(&mut self, acknowledged: u64, line: &mut Line<'_>) {
        self.drop_old(line);
        while self.staged > 0 && self.items[0].staged_as <= acknowledged && self.is_front_cleared()
        {
            let Some(item) = self.pop() else { break };
            (self.staged, self.staged_bytes) = (self.staged - 1, self.staged_bytes - item.bytes());
            line.write_control(&Down::Assemble { key: item.serial });
            self.after_write(&item, line);
        }
        if self.staged == 0 && !self.is_long(line.short_bytes) && line.room.stream_bytes > 0 {
            self.write_whole(usize::MAX, line);
        }
    }

    fn drop_old(&mut self, line: &mut Line<'_>) {
        let (age_max, kept) = match self.class {
            Class::Datagrams => (UNRELIABLE_AGE_MAX, 0),
            Class::LongUnreliable => (LONG_UNRELIABLE_AGE_MAX, 1),
            _ => return,
        };
        let next = self.begun();
        while next + kept < self.items.len() && line.now - self.items[next].queued_at > age_max {
            self.remove(next);
            line.drops += 1;
        }
    }

    /// Takes the next item, unless some of it has been sent or it waits for the view.
    pub(super) fn pop_whole(&mut self) -> Option<Item> {
        (self.staged == 0 && self.piece_offset == 0 && self.is_front_cleared())
            .then(|| self.pop())?
    }

    /// Sends about `bytes_max` of a long queue. False if nothing could go.
    pub(super) fn take_turn(
        &mut self,
        bytes_max: usize,
        last_pieces: &mut u64,
        line: &mut Line<'_>,
    ) -> bool {
        if !self.goes_in_pieces(line) {
            return !self.is_held(line) && self.write_whole(bytes_max, line);
        }
        let mut sent_bytes = 0;
        while let Some(item) = self.items.get_mut(self.staged).filter(|_| sent_bytes < bytes_max) {
            let body = item.body();
            let end = body.len().min(self.piece_offset + bytes_max);
            line.write_piece(item.serial, body.slice(self.piece_offset..end), end == body.len());
            sent_bytes += end - self.piece_offset;
            self.piece_offset = if end == body.len() { 0 } else { end };
            if end == body.len() {
                *last_pieces += 1;
                item.staged_as = *last_pieces;
                (self.staged, self.staged_bytes) =
                    (self.staged + 1, self.staged_bytes + item.bytes());
            }
        }
        sent_bytes > 0
    }

    fn write_whole(&mut self, bytes_max: usize, line: &mut Line<'_>) -> bool {
        let mut sent_bytes = 0;
        while sent_bytes < bytes_max
            && let Some(item) = self.pop_whole()
        {
            sent_bytes += item.frame.len();
            line.write(&item.frame, self.class == Class::Datagrams);
            self.after_write(&item, line);
        }
        sent_bytes > 0
    }

    fn after_write(&self, item: &Item, line: &mut Line<'_>) {
        line.has_sent_objects |= item.is_of_object();
        line.oldest_at = Some(line.oldest_at.map_or(item.queued_at, |at| at.min(item.queued_at)));
        // The channel's next messages may go by datagram again.
        let was_last_long = self.class == Class::LongUnreliable && self.items.is_empty();
        if was_last_long || matches!(item.content, Content::Enter { ends_epoch: true }) {
            line.outbox.next_epoch();
        }
    }

    fn pop(&mut self) -> Option<Item> {
        self.remove(0)
    }

    fn remove(&mut self, index: usize) -> Option<Item> {
        let item = self.items.remove(index)?;
        self.bytes -= item.bytes();
        self.object_bytes -= if item.is_of_object() { item.bytes() } else { 0 };
        Some(item)
    }
}
