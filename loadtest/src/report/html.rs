//! A report as one page that needs no other file and no script.

use std::time::{Duration, SystemTime};

use super::figures::TimelinePoint;
use super::numbers::{count, percent};
use super::plot::{Line, Plot};
use super::{Attempt, Report, summary};
use crate::histogram::Histogram;
use crate::scenario::Thresholds;

/// Later dates have no RFC 3339 form.
const SINCE_EPOCH_MAX: Duration = Duration::from_secs(1 << 37);

fn escape(text: &str) -> String {
    vast_core::escape::lines(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub(crate) fn page(report: &Report) -> String {
    let (scenario, title) = (&report.raw.scenario, escape(&summary::title(report)));
    let start = Duration::from_micros(report.raw.start.as_micros()).min(SINCE_EPOCH_MAX);
    let start = humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + start);
    let row = |(label, text): (&str, String)| format!("<tr><th>{label}<td>{}\n", escape(&text));
    let trials = report.trials.iter().map(|trial| ("trial", trial.to_string()));
    let rows: String = summary::rows(report).into_iter().chain(trials).map(row).collect();
    format!(
        "<!doctype html>\n<html lang=en><meta charset=utf-8>\n\
         <meta name=viewport content='width=device-width'><title>{title}</title>\n<style>{style}</style>\n\
         <header><h1>{title}</h1><p>{description} · vast load {version} · {start}</header>\n\
         {notes}<div class=tiles>{tiles}</div>\n<table>{rows}</table>\n\
         <div class=plots>{search}{timeline}{distribution}</div>\n\
         <details><summary>The scenario as it ran</summary><pre>{scenario}</pre></details></html>\n",
        style = include_str!("page.css"),
        description = escape(&scenario.description),
        version = env!("CARGO_PKG_VERSION"),
        notes = notes(report),
        tiles = tiles(report),
        search = search_plot(report),
        timeline = timeline_plots(report),
        distribution = distribution_plot(report),
        scenario = escape(&toml::to_string(scenario).unwrap_or_default()),
    )
}

fn notes(report: &Report) -> String {
    let note = |class: &str, text: &str| format!("<p class='note {class}'>{}</p>\n", escape(text));
    let mut notes: String =
        report.misses.iter().map(|it| note("miss", &format!("Missed: {it}."))).collect();
    if report.passed && report.raw.scenario.thresholds != Thresholds::default() {
        notes += &note("pass", "Every threshold was kept.");
    }
    notes + &summary::warnings(report).iter().map(|it| note("", it)).collect::<String>()
}

fn tiles(Report { figures, capacity, .. }: &Report) -> String {
    let tiles = [
        (
            count(figures.clients.into()).to_string(),
            if capacity > &Some(0) { "clients at capacity" } else { "clients" },
        ),
        (count(figures.delivered_per_second).to_string(), "deliveries a second"),
        (percent(figures.delivery_ratio), "delivered"),
        (format!("{:.1} ms", figures.latency_ms.p99), "latency at p99"),
        (percent(figures.consistency), "consistency"),
    ];
    tiles.map(|(value, label)| format!("<div><b>{value}</b><span>{label}</span></div>")).concat()
}

fn timeline_plots(Report { figures, .. }: &Report) -> String {
    let faults = figures.server.iter().flat_map(|server| &server.faults);
    let marks: Vec<_> =
        faults.map(|it| (it.at.seconds(), format!("{:?}", it.kind).to_lowercase())).collect();
    let line = |label: &str, value: &dyn Fn(&TimelinePoint) -> Option<f64>| Line {
        label: label.into(),
        points: figures.timeline.iter().filter_map(|it| Some((it.seconds, value(it)?))).collect(),
    };
    let shortfall = |share: Option<f64>| share.map(|share| (100.0 - 100.0 * share).max(0.0));
    let matchers = figures.timeline.last().map_or(0, |point| point.clients_by_matcher.len());
    let crowding = (0..matchers).filter(|_| matchers > 1).map(|index| {
        line(&index.to_string(), &|it| it.clients_by_matcher.get(index).map(|&count| count.into()))
    });
    let plots = [
        ("Latency, ms", vec![line("p50", &|it| it.p50_ms), line("p99", &|it| it.p99_ms)]),
        ("Deliveries a second", vec![line("", &|it| Some(it.delivered_per_second))]),
        (
            "Shortfall, %",
            vec![
                line("deliveries lost", &|it| shortfall(it.delivery_ratio)),
                line("views wrong", &|it| shortfall(it.consistency)),
            ],
        ),
        (
            "Handoffs a second",
            vec![line("", &|it| (figures.handoffs > 0).then_some(it.handoffs_per_second))],
        ),
        ("Clients on each matcher", crowding.collect()),
        ("Server CPU, cores", vec![line("", &|it| it.server_cpu_cores)]),
        (
            "Server memory, MiB",
            vec![line("", &|it| Some(it.server_memory_bytes? as f64 / 1024.0 / 1024.0))],
        ),
    ];
    plots
        .map(|(title, lines)| {
            Plot { title, x_label: "seconds", lines, marks: &marks, x_names: &[] }.render()
        })
        .concat()
}

fn distribution_plot(report: &Report) -> String {
    let tally = &report.raw.tally;
    let line = |label: &str, histogram: &Histogram| {
        let nines =
            (0..=40).map(|tenths| f64::from(tenths) / 10.0).filter(|_| !histogram.is_empty());
        Line {
            label: label.into(),
            points: nines.map(|it| (it, histogram.millis_at(1.0 - 0.1f64.powf(it)))).collect(),
        }
    };
    let lines = vec![
        line("latency", &tally.total().latency),
        line("lag of the generator", &tally.send_lag),
    ];
    let x_names = &["0", "90", "99", "99.9", "99.99"];
    Plot { title: "Distribution, ms", x_label: "percentile", lines, marks: &[], x_names }.render()
}

fn search_plot(report: &Report) -> String {
    let Some(capacity) = report.capacity else { return String::new() };
    let line = |trials: &[Attempt]| {
        let mut points: Vec<_> =
            trials.iter().filter_map(|it| Some((f64::from(it.clients), it.p99_ms?))).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Line { label: format!("cell {}", trials[0].cell.unwrap_or_default()), points }
    };
    let lines = report.trials.chunk_by(|a, b| a.cell == b.cell).map(line).collect();
    let marks = &[(capacity.into(), "capacity".into())];
    Plot {
        title: "Latency at p99 in each trial, ms",
        x_label: "clients",
        lines,
        marks,
        x_names: &[],
    }
    .render()
}
