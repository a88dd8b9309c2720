//! A report in words, for the terminal and for the page.

use indicatif::{HumanBytes, HumanCount};
use vast_core::escape;

use super::Report;
use super::figures::{Figures, ServerFigures};
use super::numbers::{count, percent};
use crate::crowd::Sockets;
use crate::scenario::Api;
use crate::servers::Target;

type Row = (&'static str, String);

pub(super) fn title(Report { scenario, figures, raw, .. }: &Report) -> String {
    let server = match (raw.target, &raw.servers, raw.scenario.cluster.matchers.0) {
        (Target::Vast, None, _) => "VAST".into(),
        (Target::Vast, _, 1) => "1 matcher".into(),
        (Target::Vast, _, matchers) => format!("{matchers} matchers"),
        (Target::Redis, ..) => format!("Redis with cells of {}", raw.cell.unwrap_or_default()),
        (Target::Nats, ..) => format!("NATS with cells of {}", raw.cell.unwrap_or_default()),
    };
    let clients = count(figures.clients.into());
    let network = &raw.scenario.network;
    let line =
        network.conditions().map_or(String::new(), |_| format!(", with {}", network.describe()));
    format!("{scenario}: {clients} clients on {server} for {} s{line}", figures.duration_seconds)
}

pub(super) fn rows(report: &Report) -> Vec<Row> {
    let figures = &report.figures;
    let Figures { latency_ms: latency, mishaps, generator, .. } = figures;
    let mut rows = Vec::new();
    rows.extend(
        report.capacity.map(|clients| ("capacity", format!("{} clients", count(clients.into())))),
    );
    let (published, delivered) =
        (count(figures.published_per_second), count(figures.delivered_per_second));
    rows.push(("throughput", format!("{published} published and {delivered} delivered a second")));
    let (ratio, lost) = (percent(figures.delivery_ratio), HumanCount(figures.lost));
    let (expected, band) = (HumanCount(figures.expected), figures.tolerance_units);
    let scope = match &report.raw.scenario {
        scenario if scenario.traffic.api == Api::Inputs => "inputs, to the game server".into(),
        scenario if scenario.scene.is_none() => format!("tolerance {band:.1} units"),
        scenario => {
            let is_slowed = scenario.cluster.crowd_bytes_per_second != Some(0);
            let objects = if is_slowed { "near" } else { "all" };
            format!("{objects} objects, to the {} judged clients", figures.judged_clients)
        }
    };
    rows.push(("delivery", format!("{ratio}: {lost} of {expected} lost ({scope})")));
    let rare = [
        (mishaps.forbidden, "forbidden"),
        (mishaps.reordered, "reordered"),
        (mishaps.late, "too late"),
        (mishaps.gaps, "gaps"),
        (mishaps.errors, "errors"),
        (mishaps.disconnects, "disconnects"),
    ];
    let rare: String =
        rare.iter().filter(|it| it.0 > 0).map(|(n, what)| format!(", {n} {what}")).collect();
    let (duplicates, unexpected) = (mishaps.duplicates, mishaps.unexpected);
    rows.push(("mishaps", format!("{duplicates} duplicates, {unexpected} unexpected{rare}")));
    let (p50, p99, p999, max) = (latency.p50, latency.p99, latency.p999, latency.max);
    rows.push((
        "latency",
        format!("p50 {p50:.2} ms, p99 {p99:.2} ms, p99.9 {p999:.2} ms, max {max:.2} ms"),
    ));
    scene_rows(figures, &mut rows);
    if let Some(drift) = figures.drift_distance {
        let (views, neighbours) =
            (percent(figures.consistency), percent(figures.neighbour_consistency));
        rows.push((
            "consistency",
            format!("{views} of views, {neighbours} of neighbours; drift {drift:.4} units"),
        ));
    }
    if report.target == Target::Vast {
        let pauses = figures.handoff_pause_ms.zip(figures.other_pause_ms).map(|(near, far)| {
            format!("; p99 pause {:.0} ms around them, {:.0} ms elsewhere", near.p99, far.p99)
        });
        rows.push((
            "handoffs",
            format!("{}{}", HumanCount(figures.handoffs), pauses.unwrap_or_default()),
        ));
    }
    if let Some((both, down)) =
        figures.bytes_per_delivery.zip(figures.downstream_bytes_per_delivery)
    {
        let headers = if report.target == Target::Vast { "with" } else { "without" };
        let each = count(figures.client_bytes_per_second.unwrap_or_default());
        rows.push((
            "bytes",
            format!("{both:.1} a delivery ({down:.1} downstream), {each} a second to a client, {headers} packet headers"),
        ));
    }
    if let Some(irrelevant) = figures.irrelevant_per_delivery.filter(|&share| share > 0.0) {
        rows.push(("irrelevant", format!("{irrelevant:.2} more messages for each delivery")));
    }
    if let Some(server) = &figures.server {
        server_rows(server, &mut rows);
    }
    let (threads, busy, lag) =
        (generator.threads, generator.busy * 100.0, generator.send_lag_ms.p99);
    let plural = if threads == 1 { "" } else { "s" };
    let sockets = match generator.sockets {
        Sockets::Own => "a socket for each client",
        Sockets::Shared => "clients share sockets",
    };
    rows.push((
        "generator",
        format!(
            "{threads} thread{plural}, {busy:.0}% busy, sends {lag:.2} ms late at p99; {sockets}"
        ),
    ));
    rows
}

fn scene_rows(figures: &Figures, rows: &mut Vec<Row>) {
    let rate = |rate: f64| format!("{rate} updates a second at the worst percentile");
    if let Some(near) = figures.near_rate {
        let latency = figures
            .near_latency_ms
            .map(|it| format!("; p50 {:.2} ms, p99 {:.2} ms", it.p50, it.p99));
        rows.push(("near", rate(near) + &latency.unwrap_or_default()));
    }
    rows.extend(figures.far_rate.map(|far| ("far", rate(far))));
    if let (Some(position), Some(rotation), Some(stale)) =
        (figures.position_error_max, figures.rotation_error_max, figures.stale_ms_max)
    {
        let errors = format!("{position:.5} in position, {rotation:.5} in rotation");
        rows.push(("worst error", format!("{errors}; out of date for {stale:.0} ms")));
    }
}

fn server_rows(server: &ServerFigures, rows: &mut Vec<Row>) {
    if let (Some(cores), Some(total), Some(each)) =
        (server.cpu_cores, server.memory_bytes, server.memory_bytes_per_client)
    {
        let (total, each) = (HumanBytes(total), HumanBytes(each as u64));
        let cost = server.nanoseconds_per_delivery.map(|it| format!(" ({it:.0} ns a delivery)"));
        let cost = cost.unwrap_or_default();
        rows.push(("servers", format!("{cores:.2} cores{cost}, {total} ({each} a client)")));
    }
    let links = &server.between_matchers;
    if let Some(overhead) = server.overhead_ratio.filter(|_| links.link_bytes > 0) {
        let (bytes, updates) = (HumanBytes(links.link_bytes), HumanCount(links.claim_messages));
        let moves = HumanCount(links.subscription_moves);
        rows.push((
            "links",
            format!("{bytes}; {updates} summary updates for {moves} subscription moves"),
        ));
        rows.push((
            "overhead",
            format!("{:+.1}% over one bare packet a delivery", overhead * 100.0),
        ));
    }
    for fault in &server.faults {
        let (kind, matcher) =
            (format!("{:?}", fault.kind).to_lowercase(), fault.matcher.unwrap_or_default());
        rows.push(("fault", format!("{kind} matcher {matcher} at {}", fault.at)));
    }
    if let Some(it) = server.nuisance {
        let (flood, half_open) =
            (HumanCount(it.flooded_messages), it.mute_connections + it.stalled_handshakes);
        rows.push((
            "nuisances",
            format!("{} logins, {flood} messages, {half_open} half-open connections", it.logins),
        ));
    }
}

pub(super) fn warnings(Report { figures, raw, trials, capacity, .. }: &Report) -> Vec<String> {
    let mut warnings = Vec::new();
    let next_up =
        trials.iter().filter(|it| it.clients > figures.clients).min_by_key(|it| it.clients);
    if figures.generator.was_bottleneck {
        warnings.push(format!(
            "The generator was the bottleneck: its sends were {:.0} ms late at p99, and it dropped {} \
             packets. Give it cores of its own, or share the run with --shard.",
            figures.generator.send_lag_ms.p99, figures.generator.kernel_drops
        ));
    } else if capacity.is_some() && next_up.is_some_and(|it| it.generator_was_bottleneck) {
        warnings.push(
            "The generator was the bottleneck in the next larger trial, so capacity may be higher."
                .into(),
        );
    }
    if let Some(server) = figures.server.as_ref().filter(|server| server.kernel_drops > 0) {
        warnings.push(format!(
            "The servers dropped {} packets at a full socket buffer.",
            server.kernel_drops
        ));
    }
    if let Some(shard) = raw.shards.first().filter(|shard| shard.count as usize != raw.shards.len())
    {
        let (have, want) = (raw.shards.len(), shard.count);
        warnings.push(format!(
            "This covers {have} of {want} shards. Add up all their reports with --merge."
        ));
    }
    warnings.extend(
        figures.first_problem.iter().map(|problem| format!("The first problem: {problem}")),
    );
    warnings
}

pub(crate) fn summary(report: &Report) -> String {
    let mut lines = vec![title(report)];
    lines.extend(rows(report).iter().map(|(label, text)| format!("  {label:<12} {text}")));
    lines.extend(warnings(report));
    lines.extend(report.misses.iter().map(|miss| format!("MISSED: {miss}")));
    // A server's words, or a file's, must not steer the terminal.
    lines.iter().map(|line| escape::line(line).into_owned() + "\n").collect()
}
