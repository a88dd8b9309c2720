//! The QUIC driver, identity and tickets of VAST.
//!
//! This crate is internal. Only what `vast-client` re-exports is stable.
//!
//! A thread runs a state machine like this:
//!
//! ```no_run
//! # fn run(ticket: &vast_net::Ticket, node: &mut dyn vast_core::io::Node) -> Result<(), vast_net::Error> {
//! let mut driver = vast_net::Driver::client(ticket.trust())?;
//! loop {
//!     driver.pump(node);
//!     driver.wait(node.deadline());
//! }
//! # }
//! ```

mod ack_delay;
mod address;
mod admission;
mod chunks;
mod clock;
mod congestion;
mod connection;
mod dial;
mod driver;
mod emulation;
mod endpoint;
mod error;
mod flight;
mod outgoing;
mod port;
mod send_queue;
#[cfg(feature = "server")]
mod server;
mod side;
mod socket;
mod stats;
mod table;
pub mod text;
mod ticket;
mod tls;
mod transport;
mod waker;

pub use address::{check_address, resolve};
pub use admission::Guards;
pub use clock::Clock;
pub use driver::Driver;
pub use emulation::Conditions;
pub use error::Error;
#[cfg(feature = "server")]
pub use server::{Claims, Identity, Issuer, KeyFolders, Keys, Rotation};
pub use stats::{PathStats, Stats};
pub use ticket::Ticket;
pub use tls::Trust;
pub use waker::Waker;
