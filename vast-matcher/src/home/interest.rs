//! Who wants what: the exact areas of this matcher's clients, and the claims that summarise them.

use std::collections::BTreeMap;

use vast_core::geometry::{Area, Point};
use vast_core::index::{Key, SpatialIndex};
use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;

use super::receipts::Receipts;
use super::slot::Slot;
use crate::mesh::message::Kind;
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Stake};

/// Whose area it is.
#[derive(Clone, Copy)]
pub(crate) struct Subscriber {
    slot: u32,
    pub(crate) echo: bool,
}

impl Subscriber {
    pub(crate) fn new(slot: Slot, echo: bool) -> Self {
        Self { slot: slot as u32, echo }
    }

    #[inline]
    pub(crate) fn slot(self) -> Slot {
        self.slot as Slot
    }
}

/// An area that is in the index, and claimed.
pub(crate) struct Placed {
    key: Key,
    pub(crate) stake: Stake,
    /// When it last gave up cells that it had covered.
    pub(crate) shifted: Time,
}

pub(crate) struct Subscription {
    pub(crate) spec: SubscriptionSpec,
    pub(crate) placed: Placed,
}

/// Where an area lies while its client is at `position`.
#[inline]
pub(crate) fn absolute(area: &Area, follow: bool, position: Point) -> Area {
    if follow { area.translated(position) } else { area.clone() }
}

#[derive(Default)]
pub(crate) struct Interest {
    indexes: BTreeMap<Topic, SpatialIndex<Subscriber>>,
}

impl Interest {
    pub(crate) fn len(&self) -> usize {
        self.indexes.values().map(SpatialIndex::len).sum()
    }

    pub(crate) fn place(
        &mut self,
        topic: Topic,
        area: Area,
        subscriber: Subscriber,
        receipts: &mut Receipts,
        mesh: &mut Mesh,
    ) -> Placed {
        let stake = mesh.stake(Kind::Want, topic, area.bounds());
        receipts.await_claims(stake, mesh.hold(stake));
        let key = self.indexes.entry(topic).or_default().insert(area, subscriber);
        Placed { key, stake, shifted: Time::default() }
    }

    /// Moves an area. Its claims change only when it nears the edge of what they cover.
    #[inline]
    pub(crate) fn shift(
        &mut self,
        placed: &mut Placed,
        area: Area,
        receipts: &mut Receipts,
        mesh: &mut Mesh,
    ) {
        let (old, bounds) = (placed.stake, area.bounds());
        mesh.links.counters.subscription_moves += 1;
        if let Some(index) = self.indexes.get_mut(&old.topic) {
            index.update(placed.key, area);
        }
        if !old.cover.holds(bounds.grown(old.cover.side() / 32.0)) {
            placed.stake = mesh.stake(Kind::Want, old.topic, bounds);
            placed.shifted = mesh.links.now;
            receipts.await_claims(placed.stake, mesh.hold(placed.stake));
            mesh.let_go(old);
        }
    }

    pub(crate) fn lift(&mut self, placed: &Placed, mesh: &mut Mesh) {
        let topic = placed.stake.topic;
        if let Some(index) = self.indexes.get_mut(&topic) {
            index.remove(placed.key);
            if index.is_empty() {
                self.indexes.remove(&topic);
            }
        }
        mesh.let_go(placed.stake);
    }

    /// Those whose areas hold either end of a step, and perhaps a few more.
    #[inline]
    pub(crate) fn near_step(
        &self,
        topic: Topic,
        from: Point,
        to: Point,
        found: impl FnMut(Subscriber),
    ) {
        if let Some(index) = self.indexes.get(&topic) {
            index.query_step(from, to, found);
        }
    }

    #[inline]
    pub(crate) fn matching(&self, topic: Topic, area: &Area, found: impl FnMut(Subscriber)) {
        if let Some(index) = self.indexes.get(&topic) {
            index.query(area, found);
        }
    }
}
