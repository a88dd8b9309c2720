//! The `vast` binary, run as real processes over loopback.
#![cfg(unix)]

mod authority;
mod cheats;
mod client;
mod cluster;
mod commands;
mod compatibility;
mod delivery;
mod faults;
mod invisible;
mod lanes;
mod load;
mod metrics;
mod operations;
mod pipes;
mod precision;
mod process;
mod snapshot;
mod traffic;
