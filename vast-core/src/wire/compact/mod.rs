//! Compact updates of objects that have a precision. `docs/protocol.md` is the specification.
//!
//! An object's motion is rounded to a row of integers (`row`). Now and then a *keyframe* gives that row
//! and how it is changing, reliably. A *sample* gives a later version as the difference from what the
//! keyframe predicts, often in one bit, and may be lost. A matcher encodes each once for all its
//! viewers (`series`, `encoder`), and packs many into one frame (`blocks`).

mod bits;
mod blocks;
mod decoder;
mod encoder;
mod keyframe;
mod patch;
mod row;
mod series;
mod states;
mod trend;

pub use self::blocks::{Blocks, OpenDatagram};
pub use self::decoder::Decoder;
pub use self::encoder::{Encoder, Viewer};
pub use self::states::States;
