//! Who must be told when reliable messages may have been lost.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::outboxes::Outboxes;
use super::session::{Session, Sessions};
use crate::mesh::cell::CellMap;
use crate::mesh::links::Links;
use crate::mesh::message::{Claim, DeliveryMessage, Kind, Message};
use crate::mesh::suspects::HINDSIGHT;
use crate::mesh::topic::Topic;

/// More than the handoffs that one client can make within the hindsight.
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
        if claim.kind != Kind::Lease {
            let missed = self.missed.entry(claim.topic).or_default();
            missed.cells.insert(claim.cell, ());
            missed.window = missed.window.max(window);
        }
    }

    pub(crate) fn note_departure(&mut self, session: &Session, to: Contact, now: Time) {
        let name = session.name_stake.topic;
        let channels = session.subscriptions.values().map(|s| s.placed.stake.topic);
        let mut topics: Vec<_> = channels.chain([name]).collect();
        topics.dedup();
        self.departed.insert(name, Departed { to, at: now, topics });
    }

    /// Must come before the next delivery, so that a gap is not overtaken.
    #[inline]
    pub(crate) fn tell(&mut self, sessions: &Sessions, outboxes: &mut Outboxes, links: &mut Links) {
        if self.missed.is_empty() {
            return;
        }
        let (missed, now) = (mem::take(&mut self.missed), links.now);
        for (slot, session) in sessions.iter() {
            let mut is_affected = missed.contains_key(&session.name_stake.topic);
            for placed in session.subscriptions.values().map(|subscription| &subscription.placed) {
                let Some(missed) = missed.get(&placed.stake.topic) else { continue };
                is_affected |= now - placed.shifted < missed.window;
                for cell in placed.stake.cover.cells() {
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

    /// Follows a client through its handoffs.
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
        self.departed.retain(|_, departed| now - departed.at < HINDSIGHT);
    }
}
