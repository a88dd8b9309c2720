//! Each client's subscriptions, by the ids that it chose.

use std::collections::BTreeMap;

use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;

use super::former_topics::FormerTopics;
use super::interest::{IndexedArea, Interest, Subscriber, absolute};
use crate::mesh::Mesh;
use crate::sessions::{PerSession, Session, Slot, State};
use crate::wire::topic::Topic;

pub(crate) struct Subscription {
    pub(crate) spec: SubscriptionSpec,
    pub(crate) indexed: IndexedArea,
}

#[derive(Default)]
pub(crate) struct Subscriptions {
    present: PerSession<BTreeMap<u32, Subscription>>,
    pub(super) former: PerSession<FormerTopics>,
}

impl Subscriptions {
    pub(super) fn open(&mut self, slot: Slot) {
        self.present.open(slot);
        self.former.open(slot);
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: Slot) {
        self.present.prefetch(slot);
    }

    #[inline]
    pub(crate) fn of(&self, slot: Slot) -> &BTreeMap<u32, Subscription> {
        &self.present[slot]
    }

    /// The client's former topics, and its present ones as if they ended `now`.
    pub(super) fn topics(&self, slot: Slot, now: Time) -> FormerTopics {
        let mut topics = FormerTopics::default();
        topics.add(&self.former[slot]);
        self.of(slot).values().for_each(|it| topics.note(it.indexed.claims.topic, now));
        topics
    }

    /// Gives the channel of the subscription that it replaces, if any.
    pub(super) fn insert(
        &mut self,
        slot: Slot,
        session: &mut Session,
        (id, spec): (u32, SubscriptionSpec),
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) -> Option<Name> {
        let topic = Topic::channel(&session.grants.game, &spec.channel);
        let area = absolute(&spec.area, spec.follow, session.position);
        let subscriber = Subscriber::new(slot, spec.echo);
        let mut indexed =
            interest.insert(topic, area, subscriber, &mut session.receipts, mesh, now);
        // It may have covered other cells until now, in which a loss can still come to light.
        if matches!(session.state, State::Arriving) && spec.follow {
            indexed.shifted_at = now;
        }
        let replaced = self.remove(slot, id, interest, mesh, now);
        self.present[slot].insert(id, Subscription { spec, indexed });
        replaced
    }

    /// Gives its channel. `None` if there is none with that id.
    pub(super) fn remove(
        &mut self,
        slot: Slot,
        id: u32,
        interest: &mut Interest,
        mesh: &mut Mesh,
        now: Time,
    ) -> Option<Name> {
        let old = self.present[slot].remove(&id)?;
        interest.remove(&old.indexed, mesh, now);
        self.former[slot].note(old.indexed.claims.topic, now);
        Some(old.spec.channel)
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
        for Subscription { spec, indexed } in
            self.present[slot].values_mut().filter(|s| s.spec.follow)
        {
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
        for subscription in self.present.close(slot).values() {
            interest.remove(&subscription.indexed, mesh, now);
        }
    }
}
