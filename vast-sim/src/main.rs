//! `vast-sim`: runs seeds, stories and experiments.

use std::collections::BTreeMap;
use std::ops::Range;
use std::process::ExitCode;
use std::time::Instant;

use clap::{Args, Parser, Subcommand, ValueEnum};
use vast_matcher::Sabotage;
use vast_sim::check::{Tally, Violation};
use vast_sim::scenario::{self, Profile};
use vast_sim::sweep::sweep;

/// The deterministic simulator of VAST.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print virtual time, node and events. FILTER is written like RUST_LOG
    #[arg(long, global = true, value_name = "FILTER", num_args = 0..=1, require_equals = true, default_missing_value = "debug")]
    trace: Option<String>,
}

#[derive(Subcommand)]
enum Command {
    /// Run seeded scenarios and check every promise
    Run {
        /// How much goes on besides play
        profile: Profile,
        #[command(flatten)]
        seeds: Seeds,
        /// Break the handoff fence on purpose; seeds must then fail
        #[arg(long)]
        skip_fence: bool,
    },
}

#[derive(Args)]
struct Seeds {
    /// One seed, or FROM..TO without TO
    #[arg(long, default_value = "0..100", value_parser = parse_seeds)]
    seeds: Range<u64>,
    /// Stop after this many failures
    #[arg(long, default_value_t = 10)]
    failures: usize,
    /// Threads [default: one for each core, or one with --trace]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
}

fn parse_seeds(text: &str) -> Result<Range<u64>, String> {
    let number = |text: &str| text.parse::<u64>().map_err(|error| format!("{text:?}: {error}"));
    let seeds = match text.split_once("..") {
        Some((from, to)) => number(from)?..number(to)?,
        None => number(text)?..number(text)?.saturating_add(1),
    };
    if seeds.is_empty() { Err("the range holds no seed".to_owned()) } else { Ok(seeds) }
}

impl Seeds {
    /// `command` is what replays a seed, without the seed. Tells whether all passed.
    fn run(&self, command: &str, traces: bool, run: impl Fn(u64) -> Result<Tally, Violation> + Sync) -> bool {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = self.threads.map_or(if traces { 1 } else { cores }, usize::from);
        let start = Instant::now();
        let results = sweep(self.seeds.clone(), threads, self.failures.max(1), run);
        let mut broken: BTreeMap<_, usize> = BTreeMap::new();
        for (seed, violation) in &results.failures {
            *broken.entry(violation.promise).or_default() += 1;
            println!("seed {seed}: {violation}");
            println!("    cargo run --release -p vast-sim -- {command} --seeds {seed} --trace");
        }
        let (passed, failed, seconds) = (results.passed, results.failures.len(), start.elapsed().as_secs_f64());
        let broken = if failed == 0 { String::new() } else { format!(" {broken:?}") };
        println!("{command}: {passed} passed, {failed} failed{broken} in {seconds:.1} s; {:?}", results.tally);
        failed == 0
    }
}

fn main() -> ExitCode {
    let Arguments { command, trace } = Arguments::parse();
    if let Some(Err(error)) = trace.as_deref().map(vast_sim::trace::print) {
        eprintln!("--trace: {error}");
        return ExitCode::from(2);
    }
    let has_passed = match command {
        Command::Run { profile, seeds, skip_fence } => {
            let name = profile.to_possible_value().expect("no profile is hidden");
            let flag = if skip_fence { " --skip-fence" } else { "" };
            let sabotage = skip_fence.then_some(Sabotage::SkipFence);
            let command = format!("run {}{flag}", name.get_name());
            seeds.run(&command, trace.is_some(), |seed| scenario::run(profile, seed, sabotage))
        }
    };
    if has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
