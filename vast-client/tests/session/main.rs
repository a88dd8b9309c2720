//! The session against scripted servers, in virtual time.

mod connecting;
mod handoff;
mod handover;
mod receiving;
mod resuming;
mod sending;
mod stage;
mod views;
