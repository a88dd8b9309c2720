//! A cluster with a process for each server, and the faults that a scenario can inject.

use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;
use vast_core::geometry::{Rect, Xy};
use vast_core::grants::Role;
use vast_core::name::Name;
use vast_net::{Claims, Clock, KeyFolders, Ticket};

use super::node::{DRAIN, ServerConfig, ServerKind, State};
use super::process::Process;
use super::usage::Usage;
use crate::plan::Plan;
use crate::scenario::{Fault, FaultKind};
use crate::{system, teams};

const START_TIMEOUT: Duration = Duration::from_secs(60);
const HUGE_PAGES_CLIENTS_MIN: u32 = 100;
const TICKET_LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Condition {
    Running,
    Paused { until: Instant },
    Draining,
    Gone,
}

struct Node {
    process: Process,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    condition: Condition,
    /// The last state that it reported. The totals of a server that is gone still count.
    state: State,
    usage: Usage,
}

impl Node {
    fn start(config: &ServerConfig, cpus: &[usize]) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["load", "--serve", &serde_json::to_string(config)?]);
        // Huge pages speed up a full matcher, but clearing them stalls small ones that share a core.
        if config.clients_each < HUGE_PAGES_CLIENTS_MIN {
            command.env("MIMALLOC_ALLOW_THP", "0");
        }
        let mut process =
            Process::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()), cpus)?;
        let mut input = process.0.stdin.take().expect("it is piped");
        let mut output = BufReader::new(process.0.stdout.take().expect("it is piped"));
        send(&mut input, "");
        let state = read_state(&mut output).context("a server did not start")?;
        Ok(Self {
            process,
            input,
            output,
            condition: Condition::Running,
            state,
            usage: Usage::default(),
        })
    }

    fn refresh(&mut self, command: &str) -> Result<()> {
        self.send(command);
        self.read_state()
    }

    fn can_answer(&self) -> bool {
        !matches!(self.condition, Condition::Gone | Condition::Paused { .. })
    }

    fn send(&mut self, command: &str) {
        if self.can_answer() {
            self.process.measure(&mut self.usage);
            send(&mut self.input, command);
        }
    }

    fn read_state(&mut self) -> Result<()> {
        if !self.can_answer() {
            return Ok(());
        }
        match read_state(&mut self.output) {
            Some(state) => self.state = state,
            None if self.condition == Condition::Draining => self.kill(),
            None => bail!("the server at {} has crashed", self.state.address),
        }
        Ok(())
    }

    fn kill(&mut self) {
        _ = self.process.0.kill();
        (self.condition, self.usage.memory_bytes, self.state.clients) = (Condition::Gone, 0, 0);
    }
}

/// If the server is gone, `read_state` finds that out.
fn send(input: &mut ChildStdin, command: &str) {
    _ = input.write_all(format!("{command}\n").as_bytes());
}

fn read_state(output: &mut impl BufRead) -> Option<State> {
    let mut line = String::new();
    output.read_line(&mut line).ok()?;
    serde_json::from_str(&line).ok()
}

pub(crate) struct Cluster {
    entry: Node,
    matchers: Vec<Node>,
    config: ServerConfig,
    cpus: Vec<usize>,
    pub(crate) ticket: Ticket,
    pub(crate) server_ticket: Ticket,
    pub(crate) team_tickets: Vec<Ticket>,
    _keys: TempDir,
}

impl Cluster {
    /// Returns once every matcher serves and the entry server knows it.
    pub(crate) fn start(plan: &Plan, cpus: &[usize]) -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot make a folder for the cluster's keys")?;
        let keys =
            KeyFolders { keys: folder.path().join("keys"), signing: folder.path().join("signing") };
        keys.create()?;
        let (wanted, extras) = (plan.scenario.cluster.clone(), &plan.scenario.nuisance);
        let everyone = plan.clients + extras.stalled_readers.0 + extras.flooders.0;
        let max_clients = wanted.max_clients.map_or((2 * everyone).max(4000), |count| count.0);
        let (matchers, spares) = (wanted.matchers.0 as usize, wanted.spares.0 as usize);
        let config = ServerConfig {
            kind: ServerKind::Entry,
            keys: keys.keys.clone(),
            side: plan.side,
            max_clients,
            clients_each: everyone / wanted.matchers.0.max(1),
            cluster: wanted,
        };
        let entry = Node::start(&config, cpus)?;
        let address = entry.state.address;
        let expires = Clock::start().now() + TICKET_LIFETIME;
        let ticket = |role, team: Option<u32>| {
            let mut claims = Claims::new(Claims::DEFAULT_GAME, "*", role, expires)?;
            let group = team.map(|team| Name::new("group", &teams::group(team))).transpose()?;
            claims.grants.rights.groups.extend(group);
            anyhow::Ok(keys.issuer()?.ticket(&[address.into()], &claims)?)
        };
        let mut cluster = Self {
            entry,
            matchers: Vec::new(),
            config,
            cpus: cpus.to_vec(),
            ticket: ticket(Role::Player, None)?,
            server_ticket: ticket(Role::Server, None)?,
            team_tickets: (0..teams::TEAMS)
                .filter(|_| plan.scenario.has_teams())
                .map(|team| ticket(Role::Player, Some(team)))
                .collect::<Result<_>>()?,
            _keys: folder,
        };

        let world = Rect { min: Xy::new(0.0, 0.0), max: Xy::new(plan.side, plan.side) };
        let sites = vast_cluster::grid(world, matchers).into_iter();
        let kinds = sites.map(|site| ServerKind::Matcher { entry: address, site: Some(site) });
        for kind in kinds.chain(std::iter::repeat_n(ServerKind::Spare { entry: address }, spares)) {
            cluster.add(kind)?;
            cluster.await_matchers()?;
        }
        Ok(cluster)
    }

    fn add(&mut self, kind: ServerKind) -> Result<()> {
        self.matchers.push(Node::start(&ServerConfig { kind, ..self.config.clone() }, &self.cpus)?);
        Ok(())
    }

    fn await_matchers(&mut self) -> Result<()> {
        let started = Instant::now();
        while self.entry.state.ready < self.matchers.len() {
            ensure!(
                started.elapsed() < START_TIMEOUT,
                "a matcher did not join within {START_TIMEOUT:?}"
            );
            std::thread::sleep(Duration::from_millis(5));
            self.entry.refresh("")?;
        }
        Ok(())
    }

    /// The entry server's, then the matchers'.
    pub(crate) fn addresses(&self) -> Vec<SocketAddr> {
        std::iter::once(&self.entry).chain(&self.matchers).map(|node| node.state.address).collect()
    }

    pub(super) fn usage(&mut self) -> Result<Usage> {
        let mut total = Usage::default();
        // One after another, fifty busy servers would take longer than an interval to answer.
        std::iter::once(&mut self.entry).chain(&mut self.matchers).for_each(|node| node.send(""));
        for node in std::iter::once(&mut self.entry).chain(&mut self.matchers) {
            node.read_state()?;
            total.cpu_micros += node.usage.cpu_micros;
            total.memory_bytes += node.usage.memory_bytes;
            total.deliveries += node.state.deliveries;
            total.wire.add(&node.state.wire);
            total.overlay.add(&node.state.overlay);
        }
        total.matcher_memory_bytes = total.memory_bytes - self.entry.usage.memory_bytes;
        total.clients = self.matchers.iter().map(|node| node.state.clients).collect();
        Ok(total)
    }

    /// Returns the number of the matcher that the fault hit.
    pub(crate) fn inject(&mut self, fault: &Fault) -> Result<usize> {
        if fault.kind == FaultKind::Add {
            self.add(ServerKind::Matcher { entry: self.entry.state.address, site: None })?;
            return Ok(self.matchers.len() - 1);
        }
        self.usage()?;
        let running = self.matchers.iter_mut().enumerate().filter(|(index, node)| {
            node.condition == Condition::Running && fault.matcher.is_none_or(|it| it == *index)
        });
        let victim = running.max_by_key(|(_, node)| node.state.clients);
        let (index, node) = victim
            .with_context(|| format!("the fault at {} finds no running matcher", fault.at))?;
        match fault.kind {
            FaultKind::Kill => node.kill(),
            FaultKind::Drain => {
                node.condition = Condition::Draining;
                node.refresh(DRAIN)?;
            }
            FaultKind::Pause => {
                system::set_paused(&node.process.0, true)?;
                node.condition = Condition::Paused { until: Instant::now() + fault.duration.0 };
            }
            FaultKind::Add => unreachable!("handled above"),
        }
        Ok(index)
    }

    /// Wakes the matchers whose pause is over.
    pub(crate) fn end_pauses(&mut self) -> Result<()> {
        for node in &mut self.matchers {
            if matches!(node.condition, Condition::Paused { until } if until <= Instant::now()) {
                system::set_paused(&node.process.0, false)?;
                node.condition = Condition::Running;
            }
        }
        Ok(())
    }
}
