//! The client's state machine, without I/O. Not stable: games use [`Client`](crate::Client).
//!
//! Down: `route` (socket), `receive` (decode), `inbox` (`sources` or `views`), `events`.
//! Up: `operations` (check, by `rules`), `sender` (queue, pace), `route` (socket).

mod clock;
mod config;
mod confirmations;
mod events;
mod handover;
mod inbox;
mod interactions;
mod interest;
mod letter;
mod life;
mod link;
mod mailroom;
mod operations;
mod owned;
mod pace;
mod post;
mod receive;
mod recent;
mod requests;
mod route;
mod rules;
mod search;
mod sender;
mod session;
mod sources;
mod views;

pub use config::SessionConfig;
pub use events::Hot;
pub use letter::{Outcome, PeerMessage};
pub use life::Status;
pub use requests::{Completion, RequestId};
pub use session::Session;

use vast_core::time::Time;

/// The sooner of two deadlines.
#[inline]
fn sooner(a: Option<Time>, b: Option<Time>) -> Option<Time> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}
