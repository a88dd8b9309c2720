//! What a ticket allows.

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};
use crate::geometry::Area;
use crate::name::Name;
use crate::time::Time;

/// What kind of program a client is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// A game on a player's machine.
    #[default]
    Player,
    /// A trusted game server, with higher limits.
    Server,
}

/// The claims of a verified ticket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grants {
    /// The game that the holder may join.
    pub game: Name,
    /// The holder's name, or `None` if it may choose one.
    pub name: Option<Name>,
    /// The holder's role.
    pub role: Role,
    /// The channels that it may use, where a final `*` matches any ending. `None` allows all.
    pub channels: Option<Vec<Name>>,
    /// The largest width or height of an area. `None` allows any.
    pub extent_max: Option<f64>,
}

impl Grants {
    /// The name that a client gets when it asks for `wanted`.
    pub fn name_for(&self, wanted: Option<&Name>) -> Result<Name, Error> {
        match (&self.name, wanted) {
            (Some(name), Some(wanted)) if name != wanted => {
                Err(forbidden(format!("the ticket is for {name:?}, not for {wanted:?}")))
            }
            (Some(name), _) | (None, Some(name)) => Name::segment("client name", name),
            (None, None) => Err(Error::new(
                ErrorKind::Invalid,
                "the ticket lets its holder choose a name, but none was given; give one, or make a \
                 ticket for one name with `vast ticket --name NAME`",
            )),
        }
    }

    /// Refuses a channel that the ticket does not list.
    pub fn check_channel(&self, channel: &str) -> Result<(), Error> {
        let allows = |pattern: &Name| match pattern.strip_suffix('*') {
            Some(prefix) => channel.starts_with(prefix),
            None => pattern.as_str() == channel,
        };
        match &self.channels {
            Some(patterns) if !patterns.iter().any(allows) => {
                Err(forbidden(format!("the ticket does not allow the channel {channel:?}")))
            }
            _ => Ok(()),
        }
    }

    /// Refuses an area that, grown by `margin`, is larger than the ticket allows.
    pub fn check_extent(&self, area: &Area, margin: f64) -> Result<(), Error> {
        let Some(extent_max) = self.extent_max else { return Ok(()) };
        let bounds = area.bounds();
        let extent = bounds.width().max(bounds.height()) + 2.0 * margin;
        // Bounds are rounded outward, which must not refuse an area of just the allowed size.
        if extent > extent_max * (1.0 + 1e-9) + 1e-4 {
            return Err(forbidden(format!(
                "the area is {extent:.0} across, but the ticket allows at most {extent_max}"
            )));
        }
        Ok(())
    }
}

fn forbidden(message: String) -> Error {
    Error::new(ErrorKind::Forbidden, message)
}

/// The cluster's keys, as far as a state machine needs them.
pub trait Authority: Send + Sync {
    /// Checks a ticket's token: its signature, and its expiry against `now`.
    fn verify(&self, token: &str, now: Time) -> Result<Grants, Error>;
    /// A message authentication code for `bytes`, which only this cluster's servers can make.
    fn mac(&self, bytes: &[u8]) -> [u8; 16];
    /// Whether `mac` is the code that some server of this cluster made for `bytes`.
    fn verify_mac(&self, bytes: &[u8], mac: &[u8; 16]) -> bool;
    /// Bits that no client can predict.
    fn secret(&self) -> u128;
}
