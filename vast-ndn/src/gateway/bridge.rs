//! Joins one NDN node to one cluster.

use std::time::Duration;

use bytes::Bytes;
use vast_client::{Client, Error, ErrorKind, Event, Time};

use super::inward::Inward;
use super::outward::{Outward, store_event};
use super::screening::{SEARCH_TIME_MAX, Screening};
use super::waker::SessionWaker;
use crate::counters::Counters;
use crate::node::{Arrival, Node};
use crate::packet::Interest;
use crate::producer::{IncomingCalls, Knowledge};
use crate::schema::Query;
use crate::timing::earliest;

pub(super) struct Bridge {
    pub(super) node: Node,
    pub(super) client: Client,
    pub(super) waker: SessionWaker,
    pub(super) outward: Outward,
    pub(super) screening: Screening,
    pub(super) inward: Inward,
    pub(super) is_read_only: bool,
    /// No other node hears the discovery Interests that it gets.
    pub(super) is_sole_replier: bool,
}

impl Bridge {
    /// Returns the packets to send, or why the session with the cluster has ended.
    pub(super) fn turn(&mut self, now: Time, arrivals: Vec<Arrival>) -> Result<Vec<Bytes>, Error> {
        self.node.context.now = now;
        for arrival in arrivals {
            if let Some((query, interest)) = self.node.handle(arrival) {
                self.serve(query, &interest);
            }
            self.inward.take_notices(&mut self.node);
        }
        let Node { context, producer, consumer, registrar } = &mut self.node;
        if self.waker.take_woken() {
            self.outward.watches.take_confirmations(now, &self.waker);
            while let Some(event) = self.waker.next_event(&mut self.client) {
                match event {
                    Event::Watched(watch) => self.outward.watches.note_filled(watch),
                    _ => store_event(event, &self.client, producer, context)?,
                }
            }
        }
        self.outward.turn(&self.client, &self.waker, context);
        let calls = self.screening.turn(&self.outward.watches, producer, context);
        producer.turn(context, |octant| match self.outward.watches.knows(octant, now) {
            false => Knowledge::Awaited,
            true if self.is_sole_replier => Knowledge::Sole,
            true => Knowledge::Partial { share: 1.0, has_unfetched: false },
        });
        consumer.turn(context);
        consumer.turn_calls(context);
        registrar.turn(context);
        calls.into_iter().for_each(|call| self.inward.forward(call, &mut self.node));
        self.inward.take_notices(&mut self.node);
        self.inward.turn(&mut self.node);
        Ok(std::mem::take(&mut self.node.context.outbox))
    }

    fn serve(&mut self, query: Query, interest: &Interest) {
        let Node { context, producer, .. } = &mut self.node;
        let (demand, until) = (&mut self.outward.demand, context.now + interest.selectors.lifetime);
        let is_relayed = interest.signature.as_ref().is_some_and(|it| it.info.is_relayed);
        let has_room = match &query {
            Query::Read { object, .. } | Query::Interact { object, .. }
                if self.inward.is_on_ndn(object.owner()) =>
            {
                return;
            }
            // Gateways ignore each other, so that nothing taken out of a cluster is put back into
            // one.
            Query::Discover { is_by_gateway: true, .. } => return,
            Query::Interact { .. } if is_relayed => return,
            Query::Interact { .. } if self.is_read_only => {
                let why = "the gateway is read-only, since it was started without --trust";
                return IncomingCalls::deny(
                    interest,
                    &Error::new(ErrorKind::Forbidden, why),
                    context,
                );
            }
            Query::Read { object, .. } => demand.ask_object(object, until),
            Query::Discover { octant, .. } => demand.ask_octant(*octant, until),
            Query::Interact { .. } | Query::Segment(..) => true,
        };
        if !has_room {
            context.shed(interest);
        } else if let Some(call) = producer.receive(query, interest, context) {
            if producer.store.get(&call.object).is_none() {
                // Without room it is not found.
                demand.ask_object(&call.object, context.now + SEARCH_TIME_MAX);
            }
            self.screening.push(call, context.now);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest([
            self.node.deadline(true),
            self.outward.alarm.at(),
            self.screening.alarm.at(),
            self.inward.alarm.at(),
        ])
    }

    pub(super) fn counters(&self) -> Counters {
        Counters {
            watches: self.outward.watches.len(),
            imported: self.inward.imported(),
            ..self.node.context.counters
        }
    }

    pub(super) fn leave(&self, within: Duration) {
        let until = std::time::Instant::now() + within;
        for mut request in self.inward.leave().into_iter().chain([self.client.leave()]) {
            request.wait_timeout(until.saturating_duration_since(std::time::Instant::now()));
        }
    }
}
