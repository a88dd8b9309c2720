//! A change to an object, and whether watchers need it.

use bytes::Bytes;
use serde::Serialize;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::access::Access;
use vast_core::wire::object::{self as wire, Motion};
use vast_core::wire::precision::{Precision, Step};

use crate::Audience;
use crate::object::{millis_since, predict, stamp};

/// Matchers place an object where it was last put, so one that moves is sent at least this often.
const MOVING_SILENCE_MILLIS_MAX: f64 = 1000.0;

/// Where an object is now, and optionally its velocity, rotation and state.
#[derive(Clone, Debug)]
#[must_use]
pub struct Put {
    position: Point,
    velocity: [f32; 3],
    rotation: Option<[f32; 4]>,
    /// Zero is exact.
    precision: Option<f64>,
    rotation_precision: Option<f64>,
    state: Option<Bytes>,
    threshold: Option<f64>,
    events_kept: Option<u32>,
    last_input: Option<u64>,
    access: Option<Box<AccessChange>>,
}

/// Whatever is `None` stays as it is.
#[derive(Clone, Debug, Default)]
struct AccessChange {
    audience: Option<Audience>,
    controller: Option<Option<String>>,
}

impl Put {
    /// At rest at `position`, with the rotation, precisions and state that it has (none, for a new object).
    pub fn at(position: impl Into<Point>) -> Self {
        let position = position.into();
        Self {
            position,
            velocity: [0.0; 3],
            rotation: None,
            precision: None,
            rotation_precision: None,
            state: None,
            threshold: None,
            events_kept: None,
            last_input: None,
            access: None,
        }
    }

    /// Moving by so many units a second along x, y and z.
    pub fn velocity(self, velocity: [f32; 3]) -> Self {
        Self { velocity, ..self }
    }

    /// Turned by this unit quaternion: x, y, z and w.
    pub fn rotation(self, rotation: [f32; 4]) -> Self {
        Self { rotation: Some(rotation), ..self }
    }

    /// Lets watchers get each coordinate, and each part of the velocity, to within `distance`, which takes
    /// far fewer bytes. It is from 1e-6 to 1e6, or 0 to be exact again. Later puts keep it.
    pub fn precision(self, distance: f64) -> Self {
        Self { precision: Some(distance), ..self }
    }

    /// The same for each part of the rotation, from 1e-5 to 0.1. It counts only beside a
    /// [`precision`](Self::precision).
    pub fn rotation_precision(self, part: f64) -> Self {
        Self { rotation_precision: Some(part), ..self }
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

    /// Turns on dead reckoning: the put is skipped if velocity, rotation and state are unchanged and watchers'
    /// prediction is within `distance`. A moving object is still sent once a second.
    pub fn threshold(self, distance: f64) -> Self {
        Self { threshold: Some(distance), ..self }
    }

    /// How many events the object keeps for late readers (32 by default). Only its first put counts.
    pub fn events_kept(self, count: u32) -> Self {
        Self { events_kept: Some(count), ..self }
    }

    /// Only for this audience, from this very version on. Later puts keep it.
    pub fn audience(mut self, audience: Audience) -> Self {
        self.access.get_or_insert_default().audience = Some(audience);
        self
    }

    /// Lets this client, or with `None` no client, send it [inputs](crate::Handle::input). Later puts keep that.
    pub fn controller<'a>(mut self, client: impl Into<Option<&'a str>>) -> Self {
        self.access.get_or_insert_default().controller = Some(client.into().map(str::to_owned));
        self
    }

    /// The number of the last input that this version holds the effect of. By default it is the last that the
    /// game has polled, so only a game that keeps inputs for later ticks needs this.
    pub fn last_input(self, number: u64) -> Self {
        Self { last_input: Some(number), ..self }
    }

    /// What an object's access is after this put, if the put says anything of it.
    pub(crate) fn access_after(&self, known: &Access) -> Result<Option<Access>, Error> {
        let Some(change) = &self.access else { return Ok(None) };
        let mut access = known.clone();
        if let Some(audience) = &change.audience {
            access.audience = audience.to_wire()?.map(Into::into);
        }
        if let Some(controller) = &change.controller {
            access.controller =
                controller.as_deref().map(|it| Name::segment("controller", it)).transpose()?;
        }
        Ok(Some(access))
    }

    /// With this as its `last_input`, unless it has one.
    pub(crate) fn after_input(self, number: u64) -> Self {
        Self { last_input: self.last_input.or(Some(number)), ..self }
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

    /// Whether it gives the object an audience or a controller.
    pub fn restricts(&self) -> Result<bool, Error> {
        Ok(self.access_after(&Access::default())?.is_some_and(|it| it.needs_second_revision()))
    }

    pub fn new_state(&self) -> Option<&Bytes> {
        self.state.as_ref()
    }

    pub fn ring_capacity(&self) -> Option<u32> {
        self.events_kept
    }

    /// That of a new object.
    pub fn motion(&self, time: Time) -> Motion {
        self.motion_after(&Motion::default(), time)
    }

    fn motion_after(&self, known: &Motion, time: Time) -> Motion {
        let stamp = if self.velocity == [0.0; 3] { 0 } else { stamp(time) };
        let step =
            |size: Option<f64>, known| size.map_or(known, |it| (it != 0.0).then(|| Step::new(it)));
        let precision = Precision {
            position: step(self.precision, known.precision.position),
            rotation: step(self.rotation_precision, known.precision.rotation),
        };
        let rotation = self.rotation.or(known.rotation);
        Motion {
            position: self.position,
            velocity: self.velocity,
            stamp,
            rotation,
            precision,
            input: self.last_input.unwrap_or(known.input),
        }
    }

    /// Makes the next version of `object`, unless watchers can do without. `time` is shared time.
    pub fn apply(self, object: &mut wire::Object, time: Time) -> bool {
        let state_is_new = self.state.as_ref().is_some_and(|state| *state != object.state);
        let motion = self.motion_after(&object.motion, time);
        if !state_is_new && self.is_predicted(&motion, &object.motion, time) {
            return false;
        }
        object.version = object.version.saturating_add(1);
        object.motion = motion;
        if let Some(state) = self.state.filter(|_| state_is_new) {
            (object.state, object.state_version) = (state, object.version);
        }
        true
    }

    fn is_predicted(&self, motion: &Motion, known: &Motion, time: Time) -> bool {
        let Some(threshold) = self.threshold else { return motion == known };
        let is_stale = known.velocity != [0.0; 3]
            && millis_since(known.stamp, time) >= MOVING_SILENCE_MILLIS_MAX;
        (motion.velocity, motion.rotation, motion.precision, motion.input)
            == (known.velocity, known.rotation, known.precision, known.input)
            && !is_stale
            && self.position.z().is_some() == known.position.z().is_some()
            && predict(known, time).distance(self.position) <= threshold
    }
}
