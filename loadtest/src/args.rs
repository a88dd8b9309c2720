//! The flags of `vast load`, and how they change a scenario.

use std::path::PathBuf;
use std::time::SystemTime;

use clap::ValueEnum;

use crate::crowd::Sockets;
use crate::report::Shard;
use crate::scenario::{
    self, Clients, Count, Extras, Fault, FaultKind, Length, Matchers, Megabits, MovementKind,
    Objects, PayloadBytes, Rate, Scenario, Shape, Share, Span, Spares, Speed, Thresholds, World,
};
use crate::servers::Target;

/// Run a load test, and judge every delivery against an oracle
#[derive(Debug, clap::Args)]
#[command(after_help = scenario::built_in_help(), allow_negative_numbers = true)]
pub struct Args {
    /// A built-in scenario, or a TOML file
    #[arg(required_unless_present_any = ["merge", "serve", "script"])]
    pub(crate) scenario: Option<String>,
    /// Test the cluster behind this ticket, made with --name '*', instead of starting one
    #[arg(long, env = "VAST_TICKET", hide_env_values = true)]
    pub(crate) ticket: Option<String>,
    /// Print the report as one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// Also write a self-contained report with plots
    #[arg(long, value_name = "FILE")]
    pub(crate) html: Option<PathBuf>,
    /// Print the scenario's file, to start one's own from, and run nothing
    #[arg(long)]
    pub(crate) print: bool,
    /// Find the most clients that keep the thresholds (by default 99.9% delivered and p99 of 60 ms; in a scene, near objects at 90% of the rate and that p99)
    #[arg(long, conflicts_with_all = ["shard", "start_at"])]
    pub(crate) search: bool,
    /// How near to the capacity a search must come
    #[arg(long, value_name = "SHARE", default_value = "0.05", requires = "search")]
    pub(crate) search_precision: Share,
    /// The most clients that a search tries
    #[arg(long, value_name = "N", default_value = "100000", requires = "search")]
    pub(crate) search_max: Clients,
    /// Run nothing, and add up the --json reports of the generators that shared a run
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["scenario", "search", "print", "Changes", "Generator"])]
    pub(crate) merge: Vec<PathBuf>,
    /// Be one server of a run's own cluster.
    #[arg(long, hide = true)]
    pub(crate) serve: Option<String>,
    /// Play the clients of this JSON, and print what they hear. It is for `scripts/bench`.
    #[arg(long, hide = true, requires = "ticket")]
    pub(crate) script: Option<String>,
    #[command(flatten)]
    pub(crate) changes: Changes,
    #[command(flatten)]
    pub(crate) generator: Generator,
    #[command(flatten)]
    pub(crate) thresholds: Thresholds,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Changes to the scenario")]
pub(crate) struct Changes {
    /// Clients in the crowd; where a search starts
    #[arg(long, value_name = "N")]
    clients: Option<Clients>,
    /// The time that is measured, such as 10s
    #[arg(long, value_name = "TIME")]
    duration: Option<Span>,
    /// The time before it
    #[arg(long, value_name = "TIME")]
    warm_up: Option<Span>,
    /// The time after it, in which the last deliveries arrive
    #[arg(long, value_name = "TIME")]
    drain: Option<Span>,
    /// Picks every client's path
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Moves and publications a second, for each client
    #[arg(long, value_name = "N")]
    rate: Option<Rate>,
    /// Bytes in each publication, at least 8
    #[arg(long, value_name = "BYTES")]
    payload: Option<PayloadBytes>,
    /// Publish reliably
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    reliable: Option<bool>,
    /// The shape of the area that follows each client
    #[arg(long, value_name = "SHAPE")]
    area: Option<Shape>,
    /// Its radius or side
    #[arg(long, value_name = "UNITS")]
    area_size: Option<Length>,
    /// The side of the world
    #[arg(long, value_name = "UNITS")]
    side: Option<Length>,
    /// How clients move
    #[arg(long, value_name = "KIND")]
    movement: Option<MovementKind>,
    /// Units a second
    #[arg(long, value_name = "N")]
    speed: Option<Speed>,
    /// In a scene: the objects that a game server moves
    #[arg(long, value_name = "N")]
    pub(crate) server_objects: Option<Objects>,
    /// In a scene: how many of the clients the oracle judges
    #[arg(long, value_name = "N")]
    pub(crate) judged_clients: Option<Clients>,
    /// In a scene: the share of the objects that are hidden from one of ten teams, such as 0.1
    #[arg(long, value_name = "SHARE")]
    pub(crate) restricted: Option<Share>,
    /// The time added to each client's packets in each direction, such as 40ms
    #[arg(long, value_name = "TIME")]
    delay: Option<Span>,
    /// The most that is added to that at random
    #[arg(long, value_name = "TIME")]
    jitter: Option<Span>,
    /// The share of the clients' packets to drop in each direction, such as 0.02
    #[arg(long, value_name = "SHARE")]
    loss: Option<Share>,
    /// The rate of each client's line in each direction
    #[arg(long, value_name = "N")]
    megabits_per_second: Option<Megabits>,
    #[command(flatten)]
    pub(crate) own: OwnCluster,
}

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "The cluster that it starts")]
pub(crate) struct OwnCluster {
    /// Matchers, on an even grid
    #[arg(long, value_name = "N")]
    matchers: Option<Matchers>,
    /// Matchers that stand by
    #[arg(long, value_name = "N")]
    spares: Option<Spares>,
    /// The matchers' setting of that name; 0 turns the slowing of far objects off
    #[arg(long, value_name = "N")]
    pub(crate) crowd_bytes_per_second: Option<u32>,
    /// kill@5s, drain@5s, add@5s or pause@5s+2s, for the fullest matcher; may be repeated
    #[arg(long, value_name = "KIND@TIME", value_parser = fault)]
    fault: Vec<Fault>,
    /// Extra clients that subscribe to everything and read nothing
    #[arg(long, value_name = "N")]
    stalled_readers: Option<Extras>,
    /// Extra clients that publish as fast as they can
    #[arg(long, value_name = "N")]
    flooders: Option<Extras>,
    /// Extra connections that never log in
    #[arg(long, value_name = "N")]
    half_open: Option<Extras>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The generator")]
pub(crate) struct Generator {
    /// The server to start and test
    #[arg(long, default_value = "vast")]
    pub(crate) target: Target,
    /// A broker's cell size [default: an area's radius]; of several, each is tried and the best reported
    #[arg(long, value_name = "UNITS,...", value_delimiter = ',')]
    pub(crate) cell: Vec<Length>,
    /// The UDP sockets of VAST's clients
    #[arg(long, value_name = "KIND", default_value = "own")]
    pub(crate) sockets: Sockets,
    /// Threads [default: one for each of --cpus; else every core with --ticket, and half without]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<Count<1, 1024>>,
    /// Keep the generator on these CPUs
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    pub(crate) cpus: Vec<usize>,
    /// Keep the servers that it starts on these CPUs
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    pub(crate) server_cpus: Vec<usize>,
    /// Run one part of the crowd, such as 2/3, while other generators run the rest
    #[arg(long, value_name = "I/N", requires_all = ["ticket", "start_at"])]
    pub(crate) shard: Option<Shard>,
    /// When the warm-up begins, in UTC, such as 2030-01-31T12:00:00Z
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_rfc3339_weak)]
    pub(crate) start_at: Option<SystemTime>,
}

fn fault(text: &str) -> Result<Fault, String> {
    let (kind, times) = text.split_once('@').ok_or("write it like kill@5s or pause@5s+2s")?;
    let kind =
        FaultKind::from_str(kind, true).map_err(|_| "the kinds are kill, drain, add and pause")?;
    let (at, duration) = match times.split_once('+') {
        Some((at, duration)) if kind == FaultKind::Pause => (at, duration.parse()?),
        Some(_) => return Err("only a pause has a length".into()),
        None => (times, Fault::default_duration()),
    };
    Ok(Fault { kind, at: at.parse()?, matcher: None, duration })
}

fn set<T>(setting: &mut T, flag: Option<T>) {
    if let Some(value) = flag {
        *setting = value;
    }
}

impl Changes {
    pub(crate) fn apply(&self, scenario: &mut Scenario) {
        set(&mut scenario.clients, self.clients);
        set(&mut scenario.duration, self.duration);
        set(&mut scenario.warm_up, self.warm_up);
        set(&mut scenario.drain, self.drain);
        set(&mut scenario.seed, self.seed);
        set(&mut scenario.traffic.rate, self.rate);
        set(&mut scenario.traffic.payload_bytes, self.payload);
        set(&mut scenario.traffic.reliable, self.reliable);
        set(&mut scenario.area.shape, self.area);
        set(&mut scenario.area.size, self.area_size);
        set(&mut scenario.area.size_max, self.area_size.map(|_| None));
        set(&mut scenario.world, self.side.map(World::Side));
        set(&mut scenario.movement.kind, self.movement);
        set(&mut scenario.movement.speed, self.speed);
        if let Some(scene) = &mut scenario.scene {
            set(&mut scene.server_objects, self.server_objects.map(Some));
            set(&mut scene.judged_clients, self.judged_clients);
            set(&mut scene.restricted, self.restricted);
        }
        set(&mut scenario.network.delay, self.delay);
        set(&mut scenario.network.jitter, self.jitter);
        set(&mut scenario.network.loss, self.loss);
        set(&mut scenario.network.megabits_per_second, self.megabits_per_second.map(Some));
        set(
            &mut scenario.cluster.crowd_bytes_per_second,
            self.own.crowd_bytes_per_second.map(Some),
        );
        set(&mut scenario.cluster.matchers, self.own.matchers);
        set(&mut scenario.cluster.spares, self.own.spares);
        set(&mut scenario.nuisance.stalled_readers, self.own.stalled_readers);
        set(&mut scenario.nuisance.flooders, self.own.flooders);
        set(&mut scenario.nuisance.half_open, self.own.half_open);
        scenario.faults.extend_from_slice(&self.own.fault);
    }
}
