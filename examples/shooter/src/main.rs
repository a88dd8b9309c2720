//! A top-down shooter after Stefano Lupo's NDNShooter. Read `connect` here, and then `game.rs`.

mod bot;
mod crowd;
mod game;
mod terminal;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_client::{Client, Error};
use vast_ndn::{Key, Trust};

use bot::Bot;
use game::Game;

/// Walk, shoot and build, over QUIC or NDN.
#[derive(Parser)]
#[command(name = "shooter")]
struct Args {
    /// Play over QUIC, with a ticket whose name is '*'
    #[arg(long, env = "VAST_TICKET", hide_env_values = true, required_unless_present = "ndn")]
    ticket: Option<String>,
    /// Play over NDN, through the forwarder or gateway at unix://PATH or tcp://HOST:PORT
    #[arg(long, value_name = "URI")]
    ndn: Option<String>,
    /// The NDN name that the game's name follows
    #[arg(long, default_value = "/vast")]
    prefix: String,
    /// The game, on NDN
    #[arg(long, default_value = "default")]
    game: String,
    /// Sign NDN packets with this private key
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Believe only the keys of this trust file [default: believe anyone]
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// The player's name, or what the bots' names begin with
    #[arg(long)]
    name: String,
    /// Run this many bots without a screen, and print what they measured
    #[arg(long, value_name = "N")]
    bots: Option<u16>,
    /// How long the bots play [default: until Ctrl-C]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration, requires = "bots")]
    duration: Option<Duration>,
    /// Decides where players start and what bots do [default: random]
    #[arg(long)]
    seed: Option<u64>,
    /// The side of the square world
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(10..))]
    world: u32,
}

/// The only place that knows of transports.
async fn connect(args: &Args, name: &str, at: (f64, f64)) -> Result<Client, Error> {
    let Some(forwarder) = &args.ndn else {
        let ticket = args.ticket.as_deref().unwrap_or_default();
        return vast_client::Connector::new(ticket).name(name).connect(at).await;
    };
    let trust = args.trust.as_ref().map_or(Ok(Trust::any()), Trust::load)?;
    let mut connector =
        vast_ndn::Connector::new(forwarder, &args.prefix, name, trust).game(&args.game);
    if let Some(key) = &args.key {
        connector = connector.key(Key::load(key)?);
    }
    connector.connect(at).await
}

async fn join(args: &Args, name: &str, random: &mut SmallRng) -> Result<Game, Error> {
    let side = f64::from(args.world);
    let at = (random.random_range(0.0..side), random.random_range(0.0..side));
    Game::join(connect(args, name, at).await?, side).await
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let args = Args::parse();
    let mut random = SmallRng::seed_from_u64(args.seed.unwrap_or_else(rand::random));
    let Some(count) = args.bots else {
        return terminal::play(join(&args, &args.name, &mut random).await?).await;
    };
    let mut players = Vec::new();
    for index in 0..count {
        let game = join(&args, &format!("{}{index}", args.name), &mut random).await?;
        players.push((game, Bot::new(SmallRng::from_rng(&mut random))));
    }
    let crowd = crowd::run(players, args.duration.unwrap_or(Duration::MAX));
    println!("{}", tokio::task::LocalSet::new().run_until(crowd).await?);
    Ok(())
}
