//! An object as a watcher sees it, and where to draw it.

use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::Access;
use vast_core::wire::hot::Update;
use vast_core::wire::object::{self as wire, Motion};

/// A correction is spread over this long: three frames at 30 Hz, too short to be seen as lag.
const BLEND_MILLIS: f64 = 100.0;

#[derive(Debug)]
struct Identity {
    name: ObjectName,
    manager: Name,
    birth: u64,
    term: u32,
    access: Access,
}

/// One version of an object. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Object {
    identity: Arc<Identity>,
    version: u64,
    state_version: u64,
    motion: Motion,
    state: Bytes,
    /// The drawn position minus this version's, when it arrived. `smoothed_at` fades it out.
    correction: [f32; 3],
    /// The rotation that was drawn then, if it had one.
    drawn_rotation: Option<[f32; 4]>,
    corrected_stamp: u32,
}

impl Object {
    #[doc(hidden)]
    pub fn from_wire(object: &wire::Object) -> Self {
        let wire::Object { birth, term, version, state_version, motion, .. } = *object;
        let (name, manager) = (object.name.clone(), object.manager.clone());
        Self {
            identity: Arc::new(Identity {
                name,
                manager,
                birth,
                term,
                access: object.access.clone(),
            }),
            version,
            state_version,
            motion,
            state: object.state.clone(),
            correction: [0.0; 3],
            drawn_rotation: None,
            corrected_stamp: 0,
        }
    }

    /// `<owner>/<type>[/<id>]`.
    pub fn name(&self) -> &ObjectName {
        &self.identity.name
    }

    /// The client that writes it: the owner, unless the object was given away.
    pub fn manager(&self) -> &str {
        &self.identity.manager
    }

    /// Its manager's role, as the cluster knows it.
    pub fn role(&self) -> Role {
        self.identity.access.role
    }

    /// Whether it is hidden from some clients.
    pub fn has_audience(&self) -> bool {
        self.identity.access.audience.is_some()
    }

    /// The client that may send it inputs.
    pub fn controller(&self) -> Option<&str> {
        self.identity.access.controller.as_deref()
    }

    /// For its controller: the number of the last input that this version holds the effect of, or zero.
    pub fn last_input(&self) -> u64 {
        self.motion.input
    }

    /// Tells this object from an earlier or later one of the same name.
    pub fn birth(&self) -> u64 {
        self.identity.birth
    }

    /// Rises with each change, from 0.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Where its manager last put it.
    pub fn position(&self) -> Point {
        self.motion.position
    }

    /// Units a second along x, y and z.
    pub fn velocity(&self) -> [f32; 3] {
        self.motion.velocity
    }

    /// How its manager last turned it, if ever: a unit quaternion of x, y, z and w.
    pub fn rotation(&self) -> Option<[f32; 4]> {
        self.motion.rotation
    }

    /// The low 32 bits of the shared clock's milliseconds when it was last put, if it moves.
    #[doc(hidden)]
    pub fn stamp(&self) -> u32 {
        self.motion.stamp
    }

    /// The bytes of its state.
    pub fn state(&self) -> &Bytes {
        &self.state
    }

    /// The state as it was given to [`Put::typed`](crate::Put::typed).
    pub fn typed<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::from_slice(&self.state).map_err(|error| {
            let (name, wanted) = (self.name(), std::any::type_name::<T>());
            Error::new(ErrorKind::Invalid, format!("the state of {name} is no {wanted}: {error}"))
        })
    }

    /// Where its velocity has taken it by `time` of the shared clock.
    pub fn predicted_at(&self, time: Time) -> Point {
        predict(&self.motion, time)
    }

    /// Where to draw it: the prediction, with each update's jump spread over a tenth of a second.
    pub fn smoothed_at(&self, time: Time) -> Point {
        shifted(self.predicted_at(time), self.correction, self.blend_left(time))
    }

    /// How to turn it for drawing: each update's turn is spread over a tenth of a second, the short way round.
    pub fn smoothed_rotation_at(&self, time: Time) -> Option<[f32; 4]> {
        let (aim, left) = (self.motion.rotation?, self.blend_left(time) as f32);
        let Some(drawn) = self.drawn_rotation.filter(|drawn| left > 0.0 && *drawn != aim) else {
            return Some(aim);
        };
        // A quaternion and its negative are the same rotation.
        let share = left.copysign(dot(drawn, aim));
        let mix = std::array::from_fn(|part| drawn[part] * share + aim[part] * (1.0 - left));
        let length = dot(mix, mix).sqrt();
        Some(if length > 0.0 { mix.map(|part| part / length) } else { aim })
    }

    /// From 1, when this version arrived, down to 0.
    fn blend_left(&self, time: Time) -> f64 {
        (1.0 - millis_since(self.corrected_stamp, time) / BLEND_MILLIS).max(0.0)
    }

    /// Makes this version carry on from where `earlier` is drawn at `time`.
    #[doc(hidden)]
    pub fn blend_from(&mut self, earlier: &Object, time: Time) {
        self.drawn_rotation = earlier.smoothed_rotation_at(time);
        self.correct(earlier.smoothed_at(time), time);
    }

    fn correct(&mut self, drawn: Point, time: Time) {
        let aim = self.predicted_at(time);
        let climb = drawn.z().zip(aim.z()).map_or(0.0, |(drawn, aim)| drawn - aim);
        self.correction = [drawn.x() - aim.x(), drawn.y() - aim.y(), climb].map(|part| part as f32);
        self.corrected_stamp = stamp(time);
    }

    pub(crate) fn term(&self) -> u32 {
        self.identity.term
    }

    pub(crate) fn manager_name(&self) -> &Name {
        &self.identity.manager
    }

    /// Applies the update, unless it is old or needs a state that is missing. Tells whether it did.
    pub(crate) fn apply(&mut self, update: &Update<'_>, time: Time) -> bool {
        let has_state = update.state_version == self.state_version;
        if update.version <= self.version || !(has_state || update.state.is_some()) {
            return false;
        }
        if let Some(state) = update.state.filter(|_| !has_state) {
            overwrite(&mut self.state, state);
        }
        let drawn = self.smoothed_at(time);
        self.drawn_rotation = self.smoothed_rotation_at(time);
        (self.version, self.state_version) = (update.version, update.state_version);
        self.motion = update.motion;
        self.correct(drawn, time);
        true
    }
}

/// Copies, as a slice would hold on to a whole receive buffer for as long as the object rests.
#[inline]
fn overwrite(state: &mut Bytes, new: &[u8]) {
    let old = std::mem::take(state);
    *state = match (old.len() == new.len()).then(|| old.try_into_mut()) {
        Some(Ok(mut unshared)) => {
            unshared.copy_from_slice(new);
            unshared.freeze()
        }
        _ => Bytes::copy_from_slice(new),
    };
}

fn dot(a: [f32; 4], b: [f32; 4]) -> f32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
}

pub(crate) fn stamp(time: Time) -> u32 {
    (time.as_micros() / 1000) as u32
}

/// Zero for a stamp in the future, which clocks that differ a little can give.
pub(crate) fn millis_since(earlier: u32, time: Time) -> f64 {
    (stamp(time).wrapping_sub(earlier) as i32).max(0).into()
}

pub(crate) fn predict(motion: &Motion, time: Time) -> Point {
    shifted(motion.position, motion.velocity, millis_since(motion.stamp, time) / 1000.0)
}

fn shifted(point: Point, by: [f32; 3], times: f64) -> Point {
    let [x, y, z] = by.map(|part| f64::from(part) * times);
    match point.z() {
        Some(height) => Point::new_3d(point.x() + x, point.y() + y, height + z),
        None => Point::new(point.x() + x, point.y() + y),
    }
}
