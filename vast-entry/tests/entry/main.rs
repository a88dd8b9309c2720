//! The entry server under virtual time, against scripted matchers and clients.

mod admission;
mod balancing;
mod crowd;
mod overlay;
mod rig;
