//! A whole cluster and its clients: the production state machines on the simulated network.

mod client;
mod keys;
mod player;
mod raw;
mod servers;
mod setup;

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::engine::{Session, SessionConfig, Status};
use vast_core::sabotage::Sabotage;
use vast_core::wire::cluster::Phase;
use vast_entry::Snapshot;
use vast_matcher::{Matcher, Placement};

pub use client::Client;
pub(crate) use keys::TETHERED_EXTENT;
pub use keys::Ticket;
pub use raw::Script;
pub use setup::Setup;

use crate::check::{self, Tally};
use crate::history::{Cause, ClientId, ClientLog, Ending, History, Moment, RawLog, Span};
use crate::network::{HostId, Kind, Life, Network};
use crate::oracle::Spot;
use crate::trace;
use crate::violation::{Violation, require, violation};
use player::Player;
use raw::RawClient;
use servers::Servers;
use setup::PATIENCE;

/// How long after the last fault the cluster may still show it: a lost client's grace of 5 s, after a
/// failure time-out of 2 s and a second dial.
const HEALING: Duration = Duration::from_secs(10);
/// How long after the last change a view may still be behind, unless it has a budget.
const SETTLING: Duration = Duration::from_secs(3);
/// What an object costs a budget beside its state, at most.
const OBJECT_BYTES: usize = 200;

/// One run. Time passes only in the methods that wait.
pub struct World {
    /// The network, to read its counts or change its conditions. Faults go through the world.
    pub network: Network,
    /// What has happened so far.
    pub history: History,
    servers: Servers,
    players: Vec<Player>,
    raw_clients: Vec<RawClient>,
}

impl World {
    /// Starts the entry servers and a matcher for each placement, and waits until they serve.
    pub fn start(
        seed: u64,
        setup: Setup,
        placements: impl IntoIterator<Item = Placement>,
    ) -> Result<Self, Violation> {
        Sabotage::select(setup.sabotage);
        let mut world = Self {
            network: Network::new(seed, setup.conditions.clone()),
            history: History::default(),
            servers: Servers::new(!seed, setup),
            players: Vec::new(),
            raw_clients: Vec::new(),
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
        self.history.region_changes.push(self.network.now());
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
        self.history.region_changes.push(self.network.now());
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
            token: Ticket::player(game, name).token(),
            position: at.into(),
            seed: host.0 as u64,
            ..self.servers.setup.session.clone()
        };
        let session = Session::new(self.network.clock(host), config);
        self.players.push(Player::new(id, host, session));
        self.history.clients.push(ClientLog::new(id, game, name, (moment, at)));
        id
    }

    /// Starts a client without the SDK, which dials `server` and follows `script`.
    pub fn start_raw_client(&mut self, server: HostId, script: Script) -> HostId {
        let host = self.network.add_host(Kind::RawClient, Duration::ZERO);
        let (label, address) =
            (self.network.label(host), self.servers.address(server, &self.network));
        tracing::info!(%label, %address, script.attempt, "start");
        self.history.raw_clients.push(RawLog {
            label,
            server: self.network.label(server),
            attempt: script.attempt.clone(),
            expected: script.expected.clone(),
            span: Span::since(self.network.now()),
            replies: Vec::new(),
            deliveries: 0,
            heard: Vec::new(),
            backlog_bytes_max: 0,
        });
        self.raw_clients.push(RawClient::new(host, self.network.clock(host), address, script));
        host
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
        self.history.begin_fault(Cause::Crash(self.network.label(host)), self.network.now());
        self.network.exit(host);
        self.servers.forget(host);
    }

    /// Kills a process.
    pub fn crash(&mut self, host: HostId) {
        let label = self.network.label(host);
        tracing::info!(%label, "FAULT: crash");
        self.history.begin_fault(Cause::Crash(label), self.network.now());
        if label.kind == Kind::Client {
            self.history.clients[label.number].ending = Some((self.moment(), Ending::Crashed));
        }
        self.network.crash(host);
        self.servers.forget(host);
    }

    /// Stops or continues a process.
    pub fn set_paused(&mut self, host: HostId, paused: bool) {
        let label = self.network.label(host);
        tracing::info!(%label, paused, "FAULT: pause");
        self.history.set_fault(Cause::Pause(label), paused, self.network.now());
        self.network.set_paused(host, paused);
    }

    /// Drops, or again carries, all packets from any of `from` to any of `to`.
    pub fn set_cut(&mut self, from: &[HostId], to: &[HostId], cut: bool) {
        let labels = |hosts: &[HostId]| {
            hosts.iter().map(|&host| self.network.label(host)).collect::<Vec<_>>()
        };
        tracing::info!(from = ?labels(from), to = ?labels(to), cut, "FAULT: cut");
        let pairs = from.iter().flat_map(|&from| to.iter().map(move |&to| (from, to)));
        for (from, to) in pairs.filter(|(from, to)| from != to) {
            self.network.set_cut(from, to, cut);
            let cause = Cause::Cut(self.network.label(from), self.network.label(to));
            self.history.set_fault(cause, cut, self.network.now());
        }
    }

    /// Whether a fault has made some node give up a connection.
    pub fn has_fault_struck(&mut self) -> bool {
        self.history.connections = self.network.connection_log();
        self.history.broken_connections() > 0
    }

    /// Once every fault is undone: waits for the cluster to recover.
    pub fn heal(&mut self) -> Result<(), Violation> {
        let Some(last) = self.history.faults.iter().map(|fault| fault.span.to).max() else {
            return Ok(());
        };
        assert!(last != Duration::MAX, "a fault has not been undone");
        self.wait((last + HEALING).saturating_sub(self.network.now()));
        self.wait_until(PATIENCE, |world| {
            world.playing().into_iter().all(|id| world.session(id).status() == Status::Online)
        });
        self.wait_for_matchers()?;
        self.flush_all()?;
        tracing::info!("healed");
        Ok(())
    }

    /// Lets time pass.
    pub fn wait(&mut self, time: Duration) {
        let until = self.network.now() + time;
        while let Some(host) = self.next_client(until) {
            let player = &mut self.players[self.network.label(host).number];
            player.run(&mut self.network, &mut self.history);
        }
    }

    /// Runs the servers until a client is due, which the caller must then run, or until `until`.
    pub(crate) fn next_client(&mut self, until: Duration) -> Option<HostId> {
        loop {
            let exit = self.servers.next_exit().filter(|&exit| exit <= until);
            let Some(host) = self.network.next_due(exit.unwrap_or(until)) else {
                exit?;
                self.servers.exit_next(&mut self.network);
                continue;
            };
            let label = self.network.label(host);
            let (network, history) = (&mut self.network, &mut self.history);
            match label.kind {
                Kind::Client => return Some(host),
                Kind::RawClient => self.raw_clients[label.number]
                    .run(network, &mut history.raw_clients[label.number]),
                Kind::Matcher | Kind::Entry => self.servers.run(host, network, history),
            }
        }
    }

    /// The addresses that every client knows.
    pub(crate) fn entry_addresses(&self) -> Vec<String> {
        self.servers.entry_addresses.iter().map(ToString::to_string).collect()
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
        unready(self).map_or(Ok(()), |problem| Err(violation!(Overlay, "{problem}")))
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
        Err(violation!(Live, "{id:?} is {status:?}, and waits for ever: {request:?}"))
    }

    /// Makes every client flush, and waits for the answers.
    pub fn flush_all(&mut self) -> Result<(), Violation> {
        self.playing().into_iter().for_each(|id| self.client(id).flush());
        self.wait_for_answers()
    }

    /// Lets things come to rest. Every view must then be the truth.
    pub fn settle(&mut self) -> Result<(), Violation> {
        self.flush_all()?;
        self.wait(SETTLING + self.budget_delay());
        // A flush does not wait for what is queued for other clients.
        let is_quiet =
            |world: &World| world.network.last_transfer() + SETTLING <= world.network.now();
        require!(self.wait_until(PATIENCE, is_quiet), Live, "a transfer goes on for ever");
        let rest = self.moment();
        self.history.rests.push(rest);
        Ok(())
    }

    /// Heals, comes to rest, and runs every checker over the whole run.
    pub fn finish(&mut self) -> Result<Tally, Violation> {
        self.heal()?;
        self.wait_for_matchers()?;
        self.settle()?;
        self.wait_until(PATIENCE, |world| world.raw_clients.iter().all(RawClient::has_ended));
        self.history.connections = self.network.connection_log();
        self.record_lines();
        let tally = check::all(&self.history)?;
        self.check_managers()?;
        // The balancer may be in the middle of a step.
        let check = |world: &World| world.servers.check(world.playing().len(), &world.network);
        self.wait_until(SETTLING, |world| check(world).is_ok());
        check(self).map(|()| tally)
    }

    fn record_lines(&mut self) {
        for (player, log) in self.players.iter().zip(&mut self.history.clients) {
            log.line = self.network.line(player.host);
        }
        let lines = self.servers.matchers.keys().map(|&host| self.network.line(host));
        self.history.server_line =
            lines.min_by_key(|line| line.bytes_per_second).unwrap_or_default();
        let limits = &self.servers.setup.matcher.player_limits;
        self.history.queue_bytes_max = limits.queue_bytes_max as usize;
    }

    /// Each object that exists is managed by just the client that the record names.
    fn check_managers(&self) -> Result<(), Violation> {
        let mut managers: BTreeMap<(&str, &str), Vec<ClientId>> = BTreeMap::new();
        for id in self.playing() {
            for held in self.session(id).managed() {
                managers.entry((self.history.client(id).game, &held.name)).or_default().push(id);
            }
        }
        for object in &self.history.objects {
            let (name, terms) = (&*object.name, &object.managers);
            let managers = managers.get(&(object.game, name)).map_or(&[][..], Vec::as_slice);
            let is_right =
                managers == [object.manager()] || self.history.end_of(object) != Moment::NEVER;
            require!(is_right, Handover, "{managers:?} manage {name}: {terms:?}");
        }
        Ok(())
    }

    /// How long the tightest budget takes to pay for the last state that it sent, and then for all.
    fn budget_delay(&self) -> Duration {
        let budgets = self
            .history
            .clients
            .iter()
            .filter(|log| log.is_playing())
            .map(|log| log.budget_at(Moment::NEVER));
        let Some(rate) = budgets.filter_map(|budget| budget.bytes_per_second).min() else {
            return Duration::ZERO;
        };
        let objects = &self.history.objects;
        let largest =
            objects.iter().flat_map(|object| &object.writes).map(|write| write.bytes).max();
        let living = objects.iter().filter(|object| self.history.end_of(object) == Moment::NEVER);
        let bytes =
            largest.unwrap_or(0) + living.map(|it| it.last().bytes + OBJECT_BYTES).sum::<usize>();
        Duration::from_millis(1000 * bytes as u64 / u64::from(rate))
    }

    fn moment(&mut self) -> Moment {
        self.history.moment(self.network.now())
    }
}
