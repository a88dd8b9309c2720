//! Who lives here: each client's identity, what it has sent, and its open requests.
//!
//! What a client subscribes to, watches or manages belongs to the parts above, which keep it in a
//! `PerSession` table under the session's `Slot`.

mod askers;
mod bans;
pub(crate) mod credit;
mod inbox;
mod pending;
mod receipts;
mod session;
mod slot;
mod table;

pub(crate) use self::inbox::{Outcome, Turn};
pub(crate) use self::pending::turn_away;
pub(crate) use self::receipts::{Answer, Receipts};
pub(crate) use self::session::{SKEW_MAX, Session, State};
pub(crate) use self::slot::{PerSession, Slot};
pub(crate) use self::table::Sessions;
