//! `vast ndn`. Not stable.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::json;
use vast_client::{Area, Error, ObjectName};

use crate::gateway::{Gateway, PositionRule, Settings, Side, Uri};
use crate::schema::Schema;
use crate::{GAME_DEFAULT, Key, Octree, Trust, invalid};

/// The flags of `vast ndn`.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("side").required(true).args(["forwarder", "listen"]))]
pub struct Args {
    /// The ticket, which names the game; with the name '*', NDN objects can appear in the cluster
    /// [default: that of a running `vast dev`]
    #[arg(long, env = "VAST_TICKET", hide_env_values = true)]
    pub ticket: Option<String>,
    /// The NDN name that the game's name follows, like /com/example
    #[arg(long, env = "VAST_NDN_PREFIX", value_parser = prefix)]
    prefix: String,
    /// Attach to this forwarder: unix://PATH or tcp://HOST:PORT
    #[arg(long, env = "VAST_NDN_FORWARDER", value_name = "URI")]
    forwarder: Option<Uri>,
    /// Be the forwarder of the NDN applications that connect here
    #[arg(long, env = "VAST_NDN_LISTEN", value_name = "URI")]
    listen: Option<Uri>,
    /// The keys whose objects and interactions are let in, or `any` [default: read-only]
    #[arg(long, env = "VAST_NDN_TRUST", value_name = "FILE|any")]
    trust: Option<PathBuf>,
    /// An Ed25519 or P-256 private key in PEM to sign with [default: DigestSha256]
    #[arg(long, env = "VAST_NDN_KEY", value_name = "FILE")]
    key: Option<PathBuf>,
    /// Its name in the cluster, if the ticket lets it choose [default: ndn-gateway- and a number]
    #[arg(long, env = "VAST_NDN_NAME")]
    name: Option<String>,
    /// An NDN object to fetch without discovering it; may be repeated
    #[arg(long, env = "VAST_NDN_IMPORT", value_name = "OWNER/TYPE[/ID]", value_delimiter = ',', value_parser = ObjectName::new, requires = "trust")]
    import: Vec<ObjectName>,
    /// Where NDN objects are discovered: everywhere, nowhere or X0,Y0,X1,Y1
    #[arg(long, env = "VAST_NDN_DISCOVER", value_name = "AREA", default_value = "everywhere", allow_hyphen_values = true, value_parser = region)]
    discover: Region,
    /// The rules that read an NDN object's position, in the order to try them
    #[arg(
        long,
        env = "VAST_NDN_POSITION",
        value_name = "RULE,...",
        value_delimiter = ',',
        default_value = "envelope,text,shooter"
    )]
    position: Vec<PositionRule>,
    /// The octree's least corner, side and depth, and the heights that it tells apart
    #[arg(long, env = "VAST_NDN_OCTREE", value_name = "X,Y,Z,SIDE,DEPTH[,LOW,HIGH]", default_value = "-32768,-32768,-32768,65536,10", allow_hyphen_values = true, value_parser = octree)]
    octree: Octree,
    /// Print the counters as a JSON line this often
    #[arg(long, env = "VAST_NDN_STATS", value_name = "TIME", value_parser = humantime::parse_duration)]
    stats: Option<Duration>,
    /// Print a JSON line once it is serving
    #[arg(long)]
    json: bool,
}

#[derive(Clone)]
struct Region(Option<Area>);

fn prefix(text: &str) -> Result<String, Error> {
    Schema::new(text, GAME_DEFAULT, Octree::default()).map(|_| text.to_owned())
}

fn numbers(text: &str) -> Vec<f64> {
    text.split(',').map(|part| part.trim().parse()).collect::<Result<_, _>>().unwrap_or_default()
}

fn region(text: &str) -> Result<Region, Error> {
    let area = match (text, &numbers(text)[..]) {
        ("nowhere", _) => return Ok(Region(None)),
        ("everywhere", _) => Area::everywhere(),
        (_, &[x0, y0, x1, y1]) => Area::rect((x0, y0), (x1, y1)),
        _ => return Err(invalid("it is not everywhere, nowhere or X0,Y0,X1,Y1")),
    };
    area.check(0)?;
    Ok(Region(Some(area)))
}

fn octree(text: &str) -> Result<Octree, Error> {
    let (cube, depth, [low, high]) = match numbers(text)[..] {
        [x, y, z, side, depth] => (([x, y, z], side), depth, [0.0; 2]),
        [x, y, z, side, depth, low, high] => (([x, y, z], side), depth, [low, high]),
        _ => return Err(invalid("it is not five or seven numbers, like 0,0,0,1024,4")),
    };
    let depth = if depth.fract() == 0.0 { depth as u8 } else { 0 };
    Octree::new(cube.0, cube.1, depth)?.heights(low, high)
}

/// Runs a gateway for as long as `carry_on`, which should wait a moment, returns true. Its
/// JSON lines go to `print`, which must not block.
pub fn run(
    args: Args,
    ticket: String,
    mut carry_on: impl FnMut() -> bool,
    print: fn(serde_json::Value),
) -> Result<(), Error> {
    let side = args.listen.map(Side::Listen).or(args.forwarder.map(Side::Forwarder));
    let side = side.ok_or_else(|| invalid("pass --forwarder or --listen"))?;
    let is_listening = matches!(side, Side::Listen(_));
    let trust = |path: PathBuf| {
        if path.as_os_str() == "any" { Ok(Trust::any()) } else { Trust::load(path) }
    };
    let mut gateway = Gateway::start(Settings {
        trust: args.trust.map(trust).transpose()?,
        key: args.key.map(Key::load).transpose()?,
        name: args.name,
        octree: args.octree,
        rules: args.position,
        imports: args.import,
        discovers: args.discover.0,
        ..Settings::new(ticket, args.prefix, side)
    })?;
    let (uri, base) = (gateway.uri().to_string(), gateway.base());
    tracing::info!("serving {base} {} {uri}", if is_listening { "on" } else { "through" });
    if args.json {
        print(json!({ "event": "ready", "listen": uri, "prefix": base }));
    }
    let mut printed_at = Instant::now();
    while carry_on() && !gateway.has_failed() {
        if args.stats.is_some_and(|interval| printed_at.elapsed() >= interval) {
            printed_at = Instant::now();
            let mut line = json!(gateway.counters());
            line["event"] = "stats".into();
            print(line);
        }
    }
    tracing::info!("stopping: {}", json!(gateway.counters()));
    gateway.stop()
}
