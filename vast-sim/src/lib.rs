//! The deterministic simulator: VAST's state machines on a modelled network, in virtual time.

pub mod check;
mod dice;
pub mod experiment;
pub mod history;
pub mod network;
pub mod oracle;
pub mod scenario;
pub mod story;
pub mod sweep;
pub mod trace;
pub mod world;
