//! Counts of durations in fixed buckets: cheap enough for a hot loop, and of constant size.

use std::time::Duration;

/// The upper bound of each bucket but the last, which has none. They are closest together around a
/// game's tick. Operators' queries name them, so none may be taken away.
pub const BOUNDS_MICROS: [u64; 18] = [
    250, 1_000, 2_500, 5_000, 10_000, 20_000, 30_000, 40_000, 50_000, 75_000, 100_000, 150_000,
    250_000, 500_000, 1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    count: u64,
    sum_micros: u64,
}

/// How many durations fell into each bucket of [`BOUNDS_MICROS`], and what they add up to.
#[derive(Clone, Debug, Default)]
pub struct Histogram([Bucket; BOUNDS_MICROS.len() + 1]);

impl Histogram {
    /// Counts one duration.
    #[inline]
    pub fn record(&mut self, duration: Duration) {
        let micros = u64::try_from(duration.as_micros()).unwrap_or(u64::MAX);
        let bucket = &mut self.0[BOUNDS_MICROS.partition_point(|&bound| bound < micros)];
        bucket.count += 1;
        bucket.sum_micros = bucket.sum_micros.saturating_add(micros);
    }

    /// The mean in microseconds and the count of each bucket that is not empty. Recording each mean
    /// that many times in another histogram gives it the same counts and the same sum.
    pub fn means_micros(&self) -> impl Iterator<Item = (f64, u64)> {
        let used = self.0.iter().filter(|bucket| bucket.count > 0);
        used.map(|bucket| (bucket.sum_micros as f64 / bucket.count as f64, bucket.count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_belongs_to_the_bucket_below_it_and_the_last_bucket_takes_the_rest() {
        let mut histogram = Histogram::default();
        for micros in [0, 250, 251, 11_000_000, 13_000_000] {
            histogram.record(Duration::from_micros(micros));
        }
        let means: Vec<_> = histogram.means_micros().collect();
        assert_eq!(means, [(125.0, 2), (251.0, 1), (12e6, 2)]);
    }
}
