//! A whole cluster in this process, with a throwaway identity.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use vast_core::geometry::{Rect, Xy};
use vast_core::grants::Role;
use vast_core::io::Address;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::{Phase, Report};
use vast_entry::EntrySettings;
use vast_matcher::{MatcherSettings, Placement};
use vast_net::{Claims, Clock, Guards, Issuer, Keys, Ticket};

use crate::matcher::advertised;
use crate::{EntryOptions, EntryServer, Error, MatcherOptions, MatcherServer};

/// Far more than a start takes, for a machine that is very busy.
const START_TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// The keys die with the process, so their tickets need not expire sooner.
const TICKET_LIFETIME: Duration = Duration::from_secs(365 * 24 * 3600);

/// What a local cluster is made of.
#[derive(Clone, Debug)]
pub struct LocalOptions {
    /// Matchers on an even grid over the world, row by row.
    pub matchers: usize,
    /// Matchers that stand by.
    pub spares: usize,
    /// The entry server's address. Matchers listen on free ports of the same host.
    pub listen: Address,
    /// The host that clients dial, if that is another.
    pub advertise_host: Option<String>,
    /// The matchers' settings. Their `cluster` counts for the entry server too.
    pub matcher: MatcherSettings,
    /// The entry server's settings.
    pub entry: EntrySettings,
    /// Limits on connections.
    pub guards: Guards,
}

impl Default for LocalOptions {
    fn default() -> Self {
        Self {
            matchers: 1,
            spares: 0,
            listen: "127.0.0.1:0".into(),
            advertise_host: None,
            matcher: MatcherSettings::default(),
            entry: EntrySettings::default(),
            guards: Guards::default(),
        }
    }
}

/// An entry server and matchers, each on a thread, over real sockets. Stops when dropped.
pub struct LocalCluster {
    options: LocalOptions,
    issuer: Issuer,
    keys: Arc<Keys>,
    listen: SocketAddr,
    entry_address: Address,
    entry: Option<EntryServer>,
    matchers: Vec<MatcherServer>,
}

impl LocalCluster {
    /// Returns once every matcher serves and the entry server knows it.
    pub fn start(mut options: LocalOptions) -> Result<Self, Error> {
        options.entry.cluster = options.matcher.cluster.clone();
        let (issuer, identity) = Issuer::generate()?;
        let keys = Keys::new(identity)?;
        let mut first = entry_options(&options, options.listen.clone());
        // No matcher can be running yet.
        first.settings.warm_up = Duration::ZERO;
        let entry = EntryServer::start(first, keys.clone())?;
        let listen = entry.listen_address();
        let entry_address = advertised(listen, advertise(&options))?;
        let (entry, matchers) = (Some(entry), Vec::new());
        let mut cluster = Self { options, issuer, keys, listen, entry_address, entry, matchers };
        for site in grid(cluster.options.matcher.cluster.world, cluster.options.matchers) {
            cluster.add_matcher(Placement::At(site))?;
        }
        for _ in 0..cluster.options.spares {
            cluster.add_matcher(Placement::Spare)?;
        }
        Ok(cluster)
    }

    /// A player's ticket for the default game. The name `*` lets its holder choose one.
    ///
    /// # Panics
    /// If `name` is not a valid client name.
    pub fn ticket(&self, name: &str) -> Ticket {
        let claims = self.claims(Claims::DEFAULT_GAME, name, Role::Player);
        claims.and_then(|claims| self.ticket_for(&claims)).expect("the name is valid")
    }

    /// Claims that last as long as the cluster.
    pub fn claims(&self, game: &str, name: &str, role: Role) -> Result<Claims, Error> {
        Ok(Claims::new(game, name, role, Clock::start().now() + TICKET_LIFETIME)?)
    }

    /// A ticket with any claims.
    pub fn ticket_for(&self, claims: &Claims) -> Result<Ticket, Error> {
        Ok(self.issuer.ticket(std::slice::from_ref(&self.entry_address), claims)?)
    }

    /// What signs its tickets.
    pub fn issuer(&self) -> &Issuer {
        &self.issuer
    }

    /// The entry server, unless it has been stopped.
    pub fn entry(&self) -> Option<&EntryServer> {
        self.entry.as_ref()
    }

    /// The matchers, in the order in which they were added.
    pub fn matchers(&self) -> &[MatcherServer] {
        &self.matchers
    }

    /// The reports of the matchers that run.
    pub fn reports(&self) -> Vec<Report> {
        self.matchers.iter().filter_map(MatcherServer::report).collect()
    }

    /// Starts a matcher, and returns once it serves or stands by.
    pub fn add_matcher(&mut self, placement: Placement) -> Result<MatcherId, Error> {
        let own_host = match self.listen.ip() {
            ip if !ip.is_unspecified() => ip,
            ip if ip.is_ipv4() => Ipv4Addr::LOCALHOST.into(),
            _ => Ipv6Addr::LOCALHOST.into(),
        };
        let options = MatcherOptions {
            listen: SocketAddr::new(self.listen.ip(), 0).into(),
            advertise: advertise(&self.options),
            entries: vec![SocketAddr::new(own_host, self.listen.port()).into()],
            placement,
            settings: self.options.matcher.clone(),
            guards: self.options.guards.clone(),
        };
        let matcher = MatcherServer::start(options, self.keys.clone())?;
        let id = matcher.id();
        wait_until("a matcher did not join", || matcher.is_ready() && self.entry_knows(id))?;
        self.matchers.push(matcher);
        Ok(id)
    }

    fn entry_knows(&self, id: MatcherId) -> bool {
        self.entry().and_then(EntryServer::snapshot).is_some_and(|snapshot| {
            let mut reports = snapshot.matchers.iter().map(|view| &view.report);
            reports
                .any(|r| r.contact.id == id && !matches!(r.phase, Phase::Unplaced | Phase::Joining))
        })
    }

    fn take_matcher(&mut self, id: MatcherId) -> Result<MatcherServer, Error> {
        let index = self.matchers.iter().position(|matcher| matcher.id() == id);
        Ok(self.matchers.remove(index.ok_or(Error::NoMatcher(id))?))
    }

    /// Returns once the matcher has handed its clients off and stopped.
    pub fn drain_matcher(&mut self, id: MatcherId) -> Result<(), Error> {
        let matcher = self.take_matcher(id)?;
        matcher.drain();
        matcher
            .join()
            .then_some(())
            .ok_or_else(|| Error::NotReady(format!("matcher {id} panicked")))
    }

    /// Stops a matcher without closing its connections, as a crash would.
    pub fn kill_matcher(&mut self, id: MatcherId) -> Result<(), Error> {
        self.take_matcher(id).map(MatcherServer::kill)
    }

    /// Stops the entry server without closing its connections.
    pub fn stop_entry(&mut self) {
        if let Some(entry) = self.entry.take() {
            entry.kill();
        }
    }

    /// Starts the entry server anew at its address, and returns once it knows every matcher.
    /// One that still runs first stops in good order.
    pub fn restart_entry(&mut self) -> Result<(), Error> {
        self.entry = None;
        let options = entry_options(&self.options, self.listen.into());
        self.entry = Some(EntryServer::start(options, self.keys.clone())?);
        wait_until("the matchers did not find the new entry server", || {
            self.matchers
                .iter()
                .all(|matcher| matcher.has_ended() || self.entry_knows(matcher.id()))
        })
    }
}

fn advertise(options: &LocalOptions) -> Option<Address> {
    options.advertise_host.as_ref().map(|host| format!("{host}:0").as_str().into())
}

fn entry_options(options: &LocalOptions, listen: Address) -> EntryOptions {
    let (settings, guards) = (options.entry.clone(), options.guards.clone());
    EntryOptions { listen, settings, guards }
}

fn wait_until(failure: &str, is_done: impl Fn() -> bool) -> Result<(), Error> {
    let started = Instant::now();
    while !is_done() {
        if started.elapsed() > START_TIMEOUT {
            return Err(Error::NotReady(format!("{failure} within {START_TIMEOUT:?}")));
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    Ok(())
}

/// The centres of `count` cells that tile `world`, in rows whose lengths differ by at most one.
pub fn grid(world: Rect, count: usize) -> Vec<Xy> {
    let ideal_rows = (count as f64 * world.height() / world.width()).sqrt();
    let rows = (ideal_rows.round() as usize).max(1).min(count);
    let row = |row: usize| {
        let columns = count / rows + usize::from(row < count % rows);
        let y = world.min.y + world.height() * (row as f64 + 0.5) / rows as f64;
        (0..columns).map(move |column| {
            Xy::new(world.min.x + world.width() * (column as f64 + 0.5) / columns as f64, y)
        })
    };
    (0..rows).flat_map(row).collect()
}
