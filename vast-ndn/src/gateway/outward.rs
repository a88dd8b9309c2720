//! The cluster's objects, put into the content store for NDN consumers.

use std::time::Duration;

use vast_client::{Error, Event, Handle, Object, Time};
use vast_core::name::Name as Label;
use vast_core::wire::access::Access;
use vast_core::wire::object::{self as wire, Motion, Ring};

use super::demand::Demand;
use super::waker::SessionWaker;
use super::watches::Watches;
use crate::context::Context;
use crate::position::stamp;
use crate::producer::Producer;
use crate::timing::Alarm;

/// How soon the watches follow objects that move, and let go of what is no longer asked for.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);
/// As many as a player's object can keep.
const EVENTS_KEPT: u32 = 256;

#[derive(Debug, Default)]
pub(super) struct Outward {
    pub(super) demand: Demand,
    pub(super) watches: Watches,
    pub(super) alarm: Alarm,
}

impl Outward {
    pub(super) fn turn(&mut self, client: &Handle, waker: &SessionWaker, context: &Context) {
        let (now, octree) = (context.now, &context.schema.octree);
        if self.demand.has_grown {
            self.alarm.set(now);
        }
        if self.alarm.fires(now) {
            let keys = self.demand.watch_keys(now, &context.index, octree.depth());
            self.watches.update(keys, client, octree, now);
            self.watches.take_confirmations(now, waker);
            if self.watches.len() > 0 {
                self.alarm.set(now + REVIEW_INTERVAL);
            }
        }
    }
}

/// Fails if the session has ended.
pub(super) fn store_event(
    event: Event,
    client: &Handle,
    producer: &mut Producer,
    context: &mut Context,
) -> Result<(), Error> {
    let store = &mut producer.store;
    match event {
        // Anyone on NDN could fetch it. Its events are dropped too, as it is not in the store.
        Event::Enter(object) | Event::Update(object) if object.has_audience() => {
            producer.withdraw(object.name(), context);
        }
        Event::Update(object) if store.get(object.name()).is_some() => {
            let new = convert(&object, client.time(), context.now)?;
            let update = |old: &mut wire::Object| {
                *old = wire::Object { ring: std::mem::take(&mut old.ring), ..new }
            };
            store.change(object.name(), context, update);
        }
        // An update comes here if it has ended the object's audience.
        Event::Enter(object) | Event::Update(object) => {
            let ring = Ring { capacity: EVENTS_KEPT, ..Ring::default() };
            store.insert(
                wire::Object { ring, ..convert(&object, client.time(), context.now)? },
                context,
            );
        }
        Event::Leave { object, removed: true, .. } => store.remove(object.name(), context),
        Event::Leave { object, .. } => {
            producer.withdraw(object.name(), context);
            // Its stored events are gone too, so the next enter must bring them all again.
            _ = client.set_event_floor(object.name(), 0);
        }
        Event::Emitted(event) => {
            store.change(event.object(), context, |wire::Object { ring, .. }| {
                if ring.next != event.number() {
                    ring.events.clear();
                    ring.next = event.number();
                }
                ring.push(bytes::Bytes::copy_from_slice(event.payload()));
            });
        }
        Event::Closed(error) => return Err(error),
        _ => {}
    }
    Ok(())
}

/// Moves the motion's stamp from the cluster's clock to this host's, which NDN consumers go by.
fn convert(object: &Object, cluster_now: Time, now: Time) -> Result<wire::Object, Error> {
    let (position, velocity) = (object.position(), object.velocity());
    let age = Duration::from_millis(
        stamp(cluster_now).wrapping_sub(object.stamp()).cast_signed().max(0) as u64,
    );
    Ok(wire::Object {
        name: object.name().clone(),
        birth: object.birth(),
        term: 0,
        manager: Label::new("manager", object.manager())?,
        version: object.version(),
        motion: Motion { position, velocity, stamp: stamp(now - age), ..Motion::default() },
        state_version: object.version(),
        state: object.state().clone(),
        ring: Ring::default(),
        access: Access::default(),
    })
}
