//! The entry server under virtual time, against scripted matchers and clients.

#[cfg(feature = "admin")]
mod admin;
mod admission;
mod balancing;
mod crowd;
mod overlay;
mod rig;
