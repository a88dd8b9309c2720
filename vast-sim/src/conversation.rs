//! Recorded conversations, which the Rust and the TypeScript client must both replay alike.
//!
//! `vast-client/tests/conversations/README.md` describes the format. A replay needs only
//! [`format`] and [`engine`], and runs no server.

pub mod coverage;
pub mod engine;
pub mod format;
pub mod record;
