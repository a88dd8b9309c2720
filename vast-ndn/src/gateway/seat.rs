//! A session in the cluster under the name of someone on NDN.
//!
//! A login ends any other session of its name. So the gateway first asks whether the name is in
//! use, and stands back while it is. That keeps a producer from ousting a player, and makes one of
//! several gateways the only one that speaks for an owner.

use std::time::Duration;

use bytes::Bytes;
use vast_client::{Client, Connector, Error, ErrorKind, Handle, Point, Request, Time};

use super::bell::{Bell, poll};

/// A type that no game is expected to have.
const PROBE: &str = "vast-ndn-probe";
const RETRY: Duration = Duration::from_secs(2);

/// What it takes to log in.
#[derive(Debug)]
pub(super) struct Door {
    pub(super) connector: Connector,
    pub(super) gateway: Handle,
}

#[derive(Debug)]
pub(super) enum Seat {
    Waiting { until: Time },
    Probing(Request<Bytes>),
    Joining(Request<Client>),
    Taken(Client),
}

impl Seat {
    pub(super) fn client(&self) -> Option<&Client> {
        if let Self::Taken(client) = self { Some(client) } else { None }
    }

    pub(super) fn lose(&mut self, name: &str, why: &dyn std::fmt::Display, now: Time) {
        tracing::info!("not speaking for {name:?} in the cluster: {why}");
        *self = Self::Waiting { until: now + RETRY };
    }

    /// Whether the seat has been taken just now.
    pub(super) fn advance(
        &mut self,
        name: &str,
        at: Point,
        door: &Door,
        bell: &Bell,
        now: Time,
    ) -> bool {
        if matches!(self, Self::Waiting { until } if *until <= now) {
            *self = Self::Probing(door.gateway.interact(&format!("{name}/{PROBE}"), PROBE, ""));
        }
        if let Self::Probing(probe) = self {
            match poll(probe, &bell.waker) {
                Some(Err(error)) if means_nobody(&error) => {
                    *self = Self::Joining(door.connector.clone().name(name).connect(at));
                }
                Some(_) => self.lose(name, &"the name is in use", now),
                None => {}
            }
        }
        let Self::Joining(login) = self else { return false };
        match poll(login, &bell.waker) {
            Some(Ok(client)) => *self = Self::Taken(client),
            Some(Err(error)) => self.lose(name, &error, now),
            None => {}
        }
        self.client().is_some()
    }
}

/// Both a matcher that knows no such client and a client that has no such object say `NotFound`.
/// Only the client speaks of the object.
fn means_nobody(error: &Error) -> bool {
    error.kind() == ErrorKind::NotFound && !error.to_string().contains(&format!("/{PROBE}"))
}
