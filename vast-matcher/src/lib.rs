//! The matcher: one region of the overlay, and the home of some clients. A state machine without I/O.
//!
//! This crate is internal to the `vast` binary. `docs/architecture.md` describes the protocol.

mod entries;
mod handoff;
mod home;
mod matcher;
mod membership;
mod mesh;
mod objects;
mod settings;
#[cfg(test)]
mod vectors;

pub use matcher::Matcher;
#[cfg(feature = "sabotage")]
pub use settings::Sabotage;
pub use settings::{MatcherSettings, Placement};
