//! The objects whose state has gone only by datagram, and must go on the stream before the next reliable
//! operation. Otherwise that could overtake it.
//!
//! Doing so for every state would double the traffic of a server whose objects change in each tick. So of
//! states that change in quick succession, only the last few count.

use std::collections::{BTreeSet, VecDeque};

const QUICK_MAX: usize = 8;

/// Holds handles. Some may have been repeated since, or have ended.
#[derive(Debug, Default)]
pub(super) struct UnsureStates {
    rare: BTreeSet<u64>,
    quick: VecDeque<u64>,
}

impl UnsureStates {
    #[inline]
    pub(super) fn insert(&mut self, handle: u64, is_quick: bool) {
        if !is_quick {
            self.rare.insert(handle);
        } else if self.quick.back() != Some(&handle) {
            self.quick.retain(|other| *other != handle);
            self.quick.drain(..self.quick.len().saturating_sub(QUICK_MAX - 1));
            self.quick.push_back(handle);
        }
    }

    pub(super) fn remove(&mut self, handle: u64) {
        self.rare.remove(&handle);
    }

    pub(super) fn pop(&mut self) -> Option<u64> {
        self.rare.pop_first().or_else(|| self.quick.pop_front())
    }
}
