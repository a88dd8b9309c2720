//! `vast ndn`: the gateway between Named Data Networking and a cluster.

use tracing::Level;
pub(crate) use vast_ndn::command::Args as NdnArgs;

use crate::failure::usage;
use crate::logs::LogFormat;
use crate::output::print_queued;
use crate::signals::Signals;

pub(crate) fn run(mut args: NdnArgs) -> anyhow::Result<()> {
    let level = std::env::var("VAST_LOG").ok().and_then(|level| level.parse().ok());
    crate::logs::start(level.unwrap_or(Level::INFO), LogFormat::Text);
    let ticket = args.ticket.take().or_else(|| crate::discovery::find().map(|dev| dev.ticket));
    let ticket = ticket.ok_or_else(|| {
        usage("there is no ticket; start `vast dev`, or pass one from `vast ticket` with --ticket")
    })?;
    let mut signals = Signals::catch(None)?;
    Ok(vast_ndn::command::run(args, ticket, || signals.carry_on(), print_queued)?)
}
