//! The client SDK of VAST, spatial publish/subscribe for games.

#[doc(hidden)]
pub mod engine;
mod event;
mod object;
mod put;

pub use bytes::Bytes;
pub use event::{Direct, Event, Interaction, Message, ObjectEvent};
pub use object::Object;
pub use put::Put;
pub use vast_core::fault::{Fault as Error, FaultKind as ErrorKind};
pub use vast_core::geometry::{Area, Point};
pub use vast_core::name::ObjectName;
pub use vast_core::time::Time;
