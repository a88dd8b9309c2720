//! The client proxy's flags.

use clap::{Args, value_parser};

use crate::bridge::Bridge;

#[derive(Args)]
pub(crate) struct Options {
    #[command(flatten)]
    pub(super) bridge: Bridge,
    /// Where Minecraft clients connect
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:25566")]
    pub(super) listen: String,
    /// The radius of each player's subscription, in blocks. What is further still arrives
    #[arg(long, value_name = "BLOCKS", default_value_t = 192, value_parser = value_parser!(u32).range(16..=100_000))]
    pub(super) radius: u32,
    /// The most Minecraft clients at once; more wait to be accepted
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(1..))]
    pub(super) max_players: u32,
}
