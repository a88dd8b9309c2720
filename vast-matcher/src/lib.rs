//! The matcher: one region of the overlay, and the home of some clients. A state machine without I/O.
//!
//! Each module below owns its state, and imports only those that follow it. `scripts/imports` checks that.
//!
//! | Module | Holds |
//! |---|---|
//! | `matcher` | The order of a turn |
//! | `flows` | What happens on each input: the only code that may touch every part |
//! | `handoff` | The stage of each handoff, and which clients should move |
//! | `access` | Clients' groups and attachments, their inputs, and who is present |
//! | `objects` | Replicas, their managers, and each client's view |
//! | `pubsub` | Subscriptions, publishers, and what waits to go to each client |
//! | `sessions` | Who lives here, what they have sent, and their open requests |
//! | `mesh` | Links to other servers, the overlay, and claims |
//! | `wire` | The messages between matchers |
//!
//! This crate is internal to the `vast` binary. `docs/architecture.md` describes the protocol.

mod access;
mod flows;
mod handoff;
mod matcher;
mod mesh;
mod objects;
mod pubsub;
mod sessions;
mod settings;
mod wire;

pub use matcher::Matcher;
pub use settings::{MatcherSettings, Placement};
