//! `vast load`: from flags to runs, a report and an exit status.

use std::fs::File;
use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use vast_core::escape;
use vast_core::time::Time;
use vast_net::Ticket;

use crate::args::{Args, OwnCluster};
use crate::crowd::Sockets;
use crate::plan::Plan;
use crate::report::{Attempt, Measurement, Report, page, summary};
use crate::scenario::{Api, Count, Scenario, Source, Thresholds};
use crate::search;
use crate::servers::{self, Target};
use crate::trial::Runner;

/// An error that deserves exit status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct WrongUsage(String);

fn wrong_usage(error: anyhow::Error) -> WrongUsage {
    WrongUsage(format!("{error:#}"))
}

/// Performs `vast load`. It starts servers by running this same program as `load --serve`.
pub fn run(args: Args) -> Result<ExitCode> {
    if let Some(config) = &args.serve {
        return servers::serve(config).map(|()| ExitCode::SUCCESS);
    }
    if let Some((script, ticket)) = args.script.as_ref().zip(args.ticket.as_ref()) {
        return crate::script::run(script, ticket).map(|()| ExitCode::SUCCESS);
    }
    let source = args.scenario.as_deref().map(Source::find).transpose().map_err(wrong_usage)?;
    if let Some(source) = source.as_ref().filter(|_| args.print) {
        std::io::stdout().write_all(source.text.as_bytes())?;
        return Ok(ExitCode::SUCCESS);
    }
    let unwritable = |path: &std::path::Path| format!("cannot write {}", path.display());
    if let Some(path) = &args.html {
        // Found out now, not after a long run.
        File::options().create(true).append(true).open(path).with_context(|| unwritable(path))?;
    }
    let report = match source {
        Some(source) => measure(&args, &source)?,
        None => {
            let mut merged = Measurement::merge_files(&args.merge)?;
            merged.scenario.thresholds = args.thresholds.or(&merged.scenario.thresholds);
            Report::new(merged)?
        }
    };
    let text = if args.json {
        escape::json(&serde_json::to_string(&report)?).into_owned()
    } else {
        summary(&report)
    };
    writeln!(std::io::stdout(), "{}", text.trim_end())?;
    if let Some(path) = &args.html {
        std::fs::write(path, page(&report)).with_context(|| unwritable(path))?;
    }
    if args.json {
        report.misses.iter().for_each(|miss| eprintln!("missed: {}", escape::line(miss)));
    }
    Ok(if report.passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn measure(args: &Args, source: &Source) -> Result<Report> {
    let mut scenario = source.parse().map_err(wrong_usage)?;
    args.changes.apply(&mut scenario);
    scenario.thresholds = args.thresholds.or(&scenario.thresholds);
    if args.search {
        let scene_rate = scenario.scene.is_some().then_some(scenario.traffic.rate);
        scenario.thresholds = scenario.thresholds.or(&Thresholds::of_capacity(scene_rate));
    }
    check(args, &scenario).map_err(|problem| WrongUsage(problem.into()))?;
    let plan = Plan::new(scenario.clone()).map_err(wrong_usage)?;
    let mut runner = runner(args, source)?;
    let mut cells: Vec<f64> = args.generator.cell.iter().map(|cell| cell.0).collect();
    if cells.is_empty() {
        cells.push(plan.reach_max().into());
    }
    if !args.search && cells.len() == 1 {
        return Report::new(Runner { cell: cells[0], ..runner }.run(plan)?);
    }

    let mut series = Series::default();
    for cell in cells {
        runner.cell = cell;
        let mut passes = |clients| {
            series.attempt(&runner, Scenario { clients: Count(clients), ..scenario.clone() })
        };
        if args.search {
            search::capacity(
                scenario.clients.0,
                args.search_max.0,
                args.search_precision.0,
                passes,
            )?;
        } else {
            passes(scenario.clients.0)?;
        }
    }
    let best = series.best.expect("the first attempt gives a report or an error");
    let capacity = args.search.then_some(if best.passed { best.figures.clients } else { 0 });
    Ok(Report { capacity, trials: series.attempts, ..best })
}

/// Runs that differ in the number of clients or in the cell size.
#[derive(Default)]
struct Series {
    attempts: Vec<Attempt>,
    best: Option<Report>,
}

impl Series {
    fn attempt(&mut self, runner: &Runner, scenario: Scenario) -> Result<bool> {
        let clients = scenario.clients.0;
        let attempt = match runner.run(Plan::new(scenario)?) {
            Ok(measurement) => {
                let report = Report::new(measurement)?;
                let attempt = Attempt::of(&report);
                if self.best.as_ref().is_none_or(|best| report.is_better_than(best)) {
                    self.best = Some(report);
                }
                attempt
            }
            // A server that cannot admit a larger crowd has shown its limit.
            Err(error) if self.best.is_some() && !runner.is_interrupted.load(Relaxed) => Attempt {
                clients,
                cell: runner.broker_cell(),
                misses: vec![format!("{error:#}")],
                ..Attempt::default()
            },
            Err(error) => return Err(error),
        };
        eprintln!("{}", escape::line(&attempt.to_string()));
        let has_passed = attempt.misses.is_empty();
        self.attempts.push(attempt);
        Ok(has_passed)
    }
}

/// Refuses what would otherwise be silently ignored.
fn check(args: &Args, scenario: &Scenario) -> Result<(), &'static str> {
    let generator = &args.generator;
    let is_broker = generator.target != Target::Vast;
    let needs_own_cluster = args.changes.own != OwnCluster::default()
        || !scenario.faults.is_empty()
        || !scenario.nuisance.is_none();
    let has_ticket = args.ticket.is_some();
    let shares_sockets = generator.sockets == Sockets::Shared;
    let changes = &args.changes;
    let problems = [
        (
            has_ticket && changes.own.crowd_bytes_per_second.is_some(),
            "--crowd-bytes-per-second is for a cluster that `vast load` starts; set it on your matchers",
        ),
        (
            scenario.scene.is_none()
                && (changes.server_objects.is_some()
                    || changes.judged_clients.is_some()
                    || changes.restricted.is_some()),
            "--server-objects, --judged-clients and --restricted are for a scenario with a `[scene]`",
        ),
        (
            has_ticket && scenario.has_teams(),
            "restricted objects need a ticket for each team, and so a cluster that `vast load` starts",
        ),
        (
            is_broker && (scenario.network.conditions().is_some() || shares_sockets),
            "--delay, --jitter, --loss, --megabits-per-second and --sockets are for --target vast",
        ),
        (
            shares_sockets && scenario.network.queues(),
            "jitter and a rate limit need a line for each client; leave out `--sockets shared`",
        ),
        (is_broker && has_ticket, "a ticket (--ticket or VAST_TICKET) is for --target vast"),
        (
            needs_own_cluster && (is_broker || has_ticket),
            "matchers, spares, faults and misbehaving clients are only for a cluster that \
             `vast load` starts itself; leave out the ticket and --target",
        ),
        (
            has_ticket && !generator.server_cpus.is_empty(),
            "--server-cpus needs a run without a ticket",
        ),
        (!is_broker && !generator.cell.is_empty(), "--cell is for --target redis or nats"),
        (is_broker && scenario.traffic.api != Api::Publish, "only --target vast has objects"),
        (
            generator.shard.is_some_and(|shard| shard.clients(scenario.clients.0).next().is_none()),
            "this shard would have no clients; --clients counts those of all shards together",
        ),
        (
            generator.start_at.is_some_and(|at| at < SystemTime::now()),
            "--start-at is in the past; it is read as UTC",
        ),
    ];
    problems.into_iter().find(|(is_so, _)| *is_so).map_or(Ok(()), |(_, problem)| Err(problem))
}

fn runner(args: &Args, source: &Source) -> Result<Runner> {
    let generator = &args.generator;
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = match (generator.threads, generator.cpus.len()) {
        (Some(threads), _) => threads.0 as usize,
        (None, 0) if args.ticket.is_some() => cores,
        (None, 0) => (cores / 2).max(1),
        (None, given) => given,
    };
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, is_interrupted.clone())?;
    }
    let since_epoch = generator.start_at.map(|at| at.duration_since(SystemTime::UNIX_EPOCH));
    Ok(Runner {
        name: source.name.clone(),
        target: generator.target,
        cell: 0.0,
        ticket: args.ticket.as_deref().map(Ticket::parse).transpose()?,
        sockets: generator.sockets,
        threads,
        cpus: generator.cpus.clone(),
        server_cpus: generator.server_cpus.clone(),
        shard: generator.shard.unwrap_or_default(),
        start_at: since_epoch.transpose()?.map(|since| Time::default() + since),
        is_interrupted,
    })
}
