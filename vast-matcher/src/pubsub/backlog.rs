//! All that waits for one client, in a queue for each sender.
//!
//! Say a server sends Ann a megabyte, and Bob then says hello. The server's queue is long, so it goes in pieces
//! on the side stream, as fast as her line takes them. Bob's is short, and goes whole with her next batch. Long
//! queues take turns. If all together pass her limit, the longest loses its newest messages.
//! What is already on its way cannot be taken back, and a light sender never pays for that.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use slab::Slab;
use vast_core::name::Name;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::control;
use vast_core::wire::lanes::Outbox;

use super::line::{Line, SHORT_BYTES_MIN};
use super::queue::{Class, Content, Item, Queue};
use crate::wire::message::{SourceKey, Wait};

/// What one turn may send. A slow line gets small pieces, so that many senders share each refill.
const TURN_BYTES_MIN: usize = 1 << 10;
const TURN_BYTES_MAX: usize = 32 << 10;
/// While other queues are long, a bulk one takes one turn in so many. With none it could wait for ever.
pub(super) const TURNS_PER_BULK_TURN: u8 = 8;
/// More of one sender's datagrams would be too old before they left.
const DATAGRAM_QUEUE_BYTES_MAX: usize = 256 << 10;
/// How far back a long unreliable message of the same channel is looked for.
const LONG_SEARCH_MAX: usize = 8;

/// A sender with no more than this waiting for a client is *light*: a sixteenth of the client's limit, and
/// more of a low one.
pub(super) fn light_bytes_max(queue_bytes_max: usize) -> usize {
    (queue_bytes_max / 16).max((queue_bytes_max / 4).min(64 << 10))
}

/// Into how many shares a full queue is divided for a heavy sender, beside others that hold these many bytes.
pub(super) fn shares(others: impl Iterator<Item = usize>, light_max: usize) -> usize {
    1 + others.filter(|bytes| *bytes > light_max).count()
}

/// How much may wait for a client.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub(super) queue_bytes_max: usize,
    /// What its stream and its next batch leave of that.
    pub(super) free_bytes: usize,
    /// What light senders may have waiting together, whatever else does.
    pub(super) light_bytes: usize,
}

/// Names a queued item.
#[derive(Clone)]
pub(crate) struct Ticket {
    pub(crate) sender: Name,
    pub(crate) class: Class,
    serial: u64,
}

/// A message that a client will not get, and its sender.
pub(super) type Dropped = (Name, Class, Content);

#[derive(Default)]
pub(crate) struct Backlog {
    /// Every queue, the next to be served first.
    turns: VecDeque<usize>,
    pub(super) datagram_queues: usize,
    long_unreliable_queues: usize,
    bytes: usize,
    queues: Slab<Queue>,
    by_sender: BTreeMap<(Name, Class), usize>,
    pub(super) last_serial: u64,
    /// The serial of the last item that came with the client from its old home.
    last_inherited: u64,
    /// Rises whenever frames of objects have gone.
    pub(crate) objects_served: u64,
    /// The last pieces that have been sent, and those that the client has read.
    last_pieces: u64,
    acknowledged: u64,
    /// The gaps that have followed an overflow, since this was last taken.
    pub(super) gaps: u64,
}

impl Backlog {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    #[inline]
    pub(super) fn has_unreliable(&self) -> bool {
        self.datagram_queues + self.long_unreliable_queues > 0
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    fn find(&self, sender: &Name, class: Class) -> Option<usize> {
        if Sabotage::ShareQueue.is_on() && class == Class::Messages {
            return self.turns.iter().copied().find(|it| self.queues[*it].class == class);
        }
        (!self.is_empty()).then(|| self.by_sender.get(&(sender.clone(), class)).copied())?
    }

    /// `None` if the sender has no such queue.
    #[inline]
    pub(crate) fn bytes_of(&self, sender: &Name, class: Class) -> Option<usize> {
        self.find(sender, class).map(|index| self.queues[index].bytes)
    }

    /// What a view has put in that queue.
    pub(crate) fn object_bytes_of(&self, sender: &Name, class: Class) -> usize {
        self.find(sender, class).map_or(0, |index| self.queues[index].object_bytes)
    }

    pub(super) fn len(&self) -> usize {
        self.queues.iter().map(|(_, queue)| queue.items().len()).sum()
    }

    pub(crate) fn holds(&self, ticket: &Ticket) -> bool {
        let queue = self.find(&ticket.sender, ticket.class).map(|index| &self.queues[index]);
        queue.and_then(Queue::first_serial).is_some_and(|first| first <= ticket.serial)
    }

    /// Whether a long unreliable message of this source waits, which a short one must not overtake.
    pub(super) fn has_long_unreliable(&self, source: &Arc<SourceKey>) -> bool {
        self.find(&source.from, Class::LongUnreliable).is_some_and(|index| {
            let mut newest = self.queues[index].items().rev().take(LONG_SEARCH_MAX);
            newest.any(|item| item.source() == Some(source))
        })
    }

    fn find_or_make(&mut self, sender: &Name, class: Class) -> usize {
        self.find(sender, class).unwrap_or_else(|| {
            let index = self.queues.insert(Queue::new(sender.clone(), class));
            self.by_sender.insert((sender.clone(), class), index);
            self.turns.push_back(index);
            self.datagram_queues += usize::from(class == Class::Datagrams);
            self.long_unreliable_queues += usize::from(class == Class::LongUnreliable);
            index
        })
    }

    /// Changes a queue, and keeps the total true.
    fn change<T>(&mut self, index: usize, change: impl FnOnce(&mut Queue) -> T) -> T {
        let queue = &mut self.queues[index];
        let (before, object_bytes) = (queue.bytes, queue.object_bytes);
        let result = change(queue);
        self.objects_served += u64::from(queue.object_bytes < object_bytes);
        self.bytes = self.bytes - before + queue.bytes;
        result
    }

    fn push_to(&mut self, index: usize, mut item: Item) {
        self.last_serial += 1;
        item.serial = self.last_serial;
        self.change(index, |queue| queue.push(item));
    }

    /// Queues a frame of an object. Its view keeps those within bounds, so none is ever dropped.
    pub(crate) fn push(&mut self, sender: &Name, class: Class, item: Item) -> Ticket {
        let index = self.find_or_make(sender, class);
        self.push_to(index, item);
        Ticket { sender: sender.clone(), class, serial: self.last_serial }
    }

    /// Queues a message, or drops it or others' to stay within the capacity. False if it was dropped.
    pub(super) fn offer(
        &mut self,
        (sender, class): (&Name, Class),
        item: Item,
        capacity: Capacity,
        dropped: &mut Vec<Dropped>,
    ) -> bool {
        let index = self.find_or_make(sender, class);
        let own_bytes = self.queues[index].bytes + item.bytes();
        let may_wait = match class {
            Class::Datagrams => own_bytes <= DATAGRAM_QUEUE_BYTES_MAX.min(capacity.free_bytes / 2),
            Class::LongUnreliable => own_bytes <= capacity.free_bytes / 2,
            _ => !self.queues[index].is_overflowing,
        };
        let is_taken = may_wait
            && (Sabotage::UnboundedQueue.is_on()
                || self.make_room(index, item.bytes(), capacity, dropped));
        if is_taken {
            self.push_to(index, item);
        } else {
            self.queues[index].is_overflowing = class.is_reliable();
            dropped.push((sender.clone(), class, item.content));
        }
        is_taken
    }

    /// Makes room for `more_bytes` in the queue at `index`, at the cost of longer ones.
    fn make_room(
        &mut self,
        index: usize,
        more_bytes: usize,
        capacity: Capacity,
        dropped: &mut Vec<Dropped>,
    ) -> bool {
        let light_max = light_bytes_max(capacity.queue_bytes_max);
        let own_bytes = self.queues[index].message_bytes() + more_bytes;
        if own_bytes > capacity.free_bytes.max(light_max) {
            return false;
        }
        while self.bytes + more_bytes > capacity.free_bytes {
            if !self.evict_longer_than(own_bytes.max(light_max), dropped) {
                if own_bytes <= light_max {
                    return self.make_room_among_light(own_bytes, more_bytes, capacity, dropped);
                }
                // Others hold more than their shares, and have begun to send it.
                let others = self.queues.iter().filter(|(other, _)| *other != index);
                let others = others.map(|(_, queue)| queue.message_bytes());
                return own_bytes * shares(others, light_max) <= capacity.free_bytes
                    && self.bytes + more_bytes <= 2 * capacity.queue_bytes_max;
            }
        }
        true
    }

    /// The same once only light senders have anything to give up.
    fn make_room_among_light(
        &mut self,
        own_bytes: usize,
        more_bytes: usize,
        capacity: Capacity,
        dropped: &mut Vec<Dropped>,
    ) -> bool {
        let light_max = light_bytes_max(capacity.queue_bytes_max);
        loop {
            let lengths = self.queues.iter().map(|(_, queue)| queue.message_bytes());
            let light_bytes: usize = lengths.filter(|bytes| *bytes <= light_max).sum();
            if light_bytes + more_bytes <= capacity.light_bytes {
                return true;
            } else if !self.evict_longer_than(own_bytes, dropped) {
                return false;
            }
        }
    }

    /// Drops the newest message of the longest queue that has one to drop. False if none is longer than `bytes`.
    fn evict_longer_than(&mut self, bytes: usize, dropped: &mut Vec<Dropped>) -> bool {
        let longer =
            self.queues.iter().filter(|(_, it)| it.message_bytes() > bytes && it.can_evict());
        let Some((index, _)) = longer.max_by_key(|(_, queue)| queue.message_bytes()) else {
            return false;
        };
        let item = self.change(index, Queue::evict);
        let queue = &mut self.queues[index];
        queue.is_overflowing = queue.class.is_reliable();
        dropped.extend(item.map(|item| (queue.sender.clone(), queue.class, item.content)));
        true
    }

    fn push_gap(&mut self, index: usize, now: Time) {
        let last = self.queues[index].items().next_back();
        if !last.is_some_and(|item| matches!(item.content, Content::Gap)) {
            let frame = control::encode(&Down::Gap).into();
            self.push_to(index, Item::new(frame, Content::Gap, false, now));
        }
    }

    /// A gap that is sent now comes before the messages that wait, so another must follow those.
    pub(super) fn repeat_gap(&mut self, now: Time) {
        for turn in 0..self.turns.len() {
            let queue = &self.queues[self.turns[turn]];
            if queue.class.is_reliable() && queue.items().rev().any(Item::is_message) {
                self.push_gap(self.turns[turn], now);
            }
        }
    }

    /// A subscription to `channel` has ended. Drops its unreliable messages, and tells what the answer must
    /// wait for.
    pub(super) fn end_channel(&mut self, channel: &Name) -> Wait {
        let is_on_it = |item: &Item| item.source().is_some_and(|it| it.channel == *channel);
        let mut wait = Wait::Nothing;
        for turn in 0..self.turns.len() {
            let (class, has_some) = self.change(self.turns[turn], |queue| {
                if !queue.class.is_reliable() {
                    queue.retain(|item| !is_on_it(item));
                }
                (queue.class, queue.items().any(is_on_it))
            });
            if has_some {
                wait = wait.max(if class == Class::Bulk { Wait::Bulk } else { Wait::Messages });
            }
        }
        wait
    }

    /// The serial of the oldest item that an answer with this wait stays behind.
    pub(super) fn first_serial(&self, wait: Wait) -> u64 {
        let last_class = match wait {
            Wait::Nothing | Wait::View => Class::States,
            Wait::Messages | Wait::Flush => Class::LongUnreliable,
            Wait::Bulk => Class::Bulk,
        };
        let queues = self.queues.iter().filter(|(_, queue)| queue.class <= last_class);
        queues.filter_map(|(_, queue)| queue.first_serial()).min().unwrap_or(u64::MAX)
    }

    /// Whether something that came from the client's old home has yet to arrive.
    pub(crate) fn has_inherited(&self) -> bool {
        self.first_serial(Wait::Bulk) <= self.last_inherited
    }

    /// Notes that all that waits now has come from the client's old home.
    pub(crate) fn mark_inherited(&mut self) {
        self.last_inherited = self.last_serial;
    }

    /// The queues that have a `question`.
    pub(crate) fn waiting_for_view(&self) -> impl Iterator<Item = usize> {
        self.turns.iter().copied().filter(|index| self.queues[*index].waits_for_view())
    }

    /// What to ask the view for this queue, if anything: a sender, and since when it has waited.
    pub(crate) fn question(&mut self, index: usize, now: Time) -> Option<(Name, Time)> {
        self.queues[index].question(now)
    }

    /// The view has said yes to the queue's `question`.
    pub(crate) fn clear(&mut self, index: usize) {
        self.queues[index].clear();
    }

    /// The view has all that `sender` has changed. Writes its messages if they are short, so that an event
    /// can follow them at once. True if none is left.
    pub(crate) fn catch_up(&mut self, sender: &Name, outbox: &mut Outbox, now: Time) -> bool {
        let Some(index) = self.find(sender, Class::Messages) else { return true };
        self.change(index, |queue| {
            while queue.question(now).is_some() {
                queue.clear();
            }
            while let Some(item) =
                (queue.bytes <= SHORT_BYTES_MIN).then(|| queue.pop_whole()).flatten()
            {
                outbox.stream().extend_from_slice(&item.frame);
            }
            queue.first_serial().is_none()
        })
    }

    /// On the client's `Staged`.
    pub(super) fn acknowledge(&mut self, count: u64) {
        self.acknowledged = count.clamp(self.acknowledged, self.last_pieces);
    }

    /// Writes all that needs no turn. An overflow ends once no more than `bytes_max / 2` wait.
    pub(super) fn release(&mut self, bytes_max: usize, line: &mut Line<'_>) {
        let acknowledged = self.acknowledged;
        for _ in 0..self.turns.len() {
            let Some(index) = self.turns.pop_front() else { break };
            self.change(index, |queue| queue.release(acknowledged, line));
            let queue = &mut self.queues[index];
            if queue.is_overflowing && (queue.bytes == 0 || self.bytes <= bytes_max / 2) {
                queue.is_overflowing = false;
                self.gaps += 1;
                self.push_gap(index, line.now);
            }
            if self.queues[index].first_serial().is_some() {
                self.turns.push_back(index);
            } else {
                let Queue { sender, class, .. } = self.queues.remove(index);
                self.by_sender.remove(&(sender, class));
                self.datagram_queues -= usize::from(class == Class::Datagrams);
                self.long_unreliable_queues -= usize::from(class == Class::LongUnreliable);
            }
        }
        if self.is_empty() && self.queues.capacity() > 16 {
            (self.queues, self.turns) = Default::default();
        }
    }

    /// Whether a queue of more than bulk is long.
    fn has_long_queue(&self, short_bytes: usize) -> bool {
        self.queues.iter().any(|(_, it)| it.class != Class::Bulk && it.is_long(short_bytes))
    }

    /// The class of the most urgent transfer under way.
    pub(super) fn transfer(&self) -> Option<Class> {
        let transfers = self.queues.iter().filter(|(_, it)| it.is_transferring(SHORT_BYTES_MIN));
        transfers.map(|(_, queue)| queue.class).min()
    }

    /// Whether a queue of more than datagrams is long.
    pub(super) fn has_download(&self, short_bytes: usize) -> bool {
        self.queues.iter().any(|(_, it)| it.class != Class::Datagrams && it.is_long(short_bytes))
    }

    /// Serves the long queues in turn, until the line has no room or has been sent `bytes_max`.
    pub(super) fn take_turns(&mut self, bytes_max: usize, line: &mut Line<'_>) {
        let turn_bytes = (line.room.side_bytes / 4).clamp(TURN_BYTES_MIN, TURN_BYTES_MAX);
        let bulk_yields = self.has_long_queue(line.short_bytes);
        let (mut idle_turns, mut last_pieces) = (0, self.last_pieces);
        while line.room.side_bytes > 0
            && line.sent_bytes < bytes_max
            && idle_turns < self.turns.len()
        {
            let index = self.turns[0];
            self.turns.rotate_left(1);
            let has_sent = self.change(index, |queue| {
                if queue.class == Class::Bulk && bulk_yields {
                    queue.passed_turns = (queue.passed_turns + 1) % TURNS_PER_BULK_TURN;
                }
                queue.is_long(line.short_bytes)
                    && (queue.passed_turns == 0 || !bulk_yields)
                    && queue.take_turn(turn_bytes, &mut last_pieces, line)
            });
            idle_turns = if has_sent { 0 } else { idle_turns + 1 };
        }
        self.last_pieces = last_pieces;
    }

    /// Whether a queue would send more if the line had room.
    pub(super) fn needs_room(&self, line: &Line<'_>) -> bool {
        self.queues.iter().any(|(_, queue)| queue.needs_room(line))
    }

    /// Empties it, for a connection that ends. Gives the items in the order in which they came, with a gap
    /// for each overflow that is open. A writer's long states are left out, unless news of its objects follows them.
    pub(super) fn drain(&mut self, now: Time) -> Vec<(Class, Item)> {
        for turn in 0..self.turns.len() {
            if self.queues[self.turns[turn]].is_overflowing {
                self.push_gap(self.turns[turn], now);
            }
        }
        let has_news = |it: &&Queue| it.items().any(|it| matches!(it.content, Content::ObjectNews));
        let queues = self.queues.iter().map(|(_, queue)| queue);
        let tellers: BTreeSet<Name> = queues.filter(has_news).map(|it| it.sender.clone()).collect();
        let is_kept =
            |queue: &Queue| queue.class != Class::States || tellers.contains(&queue.sender);
        let with_class = |queue: Queue| std::iter::repeat(queue.class).zip(queue.into_items());
        let mut items: Vec<_> = self.queues.drain().filter(is_kept).flat_map(with_class).collect();
        items.sort_unstable_by_key(|(_, item)| item.serial);
        let (last_serial, objects_served) = (self.last_serial, self.objects_served + 1);
        *self = Self { last_serial, objects_served, ..Self::default() };
        items
    }
}
