//! Subscriptions, publishers, and what waits to go to each client.
//!
//! A publication is encoded once under its source's alias (`sources`), matched in the spatial index
//! (`interest`), and appended to each recipient's outbox (`outboxes`). What the recipient's line has no room
//! for waits in a queue for its sender (`backlog`).

mod answers;
mod arena;
mod backlog;
mod batching;
mod former_topics;
mod gaps;
mod hold;
pub(crate) mod interest;
mod line;
mod outboxes;
mod overload;
mod queue;
mod recipient;
mod sources;
mod subscriptions;
mod writers;

use std::cell::OnceCell;
use std::sync::Arc;

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Area;
use vast_core::io::Net;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::access::Audience;
use vast_core::wire::client::{Down, SubscriptionSpec};
use vast_core::wire::cluster::Contact;
use vast_core::wire::hot;

pub(crate) use self::backlog::{Backlog, Ticket};
use self::batching::Batching;
use self::gaps::Gaps;
pub(crate) use self::hold::{Hold, Mark, Parked};
use self::interest::{Interest, Subscriber};
pub(crate) use self::line::{SHORT_BYTES_MAX, SHORT_BYTES_MIN};
use self::outboxes::Delivery;
pub(crate) use self::outboxes::{Outboxes, Overrun, ViewOutput};
pub(crate) use self::overload::Overload;
pub(crate) use self::queue::{Class, Content, Item};
use self::sources::Sources;
use self::subscriptions::Subscriptions;
use self::writers::Writers;
use crate::mesh::Mesh;
use crate::mesh::links::Links;
use crate::sessions::{Session, Sessions, Slot};
use crate::settings::MatcherSettings;
use crate::wire::message::Wait;
use crate::wire::topic::{PublisherId, Topic};

pub(crate) struct Publication<'a> {
    pub(crate) seq: u64,
    pub(crate) reliable: bool,
    pub(crate) audience: Option<Arc<Audience>>,
    pub(crate) area: Area,
    pub(crate) payload: &'a [u8],
    /// It is reliable, and its publisher may have objects whose changes it must not overtake.
    pub(crate) follows_objects: bool,
}

pub(crate) struct PubSub {
    pub(crate) interest: Interest,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) writers: Writers,
    pub(crate) sources: Sources,
    pub(crate) outboxes: Outboxes,
    pub(crate) gaps: Gaps,
    pub(crate) batching: Batching,
    /// Publications and unicasts of clients here, so far.
    pub(crate) publications: u64,
    /// Copies of them sent to other matchers.
    pub(crate) forwards: u64,
    /// The recipients that those matchers have said such copies reach.
    pub(crate) remote_recipients: u64,
    /// Reused for encoding.
    frame: Vec<u8>,
}

impl PubSub {
    pub(crate) fn new(settings: &MatcherSettings, now: Time) -> Self {
        Self {
            interest: Interest::default(),
            subscriptions: Subscriptions::default(),
            writers: Writers::default(),
            sources: Sources::default(),
            outboxes: Outboxes::default(),
            gaps: Gaps::default(),
            batching: Batching::new(now, settings.flush_interval_min, settings.flush_interval_max),
            publications: 0,
            forwards: 0,
            remote_recipients: 0,
            frame: Vec::new(),
        }
    }

    /// The deliveries so far, here and elsewhere.
    #[inline]
    pub(crate) fn reached(&self) -> u64 {
        self.outboxes.deliveries + self.remote_recipients
    }

    /// The session's messages are parked until `Outboxes::set_hold`.
    pub(crate) fn open(&mut self, slot: Slot, session: &Session) {
        self.sources.clear_vacated();
        self.subscriptions.open(slot);
        self.writers.open(slot);
        let publisher = PublisherId::new(&session.name, session.rank.login);
        self.outboxes.open(slot, publisher, session.limits.queue_bytes_max);
        self.outboxes.set_blind(slot, session.is_blind);
    }

    /// Sends what waits and then `last`, or without that, drops the connection.
    pub(crate) fn close(
        &mut self,
        slot: Slot,
        last: Option<&Down>,
        mesh: &mut Mesh,
        now: Time,
        net: &mut dyn Net,
    ) {
        self.outboxes.close(slot, last, now, net);
        self.sources.vacate(slot);
        self.subscriptions.close(slot, &mut self.interest, mesh, now);
        self.writers.close(slot, &mut self.sources, &mut mesh.links);
    }

    #[inline]
    pub(crate) fn prefetch(&self, slot: Slot) {
        self.subscriptions.prefetch(slot);
        self.writers.prefetch(slot);
    }

    /// Adds or replaces a subscription that has been checked. Tells what its answer must stay behind.
    pub(crate) fn subscribe(
        &mut self,
        slot: Slot,
        session: &mut Session,
        id: u32,
        spec: SubscriptionSpec,
        mesh: &mut Mesh,
        now: Time,
    ) -> Wait {
        let replaced =
            self.subscriptions.insert(slot, session, (id, spec), &mut self.interest, mesh, now);
        replaced.map_or(Wait::Nothing, |channel| self.outboxes.end_channel(slot, &channel))
    }

    pub(crate) fn unsubscribe(
        &mut self,
        slot: Slot,
        id: u32,
        mesh: &mut Mesh,
        now: Time,
    ) -> Result<Wait, Error> {
        let channel = self.subscriptions.remove(slot, id, &mut self.interest, mesh, now);
        let unknown = || Error::new(ErrorKind::NotFound, "there is no such subscription");
        Ok(self.outboxes.end_channel(slot, &channel.ok_or_else(unknown)?))
    }

    /// Gives a publication of the source at `index` to every client that matches, or to `only` this one.
    #[inline]
    pub(crate) fn fan_out(
        &mut self,
        index: usize,
        mark: Mark,
        publication: &Publication<'_>,
        only: Option<Slot>,
        sessions: &Sessions,
        now: Time,
    ) {
        let &Publication { seq, reliable, ref audience, ref area, payload, follows_objects } =
            publication;
        let Self { interest, sources, outboxes, frame, .. } = self;
        let source = sources.get_mut(index);
        frame.clear();
        hot::Down::Message { alias: source.alias, seq, reliable, payload }.put(frame);
        let stored = outboxes.begin(frame, reliable);
        let (payload_bytes, shared) = (payload.len(), OnceCell::new());
        let delivery = Delivery {
            mark,
            seq,
            reliable,
            follows_objects,
            audience,
            payload_bytes,
            frame,
            shared,
            stored,
            arrived_at: now,
        };
        let topic = source.topic;
        if only.is_none() && audience.is_none() {
            return interest.matching(topic, area, |to| outboxes.deliver(to, &delivery, source));
        }
        let mut deliver = |to: Subscriber| {
            if sessions[to.slot()].may_see(audience.as_deref(), (&source.key.from, source.key.role))
                || outboxes.is_parking(to.slot())
            {
                outboxes.deliver(to, &delivery, source);
            }
        };
        match only {
            Some(slot) => deliver(Subscriber::new(slot, true)),
            None => interest.matching(topic, area, deliver),
        }
    }

    /// Offers a client something that its last hold had parked.
    pub(crate) fn replay(&mut self, slot: Slot, parked: Parked, sessions: &Sessions, now: Time) {
        match parked {
            Parked::Message { mark, source, seq, reliable, audience, payload } => {
                let index = self.sources.pin(source);
                let (area, follows_objects) = (Area::everywhere(), reliable);
                let publication = Publication {
                    seq,
                    reliable,
                    audience,
                    area,
                    payload: &payload,
                    follows_objects,
                };
                self.fan_out(index, mark, &publication, Some(slot), sessions, now);
                self.sources.unpin(index);
            }
            Parked::Unicast { mark, unicast } => {
                self.outboxes.deliver_unicast(slot, mark, unicast, true, now)
            }
            Parked::Lost { mark, sender, envelope, is_unicast } => self
                .outboxes
                .note_lost(mark, Overrun { recipient: slot, sender, envelope, is_unicast }),
            Parked::Gap => self.outboxes.gap(slot),
            Parked::Answer { frame, wait } => self.outboxes.answer_again(slot, frame.into(), wait),
            Parked::Command { .. } => {}
        }
    }

    /// Turns the losses that `gaps` has noted into gaps for clients. It must come before the next
    /// delivery, so that no message overtakes the gap.
    #[inline]
    pub(crate) fn tell_gaps(&mut self, sessions: &Sessions, links: &mut Links, now: Time) {
        self.gaps.tell(sessions, &self.subscriptions, &mut self.outboxes, links, now);
    }

    /// After the client's handoff to another matcher, since a loss that it suffered here may only show later.
    pub(crate) fn note_departure(&mut self, slot: Slot, name: Topic, to: Contact, now: Time) {
        self.gaps.note_departure(name, self.subscriptions.topics(slot, now), to, now);
    }

    pub(crate) fn on_link_closed(&mut self, peer: MatcherId) {
        self.sources.forget_peer(peer);
        self.writers.on_link_closed(peer);
    }

    pub(crate) fn sweep(&mut self, links: &mut Links, now: Time) {
        self.gaps.sweep(now);
        self.writers.sweep(&mut self.sources, links, now);
        self.sources.sweep(|slot, alias| self.outboxes.forget(slot, alias));
    }
}
