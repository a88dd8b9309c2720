//! A client of the protocol `vast/1` on stock `quinn`, for tests only.
//!
//! It is written from `docs/protocol.md` alone, and shares no code with the servers or the SDKs. So its
//! tests fail when the servers stray from the page. Keep it that way: if the page does not say what
//! this client needs to know, mend the page instead of reading the source.

pub mod bare;
pub mod connection;
pub mod login;
pub mod session;
pub mod ticket;
pub mod wire;
