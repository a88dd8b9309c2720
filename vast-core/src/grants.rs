//! What a ticket allows.

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};
use crate::geometry::{Area, Rect};
use crate::name::Name;
use crate::time::Time;

/// What kind of program a client is.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// A game on a player's machine.
    #[default]
    Player,
    /// A trusted game server, with higher limits.
    Server,
}

/// What a ticket can say since the first release. In each list a final `*` matches any ending, and `None`
/// allows all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rights {
    /// The channels that the holder may publish on.
    pub publish: Option<Vec<Name>>,
    /// The channels that it may subscribe to.
    pub subscribe: Option<Vec<Name>>,
    /// The clients that it may send to, interact with and give to.
    pub send_to: Option<Vec<Name>>,
    /// The types of object that it may make.
    pub create: Option<Vec<Name>>,
    /// Its groups at the start.
    pub groups: Vec<Name>,
    /// It stands where a server attaches it, and all its areas follow it.
    pub is_tethered: bool,
}

impl Rights {
    /// Reads the values of one right, of which `none` allows nothing.
    pub fn patterns(right: &str, values: &[impl AsRef<str>]) -> Result<Vec<Name>, Error> {
        let is_none = |value: &str| value == "none";
        match values {
            [only] if is_none(only.as_ref()) => Ok(Vec::new()),
            _ if values.iter().any(|value| is_none(value.as_ref())) => Err(Error::new(
                ErrorKind::Invalid,
                format!("`none` allows nothing, so `{right}` can have no other value beside it"),
            )),
            _ => values
                .iter()
                .map(|it| Name::new(&format!("value of `{right}`"), it.as_ref()))
                .collect(),
        }
    }

    /// Whether it says anything, which a server of the first release would then ignore.
    pub fn are_set(&self) -> bool {
        *self != Self::default()
    }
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
    /// The record cannot grow, so a message that holds one has these appended.
    #[serde(skip)]
    pub rights: Rights,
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

    /// Refuses a channel that the holder may not publish on.
    pub fn check_publish(&self, channel: &str) -> Result<(), Error> {
        self.check_channel(channel)?;
        check_right(&self.rights.publish, "publish", "the channel", channel)
    }

    /// Refuses a channel that the holder may not subscribe to.
    pub fn check_subscribe(&self, channel: &str) -> Result<(), Error> {
        self.check_channel(channel)?;
        check_right(&self.rights.subscribe, "subscribe", "the channel", channel)
    }

    /// Refuses a client that the holder may not send to.
    pub fn check_send(&self, to: &str) -> Result<(), Error> {
        check_right(&self.rights.send_to, "send_to", "the client", to)
    }

    /// Refuses a type of object that the holder may not make.
    pub fn check_create(&self, kind: &str) -> Result<(), Error> {
        check_right(&self.rights.create, "create", "the type", kind)
    }

    /// Refuses a holder that is not a server. `verb` says what it has tried.
    pub fn check_server(&self, verb: &str) -> Result<(), Error> {
        if self.role != Role::Server {
            return Err(forbidden(format!("only a ticket with the role `server` may {verb}")));
        }
        Ok(())
    }

    /// Refuses a holder that may not move itself.
    #[inline]
    pub fn check_move(&self) -> Result<(), Error> {
        if self.rights.is_tethered {
            return Err(tethered(
                "so only a server can move the client, by attaching it to an object",
            ));
        }
        Ok(())
    }

    /// Refuses an area that, grown by `margin`, reaches further than the holder may. With `follows` it is
    /// relative to the client.
    #[inline]
    pub fn check_area(&self, area: &Area, follows: bool, margin: f64) -> Result<(), Error> {
        self.check_extent(area, margin)?;
        if self.rights.is_tethered { self.check_tether(area, follows, margin) } else { Ok(()) }
    }

    fn check_tether(&self, area: &Area, follows: bool, margin: f64) -> Result<(), Error> {
        if !follows {
            return Err(tethered("so every area must follow the client"));
        }
        let Rect { min, max } = area.bounds();
        let reach =
            [min.x, min.y, max.x, max.y].map(f64::abs).into_iter().fold(0.0, f64::max) + margin;
        match self.extent_max {
            Some(extent_max) if is_past(2.0 * reach, extent_max) => Err(tethered(&format!(
                "so an area may reach half of its `extent_max` of {extent_max} from the client, not {reach:.0}"
            ))),
            _ => Ok(()),
        }
    }

    fn check_channel(&self, channel: &str) -> Result<(), Error> {
        if !allows(&self.channels, channel) {
            let message =
                format!("the ticket does not allow the channel {channel:?} in its `channels`");
            return Err(forbidden(message));
        }
        Ok(())
    }

    #[inline]
    fn check_extent(&self, area: &Area, margin: f64) -> Result<(), Error> {
        let Some(extent_max) = self.extent_max else { return Ok(()) };
        let bounds = area.bounds();
        let extent = bounds.width().max(bounds.height()) + 2.0 * margin;
        if is_past(extent, extent_max) {
            return Err(forbidden(format!(
                "the area is {extent:.0} across, but the ticket allows at most {extent_max} by its `extent_max`"
            )));
        }
        Ok(())
    }
}

/// Bounds are rounded outward, which must not refuse an area of just the allowed size.
fn is_past(extent: f64, extent_max: f64) -> bool {
    extent > extent_max * (1.0 + 1e-9) + 1e-4
}

fn allows(patterns: &Option<Vec<Name>>, value: &str) -> bool {
    let matches = |pattern: &Name| match pattern.strip_suffix('*') {
        Some(prefix) => value.starts_with(prefix),
        None => pattern.as_str() == value,
    };
    patterns.as_ref().is_none_or(|patterns| patterns.iter().any(matches))
}

fn check_right(
    patterns: &Option<Vec<Name>>,
    right: &str,
    what: &str,
    value: &str,
) -> Result<(), Error> {
    if !allows(patterns, value) {
        return Err(forbidden(format!(
            "the ticket lacks the right `{right}` for {what} {value:?}"
        )));
    }
    Ok(())
}

fn tethered(consequence: &str) -> Error {
    forbidden(format!("the ticket is `tethered`, {consequence}"))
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
