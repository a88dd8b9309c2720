//! Who must be told when reliable messages may have been lost.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::outboxes::Outboxes;
use super::subscriptions::Subscriptions;
use crate::mesh::LOSS_MEMORY;
use crate::mesh::cover::CellMap;
use crate::mesh::links::Links;
use crate::sessions::Sessions;
use crate::wire::message::{Claim, ClaimKind, DeliveryMessage, Message};
use crate::wire::topic::Topic;

/// More than the handoffs that one client can make within `LOSS_MEMORY`.
const HOPS_MAX: u8 = 255;

/// A client that was handed off, and may yet have to hear of what it missed here.
struct Departed {
    to: Contact,
    at: Time,
    topics: Vec<Topic>,
}

#[derive(Default)]
struct Missed {
    cells: CellMap<()>,
    /// How long ago the loss may have begun.
    window: Duration,
}

#[derive(Default)]
pub(crate) struct Gaps {
    /// Gathered so that the many cells of one lost link take one pass over the sessions.
    missed: BTreeMap<Topic, Missed>,
    departed: BTreeMap<Topic, Departed>,
}

impl Gaps {
    pub(crate) fn note_missed(&mut self, claim: Claim, window: Duration) {
        if claim.kind != ClaimKind::Lease && !Sabotage::SkipGap.is_on() {
            let missed = self.missed.entry(claim.topic).or_default();
            missed.cells.insert(claim.cell, ());
            missed.window = missed.window.max(window);
        }
    }

    /// Remembers where a client has gone, since a loss that it suffered here may only show later.
    pub(crate) fn note_departure(
        &mut self,
        name: Topic,
        channels: impl Iterator<Item = Topic>,
        to: Contact,
        now: Time,
    ) {
        let mut topics: Vec<_> = channels.chain([name]).collect();
        topics.dedup();
        self.departed.insert(name, Departed { to, at: now, topics });
    }

    /// Gives a gap to each client that the noted losses may have hit.
    #[inline]
    pub(super) fn tell(
        &mut self,
        sessions: &Sessions,
        subscriptions: &Subscriptions,
        outboxes: &mut Outboxes,
        links: &mut Links,
        now: Time,
    ) {
        if self.missed.is_empty() {
            return;
        }
        let missed = mem::take(&mut self.missed);
        for (slot, session) in sessions.iter() {
            let mut is_affected = missed.contains_key(&session.name_claim.topic);
            for indexed in subscriptions.of(slot).values().map(|subscription| &subscription.indexed)
            {
                let Some(missed) = missed.get(&indexed.claims.topic) else { continue };
                // An area that has moved since may have covered the missed cells before.
                is_affected |= now - indexed.shifted_at < missed.window;
                for cell in indexed.claims.cover.cells() {
                    missed.cells.overlapping(cell, |()| is_affected = true);
                }
            }
            if is_affected {
                outboxes.gap(slot);
            }
        }
        for (&name, departed) in &self.departed {
            let was_here = |topic| missed.get(topic).is_some_and(|m| now - departed.at < m.window);
            if departed.topics.iter().any(was_here) {
                self.pass_on(name, 0, sessions, outboxes, links);
            }
        }
    }

    /// Tells every client that lives here, or did until lately.
    pub(crate) fn tell_all(&self, sessions: &Sessions, outboxes: &mut Outboxes, links: &mut Links) {
        sessions.iter().for_each(|(slot, _)| outboxes.gap(slot));
        for &name in self.departed.keys() {
            self.pass_on(name, 0, sessions, outboxes, links);
        }
    }

    /// Gives the client a gap if it lives here, and otherwise sends the gap after it.
    pub(crate) fn pass_on(
        &self,
        name: Topic,
        hops: u8,
        sessions: &Sessions,
        outboxes: &mut Outboxes,
        links: &mut Links,
    ) {
        if let Some(slot) = sessions.named(name) {
            outboxes.gap(slot);
        } else if let Some(departed) = self.departed.get(&name).filter(|_| hops < HOPS_MAX) {
            let gap = DeliveryMessage::Gap { name, hops: hops + 1 };
            links.open_and_send(&departed.to, Message::Delivery(gap));
        }
    }

    pub(crate) fn sweep(&mut self, now: Time) {
        self.departed.retain(|_, departed| now - departed.at < LOSS_MEMORY);
    }
}
