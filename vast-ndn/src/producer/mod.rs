//! The side that answers Interests.

mod content_store;
mod incoming_calls;
mod listings;
mod pending;
mod segments;

use vast_client::{ObjectName, Time};

pub(crate) use content_store::ContentStore;
pub(crate) use incoming_calls::{IncomingCall, IncomingCalls};
pub(crate) use listings::Knowledge;

use crate::context::Context;
use crate::octree::Octant;
use crate::packet::Interest;
use crate::schema::{Query, Stream};
use crate::timing::{Rate, earliest};
use listings::Listings;
use segments::Segments;

const INTERESTS_PER_SECOND_MAX: u32 = 100_000;

#[derive(Debug)]
pub(crate) struct Producer {
    pub(crate) store: ContentStore,
    pub(crate) calls: IncomingCalls,
    listings: Listings,
    segments: Segments,
    rate: Rate,
}

impl Default for Producer {
    fn default() -> Self {
        let (store, listings, segments) = Default::default();
        let rate = Rate::per_second(INTERESTS_PER_SECOND_MAX);
        Self { store, calls: IncomingCalls::new(), listings, segments, rate }
    }
}

impl Producer {
    /// Takes an Interest. If it is an interaction that is new and trusted, the caller must answer it.
    pub(crate) fn receive(
        &mut self,
        query: Query,
        interest: &Interest,
        context: &mut Context,
    ) -> Option<IncomingCall> {
        if !self.rate.allows(context.now) {
            context.shed(interest);
            return None;
        }
        match query {
            Query::Read { object, stream, floor } => {
                self.store.hold(object, stream, floor, interest, context)
            }
            Query::Discover { octant, digest, .. } => {
                self.listings.hold(octant, digest, interest, context)
            }
            Query::Segment(name, number) => self.segments.serve(&name, number, interest, context),
            Query::Interact { object, command } => {
                return self.calls.receive(object, command, interest, context);
            }
        }
        None
    }

    /// Stops serving any part of an object, which may live on elsewhere.
    pub(crate) fn withdraw(&mut self, name: &ObjectName, context: &mut Context) {
        if self.store.forget(name, context).is_some() {
            for stream in [Stream::State, Stream::Events] {
                self.segments.forget(&context.schema.reads(name, stream));
            }
        }
    }

    /// Sends the answers that are due. `knowledge` tells how well this node knows an octant.
    pub(crate) fn turn(&mut self, context: &mut Context, knowledge: impl Fn(Octant) -> Knowledge) {
        self.store.turn(&mut self.segments, context);
        self.listings.turn(&mut self.segments, context, knowledge);
        self.calls.expire(context.now);
        self.segments.expire(context.now);
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let alarms = [self.store.alarm, self.listings.alarm, self.calls.alarm, self.segments.alarm];
        earliest(alarms.map(|alarm| alarm.at()))
    }
}
