//! The bytes of the protocol. Types and fields have the names that the page gives them, and derive
//! `Deserialize` only so that tests can read the values of the golden vectors.
#![allow(missing_docs, reason = "docs/protocol.md describes every message and field")]

mod encoding;
mod frame;
mod hot;
mod messages;
mod records;
pub mod second;

pub use encoding::Encoding;
pub use frame::{Frame, datagram, frame, read_datagram, take_body};
pub use hot::Hot;
pub use messages::{Down, Outcome, PeerMessage, Up};
pub use records::*;
