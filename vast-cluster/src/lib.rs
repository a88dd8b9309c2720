//! Runs matchers and entry servers on threads: one by one, or as a whole [`LocalCluster`].
//!
//! This crate is internal. The `vast` binary is its stable face.

mod entry;
mod error;
mod local;
mod matcher;
mod metrics;
mod probes;
mod runner;
pub mod text;

pub use self::metrics::DroppedLogLines;
pub use entry::{EntryOptions, EntryServer, GatherBots};
pub use error::Error;
pub use local::{LocalCluster, LocalOptions, grid};
pub use matcher::{MatcherOptions, MatcherServer};
pub use probes::{ProbeServer, bind_admin};
pub use vast_entry::EntrySettings;
pub use vast_matcher::{MatcherSettings, Placement};
pub use vast_net::{Claims, Guards};
