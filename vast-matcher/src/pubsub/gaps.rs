//! Who must be told when reliable messages may have been lost.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::former_topics::FormerTopics;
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
#[derive(Default)]
struct Departed {
    /// `None` once it has come back. A gap would otherwise follow an ended session round in a circle.
    to: Option<Contact>,
    at: Time,
    topics: FormerTopics,
    /// One loss is often reported for many cells at once.
    told_at: Time,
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

    pub(super) fn note_departure(
        &mut self,
        name: Topic,
        topics: FormerTopics,
        to: Contact,
        now: Time,
    ) {
        let departed = self.departed.entry(name).or_default();
        (departed.to, departed.at, departed.told_at) = (Some(to), now, Time::default());
        departed.topics.add(&topics);
        departed.topics.note(name, now);
    }

    /// Where to send something after a client that has left, once it has made so many `hops`.
    pub(crate) fn next_home(&self, name: Topic, hops: u8) -> Option<&Contact> {
        self.departed.get(&name).filter(|_| hops < HOPS_MAX)?.to.as_ref()
    }

    /// A client of this name now lives here.
    pub(crate) fn note_arrival(&mut self, name: Topic) {
        self.departed.entry(name).and_modify(|departed| departed.to = None);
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
        let window_max = missed.values().map(|missed| missed.window).max().unwrap_or_default();
        let may_have_missed = |topics: &FormerTopics| {
            topics.may_have_missed(|topic| Some(missed.get(topic)?.window), window_max, now)
        };
        for (slot, session) in sessions.iter() {
            let mut is_affected = missed.contains_key(&session.name_claim.topic)
                || may_have_missed(&subscriptions.former[slot]);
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
        for (&name, departed) in
            self.departed.iter_mut().filter(|(_, it)| may_have_missed(&it.topics))
        {
            pass_on(name, Some(departed), 0, sessions, outboxes, links, now);
        }
    }

    /// Tells every client that lives here, or did until lately.
    pub(crate) fn tell_all(
        &mut self,
        sessions: &Sessions,
        outboxes: &mut Outboxes,
        links: &mut Links,
        now: Time,
    ) {
        sessions.iter().for_each(|(slot, _)| outboxes.gap(slot));
        for (&name, departed) in &mut self.departed {
            pass_on(name, Some(departed), 0, sessions, outboxes, links, now);
        }
    }

    /// Takes a gap that another matcher has sent after a client.
    pub(crate) fn on_gap(
        &mut self,
        (name, hops): (Topic, u8),
        sessions: &Sessions,
        outboxes: &mut Outboxes,
        links: &mut Links,
        now: Time,
    ) {
        pass_on(name, self.departed.get_mut(&name), hops, sessions, outboxes, links, now);
    }

    pub(crate) fn sweep(&mut self, now: Time) {
        self.departed.retain(|_, departed| now - departed.at < LOSS_MEMORY);
    }
}

/// Gives the client a gap if it has a session here, and sends the gap after it if it has left.
fn pass_on(
    name: Topic,
    departed: Option<&mut Departed>,
    hops: u8,
    sessions: &Sessions,
    outboxes: &mut Outboxes,
    links: &mut Links,
    now: Time,
) {
    sessions.named(name).into_iter().for_each(|slot| outboxes.gap(slot));
    // A session that is only arriving does not end the search, since its handoff may yet fail.
    if let Some(Departed { to: Some(to), told_at, .. }) = departed.filter(|_| hops < HOPS_MAX)
        && mem::replace(told_at, now) != now
    {
        links.open_and_send(to, Message::Delivery(DeliveryMessage::Gap { name, hops: hops + 1 }));
    }
}
