//! Messages between matchers and entry servers. New variants go just before `Unknown`.
//!
//! A matcher dials every entry server. Both ends speak at least four times per failure timeout.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::revision::{Revision, appended};
use crate::geometry::{Rect, Xy};
use crate::io::Address;
use crate::name::{MatcherId, Name};
use crate::time::Time;

/// How to reach a matcher.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    pub id: MatcherId,
    pub address: Address,
}

/// Where a matcher is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// Waits for `Place`.
    Unplaced,
    /// Has been placed, and is meeting its neighbours.
    Joining,
    Active,
    /// Has no site, and waits for `Place`.
    Spare,
    /// Is handing its clients off, to become a spare again.
    Retiring,
    /// Is handing its clients off, to exit.
    Draining,
}

/// Totals since a matcher started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub publications: u64,
    pub deliveries: u64,
    /// Publications and object changes sent to other matchers.
    pub forwards: u64,
    pub object_updates: u64,
    pub handoffs_in: u64,
    pub handoffs_out: u64,
    pub gaps: u64,
    /// Unreliable messages dropped at a full queue.
    pub drops: u64,
    /// Operations and logins refused.
    pub refusals: u64,
    pub links_lost: u64,
    /// Changes of what a subscription or watch covers, each of which a matcher without summaries
    /// would have to pass on.
    pub subscription_moves: u64,
    /// Messages that kept other matchers' summaries up to date.
    pub claim_messages: u64,
    pub claim_bytes: u64,
    /// Messages that kept the overlay together, heartbeats included.
    pub overlay_messages: u64,
    pub overlay_bytes: u64,
    /// Everything written to other matchers.
    pub link_bytes: u64,
}

/// A matcher's state. Sent periodically, and at once when its phase changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub contact: Contact,
    pub phase: Phase,
    pub site: Option<Xy>,
    /// The site it was started with or first given, to which it relaxes. A spare has none.
    pub rest_site: Option<Xy>,
    /// Started as a spare, and so may be retired.
    pub is_spare: bool,
    /// The receiver is the entry server that this matcher obeys: the oldest that it can reach.
    pub obeys: bool,
    /// The rectangle that names are hashed onto, once it has been placed.
    pub name_plane: Option<Rect>,
    /// Clients that live here.
    pub clients: u32,
    pub clients_max: u32,
    /// Its enclosing neighbours.
    pub neighbours: Vec<MatcherId>,
    pub links: u32,
    pub subscriptions: u32,
    pub objects: u32,
    /// How long input waits before it is handled.
    pub lag: Duration,
    /// How long output waits to be batched.
    pub flush_interval: Duration,
    /// Positions of up to 64 clients, evenly sampled.
    pub sample: Vec<[f32; 2]>,
    pub counters: Counters,
    /// The newest that it speaks.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub revision: Option<Revision>,
    /// Only after a `revision`.
    /// How many clients like its present ones its core carries. `None` while it has too much room to tell.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub clients_carried: Option<u32>,
}

/// A name that is shut out. Of two for one name, the later `issued` counts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ban {
    pub game: Name,
    pub name: Name,
    /// Sessions that logged in before this are closed.
    pub issued: Time,
    /// Logins before this are refused. A plain disconnection, or a pardon, has `until == issued`.
    pub until: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToEntry {
    Report(Box<Report>),
    /// Each ban in force, after connecting, so that a restarted entry server knows them.
    Ban(Ban),
    #[serde(other)]
    Unknown,
}

/// A matcher takes `Place`, `Move`, `Retire` and `Quota` only from the entry server that it obeys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Order {
    /// The first message, and the heartbeat. The least `(started, id)` is the oldest.
    Hello {
        started: Time,
        id: u64,
        /// The newest that the sender and all the matchers that report to it speak.
        #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
        revision: Option<Revision>,
    },
    /// Join the overlay at `site` by way of `via`, or found one. It may be repeated, with another
    /// `via`, while the matcher is joining.
    Place {
        site: Xy,
        via: Option<Contact>,
        name_plane: Rect,
    },
    /// This matcher should be a neighbour, and is not.
    Meet {
        contact: Contact,
        site: Xy,
    },
    Move {
        site: Xy,
    },
    /// Become a spare again.
    Retire,
    /// Hand all clients off and exit.
    Drain,
    /// Take no handoffs past `clients`, and shed those above it to `spill`, each with its site and
    /// how many it has room for. A draining or retiring matcher uses `spill` when its neighbours
    /// refuse. Lapses after three seconds, unless repeated.
    Quota {
        clients: Option<u32>,
        spill: Vec<(Contact, Xy, u32)>,
    },
    Ban(Ban),
    #[serde(other)]
    Unknown,
}
