//! Stands in for one NDN owner in the cluster: writes its objects, and carries its interactions.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Client, Event, Interaction, ObjectName, Point, Put, Time};
use vast_core::name::Name as Label;
use vast_core::wire::object::{Motion, Object};

use super::proxy_session::{Login, ProxySession};
use super::waker::SessionWaker;
use crate::position::stamp;
use crate::producer::IncomingCall;

/// How long a session is kept without objects, for an owner that only interacts.
const IDLE_MAX: Duration = Duration::from_secs(10);
/// A stamp that is older than this says more about the clocks than about the object.
const AGE_MILLIS_MAX: i32 = 2000;
/// A session follows its objects in steps of this size, to be homed on a matcher near them.
const STRIDE: f64 = 32.0;
const EVENTS_KEPT: u32 = 256;
const QUEUED_MAX: usize = 64;
/// As long as the SDK waits for a reply.
const QUEUED_FOR: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Proxy {
    name: Label,
    session: ProxySession,
    pub(super) waker: SessionWaker,
    /// The newest version of each object. Its ring holds the events that wait for the session to
    /// log in.
    objects: BTreeMap<ObjectName, Object>,
    queued: Vec<(IncomingCall, Time)>,
    position: Point,
    used_at: Time,
}

impl Proxy {
    pub(super) fn new(name: Label, waker: SessionWaker, now: Time) -> Self {
        let (objects, queued, position) = Default::default();
        Self {
            name,
            session: ProxySession::Waiting { until: now },
            waker,
            objects,
            queued,
            position,
            used_at: now,
        }
    }

    pub(super) fn client(&self) -> Option<&Client> {
        self.session.client()
    }

    pub(super) fn has_objects(&self) -> bool {
        !self.objects.is_empty()
    }

    pub(super) fn imported(&self) -> usize {
        self.client().map_or(0, |_| self.objects.len())
    }

    pub(super) fn is_idle(&self, now: Time) -> bool {
        self.objects.is_empty() && now - self.used_at > IDLE_MAX
    }

    pub(super) fn put(&mut self, mut object: Object, now: Time) {
        let is_first =
            self.objects.first_key_value().is_none_or(|(first, _)| *first >= object.name);
        if is_first && self.position.distance(object.motion.position) > STRIDE {
            self.position = object.motion.position;
            _ = self.client().map(|client| client.move_to(self.position));
        }
        object.ring = self.objects.remove(&object.name).map(|old| old.ring).unwrap_or_default();
        object.ring.capacity = EVENTS_KEPT;
        self.client().inspect(|client| write(client, &object, now));
        self.objects.insert(object.name.clone(), object);
    }

    pub(super) fn emit(&mut self, name: &ObjectName, payload: Bytes) {
        match (self.session.client(), self.objects.get_mut(name)) {
            (Some(client), _) => report(name, client.emit(own(name), payload)),
            (None, Some(object)) => object.ring.push(payload),
            (None, None) => {}
        }
    }

    pub(super) fn remove(&mut self, name: &ObjectName, now: Time) {
        self.used_at = now;
        if let Some(client) = self.objects.remove(name).and(self.client()) {
            report(name, client.remove(own(name)));
        }
    }

    /// Queues an interaction that the owner sends. Returns false if the queue is full.
    pub(super) fn queue(&mut self, call: IncomingCall, now: Time) -> bool {
        self.used_at = now;
        self.queued.retain(|(_, until)| *until > now);
        let has_room = self.client().is_some() || self.queued.len() < QUEUED_MAX;
        if has_room {
            self.queued.push((call, now + QUEUED_FOR));
            self.waker.wake();
        }
        has_room
    }

    /// Returns the interactions that the cluster has for the owner, and those that can now be sent.
    pub(super) fn turn(
        &mut self,
        login: &Login,
        now: Time,
    ) -> (Vec<Interaction>, Vec<IncomingCall>) {
        let is_new = self.session.advance(&self.name, self.position, login, &self.waker, now);
        if matches!(self.session, ProxySession::Waiting { .. }) {
            // Another session has the owner's name, such as a second gateway's, and sends these
            // itself. Keeping them for a later login would apply them twice.
            self.queued.clear();
        }
        let ProxySession::Online(client) = &mut self.session else { return Default::default() };
        for object in self.objects.values_mut().filter(|_| is_new) {
            write(client, object, now);
            for event in object.ring.events.drain(..) {
                report(&object.name, client.emit(own(&object.name), event));
            }
        }
        let mut interactions = Vec::new();
        while let Some(event) = self.waker.next_event(client) {
            match event {
                Event::Interaction(interaction) => interactions.push(interaction),
                Event::Closed(error) => {
                    self.session.lose(&self.name, &error, now);
                    return Default::default();
                }
                _ => {}
            }
        }
        let calls = self.queued.drain(..).filter(|(_, until)| *until > now);
        (interactions, calls.map(|(call, _)| call).collect())
    }
}

/// The cluster stamps a put with the present time, so the position is carried forward to that.
fn write(client: &Client, object: &Object, now: Time) {
    let Motion { position, velocity, stamp: then, .. } = object.motion;
    let age = Some(stamp(now).wrapping_sub(then).cast_signed())
        .filter(|age| (0..AGE_MILLIS_MAX).contains(age));
    let [x, y, z] = velocity.map(|part| f64::from(part) * f64::from(age.unwrap_or(0)) / 1000.0);
    let position = match position.z() {
        Some(height) => Point::new_3d(position.x() + x, position.y() + y, height + z),
        None => Point::new(position.x() + x, position.y() + y),
    };
    let put = Put::at(position).velocity(velocity).state(&object.state);
    report(&object.name, client.put(own(&object.name), put).map(drop));
}

/// An object's name without the owner, as `put` takes it.
fn own(name: &ObjectName) -> &str {
    &name[name.owner().len() + 1..]
}

fn report(name: &ObjectName, result: Result<(), vast_client::Error>) {
    if let Err(error) = result {
        tracing::debug!("cannot write {name:?} to the cluster: {error}");
    }
}
