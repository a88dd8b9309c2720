//! Two proxies that carry unmodified Minecraft clients and servers over VAST.
//!
//! `game` knows Minecraft's protocol, and `wire` what the proxies say to each other. A packet for a
//! player goes through `server::{upstream, tracker, merge, route}`, VAST, and `client::session`.

mod bridge;
mod client;
mod game;
mod output;
mod server;
mod signals;
mod wire;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::Parser;
use tracing_subscriber::EnvFilter;

/// Carries unmodified Minecraft Java clients and an unmodified server over VAST
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Speak to an offline-mode Minecraft server on behalf of the players
    Server(server::Options),
    /// Accept Minecraft clients
    Client(client::Options),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let command = Command::parse();
    let mut output = output::Output::start();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
        .with_writer(output.logs.clone())
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
    let outcome = match command {
        Command::Server(options) => server::run(options).await,
        Command::Client(options) => client::run(options).await,
    };
    let status = match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            _ = output.logs.write_all(format!("error: {error:#}\n").as_bytes());
            ExitCode::FAILURE
        }
    };
    output.finish();
    status
}
