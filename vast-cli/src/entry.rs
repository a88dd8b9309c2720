//! `vast entry`.

use std::net::SocketAddr;

use anyhow::ensure;
use clap::Args;
use vast_cluster::{EntryOptions, EntryServer, GatherBots};
use vast_net::{Identity, Keys};

use crate::bans::BansFile;
use crate::config::{Config, Flags, scope};
use crate::logs;
use crate::output::{Ready, print_queued};
use crate::signals::Signals;

pub(crate) const ANY_PORT: &str = "127.0.0.1:0";

#[derive(Args)]
pub(crate) struct EntryArgs {
    /// Print one line of JSON once serving
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: Flags<{ scope::ENTRY }>,
}

pub(crate) fn run(args: EntryArgs) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let keys = Keys::new(Identity::load(&config.key_folders()?.keys)?)?;
    let mut signals = Signals::catch(Some(keys.clone()))?;
    let options = EntryOptions {
        listen: config.entry_listen.clone(),
        settings: config.entry.clone(),
        guards: config.guards.clone(),
    };
    let entry = EntryServer::start(options, keys)?;
    let mut bans =
        config.bans_file.as_ref().map(|file| BansFile::open(&file.0, &entry)).transpose()?;
    let (listen, admin) = (entry.listen_address(), serve_admin(&entry, &config, None)?);
    if args.json {
        Ready { admin: Some(admin), ..Ready::at(listen) }.print()?;
    } else {
        print_queued(format_args!(
            "the entry server is serving on {listen}; dashboard: http://{admin}/"
        ));
    }
    while signals.carry_on() {
        ensure!(!entry.has_ended(), "the entry server's thread panicked");
        if let Some(bans) = &mut bans {
            bans.poll(&entry);
        }
    }
    bans.map_or(Ok(()), |mut bans| bans.save(&entry))
}

/// If the default address is taken, a free port is used, so that a second server needs no flags.
pub(crate) fn serve_admin(
    entry: &EntryServer,
    config: &Config,
    bots: Option<GatherBots>,
) -> anyhow::Result<SocketAddr> {
    let serve = |listen| {
        entry.serve_admin(listen, config.admin_token.clone(), bots.clone(), logs::dropped_lines)
    };
    match serve(&config.entry_admin) {
        Err(error) if error.is_address_in_use() && !config.is_given("entry_admin") => {
            let address = serve(&ANY_PORT.into())?;
            tracing::warn!("{} is in use, so the admin API is on {address}", config.entry_admin);
            Ok(address)
        }
        outcome => Ok(outcome?),
    }
}
