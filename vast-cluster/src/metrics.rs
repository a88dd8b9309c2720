//! Prometheus text for matchers and drivers. The only labels are a matcher's index and phase.

use std::fmt::Write;

use vast_core::io::{Load, Net};
use vast_core::wire::cluster::{Phase, Report};
use vast_matcher::Matcher;
use vast_net::{Driver, Stats};

/// A name, a help text and how to read the value. Counters, and only they, end in `_total`.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

pub(crate) struct DriverSample {
    stats: Stats,
    load: Load,
}

impl DriverSample {
    pub(crate) fn of(driver: &Driver) -> Self {
        Self { stats: driver.stats(), load: driver.load() }
    }
}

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

#[rustfmt::skip]
const DRIVER: &[Metric<DriverSample>] = &[
    ("net_sent_bytes_total", "UDP payload sent", |s| s.stats.sent_bytes as f64),
    ("net_sent_packets_total", "Packets sent", |s| s.stats.sent_packets as f64),
    ("net_received_bytes_total", "UDP payload received", |s| s.stats.received_bytes as f64),
    ("net_received_packets_total", "Packets received", |s| s.stats.received_packets as f64),
    ("net_kernel_drops_total", "Packets lost at a full socket", |s| s.stats.kernel_drops as f64),
    ("net_datagram_drops_total", "Datagrams dropped unsent", |s| s.stats.datagram_drops as f64),
    ("net_send_errors_total", "Sends that the system refused", |s| s.stats.send_errors as f64),
    ("net_retries_total", "Diallers asked to prove their address", |s| s.stats.retries as f64),
    ("net_refusals_total", "Connections refused at a limit", |s| s.stats.refusals as f64),
    ("net_connections", "QUIC connections", |s| s.stats.connections as f64),
    ("net_handshakes", "Incoming handshakes under way", |s| s.stats.handshakes as f64),
    ("thread_busy_seconds_total", "Time not spent waiting", |s| s.load.busy_total.as_secs_f64()),
    ("thread_lag_seconds", "How late packets and timers are seen", |s| s.load.lag.as_secs_f64()),
];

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

const PHASES: [(Phase, &str); 6] = [
    (Phase::Unplaced, "unplaced"),
    (Phase::Joining, "joining"),
    (Phase::Active, "active"),
    (Phase::Spare, "spare"),
    (Phase::Retiring, "retiring"),
    (Phase::Draining, "draining"),
];

fn put_family(out: &mut String, name: &str, help: &str, rows: impl Iterator<Item = (String, f64)>) {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    _ = writeln!(out, "# HELP vast_{name} {help}.\n# TYPE vast_{name} {kind}");
    for (labels, value) in rows {
        _ = writeln!(out, "vast_{name}{labels} {value}");
    }
}

pub(crate) fn render_driver(sample: &DriverSample) -> String {
    let mut out = String::new();
    for (name, help, read) in DRIVER {
        put_family(&mut out, name, help, [(String::new(), read(sample))].into_iter());
    }
    out
}

/// Matchers are labelled by their place in the process, since ids change with every restart.
pub(crate) fn render_matchers(samples: &[(usize, MatcherSample)]) -> String {
    let mut out = String::new();
    let labelled = || samples.iter().map(|(index, s)| (format!("{{matcher=\"{index}\"}}"), s));
    for (name, help, read) in MATCHER {
        put_family(&mut out, name, help, labelled().map(|(labels, s)| (labels, read(s))));
    }
    for (name, help, read) in DRIVER {
        put_family(&mut out, name, help, labelled().map(|(labels, s)| (labels, read(&s.driver))));
    }
    let phases = samples.iter().flat_map(|(index, sample)| {
        PHASES.map(|(phase, word)| {
            let labels = format!("{{matcher=\"{index}\",phase=\"{word}\"}}");
            (labels, (sample.report.phase == phase).into())
        })
    });
    put_family(&mut out, "matcher_phase", "1 for the phase that a matcher is in", phases);
    out
}
