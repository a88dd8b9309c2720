//! What views read of each replica in every batch, in a flat array, and a log of what has changed.
//!
//! A thousand players who see each other make twenty million pairs of viewer and object a second. Most
//! need nothing sent, and finding that out must not cost a cache miss.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use vast_core::geometry::Point;
use vast_core::wire::compact::{Encoder, SlowPace};
use vast_core::wire::object::Object;

/// A view that is further behind than this looks at everything anyway.
const LOG_MAX: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Row {
    /// Zero in a row that no replica has.
    pub(super) alias: u64,
    pub(super) version: u64,
    pub(super) next_event: u64,
    pub(super) position: Point,
    pub(super) term: u32,
    /// A copy of the encoder's.
    pub(super) slow_pace: SlowPace,
    /// The newest version goes through `encoder`.
    is_compact: bool,
    /// Kept even while the object is exact, since viewers may still hold its keyframes.
    encoder: Option<Box<Encoder>>,
}

impl Row {
    #[inline]
    pub(super) fn encoder(&self) -> Option<&Encoder> {
        self.encoder.as_deref().filter(|_| self.is_compact)
    }

    #[inline]
    pub(super) fn encoder_mut(&mut self) -> Option<&mut Encoder> {
        self.encoder.as_deref_mut().filter(|_| self.is_compact)
    }
}

/// Under the same indexes as the replicas.
#[derive(Default)]
pub(super) struct Rows {
    rows: Vec<Row>,
    /// The alias and the index of each replica that has lately changed, appeared or gone.
    log: VecDeque<(u64, u32)>,
    /// The changes so far, those that have left the log included.
    changes: u64,
    /// Those of them by which a replica has appeared, gone or changed hands.
    pub(super) turnover: u64,
}

impl Rows {
    /// Vacant rows count too.
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// After a replica has appeared or changed.
    #[inline]
    pub(super) fn set(&mut self, index: usize, alias: u64, object: &Object) {
        if index >= self.rows.len() {
            self.rows.resize_with(index + 1, Row::default);
        }
        let row = &mut self.rows[index];
        let is_new_term = (row.alias, row.term) != (alias, object.term);
        self.turnover += u64::from(is_new_term);
        if is_new_term || row.version != object.version {
            if object.motion.precision.position.is_some() {
                row.encoder.get_or_insert_default();
            }
            row.is_compact = row.encoder.as_mut().is_some_and(|encoder| {
                if is_new_term {
                    encoder.restart();
                    row.slow_pace = encoder.slow_pace();
                }
                encoder.observe(object)
            });
        }
        (row.alias, row.term, row.version) = (alias, object.term, object.version);
        (row.position, row.next_event) = (object.motion.position, object.ring.next);
        self.log(alias, index);
    }

    pub(super) fn vacate(&mut self, index: usize) {
        let alias = std::mem::take(&mut self.rows[index]).alias;
        self.turnover += 1;
        self.log(alias, index);
    }

    #[inline]
    fn log(&mut self, alias: u64, index: usize) {
        if self.log.len() == LOG_MAX {
            self.log.pop_front();
        }
        self.log.push_back((alias, index as u32));
        self.changes += 1;
    }

    pub(super) fn changes(&self) -> u64 {
        self.changes
    }

    /// The changes after the first `read`, unless there are more than `max`.
    pub(super) fn changes_since(
        &self,
        read: u64,
        max: usize,
    ) -> Option<impl Iterator<Item = (u64, u32)>> {
        let count = usize::try_from(self.changes - read).ok().filter(|count| *count <= max)?;
        Some(self.log.range(self.log.len().checked_sub(count)?..).copied())
    }
}

impl Index<u32> for Rows {
    type Output = Row;

    #[inline]
    fn index(&self, index: u32) -> &Row {
        &self.rows[index as usize]
    }
}

impl IndexMut<u32> for Rows {
    #[inline]
    fn index_mut(&mut self, index: u32) -> &mut Row {
        &mut self.rows[index as usize]
    }
}
