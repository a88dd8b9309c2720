//! All that the clients of a run did and saw, and the faults that they suffered. The checkers read
//! nothing else.

mod client;
mod faults;
pub mod form;
mod id;
mod interest;
mod lines;
mod messages;
mod objects;
pub mod payload;
mod raw;
mod time;

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;

pub(crate) use client::Held;
pub use client::{About, ClientLog, Delivery, Ending, Reconnection, Rejection, Request};
pub use faults::{Cause, Connection, Fault};
pub use id::ClientId;
pub use interest::{Budget, Interest, Subject};
pub use lines::LineLog;
pub use messages::{Audience, Interaction, Message};
pub use objects::{EVENTS_KEPT, Emit, Kept, ObjectLog, Offer, Seen, Sight, Sighted, Write};
pub use raw::{Expected, RawLog};
pub use time::{Moment, Span};

use crate::label::Label;

/// The record of one run.
#[derive(Debug, Default)]
pub struct History {
    /// By [`ClientId`].
    pub clients: Vec<ClientLog>,
    /// The clients without an SDK, in the order of starting.
    pub raw_clients: Vec<RawLog>,
    /// In the order of sending.
    pub messages: Vec<Message>,
    /// In the order of birth. A name that is used again is another object.
    pub objects: Vec<ObjectLog>,
    /// In the order of calling.
    pub interactions: Vec<Interaction>,
    /// In the order of beginning.
    pub faults: Vec<Fault>,
    /// Who was connected to whom, which decides whom a fault can reach.
    pub connections: Vec<Connection>,
    /// Each time that a matcher was draining or retiring.
    pub drains: Vec<(Label, Span)>,
    /// When a matcher was started, drained or moved.
    pub region_changes: Vec<Duration>,
    /// When a matcher began an overlay of its own although another overlay existed.
    pub second_overlays: Vec<Duration>,
    /// Moments before which nothing had changed for long enough that every view must be true.
    pub rests: Vec<Moment>,
    /// The links between servers.
    pub server_line: LineLog,
    /// What a matcher queues for a player, at most.
    pub queue_bytes_max: usize,
    /// One copy of each long payload that has arrived, by its label.
    long_payloads: BTreeMap<(usize, usize), Bytes>,
    order: u64,
}

impl History {
    /// A moment after all so far.
    pub fn moment(&mut self, at: Duration) -> Moment {
        self.order += 1;
        Moment { at, order: self.order }
    }

    /// The payload of a message, without a second copy if it is long and someone else has got it too.
    pub(crate) fn shared(&mut self, bytes: &Bytes) -> Bytes {
        let label = payload::label(bytes).filter(|_| bytes.len() > 4096);
        let first = label.map(|it| &*self.long_payloads.entry(it).or_insert_with(|| bytes.clone()));
        first.filter(|first| *first == bytes).unwrap_or(bytes).clone()
    }

    /// Records a fault that begins now. A crash is over at once, and any other lasts until it is undone.
    pub fn begin_fault(&mut self, cause: Cause, now: Duration) {
        let span = if matches!(cause, Cause::Crash(_)) { Span::at(now) } else { Span::since(now) };
        self.faults.push(Fault { cause, span });
        if let Cause::Crash(host) = cause {
            self.set_draining(host, false, now);
        }
    }

    /// Begins a fault unless it is already on, or undoes it.
    pub fn set_fault(&mut self, cause: Cause, is_on: bool, now: Duration) {
        match self.faults.iter_mut().rfind(|fault| fault.cause == cause && fault.span.to > now) {
            Some(fault) if !is_on => fault.span.to = now,
            None if is_on => self.begin_fault(cause, now),
            _ => {}
        }
    }

    /// Notes whether `matcher` is draining or retiring now.
    pub fn set_draining(&mut self, matcher: Label, is_draining: bool, now: Duration) {
        match self.drains.iter_mut().find(|(label, span)| *label == matcher && span.to > now) {
            Some((_, span)) if !is_draining => span.to = now,
            None if is_draining => self.drains.push((matcher, Span::since(now))),
            _ => {}
        }
    }

    /// When `object` had certainly been told to end. A login that is being replaced goes on until the
    /// next one has found a matcher, which takes long if an entry server dies in mid-answer. One that
    /// leaves goes on until its flush has ended.
    pub fn latest_end_of(&self, object: &ObjectLog) -> Moment {
        let manager = self.client(object.manager());
        match (manager.ending, &manager.closed) {
            (Some((_, Ending::Replaced | Ending::Left)), Some((closed, _))) => {
                object.removed.min(*closed)
            }
            _ => self.end_of(object),
        }
    }

    /// When `object` was removed, or its manager was meant to end.
    pub fn end_of(&self, object: &ObjectLog) -> Moment {
        object.removed.min(self.client(object.manager()).ended())
    }

    /// The record of one client.
    pub fn client(&self, id: ClientId) -> &ClientLog {
        &self.clients[id.0]
    }

    /// Whether a login before `client`, under its name, was still open at `moment`.
    pub fn has_earlier_login(&self, client: &ClientLog, moment: Moment) -> bool {
        self.clients[..client.id.0].iter().any(|other| {
            other.has_name_of(client)
                && other.closed.as_ref().is_none_or(|closed| closed.0 > moment)
        })
    }

    /// How many connections to or between matchers the faults have broken.
    pub fn broken_connections(&self) -> usize {
        let is_broken =
            |connection: &&Connection| self.faults.iter().any(|fault| fault.has_broken(connection));
        self.connections.iter().filter(is_broken).count()
    }
}
