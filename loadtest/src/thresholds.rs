//! The bounds that a run must keep for the exit status to be 0.

use serde::{Deserialize, Serialize};

use crate::report::Figures;
use crate::scenario::{Share, Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Thresholds (a miss gives exit status 1)")]
pub(crate) struct Thresholds {
    /// The least share of expected deliveries, such as 0.999
    #[arg(long, value_name = "SHARE")]
    min_delivery_ratio: Option<Share>,
    /// The least share of sampled views that are right
    #[arg(long, value_name = "SHARE")]
    min_consistency: Option<Share>,
    /// The longest median latency, such as 5ms
    #[arg(long, value_name = "TIME")]
    max_p50: Option<Span>,
    /// The longest latency at the 99th percentile
    #[arg(long, value_name = "TIME")]
    max_p99: Option<Span>,
    /// The most duplicates
    #[arg(long, value_name = "N")]
    max_duplicates: Option<u64>,
    /// The most deliveries that should not have come
    #[arg(long, value_name = "N")]
    max_unexpected: Option<u64>,
    /// The most sessions that may end unasked
    #[arg(long, value_name = "N")]
    max_disconnects: Option<u64>,
    /// The most bytes on the wire for each delivery
    #[arg(long, value_name = "N")]
    max_bytes_per_delivery: Option<u32>,
}

impl Thresholds {
    /// What a search takes as capacity, unless told otherwise.
    pub(crate) fn of_capacity() -> Self {
        let (min_delivery_ratio, max_p99) = (Some(Share(0.999)), Some(Span::millis(60)));
        Self { min_delivery_ratio, max_p99, ..Self::default() }
    }

    /// These, with `others` where these set none.
    pub(crate) fn or(&self, others: &Self) -> Self {
        Self {
            min_delivery_ratio: self.min_delivery_ratio.or(others.min_delivery_ratio),
            min_consistency: self.min_consistency.or(others.min_consistency),
            max_p50: self.max_p50.or(others.max_p50),
            max_p99: self.max_p99.or(others.max_p99),
            max_duplicates: self.max_duplicates.or(others.max_duplicates),
            max_unexpected: self.max_unexpected.or(others.max_unexpected),
            max_disconnects: self.max_disconnects.or(others.max_disconnects),
            max_bytes_per_delivery: self.max_bytes_per_delivery.or(others.max_bytes_per_delivery),
        }
    }

    /// A sentence for each miss. A figure that the run did not yield is a miss.
    pub(crate) fn misses(&self, figures: &Figures) -> Vec<String> {
        let millis = |span: Option<Span>| span.map(|span| span.seconds() * 1e3);
        let count = |count: Option<u64>| count.map(|count| count as f64);
        let latency = Some(figures.latency_ms).filter(|_| figures.delivered_per_second > 0.0);
        let mishaps = &figures.mishaps;
        let floors = [
            ("the delivery ratio", figures.delivery_ratio, self.min_delivery_ratio.map(|it| it.0)),
            ("consistency", figures.consistency, self.min_consistency.map(|it| it.0)),
        ];
        let ceilings = [
            ("p50 in ms", latency.map(|it| it.p50), millis(self.max_p50)),
            ("p99 in ms", latency.map(|it| it.p99), millis(self.max_p99)),
            (
                "the count of duplicates",
                Some(mishaps.duplicates as f64),
                count(self.max_duplicates),
            ),
            (
                "the count of unexpected",
                Some(mishaps.unexpected as f64),
                count(self.max_unexpected),
            ),
            (
                "the count of disconnects",
                Some(mishaps.disconnects as f64),
                count(self.max_disconnects),
            ),
            (
                "bytes per delivery",
                figures.bytes_per_delivery,
                self.max_bytes_per_delivery.map(f64::from),
            ),
        ];
        let miss = |(what, value, bound): (&str, Option<f64>, Option<f64>), is_floor: bool| {
            let (bound, side) = (bound?, if is_floor { "under" } else { "over" });
            let Some(value) = value else { return Some(format!("{what} could not be measured")) };
            let is_miss = if is_floor { value < bound } else { value > bound };
            is_miss.then(|| format!("{what} is {}, {side} {bound}", value as f32))
        };
        let floors = floors.into_iter().filter_map(|it| miss(it, true));
        floors.chain(ceilings.into_iter().filter_map(|it| miss(it, false))).collect()
    }
}
