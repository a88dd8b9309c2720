//! The side that answers Interests.

mod asker;
mod duties;
mod listings;
mod segments;
mod shelf;

use vast_client::Time;

pub(crate) use duties::{Duties, Duty};
pub(crate) use listings::Knowledge;
pub(crate) use shelf::Shelf;

use crate::octree::Octant;
use crate::packet::Interest;
use crate::port::Port;
use crate::schema::Query;
use crate::timing::{Rate, sooner};
use listings::Listings;
use segments::Segments;

const INTERESTS_PER_SECOND_MAX: u32 = 100_000;

#[derive(Debug)]
pub(crate) struct Producer {
    pub(crate) shelf: Shelf,
    pub(crate) duties: Duties,
    listings: Listings,
    segments: Segments,
    rate: Rate,
}

impl Default for Producer {
    fn default() -> Self {
        let (shelf, listings, segments) = Default::default();
        let rate = Rate::per_second(INTERESTS_PER_SECOND_MAX);
        Self { shelf, duties: Duties::new(), listings, segments, rate }
    }
}

impl Producer {
    /// Takes an Interest. If it is an interaction that is new and trusted, the caller must answer it.
    pub(crate) fn receive(
        &mut self,
        query: Query,
        interest: &Interest,
        port: &mut Port,
    ) -> Option<Duty> {
        if !self.rate.allows(port.now) {
            port.shed(interest);
            return None;
        }
        match query {
            Query::Read { object, stream, floor } => {
                self.shelf.hold(object, stream, floor, interest, port)
            }
            Query::Discover { octant, digest, .. } => {
                self.listings.hold(octant, digest, interest, port)
            }
            Query::Segment(name, number) => self.segments.serve(&name, number, interest, port),
            Query::Interact { object, command } => {
                return self.duties.receive(object, command, interest, port);
            }
        }
        None
    }

    /// Sends the answers that are due. `knowledge` tells how well this node knows an octant.
    pub(crate) fn turn(&mut self, port: &mut Port, knowledge: impl Fn(Octant) -> Knowledge) {
        self.shelf.turn(&mut self.segments, port);
        self.listings.turn(&mut self.segments, port, knowledge);
        self.duties.expire(port.now);
        self.segments.expire(port.now);
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let alarms =
            [self.shelf.alarm, self.listings.alarm, self.duties.alarm, self.segments.alarm];
        sooner(alarms.map(|alarm| alarm.at()))
    }
}
