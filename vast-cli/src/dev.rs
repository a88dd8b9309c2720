//! `vast dev`.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, ensure};
use clap::{Args, value_parser};
use vast_cluster::{GatherBots, LocalCluster, LocalOptions};
use vast_load::Bots;

use crate::config::{Config, Flags, scope};
use crate::discovery::{self, DevCluster};
use crate::entry::{ANY_PORT, serve_admin};
use crate::output::{Ready, print_queued};
use crate::signals::Signals;

/// Unless it is set, `busy_clients` is 1.5 times a matcher's share of the bots and at least this, so
/// that a crowd shows the balancer at work.
const BUSY_CLIENTS_MIN: u32 = 30;

#[derive(Args)]
pub(crate) struct DevArgs {
    /// Matchers, on an even grid over the world
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u16).range(1..=256))]
    matchers: u16,
    /// Matchers that stand by until a crowd needs them
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = value_parser!(u16).range(..=256))]
    spares: u16,
    /// Simulated players; a click on the dashboard sends them to a spot
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = value_parser!(u32).range(..=20_000))]
    bots: u32,
    /// Print one line of JSON once serving
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: Flags<{ scope::DEV }>,
}

pub(crate) fn run(args: DevArgs) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let mut signals = Signals::catch(None)?;
    let cluster = start(&args, &config)?;
    let entry = cluster.entry().context("the entry server has stopped")?;
    let ticket = cluster.ticket("*");
    let world = config.matcher.cluster.world;
    let bots = (args.bots > 0).then(|| Bots::start(&ticket, args.bots, world)).transpose()?;
    let bots = bots.map(Arc::new);
    // Weak, so that the bots leave before their cluster does.
    let gather = bots.as_ref().map(Arc::downgrade).map(|bots| -> GatherBots {
        Arc::new(move |spot| match (bots.upgrade(), spot) {
            (Some(bots), Some(spot)) => bots.send_to(spot),
            (Some(bots), None) => bots.roam(),
            (None, _) => {}
        })
    });
    let (listen, admin) = (entry.listen_address(), serve_admin(entry, &config, gather)?);

    let announcement = discovery::announce(&DevCluster {
        ticket: ticket.to_string(),
        admin: dialable(admin),
        admin_token: config.admin_token.clone(),
        token_key: cluster.issuer().token_key().to_vec(),
    });
    if let Err(error) = &announcement {
        tracing::warn!("local commands will need --ticket and --admin: {error}");
    }
    if args.json {
        Ready { admin: Some(admin), ticket: Some(ticket.to_string()), ..Ready::at(listen) }
            .print()?;
    } else {
        let DevArgs { matchers, spares, bots, .. } = args;
        print_queued(format_args!(
            "Serving on {listen} with {matchers} matchers, {spares} spares and {bots} bots.\n\n\
             Ticket:     {ticket}\n\n\
             Dashboard:  http://{}/\n\n\
             That ticket lets its holder choose a name; `vast ticket --name ann` makes one for ann.\n\
             In another terminal, try `vast status` or `vast client --name ann`. Ctrl-C stops.",
            dialable(admin)
        ));
    }
    while signals.carry_on() {
        ensure!(!entry.has_ended(), "the entry server's thread panicked");
    }
    // Each server would warn of losing the others.
    crate::logs::silence();
    Ok(())
}

fn start(args: &DevArgs, config: &Config) -> anyhow::Result<LocalCluster> {
    let advertise = config.advertise.as_ref().and_then(|address| address.as_str().rsplit_once(':'));
    let mut options = LocalOptions {
        matchers: args.matchers.into(),
        spares: args.spares.into(),
        listen: config.entry_listen.clone(),
        advertise_host: advertise.map(|(host, _)| host.to_owned()),
        matcher: config.matcher.clone(),
        entry: config.entry.clone(),
        guards: config.guards.clone(),
    };
    if !config.is_given("busy_clients") {
        let fair_share = args.bots / u32::from(args.matchers);
        options.entry.busy_clients = BUSY_CLIENTS_MIN.max(fair_share + fair_share / 2);
    }
    match LocalCluster::start(options.clone()) {
        Err(error) if error.is_address_in_use() && !config.is_given("entry_listen") => {
            tracing::warn!("{} is in use, so a free port is taken", config.entry_listen);
            Ok(LocalCluster::start(LocalOptions { listen: ANY_PORT.into(), ..options })?)
        }
        outcome => Ok(outcome?),
    }
}

fn dialable(address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        (Ipv4Addr::LOCALHOST, address.port()).into()
    } else {
        address
    }
}
