//! A snapshot as JSON. Scripts read these fields: add to them, and rename none.

use serde::Serialize;
use serde_json::{Value, json};
use vast_core::geometry::{Rect, Xy};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Ban, Counters, Phase};

use super::cells;
use crate::{MatcherView, Snapshot};

/// The client positions in one map, however many matchers there are.
const DOTS_MAX: usize = 8192;

#[derive(Serialize)]
pub(super) struct Status<'a> {
    matchers: Vec<Matcher<'a>>,
    clients: u64,
    queued: usize,
    world: World,
    version: &'static str,
    now_ms: u64,
    uptime_seconds: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    has_bots: Option<bool>,
}

#[derive(Serialize)]
struct World {
    min: [f64; 2],
    max: [f64; 2],
}

#[derive(Serialize)]
struct Matcher<'a> {
    id: MatcherId,
    state: &'static str,
    site: Option<[f64; 2]>,
    clients: u32,
    neighbours: &'a [MatcherId],
    phase: &'static str,
    address: &'a str,
    rest_site: Option<[f64; 2]>,
    /// The outline of its region within the world, if it is active.
    cell: Option<Vec<[f64; 2]>>,
    is_spare: bool,
    obeys: bool,
    clients_max: u32,
    busy_clients: u32,
    quota: Option<u32>,
    links: u32,
    subscriptions: u32,
    objects: u32,
    lag_ms: f64,
    flush_interval_ms: f64,
    reported_ms: u64,
    counters: Counters,
    #[serde(skip_serializing_if = "Option::is_none")]
    sample: Option<Vec<[f32; 2]>>,
}

/// What `state` can be.
pub const STATES: [&str; 3] = ["active", "spare", "draining"];

/// The `state` and the `phase` that the API shows. A matcher without a region counts as spare.
pub fn phase_names(phase: Phase) -> (&'static str, &'static str) {
    match phase {
        Phase::Active => ("active", "active"),
        Phase::Unplaced => ("spare", "unplaced"),
        Phase::Joining => ("spare", "joining"),
        Phase::Spare => ("spare", "spare"),
        Phase::Retiring => ("draining", "retiring"),
        Phase::Draining => ("draining", "draining"),
    }
}

pub(super) fn status(snapshot: &Snapshot) -> Status<'_> {
    let mut matchers: Vec<_> = snapshot.matchers.iter().map(matcher).collect();
    add_cells(&mut matchers, snapshot.world);
    Status {
        matchers,
        clients: snapshot.matchers.iter().map(|view| u64::from(view.report.clients)).sum(),
        queued: snapshot.queued,
        world: World { min: pair(snapshot.world.min), max: pair(snapshot.world.max) },
        version: env!("CARGO_PKG_VERSION"),
        now_ms: millis(snapshot.now),
        uptime_seconds: (snapshot.now - snapshot.started).as_secs(),
        has_bots: None,
    }
}

/// Matchers come by rising id, so of two on one point the lower id gets the cell, as in routing.
fn add_cells(matchers: &mut [Matcher<'_>], world: Rect) {
    let active = matchers.iter_mut().filter(|matcher| matcher.state == "active");
    let (cells, sites): (Vec<_>, Vec<_>) = active
        .filter_map(|matcher| matcher.site.map(|[x, y]| (&mut matcher.cell, Xy::new(x, y))))
        .unzip();
    for (cell, outline) in cells.into_iter().zip(cells::outlines(&sites, world)) {
        *cell = Some(outline.into_iter().map(pair).collect());
    }
}

/// The status, with what else the dashboard draws.
pub(super) fn map(snapshot: &Snapshot, has_bots: bool) -> Status<'_> {
    let dots: usize = snapshot.matchers.iter().map(|view| view.report.sample.len()).sum();
    let stride = dots.div_ceil(DOTS_MAX).max(1);
    let mut map = Status { has_bots: Some(has_bots), ..status(snapshot) };
    for (matcher, view) in map.matchers.iter_mut().zip(&snapshot.matchers) {
        matcher.sample = Some(view.report.sample.iter().copied().step_by(stride).collect());
    }
    map
}

pub(super) fn bans(snapshot: &Snapshot) -> Value {
    let ban =
        |ban: &Ban| json!({ "game": ban.game, "name": ban.name, "until_ms": millis(ban.until) });
    json!({ "bans": snapshot.bans.iter().map(ban).collect::<Vec<_>>() })
}

fn matcher(view: &MatcherView) -> Matcher<'_> {
    let report = &view.report;
    let (state, phase) = phase_names(report.phase);
    Matcher {
        id: report.contact.id,
        state,
        site: report.site.map(pair),
        clients: report.clients,
        neighbours: &report.neighbours,
        phase,
        address: report.contact.address.as_str(),
        rest_site: report.rest_site.map(pair),
        cell: None,
        is_spare: report.is_spare,
        obeys: report.obeys,
        clients_max: report.clients_max,
        busy_clients: view.busy_clients,
        quota: view.quota,
        links: report.links,
        subscriptions: report.subscriptions,
        objects: report.objects,
        lag_ms: report.lag.as_micros() as f64 / 1e3,
        flush_interval_ms: report.flush_interval.as_micros() as f64 / 1e3,
        reported_ms: millis(view.heard),
        counters: report.counters,
        sample: None,
    }
}

fn pair(at: Xy) -> [f64; 2] {
    [at.x, at.y]
}

fn millis(time: Time) -> u64 {
    time.as_micros() / 1000
}
