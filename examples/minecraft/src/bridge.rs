//! The flags that both proxies have, and how either joins VAST.

use std::time::Duration;

use clap::Args;
use vast_client::{Client, Connector, Request};

use crate::wire;

/// Half of what a Minecraft client waits for its login.
const JOIN_TIMEOUT: Duration = Duration::from_secs(15);

/// What both proxies need to be told.
#[derive(Args)]
pub(crate) struct Bridge {
    /// A VAST ticket. The client proxy needs one for the name `*`
    #[arg(long, env = "VAST_TICKET", hide_env_values = true)]
    ticket: String,
    /// The server proxy's name in VAST, which tells one Minecraft server from another
    #[arg(long, value_name = "NAME", default_value = "minecraft", value_parser = wire::check_world)]
    pub(crate) world: String,
    /// Print events as lines of JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl Bridge {
    pub(crate) fn join(&self, name: &str) -> Request<Client> {
        Connector::new(&self.ticket).name(name).connect_timeout(JOIN_TIMEOUT).connect(wire::LOBBY)
    }
}
