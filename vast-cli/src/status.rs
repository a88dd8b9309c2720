//! `vast status`.

use anyhow::Context;
use clap::Args;
use serde::Deserialize;
use vast_core::escape;

use crate::admin::{AdminFlags, Api};
use crate::output::print;

#[derive(Args)]
pub(crate) struct StatusArgs {
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: AdminFlags,
}

#[derive(Deserialize)]
struct Status {
    matchers: Vec<Matcher>,
    clients: u64,
    queued: u64,
}

#[derive(Deserialize)]
struct Matcher {
    id: u64,
    state: String,
    address: String,
    site: Option<[f64; 2]>,
    clients: u32,
    clients_max: u32,
    neighbours: Vec<u64>,
    lag_ms: f64,
}

pub(crate) fn run(args: StatusArgs) -> anyhow::Result<()> {
    let text = Api::find(&args.settings)?.call("/api/status", None)?;
    let status: Status = serde_json::from_str(&text).context("the answer is not a status")?;
    print(if args.json { escape::json(&text).into_owned() } else { table(&status) })
}

fn table(Status { matchers, clients, queued }: &Status) -> String {
    let head = ["MATCHER", "STATE", "SITE", "CLIENTS", "NEIGHBOURS", "LAG", "ADDRESS"];
    let mut rows = vec![head.map(String::from)];
    rows.extend(matchers.iter().map(|matcher| {
        [
            matcher.id.to_string(),
            escape::line(&matcher.state).into_owned(),
            matcher.site.map_or("-".into(), |[x, y]| format!("{x:.1},{y:.1}")),
            format!("{}/{}", matcher.clients, matcher.clients_max),
            matcher.neighbours.len().to_string(),
            format!("{:.1} ms", matcher.lag_ms),
            escape::line(&matcher.address).into_owned(),
        ]
    }));
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..head.len()).map(width).collect();
    let mut text = String::new();
    for row in &rows {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  "));
        text += cells.collect::<String>().trim_end();
        text.push('\n');
    }
    text + &format!("\nmatchers: {}, clients: {clients}, waiting: {queued}", matchers.len())
}
