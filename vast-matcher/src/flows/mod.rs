//! What happens on each input. This is the only code that may touch every part.
//!
//! Input enters at `from_clients`, `from_matchers` or `upkeep`. A flow never calls back up: one that
//! leaves a session able to go on says so, and its caller runs `advance`.

mod advance;
mod areas;
mod arrive;
mod assign;
mod begin;
mod depart;
pub(crate) mod end;
pub(crate) mod from_clients;
pub(crate) mod from_matchers;
mod inputs;
mod login;
mod operations;
mod parts;
mod presence;
mod publish;
mod standing;
pub(crate) mod upkeep;

pub(crate) use self::advance::advance_waiting;
pub(crate) use self::parts::{Cx, Parts};
