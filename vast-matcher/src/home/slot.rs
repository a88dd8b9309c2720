//! The number by which every part of the home knows a session.

/// A session's place in the tables. It is reused.
pub(crate) type Slot = usize;
