//! One run from start to end: servers, workers, faults and samples.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use vast_core::time::Time;
use vast_net::{Clock, Ticket};

use crate::area_players::AreaPlayers;
use crate::crowd::{Access, Destination, Sockets};
use crate::inputs::InputPlayers;
use crate::misbehaving::MisbehavingClients;
use crate::plan::Plan;
use crate::report::{Measurement, Sample, ServerLog, Shard};
use crate::scenario::Api;
use crate::scene::ScenePlayers;
use crate::servers::{Broker, Cluster, Servers, Target};
use crate::system::{allow_many_files, on_cpus};
use crate::tally::Tally;
use crate::worker::{Players, Signals, Worker};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// Lets every worker hear of the start before it comes.
const HEAD_START: Duration = Duration::from_millis(50);
/// Open files besides one socket for each client, such as those of connections that are closing.
const SPARE_FILES: u64 = 512;

/// Everything about a run that is not in its scenario.
#[derive(Clone)]
pub(crate) struct Runner {
    pub(crate) name: String,
    pub(crate) target: Target,
    pub(crate) cell: f64,
    pub(crate) ticket: Option<Ticket>,
    pub(crate) sockets: Sockets,
    pub(crate) threads: usize,
    pub(crate) cpus: Vec<usize>,
    pub(crate) server_cpus: Vec<usize>,
    pub(crate) shard: Shard,
    pub(crate) start_at: Option<Time>,
    pub(crate) is_interrupted: Arc<AtomicBool>,
}

impl Runner {
    pub(crate) fn run(&self, plan: Plan) -> Result<Measurement> {
        let plan = Arc::new(plan);
        let progress = ProgressBar::new(1).with_finish(ProgressFinish::AndClear);
        progress.set_style(ProgressStyle::with_template("{msg:24} {bar:40} {percent:>3}%")?);
        progress.set_message("starting servers");
        let (servers, destination) = self.start_servers(&plan)?;
        let signals = Signals {
            clock: Clock::start(),
            connected: AtomicU32::new(0),
            start: OnceLock::new(),
            is_cancelled: AtomicBool::new(false),
        };
        let mut coordinator = Coordinator {
            runner: self,
            plan: &plan,
            signals: &signals,
            servers,
            progress,
            log: ServerLog::default(),
        };
        let tally = on_cpus(&self.cpus, || {
            thread::scope(|scope| {
                let tally = coordinator.run_workers(scope, &destination);
                signals.is_cancelled.store(true, Relaxed);
                tally
            })
        })??;
        Ok(Measurement {
            name: self.name.clone(),
            scenario: plan.scenario.clone(),
            target: self.target,
            cell: self.broker_cell(),
            start: signals.start.get().copied().unwrap_or_default(),
            sockets: self.sockets,
            shards: vec![self.shard],
            tally,
            servers: Some(coordinator.log).filter(|log| !log.samples.is_empty()),
        })
    }

    pub(crate) fn broker_cell(&self) -> Option<f64> {
        (self.target != Target::Vast).then_some(self.cell)
    }

    fn start_servers(&self, plan: &Plan) -> Result<(Servers, Destination)> {
        let (cpus, cell) = (&self.server_cpus, self.cell);
        let clients = self.shard.clients(plan.clients).count() as u64;
        let needed = clients + SPARE_FILES.min(32 + 2 * clients);
        if let Some(limit) = allow_many_files()
            && (self.target, self.sockets) == (Target::Vast, Sockets::Own)
        {
            ensure!(
                needed <= limit,
                "a socket for each client takes about {needed} open files, and the limit is \
                 {limit}; raise it with `ulimit -n`, or give --sockets shared"
            );
        }
        let vast = |ticket: &Ticket, server_ticket: &Ticket, teams: &[Ticket]| {
            let (ticket, server_ticket) = (ticket.clone(), server_ticket.clone());
            let (team_tickets, sockets) = (teams.to_vec(), self.sockets);
            Destination::Vast(Box::new(Access { ticket, server_ticket, team_tickets, sockets }))
        };
        Ok(match (self.target, &self.ticket) {
            (Target::Vast, Some(ticket)) => (Servers::Foreign, vast(ticket, ticket, &[])),
            (Target::Vast, None) => {
                let cluster = Cluster::start(plan, cpus)?;
                let destination =
                    vast(&cluster.ticket, &cluster.server_ticket, &cluster.team_tickets);
                (Servers::Cluster(Box::new(cluster)), destination)
            }
            (Target::Redis, _) => {
                let broker @ Broker { address, .. } = Broker::redis(plan.clients, cpus)?;
                (Servers::Broker(broker), Destination::Redis { address, cell })
            }
            (Target::Nats, _) => {
                let broker @ Broker { address, .. } = Broker::nats(cpus)?;
                (Servers::Broker(broker), Destination::Nats { address, cell })
            }
        })
    }
}

/// The thread that starts the workers, and then samples the servers and injects faults.
struct Coordinator<'a> {
    runner: &'a Runner,
    plan: &'a Arc<Plan>,
    signals: &'a Signals,
    servers: Servers,
    progress: ProgressBar,
    log: ServerLog,
}

impl<'a> Coordinator<'a> {
    fn run_workers<'s>(
        &mut self,
        scope: &'s Scope<'s, '_>,
        destination: &'s Destination,
    ) -> Result<Tally>
    where
        'a: 's,
    {
        let (runner, plan, signals) = (self.runner, self.plan, self.signals);
        self.log.idle = self.servers.usage()?.unwrap_or_default();
        let own: Vec<u32> = runner.shard.clients(plan.clients).collect();
        let threads = runner.threads.min(own.len());
        let share = |index| own.iter().copied().skip(index).step_by(threads).collect();
        // The generator that has the first client also runs the game server, on a thread of its own.
        let game_server = plan.game_server().filter(|_| own.first() == Some(&0));
        let shares = (0..threads).map(share).chain(game_server.map(|client| vec![client]));
        let mut workers = Vec::new();
        for (index, clients) in shares.enumerate() {
            let cpu = runner.cpus.iter().copied().cycle().nth(index);
            let work = || {
                let players = players(plan, &clients, destination, signals.clock)?;
                Worker::new(plan.clone(), clients, players, signals).run()
            };
            workers
                .push(spawn(scope, signals, "vast-load", move || on_cpus(cpu.as_slice(), work)?)?);
        }
        let misbehaving = match &self.servers {
            Servers::Cluster(cluster) if !plan.scenario.nuisance.is_none() => {
                let (misbehaving, length) =
                    (MisbehavingClients::new(plan, cluster)?, plan.time_of(plan.end_tick));
                Some(spawn(scope, signals, "vast-nuisance", move || {
                    misbehaving.run(signals, length)
                })?)
            }
            _ => None,
        };
        if let Some(start) =
            self.await_clients(own.len() as u32 + u32::from(game_server.is_some()))?
        {
            self.supervise(start)?;
        }
        let mut total = Tally::default();
        for worker in workers {
            total.add(&finish(worker)?);
        }
        self.log.nuisance = misbehaving.map(finish).transpose()?;
        Ok(total)
    }

    /// Returns false if a worker has failed. Joining it gives the error.
    fn sleep(&self, time: Duration) -> Result<bool> {
        thread::sleep(time);
        ensure!(!self.runner.is_interrupted.load(Relaxed), "interrupted");
        Ok(!self.signals.is_cancelled.load(Relaxed))
    }

    fn await_clients(&mut self, count: u32) -> Result<Option<Time>> {
        self.progress.set_message(format!("connecting {count} clients"));
        self.progress.set_length(count.into());
        while self.signals.connected.load(Relaxed) < count {
            self.progress.set_position(self.signals.connected.load(Relaxed).into());
            if !self.sleep(POLL_INTERVAL)? {
                return Ok(None);
            }
        }
        let soonest = self.signals.clock.now() + HEAD_START;
        let start = self.runner.start_at.unwrap_or(soonest);
        ensure!(
            start >= soonest,
            "the clients connected {:.1?} too late for --start-at; give a later time",
            soonest - start
        );
        Ok(Some(*self.signals.start.get_or_init(|| start)))
    }

    /// Samples the servers at the ends of each interval, and injects each fault when it is due.
    fn supervise(&mut self, start: Time) -> Result<()> {
        let plan = self.plan;
        let time_of = |tick: u32| start + plan.time_of(tick);
        let [opens, closes, ends] =
            [plan.window.start, plan.window.end, plan.end_tick].map(time_of);
        let samples = plan.window.clone().step_by(plan.interval_ticks as usize).map(time_of);
        let mut samples = samples.chain([closes]).peekable();
        let mut faults: Vec<_> = plan.scenario.faults.iter().collect();
        faults.sort_by_key(|fault| fault.at);
        let mut faults = faults.into_iter().peekable();
        self.progress.set_length((ends - start).as_millis() as u64);
        loop {
            let now = self.signals.clock.now();
            let seconds = (now - opens).as_secs_f64();
            while samples.next_if(|&due| due <= now).is_some() {
                self.log
                    .samples
                    .extend(self.servers.usage()?.map(|usage| Sample { seconds, usage }));
            }
            if let Servers::Cluster(cluster) = &mut self.servers {
                cluster.end_pauses()?;
                while let Some(fault) = faults.next_if(|fault| opens + fault.at.0 <= now) {
                    let matcher = Some(cluster.inject(fault)?);
                    self.log.faults.push(crate::scenario::Fault { matcher, ..fault.clone() });
                }
            }
            let stages =
                [(start, "waiting for the start"), (opens, "warming up"), (closes, "measuring")];
            self.progress
                .set_message(stages.iter().find(|it| now < it.0).map_or("draining", |it| it.1));
            self.progress.set_position((now - start).as_millis() as u64);
            let until_sample = samples.peek().map_or(POLL_INTERVAL, |&due| due - now);
            if now >= ends || !self.sleep(until_sample.min(POLL_INTERVAL))? {
                return Ok(());
            }
        }
    }
}

fn players(
    plan: &Arc<Plan>,
    clients: &[u32],
    to: &Destination,
    clock: Clock,
) -> Result<Box<dyn Players>> {
    Ok(match (&plan.scenario.scene, to) {
        (Some(scene), Destination::Vast(access)) => {
            Box::new(ScenePlayers::new(plan, scene, clients, access, clock)?)
        }
        (None, Destination::Vast(access)) if plan.scenario.traffic.api == Api::Inputs => {
            Box::new(InputPlayers::new(plan, clients, access, clock)?)
        }
        _ => Box::new(AreaPlayers::new(plan, clients, to.crowd(plan, clients, clock)?)),
    })
}

/// A thread whose failure, or panic, cancels the run.
fn spawn<'s, T: Send + 's>(
    scope: &'s Scope<'s, '_>,
    signals: &'s Signals,
    name: &str,
    body: impl FnOnce() -> Result<T> + Send + 's,
) -> Result<ScopedJoinHandle<'s, Result<T>>> {
    Ok(thread::Builder::new().name(name.into()).spawn_scoped(scope, || {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
        let outcome =
            outcome.unwrap_or_else(|_| Err(anyhow!("a thread of the generator panicked")));
        signals.is_cancelled.fetch_or(outcome.is_err(), Relaxed);
        outcome
    })?)
}

fn finish<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().expect("panics are caught")
}
