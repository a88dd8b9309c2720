//! The deterministic simulator: VAST's state machines on a modelled network, in virtual time.

pub mod check;
pub mod conversation;
mod dice;
pub mod experiment;
pub mod history;
mod label;
pub mod network;
pub mod oracle;
pub mod sabotage;
pub mod scenario;
pub mod story;
pub mod sweep;
mod tally;
pub mod trace;
mod violation;
pub mod world;
