//! Objects and watches as they travel.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::access::{Access, InputMark};
use super::precision::Precision;
use super::revision::appended;
use crate::error::{Error, ErrorKind};
use crate::geometry::{Area, Point};
use crate::grants::Role;
use crate::name::{Name, ObjectName};

/// Where an object was at a time, and where it was going.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Motion {
    pub position: Point,
    /// Units a second.
    pub velocity: [f32; 3],
    /// The low 32 bits of the shared clock's milliseconds. It travels only with a velocity.
    pub stamp: u32,
    /// A unit quaternion: x, y, z and w. In a control message it travels among the [`Extras`].
    #[serde(skip)]
    pub rotation: Option<[f32; 4]>,
    /// Among the [`Extras`] too.
    #[serde(skip)]
    pub precision: Precision,
    /// The number of the last input that the manager had applied, or zero. Among the [`Extras`] too.
    #[serde(skip)]
    pub input: u64,
}

impl Motion {
    pub fn check(&self) -> Result<(), Error> {
        self.position.check()?;
        if !self.velocity.iter().all(|part| part.is_finite()) {
            return Err(Error::new(ErrorKind::Invalid, "the velocity is not finite"));
        }
        // Wide enough for a quaternion that was typed with two digits, or rounded to its precision.
        let is_unit =
            |parts: [f32; 4]| (0.6..=1.5).contains(&parts.iter().map(|it| it * it).sum::<f32>());
        if !self.rotation.is_none_or(is_unit) {
            let message = "the rotation must be a quaternion [x, y, z, w] of length 1";
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        self.precision.check()
    }

    /// Whether it has anything that the first revision cannot carry.
    #[inline]
    pub fn has_extras(&self) -> bool {
        self.rotation.is_some() || self.precision != Precision::default() || self.input != 0
    }
}

/// What an object has gained since the first revision. The record `Object` cannot grow, so a message
/// that holds one has this appended. It stays the message's last field, so that it can grow itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Extras {
    pub rotation: Option<[f32; 4]>,
    pub precision: Precision,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub access: Option<Access>,
    /// Only after an `access`.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "appended")]
    pub input: Option<InputMark>,
}

/// The newest events of an object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ring {
    /// How many events it keeps.
    pub capacity: u32,
    /// The number that the next event gets, from 0.
    pub next: u64,
    pub events: VecDeque<Bytes>,
}

impl Ring {
    /// The bytes of events that a ring keeps at most, so that an object fits a frame. The newest
    /// event is always kept.
    pub const BYTES_MAX: usize = 256 << 10;

    pub fn push(&mut self, payload: Bytes) {
        self.events.push_back(payload);
        self.next = self.next.saturating_add(1);
        let mut bytes = self.bytes();
        while self.events.len() > 1
            && (self.events.len() > self.capacity as usize || bytes > Self::BYTES_MAX)
        {
            bytes -= self.events.pop_front().map_or(0, |event| event.len());
        }
    }

    pub fn bytes(&self) -> usize {
        self.events.iter().map(Bytes::len).sum()
    }

    /// The events kept that are numbered `floor` or higher.
    pub fn since(&self, floor: u64) -> impl Iterator<Item = (u64, &Bytes)> {
        let first = self.next.saturating_sub(self.events.len() as u64);
        (first..self.next).zip(&self.events).skip_while(move |(number, _)| *number < floor)
    }
}

/// All of an object. Of two copies, the greater `(birth, term, version)` is the newer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub name: ObjectName,
    /// The owner's login time in microseconds, plus the count of objects it made before.
    pub birth: u64,
    /// Rises each time the object changes hands.
    pub term: u32,
    pub manager: Name,
    /// From 0, and rising through all terms.
    pub version: u64,
    pub motion: Motion,
    /// The version at which `state` last changed.
    pub state_version: u64,
    pub state: Bytes,
    pub ring: Ring,
    /// In a control message it travels among the [`Extras`].
    #[serde(skip)]
    pub access: Access,
}

impl Object {
    /// What it counts for against `object_bytes_max`.
    pub fn bytes(&self) -> u64 {
        (self.state.len() + self.ring.bytes()) as u64
    }

    /// What to append to a message that holds this object.
    pub fn extras(&self) -> Option<Extras> {
        let Motion { rotation, precision, input: number, .. } = self.motion;
        let input = (number != 0).then(|| InputMark { number, ..InputMark::default() });
        let access =
            (input.is_some() || self.access != Access::default()).then(|| self.access.clone());
        (self.motion.has_extras() || access.is_some()).then_some(Extras {
            rotation,
            precision,
            access,
            input,
        })
    }

    /// The object of a message, with what was appended to that.
    #[must_use]
    pub fn with(mut self, extras: Option<Extras>) -> Self {
        let Extras { rotation, precision, access, input } = extras.unwrap_or_default();
        (self.motion.rotation, self.motion.precision) = (rotation, precision);
        (self.motion.input, self.access) =
            (input.map_or(0, |mark| mark.number), access.unwrap_or_default());
        self
    }

    /// The object as a client of this role is shown it. A player learns that it has an audience, but not who
    /// else is in that.
    #[must_use]
    pub fn shown_to(&self, role: Role) -> Self {
        let mut shown = self.clone();
        if role != Role::Server {
            shown.access.audience = shown.access.audience.map(|_| Arc::default());
        }
        shown
    }
}

/// Lets one client manage an object in one term. Only a matcher can make its MAC.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TransferToken {
    pub term: u32,
    pub mac: [u8; 16],
}

/// An update rate that falls with the distance from the client.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Falloff {
    /// Every update is sent within this distance.
    pub r_full: f64,
    /// From this distance on, one update is sent per `max_sleep`.
    pub r_min: f64,
    pub max_sleep: Duration,
}

/// An area in which a client sees objects.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WatchSpec {
    pub area: Area,
    /// The area is relative to the client.
    pub follow: bool,
    /// The types to see; none means all.
    pub kinds: Vec<Name>,
    /// How far outside the area an object in view may go before it leaves.
    pub leave_margin: f64,
    pub falloff: Option<Falloff>,
    /// The client sees the objects that it manages too.
    pub echo: bool,
    /// It sees only objects that servers manage. The record cannot grow, so this travels beside it.
    #[serde(skip)]
    pub is_for_servers: bool,
}

impl WatchSpec {
    /// The most types that one watch can list.
    pub const KINDS_MAX: usize = 64;

    /// Checks everything but the area.
    pub fn check(&self) -> Result<(), Error> {
        let is_distance = |value: f64| (0.0..=1e9).contains(&value);
        let problem = if !is_distance(self.leave_margin) {
            "the leave margin must be between 0 and 1e9"
        } else if self.kinds.len() > Self::KINDS_MAX {
            "a watch can list at most 64 types"
        } else if self.falloff.is_some_and(|falloff| {
            !(is_distance(falloff.r_full) && is_distance(falloff.r_min))
                || falloff.r_min < falloff.r_full
                || falloff.max_sleep > Duration::from_secs(3600)
        }) {
            "a falloff needs 0 <= r_full <= r_min <= 1e9, and a max_sleep of at most an hour"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Invalid, problem))
    }
}
