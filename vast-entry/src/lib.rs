//! The entry server: it admits clients, places matchers, repairs the overlay and balances load.
//!
//! [`Entry`] is a state machine without I/O. All that it knows comes from matchers' reports, so
//! several can run at once and any can restart while play goes on.
//!
//! This crate is internal. The `vast` binary is its stable face.

#[cfg(feature = "admin")]
pub mod admin;
mod admission;
mod balance;
mod bans;
mod delaunay;
mod entry;
mod layout;
mod links;
mod membership;
mod placement;
mod repair;
mod settings;
mod snapshot;

pub use entry::Entry;
pub use settings::EntrySettings;
pub use snapshot::{EntryCounters, MatcherView, Snapshot};
