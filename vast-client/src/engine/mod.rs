//! The client's state machine, without I/O. Not stable: games use [`Client`](crate::Client).
//!
//! `session` owns the parts. `receive` passes them input and time-outs, and `operations` and `authority`
//! pass them the game's calls. Each folder imports only those below it:
//!
//! | Folder | Owns |
//! |---|---|
//! | `peers` | Messages between clients: sends by name, interactions, inputs and handovers |
//! | `inbox` | What has arrived: the objects in view, and the queue of events |
//! | `sending` | The queue of operations, open requests, and what a resume must send again |
//! | `route` | The connections, and which matcher the session talks to |

mod authority;
mod config;
mod deadline;
mod inbox;
mod interest;
mod life;
mod operations;
mod peers;
mod receive;
mod recent;
mod route;
mod rules;
mod sending;
mod session;

pub use config::SessionConfig;
pub use inbox::events::Hot;
pub use life::Status;
pub use operations::Delivery;
pub use peers::message::{Outcome, PeerMessage};
pub use sending::requests::{Completion, RequestId};
pub use session::Session;
