//! What views read of each replica in every batch, in flat arrays, and logs of what has changed.
//!
//! A thousand players who see each other make twenty million pairs of viewer and object a second. Most
//! need nothing sent, and finding that out must not cost a cache miss.
//!
//! A change is *major* if it may be more than a new version: the replica has appeared or gone, has
//! changed hands, or has new events. Views take a slower path for those.

use std::collections::VecDeque;
use std::ops::Index;

use vast_core::geometry::Point;
use vast_core::wire::compact::Encoder;
use vast_core::wire::object::Object;
use vast_core::wire::sent::HighBits;

/// A view that is further behind than this looks at everything anyway.
const LOG_MAX: usize = 1 << 14;

#[derive(Default)]
#[repr(align(64))] // One cache line.
pub(super) struct Row {
    /// Zero in a row that no replica has.
    pub(super) alias: u64,
    pub(super) version: u64,
    pub(super) high_bits: HighBits,
    pub(super) position: Point,
    /// The count of `Rows::changes` just after its last major change.
    pub(super) major_change: u64,
}

/// The alias and the index of the replicas that have lately changed.
#[derive(Default)]
pub(super) struct Log {
    entries: VecDeque<(u64, u32)>,
    /// The changes so far, those that have left the log included.
    pub(super) count: u64,
}

impl Log {
    #[inline]
    fn push(&mut self, alias: u64, index: usize) {
        if self.entries.len() == LOG_MAX {
            self.entries.pop_front();
        }
        self.entries.push_back((alias, index as u32));
        self.count += 1;
    }

    /// Fills `found` with the changes after the first `read`. False if there are more than `max`.
    pub(super) fn since(&self, read: u64, max: usize, found: &mut Vec<(u64, u32)>) -> bool {
        let count = usize::try_from(self.count - read).ok().filter(|count| *count <= max);
        let start = count.and_then(|count| self.entries.len().checked_sub(count));
        found.clear();
        start.inspect(|start| found.extend(self.entries.range(start..))).is_some()
    }
}

/// A stretch in which each version of an object builds on the last. Viewers enter it anew for the next.
#[derive(Clone, Copy, Default)]
struct Generation {
    term: u32,
    number: u16,
}

/// Under the same indexes as the replicas.
#[derive(Default)]
pub(super) struct Rows {
    rows: Vec<Row>,
    encoders: Vec<Encoder>,
    generations: Vec<Generation>,
    pub(super) changes: Log,
    pub(super) major_changes: Log,
}

impl Rows {
    /// Vacant rows count too.
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline]
    pub(super) fn with_encoders(&self) -> (&[Row], &[Encoder]) {
        (&self.rows, &self.encoders[..self.rows.len()])
    }

    #[inline]
    pub(super) fn with_encoder_mut(&mut self, index: u32) -> (&Row, &mut Encoder) {
        (&self.rows[index as usize], &mut self.encoders[index as usize])
    }

    pub(super) fn generation(&self, index: u32) -> u16 {
        self.generations[index as usize].number
    }

    /// After a replica has appeared or changed.
    #[inline]
    pub(super) fn set(&mut self, index: usize, alias: u64, object: &Object, is_major: bool) {
        self.changes.push(alias, index);
        let high_bits = HighBits::of(object);
        let has_restarted = (is_major || self.rows[index].high_bits != high_bits)
            && self.note_major_change(index, alias, object);
        let row = &mut self.rows[index];
        if has_restarted || row.version != object.version {
            self.encoders[index].observe(object);
        }
        (row.alias, row.version) = (alias, object.version);
        (row.position, row.high_bits) = (object.motion.position, high_bits);
    }

    /// True if a new generation begins.
    fn note_major_change(&mut self, index: usize, alias: u64, object: &Object) -> bool {
        if index >= self.rows.len() {
            self.rows.resize_with(index + 1, Row::default);
            self.encoders.resize_with(index + 1, Encoder::default);
            self.generations.resize(index + 1, Generation::default());
        }
        self.major_changes.push(alias, index);
        let (row, generation) = (&mut self.rows[index], &mut self.generations[index]);
        row.major_change = self.changes.count;
        let is_new = (row.alias, generation.term, row.high_bits)
            != (alias, object.term, HighBits::of(object));
        if is_new {
            *generation =
                Generation { term: object.term, number: generation.number.wrapping_add(1) };
            self.encoders[index].restart();
        }
        is_new
    }

    /// After a major change: has every viewer enter the object anew. A new one could otherwise be sent a
    /// keyframe from when it was hidden.
    pub(super) fn restart(&mut self, index: usize, object: &Object) {
        self.generations[index].number = self.generations[index].number.wrapping_add(1);
        self.encoders[index].restart();
        self.encoders[index].observe(object);
    }

    pub(super) fn vacate(&mut self, index: usize) {
        let alias = self.rows[index].alias;
        self.changes.push(alias, index);
        self.major_changes.push(alias, index);
        self.rows[index] = Row { major_change: self.changes.count, ..Row::default() };
        self.encoders[index] = Encoder::default();
    }
}

impl Index<u32> for Rows {
    type Output = Row;

    #[inline]
    fn index(&self, index: u32) -> &Row {
        &self.rows[index as usize]
    }
}
