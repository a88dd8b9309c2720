//! Who wants what: the exact areas of this matcher's clients, and the claims that summarise them.

use std::collections::BTreeMap;

use vast_core::geometry::{Area, Point, Rect};
use vast_core::index::{Key, SpatialIndex};
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;

use crate::mesh::{ClaimSet, Mesh};
use crate::sessions::{Receipts, Slot};
use crate::wire::message::ClaimKind;
use crate::wire::topic::Topic;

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
pub(crate) struct IndexedArea {
    key: Key,
    pub(crate) claims: ClaimSet,
    /// When it last gave up cells that it had covered.
    pub(crate) shifted_at: Time,
}

/// Where an area lies while its client is at `position`.
#[inline]
pub(crate) fn absolute(area: &Area, follow: bool, position: Point) -> Area {
    if follow { area.translated(position) } else { area.clone() }
}

#[derive(Default)]
pub(crate) struct Interest {
    indexes: BTreeMap<Topic, SpatialIndex<Subscriber>>,
    /// How often an area has moved so far.
    pub(crate) shifts: u64,
}

impl Interest {
    pub(crate) fn len(&self) -> usize {
        self.indexes.values().map(SpatialIndex::len).sum()
    }

    pub(crate) fn insert(
        &mut self,
        topic: Topic,
        area: Area,
        subscriber: Subscriber,
        receipts: &mut Receipts,
        mesh: &mut Mesh,
        now: Time,
    ) -> IndexedArea {
        let claims = mesh.claim_set(ClaimKind::Want, topic, area.bounds());
        receipts.await_claims(claims, mesh.hold(claims, now));
        let key = self.indexes.entry(topic).or_default().insert(area, subscriber);
        IndexedArea { key, claims, shifted_at: Time::default() }
    }

    /// Moves an area. Its claims change only when it nears the edge of what they cover.
    #[inline]
    pub(crate) fn shift(
        &mut self,
        indexed: &mut IndexedArea,
        area: Area,
        receipts: &mut Receipts,
        mesh: &mut Mesh,
        now: Time,
    ) {
        let (old, bounds) = (indexed.claims, area.bounds());
        self.shifts += 1;
        if let Some(index) = self.indexes.get_mut(&old.topic) {
            index.update(indexed.key, area);
        }
        if !old.cover.holds(bounds.grown(old.cover.side() / 32.0)) {
            indexed.claims = mesh.claim_set(ClaimKind::Want, old.topic, bounds);
            indexed.shifted_at = now;
            receipts.await_claims(indexed.claims, mesh.hold(indexed.claims, now));
            mesh.release(old, now);
        }
    }

    pub(crate) fn remove(&mut self, indexed: &IndexedArea, mesh: &mut Mesh, now: Time) {
        let topic = indexed.claims.topic;
        if let Some(index) = self.indexes.get_mut(&topic) {
            index.remove(indexed.key);
            if index.is_empty() {
                self.indexes.remove(&topic);
            }
        }
        mesh.release(indexed.claims, now);
    }

    /// Those whose areas hold either end of an object's move, and perhaps a few more.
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
        let Some(index) = self.indexes.get(&topic) else { return };
        let bounds = Sabotage::MatchBounds.is_on().then(|| area.bounds());
        let boxed = bounds.map(|Rect { min, max }| Area::rect((min.x, min.y), (max.x, max.y)));
        index.query(boxed.as_ref().unwrap_or(area), found);
    }
}
