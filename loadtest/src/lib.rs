//! The load tester of VAST: simulated crowds, an oracle, peers' drivers and reports.
//!
//! This crate is internal. `vast load` is its stable face.
//!
//! A run goes one way: `scenario`, `plan`, then `trial`, which starts `servers` and a `worker` on
//! each core. A worker walks a `crowd` and has its `oracle` keep a `tally`, which becomes a `report`.

mod args;
mod bots;
mod command;
mod crowd;
mod histogram;
mod movement;
mod nuisance;
mod oracle;
mod plan;
mod random;
mod report;
mod scenario;
mod search;
mod servers;
mod system;
mod tally;
mod trial;
mod worker;

pub use args::Args;
pub use bots::Bots;
pub use command::{WrongUsage, run};
