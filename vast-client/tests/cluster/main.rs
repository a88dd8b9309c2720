//! The public API against a cluster on real sockets.

mod crowd;
mod faults;
mod messages;
mod objects;
mod rig;
