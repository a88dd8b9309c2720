//! The servers that a run starts for itself: child processes on loopback, measured from outside.

mod broker;
mod cluster;
mod node;
mod process;
mod usage;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub(crate) use self::broker::Broker;
pub(crate) use self::cluster::Cluster;
pub(crate) use self::node::serve;
pub(crate) use self::usage::{Overlay, Usage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Target {
    Vast,
    Redis,
    Nats,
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
