//! How long pairs of a client and an object spent at each rate of updates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Ticks, by hundredths of an update a second.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Rates(BTreeMap<u32, u64>);

impl Rates {
    pub(crate) fn record(&mut self, per_second: f64, ticks: u64) {
        *self.0.entry((per_second * 100.0).round() as u32).or_default() += ticks;
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (&rate, &ticks) in &other.0 {
            let own = self.0.entry(rate).or_default();
            *own = own.saturating_add(ticks);
        }
    }

    /// The rate that was reached for 99% of the time.
    pub(crate) fn worst_percentile(&self) -> Option<f64> {
        let total: u128 = self.0.values().map(|&ticks| u128::from(ticks)).sum();
        let mut below = 0;
        let (rate, _) = self.0.iter().find(|&(_, &ticks)| {
            below += u128::from(ticks);
            below * 100 > total
        })?;
        Some(f64::from(*rate) / 100.0)
    }
}
