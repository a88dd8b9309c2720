//! The load tester of VAST: simulated crowds, an oracle, peers' drivers and reports.
//!
//! This crate is internal. Only the command `vast load` is stable.
//!
//! A `scenario` gives a `plan`. A `trial` starts the `servers`, and a `worker` on each core. A
//! worker moves its `crowd` of clients, and its `oracle` counts what they receive in a `tally`. The
//! tallies add up to a `report`. A `scene`, in which everyone watches every object, has its own
//! clients and oracle, and so has a run of `inputs`. A `script` has neither plan nor oracle: its few
//! clients just log what they hear.

mod area_players;
mod args;
mod bots;
mod command;
mod crowd;
mod histogram;
mod inputs;
mod misbehaving;
mod movement;
mod oracle;
mod plan;
mod random;
mod rates;
mod report;
mod scenario;
mod scene;
mod script;
mod search;
mod servers;
mod system;
mod tally;
mod teams;
mod trial;
mod worker;

pub use args::Args;
pub use bots::Bots;
pub use command::{WrongUsage, run};
