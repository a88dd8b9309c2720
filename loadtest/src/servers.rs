//! The servers that a run starts for itself: child processes on loopback, measured from outside.

mod broker;
mod cluster;
mod node;

use std::process::{Child, Command};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

pub(crate) use self::broker::Broker;
pub(crate) use self::cluster::Cluster;
pub(crate) use self::node::serve;
use crate::system;
use crate::tally::{Wire, counters};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Target {
    Vast,
    Redis,
    Nats,
}

counters! {
    /// What matchers have done for each other.
    Overlay {
        /// Publications and object changes sent to other matchers.
        forwards,
        /// All that was written to other matchers, before QUIC.
        link_bytes,
        /// Changes of what a subscription covers.
        subscription_moves,
        /// The messages that kept other matchers' summaries up to date instead.
        claim_messages,
        claim_bytes,
        /// What kept the overlay together, heartbeats included.
        overlay_messages,
        overlay_bytes,
    }
}

/// Running totals, and memory as it is now, of one server or summed over all.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    pub(crate) cpu_micros: u64,
    pub(crate) memory_bytes: u64,
    /// Without the entry server's.
    pub(crate) matcher_memory_bytes: u64,
    pub(crate) wire: Wire,
    pub(crate) overlay: Overlay,
    /// On each matcher, in the order of starting.
    pub(crate) clients: Vec<u32>,
}

pub(crate) enum Servers {
    /// Someone else runs them.
    Foreign,
    Cluster(Box<Cluster>),
    Broker(Broker),
}

impl Servers {
    pub(crate) fn usage(&mut self) -> Result<Option<Usage>> {
        match self {
            Self::Foreign => Ok(None),
            Self::Cluster(cluster) => cluster.usage().map(Some),
            Self::Broker(broker) => broker.usage().map(Some),
        }
    }
}

/// A child that ends when this is dropped.
struct Process(Child);

impl Process {
    fn spawn(command: &mut Command, cpus: &[usize]) -> Result<Self> {
        // Ctrl-C is for the run to handle, which then ends its servers.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        let child = system::on_cpus(cpus, || command.spawn())?;
        child.map(Self).with_context(|| format!("cannot start {}", command.get_program().display()))
    }

    fn measure(&self, usage: &mut Usage) {
        if let Some(measured) = system::cpu_and_memory(&self.0) {
            (usage.cpu_micros, usage.memory_bytes) = measured;
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only if it has ended already.
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
