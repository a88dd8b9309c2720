//! Each client's subscriptions, by the ids that it chose.

use std::collections::BTreeMap;

use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;

use super::interest::{IndexedArea, Interest, Subscriber, absolute};
use crate::mesh::Mesh;
use crate::sessions::{PerSession, Session, Slot, State};
use crate::wire::topic::Topic;

pub(crate) struct Subscription {
    pub(crate) spec: SubscriptionSpec,
    pub(crate) indexed: IndexedArea,
}

#[derive(Default)]
pub(crate) struct Subscriptions(PerSession<BTreeMap<u32, Subscription>>);

impl Subscriptions {
    pub(super) fn open(&mut self, slot: Slot) {
        self.0.open(slot);
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: Slot) {
        self.0.prefetch(slot);
    }

    #[inline]
    pub(crate) fn of(&self, slot: Slot) -> &BTreeMap<u32, Subscription> {
        &self.0[slot]
    }

    /// True if it replaces a subscription with that id.
    pub(super) fn insert(
        &mut self,
        slot: Slot,
        session: &mut Session,
        (id, spec): (u32, SubscriptionSpec),
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) -> bool {
        let topic = Topic::channel(&session.grants.game, &spec.channel);
        let area = absolute(&spec.area, spec.follow, session.position);
        let subscriber = Subscriber::new(slot, spec.echo);
        let mut indexed =
            interest.insert(topic, area, subscriber, &mut session.receipts, mesh, now);
        // It may have covered other cells until now, in which a loss can still come to light.
        let has_moved_here = matches!(session.state, State::Arriving) && spec.follow;
        if has_moved_here || self.0[slot].contains_key(&id) {
            indexed.shifted_at = now;
        }
        let old = self.0[slot].insert(id, Subscription { spec, indexed });
        old.inspect(|old| interest.remove(&old.indexed, mesh, now)).is_some()
    }

    /// False if there is none with that id.
    pub(super) fn remove(
        &mut self,
        slot: Slot,
        id: u32,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) -> bool {
        self.0[slot].remove(&id).inspect(|old| interest.remove(&old.indexed, mesh, now)).is_some()
    }

    /// After the client has moved.
    #[inline]
    pub(crate) fn follow(
        &mut self,
        slot: Slot,
        session: &mut Session,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) {
        for Subscription { spec, indexed } in self.0[slot].values_mut().filter(|s| s.spec.follow) {
            let area = spec.area.translated(session.position);
            interest.shift(indexed, area, &mut session.receipts, mesh, now);
        }
    }

    pub(super) fn close(
        &mut self,
        slot: Slot,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) {
        for subscription in self.0.close(slot).values() {
            interest.remove(&subscription.indexed, mesh, now);
        }
    }
}
