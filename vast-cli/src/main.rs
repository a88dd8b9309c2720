//! The `vast` command.

mod admin;
mod bans;
mod client;
mod config;
mod dev;
mod discovery;
mod drift;
mod entry;
mod failure;
mod init;
mod keys;
mod line_queue;
mod logs;
mod matcher;
mod ndn;
mod output;
mod signals;
mod status;
#[cfg(test)]
mod tests;
mod ticket;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

/// It asks for huge pages. Thousands of connections, each visited in turn, otherwise spend much of
/// their time on address translation.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Spatial publish/subscribe for games. Start with `vast dev --bots 200`.
#[derive(Parser)]
#[command(name = "vast", version, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a whole cluster in one process, with a throwaway identity
    Dev(dev::DevArgs),
    /// Write a new cluster's vast.toml and keys
    Init(init::InitArgs),
    /// Run an entry server
    Entry(entry::EntryArgs),
    /// Run matchers; SIGTERM drains them
    Matcher(matcher::MatcherArgs),
    /// Print a ticket
    Ticket(ticket::TicketArgs),
    /// Run one client, driven by JSON lines
    #[command(after_help = client::EXAMPLES)]
    Client(client::ClientArgs),
    /// Run the gateway to Named Data Networking
    Ndn(ndn::NdnArgs),
    /// Show the cluster's matchers
    Status(status::StatusArgs),
    /// Run a load test
    Load(Box<vast_load::Args>),
    /// Make a matcher hand its clients off and exit
    Drain(admin::DrainArgs),
    /// End a client's session
    Disconnect(admin::NameArgs),
    /// End a client's session, and refuse its logins
    Ban(admin::BanArgs),
    /// Lift a ban
    Unban(admin::NameArgs),
    /// Rotate the cluster's keys, or print its ticket prefix
    #[command(subcommand)]
    Keys(keys::KeysCommand),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: Shell,
    },
}

fn main() -> ExitCode {
    let cli = Cli::try_parse().unwrap_or_else(|error| failure::exit_for_arguments(&error));
    let status = run(cli.command).unwrap_or_else(|error| failure::report(&error));
    output::finish();
    logs::finish();
    status
}

fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Dev(args) => dev::run(args)?,
        Command::Init(args) => init::run(args)?,
        Command::Entry(args) => entry::run(args)?,
        Command::Matcher(args) => matcher::run(args)?,
        Command::Ticket(args) => ticket::run(args)?,
        Command::Client(args) => client::run(args)?,
        Command::Ndn(args) => ndn::run(args)?,
        Command::Status(args) => status::run(args)?,
        Command::Load(args) => {
            logs::start_quietly();
            return vast_load::run(*args);
        }
        Command::Drain(args) => admin::drain(args)?,
        Command::Disconnect(args) => admin::disconnect(args)?,
        Command::Ban(args) => admin::ban(args)?,
        Command::Unban(args) => admin::unban(args)?,
        Command::Keys(command) => keys::run(command)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "vast", &mut script);
            output::print(String::from_utf8_lossy(&script).trim_end())?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
