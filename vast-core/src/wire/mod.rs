//! The bytes on every connection. `docs/protocol.md` is the specification.
//!
//! Streams and datagrams both hold frames: a length, then a body whose first byte is its tag. Tags
//! below 128 are control messages; the others are hot frames, packed by hand. A reader skips tags
//! that it does not know, and bytes after the fields that it knows.
#![allow(missing_docs, reason = "a message's comment describes its fields")]

pub mod access;
pub mod client;
pub mod cluster;
pub mod compact;
pub mod control;
pub mod frame;
pub mod hot;
pub mod lanes;
pub mod object;
pub mod pieces;
pub mod precision;
pub mod revision;
pub mod sent;
