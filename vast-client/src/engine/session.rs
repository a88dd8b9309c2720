//! The session, which owns the engine's parts, and what a game can ask about it.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::io::Address;
use vast_core::name::{MatcherId, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::unenforceable;
use vast_core::wire::client::Welcome;
use vast_core::wire::object as wire;
use vast_core::wire::revision::Revision;

use super::config::SessionConfig;
use super::inbox::Inbox;
use super::interest::Interest;
use super::life::{Life, Status};
use super::peers::Peers;
use super::peers::context::Context;
use super::route::Route;
use super::rules::Rules;
use super::sending::inputs::SentInputs;
use super::sending::owned::Owned;
use super::sending::requests::{Completion, Requests};
use super::sending::sender::{Op, Sender};
use crate::event::Event;
use crate::object::Object;

/// One client, as a [`Node`](vast_core::io::Node).
///
/// Operations work once [`Session::welcome`] is `Some`; a failed connect gives `Event::Closed`.
/// Call `turn` after operations, then drain `poll_event`, then `poll_completion`.
#[derive(Debug)]
pub struct Session {
    /// The time of the last turn or input.
    pub(super) now: Time,
    /// The deadline as of the last turn.
    pub(super) due: Option<Time>,
    pub(super) route: Route,
    pub(super) inbox: Inbox,
    pub(super) life: Life,
    pub(super) rules: Option<Rules>,
    pub(super) sender: Sender,
    pub(super) requests: Requests,
    pub(super) interest: Interest,
    pub(super) owned: Owned,
    pub(super) sent_inputs: SentInputs,
    pub(super) peers: Peers,
}

pub(super) fn not_connected() -> Error {
    Error::new(ErrorKind::Unavailable, "the client has not connected yet")
}

impl Session {
    /// Starts to connect at the first turn.
    pub fn new(now: Time, config: SessionConfig) -> Self {
        let mut session = Self {
            now,
            due: None,
            route: Route::new(now, &config),
            inbox: Inbox::new(config.event_bytes_max, config.ignores_objects),
            life: Life::default(),
            rules: None,
            sender: Sender::new(config.send_bytes_max),
            requests: Requests::default(),
            interest: Interest::default(),
            owned: Owned::default(),
            sent_inputs: SentInputs::default(),
            peers: Peers::new(&config),
        };
        if let Err(error) = config.position.check() {
            session.end(error.into());
        } else if config.entries.is_empty() {
            session.end(Error::new(ErrorKind::Invalid, "the ticket names no entry server"));
        }
        session
    }

    /// Runs `work` on `peers` with the parts that it uses. If that has ended a handover, takes up
    /// the interactions and inputs that waited for it.
    pub(super) fn with_peers<T>(
        &mut self,
        work: impl FnOnce(&mut Peers, &mut Context<'_>) -> T,
    ) -> Result<T, Error> {
        let mut cx = Context {
            now: self.now,
            welcome: &self.rules.as_ref().ok_or_else(not_connected)?.welcome,
            sender: &mut self.sender,
            requests: &mut self.requests,
            owned: &mut self.owned,
            events: &mut self.inbox.events,
        };
        let result = work(&mut self.peers, &mut cx);
        if self.peers.handovers.take_has_ended() {
            self.peers.interactions.unpark(&mut cx);
            self.peers.inputs.on_handover_ended(cx.events);
        }
        Ok(result)
    }

    /// The rules, if the session takes operations.
    #[inline]
    pub(super) fn open(&mut self) -> Result<&mut Rules, Error> {
        self.life.check_open()?;
        self.rules.as_mut().ok_or_else(not_connected)
    }

    /// Refuses something that the client's matcher would ignore.
    pub(super) fn check_enforceable(&mut self, what: &str) -> Result<(), Error> {
        match self.route.output() {
            Some(link) if link.revision < Revision::SECOND => Err(unenforceable(what)),
            _ => Ok(()),
        }
    }

    /// Ends the session at once. The next turn closes its connections.
    pub fn end(&mut self, error: Error) {
        self.life.end(error, &mut self.inbox.events, &mut self.requests);
    }

    /// The next event.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.peers.inputs.poll(&mut self.inbox.events, &mut self.owned)
    }

    /// Whether `poll_event` would give one, or drop an input that is a repeat.
    pub fn has_event(&self) -> bool {
        self.inbox.events.has_ready() || self.peers.inputs.has_ready(&self.inbox.events)
    }

    /// The next request that has ended.
    pub fn poll_completion(&mut self) -> Option<Completion> {
        self.requests.pop()
    }

    /// Whether the client is connected.
    pub fn status(&self) -> Status {
        if self.life.ended.is_some() {
            Status::Closed
        } else if self.rules.is_none() {
            Status::Connecting
        } else if self.route.is_searching() || self.life.restoring.is_some() {
            Status::Resuming
        } else {
            Status::Online
        }
    }

    /// Why the session has ended, if it has.
    pub fn ending(&self) -> Option<&Error> {
        self.life.ended.as_ref()
    }

    /// Whether polling has made room to read the stream again, which takes a turn.
    #[inline]
    pub fn can_read_again(&self) -> bool {
        let events = &self.inbox.events;
        !self.route.is_reading() && (events.wants_input(false) || events.is_stuck())
    }

    /// The name, limits and grants of the last join.
    pub fn welcome(&self) -> Option<&Welcome> {
        self.rules.as_ref().map(|rules| &*rules.welcome)
    }

    /// The matcher whose stream is being read.
    pub fn matcher(&self) -> Option<MatcherId> {
        self.route.home.as_ref().map(|home| home.matcher)
    }

    /// Where the client last moved to.
    pub fn position(&self) -> Point {
        self.route.login_state.login.position
    }

    /// What the matchers' clock shows at `now`.
    pub fn shared_time(&self, now: Time) -> Time {
        self.route.clock.shared(now)
    }

    /// The smoothed round-trip time to the matcher.
    pub fn rtt(&self) -> Option<Duration> {
        self.route.clock.rtt()
    }

    /// The share of recent pings that got no answer.
    pub fn loss(&self) -> f64 {
        self.route.clock.loss(self.now)
    }

    /// The newest version of an object in view, which may be ahead of the events polled.
    pub fn object(&self, name: &str) -> Option<&Object> {
        self.inbox.views.get(name)
    }

    /// All objects in view.
    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.inbox.views.iter()
    }

    /// The objects that this client manages, as it last put them.
    pub fn managed(&self) -> impl Iterator<Item = &wire::Object> {
        self.owned.iter()
    }

    /// Sets the token that resumes will show.
    pub fn set_token(&mut self, token: String) {
        self.route.login_state.login.token = token;
        self.renew_macs();
    }

    /// A new ticket may mean new cluster keys, and MACs made with the old ones are soon refused.
    pub(super) fn renew_macs(&mut self) {
        for request in self.owned.request_macs(&mut self.requests) {
            self.sender.push(Op::control(&request));
        }
    }

    /// Sets the entry servers that resumes will ask.
    pub fn set_entries(&mut self, entries: &[Address]) {
        self.route.login_state.entries = entries.to_vec();
    }

    /// Sets whether objects that others give are accepted.
    pub fn set_adopts(&mut self, adopts: bool) {
        (self.peers.handovers.adopts, self.peers.handovers.judges) = (Some(adopts), false);
    }

    /// Sets the number of the first event wanted of an object. In view, the floor can only rise.
    pub fn set_event_floor(&mut self, object: &str, number: u64) -> Result<(), Error> {
        self.inbox.views.set_floor(ObjectName::new(object)?, number);
        Ok(())
    }
}
