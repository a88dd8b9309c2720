//! All that a run recorded. A JSON report carries it, so that reports merge without loss.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use vast_core::time::Time;

use crate::crowd::Sockets;
use crate::misbehaving::MisbehaviourCounts;
use crate::scenario::{Fault, Scenario};
use crate::servers::{Target, Usage};
use crate::tally::Tally;

/// Of the JSON report's format.
pub(super) const VERSION: u32 = 1;

/// One generator's part of a crowd: the `number`th of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Shard {
    number: u32,
    pub(super) count: u32,
}

impl Shard {
    pub(crate) fn clients(self, total: u32) -> impl Iterator<Item = u32> {
        (self.number - 1..total).step_by(self.count as usize)
    }
}

impl Default for Shard {
    fn default() -> Self {
        Self { number: 1, count: 1 }
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').map(|(number, count)| (number.parse(), count.parse())) {
            Some((Ok(number), Ok(count))) if (1..=count).contains(&number) => {
                Ok(Self { number, count })
            }
            _ => Err("write a shard like 2/3, counting from 1"),
        }
    }
}

impl TryFrom<String> for Shard {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        format!("{}/{}", shard.number, shard.count)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sample {
    /// From the start of the measured window.
    pub(crate) seconds: f64,
    pub(crate) usage: Usage,
}

/// What became of the servers that the run started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ServerLog {
    /// Before any client connected.
    pub(crate) idle: Usage,
    /// At the start of the window, and at the end of each interval.
    pub(crate) samples: Vec<Sample>,
    pub(crate) faults: Vec<Fault>,
    pub(crate) nuisance: Option<MisbehaviourCounts>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Measurement {
    pub(crate) name: String,
    pub(crate) scenario: Scenario,
    pub(crate) target: Target,
    pub(crate) cell: Option<f64>,
    pub(crate) start: Time,
    #[serde(default = "Measurement::unstated_sockets")]
    pub(crate) sockets: Sockets,
    pub(crate) shards: Vec<Shard>,
    pub(crate) tally: Tally,
    pub(crate) servers: Option<ServerLog>,
}

impl Measurement {
    /// Reports of the first release do not say, and its clients of VAST shared sockets.
    fn unstated_sockets() -> Sockets {
        Sockets::Shared
    }

    pub(crate) fn merge_files(paths: &[PathBuf]) -> Result<Self> {
        let mut merged: Option<Self> = None;
        for path in paths {
            let mut take = || {
                let part = Self::read(path)?;
                match &mut merged {
                    Some(merged) => merged.merge(&part)?,
                    None => merged = Some(part),
                }
                anyhow::Ok(())
            };
            take().with_context(|| format!("cannot merge {}", path.display()))?;
        }
        merged.context("there is no report to merge")
    }

    fn read(path: &Path) -> Result<Self> {
        const NOT_A_REPORT: &str = "it is not the output of `vast load --json`";
        // PowerShell redirects into UTF-16.
        let text = vast_cluster::text::read_text(path)?;
        let report: serde_json::Value = serde_json::from_str(&text).context(NOT_A_REPORT)?;
        let version = report["version"].as_u64().context(NOT_A_REPORT)?;
        ensure!(
            version == u64::from(VERSION),
            "it has version {version}, and this program reads {VERSION}"
        );
        Self::deserialize(&report["raw"]).context(NOT_A_REPORT)
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        let thresholds = self.scenario.thresholds.clone();
        ensure!(
            self.start == other.start
                && self.sockets == other.sockets
                && self.scenario == Scenario { thresholds, ..other.scenario.clone() },
            "it is of another run; generators need the same scenario, flags and --start-at"
        );
        for &shard in &other.shards {
            if self.shards.iter().any(|own| own.count != shard.count || own.number == shard.number)
            {
                bail!("its shard {} overlaps another report's", String::from(shard));
            }
            self.shards.push(shard);
        }
        self.tally.add(&other.tally);
        Ok(())
    }
}
