//! The result of `vast load`, as JSON, as a summary or as a page.

mod figures;
mod html;
mod measurement;
mod misses;
mod numbers;
mod plot;
mod summary;

use std::fmt;

use anyhow::Result;
use serde::Serialize;

pub(crate) use self::figures::Figures;
pub(crate) use self::html::page;
pub(crate) use self::measurement::{Measurement, Sample, ServerLog, Shard};
pub(crate) use self::summary::summary;
use crate::plan::Plan;
use crate::servers::Target;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Report {
    pub(crate) version: u32,
    pub(crate) scenario: String,
    pub(crate) target: Target,
    pub(crate) cell: Option<f64>,
    pub(crate) passed: bool,
    pub(crate) misses: Vec<String>,
    /// What a search found.
    pub(crate) capacity: Option<u32>,
    /// Every run, if there were several. The rest of the report is of the best.
    pub(crate) trials: Vec<Attempt>,
    #[serde(flatten)]
    pub(crate) figures: Figures,
    pub(crate) raw: Measurement,
}

impl Report {
    pub(crate) fn new(raw: Measurement) -> Result<Self> {
        let figures = Figures::new(&Plan::new(raw.scenario.clone())?, &raw);
        let misses = misses::misses(&raw.scenario, &figures);
        Ok(Self {
            version: measurement::VERSION,
            scenario: raw.name.clone(),
            target: raw.target,
            cell: raw.cell,
            passed: misses.is_empty(),
            misses,
            capacity: None,
            trials: Vec::new(),
            figures,
            raw,
        })
    }

    /// Passing counts first, then more clients, then delivering 99.9%, then p99.
    pub(crate) fn is_better_than(&self, other: &Self) -> bool {
        let merit = |Self { passed, figures, .. }: &Self| {
            let ratio = figures.delivery_ratio.unwrap_or(0.0).min(0.999);
            (passed.then_some(figures.clients), ratio, -figures.latency_ms.p99)
        };
        merit(self) > merit(other)
    }
}

/// One of several runs, in short.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Attempt {
    pub(crate) clients: u32,
    pub(crate) cell: Option<f64>,
    pub(crate) delivery_ratio: Option<f64>,
    pub(crate) p99_ms: Option<f64>,
    pub(crate) near_rate: Option<f64>,
    pub(crate) far_rate: Option<f64>,
    pub(crate) generator_was_bottleneck: bool,
    pub(crate) misses: Vec<String>,
}

impl Attempt {
    pub(crate) fn of(Report { figures, cell, misses, .. }: &Report) -> Self {
        Self {
            clients: figures.clients,
            cell: *cell,
            delivery_ratio: figures.delivery_ratio,
            p99_ms: Some(figures.latency_ms.p99),
            near_rate: figures.near_rate,
            far_rate: figures.far_rate,
            generator_was_bottleneck: figures.generator.was_bottleneck,
            misses: misses.clone(),
        }
    }
}

impl fmt::Display for Attempt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} clients", self.clients)?;
        if let Some(cell) = self.cell {
            write!(f, ", cell {cell}")?;
        }
        let Some(p99) = self.p99_ms else { return write!(f, ": {}", self.misses.join("; ")) };
        let verdict = if self.misses.is_empty() { "pass" } else { "fail" };
        write!(
            f,
            ": {} delivered, p99 {p99:.1} ms: {verdict}",
            numbers::percent(self.delivery_ratio)
        )?;
        f.write_str(if self.generator_was_bottleneck {
            " (the generator was the bottleneck)"
        } else {
            ""
        })
    }
}
