//! As much of Minecraft's protocol as the proxies need. Frames are read, and never rewritten.

mod conversation;
mod fields;
mod frame;
mod kicks;
mod tables;
#[cfg(test)]
pub(crate) mod testing;

pub(crate) use conversation::{Conversation, Seen};
pub(crate) use fields::{Malformed, is_in_world};
pub(crate) use frame::{FRAME_BYTES_MAX, Packet, Splitter};
pub(crate) use tables::{Field, Kind, Table};
