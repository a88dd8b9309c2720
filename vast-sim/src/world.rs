//! A whole cluster and its clients: the production state machines on the simulated network.

mod client;
mod cuts;
mod keys;
mod player;
mod servers;

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::engine::{Session, SessionConfig};
use vast_core::wire::cluster::Phase;
use vast_entry::{EntrySettings, Snapshot};
use vast_matcher::{Matcher, MatcherSettings, Placement, Sabotage};

pub use client::Client;

use crate::check::{self, Tally, Violation, require};
use crate::history::{ClientId, ClientLog, Ending, History, Moment};
use crate::network::{Conditions, HostId, Kind, Life, Network};
use crate::oracle::Spot;
use crate::trace;
use keys::Keys;
use player::Player;
use servers::Servers;

/// How long after the last fault the cluster may still show it: a lost client's grace of 5 s, after
/// a failure time-out of 2 s and a redial.
pub const HEALING: Duration = Duration::from_secs(10);
/// How long after the last change a view may still be behind.
pub const SETTLING: Duration = Duration::from_secs(3);
/// How long anything may take that must end some time.
const PATIENCE: Duration = Duration::from_secs(60);

/// What a run is made of.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The network.
    pub conditions: Conditions,
    /// How many entry servers there are.
    pub entries: usize,
    /// How far servers' clocks are apart. Clients' are hours apart.
    pub clock_spread: Duration,
    /// For matchers that start from now on.
    pub matcher: MatcherSettings,
    /// For entry servers that start from now on.
    pub entry: EntrySettings,
    /// For clients that start from now on, apart from who and where they are.
    pub session: SessionConfig,
    /// A fault to build into every matcher.
    pub sabotage: Option<Sabotage>,
}

impl Default for Setup {
    fn default() -> Self {
        // A client that comes while the entry servers are down keeps trying, as its game would.
        let session =
            SessionConfig { connect_timeout: PATIENCE, adopts: Some(true), ..Default::default() };
        Self {
            conditions: Conditions::default(),
            entries: 1,
            clock_spread: Duration::ZERO,
            matcher: MatcherSettings::default(),
            entry: EntrySettings::default(),
            session,
            sabotage: None,
        }
    }
}

/// One run. Time passes only in the methods that wait.
pub struct World {
    /// The network, to read its counts or change its conditions. Faults go through the world.
    pub network: Network,
    /// What has happened so far.
    pub history: History,
    servers: Servers,
    players: Vec<Player>,
    cuts: cuts::Cuts,
}

impl World {
    /// Starts the entry servers and a matcher for each placement, and waits until they serve.
    pub fn start(
        seed: u64,
        setup: Setup,
        placements: impl IntoIterator<Item = Placement>,
    ) -> Result<Self, Violation> {
        let mut world = Self {
            network: Network::new(seed, setup.conditions.clone()),
            history: History::default(),
            servers: Servers::new(!seed, setup),
            players: Vec::new(),
            cuts: cuts::Cuts::default(),
        };
        for slot in 0..world.servers.setup.entries {
            world.start_entry(slot);
        }
        for placement in placements {
            world.start_matcher(placement);
        }
        world.wait_for_matchers()?;
        Ok(world)
    }

    /// The settings for nodes that start from now on.
    pub fn setup(&mut self) -> &mut Setup {
        &mut self.servers.setup
    }

    /// Starts a matcher.
    pub fn start_matcher(&mut self, placement: Placement) -> HostId {
        self.servers.start_matcher(placement, &mut self.network)
    }

    /// Starts an entry server at the `slot`th of the addresses that everyone knows.
    pub fn start_entry(&mut self, slot: usize) -> HostId {
        self.servers.start_entry(slot, &mut self.network)
    }

    /// The matchers that have not ended, oldest first.
    pub fn matchers(&self) -> &BTreeMap<HostId, Matcher> {
        &self.servers.matchers
    }

    /// The entry servers that have not ended, oldest first, each with its slot.
    pub fn entries(&self) -> Vec<(HostId, usize)> {
        self.servers.entries.iter().map(|(&host, entry)| (host, entry.0)).collect()
    }

    /// An entry server's picture of the cluster.
    pub fn snapshot(&self, entry: HostId) -> Snapshot {
        self.servers.entries[&entry].1.snapshot(self.network.clock(entry))
    }

    /// Calls a matcher directly, to drain it or to move its site.
    pub fn command(&mut self, host: HostId, call: impl FnOnce(&mut Matcher)) {
        trace::enter(self.network.now(), Some(self.network.label(host)));
        self.servers.matchers.get_mut(&host).map(call).expect("the matcher has not ended");
        trace::enter(self.network.now(), None);
        self.network.wake(host);
    }

    /// Starts a client. Whoever plays under that name is to be replaced.
    pub fn join(&mut self, game: &'static str, name: &str, at: Spot) -> ClientId {
        let (id, moment) = (ClientId(self.players.len()), self.moment());
        for rival in self.history.clients.iter_mut().filter(|c| c.game == game && c.name == name) {
            rival.ending.get_or_insert((moment, Ending::Replaced));
        }
        let clock_ahead = Duration::from_secs(3600) * (id.0 % 5) as u32;
        let host = self.network.add_host(Kind::Client, clock_ahead);
        tracing::info!(?id, game, name, ?at, "start");
        let config = SessionConfig {
            entries: self.servers.entry_addresses.clone(),
            token: Keys::token(game, name),
            position: at.into(),
            seed: host.0 as u64,
            ..self.servers.setup.session.clone()
        };
        let session = Session::new(self.network.clock(host), config);
        self.players.push(Player { id, host, session, is_stalled: false, open: BTreeMap::new() });
        self.history.clients.push(ClientLog::new(id, game, name, (moment, at)));
        id
    }

    /// A client, to make it do one thing.
    pub fn client(&mut self, id: ClientId) -> Client<'_> {
        let (moment, player) = (self.moment(), &mut self.players[id.0]);
        trace::enter(moment.at, Some(self.network.label(player.host)));
        self.network.wake(player.host);
        Client { player, network: &mut self.network, history: &mut self.history, moment }
    }

    /// The session of a client.
    pub fn session(&self, id: ClientId) -> &Session {
        &self.players[id.0].session
    }

    /// The host of a client.
    pub fn host(&self, id: ClientId) -> HostId {
        self.players[id.0].host
    }

    /// The matcher that serves a client.
    pub fn home(&self, id: ClientId) -> Option<HostId> {
        let home = self.session(id).matcher()?;
        self.matchers().iter().find(|(_, m)| m.report().contact.id == home).map(|(&host, _)| host)
    }

    /// The clients that have been admitted and have not ended.
    pub fn playing(&self) -> Vec<ClientId> {
        self.history.clients.iter().filter(|log| log.is_playing()).map(|log| log.id).collect()
    }

    /// Stops an entry server as SIGTERM does.
    pub fn stop_entry(&mut self, host: HostId) {
        tracing::info!(label = %self.network.label(host), "stop");
        self.network.exit(host);
        self.servers.forget(host);
    }

    /// Kills a process. That of an entry server must not show, so it does not count as trouble.
    pub fn crash(&mut self, host: HostId) {
        let label = self.network.label(host);
        tracing::info!(%label, "FAULT: crash");
        if label.kind != Kind::Entry {
            self.begin_trouble();
        }
        if label.kind == Kind::Client {
            self.history.clients[label.number].ending = Some((self.moment(), Ending::Crashed));
        }
        if let Some(since) = self.cuts.cut_off_since(host, self.network.now()) {
            let stranded =
                self.players.iter().map(|it| it.id).filter(|&id| self.home(id) == Some(host));
            let (stranded, now): (Vec<_>, _) = (stranded.collect(), self.moment());
            self.history.strandings.extend(stranded.into_iter().map(|id| (id, since..now)));
        }
        self.network.crash(host);
        self.servers.forget(host);
    }

    /// Stops or continues a process.
    pub fn set_paused(&mut self, host: HostId, paused: bool) {
        tracing::info!(label = %self.network.label(host), paused, "FAULT: pause");
        self.begin_trouble();
        self.network.set_paused(host, paused);
    }

    /// Drops, or again carries, all packets from any of `from` to any of `to`.
    pub fn set_cut(&mut self, from: &[HostId], to: &[HostId], cut: bool) {
        let labels = |hosts: &[HostId]| {
            hosts
                .iter()
                .map(|&host| self.network.label(host).to_string())
                .collect::<Vec<_>>()
                .join(",")
        };
        tracing::info!(from = labels(from), to = labels(to), cut, "FAULT: cut");
        self.begin_trouble();
        let now = self.moment();
        for (&from, &to) in from.iter().flat_map(|from| to.iter().map(move |to| (from, to))) {
            self.network.set_cut(from, to, cut);
            if [from, to].map(|host| self.network.label(host).kind) == [Kind::Matcher; 2] {
                self.cuts.set(from, to, cut, now);
            }
        }
    }

    /// From now until [`heal`](Self::heal), the checkers allow what a fault may cause.
    pub fn begin_trouble(&mut self) {
        if !self.is_troubled() {
            let start = self.moment();
            self.history.troubles.push((start, Moment::NEVER));
        }
    }

    /// Once every fault is undone: waits for the cluster to heal. After that no fault may show.
    pub fn heal(&mut self) -> Result<(), Violation> {
        if self.is_troubled() {
            self.wait(HEALING);
            self.wait_for_matchers()?;
            self.flush_all()?;
            tracing::info!("healed");
            let end = self.moment();
            self.history.troubles.last_mut().expect("there is trouble").1 = end;
        }
        Ok(())
    }

    /// Lets time pass.
    pub fn wait(&mut self, time: Duration) {
        let until = self.network.now() + time;
        loop {
            let exit = self.servers.next_exit().filter(|&exit| exit <= until);
            let Some(host) = self.network.next_due(exit.unwrap_or(until)) else {
                if exit.is_none() {
                    return;
                }
                self.servers.exit_next(&mut self.network);
                continue;
            };
            let label = self.network.label(host);
            if label.kind == Kind::Client {
                self.players[label.number].run(&mut self.network, &mut self.history);
            } else {
                self.servers.run(host, &mut self.network);
            }
        }
    }

    /// Waits until `holds`, and tells whether it did within `limit`.
    pub fn wait_until(&mut self, limit: Duration, holds: impl Fn(&World) -> bool) -> bool {
        let until = self.network.now() + limit;
        while !holds(self) && self.network.now() < until {
            self.wait(Duration::from_millis(10));
        }
        holds(self)
    }

    /// Waits until no matcher is on its way in or out.
    pub fn wait_for_matchers(&mut self) -> Result<(), Violation> {
        let unready = |world: &World| {
            let phases = world.matchers().iter().map(|(&host, matcher)| (host, matcher.phase()));
            let mut unready =
                phases.filter(|(_, phase)| !matches!(phase, Phase::Active | Phase::Spare));
            unready
                .next()
                .map(|(host, phase)| format!("{} is still {phase:?}", world.network.label(host)))
        };
        self.wait_until(PATIENCE, |world| unready(world).is_none());
        unready(self).map_or(Ok(()), |problem| Err(check::violation!(Overlay, "{problem}")))
    }

    /// Waits until every client is in and has the answers to its requests.
    pub fn wait_for_answers(&mut self) -> Result<(), Violation> {
        let waits = |world: &World| {
            world.players.iter().find_map(|player| {
                let log = world.history.client(player.id);
                let is_over = log.closed.is_some() || world.network.life(player.host) == Life::Gone;
                let is_served = log.ready != Moment::NEVER && player.open.is_empty();
                (!is_over && !is_served).then_some(player.id)
            })
        };
        self.wait_until(PATIENCE, |world| waits(world).is_none());
        let Some(id) = waits(self) else { return Ok(()) };
        let request = self.history.client(id).requests.iter().find(|r| r.answered == Moment::NEVER);
        let status = self.session(id).status();
        Err(check::violation!(Live, "{id:?} is {status:?}, and waits for ever: {request:?}"))
    }

    /// Makes every client flush, and waits for the answers.
    pub fn flush_all(&mut self) -> Result<(), Violation> {
        self.playing().into_iter().for_each(|id| self.client(id).flush());
        self.wait_for_answers()
    }

    /// Lets things come to rest. Every view must then be the truth.
    pub fn settle(&mut self) -> Result<(), Violation> {
        self.flush_all()?;
        self.wait(SETTLING);
        let still = self.moment();
        self.history.stills.push(still);
        Ok(())
    }

    /// Heals, comes to rest, and runs every checker over the whole run.
    pub fn finish(&mut self) -> Result<Tally, Violation> {
        self.heal()?;
        self.wait_for_matchers()?;
        self.settle()?;
        let tally = check::all(&self.history)?;
        for object in &self.history.objects {
            let manages = |id: &ClientId| {
                self.history.client(*id).game == object.game
                    && self.session(*id).managed().any(|held| *held.name == object.name)
            };
            if self.history.end_of(object) == Moment::NEVER {
                let managers: Vec<ClientId> = self.playing().into_iter().filter(manages).collect();
                let (name, terms) = (&object.name, &object.managers);
                require!(
                    managers == [object.manager()],
                    Handover,
                    "{managers:?} manage {name}: {terms:?}"
                );
            }
        }
        // The balancer may be in the middle of a step.
        let check = |world: &World| world.servers.check(world.playing().len(), &world.network);
        self.wait_until(SETTLING, |world| check(world).is_ok());
        check(self).map(|()| tally)
    }

    fn is_troubled(&self) -> bool {
        self.history.troubles.last().is_some_and(|trouble| trouble.1 == Moment::NEVER)
    }

    fn moment(&mut self) -> Moment {
        self.history.moment(self.network.now())
    }
}
