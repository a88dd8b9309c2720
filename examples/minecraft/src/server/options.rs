//! The server proxy's flags.

use std::time::Duration;

use clap::{Args, value_parser};

use crate::bridge::Bridge;

#[derive(Args)]
pub(crate) struct Options {
    #[command(flatten)]
    pub(super) bridge: Bridge,
    /// The Minecraft server
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:25565", value_parser = address)]
    pub(super) server: String,
    /// The longest that a packet waits for its copies to other players
    #[arg(long, value_name = "TIME", default_value = "5ms", value_parser = time_in(0, 1000))]
    pub(super) window: Duration,
    /// How often to print the saving
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = time_in(10, 86_400_000))]
    pub(super) report_interval: Duration,
    /// The most connections to the Minecraft server
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..))]
    pub(super) max_players: u32,
}

fn address(text: &str) -> Result<String, &'static str> {
    let parts = text.rsplit_once(':');
    let is_valid =
        parts.is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok());
    is_valid.then(|| text.to_owned()).ok_or("write a host and a port, such as localhost:25565")
}

fn time_in(min_ms: u64, max_ms: u64) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    let range = Duration::from_millis(min_ms)..=Duration::from_millis(max_ms);
    move |text| match humantime::parse_duration(text) {
        Ok(time) if range.contains(&time) => Ok(time),
        Ok(_) => Err(format!("it must be from {:?} to {:?}", range.start(), range.end())),
        Err(error) => Err(error.to_string()),
    }
}
