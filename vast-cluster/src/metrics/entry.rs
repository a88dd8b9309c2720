//! The metrics of an entry server. Every label value is a constant.

use metrics::Label;
use vast_entry::admin::{STATES, phase_names};
use vast_entry::{MatcherView, Snapshot};

use super::driver::{DRIVER, DriverSample};
use super::exporter::{DroppedLogLines, Exporter, Metric};

/// `cluster_*` is the whole cluster as this entry server sees it, and `entry_*` its own work.
#[rustfmt::skip]
const ENTRY: &[Metric<Snapshot>] = &[
    ("cluster_clients", "Clients on all matchers", |s| clients(s).sum::<u64>() as f64),
    ("cluster_busiest_clients", "Clients on the busiest matcher",
        |s| clients(s).max().unwrap_or(0) as f64),
    ("cluster_capacity_clients", "The sum of the active matchers' caps on clients",
        |s| in_state(s, "active").map(|view| u64::from(view.report.clients_max)).sum::<u64>() as f64),
    ("cluster_quota_matchers", "Matchers that hold as many clients as their quota allows",
        |s| in_state(s, "active").filter(|view| is_at_quota(view)).count() as f64),
    ("cluster_missing_edges", "Pairs that should be neighbours and are not",
        |s| s.edges_missing as f64),
    ("cluster_bans", "Names that are banned", |s| s.bans.len() as f64),
    ("entry_queued_clients", "Clients that wait for room", |s| s.queued as f64),
    ("entry_obedient_matchers", "Matchers that obey this entry server",
        |s| s.matchers.iter().filter(|view| view.report.obeys).count() as f64),
    ("entry_lost_matchers_total", "Matchers that left without draining",
        |s| s.counters.matchers_lost as f64),
    ("entry_site_moves_total", "Orders that moved a site", |s| s.counters.site_moves as f64),
    ("entry_introductions_total", "Orders that repaired the overlay",
        |s| s.counters.introductions as f64),
];

fn clients(snapshot: &Snapshot) -> impl Iterator<Item = u64> {
    snapshot.matchers.iter().map(|view| view.report.clients.into())
}

fn in_state<'a>(snapshot: &'a Snapshot, state: &str) -> impl Iterator<Item = &'a MatcherView> {
    snapshot.matchers.iter().filter(move |view| phase_names(view.report.phase).0 == state)
}

fn is_at_quota(view: &MatcherView) -> bool {
    view.quota.is_some_and(|quota| view.report.clients >= quota)
}

pub(crate) struct EntryMetrics(Exporter);

impl EntryMetrics {
    pub(crate) fn new(dropped_log_lines: DroppedLogLines) -> Self {
        Self(Exporter::new(dropped_log_lines))
    }

    pub(crate) fn render(&self, snapshot: &Snapshot, driver: Option<&DriverSample>) -> String {
        let (exporter, counters) = (&self.0, &snapshot.counters);
        exporter.set_all(ENTRY, &[], snapshot);
        if let Some(driver) = driver {
            exporter.set_all(DRIVER, &[], driver);
        }
        let set_each = |name, help, key: &'static str, series: &[(&'static str, u64)]| {
            for &(label, value) in series {
                exporter.set(name, help, &[Label::new(key, label)], value as f64);
            }
        };
        let states = STATES.map(|state| (state, in_state(snapshot, state).count() as u64));
        set_each("cluster_matchers", "Matchers that report", "state", &states);
        let logins = [
            ("admitted", counters.admitted),
            ("ticket", counters.refused_ticket),
            ("banned", counters.refused_banned),
            ("full", counters.refused_full),
            ("unavailable", counters.refused_unavailable),
            ("invalid", counters.refused_invalid),
        ];
        set_each("entry_logins_total", "Logins, by their outcome", "outcome", &logins);
        let spares = [("placed", counters.spares_placed), ("retired", counters.spares_retired)];
        set_each("entry_spares_total", "Spares put in and taken out", "action", &spares);
        exporter.render()
    }
}
