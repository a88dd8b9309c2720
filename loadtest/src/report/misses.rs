//! A run's figures against its thresholds.

use super::Figures;
use crate::scenario::{Api, Scenario, Span};

/// A sentence for each miss. A figure that the run did not yield is a miss.
pub(super) fn misses(scenario: &Scenario, figures: &Figures) -> Vec<String> {
    let thresholds = &scenario.thresholds;
    let millis = |span: Option<Span>| span.map(|span| span.seconds() * 1e3);
    let count = |count: Option<u64>| count.map(|count| count as f64);
    let latency = Some(figures.latency_ms).filter(|_| figures.delivered_per_second > 0.0);
    let mishaps = &figures.mishaps;
    let floors = [
        (
            "the delivery ratio",
            figures.delivery_ratio,
            thresholds.min_delivery_ratio.map(|it| it.0),
        ),
        ("consistency", figures.consistency, thresholds.min_consistency.map(|it| it.0)),
        ("the near rate", figures.near_rate, thresholds.min_near_rate.map(|it| it.0)),
        ("the far rate", figures.far_rate, thresholds.min_far_rate.map(|it| it.0)),
    ];
    let misplaced = mishaps.reordered + mishaps.duplicates + mishaps.unexpected;
    let ceilings = [
        // No run may have these two, so they have no threshold.
        ("the count of forbidden deliveries", Some(mishaps.forbidden as f64), Some(0.0)),
        (
            "the count of inputs that came out of order, twice or changed",
            Some(misplaced as f64),
            (scenario.traffic.api == Api::Inputs).then_some(0.0),
        ),
        ("p50 in ms", latency.map(|it| it.p50), millis(thresholds.max_p50)),
        ("p99 in ms", latency.map(|it| it.p99), millis(thresholds.max_p99)),
        (
            "the count of duplicates",
            Some(mishaps.duplicates as f64),
            count(thresholds.max_duplicates),
        ),
        (
            "the count of unexpected",
            Some(mishaps.unexpected as f64),
            count(thresholds.max_unexpected),
        ),
        (
            "the count of disconnects",
            Some(mishaps.disconnects as f64),
            count(thresholds.max_disconnects),
        ),
        (
            "bytes per delivery",
            figures.bytes_per_delivery,
            thresholds.max_bytes_per_delivery.map(f64::from),
        ),
        (
            "near p99 in ms",
            figures.near_latency_ms.map(|it| it.p99),
            millis(thresholds.max_near_p99),
        ),
        ("the longest stale view in ms", figures.stale_ms_max, millis(thresholds.max_stale)),
        (
            "bytes a second to a client",
            figures.client_bytes_per_second,
            thresholds.max_client_bytes_per_second.map(f64::from),
        ),
        (
            "nanoseconds per delivery",
            figures.server.as_ref().and_then(|it| it.nanoseconds_per_delivery),
            thresholds.max_nanoseconds_per_delivery.map(f64::from),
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
