//! The frames of one view that wait in its client's queues, and which later ones must therefore follow them.

use std::mem;

use bytes::Bytes;
use vast_core::collections::Map;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;

use super::batch::Batch;
use super::recent_leaves::RecentLeaves;
use super::replicas::Replica;
use crate::pubsub::{Backlog, Class, Content, Item, SHORT_BYTES_MIN, Ticket};

/// A view adds no event or long state to a writer's queue that holds this much of those.
const QUEUE_BYTES_MAX: usize = 256 << 10;

/// An object whose `Enter` is going in pieces. It gets no update until that has been read.
struct Transit {
    ticket: Ticket,
    /// Since when the client may have lacked a change of it. `None` if no message need wait for it.
    lacking_since: Option<Time>,
}

#[derive(Default)]
pub(super) struct Underway {
    pub(super) leaves: RecentLeaves,
    transits: Map<u64, Transit>,
    /// The queued `Leave`s of a view with a cap on the nearest. Until they have gone, their places are taken.
    capped_leaves: Vec<Ticket>,
    /// The last queued event or `Leave` of each alias.
    news: Map<u64, Ticket>,
    /// The queued `Leave`s of removed objects.
    removals: Map<ObjectName, Ticket>,
    /// `Backlog::objects_served` at the last look at those.
    served: u64,
}

impl Underway {
    /// Forgets what has gone, and gives the aliases whose transit has ended.
    #[inline]
    pub(super) fn update(&mut self, backlog: &Backlog) -> Vec<u64> {
        if self.is_empty() || mem::replace(&mut self.served, backlog.objects_served) == self.served
        {
            return Vec::new();
        }
        self.capped_leaves.retain(|ticket| backlog.holds(ticket));
        self.news.retain(|_, ticket| backlog.holds(ticket));
        self.removals.retain(|_, ticket| backlog.holds(ticket));
        let ended = self.transits.extract_if(|_, transit| !backlog.holds(&transit.ticket));
        ended.map(|(alias, _)| alias).collect()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.transits.is_empty() && self.news.is_empty() && self.removals.is_empty()
    }

    #[inline]
    pub(super) fn has_news(&self, alias: u64) -> bool {
        !self.news.is_empty() && self.news.contains_key(&alias)
    }

    /// Whether a change that `writer` had made by `since` is still in transit.
    pub(super) fn has_transit(&self, writer: &Name, since: Time) -> bool {
        self.transits.values().any(|transit| {
            transit.ticket.sender == *writer && transit.lacking_since.is_some_and(|it| it <= since)
        })
    }

    /// Whether the object is in transit as part of a first view.
    pub(super) fn is_first_transit(&self, alias: u64) -> bool {
        self.transits.get(&alias).is_some_and(|transit| transit.lacking_since.is_none())
    }

    pub(super) fn may_queue(writer: &Name, class: Class, batch: &Batch<'_>) -> bool {
        let own_bytes = batch.backlog.object_bytes_of(writer, class);
        // Messages may fill the client's limit and wait for the view, so a little can pass it.
        let extra_bytes = if own_bytes < SHORT_BYTES_MIN { batch.queue_bytes_max / 2 } else { 0 };
        own_bytes < QUEUE_BYTES_MAX && batch.backlog.bytes() < batch.queue_bytes_max + extra_bytes
    }

    pub(super) fn queue_enter(
        &mut self,
        (alias, writer): (u64, &Name),
        item: Item,
        lacking_since: Option<Time>,
        batch: &mut Batch<'_>,
    ) {
        batch.queued_bytes += item.frame.len();
        let ticket = batch.backlog.push(writer, Class::States, item);
        self.transits.insert(alias, Transit { ticket, lacking_since });
    }

    /// Whether an event or a `Leave` of this alias must follow one that is queued.
    #[inline]
    pub(super) fn holds(&self, alias: u64) -> bool {
        self.has_news(alias) || (!self.transits.is_empty() && self.transits.contains_key(&alias))
    }

    /// Queues an event or a `Leave` behind what waits of its object, or else behind `writer`'s messages.
    pub(super) fn queue_news(
        &mut self,
        alias: u64,
        writer: Option<&Name>,
        frame: Bytes,
        batch: &mut Batch<'_>,
    ) {
        let before = self.transits.get(&alias).map(|it| &it.ticket).or(self.news.get(&alias));
        let queue = before.map(|ticket| (&ticket.sender, ticket.class));
        let Some((writer, class)) = queue.or(writer.map(|name| (name, Class::Messages))) else {
            return batch.outbox.stream().extend_from_slice(&frame);
        };
        batch.queued_bytes += frame.len();
        // The view itself waits for the queue of states.
        let item = Item::new(frame, Content::ObjectNews, class == Class::Messages, batch.now);
        let ticket = batch.backlog.push(writer, class, item);
        self.news.insert(alias, ticket);
    }

    /// Whether an object's first `Enter` must wait: for its own `Leave`, for that of the last of its name, or
    /// for one that makes room under the cap.
    pub(super) fn holds_enter(&self, replica: &Replica) -> bool {
        self.has_news(replica.alias) || !self.capped_leaves.is_empty() || self.has_removal(replica)
    }

    /// Whether it waits for a queue in which a message could in turn be waiting for that `Enter`.
    pub(super) fn holds_enter_behind_messages(&self, alias: u64) -> bool {
        let mut tickets = self.news.get(&alias).into_iter().chain(&self.capped_leaves);
        tickets.any(|ticket| ticket.class == Class::Messages)
    }

    pub(super) fn has_removal(&self, replica: &Replica) -> bool {
        replica.is_reborn && self.removals.contains_key(&replica.object.name)
    }

    /// The client has been sent all that the removal must follow, so the next `Enter` of the name may tell of it.
    pub(super) fn forget_removal(&mut self, replica: &Replica) {
        self.removals.remove(&replica.object.name);
    }

    /// After the object's `Leave` has been queued. `removed` is its name if it has ended. It then never enters
    /// again, and its writer's messages still wait for its last state.
    pub(super) fn end(&mut self, alias: u64, removed: Option<ObjectName>, is_capped: bool) {
        if removed.is_none() {
            self.transits.remove(&alias);
        }
        if is_capped {
            self.capped_leaves.extend(self.news.get(&alias).cloned());
        } else if let Some(name) = removed {
            self.removals.extend(self.news.remove(&alias).map(|ticket| (name, ticket)));
        }
    }
}
