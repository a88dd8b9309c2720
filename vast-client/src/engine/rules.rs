//! What the ticket and the matcher's limits allow, checked before anything is sent.

use std::time::Duration;

use vast_core::collections::Map;
use vast_core::error::Error;
use vast_core::geometry::Area;
use vast_core::name::Name;
use vast_core::settings::check_limit;
use vast_core::time::Time;
use vast_core::wire::client::Welcome;

/// How long a channel counts against `channels_max`.
const CHANNEL_MEMORY: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Rules {
    pub(super) welcome: Box<Welcome>,
    /// When each channel was last published to. A channel in here has passed its checks.
    channels: Map<Name, Time>,
}

impl Rules {
    pub(super) fn new(mut welcome: Box<Welcome>) -> Self {
        welcome.grants.rights = welcome.rights.clone().unwrap_or_default();
        Self { welcome, channels: Map::default() }
    }

    pub(super) fn check_area(&self, area: &Area, follows: bool, margin: f64) -> Result<(), Error> {
        area.check(self.welcome.limits.polygon_vertices_max as usize)?;
        self.welcome.grants.check_area(area, follows, margin)
    }

    pub(super) fn check_payload(&self, payload: &[u8]) -> Result<(), Error> {
        self.welcome.limits.check_payload(payload.len())
    }

    pub(super) fn use_channel(&mut self, now: Time, channel: &str) -> Result<(), Error> {
        if let Some(used) = self.channels.get_mut(channel) {
            *used = now;
            return Ok(());
        }
        let name = Name::new("channel", channel)?;
        self.welcome.grants.check_publish(channel)?;
        let channels_max = self.welcome.limits.channels_max;
        if self.channels.len() >= channels_max as usize {
            self.channels.retain(|_, used| now - *used < CHANNEL_MEMORY);
        }
        check_limit("channels_max", self.channels.len() as u64 + 1, channels_max.into())?;
        self.channels.insert(name, now);
        Ok(())
    }
}
