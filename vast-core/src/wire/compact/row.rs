//! An object's motion as a row of numbers, each counting steps of its precision.

use std::ops::Range;

use super::bits::{BitReader, Bits};
use crate::error::Error;
use crate::geometry::Point;
use crate::wire::frame::malformed;
use crate::wire::object::Motion;
use crate::wire::precision::{Precision, Step};

/// x, y and z; the four parts of the rotation; the velocity's x, y and z; the stamp.
pub(super) const COLUMNS: usize = 11;
/// Columns that tend to change together.
pub(super) const GROUPS: [Range<usize>; 3] = [0..3, 3..7, 7..11];
/// A motion that needs more steps than this travels as an exact update.
pub(super) const STEPS_MAX: i64 = 1 << 40;

pub(super) type Row = [i64; COLUMNS];
/// A row before it is rounded.
pub(super) type ExactRow = [f64; COLUMNS];

/// What the columns of a row mean. Those of an absent part are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    step: Step,
    /// Without it, a part of the rotation is the bits of its `f32`, as an `i32`.
    rotation_step: Option<Step>,
    has_height: bool,
    has_rotation: bool,
}

impl Layout {
    /// `None` if the motion must travel as an exact update.
    #[inline]
    pub(super) fn of(motion: &Motion) -> Option<(Self, ExactRow)> {
        let Motion { position, velocity, stamp, rotation, precision, .. } = *motion;
        let (step, rotation_step) = (precision.position?, precision.rotation);
        let (has_height, has_rotation) = (position.z().is_some(), rotation.is_some());
        let (mut row, size) = ([0.0; COLUMNS], step.times(1.0));
        let [place, turn, speed] = GROUPS;
        let position = [position.x(), position.y(), position.z().unwrap_or(0.0)];
        row[place].iter_mut().zip(position).for_each(|(steps, part)| *steps = part / size);
        let turn_size = rotation_step.map(|step| step.times(1.0));
        for (steps, part) in row[turn].iter_mut().zip(rotation.unwrap_or_default()) {
            *steps =
                turn_size.map_or((part.to_bits() as i32).into(), |size| f64::from(part) / size);
        }
        row[speed]
            .iter_mut()
            .zip(velocity)
            .for_each(|(steps, part)| *steps = f64::from(part) / size);
        row[COLUMNS - 1] = stamp.into();
        let fits = row.iter().all(|steps| steps.abs() < (STEPS_MAX - 1) as f64);
        fits.then_some((Self { step, rotation_step, has_height, has_rotation }, row))
    }

    #[inline]
    pub(super) fn motion(&self, row: &Row) -> Result<Motion, Error> {
        let length = |steps: i64| if steps == 0 { 0.0 } else { self.step.times(steps as f64) };
        let [x, y, z, i, j, k, w, vx, vy, vz, stamp] = *row;
        let position = match self.has_height {
            true => Point::new_3d(length(x), length(y), length(z)),
            false => Point::new(length(x), length(y)),
        };
        let rotation = self.has_rotation.then(|| {
            [i, j, k, w].map(|part| match self.rotation_step {
                Some(step) => step.times(part as f64) as f32,
                None => f32::from_bits(part as u32),
            })
        });
        if rotation.is_some_and(|parts| !parts.iter().all(|part| part.is_finite())) {
            return Err(malformed("a rotation is not finite"));
        }
        let velocity = [vx, vy, vz].map(|steps| length(steps) as f32);
        let precision = Precision { position: Some(self.step), rotation: self.rotation_step };
        Ok(Motion { position, velocity, stamp: stamp as u32, rotation, precision, input: 0 })
    }

    pub(super) fn put(&self, bits: &mut Bits) {
        let flags = [self.has_height, self.has_rotation, self.rotation_step.is_some()];
        flags.into_iter().for_each(|flag| bits.put_flag(flag));
        for step in [self.step].into_iter().chain(self.rotation_step) {
            bits.put_number(step.digits.into(), 1);
            bits.put_signed(step.exponent.into(), 2);
        }
    }

    pub(super) fn read(reader: &mut BitReader<'_>) -> Result<Self, Error> {
        let (has_height, has_rotation) = (reader.flag()?, reader.flag()?);
        let has_rotation_step = reader.flag()?;
        let mut read_step = || -> Result<Step, Error> {
            let digits = reader.number(1)?.try_into().map_err(malformed)?;
            Ok(Step { digits, exponent: reader.signed(2)?.try_into().map_err(malformed)? })
        };
        let step = read_step()?;
        let rotation_step = has_rotation_step.then(read_step).transpose()?;
        Precision { position: Some(step), rotation: rotation_step }.check().map_err(malformed)?;
        Ok(Self { step, rotation_step, has_height, has_rotation })
    }
}

/// Rounds each column up or down, whichever is nearer to `predicted`. So a good prediction is often
/// right, and a value that lies on the grid still arrives exactly.
#[inline]
pub(super) fn round_toward(exact: &ExactRow, predicted: &Row) -> Row {
    // The margin covers the rounding of `f32`.
    const SLACK: f64 = 0.99;
    let mut row = *predicted;
    for (value, exact) in row.iter_mut().zip(exact) {
        // The cast rounds toward zero, so one more step brings the value within the slack.
        let error = exact - *value as f64;
        let excess = error.abs() - SLACK;
        if excess > 0.0 {
            let steps = excess as i64 + 1;
            *value += if error > 0.0 { steps } else { -steps };
        }
    }
    row
}

/// Writes `row` as its difference from `base`.
pub(super) fn put_difference(bits: &mut Bits, row: &Row, base: &Row, order: u32) {
    let difference: Row = std::array::from_fn(|column| row[column] - base[column]);
    GROUPS.into_iter().for_each(|group| bits.put_vector(&difference[group], order));
}

/// Refuses a result with a column past `max`.
#[inline]
pub(super) fn read_difference(
    reader: &mut BitReader<'_>,
    mut base: Row,
    order: u32,
    max: i64,
) -> Result<Row, Error> {
    GROUPS.into_iter().try_for_each(|group| reader.add_vector(&mut base[group], order))?;
    let fits = base.iter().all(|value| value.abs() <= max);
    if fits { Ok(base) } else { Err(malformed("a number of a motion is too large")) }
}
