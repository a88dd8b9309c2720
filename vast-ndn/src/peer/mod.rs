//! The SDK's object API over NDN, as a state machine without I/O.

mod backend;
mod connector;
mod filling;
mod mailbox;
mod owned;
mod views;
mod watches;

use std::time::Duration;

use bytes::Bytes;
use vast_client::backend::{CONNECT, Operation, Performed, RequestId};
use vast_client::{
    Error, ErrorKind, Event, Interaction, ObjectEvent, ObjectName, Point, Status, Time,
};
use vast_core::name::Name as Label;

pub use connector::Connector;

use crate::consumer::{Notice, OutgoingCall, Policy};
use crate::context::Context;
use crate::invalid;
use crate::management::RouteKind;
use crate::node::{Arrival, Node};
use crate::octree::Octant;
use crate::packet::Interest;
use crate::position::PositionRule;
use crate::producer::{IncomingCall, Knowledge};
use crate::schema::{Query, check_interaction_size};
use crate::timing::{Alarm, earliest};
use filling::Filling;
use mailbox::Mailbox;
use owned::{Owned, missing};
use views::{ViewParts, Views};
use watches::Watches;

/// How soon a move or a crowd changes what is in view.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);
/// How long a leaving client stays, to tell consumers that its objects are removed.
const LEAVE_LINGER: Duration = Duration::from_millis(300);
const FOLLOWED_MAX: usize = 8192;
/// The sender of an interaction that names none.
const ANONYMOUS: &str = "ndn";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Connecting { until: Time },
    Playing,
    Leaving { until: Time, request: RequestId },
    Closed,
}

#[derive(Debug)]
pub(crate) struct Peer {
    phase: Phase,
    node: Node,
    owned: Owned,
    watches: Watches,
    filling: Filling,
    views: Views,
    pub(crate) mailbox: Mailbox,
    cover: Vec<Octant>,
    review: Alarm,
    /// The mailbox was full at the last turn.
    is_held_back: bool,
}

impl Peer {
    pub(crate) fn new(
        mut context: Context,
        name: Label,
        position: Point,
        crowd_max: usize,
        connect_timeout: Duration,
    ) -> Self {
        let policy = Policy {
            rules: PositionRule::ALL.to_vec(),
            takes_relayed: true,
            objects_max: FOLLOWED_MAX,
        };
        let prefix = context.schema.base.join([name.as_str()]);
        context.own_prefix = Some(prefix.clone());
        Self {
            phase: Phase::Connecting { until: context.now + connect_timeout },
            node: Node::new(context, prefix, RouteKind::Exclusive, policy),
            owned: Owned::new(name),
            watches: Watches::new(position, crowd_max),
            filling: Filling::default(),
            views: Views::default(),
            mailbox: Mailbox::new(),
            cover: Vec::new(),
            review: Alarm::default(),
            is_held_back: false,
        }
    }

    pub(crate) fn perform(
        &mut self,
        now: Time,
        operation: Operation<'_>,
    ) -> Result<Performed, Error> {
        if matches!(self.phase, Phase::Leaving { .. } | Phase::Closed) {
            return Err(Error::new(ErrorKind::Closed, "the client has left"));
        }
        let Node { context, producer, consumer, .. } = &mut self.node;
        context.now = now;
        match operation {
            Operation::Put(text, put) => {
                match self.owned.put(text, put, &mut producer.store, context)? {
                    Some(name) => self.echo(&name),
                    None => return Ok(Performed::Skipped),
                }
            }
            Operation::Emit(text, payload) => {
                let name = self.owned.emit(text, payload, &mut producer.store, context)?;
                self.echo(&name);
            }
            Operation::Remove(text) => {
                let name = self.owned.remove(text, &mut producer.store, context)?;
                self.views.gone(&name, true, &mut self.mailbox);
            }
            Operation::Move(to) => {
                self.watches.move_to(to)?;
                self.review.set(now + REVIEW_INTERVAL);
            }
            Operation::Watch(id, spec) => {
                self.watches.set(id, spec)?;
                self.filling.begin(id, now);
                self.review();
            }
            Operation::Unwatch(id) => {
                self.watches.remove(id)?;
                self.filling.cancel(id);
                self.review();
            }
            Operation::Budget { bytes_per_second, nearest } => {
                (self.watches.bytes_per_second, self.watches.nearest) = (bytes_per_second, nearest);
                self.review();
            }
            Operation::EventFloor(name, number) => {
                consumer.set_event_floor(ObjectName::new(name)?, number)
            }
            Operation::Interact { object, command, payload } => {
                return self.interact(object, command, payload).map(Performed::Pending);
            }
            Operation::Answer(interaction, answer) => self.answer(interaction, answer)?,
            // An object is in effect as soon as it is put, since consumers fetch it from here.
            Operation::Flush | Operation::Room | Operation::Adopt(false) => {}
            Operation::Leave | Operation::Abandon => return self.leave().map(Performed::Pending),
            Operation::Input(..) | Operation::Assign(..) | Operation::Presence => {
                return Err(invalid(
                    "NDN has no servers; inputs, presence, groups, attaching and disconnecting need QUIC",
                ));
            }
            _ => {
                return Err(invalid(
                    "NDN carries objects and interactions; messages, handovers and tickets need QUIC",
                ));
            }
        }
        Ok(Performed::Done)
    }

    fn interact(
        &mut self,
        object: &str,
        command: &str,
        payload: &[u8],
    ) -> Result<RequestId, Error> {
        let (object, command) = (ObjectName::new(object)?, Label::new("command", command)?);
        let (from, payload) = (self.owned.name.clone(), Bytes::copy_from_slice(payload));
        let Node { context, consumer, .. } = &mut self.node;
        self.mailbox.open(|id| {
            consumer.interact(id, OutgoingCall { from, object, command, payload }, context)
        })
    }

    fn answer(&mut self, to: &Interaction, answer: Result<&[u8], &str>) -> Result<(), Error> {
        check_interaction_size(answer.unwrap_or_default().len())?;
        let answer =
            answer.map(Bytes::copy_from_slice).map_err(|why| Error::new(ErrorKind::Refused, why));
        self.node.producer.calls.answer(to.id(), answer, &mut self.node.context);
        Ok(())
    }

    fn leave(&mut self) -> Result<RequestId, Error> {
        let Node { context, producer, .. } = &mut self.node;
        let names: Vec<_> = producer.store.objects().map(|object| object.name.clone()).collect();
        names.iter().for_each(|name| producer.store.remove(name, context));
        let until = if names.is_empty() { context.now } else { context.now + LEAVE_LINGER };
        let request = self.mailbox.open(|_| Ok(()))?;
        self.phase = Phase::Leaving { until, request };
        Ok(request)
    }

    fn parts(&mut self) -> (&mut Views, ViewParts<'_>) {
        let Self { owned, watches, node, mailbox, views, .. } = self;
        (views, ViewParts { me: &owned.name, watches, node, mailbox })
    }

    /// Shows one of the client's own objects to its watches, if one has `echo`.
    fn echo(&mut self, name: &str) {
        let is_wanted = self.watches.has_echo() && !self.mailbox.is_full();
        if let Some(mut object) = self.node.producer.store.get(name).filter(|_| is_wanted).cloned()
        {
            // NDN carries no rotation, and an echo shows what other watchers get.
            object.motion.rotation = None;
            let (views, mut parts) = self.parts();
            views.seen(object, &mut parts);
        }
    }

    fn review(&mut self) {
        let own = self.node.producer.store.objects().take_while(|_| self.watches.has_echo());
        own.map(|object| object.name.clone())
            .collect::<Vec<_>>()
            .iter()
            .for_each(|it| self.echo(it));
        let (views, mut parts) = self.parts();
        let (cover, is_shrunk) = views.review(&mut parts);
        self.cover = cover;
        if is_shrunk {
            self.review.set(self.node.context.now + REVIEW_INTERVAL);
        }
    }

    /// Takes what has arrived, and returns the packets to send.
    pub(crate) fn turn(&mut self, now: Time, arrivals: Vec<Arrival>) -> Vec<Bytes> {
        if self.is_closed() {
            return Vec::new();
        }
        self.node.context.now = now;
        let looped = std::mem::take(&mut self.node.context.loopback);
        for arrival in looped.into_iter().map(Arrival::Packet).chain(arrivals) {
            if let Some((query, interest)) = self.node.handle(arrival) {
                self.serve(query, &interest);
            }
            self.take_notices();
        }
        let was_held_back = std::mem::replace(&mut self.is_held_back, self.mailbox.is_full());
        if !self.is_held_back {
            self.node.consumer.turn(&mut self.node.context);
            self.take_notices();
            if self.review.fires(now) || was_held_back {
                self.review();
            }
            while let Some(watch) = self.filling.pop_filled(now) {
                self.mailbox.push(Event::Watched(watch));
            }
        }
        let Node { context, producer, consumer, registrar } = &mut self.node;
        let (octree, has_unfetched) = (context.schema.octree, self.owned.has_unfetched(now));
        consumer.turn_calls(context);
        producer.turn(context, |it| Knowledge::Partial {
            share: octree.share(it, &self.cover),
            has_unfetched,
        });
        registrar.turn(context);
        self.take_notices();
        self.advance(now);
        std::mem::take(&mut self.node.context.outbox)
    }

    fn serve(&mut self, query: Query, interest: &Interest) {
        let Node { context, producer, .. } = &mut self.node;
        match &query {
            Query::Read { object, .. } | Query::Interact { object, .. }
                if object.owner() != self.owned.name.as_str() =>
            {
                return;
            }
            Query::Read { object, .. } => self.owned.was_fetched(object),
            Query::Interact { .. } if self.mailbox.is_full() => return context.shed(interest),
            _ => {}
        }
        let Some(IncomingCall { id, from, object, command, payload }) =
            producer.receive(query, interest, context)
        else {
            return;
        };
        if producer.store.get(&object).is_none() {
            producer.calls.answer(id, Err(missing(&object)), context);
        } else if let Ok(from) = from.map_or_else(|| Label::new("sender", ANONYMOUS), Ok) {
            self.mailbox
                .push(Event::Interaction(Interaction::new(id, from, object, command, payload)));
        }
    }

    fn take_notices(&mut self) {
        while let Some(notice) = self.node.consumer.poll() {
            match notice {
                Notice::Discovered(name) => {
                    if name.owner() != self.owned.name.as_str() && self.watches.take(&name) {
                        self.filling.note_discovery(self.node.context.now);
                        self.node.consumer.follow(name, false, &mut self.node.context);
                    }
                }
                Notice::Fetched(object) => {
                    self.review.set(self.node.context.now + REVIEW_INTERVAL);
                    let (views, mut parts) = self.parts();
                    views.seen(object, &mut parts);
                }
                Notice::Gone { name, is_removed } => {
                    self.views.gone(&name, is_removed, &mut self.mailbox)
                }
                Notice::Emitted { name, number, payload } if self.views.shown(&name).is_some() => {
                    self.mailbox.push(Event::Emitted(ObjectEvent::new(name, number, payload)));
                }
                Notice::Emitted { .. } => {}
                Notice::Skipped { name, numbers } => {
                    self.mailbox.push(Event::skipped(name, numbers))
                }
                Notice::Answered(id, result) => self.mailbox.complete(RequestId(id), result),
            }
        }
    }

    fn advance(&mut self, now: Time) {
        match (self.phase, self.node.registrar.problem()) {
            (Phase::Connecting { .. }, None) => {
                self.phase = Phase::Playing;
                self.mailbox.complete(CONNECT, Ok(Bytes::new()));
            }
            (Phase::Connecting { until }, Some(problem)) if until <= now => {
                self.end(Error::new(ErrorKind::Unavailable, problem));
            }
            (Phase::Leaving { until, request }, _) if until <= now => {
                self.mailbox.complete(request, Ok(Bytes::new()));
                self.end(Error::new(ErrorKind::Closed, "the client has left"));
            }
            _ => {}
        }
    }

    fn end(&mut self, error: Error) {
        if std::mem::replace(&mut self.phase, Phase::Closed) != Phase::Closed {
            self.mailbox.close(error);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let phase = match self.phase {
            Phase::Connecting { until } | Phase::Leaving { until, .. } => Some(until),
            Phase::Playing => None,
            Phase::Closed => return None,
        };
        let review =
            earliest([self.review.at(), self.filling.deadline()]).filter(|_| !self.is_held_back);
        let looped = (!self.node.context.loopback.is_empty()).then(Time::default);
        earliest([phase, review, looped, self.node.deadline(!self.is_held_back)])
    }

    fn is_closed(&self) -> bool {
        self.phase == Phase::Closed
    }

    pub(crate) fn status(&self) -> Status {
        match self.phase {
            Phase::Connecting { .. } => Status::Connecting,
            Phase::Closed => Status::Closed,
            _ if self.node.registrar.problem().is_some() => Status::Resuming,
            _ => Status::Online,
        }
    }
}
