//! Two proxies that carry unmodified Minecraft clients and servers over VAST.
//!
//! `game` knows Minecraft's protocol, and `wire` what the proxies say to each other. A packet for a
//! player goes through `server::{upstream, tracker, merge, route}`, VAST, and `client::session`.

mod client;
mod game;
mod output;
mod server;
mod wire;

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Parser};
use tracing_subscriber::EnvFilter;
use vast_client::{Client, Connector, Request};

/// Half of what a Minecraft client waits for its login.
const JOIN_TIMEOUT: Duration = Duration::from_secs(15);

/// Carries unmodified Minecraft Java clients and an unmodified server over VAST
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Speak to an offline-mode Minecraft server on behalf of the players
    Server(server::Options),
    /// Accept Minecraft clients
    Client(client::Options),
}

/// What both proxies need to be told.
#[derive(Args)]
struct Bridge {
    /// A VAST ticket. The client proxy needs one for the name `*`
    #[arg(long, env = "VAST_TICKET", hide_env_values = true)]
    ticket: String,
    /// The server proxy's name in VAST, which tells one Minecraft server from another
    #[arg(long, value_name = "NAME", default_value = "minecraft", value_parser = wire::check_world)]
    world: String,
    /// Print events as lines of JSON
    #[arg(long)]
    json: bool,
}

impl Bridge {
    fn join(&self, name: &str) -> Request<Client> {
        Connector::new(&self.ticket).name(name).connect_timeout(JOIN_TIMEOUT).connect(wire::LOBBY)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let command = Command::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
    let outcome = match command {
        Command::Server(options) => server::run(options).await,
        Command::Client(options) => client::run(options).await,
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Catches the signals that ask a process to stop, from this call on.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
