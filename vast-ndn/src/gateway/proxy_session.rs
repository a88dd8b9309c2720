//! A session in the cluster under the name of someone on NDN.
//!
//! A login ends any other session of its name. So the gateway first probes whether the name is in
//! use, with an interaction, and waits while it is. That keeps an NDN producer from ousting a
//! player, and lets only one of several gateways speak for an owner. A server needs no such
//! care, since the session is a player's.

use std::time::Duration;

use bytes::Bytes;
use vast_client::{Client, Connector, Error, ErrorKind, Handle, Point, Request, Time};

use super::waker::SessionWaker;

/// A type that no game is expected to have.
const PROBE: &str = "vast-ndn-probe";
const RETRY: Duration = Duration::from_secs(2);

/// What a proxy session needs: `connector` to log in, and the gateway's own session to probe.
#[derive(Debug)]
pub(super) struct Login {
    pub(super) connector: Connector,
    pub(super) gateway: Handle,
}

#[derive(Debug)]
pub(super) enum ProxySession {
    Waiting { until: Time },
    Probing(Request<Bytes>),
    Joining(Request<Client>),
    Online(Client),
}

impl ProxySession {
    pub(super) fn client(&self) -> Option<&Client> {
        if let Self::Online(client) = self { Some(client) } else { None }
    }

    pub(super) fn lose(&mut self, name: &str, why: &dyn std::fmt::Display, now: Time) {
        tracing::info!("not speaking for {name:?} in the cluster: {why}");
        *self = Self::Waiting { until: now + RETRY };
    }

    /// Takes the next step towards being online. Returns true if that has logged it in.
    pub(super) fn advance(
        &mut self,
        name: &str,
        at: Point,
        login: &Login,
        waker: &SessionWaker,
        now: Time,
    ) -> bool {
        if matches!(self, Self::Waiting { until } if *until <= now) {
            *self = Self::Probing(login.gateway.interact(&format!("{name}/{PROBE}"), PROBE, ""));
        }
        if let Self::Probing(probe) = self {
            match waker.poll(probe) {
                Some(Err(error)) if means_nobody(&error) => {
                    *self = Self::Joining(login.connector.clone().name(name).connect(at));
                }
                Some(Err(error)) if error.kind() == ErrorKind::Forbidden => {
                    self.lose(name, &error, now)
                }
                Some(_) => self.lose(name, &"the name is in use", now),
                None => {}
            }
        }
        let Self::Joining(request) = self else { return false };
        match waker.poll(request) {
            Some(Ok(client)) => *self = Self::Online(client),
            Some(Err(error)) => self.lose(name, &error, now),
            None => {}
        }
        self.client().is_some()
    }
}

/// Whether a probe's error means that nobody has the name. A matcher that knows no such client and
/// a client that has no such object both say `NotFound`, but only the client's message names the
/// object.
fn means_nobody(error: &Error) -> bool {
    error.kind() == ErrorKind::NotFound && !error.to_string().contains(&format!("/{PROBE}"))
}
