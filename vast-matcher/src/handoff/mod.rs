//! Moving a client to another home, with nothing lost, repeated or reordered.
//!
//! ```text
//! old home                      new home                 client
//!   Offer ─────────────────────▶ claims ahead
//!   ◀──────────────────── Accept
//!   Handoff ──────────────────────────────────────────▶ connects, while the old home serves
//!                                ◀─────────────────────  Attach
//!   ◀──────────────────────────────────────────────────  End
//!   state, Install ────────────▶ claims, parks messages
//!   ◀───────────────── Installed
//!   fences its links
//!   Commit (marks) ────────────▶ delivers what lies past the marks, performs what the client sent
//!   End ──────────────────────────────────────────────▶ reads on from the new home
//! ```
//!
//! This part keeps the state of each handoff. `flows::depart` and `flows::arrive` take the steps.

pub(crate) mod marks;
mod rehoming;
mod stages;

pub(crate) use self::rehoming::{Move, Rehoming};
pub(crate) use self::stages::{Arrival, Departure, Handoffs, Stage};
