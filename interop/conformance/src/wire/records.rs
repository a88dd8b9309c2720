//! "Records" and "Area".

use anyhow::{Result, bail, ensure};
use serde::Deserialize;

use super::encoding::{Encoding, choice, records};

pub type Bytes = Vec<u8>;
pub type Mac = [u8; 16];
/// Microseconds since the Unix epoch.
pub type Time = u64;
pub type ObjectName = String;

/// Checked when it is read. A test may write a bad one, to see it refused.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize)]
pub struct Name(pub String);

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl Encoding for Name {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        let text = String::read(input)?;
        let is_valid = (1..=128).contains(&text.len()) && !text.contains(char::is_control);
        ensure!(is_valid, "{text:?} is not a name");
        Ok(Self(text))
    }
}

records! {
    Xy { x: f64, y: f64 }
    Point { x: f64, y: f64, z: Option<f64> }
    Duration { secs: u64, nanos: u32 }
    Error { kind: ErrorKind, message: String }
    Login { token: String, name: Option<Name>, position: Point }
    Rank { login: Time, resumes: u32 }
    Grants {
        game: Name, name: Option<Name>, role: Role, channels: Option<Vec<Name>>,
        extent_max: Option<f64>,
    }
    Limits {
        payload_bytes_max: u32, subscriptions_max: u32, channels_max: u32, objects_max: u32,
        object_bytes_max: u64, ring_events_max: u32, polygon_vertices_max: u32,
        operations_per_second_max: u32, queue_bytes_max: u32,
    }
    SubscriptionSpec { channel: Name, area: Area, follow: bool, echo: bool }
    Falloff { r_full: f64, r_min: f64, max_sleep: Duration }
    WatchSpec {
        area: Area, follow: bool, kinds: Vec<Name>, leave_margin: f64, falloff: Option<Falloff>,
        echo: bool,
    }
    Motion { position: Point, velocity: [f32; 3], stamp: u32 }
    Ring { capacity: u32, next: u64, events: Vec<Bytes> }
    Object {
        name: ObjectName, birth: u64, term: u32, manager: Name, version: u64, motion: Motion,
        state_version: u64, state: Bytes, ring: Ring,
    }
    TransferToken { term: u32, mac: Mac }
}

choice! {
    #[serde(rename_all = "lowercase")]
    Role { 0 Player, 1 Server } else bail!("unknown role")
}

choice! {
    ErrorKind {
        0 Invalid, 1 Protocol, 2 Ticket, 3 Forbidden, 4 Limit, 5 Full, 6 Replaced, 7 Banned,
        8 Unavailable, 9 NotFound, 10 Unconfirmed, 11 TimedOut, 12 Refused, 13 Closed, 14 Other,
    } else Self::Other
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}: {}", self.kind, self.message)
    }
}

impl std::error::Error for Error {}

impl From<&Duration> for std::time::Duration {
    fn from(duration: &Duration) -> Self {
        Self::from_secs(duration.secs).saturating_add(Self::from_nanos(duration.nanos.into()))
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Area {
    Point(Point),
    Circle { at: Xy, radius: f64 },
    Rect { min: Xy, max: Xy },
    Polygon(Vec<Xy>),
    Sphere { at: Point, radius: f64 },
    Everywhere,
}

impl Encoding for Area {
    fn write(&self, out: &mut Vec<u8>) {
        let (tag, fields) = match self {
            Self::Point(point) => (0u32, point.to_bytes()),
            Self::Circle { at, radius } => (1, [at.to_bytes(), radius.to_bytes()].concat()),
            Self::Rect { min, max } => (2, [min.to_bytes(), max.to_bytes()].concat()),
            Self::Polygon(vertices) => (3, vertices.to_bytes()),
            Self::Sphere { at, radius } => (4, [at.to_bytes(), radius.to_bytes()].concat()),
            Self::Everywhere => (5, Vec::new()),
        };
        tag.write(out);
        out.extend(fields);
    }

    fn read(input: &mut &[u8]) -> Result<Self> {
        Ok(match u32::read(input)? {
            0 => Self::Point(Point::read(input)?),
            1 => Self::Circle { at: Xy::read(input)?, radius: f64::read(input)? },
            2 => Self::Rect { min: Xy::read(input)?, max: Xy::read(input)? },
            3 => Self::Polygon(Vec::read(input)?),
            4 => Self::Sphere { at: Point::read(input)?, radius: f64::read(input)? },
            5 => Self::Everywhere,
            tag => bail!("no area has the tag {tag}"),
        })
    }
}
