//! The number by which every part of the matcher knows a session, and tables under that number.

use std::mem;
use std::ops::{Index, IndexMut};

use vast_core::cache::prefetch;

/// A session's row in the tables. It is reused once the session has ended.
pub(crate) type Slot = usize;

/// What one part keeps for each session. The row of an unused slot holds the default.
#[derive(Default)]
pub(crate) struct PerSession<T>(Vec<T>);

impl<T: Default> PerSession<T> {
    /// Gives a new session an empty row.
    pub(crate) fn open(&mut self, slot: Slot) {
        if slot >= self.0.len() {
            self.0.resize_with(slot + 1, T::default);
        }
        self.0[slot] = T::default();
    }

    /// Takes the row of a session that ends.
    pub(crate) fn close(&mut self, slot: Slot) -> T {
        mem::take(&mut self.0[slot])
    }

    #[inline]
    pub(crate) fn prefetch(&self, slot: Slot) {
        prefetch(&self.0[slot]);
    }

    pub(crate) fn rows_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut()
    }
}

impl<T> Index<Slot> for PerSession<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.0[slot]
    }
}

impl<T> IndexMut<Slot> for PerSession<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.0[slot]
    }
}
