//! A snapshot in Prometheus's text format. Every label value is a constant of this file.

use super::status::{STATES, names};
use crate::{MatcherView, Snapshot};

/// A name that ends in `_total` is a counter, and any other a gauge.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn describe(&mut self, name: &str, help: &str) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
    }

    fn single(&mut self, name: &str, help: &str, value: u64) {
        self.describe(name, help);
        self.0 += &format!("{name} {value}\n");
    }

    fn labelled(&mut self, name: &str, help: &str, label: &str, series: &[(&'static str, u64)]) {
        self.describe(name, help);
        for (which, value) in series {
            self.0 += &format!("{name}{{{label}=\"{which}\"}} {value}\n");
        }
    }
}

pub(super) fn render(snapshot: &Snapshot) -> String {
    let mut out = Exposition::default();
    cluster(&mut out, snapshot);
    entry(&mut out, snapshot);
    out.0
}

/// The cluster as this entry server sees it. Each entry server exports the same.
fn cluster(out: &mut Exposition, snapshot: &Snapshot) {
    let in_state = |state: &'static str| {
        snapshot.matchers.iter().filter(move |view| names(view.report.phase).0 == state)
    };
    let counts = STATES.map(|state| (state, in_state(state).count() as u64));
    out.labelled("vast_cluster_matchers", "Matchers that report.", "state", &counts);

    let clients = || snapshot.matchers.iter().map(|view| u64::from(view.report.clients));
    let over_active = |value: fn(&MatcherView) -> u32| {
        in_state("active").map(|view| u64::from(value(view))).sum()
    };
    for (name, help, value) in [
        ("clients", "Clients on all matchers.", clients().sum()),
        ("busiest_clients", "Clients on the busiest matcher.", clients().max().unwrap_or(0)),
        (
            "capacity_clients",
            "Clients that the active matchers can hold.",
            over_active(|view| view.report.clients_max),
        ),
        (
            "quota_matchers",
            "Matchers that hold as many clients as their quota allows.",
            over_active(|view| view.quota.is_some_and(|quota| view.report.clients >= quota).into()),
        ),
        (
            "missing_edges",
            "Pairs that should be neighbours and are not.",
            snapshot.edges_missing as u64,
        ),
        ("bans", "Names that are banned.", snapshot.bans.len() as u64),
    ] {
        out.single(&format!("vast_cluster_{name}"), help, value);
    }
}

/// What this entry server itself has done.
fn entry(out: &mut Exposition, snapshot: &Snapshot) {
    let counters = &snapshot.counters;
    let logins = [
        ("admitted", counters.admitted),
        ("ticket", counters.refused_ticket),
        ("banned", counters.refused_banned),
        ("full", counters.refused_full),
        ("unavailable", counters.refused_unavailable),
        ("invalid", counters.refused_invalid),
    ];
    out.labelled("vast_entry_logins_total", "Logins, by their outcome.", "outcome", &logins);
    let spares = [("placed", counters.spares_placed), ("retired", counters.spares_retired)];
    out.labelled("vast_entry_spares_total", "Spares put in and taken out.", "action", &spares);

    let obedient = snapshot.matchers.iter().filter(|view| view.report.obeys).count() as u64;
    for (name, help, value) in [
        ("queued_clients", "Clients that wait for room.", snapshot.queued as u64),
        ("obedient_matchers", "Matchers that obey this entry server.", obedient),
        ("lost_matchers_total", "Matchers that left without draining.", counters.matchers_lost),
        ("site_moves_total", "Orders that moved a site.", counters.site_moves),
        ("introductions_total", "Orders that repaired the overlay.", counters.introductions),
    ] {
        out.single(&format!("vast_entry_{name}"), help, value);
    }
}
