//! A matcher on a thread of its own.

use std::net::SocketAddr;
use std::sync::Arc;

use vast_core::grants::Authority;
use vast_core::io::Address;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::{Contact, Phase, Report};
use vast_matcher::{Matcher, MatcherSettings, Placement};
use vast_net::{Driver, Guards, Keys, Stats};

use crate::Error;
use crate::runner::{Remote, Runner};

/// How to start a matcher.
#[derive(Clone, Debug)]
pub struct MatcherOptions {
    /// The UDP address to listen on.
    pub listen: Address,
    /// The address that others dial, if that is another. Port 0 stands for the one listened on.
    pub advertise: Option<Address>,
    /// The entry servers.
    pub entries: Vec<Address>,
    /// Where it starts.
    pub placement: Placement,
    /// Its settings.
    pub settings: MatcherSettings,
    /// Limits on connections.
    pub guards: Guards,
}

/// A running matcher. Dropping it closes its connections without a drain.
///
/// Methods that ask its thread give `None` once the thread has ended.
pub struct MatcherServer {
    contact: Contact,
    listen: SocketAddr,
    runner: Runner<Matcher>,
}

impl MatcherServer {
    /// Starts listening and joining, and returns at once.
    pub fn start(options: MatcherOptions, keys: Arc<Keys>) -> Result<Self, Error> {
        let MatcherOptions { listen, advertise, entries, placement, settings, guards } = options;
        let driver = Driver::server(&listen, keys.clone(), guards)?;
        let listen = driver.local_address().expect("a server's driver listens");
        let id = MatcherId::from_random(keys.secret() as u64);
        let contact = Contact { id, address: advertised(listen, advertise)? };
        let own = contact.clone();
        let make = move |now| Matcher::new(now, own, entries, placement, settings, keys);
        let runner = tracing::error_span!("matcher", id = id.0)
            .in_scope(|| Runner::spawn("vast-matcher", driver, make, Matcher::is_finished))?;
        Ok(Self { contact, listen, runner })
    }

    /// Its id, which no other run shares.
    pub fn id(&self) -> MatcherId {
        self.contact.id
    }

    /// Where it listens.
    pub fn listen_address(&self) -> SocketAddr {
        self.listen
    }

    pub(crate) fn remote(&self) -> &Remote<Matcher> {
        &self.runner.remote
    }

    /// Its state and counters.
    pub fn report(&self) -> Option<Report> {
        self.remote().call(|matcher, _| matcher.report())
    }

    /// Whether it serves, or stands by as a spare that an entry server knows.
    pub fn is_ready(&self) -> bool {
        self.remote().call(|matcher, _| is_ready(matcher)).unwrap_or(false)
    }

    /// Why no entry server is connected, if none is.
    pub fn entry_problem(&self) -> Option<String> {
        self.remote().call(|matcher, _| matcher.entry_problem()).flatten()
    }

    /// Its driver's totals.
    pub fn stats(&self) -> Option<Stats> {
        self.remote().call(|_, driver| driver.stats())
    }

    /// Starts handing its clients off, after which its thread ends.
    pub fn drain(&self) {
        self.remote().call(|matcher, _| matcher.drain());
    }

    /// Whether its thread has ended.
    pub fn has_ended(&self) -> bool {
        self.runner.has_ended()
    }

    /// Waits for the end of a drain. False if its thread panicked.
    pub fn join(mut self) -> bool {
        self.runner.join()
    }

    /// Stops it without closing its connections, as a crash would.
    pub fn kill(mut self) {
        self.runner.kill();
    }
}

pub(crate) fn is_ready(matcher: &Matcher) -> bool {
    match matcher.phase() {
        Phase::Active => true,
        Phase::Spare | Phase::Retiring => matcher.entry_problem().is_none(),
        _ => false,
    }
}

/// The address that others dial to reach `listen`.
pub(crate) fn advertised(listen: SocketAddr, given: Option<Address>) -> Result<Address, Error> {
    match given {
        Some(given) => Ok(match given.as_str().strip_suffix(":0") {
            Some(host) => format!("{host}:{}", listen.port()).as_str().into(),
            None => given,
        }),
        None if listen.ip().is_unspecified() => Err(Error::Net(vast_net::Error::Address(format!(
            "nobody can dial {listen}; say with --advertise HOST:PORT how others reach this server"
        )))),
        None => Ok(listen.into()),
    }
}
