//! What a watcher last knew under one name.

use crate::history::Moment;

#[derive(Clone, Copy, Debug)]
pub(super) struct Known {
    /// The index of the object.
    pub(super) object: usize,
    pub(super) version: u64,
    /// The first write that fits what was seen.
    pub(super) write: usize,
    /// When it last entered or left.
    pub(super) changed: Moment,
    pub(super) is_in_view: bool,
    /// Nothing but its end explains that it left, so it must not enter again.
    pub(super) is_gone: bool,
    pub(super) next_event: Option<u64>,
    /// The index of the last emit that it got.
    pub(super) last_emit: Option<usize>,
}
