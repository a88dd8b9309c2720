//! The metrics of a process's matchers. Each is labelled by its index in the process, since ids
//! change with every restart.

use metrics::Label;
use vast_core::histogram::Histogram;
use vast_core::wire::cluster::{Phase, Report};
use vast_entry::admin::phase_names;
use vast_matcher::Matcher;
use vast_net::Driver;

use super::driver::{DRIVER, DriverSample};
use super::exporter::{DroppedLogLines, Exporter, Metric};

/// Each client's round trip is read once in this many samples, which keeps a sample quick.
const ROUND_TRIP_STEP: usize = 5;

/// A matcher's counters and gauges at one moment.
pub(crate) struct MatcherSample {
    report: Report,
    has_entry: bool,
    driver: DriverSample,
}

impl MatcherSample {
    pub(crate) fn of(matcher: &Matcher, driver: &Driver) -> Self {
        let has_entry = matcher.entry_problem().is_none();
        Self { report: matcher.report(), has_entry, driver: DriverSample::of(driver) }
    }
}

/// What a matcher has measured since the last such sample.
#[derive(Default)]
pub(crate) struct HistogramSample {
    delivery_delays: Histogram,
    handoff_durations: Histogram,
    round_trips: Histogram,
}

impl HistogramSample {
    /// `number` counts this matcher's samples, so that its clients take turns.
    pub(crate) fn take(matcher: &mut Matcher, driver: &Driver, number: usize) -> Self {
        let mut round_trips = Histogram::default();
        for round_trip in driver.client_round_trips(number % ROUND_TRIP_STEP, ROUND_TRIP_STEP) {
            round_trips.record(round_trip);
        }
        Self {
            delivery_delays: matcher.take_delivery_delays(),
            handoff_durations: matcher.take_handoff_durations(),
            round_trips,
        }
    }
}

macro_rules! counter {
    ($field:ident, $help:literal) => {
        (concat!("matcher_", stringify!($field), "_total"), $help, |s| {
            s.report.counters.$field as f64
        })
    };
}

#[rustfmt::skip]
const MATCHER: &[Metric<MatcherSample>] = &[
    ("matcher_clients", "Clients that live here or are arriving", |s| s.report.clients.into()),
    ("matcher_clients_max", "The cap on clients", |s| s.report.clients_max.into()),
    ("matcher_neighbours", "Enclosing neighbours", |s| s.report.neighbours.len() as f64),
    ("matcher_links", "Links to other matchers", |s| s.report.links.into()),
    ("matcher_subscriptions", "Subscriptions and watches", |s| s.report.subscriptions.into()),
    ("matcher_objects", "Objects managed", |s| s.report.objects.into()),
    ("matcher_lag_seconds", "How long input waits", |s| s.report.lag.as_secs_f64()),
    ("matcher_flush_interval_seconds", "How long output waits to be batched",
        |s| s.report.flush_interval.as_secs_f64()),
    ("matcher_entry_connected", "1 while an entry server is connected", |s| s.has_entry.into()),
    counter!(publications, "Publications by clients that live here"),
    counter!(deliveries, "Messages queued for clients"),
    counter!(forwards, "Publications and object changes sent to other matchers"),
    counter!(object_updates, "Changes of objects"),
    counter!(handoffs_in, "Clients taken over"),
    counter!(handoffs_out, "Clients handed off"),
    counter!(gaps, "Gaps reported to clients"),
    counter!(drops, "Unreliable messages dropped at a full queue"),
    counter!(refusals, "Operations and logins refused"),
    counter!(links_lost, "Links to other matchers that failed"),
    counter!(subscription_moves, "Changes of what a subscription or watch covers"),
    counter!(claim_messages, "Messages that updated other matchers' summaries"),
    counter!(claim_bytes, "Bytes that updated other matchers' summaries"),
    counter!(overlay_messages, "Messages that kept the overlay together"),
    counter!(overlay_bytes, "Bytes that kept the overlay together"),
    counter!(link_bytes, "Bytes written to other matchers"),
];

const PHASES: [Phase; 6] = [
    Phase::Unplaced,
    Phase::Joining,
    Phase::Active,
    Phase::Spare,
    Phase::Retiring,
    Phase::Draining,
];

pub(crate) struct MatcherMetrics {
    exporter: Exporter,
    count: usize,
}

impl MatcherMetrics {
    /// For `count` matchers. Their histograms show from the start, with counts of zero.
    pub(crate) fn new(count: usize, dropped_log_lines: DroppedLogLines) -> Self {
        let metrics = Self { exporter: Exporter::new(dropped_log_lines), count };
        (0..count).for_each(|index| metrics.add(index, &HistogramSample::default()));
        metrics
    }

    /// Takes memory for each value in `sample`, until the next `compact` or `render`.
    pub(crate) fn add(&self, index: usize, sample: &HistogramSample) {
        let add = |name, help, new| self.exporter.add(name, help, &[label(index)], new);
        add(
            "matcher_delivery_delay_seconds",
            "How long the oldest message or update of each batch for a client waited here",
            &sample.delivery_delays,
        );
        add(
            "matcher_handoff_duration_seconds",
            "How long it took to hand a client off",
            &sample.handoff_durations,
        );
        add(
            "matcher_client_round_trip_seconds",
            "QUIC's estimate of clients' round trips, sampled",
            &sample.round_trips,
        );
    }

    pub(crate) fn compact(&self) {
        self.exporter.compact();
    }

    /// The text for the matchers that still run, each given with its index.
    pub(crate) fn render(&self, running: &[(usize, MatcherSample)]) -> String {
        for (index, sample) in running {
            self.exporter.set_all(MATCHER, &[label(*index)], sample);
            self.exporter.set_all(DRIVER, &[label(*index)], &sample.driver);
            for phase in PHASES {
                let labels = [label(*index), Label::new("phase", phase_names(phase).1)];
                let (help, is_in) =
                    ("1 for the phase that a matcher is in", sample.report.phase == phase);
                self.exporter.set("matcher_phase", help, &labels, is_in.into());
            }
        }
        // The recorder cannot forget a series, so those of matchers that have ended are left out here.
        let ended = (0..self.count).filter(|index| running.iter().all(|(other, _)| other != index));
        let ended: Vec<String> = ended.map(|index| format!("{{matcher=\"{index}\"")).collect();
        let is_current = |line: &&str| !ended.iter().any(|label| line.contains(label));
        self.exporter.render().split_inclusive('\n').filter(is_current).collect()
    }
}

fn label(index: usize) -> Label {
    Label::new("matcher", index.to_string())
}
