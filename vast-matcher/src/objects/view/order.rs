//! Keeps a writer's messages, events and removals behind its earlier changes of objects.
//!
//! Say Ann makes a ship and then tells of it. Views are batched, so her message would reach Bob first. Instead it
//! waits in her queue for him until his view is *settled* for her: what he can see of her new objects and states
//! has gone on his stream. Whatever a rate limit holds back from him does not count.

use std::time::Duration;

use smallvec::SmallVec;
use vast_core::name::Name;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;

use super::{BACKLOG_BYTES_MAX, View};
use crate::objects::batch::Batch;
use crate::objects::list::Stage;
use crate::objects::replicas::Replica;
use crate::objects::scan::Scratch;
use crate::objects::send::{Lack, Owed, send, send_events};
use crate::objects::watch::Watch;
use crate::pubsub::Class;

/// An event waits for the next batch rather than look through a view of more objects.
const EVENT_SCAN_MAX: usize = 1024;
/// A state that has gone only by datagram for this long is changing in quick succession.
const UNSURE_AGE_MAX: Duration = Duration::from_secs(1);
/// Views know only to the second when they found an object.
const FOUND_SLACK: Duration = Duration::from_secs(1);

/// An object whose changes must be sure.
#[derive(Clone, Copy)]
struct Wanted {
    alias: u64,
    index: u32,
    /// The client must have this `state_version`, or a later one.
    state_version: u64,
}

impl View {
    /// Sends what the client lacks of the changes that `writer` had made by `since`, as far as the line allows.
    /// True if nothing is left. The object at `except`, whose event is about to go, is left to the caller.
    pub(in crate::objects) fn settle(
        &mut self,
        (name, since): (&Name, Time),
        except: Option<u32>,
        scratch: &mut Scratch,
        batch: &mut Batch<'_>,
    ) -> bool {
        self.end_transits(batch);
        let (writers, now) = (&batch.replicas.writers, batch.now);
        if self.underway.has_transit(name, since) {
            return false;
        }
        let Some((id, writer)) = writers.named(name) else { return true };
        let settled = if self.settled.0 == id { self.settled.1 } else { 0 };
        let is_rate_limited =
            self.budget.is_limited() && (self.is_behind || self.budget.available_bytes(now) <= 0.0);
        if settled == writer.last_change || is_rate_limited {
            return true;
        }
        let (last_change, is_large) = (writer.last_change, writer.forgotten > 0);
        let must_scan = writer.forgotten > settled;
        let has_unread = writer.last_made > self.changes_read && self.is_due(now);
        if (has_unread && (must_scan || self.nearest.is_some()))
            || (must_scan && except.is_some() && self.list.len() > EVENT_SCAN_MAX)
        {
            return false;
        }
        // The `Enter` of a name that is used again says that the last of that name was removed.
        let has_reborn =
            writer.recent.iter().any(|(_, index)| batch.replicas[*index as usize].is_reborn);
        let recent = writer.recent.iter().filter(|(_, index)| has_reborn || Some(*index) != except);
        let mut wanted: SmallVec<[Wanted; 8]> =
            recent.map(|&(alias, index)| newest(alias, index, batch)).collect();
        if must_scan && !self.find_older((id, settled, since), &mut wanted, batch) {
            return false;
        }
        wanted.sort_by_key(|it| batch.replicas[it.index as usize].is_reborn);
        let is_settled = self.make_sure(&wanted, since, scratch, batch);
        // A writer of few objects is quick to check again, and must not displace one of many.
        if is_settled && is_large && since == now {
            self.settled = (id, last_change);
        }
        is_settled
    }

    /// Adds the writer's objects in view that lack an ordered change. False if one has yet to enter, which is
    /// left to the batches, as they send the nearest first.
    fn find_older(
        &self,
        (writer, settled, since): (u32, u64, Time),
        wanted: &mut SmallVec<[Wanted; 8]>,
        batch: &Batch<'_>,
    ) -> bool {
        let (rows, recent) = (&batch.replicas.rows, wanted.len());
        for (place, (pair, detail)) in self.list.pairs.iter().zip(&self.list.details).enumerate() {
            let (index, written) = (pair.index(), batch.replicas.writers.of(pair.index()));
            if written.writer != writer
                || written.ordered <= settled
                || rows[index].alias != detail.alias
            {
                continue;
            }
            let lacks_state = match pair.sent.unpack(batch.now, rows[index].high_bits).sure_state()
            {
                Some(state_version) => state_version < written.ordered_state,
                None => batch.now - written.ordered_at < UNSURE_AGE_MAX,
            };
            if wanted[..recent].iter().any(|it| it.index == index) {
                continue;
            } else if (detail.stage == Stage::Entered && lacks_state)
                || self.waits_for_removal(place, batch)
            {
                wanted.push(Wanted {
                    alias: detail.alias,
                    index,
                    state_version: written.ordered_state,
                });
            } else if self.must_enter_first(place, since, batch) {
                return false;
            }
        }
        true
    }

    /// Whether the object's `Enter` waits for the `Leave` of the last of its name, which waits for this view.
    fn waits_for_removal(&self, place: usize, batch: &Batch<'_>) -> bool {
        let replica = &batch.replicas[self.list.pairs[place].index() as usize];
        self.list.details[place].stage.is_unentered() && self.underway.has_removal(replica)
    }

    /// Whether the object has yet to enter, and a message that has waited since then must wait for that.
    fn must_enter_first(&self, place: usize, since: Time, batch: &Batch<'_>) -> bool {
        let (pair, detail) = (&self.list.pairs[place], &self.list.details[place]);
        match detail.stage {
            Stage::Found | Stage::Planned => {
                self.is_news(pair.index(), batch)
                    && detail.time_in_view(batch.now) + FOUND_SLACK >= batch.now - since
                    // Its `Enter` waits for the queue that this message may be in.
                    && !self.underway.holds_enter_behind_messages(detail.alias)
            }
            Stage::Outdated => true,
            Stage::Entered | Stage::InTransit | Stage::Gone => false,
        }
    }

    /// Whether the object has changed since the newest watch began, or since an older one that sees it did.
    fn is_news(&self, index: u32, batch: &Batch<'_>) -> bool {
        let object = &batch.replicas[index as usize].object;
        let changed_at = batch.replicas.writers.of(index).ordered_at;
        let is_older = |it: &&Watch| it.ordered_from.is_some_and(|from| from <= changed_at);
        !batch.is_in_first_view(index)
            || self.watches.values().filter(is_older).any(|it| it.sees(object, batch.client, false))
    }

    /// After a first view has begun, or has got its last objects from other matchers.
    pub(in crate::objects) fn begin_order(&mut self) {
        if !self.first.is_provisional() {
            for watch in self.watches.values_mut() {
                watch.ordered_from.get_or_insert(self.first.before);
            }
        }
    }

    /// True if the client has been sent all these on its stream, or a rate limit holds them back.
    fn make_sure(
        &mut self,
        wanted: &[Wanted],
        since: Time,
        scratch: &mut Scratch,
        batch: &mut Batch<'_>,
    ) -> bool {
        scratch.changed.clear();
        scratch.changed.extend(wanted.iter().map(|it| (it.alias, it.index)));
        let (in_view, admits) = (self.list.len(), self.nearest.is_none());
        // A scan skips what is planned, which may have moved out of sight since.
        for wanted in wanted {
            if let Some(place) = self.list.find(wanted.alias, in_view)
                && self.list.details[place].stage == Stage::Planned
            {
                self.list.details[place].stage = Stage::Found;
            }
        }
        let (_, has_leaves) = self.scan(scratch, batch, |scan| scan.changes(&[], admits));
        let mut is_sure = true;
        for wanted in wanted {
            let is_new = |place: &usize| self.list.details[*place].alias == wanted.alias;
            let place = self
                .list
                .find(wanted.alias, in_view)
                .or_else(|| (in_view..self.list.len()).find(is_new));
            let Some(place) = place else { continue };
            is_sure &= !(self.underway.is_first_transit(wanted.alias)
                && self.is_news(wanted.index, batch));
            let Some(lack) = self.lack(place, wanted, since, &scratch.owed, batch) else {
                continue;
            };
            let replica = &batch.replicas[wanted.index as usize];
            let implies_removal = replica.is_reborn && lack == Lack::Major;
            if batch.has_spare_room() && (is_sure || !implies_removal) {
                if implies_removal {
                    self.underway.forget_removal(replica);
                    batch.blocks.flush_stream(batch.outbox);
                }
                let (before, held) = (batch.bytes(), batch.held);
                send(Owed { place: place as u32, lack }, &mut self.list, &mut self.underway, batch);
                self.budget.spend(batch.bytes() - before);
                is_sure &= batch.held == held && self.list.details[place].stage != Stage::InTransit;
            } else {
                is_sure = false;
            }
        }
        if !is_sure || self.list.details[in_view..].iter().any(|it| it.stage == Stage::Found) {
            self.rescan();
        }
        batch.blocks.flush(batch.outbox);
        self.tidy(in_view, has_leaves, false, scratch, batch);
        is_sure
    }

    /// What must be sent of one object. `due` is what its rate limits allow now, in the order of places.
    fn lack(
        &self,
        place: usize,
        wanted: &Wanted,
        since: Time,
        due: &[Owed],
        batch: &Batch<'_>,
    ) -> Option<Lack> {
        if self.list.details[place].stage != Stage::Entered {
            return self.must_enter_first(place, since, batch).then_some(Lack::Major);
        }
        let sent = self.list.pairs[place]
            .sent
            .unpack(batch.now, batch.replicas.rows[wanted.index].high_bits);
        let due = due.binary_search_by_key(&(place as u32), |it| it.place).map(|at| due[at].lack);
        let must_send = sent.sure_state().is_none_or(|state_version| {
            // Whatever has gone since holds all that had changed by then.
            state_version < wanted.state_version
                && sent.at <= since
                && due.is_ok_and(|it| it != Lack::SlowKeyframe)
        });
        must_send.then_some(Lack::State)
    }

    /// Sends one object's events now, with the object itself if that must come first. The change is in
    /// the log as well, so the next batch looks at it again.
    pub(in crate::objects) fn show_one(
        &mut self,
        index: u32,
        scratch: &mut Scratch,
        batch: &mut Batch<'_>,
    ) {
        if batch.backlog_bytes >= BACKLOG_BYTES_MAX {
            return;
        }
        self.end_transits(batch);
        batch.is_settled =
            batch.replicas.writers.is_alone(index) || Sabotage::SkipWriterOrder.is_on() || {
                let writer = batch.replicas[index as usize].object.manager.clone();
                self.settle((&writer, batch.now), Some(index), scratch, batch)
            };
        scratch.changed.clear();
        scratch.changed.push((batch.replicas.rows[index].alias, index));
        // Under a cap on the nearest, only a look at everything can say that an object enters. And an `Enter`
        // holds the events, so it must not go before what they follow.
        let (in_view, admits) =
            (self.list.len(), self.nearest.is_none() && batch.is_settled && batch.has_spare_room());
        let (_, has_leaves) = self.scan(scratch, batch, |scan| scan.changes(&[], admits));
        scratch
            .owed
            .retain(|it| admits || !self.list.details[it.place as usize].stage.is_unentered());
        self.send_in_order(&scratch.owed, usize::MAX, batch);
        // `settle` has counted on this object being sent.
        if batch.held > 0 || !admits {
            self.settled = (0, 0);
        }
        self.tidy(in_view, has_leaves, false, scratch, batch);
    }

    /// Sends the last state of an object that is about to be removed, if the client lacks it.
    pub(in crate::objects) fn show_last(
        &mut self,
        index: u32,
        scratch: &mut Scratch,
        batch: &mut Batch<'_>,
    ) {
        self.end_transits(batch);
        let Replica { alias, ref object, .. } = batch.replicas[index as usize];
        // There is no later chance, so for a message that waits it goes even on a full line.
        if batch.backlog.bytes_of(&object.manager, Class::Messages).is_some() {
            batch.room.stream_bytes = BACKLOG_BYTES_MAX.saturating_sub(batch.backlog_bytes);
        }
        if !self.budget.is_limited() || self.budget.available_bytes(batch.now) > 0.0 {
            self.make_sure(&[newest(alias, index, batch)], batch.now, scratch, batch);
        }
        let object = &batch.replicas[index as usize].object;
        let is_seen = self.watches.values().any(|it| it.sees(object, batch.client, true));
        let place = self.list.find(alias, self.list.len()).filter(|_| is_seen);
        if let Some(place) =
            place.filter(|place| self.list.details[*place].stage == Stage::InTransit)
        {
            send_events(index, &mut self.list.details[place], &mut self.underway, batch);
        }
    }
}

fn newest(alias: u64, index: u32, batch: &Batch<'_>) -> Wanted {
    Wanted { alias, index, state_version: batch.replicas[index as usize].object.state_version }
}
