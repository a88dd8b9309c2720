//! Accepts applications' connections, and joins them to the gateway's own forwarder.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::Bytes;
use mio::event::Event;
use mio::{Registry, Token};
use vast_client::Time;

use super::socket::{Acceptor, listen};
use super::{Attachment, Face, READ_BYTES, Uri};
use crate::counters::Counters;
use crate::forwarder::{FaceId, Forwarder};
use crate::node::Arrival;
use crate::timing::earliest;

const ACCEPTOR: Token = Token(FaceId::GATEWAY.0);
const FACES_MAX: usize = 4096;
/// After a failure such as having no file descriptor left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Listener {
    acceptor: Acceptor,
    accept_at: Option<Time>,
    faces: BTreeMap<FaceId, Face>,
    /// Faces that may have something to read or to write.
    active: BTreeSet<FaceId>,
    last_id: usize,
    forwarder: Forwarder,
    arrivals: Vec<Arrival>,
    buffer: Vec<u8>,
}

impl Listener {
    /// Also returns where it listens.
    pub(crate) fn bind(
        uri: &Uri,
        forwarder: Forwarder,
        registry: &Registry,
    ) -> io::Result<(Self, Uri)> {
        let (acceptor, bound) = listen(uri, registry, ACCEPTOR)?;
        let (faces, active, buffer) = (BTreeMap::new(), BTreeSet::new(), vec![0; READ_BYTES]);
        let arrivals = vec![Arrival::Connected { is_local: true }];
        Ok((
            Self {
                acceptor,
                accept_at: None,
                faces,
                active,
                last_id: 0,
                forwarder,
                arrivals,
                buffer,
            },
            bound,
        ))
    }

    fn accept(&mut self, now: Time, registry: &Registry) {
        while self.accept_at.is_some_and(|at| at <= now) {
            self.last_id += 1;
            let id = FaceId(self.last_id);
            match (self.acceptor)().and_then(|socket| Face::new(socket, Token(id.0), registry)) {
                Ok(_) if self.faces.len() >= FACES_MAX => self.forwarder.counters.shed += 1,
                Ok(face) => {
                    self.faces.insert(id, face);
                    self.active.insert(id);
                    self.forwarder.open(id);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.accept_at = None,
                Err(error) => {
                    tracing::warn!("cannot take a connection: {error}");
                    self.accept_at = Some(now + ACCEPT_PAUSE);
                }
            }
        }
    }

    fn deliver(&mut self) {
        self.arrivals.extend(self.forwarder.registered.drain(..).map(Arrival::Registered));
        for (id, packet) in self.forwarder.outbox.drain(..) {
            if id == FaceId::GATEWAY {
                self.arrivals.push(Arrival::Packet(packet));
            } else if let Some(face) = self.faces.get_mut(&id) {
                self.forwarder.counters.shed += u64::from(!face.queue(&packet));
                self.active.insert(id);
            }
        }
    }
}

impl Attachment for Listener {
    fn on_ready(&mut self, event: &Event) {
        let id = FaceId(event.token().0);
        if event.token() == ACCEPTOR {
            self.accept_at.get_or_insert_default();
        } else if let Some(face) = self.faces.get_mut(&id) {
            face.on_ready(event);
            self.active.insert(id);
        }
    }

    fn read(&mut self, now: Time, registry: &Registry) -> Vec<Arrival> {
        self.accept(now, registry);
        for id in self.active.iter().copied().collect::<Vec<_>>() {
            let Some(face) = self.faces.get_mut(&id) else { continue };
            if let Err(error) =
                face.read(&mut self.buffer, |wire| self.forwarder.receive(now, id, &wire))
            {
                tracing::debug!("closed face {}: {error}", id.0);
                self.forwarder.counters.malformed +=
                    u64::from(error.kind() == ErrorKind::InvalidData);
                self.forwarder.close(now, id);
                self.faces.remove(&id);
            }
            self.deliver();
        }
        self.forwarder.turn(now);
        self.deliver();
        std::mem::take(&mut self.arrivals)
    }

    fn write(&mut self, now: Time, packets: Vec<Bytes>) {
        packets.iter().for_each(|wire| self.forwarder.receive(now, FaceId::GATEWAY, wire));
        self.deliver();
        self.active.retain(|id| {
            self.faces.get_mut(id).is_some_and(|face| {
                face.flush();
                face.is_readable
            })
        });
    }

    fn deadline(&self) -> Option<Time> {
        let has_work = !(self.active.is_empty() && self.arrivals.is_empty());
        earliest([has_work.then(Time::default), self.accept_at, self.forwarder.deadline()])
    }

    fn count(&self, counters: &mut Counters) {
        let forwarder = self.forwarder.counters;
        *counters = Counters {
            malformed: counters.malformed + forwarder.malformed,
            shed: counters.shed + forwarder.shed,
            interests_expressed: forwarder.interests_expressed,
            interests_forwarded: forwarder.interests_forwarded,
            cache_hits: forwarder.cache_hits,
            faces: self.faces.len(),
            ..*counters
        };
    }
}
