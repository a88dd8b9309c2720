//! A change to an object, and whether watchers need it.

use bytes::Bytes;
use serde::Serialize;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::time::Time;
use vast_core::wire::object::{self as wire, Motion};

use crate::object::{millis_since, predict, stamp};

/// Matchers place an object where it was last put, so one that moves is sent at least this often.
const MOVING_SILENCE_MILLIS_MAX: f64 = 1000.0;

/// Where an object is now, and optionally its velocity and state.
#[derive(Clone, Debug)]
#[must_use]
pub struct Put {
    position: Point,
    velocity: [f32; 3],
    state: Option<Bytes>,
    threshold: Option<f64>,
    events_kept: Option<u32>,
}

impl Put {
    /// At rest at `position`, with the state that it has (none, for a new object).
    pub fn at(position: impl Into<Point>) -> Self {
        let position = position.into();
        Self { position, velocity: [0.0; 3], state: None, threshold: None, events_kept: None }
    }

    /// Moving by so many units a second along x, y and z.
    pub fn velocity(self, velocity: [f32; 3]) -> Self {
        Self { velocity, ..self }
    }

    /// With these bytes as its state. Bytes that have not changed are not sent again.
    pub fn state(self, state: impl AsRef<[u8]>) -> Self {
        Self { state: Some(Bytes::copy_from_slice(state.as_ref())), ..self }
    }

    /// With `state` as JSON, which a watcher in any language and of any version can read.
    pub fn typed(self, state: &impl Serialize) -> Result<Self, Error> {
        let state = serde_json::to_vec(state).map_err(|error| {
            Error::new(ErrorKind::Invalid, format!("the state cannot be written as JSON: {error}"))
        })?;
        Ok(Self { state: Some(state.into()), ..self })
    }

    /// Turns on dead reckoning: the put is skipped if velocity and state are unchanged and watchers'
    /// prediction is within `distance`. A moving object is still sent once a second.
    pub fn threshold(self, distance: f64) -> Self {
        Self { threshold: Some(distance), ..self }
    }

    /// How many events the object keeps for late readers (32 by default). Only its first put counts.
    pub fn events_kept(self, count: u32) -> Self {
        Self { events_kept: Some(count), ..self }
    }
}

/// For transports.
#[doc(hidden)]
impl Put {
    pub fn check(&self) -> Result<(), Error> {
        self.motion(Time::default()).check()?;
        if self.threshold.is_some_and(|distance| distance.is_nan() || distance < 0.0) {
            return Err(Error::new(ErrorKind::Invalid, "the threshold must be 0 or more"));
        }
        Ok(())
    }

    pub fn new_state(&self) -> Option<&Bytes> {
        self.state.as_ref()
    }

    pub fn ring_capacity(&self) -> Option<u32> {
        self.events_kept
    }

    pub fn motion(&self, time: Time) -> Motion {
        let stamp = if self.velocity == [0.0; 3] { 0 } else { stamp(time) };
        Motion { position: self.position, velocity: self.velocity, stamp }
    }

    /// Makes the next version of `object`, unless watchers can do without. `time` is shared time.
    pub fn apply(self, object: &mut wire::Object, time: Time) -> bool {
        let state_is_new = self.state.as_ref().is_some_and(|state| *state != object.state);
        if !state_is_new && self.is_predicted(&object.motion, time) {
            return false;
        }
        object.version = object.version.saturating_add(1);
        object.motion = self.motion(time);
        if let Some(state) = self.state.filter(|_| state_is_new) {
            (object.state, object.state_version) = (state, object.version);
        }
        true
    }

    fn is_predicted(&self, known: &Motion, time: Time) -> bool {
        let Some(threshold) = self.threshold else { return self.motion(time) == *known };
        let is_stale = known.velocity != [0.0; 3]
            && millis_since(known.stamp, time) >= MOVING_SILENCE_MILLIS_MAX;
        self.velocity == known.velocity
            && !is_stale
            && self.position.z().is_some() == known.position.z().is_some()
            && predict(known, time).distance(self.position) <= threshold
    }
}
