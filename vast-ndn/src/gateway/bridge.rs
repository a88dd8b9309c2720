//! Joins one NDN station to one cluster.

use std::time::Duration;

use bytes::Bytes;
use vast_client::{Client, Error, ErrorKind, Time};

use super::bell::Bell;
use super::inward::Inward;
use super::outward::{Outward, shelve};
use crate::counters::Counters;
use crate::packet::Interest;
use crate::producer::{Duties, Knowledge};
use crate::schema::Query;
use crate::station::{Arrival, Station};
use crate::timing::sooner;

pub(super) struct Bridge {
    pub(super) station: Station,
    pub(super) client: Client,
    pub(super) bell: Bell,
    pub(super) outward: Outward,
    pub(super) inward: Inward,
    pub(super) is_read_only: bool,
    /// No other node hears the discovery Interests that it gets.
    pub(super) is_sole_replier: bool,
}

impl Bridge {
    /// Returns the packets to send, or why the session with the cluster has ended.
    pub(super) fn turn(&mut self, now: Time, arrivals: Vec<Arrival>) -> Result<Vec<Bytes>, Error> {
        self.station.port.now = now;
        for arrival in arrivals {
            if let Some((query, interest)) = self.station.handle(arrival) {
                self.serve(query, &interest);
            }
            self.inward.take_news(&mut self.station);
        }
        let Station { port, producer, consumer, registrar } = &mut self.station;
        if self.bell.has_rung() {
            self.outward.lookout.take_confirmations(now, &self.bell.waker);
            while let Some(event) = self.bell.next_event(&mut self.client) {
                shelve(event, &self.client, &mut producer.shelf, port)?;
            }
        }
        self.outward.turn(&self.client, &self.bell, port);
        producer.turn(port, |octant| match self.outward.lookout.knows(octant, now) {
            false => Knowledge::Awaited,
            true if self.is_sole_replier => Knowledge::Sole,
            true => Knowledge::Partial { share: 1.0, has_news: false },
        });
        consumer.turn(port);
        consumer.run_errands(port);
        registrar.turn(port);
        self.inward.take_news(&mut self.station);
        self.inward.turn(&mut self.station);
        Ok(std::mem::take(&mut self.station.port.outbox))
    }

    fn serve(&mut self, query: Query, interest: &Interest) {
        let Station { port, producer, .. } = &mut self.station;
        let (demand, until) = (&mut self.outward.demand, port.now + interest.selectors.lifetime);
        let is_relayed = interest.signature.as_ref().is_some_and(|it| it.info.is_relayed);
        let has_room = match &query {
            Query::Read { object, .. } | Query::Interact { object, .. }
                if self.inward.is_on_ndn(object.owner()) =>
            {
                return;
            }
            // What one gateway has taken out of a cluster, no other puts in.
            Query::Discover { is_by_gateway: true, .. } => return,
            Query::Interact { .. } if is_relayed => return,
            Query::Interact { .. } if self.is_read_only => {
                let why = "the gateway is read-only, since it was started without --trust";
                return Duties::deny(interest, &Error::new(ErrorKind::Forbidden, why), port);
            }
            Query::Read { object, .. } => demand.ask_object(object, until),
            Query::Discover { octant, .. } => demand.ask_octant(*octant, until),
            Query::Interact { .. } | Query::Segment(..) => true,
        };
        if !has_room {
            port.shed(interest);
        } else if let Some(duty) = producer.receive(query, interest, port) {
            self.inward.carry(duty, &mut self.station);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        sooner([self.station.deadline(true), self.outward.alarm.at(), self.inward.alarm.at()])
    }

    pub(super) fn counters(&self) -> Counters {
        Counters {
            watches: self.outward.lookout.len(),
            imported: self.inward.imported(),
            ..self.station.port.counters
        }
    }

    pub(super) fn leave(&self, within: Duration) {
        let until = std::time::Instant::now() + within;
        for mut request in self.inward.leave().into_iter().chain([self.client.leave()]) {
            request.wait_timeout(until.saturating_duration_since(std::time::Instant::now()));
        }
    }
}
