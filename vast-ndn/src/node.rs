//! One NDN application: a producer and a consumer on one face. The SDK's client and the gateway
//! each run one.

use bytes::Bytes;
use vast_client::Time;

use crate::consumer::{Consumer, Policy};
use crate::context::Context;
use crate::management::{Command, RouteKind};
use crate::packet::{Interest, Name, Packet};
use crate::producer::Producer;
use crate::registrar::Registrar;
use crate::schema::Query;
use crate::timing::earliest;

/// What a face reports.
#[derive(Debug)]
pub(crate) enum Arrival {
    Connected {
        is_local: bool,
    },
    Disconnected(String),
    Packet(Bytes),
    /// An application has registered this prefix with the gateway's own listener.
    Registered(Name),
}

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) context: Context,
    pub(crate) producer: Producer,
    pub(crate) consumer: Consumer,
    pub(crate) registrar: Registrar,
}

impl Node {
    /// It will register `prefix`, and the game's discovery prefix.
    pub(crate) fn new(
        context: Context,
        prefix: Name,
        route_kind: RouteKind,
        policy: Policy,
    ) -> Self {
        let discovery = context.schema.discovery.clone();
        let registrar = Registrar::new(vec![
            Command::Register(prefix, route_kind),
            Command::Register(discovery.clone(), RouteKind::Shared),
            Command::Multicast(discovery),
        ]);
        Self { context, producer: Producer::default(), consumer: Consumer::new(policy), registrar }
    }

    /// Handles all but an Interest of this game, which it returns: the caller decides whether the
    /// producer should answer that.
    pub(crate) fn handle(&mut self, arrival: Arrival) -> Option<(Query, Interest)> {
        let context = &mut self.context;
        match arrival {
            Arrival::Connected { is_local } => {
                self.registrar.connected(is_local, context.now);
                // Pending Interests are sent again below, so those queued without a face would go
                // twice.
                context.outbox.clear();
                self.consumer.ask_again(context);
            }
            Arrival::Disconnected(problem) => self.registrar.disconnected(problem),
            Arrival::Registered(prefix) => {
                if let Some(object) = context.schema.registered_object(&prefix) {
                    self.consumer.found(object);
                }
            }
            Arrival::Packet(wire) => match context.decode(&wire) {
                Packet::Interest(interest) => {
                    return Some((context.schema.parse(&interest)?, interest));
                }
                Packet::Data(data) if self.registrar.data(&data, context) => {}
                Packet::Data(data) => self.consumer.data(data, context),
                Packet::Nack(interest, reason) => self.consumer.nack(&interest, reason, context),
                Packet::Idle => {}
            },
        }
        None
    }

    /// `is_fetching` is false while the caller skips `Consumer::turn`, as a client does when its
    /// event queue is full.
    pub(crate) fn deadline(&self, is_fetching: bool) -> Option<Time> {
        let consumer =
            if is_fetching { self.consumer.deadline() } else { self.consumer.calls_deadline() };
        earliest([self.producer.deadline(), self.registrar.deadline(), consumer])
    }
}
