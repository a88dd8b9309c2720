//! What a gateway starts from.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Deserialize;
use vast_client::{Area, Error, ErrorKind, ObjectName, Role};
use vast_net::Ticket;

use super::{PositionRule, Uri};
use crate::{Key, Octree, Trust};

/// How the gateway reaches NDN.
#[derive(Clone, Debug)]
pub enum Side {
    /// As an application of this forwarder.
    Forwarder(Uri),
    /// As the forwarder of the applications that connect here.
    Listen(Uri),
}

/// A gateway's settings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// Names the game. NDN objects appear in the cluster only if its name is `*`.
    pub ticket: String,
    /// The NDN name that the game's name follows.
    pub prefix: String,
    /// How it reaches NDN.
    pub side: Side,
    /// Whose packets may change the game. `None` makes the gateway read-only.
    pub trust: Option<Trust>,
    /// Signs its packets.
    pub key: Option<Key>,
    /// Its own name in the cluster, if the ticket lets it choose.
    pub name: Option<String>,
    /// The game's octree.
    pub octree: Octree,
    /// Tried in this order.
    pub rules: Vec<PositionRule>,
    /// Objects that are fetched without being discovered.
    pub imports: Vec<ObjectName>,
    /// Where it discovers NDN objects, if it does.
    pub discovers: Option<Area>,
}

impl Settings {
    /// A read-only gateway with the default octree.
    pub fn new(ticket: impl ToString, prefix: impl Into<String>, side: Side) -> Self {
        Self {
            ticket: ticket.to_string(),
            prefix: prefix.into(),
            side,
            trust: None,
            key: None,
            name: None,
            octree: Octree::default(),
            rules: PositionRule::ALL.to_vec(),
            imports: Vec::new(),
            discovers: Some(Area::everywhere()),
        }
    }
}

/// What a ticket says of itself. The cluster checks it at the login.
#[derive(Deserialize)]
pub(super) struct Claims {
    pub(super) sub: String,
    pub(super) game: Option<String>,
    #[serde(default)]
    pub(super) role: Role,
}

impl Claims {
    pub(super) fn of(ticket: &str) -> Result<Self, Error> {
        let ticket = Ticket::parse(ticket)?;
        let json =
            BASE64_URL_SAFE_NO_PAD.decode(ticket.token().split('.').nth(1).unwrap_or_default());
        serde_json::from_slice(&json.unwrap_or_default()).map_err(|error| {
            Error::new(ErrorKind::Ticket, format!("the ticket's token cannot be read: {error}"))
        })
    }
}
