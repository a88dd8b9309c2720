//! A client that writes its own frames tries what a game forbids, on two matchers.
//!
//! Each attempt has a control: a client that is allowed the same thing, and gets it.

mod handovers;
mod names;
mod presence;
mod rig;
mod rights;
mod seeing;
