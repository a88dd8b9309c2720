//! One version of an object's motion, with the rates from which later versions are predicted.

use super::bits::{BitReader, Bits};
use super::row::{COLUMNS, Layout, Row, STEPS_MAX, put_difference, read_difference};
use crate::error::Error;
use crate::wire::frame::malformed;

/// A slope is in steps a version, times this.
pub(super) const SLOPE_SCALE: i64 = 128;
/// A curve is in steps a version squared, times this.
pub(super) const CURVE_SCALE: i64 = 8192;
/// With these limits a prediction needs no more than the 53 bits that JavaScript has.
pub(super) const RATE_MAX: i64 = 1 << 30;
const REACH_MAX: u64 = 1023;
/// A sample is at most this many versions after its keyframe.
pub(super) const SAMPLE_AGE_MAX: u64 = 40;
/// A sample names its keyframe by this many bits.
pub(super) const ID_BITS: u32 = 2;
/// The order of the code for a vector's width. A keyframe's numbers are the larger.
pub(super) const SAMPLE_ORDER: u32 = 0;
const KEYFRAME_ORDER: u32 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Keyframe {
    pub(super) version: u64,
    /// `None` if no samples will follow it.
    pub(super) id: Option<u8>,
    pub(super) layout: Layout,
    pub(super) values: Row,
    pub(super) slopes: Row,
    pub(super) curves: Row,
}

impl Keyframe {
    /// What an absolute keyframe is written as the difference from.
    fn zero(layout: Layout) -> Self {
        let zeros = [0; COLUMNS];
        Self { version: 0, id: None, layout, values: zeros, slopes: zeros, curves: zeros }
    }

    /// The row `age` versions later.
    #[inline]
    pub(super) fn predict(&self, age: u64) -> Row {
        let age = age.min(REACH_MAX) as i64;
        let mut row = self.values;
        for (column, value) in row.iter_mut().enumerate() {
            let rate =
                self.slopes[column] * (CURVE_SCALE / SLOPE_SCALE) + self.curves[column] * age;
            let change = (rate * age + CURVE_SCALE / 2) >> CURVE_SCALE.ilog2();
            *value = (*value + change).clamp(-STEPS_MAX, STEPS_MAX);
        }
        row
    }

    fn predict_slopes(&self, age: u64) -> Row {
        let age = age.min(REACH_MAX) as i64;
        std::array::from_fn(|column| {
            let change = (self.curves[column] * age).div_euclid(CURVE_SCALE / SLOPE_SCALE / 2);
            (self.slopes[column] + change).clamp(-RATE_MAX, RATE_MAX)
        })
    }

    /// The slopes of the straight line from this keyframe to `values`, `age` versions later.
    pub(super) fn slopes_to(&self, values: &Row, age: u64) -> Row {
        let age = age.clamp(1, REACH_MAX) as i64;
        std::array::from_fn(|column| {
            let rise = (values[column] - self.values[column]) * SLOPE_SCALE;
            rise.div_euclid(age).clamp(-RATE_MAX, RATE_MAX)
        })
    }

    /// Writes it for a viewer that holds the keyframe `held`.
    pub(super) fn encode(&self, held: Option<&Self>) -> Bits {
        let mut bits = Bits::default();
        let held = held.filter(|held| held.layout == self.layout && held.version <= self.version);
        bits.put_flag(held.is_some());
        if held.is_none() {
            self.layout.put(&mut bits);
        }
        let zero = Self::zero(self.layout);
        let base = held.unwrap_or(&zero);
        let age = self.version - base.version;
        bits.put_number(age, 4);
        bits.put_flag(self.id.is_some());
        self.id.into_iter().for_each(|id| bits.put(id.into(), ID_BITS));
        put_difference(&mut bits, &self.values, &base.predict(age), KEYFRAME_ORDER);
        let has_rates =
            self.curves != zero.curves || self.slopes != base.slopes_to(&self.values, age);
        bits.put_flag(has_rates);
        if has_rates {
            put_difference(&mut bits, &self.slopes, &base.predict_slopes(age), KEYFRAME_ORDER);
            put_difference(&mut bits, &self.curves, &base.curves, KEYFRAME_ORDER);
        }
        bits
    }

    pub(super) fn read(reader: &mut BitReader<'_>, held: Option<&Self>) -> Result<Self, Error> {
        let zero;
        let base = if reader.flag()? {
            held.ok_or_else(|| malformed("a keyframe builds on one that never came"))?
        } else {
            zero = Self::zero(Layout::read(reader)?);
            &zero
        };
        let age = reader.number(4)?;
        let version =
            base.version.checked_add(age).ok_or_else(|| malformed("a version is too large"))?;
        let id = if reader.flag()? { Some(reader.take(ID_BITS)? as u8) } else { None };
        let values = read_difference(reader, base.predict(age), KEYFRAME_ORDER, STEPS_MAX)?;
        let (slopes, curves) = if reader.flag()? {
            let mut rates = |base| read_difference(reader, base, KEYFRAME_ORDER, RATE_MAX);
            (rates(base.predict_slopes(age))?, rates(base.curves)?)
        } else {
            (base.slopes_to(&values, age), [0; COLUMNS])
        };
        Ok(Self { version, id, layout: base.layout, values, slopes, curves })
    }
}
