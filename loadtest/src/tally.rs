//! What generators count. The tallies of threads, and of whole generators, add up.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::histogram::Histogram;
use crate::rates::Rates;

/// Defines a struct of counters with `add` and `since`.
macro_rules! counters {
    ($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $field:ident),* $(,)? }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        pub(crate) struct $name { $($(#[$doc])* pub(crate) $field: u64),* }

        #[allow(dead_code, reason = "not every kind needs both")]
        impl $name {
            pub(crate) fn add(&mut self, other: &Self) {
                $(self.$field = self.$field.saturating_add(other.$field);)*
            }

            pub(crate) fn since(&self, earlier: &Self) -> Self {
                Self { $($field: self.$field.saturating_sub(earlier.$field)),* }
            }
        }
    };
}
pub(crate) use counters;

counters! {
    /// Of one interval of the measured window. A delivery belongs to the tick of its publication.
    Counts {
        published,
        /// Deliveries that the oracle requires.
        expected,
        /// Those of them that came.
        required,
        /// Deliveries in the band around an area's edge.
        optional,
        /// What a broker's grid cells delivered from outside the area.
        irrelevant,
        handoffs,
        /// Samples of one client's view.
        views,
        views_exact,
        /// Neighbours that sampled views should have held.
        neighbours,
        neighbours_seen,
        /// Clients that they held and should not have.
        ghosts,
        /// The distance from seen to true position, summed over the neighbours seen, in millionths
        /// of a unit.
        drift_millionths,
    }
}

counters! {
    /// What must not happen at any time, and so is counted in the warm-up and the drain too.
    Mishaps {
        duplicates,
        unexpected,
        /// Deliveries of an object to a client that is not in its audience.
        forbidden,
        /// Deliveries that came after a newer one from their publisher.
        reordered,
        /// Deliveries that came after the oracle's patience had run out.
        late,
        gaps,
        /// Operations that were refused.
        errors,
        /// Sessions that ended unasked.
        disconnects,
    }
}

counters! {
    /// What one side sent and received, without IP, UDP or TCP headers. TCP's packets are not counted.
    Wire {
        sent_bytes,
        sent_packets,
        received_bytes,
        received_packets,
        /// Packets that were not read in time.
        kernel_drops,
    }
}

impl From<vast_net::Stats> for Wire {
    fn from(stats: vast_net::Stats) -> Self {
        let vast_net::Stats {
            sent_bytes,
            sent_packets,
            received_bytes,
            received_packets,
            kernel_drops,
            ..
        } = stats;
        Self { sent_bytes, sent_packets, received_bytes, received_packets, kernel_drops }
    }
}

impl Wire {
    /// IPv4 and UDP.
    pub(crate) const HEADER_BYTES: f64 = 28.0;

    pub(crate) fn sent_with_headers(&self) -> f64 {
        self.sent_bytes as f64 + Self::HEADER_BYTES * self.sent_packets as f64
    }

    pub(crate) fn received_with_headers(&self) -> f64 {
        self.received_bytes as f64 + Self::HEADER_BYTES * self.received_packets as f64
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Interval {
    pub(crate) counts: Counts,
    pub(crate) latency: Histogram,
}

/// What only the oracle of a scene counts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SceneTally {
    pub(crate) near_rates: Rates,
    pub(crate) far_rates: Rates,
    pub(crate) near_latency: Histogram,
    pub(crate) position_error_max: f64,
    pub(crate) rotation_error_max: f64,
    pub(crate) stale_micros_max: u64,
}

impl SceneTally {
    fn add(&mut self, other: &Self) {
        self.near_rates.add(&other.near_rates);
        self.far_rates.add(&other.far_rates);
        self.near_latency.add(&other.near_latency);
        self.position_error_max = self.position_error_max.max(other.position_error_max);
        self.rotation_error_max = self.rotation_error_max.max(other.rotation_error_max);
        self.stale_micros_max = self.stale_micros_max.max(other.stale_micros_max);
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) intervals: Vec<Interval>,
    pub(crate) mishaps: Mishaps,
    #[serde(default)]
    pub(crate) scene: SceneTally,
    pub(crate) wire: Wire,
    /// The longest silence that a client heard around each handoff.
    pub(crate) handoff_pauses: Histogram,
    /// The same for stretches without a handoff.
    pub(crate) other_pauses: Histogram,
    /// How long after it was due each send began.
    pub(crate) send_lag: Histogram,
    pub(crate) threads: u32,
    /// The share of the window for which the busiest thread did not wait.
    pub(crate) busy_max: f64,
    /// The first error or disconnection.
    pub(crate) first_problem: Option<String>,
}

impl Tally {
    pub(crate) fn add(&mut self, other: &Self) {
        let length = self.intervals.len().max(other.intervals.len());
        self.intervals.resize_with(length, Interval::default);
        for (own, other) in self.intervals.iter_mut().zip(&other.intervals) {
            own.counts.add(&other.counts);
            own.latency.add(&other.latency);
        }
        self.mishaps.add(&other.mishaps);
        self.scene.add(&other.scene);
        self.wire.add(&other.wire);
        self.handoff_pauses.add(&other.handoff_pauses);
        self.other_pauses.add(&other.other_pauses);
        self.send_lag.add(&other.send_lag);
        self.threads = self.threads.saturating_add(other.threads);
        self.busy_max = self.busy_max.max(other.busy_max);
        self.first_problem = self.first_problem.take().or_else(|| other.first_problem.clone());
    }

    pub(crate) fn refuse(&mut self, client: u32, why: impl Display) {
        self.mishaps.errors += 1;
        self.note(client, why);
    }

    pub(crate) fn disconnect(&mut self, client: u32, why: impl Display) {
        self.mishaps.disconnects += 1;
        self.note(client, why);
    }

    fn note(&mut self, client: u32, why: impl Display) {
        self.first_problem.get_or_insert_with(|| format!("client {client}: {why}"));
    }

    pub(crate) fn total(&self) -> Interval {
        let mut total = Interval::default();
        for interval in &self.intervals {
            total.counts.add(&interval.counts);
            total.latency.add(&interval.latency);
        }
        total
    }
}
