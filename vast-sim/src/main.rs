//! `vast-sim`: runs seeds, stories and experiments.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::iter::once;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Instant, SystemTime};

use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use vast_sim::check::{Tally, Violation};
use vast_sim::conversation::record::record;
use vast_sim::experiment::{battle, crowd, overlay, scaling};
use vast_sim::sabotage::{TRIALS, Trial};
use vast_sim::scenario::{self, Profile};
use vast_sim::story::{self, Story};
use vast_sim::sweep::sweep;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
        /// Play a game with authority, in which some players cheat
        #[arg(long)]
        cheaters: bool,
        /// Build this bug into the product; seeds must then fail
        #[arg(long, value_name = "NAME", value_parser = trial())]
        sabotage: Option<Trial>,
    },
    /// Run directed stories: faults, balancing and known hazards
    Story {
        /// Only the stories whose names contain this
        name: Option<String>,
        #[command(flatten)]
        seeds: Seeds,
    },
    /// Record conversations for the Rust and the TypeScript client to replay
    Record {
        /// Where to write them
        folder: PathBuf,
        /// One seed, or FROM..TO without TO. Each gives about four conversations
        #[arg(long, default_value = "0..400", value_parser = parse_seeds)]
        seeds: Range<u64>,
        /// Keep them all, and not just a few with the kinds of event and fault that the folder lacks
        #[arg(long)]
        all: bool,
    },
    /// Measure consistency, traffic and state of an overlay whose matchers keep moving
    Overlay {
        /// The sizes of the overlay
        #[arg(long, value_delimiter = ',', default_value = "100,300,1000", value_parser = count(2))]
        matchers: Vec<usize>,
        /// How long to measure, in virtual seconds
        #[arg(long, default_value_t = 30, value_parser = count(1))]
        seconds: usize,
        #[arg(long, default_value_t = 0, help = SEED)]
        seed: u64,
    },
    /// Measure how 16 matchers share a crowd that gathers on 1% of the world
    Crowd {
        /// How many there are; 80% of them gather
        #[arg(long, default_value_t = 5000, value_parser = count(100))]
        clients: usize,
        #[arg(long, default_value_t = 0, help = SEED)]
        seed: u64,
    },
    /// Measure the rates and the work when players on four matchers all see each other
    Battle {
        /// How many there are
        #[arg(long, default_value_t = 2000, value_parser = count(200))]
        clients: usize,
        #[arg(long, default_value_t = 0, help = SEED)]
        seed: u64,
    },
    /// Measure the work of each matcher as the cluster grows at equal density
    Scaling {
        /// The sizes of the cluster, rounded down to squares
        #[arg(long, value_delimiter = ',', default_value = "1,4,16,64,256", value_parser = count(1))]
        matchers: Vec<usize>,
        /// Clients for each matcher
        #[arg(long, default_value_t = 100, value_parser = count(1))]
        clients_each: usize,
        #[arg(long, default_value_t = 0, help = SEED)]
        seed: u64,
    },
}

#[derive(Args)]
struct Seeds {
    /// One seed, or FROM..TO without TO
    #[arg(long, default_value = "0..100", value_parser = parse_seeds)]
    seeds: Range<u64>,
    /// This many seeds that no earlier sweep has had, counted on from the time of day
    #[arg(long, value_name = "COUNT", conflicts_with = "seeds", value_parser = clap::value_parser!(u64).range(1..=NEW_SEEDS_MAX))]
    new: Option<u64>,
    /// Stop after this many failures
    #[arg(long, default_value_t = 10)]
    failures: usize,
    /// Threads [default: one for each core, or one with --trace]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
}

/// Each second has this many seeds of its own.
const NEW_SEEDS_MAX: u64 = 1_000_000;
const SEED: &str = "Decides the layout and the timing";

fn count(min: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(min..=1_000_000)
}

fn trial() -> impl TypedValueParser<Value = Trial> {
    let named = |name: String| {
        TRIALS.into_iter().find(|trial| trial.name == name).ok_or("no such sabotage")
    };
    PossibleValuesParser::new(TRIALS.map(|trial| trial.name)).try_map(named)
}

/// Prints a header and each row as it is measured. Tells whether all runs kept the promises.
fn table<T: Display>(header: &str, mut rows: impl Iterator<Item = Result<T, Violation>>) -> bool {
    println!("{header}");
    let result = rows.try_for_each(|row| row.map(|row| println!("{row}")));
    result.inspect_err(|violation| println!("{violation}")).is_ok()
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
    fn range(&self) -> Range<u64> {
        let first = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() * NEW_SEEDS_MAX;
        self.new.map_or(self.seeds.clone(), |count| first..first + count)
    }

    /// `command` is what replays a seed, without the seed. Tells whether all passed.
    fn run(
        &self,
        command: &str,
        traces: bool,
        run: impl Fn(u64) -> Result<Tally, Violation> + Sync,
    ) -> bool {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = self.threads.map_or(if traces { 1 } else { cores }, usize::from);
        let (start, seeds) = (Instant::now(), self.range());
        let results = sweep(seeds.clone(), threads, self.failures.max(1), run);
        let mut broken: BTreeMap<_, usize> = BTreeMap::new();
        for (seed, violation) in &results.failures {
            *broken.entry(violation.promise).or_default() += 1;
            println!("seed {seed}: {violation}");
            println!("    cargo run --release -p vast-sim -- {command} --seeds {seed} --trace");
        }
        let (passed, failed, seconds) =
            (results.passed, results.failures.len(), start.elapsed().as_secs_f64());
        let broken = if failed == 0 { String::new() } else { format!(" {broken:?}") };
        println!(
            "{command} --seeds {seeds:?}: {passed} passed, {failed} failed{broken} in {seconds:.1} s"
        );
        if passed > 1 {
            println!("    {}", results.tally);
        }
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
        Command::Run { profile, seeds, cheaters, sabotage } => {
            let name = profile.to_possible_value().expect("no profile is hidden");
            let flag =
                sabotage.map_or(String::new(), |trial| format!(" --sabotage {}", trial.name));
            let sabotage = sabotage.map(|trial| trial.sabotage);
            let command = format!(
                "run {}{}{flag}",
                name.get_name(),
                if cheaters { " --cheaters" } else { "" }
            );
            let run = if cheaters { scenario::authority::run } else { scenario::run };
            seeds.run(&command, trace.is_some(), |seed| run(profile, seed, sabotage))
        }
        Command::Story { name, seeds } => {
            let wanted = name.unwrap_or_default();
            let stories: Vec<_> = story::all().filter(|story| story.0.contains(&wanted)).collect();
            if stories.is_empty() {
                eprintln!("no story has {wanted:?} in its name; there are:");
                story::all().for_each(|story| eprintln!("  {}", story.0));
                return ExitCode::from(2);
            }
            let fails =
                |(name, run): &&Story| !seeds.run(&format!("story {name}"), trace.is_some(), run);
            stories.iter().filter(fails).count() == 0
        }
        Command::Record { folder, seeds, all } => {
            let summary = record(&folder, seeds, all).inspect(|summary| println!("{summary}"));
            summary.inspect_err(|error| eprintln!("{error}")).is_ok()
        }
        Command::Overlay { matchers, seconds, seed } => {
            table(overlay::HEADER, matchers.iter().map(|&count| overlay::run(seed, count, seconds)))
        }
        Command::Crowd { clients, seed } => table(crowd::HEADER, once(crowd::run(seed, clients))),
        Command::Battle { clients, seed } => {
            table(battle::HEADER, once(battle::run(seed, clients)))
        }
        Command::Scaling { matchers, clients_each, seed } => {
            let run = |count: &usize| scaling::run(seed, count.isqrt(), clients_each);
            table(scaling::HEADER, matchers.iter().map(run))
        }
    };
    if has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
