//! How finely watchers need an object's position and rotation.

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind};

/// The spacing of a grid: `digits` times ten to the `exponent`. It is decimal, so that a watcher of a
/// grid of 0.01 reads 1.23, not 1.2299999725.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    pub digits: u32,
    pub exponent: i8,
}

impl Step {
    const DIGITS_MAX: u32 = 10_000_000;
    const POWERS: [f64; 13] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12];

    /// `size` to seven digits. It need not be valid: see [`Precision::check`].
    pub fn new(size: f64) -> Self {
        let mut exponent = (size.log10().floor() - 6.0).clamp(-12.0, 12.0) as i8;
        let mut digits = Self { digits: 1, exponent }.count(size).round() as u32;
        while digits > 0 && digits.is_multiple_of(10) && exponent < 12 {
            (digits, exponent) = (digits / 10, exponent + 1);
        }
        Self { digits, exponent }
    }

    #[inline]
    fn power(self) -> f64 {
        Self::POWERS.get(usize::from(self.exponent.unsigned_abs())).copied().unwrap_or(f64::NAN)
    }

    /// The length of `count` steps.
    #[inline]
    pub fn times(self, count: f64) -> f64 {
        let scaled = count * f64::from(self.digits);
        if self.exponent < 0 { scaled / self.power() } else { scaled * self.power() }
    }

    /// How many steps make `length`.
    #[inline]
    pub fn count(self, length: f64) -> f64 {
        length / self.times(1.0)
    }

    fn is_within(self, min: f64, max: f64) -> bool {
        self.digits <= Self::DIGITS_MAX && (min..=max).contains(&self.times(1.0))
    }
}

/// `None` is exact.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Precision {
    pub position: Option<Step>,
    pub rotation: Option<Step>,
}

impl Precision {
    pub fn check(&self) -> Result<(), Error> {
        let problem = if !self.position.is_none_or(|step| step.is_within(1e-6, 1e6)) {
            "the precision must be from 1e-6 to 1e6, or 0 for exact positions"
        } else if !self.rotation.is_none_or(|step| step.is_within(1e-5, 0.1)) {
            "the rotation's precision must be from 1e-5 to 0.1, or 0 for exact rotations"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Invalid, problem))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_keeps_the_decimal_digits_that_it_was_given() {
        let steps = [0.01, 0.0078125, 250.0, 1e-6, 1e6].map(Step::new);
        let parts = steps.map(|step| (step.digits, step.exponent));
        assert_eq!(parts, [(1, -2), (78125, -7), (25, 1), (1, -6), (1, 6)]);
        assert_eq!(steps[0].times(123.0), 1.23);
    }

    #[test]
    fn a_size_that_is_no_usable_number_is_refused() {
        for size in [-0.01, 9e-7, 1.1e6, 1e300, f64::NAN, f64::INFINITY] {
            let precision = Precision { position: Some(Step::new(size)), rotation: None };
            assert!(precision.check().is_err(), "{size}");
        }
    }
}
