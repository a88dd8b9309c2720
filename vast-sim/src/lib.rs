//! The deterministic simulator: VAST's state machines on a modelled network, in virtual time.

pub mod network;
pub mod trace;
