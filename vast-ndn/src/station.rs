//! One NDN application: a producer and a consumer on one face. Both the SDK and the gateway are one.

use bytes::Bytes;
use vast_client::Time;

use crate::consumer::{Consumer, Policy};
use crate::management::{Claim, Command};
use crate::packet::{Interest, Name, Packet};
use crate::port::Port;
use crate::producer::Producer;
use crate::registrar::Registrar;
use crate::schema::Query;
use crate::timing::sooner;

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
pub(crate) struct Station {
    pub(crate) port: Port,
    pub(crate) producer: Producer,
    pub(crate) consumer: Consumer,
    pub(crate) registrar: Registrar,
}

impl Station {
    /// It will register `prefix`, and the game's discovery prefix.
    pub(crate) fn new(port: Port, prefix: Name, claim: Claim, policy: Policy) -> Self {
        let discovery = port.schema.discovery.clone();
        let registrar = Registrar::new(vec![
            Command::Register(prefix, claim),
            Command::Register(discovery.clone(), Claim::Shared),
            Command::Multicast(discovery),
        ]);
        Self { port, producer: Producer::default(), consumer: Consumer::new(policy), registrar }
    }

    /// Gives back an Interest of this game, for the caller to pass to the producer or not.
    pub(crate) fn handle(&mut self, arrival: Arrival) -> Option<(Query, Interest)> {
        let port = &mut self.port;
        match arrival {
            Arrival::Connected { is_local } => {
                self.registrar.connected(is_local, port.now);
                // What was queued while there was no face would only come twice.
                port.outbox.clear();
                self.consumer.ask_again(port);
            }
            Arrival::Disconnected(problem) => self.registrar.disconnected(problem),
            Arrival::Registered(prefix) => {
                if let Some(object) = port.schema.registered_object(&prefix) {
                    self.consumer.name(object);
                }
            }
            Arrival::Packet(wire) => match port.decode(&wire) {
                Packet::Interest(interest) => {
                    return Some((port.schema.parse(&interest)?, interest));
                }
                Packet::Data(data) if self.registrar.data(&data, port) => {}
                Packet::Data(data) => self.consumer.data(data, port),
                Packet::Nack(interest, reason) => self.consumer.nack(&interest, reason, port),
                Packet::Idle => {}
            },
        }
        None
    }

    /// `is_fetching` is false while the caller holds back the consumer's turn.
    pub(crate) fn deadline(&self, is_fetching: bool) -> Option<Time> {
        let consumer =
            if is_fetching { self.consumer.deadline() } else { self.consumer.errands_deadline() };
        sooner([self.producer.deadline(), self.registrar.deadline(), consumer])
    }
}
