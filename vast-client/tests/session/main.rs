//! The session against scripted servers, in virtual time.

mod connecting;
mod differences;
mod handoff;
mod handover;
mod lanes;
mod receiving;
mod resuming;
mod rig;
mod sending;
mod views;
