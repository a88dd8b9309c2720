//! A session, over the connections that it has in turn.
//!
//! It has no task of its own, and reads only while a call waits for something. It is strict where a
//! game's client would be lenient: whatever the page does not allow a server to send is an error.
//! It leaves out what only a long or a busy session needs: pacing, time-outs of peer messages, the
//! expiry of marks and kept sends, and the renewal of MACs.

mod clock;
mod driver;
mod event;
mod handover;
mod inbox;
mod managed;
mod operations;
mod output;
mod requests;
mod views;

pub use driver::Session;
pub use event::Event;
