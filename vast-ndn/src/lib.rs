//! VAST's objects over Named Data Networking.
//!
//! A [`Connector`] gives the same [`Client`](vast_client::Client) as a ticket does, so a game
//! changes only where it connects. Clients on one forwarder need no cluster.
//!
//! ```no_run
//! use vast_client::{Area, Put};
//! use vast_ndn::{Connector, Trust};
//!
//! # fn play() -> Result<(), vast_client::Error> {
//! let connector = Connector::new("unix:///run/nfd/nfd.sock", "/com/example", "ann", Trust::any());
//! let client = connector.connect((0.0, 0.0)).wait()?;
//! client.watch(Area::around_me(100.0)).wait()?;
//! client.put("status", Put::at((0.0, 0.0)).state("hello"))?;
//! # Ok(())
//! # }
//! ```

// A packet comes in at a `face`, and in a listening gateway passes its `forwarder`. The `node`
// gives an Interest to its `producer`, and Data to its `consumer`. On top of the node runs either a
// `peer` (the SDK's client) or the `gateway`.
#[cfg(feature = "command")]
#[doc(hidden)]
pub mod command;
mod consumer;
mod context;
mod counters;
mod denial;
mod envelope;
mod face;
mod forwarder;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
#[doc(hidden)]
pub mod gateway;
mod key;
mod listing;
mod management;
mod node;
mod octant_index;
mod octree;
mod packet;
mod peer;
mod position;
mod producer;
mod registrar;
mod schema;
#[cfg(test)]
mod tests;
mod timing;
mod trust;

pub use key::Key;
pub use octree::Octree;
pub use peer::Connector;
pub use trust::Trust;

use vast_client::{Error, ErrorKind};

#[cfg(doctest)]
#[doc = include_str!("../../docs/ndn.md")]
struct Manual;

/// The game of a ticket that names none.
const GAME_DEFAULT: &str = "default";

fn invalid(message: impl ToString) -> Error {
    Error::new(ErrorKind::Invalid, message.to_string())
}

fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}
