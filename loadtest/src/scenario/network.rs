//! The line between each client and the servers.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use vast_net::Conditions;

use super::{Megabits, Share, Span};

/// Each direction has these by itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Network {
    pub(crate) delay: Span,
    pub(crate) jitter: Span,
    pub(crate) loss: Share,
    pub(crate) megabits_per_second: Option<Megabits>,
    /// The longest that a packet waits for the rate limit.
    pub(crate) buffer: Span,
}

impl Default for Network {
    fn default() -> Self {
        Self {
            delay: Span::millis(0),
            jitter: Span::millis(0),
            loss: Share(0.0),
            megabits_per_second: None,
            // Routers commonly hold about one long round trip.
            buffer: Span::millis(100),
        }
    }
}

impl Network {
    /// `None` for a line that does nothing to its packets.
    pub(crate) fn conditions(&self) -> Option<Conditions> {
        (*self != Self { buffer: self.buffer, ..Self::default() }).then(|| Conditions {
            delay: self.delay.0,
            jitter: self.jitter.0,
            loss: self.loss.0,
            bits_per_second: self.megabits_per_second.map(|rate| (rate.0 * 1e6) as u64),
            buffer: self.buffer.0,
        })
    }

    /// Whether a packet's fate depends on others, so that clients must not share a line.
    pub(crate) fn queues(&self) -> bool {
        self.megabits_per_second.is_some() || !self.jitter.0.is_zero()
    }

    /// On an idle line.
    pub(crate) fn round_trip_max(&self) -> Duration {
        2 * (self.delay.0 + self.jitter.0)
    }

    /// What it does, in words, such as `40ms delay, 1% loss`.
    pub(crate) fn describe(&self) -> String {
        let span = |span: Span, what| (!span.0.is_zero()).then(|| format!("{span} {what}"));
        let parts = [
            span(self.delay, "delay"),
            span(self.jitter, "jitter"),
            (self.loss.0 > 0.0).then(|| format!("{}% loss", (self.loss.0 * 100.0) as f32)),
            self.megabits_per_second.map(|rate| format!("{} Mbit/s", rate.0)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}
