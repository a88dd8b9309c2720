//! Connecting, with the default settings or with others.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::thread::JoinHandle;
use std::time::Duration;

use vast_core::error::Error;
use vast_core::geometry::Point;
use vast_core::name::Name;
use vast_net::Ticket;

use crate::client::Client;
use crate::engine::SessionConfig;
use crate::quic;
use crate::request::Request;

impl Client {
    /// Joins the cluster that `ticket` names, at `position`. [`Connector`] has more settings.
    pub fn connect(ticket: impl ToString, position: impl Into<Point>) -> Request<Client> {
        Connector::new(ticket).connect(position)
    }
}

/// Connects with settings other than the defaults.
#[derive(Clone)]
#[must_use]
pub struct Connector {
    ticket: String,
    name: Option<String>,
    config: SessionConfig,
}

impl Connector {
    /// For the cluster that `ticket` names.
    pub fn new(ticket: impl ToString) -> Self {
        Self { ticket: ticket.to_string(), name: None, config: SessionConfig::default() }
    }

    /// The client's name, for a ticket that lets its holder choose.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// How long to wait for an entry server: 5 s by default.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.config.connect_timeout = timeout;
        self
    }

    /// How long to look for another matcher after losing one: 30 s by default.
    pub fn resume_timeout(mut self, timeout: Duration) -> Self {
        self.config.resume_timeout = timeout;
        self
    }

    /// How long an interaction or a handover waits for the other client: 5 s by default.
    pub fn reply_timeout(mut self, timeout: Duration) -> Self {
        self.config.reply_timeout = timeout;
        self
    }

    /// The unsent and unconfirmed bytes from which sends fail with `Full`: 16 MiB by default.
    pub fn send_bytes_max(mut self, bytes: usize) -> Self {
        self.config.send_bytes_max = bytes;
        self
    }

    /// The bytes of unpolled events from which the client stops reading: 16 MiB by default.
    pub fn event_bytes_max(mut self, bytes: usize) -> Self {
        self.config.event_bytes_max = bytes;
        self
    }

    /// Whether to accept objects that others give. By default only a `server` does.
    pub fn adopts(mut self, adopts: bool) -> Self {
        self.config.adopts = Some(adopts);
        self
    }

    /// Makes each offer of an object an [`Event::Offer`](crate::Event::Offer) from the start.
    pub fn judge_offers(mut self) -> Self {
        self.config.judges_offers = true;
        self
    }

    /// Takes the role `player` whatever the ticket grants, for a gateway that logs in for others.
    #[doc(hidden)]
    pub fn as_player(mut self) -> Self {
        self.config.as_player = true;
        self
    }

    /// Joins at `position`. Dropping the request gives up.
    pub fn connect(self, position: impl Into<Point>) -> Request<Client> {
        self.start(position.into()).map_or_else(Request::failed, |(request, _)| request)
    }

    /// Also gives the client's thread, which must end before a shared library is unloaded.
    #[doc(hidden)]
    pub fn start(self, position: Point) -> Result<(Request<Client>, JoinHandle<()>), Error> {
        let ticket = Ticket::parse(&self.ticket)?;
        let config = SessionConfig {
            entries: ticket.entries().to_vec(),
            token: ticket.token().to_owned(),
            name: self.name.map(|name| Name::segment("client name", &name)).transpose()?,
            position,
            seed: RandomState::new().hash_one(()),
            ..self.config
        };
        quic::start(ticket.trust(), config)
    }
}

/// Keeps the ticket out of logs.
impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector").field("name", &self.name).finish_non_exhaustive()
    }
}
