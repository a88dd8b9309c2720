//! The bounds that a run must keep for the exit status to be 0.

use serde::{Deserialize, Serialize};

use super::values::{Rate, Share, Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Thresholds (a miss gives exit status 1)")]
pub(crate) struct Thresholds {
    /// The least share of expected deliveries, such as 0.999
    #[arg(long, value_name = "SHARE")]
    pub(crate) min_delivery_ratio: Option<Share>,
    /// The least share of sampled views that are right
    #[arg(long, value_name = "SHARE")]
    pub(crate) min_consistency: Option<Share>,
    /// The longest median latency, such as 5ms
    #[arg(long, value_name = "TIME")]
    pub(crate) max_p50: Option<Span>,
    /// The longest latency at the 99th percentile
    #[arg(long, value_name = "TIME")]
    pub(crate) max_p99: Option<Span>,
    /// The most duplicates
    #[arg(long, value_name = "N")]
    pub(crate) max_duplicates: Option<u64>,
    /// The most deliveries that should not have come
    #[arg(long, value_name = "N")]
    pub(crate) max_unexpected: Option<u64>,
    /// The most sessions that may end unasked
    #[arg(long, value_name = "N")]
    pub(crate) max_disconnects: Option<u64>,
    /// The most bytes on the wire for each delivery
    #[arg(long, value_name = "N")]
    pub(crate) max_bytes_per_delivery: Option<u32>,
    /// The fewest updates a second of a scene's near objects
    #[arg(long, value_name = "N")]
    pub(crate) min_near_rate: Option<Rate>,
    /// The same for its far objects
    #[arg(long, value_name = "N")]
    pub(crate) min_far_rate: Option<Rate>,
    /// The longest latency of its near updates at the 99th percentile
    #[arg(long, value_name = "TIME")]
    pub(crate) max_near_p99: Option<Span>,
    /// The longest time for which a view of one of its objects may be out of date
    #[arg(long, value_name = "TIME")]
    pub(crate) max_stale: Option<Span>,
    /// The most bytes a second on the wire to a client
    #[arg(long, value_name = "N")]
    pub(crate) max_client_bytes_per_second: Option<u32>,
    /// The most CPU time of the servers for each delivery
    #[arg(long, value_name = "N")]
    pub(crate) max_nanoseconds_per_delivery: Option<u32>,
}

impl Thresholds {
    /// What a search takes as capacity, unless told otherwise. `scene_rate` is how often a scene's objects are put.
    pub(crate) fn of_capacity(scene_rate: Option<Rate>) -> Self {
        if let Some(rate) = scene_rate {
            let min_near_rate = Some(Rate((0.9 * rate.0).max(0.1)));
            return Self { min_near_rate, max_near_p99: Some(Span::millis(60)), ..Self::default() };
        }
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
            min_near_rate: self.min_near_rate.or(others.min_near_rate),
            min_far_rate: self.min_far_rate.or(others.min_far_rate),
            max_near_p99: self.max_near_p99.or(others.max_near_p99),
            max_stale: self.max_stale.or(others.max_stale),
            max_client_bytes_per_second: self
                .max_client_bytes_per_second
                .or(others.max_client_bytes_per_second),
            max_nanoseconds_per_delivery: self
                .max_nanoseconds_per_delivery
                .or(others.max_nanoseconds_per_delivery),
        }
    }
}
