//! Finds the most clients that pass.

use anyhow::Result;

/// Starts at `first`, and takes growing steps until one number of clients has passed and another
/// has failed. Then it halves the gap until that is within `precision` of the result. Zero if even
/// one client fails.
pub(crate) fn capacity(
    first: u32,
    most: u32,
    precision: f64,
    mut passes: impl FnMut(u32) -> Result<bool>,
) -> Result<u32> {
    let (mut passed, mut failed) = (0, None);
    let (mut next, mut stride) = (first.min(most), 1.0 + 2.0 * precision.max(0.05));
    loop {
        if passes(next)? {
            passed = next;
        } else {
            failed = Some(next);
        }
        next = match failed {
            None if passed == most => return Ok(passed),
            None => ((f64::from(passed) * stride).ceil() as u32).min(most),
            Some(failed)
                if f64::from(failed - passed) <= (f64::from(passed) * precision).max(1.0) =>
            {
                return Ok(passed);
            }
            Some(failed) if passed == 0 => ((f64::from(failed) / stride) as u32).max(1),
            Some(failed) => passed.midpoint(failed),
        };
        stride = (stride * stride).min(2.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_ends_just_under_the_true_capacity_from_any_start() {
        for truth in [0, 1, 2, 37, 500, 3499, 9999, 10_000, 50_000] {
            for first in [1, 500, 3500, 20_000] {
                let mut trials = 0;
                let passes = |clients| {
                    trials += 1;
                    Ok(clients <= truth)
                };
                let (found, best) =
                    (capacity(first, 10_000, 0.05, passes).unwrap(), truth.min(10_000));
                assert!(
                    found <= best && f64::from(found) * 1.05 >= f64::from(best),
                    "{found} of {truth}"
                );
                assert!(trials <= 20, "{trials} trials from {first} to {truth}");
            }
        }
    }
}
