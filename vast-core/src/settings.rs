//! Settings that the state machines share, each with the reason for its default.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};
use crate::geometry::{Rect, Xy};

/// The longest frame on a client's stream. Limits on payloads must stay below half of it.
pub const FRAME_BYTES_MAX: usize = 8 << 20;

/// What one client may use. A matcher tells its client, so the SDK refuses before sending.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// Bytes in one publication, direct message, object state or event.
    pub payload_bytes_max: u32,
    /// Subscriptions and watches together.
    pub subscriptions_max: u32,
    /// Channels published to within half a minute.
    pub channels_max: u32,
    /// Objects managed.
    pub objects_max: u32,
    /// Bytes of state and events in all objects managed.
    pub object_bytes_max: u64,
    /// Events that one object keeps for late readers.
    pub ring_events_max: u32,
    /// Vertices of one polygon.
    pub polygon_vertices_max: u32,
    /// Operations a second, with bursts of up to two seconds' worth.
    pub operations_per_second_max: u32,
    /// Bytes that wait to be sent to the client, past which it gets a gap.
    pub queue_bytes_max: u32,
    /// Bytes a second on the streams, and as many in datagrams, with bursts of two seconds' worth. A client
    /// is not told it: the matcher just reads more slowly.
    #[serde(skip)]
    pub bytes_per_second_max: u32,
}

impl Limits {
    /// Far above what a game on a player's machine needs.
    pub fn player() -> Self {
        Self {
            payload_bytes_max: 1 << 20,
            subscriptions_max: 1024,
            channels_max: 1024,
            objects_max: 10_000,
            object_bytes_max: 16 << 20,
            ring_events_max: 256,
            polygon_vertices_max: 256,
            operations_per_second_max: 20_000,
            queue_bytes_max: 8 << 20,
            bytes_per_second_max: 2 << 20,
        }
    }

    /// Room for a game server that moves 100,000 objects ten times a second.
    pub fn server() -> Self {
        Self {
            payload_bytes_max: 3 << 20,
            subscriptions_max: 16_384,
            channels_max: 16_384,
            objects_max: 250_000,
            object_bytes_max: 256 << 20,
            ring_events_max: 4096,
            polygon_vertices_max: 1024,
            operations_per_second_max: 2_000_000,
            queue_bytes_max: 64 << 20,
            bytes_per_second_max: 1 << 30,
        }
    }

    /// Refuses a payload that is too long.
    pub fn check_payload(&self, bytes: usize) -> Result<(), Error> {
        check_limit("payload_bytes_max", bytes as u64, self.payload_bytes_max.into())
    }
}

/// Refuses `wanted` if it is past the limit called `setting`.
pub fn check_limit(setting: &str, wanted: u64, limit: u64) -> Result<(), Error> {
    if wanted > limit {
        let message = format!("{wanted} is past the limit `{setting}` of {limit}");
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}

/// What matchers and entry servers of one cluster should agree on.
#[derive(Clone, Debug)]
pub struct ClusterSettings {
    /// Guides placement and drawing. Play outside it works too.
    pub world: Rect,
    /// The silence after which a server counts as down. Two seconds let a client resume in three.
    pub failure_timeout: Duration,
    /// Bytes that a client may send before it has shown a valid ticket.
    pub login_bytes_max: usize,
}

impl Default for ClusterSettings {
    fn default() -> Self {
        Self {
            world: Rect { min: Xy::new(0.0, 0.0), max: Xy::new(1000.0, 1000.0) },
            failure_timeout: Duration::from_secs(2),
            login_bytes_max: 16 << 10,
        }
    }
}
