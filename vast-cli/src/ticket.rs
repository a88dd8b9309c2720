//! `vast ticket`.

use std::time::Duration;

use clap::Args;
use vast_core::error::Error;
use vast_core::grants::{Rights, Role};
use vast_core::io::Address;
use vast_core::name::Name;
use vast_core::wire::access::check_groups;
use vast_net::{Claims, Clock, Issuer, Ticket};

use crate::config::{Config, Flags, Value, scope};
use crate::failure::usage;
use crate::output::print;

#[derive(Args)]
pub(crate) struct TicketArgs {
    /// The holder's name; '*' lets it choose names, as load tests and gateways do
    #[arg(long)]
    name: String,
    /// The game that it may join
    #[arg(long, default_value = Claims::DEFAULT_GAME)]
    game: String,
    /// Its role; a game server has higher limits
    #[arg(long, default_value = "player", value_parser = ["player", "server"])]
    role: String,
    /// How long the ticket admits its holder
    #[arg(long, default_value = "1h", value_name = "TIME", value_parser = Duration::parse)]
    ttl: Duration,
    /// A channel that it may use, where a final '*' matches any ending [default: all]
    #[arg(long = "channel", value_name = "CHANNEL")]
    channels: Vec<String>,
    /// The largest width or height of its areas [default: any]
    #[arg(long, value_name = "UNITS", value_parser = f64::parse)]
    extent_max: Option<f64>,
    /// A channel that it may publish on; 'none' allows nothing [default: all]
    #[arg(long, value_name = "CHANNEL")]
    publish: Vec<String>,
    /// A channel that it may subscribe to; 'none' allows nothing [default: all]
    #[arg(long, value_name = "CHANNEL")]
    subscribe: Vec<String>,
    /// A client that it may send to, interact with and give to; 'none' allows nothing [default: all]
    #[arg(long, value_name = "NAME")]
    send_to: Vec<String>,
    /// A type of object that it may make; 'none' allows nothing [default: all]
    #[arg(long, value_name = "TYPE")]
    create: Vec<String>,
    /// A group that it is in at the start
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,
    /// It stands where a server attaches it, and all its areas follow it
    #[arg(long)]
    tethered: bool,
    #[command(flatten)]
    settings: Flags<{ scope::TICKET }>,
}

pub(crate) fn run(args: TicketArgs) -> anyhow::Result<()> {
    let role = if args.role == "server" { Role::Server } else { Role::Player };
    let expires = Clock::start().now() + args.ttl;
    let mut claims = Claims::new(&args.game, &args.name, role, expires).map_err(usage)?;
    if !args.channels.is_empty() {
        let channels = args.channels.iter().map(|channel| Name::new("channel", channel));
        claims.grants.channels = Some(channels.collect::<Result<_, _>>().map_err(usage)?);
    }
    claims.grants.extent_max = args.extent_max;
    claims.grants.rights = rights(&args).map_err(usage)?;
    let (issuer, entries) = issuer(&args.settings.load()?)?;
    print(issuer.ticket(&entries, &claims)?)
}

fn rights(args: &TicketArgs) -> Result<Rights, Error> {
    let patterns = |flag: &str, values: &[String]| {
        (!values.is_empty()).then(|| Rights::patterns(flag, values)).transpose()
    };
    check_groups(args.groups.len())?;
    // No client's name or type has a `/`, so such a pattern would never match.
    for (flag, values) in [("--send-to", &args.send_to), ("--create", &args.create)] {
        let what = format!("value of `{flag}`");
        values.iter().try_for_each(|value| Name::segment(&what, value).map(drop))?;
    }
    Ok(Rights {
        publish: patterns("--publish", &args.publish)?,
        subscribe: patterns("--subscribe", &args.subscribe)?,
        send_to: patterns("--send-to", &args.send_to)?,
        create: patterns("--create", &args.create)?,
        groups: args.groups.iter().map(|it| Name::new("group", it)).collect::<Result<_, _>>()?,
        is_tethered: args.tethered,
    })
}

/// The configured cluster's, or else a running `vast dev`'s.
fn issuer(config: &Config) -> anyhow::Result<(Issuer, Vec<Address>)> {
    match config.key_folders() {
        Ok(folders) => {
            let entries = config.required_entries()?.to_vec();
            Ok((folders.issuer()?, entries))
        }
        Err(no_keys) => {
            let dev = crate::discovery::find()
                .ok_or_else(|| usage(format!("no `vast dev` is running, and {no_keys}")))?;
            let ticket = Ticket::parse(&dev.ticket)?;
            let entries = config.required_entries().unwrap_or(ticket.entries()).to_vec();
            Ok((Issuer::from_token_key(dev.token_key, ticket.trust().clone()), entries))
        }
    }
}
