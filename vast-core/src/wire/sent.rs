//! What one receiver has been sent of one object.
//!
//! Quick successions of updates go by datagram, and the last of them is repeated on the stream.
//! So a receiver converges without acknowledging anything.

use std::time::Duration;

use super::object::Object;
use crate::time::Time;

/// Longer states would not fit the smallest datagram.
const DATAGRAM_STATE_BYTES_MAX: usize = 900;

/// A serial that no object reaches.
const NO_KEYFRAMES: u32 = u32::MAX;

/// How the next update of an object should travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    pub by_stream: bool,
    pub with_state: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sent {
    pub version: u64,
    pub at: Time,
    state_version: u64,
    /// The serial of the last keyframe, or zero.
    pub(super) keyframe: u32,
    /// That state went on the stream.
    state_is_sure: bool,
    /// That version went on the stream.
    is_sure: bool,
}

impl Sent {
    /// An object that has not changed for this long is at rest. Longer than a tick at 10 Hz.
    pub const REST: Duration = Duration::from_millis(150);

    /// After the whole object went on the stream.
    #[inline]
    pub fn whole(now: Time, object: &Object) -> Self {
        let (version, state_version) = (object.version, object.state_version);
        Self { version, at: now, state_version, keyframe: 0, state_is_sure: true, is_sure: true }
    }

    /// For a receiver that gets every update exact, and so never holds a keyframe.
    #[must_use]
    pub fn exact(self) -> Self {
        Self { keyframe: NO_KEYFRAMES, ..self }
    }

    #[inline]
    pub fn is_exact(&self) -> bool {
        self.keyframe == NO_KEYFRAMES
    }

    /// When the last update must be repeated, if it may have been lost.
    #[inline]
    pub fn repeat_at(&self) -> Option<Time> {
        (!self.is_sure).then(|| self.at + Self::REST)
    }

    /// The `state_version` that the receiver has, unless a datagram may have brought it another.
    #[inline]
    pub fn sure_state(&self) -> Option<u64> {
        self.state_is_sure.then_some(self.state_version)
    }

    #[inline]
    pub(super) fn note(&mut self, now: Time, version: u64, is_sure: bool) {
        (self.at, self.version, self.is_sure) = (now, version, is_sure);
    }

    #[inline]
    pub(super) fn note_keyframe(&mut self, serial: u32, state_version: u64) {
        (self.keyframe, self.state_version, self.state_is_sure) = (serial, state_version, true);
    }

    /// Decides how `object` travels now, and notes it. `must_arrive` forces the stream.
    #[inline]
    pub fn plan(&mut self, now: Time, object: &Object, must_arrive: bool) -> Plan {
        let state_is_new = object.state_version != self.state_version;
        let with_state = state_is_new || !self.state_is_sure;
        let by_stream = must_arrive
            || now >= self.at + Self::REST
            || (with_state && (!state_is_new || object.state.len() > DATAGRAM_STATE_BYTES_MAX));
        *self = Self {
            version: object.version,
            at: now,
            state_version: object.state_version,
            keyframe: self.keyframe,
            state_is_sure: by_stream || !with_state,
            is_sure: by_stream,
        };
        Plan { by_stream, with_state }
    }

    /// For when the stream is held up: has `object` go by datagram, and notes it. A short state goes along,
    /// since its copy on the stream may be held up too. `None` if a long one would have to.
    pub fn plan_datagram(&mut self, now: Time, object: &Object) -> Option<Plan> {
        let with_state = object.state.len() <= DATAGRAM_STATE_BYTES_MAX;
        let state_is_sure = self.sure_state() == Some(object.state_version);
        (with_state || state_is_sure).then(|| {
            (self.state_version, self.state_is_sure) = (object.state_version, state_is_sure);
            self.note(now, object.version, false);
            Plan { by_stream: false, with_state }
        })
    }
}

/// The upper 32 bits of an object's `version` and `state_version`, which a [`PackedSent`] leaves out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HighBits {
    version: u32,
    state_version: u32,
}

impl HighBits {
    #[inline]
    pub fn of(object: &Object) -> Self {
        let [version, state_version] =
            [object.version, object.state_version].map(|it| (it >> 32) as u32);
        Self { version, state_version }
    }
}

/// A [`Sent`] in half the room, for a matcher that keeps millions. It is void once the object's
/// [`HighBits`] have changed.
#[derive(Clone, Copy, Debug, Default)]
pub struct PackedSent {
    version: u32,
    state_version: u32,
    keyframe: u32,
    /// Two flags, and above them the time in steps of about a millisecond. That wraps in twelve days, so
    /// an older send can look recent. It then only picks the lane, or delays an update by one falloff.
    stamp: u32,
}

impl PackedSent {
    const STEP_BITS: u32 = 10;

    #[inline]
    pub fn new(sent: &Sent) -> Self {
        let flags = u32::from(sent.state_is_sure) << 1 | u32::from(sent.is_sure);
        Self {
            version: sent.version as u32,
            state_version: sent.state_version as u32,
            keyframe: sent.keyframe,
            stamp: Self::stamp_of(sent.at) | flags,
        }
    }

    /// Whether the receiver holds this keyframe, and the object is not at rest.
    #[inline]
    pub(super) fn follows(&self, keyframe: u32, now: Time) -> bool {
        const REST_STEPS: u32 = (Sent::REST.as_micros() >> PackedSent::STEP_BITS) as u32;
        self.keyframe == keyframe
            && Self::stamp_of(now).wrapping_sub(self.stamp & !3) < REST_STEPS << 2
    }

    /// Gives the number of versions since the last.
    #[inline]
    pub(super) fn note_datagram(&mut self, now: Time, version: u64) -> u32 {
        self.stamp = Self::stamp_of(now) | self.stamp & 2;
        (version as u32).wrapping_sub(std::mem::replace(&mut self.version, version as u32))
    }

    #[inline]
    fn stamp_of(time: Time) -> u32 {
        ((time.as_micros() >> Self::STEP_BITS) as u32) << 2
    }

    #[inline]
    pub fn unpack(&self, now: Time, high: HighBits) -> Sent {
        let join = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let steps = now.as_micros() >> Self::STEP_BITS;
        let age = Self::stamp_of(now).wrapping_sub(self.stamp & !3) >> 2;
        Sent {
            version: join(high.version, self.version),
            at: Time::from_micros(steps.wrapping_sub(age.into()) << Self::STEP_BITS),
            state_version: join(high.state_version, self.state_version),
            keyframe: self.keyframe,
            state_is_sure: self.stamp & 2 != 0,
            is_sure: self.stamp & 1 != 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packing_keeps_all_but_the_last_millisecond_across_a_wrap_of_the_time() {
        let wrap = Time::from_micros(7 << 40);
        let high = HighBits { version: 5, state_version: 4 };
        for (state_is_sure, is_sure) in [(true, false), (false, true)] {
            let sent = Sent {
                version: (5 << 32) + 9,
                at: wrap - Duration::from_micros(3000),
                state_version: (5 << 32) - 1,
                keyframe: u32::MAX,
                state_is_sure,
                is_sure,
            };
            let unpacked = PackedSent::new(&sent).unpack(wrap + Duration::from_secs(86_400), high);
            assert_eq!(unpacked, Sent { at: wrap - Duration::from_micros(3072), ..sent });
        }
    }
}
