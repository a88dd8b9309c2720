//! The objects in one view, by alias, and what its client has been told of each.
//!
//! A crowd's views together are far larger than the cache. So what a batch reads of every object lies
//! in one small array, and what only a major change needs lies in another.

use std::time::Duration;

use vast_core::cache::prefetch;
use vast_core::time::Time;
use vast_core::wire::sent::PackedSent;

use super::watch::Passed;

/// What every look at an object in view reads.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    /// The replica's index, and below it the bits of `passed`. That leaves room for more replicas than
    /// fit in memory.
    key: u32,
    pub(super) sent: PackedSent,
}

const _: () = assert!(size_of::<Pair>() == 20);

impl Pair {
    /// Starts to load a line of it, which is enough for one who goes through a list.
    #[inline]
    pub(super) fn prefetch_line(&self) {
        prefetch(&self.key);
    }

    #[inline]
    pub(super) fn index(&self) -> u32 {
        self.key >> Passed::BITS
    }

    /// The watches whose filters it has passed. None while the client is owed an `Enter` or events.
    #[inline]
    pub(super) fn passed(&self) -> Passed {
        Passed::from_bits(self.key)
    }

    pub(super) fn set_passed(&mut self, passed: Passed) {
        self.key = self.index() << Passed::BITS | passed.bits();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// It has yet to enter on this connection.
    Found,
    /// The same, and it waits in the view's plan.
    Planned,
    Entered,
    /// Its `Enter` is going in pieces.
    InTransit,
    /// It has entered in an earlier generation, and must do so again.
    Outdated,
    /// It has left, and is dropped at the end of the batch.
    Gone,
}

impl Stage {
    /// Whether the client knows nothing of it yet.
    #[inline]
    pub(super) fn is_unentered(self) -> bool {
        matches!(self, Self::Found | Self::Planned)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Detail {
    pub(super) alias: u64,
    /// The low bits of the number of the next event to send.
    pub(super) next_event: u32,
    pub(super) generation: u16,
    /// When it came into view, in seconds that wrap.
    found_at: u8,
    pub(super) stage: Stage,
}

impl Detail {
    pub(super) fn time_in_view(&self, now: Time) -> Duration {
        Duration::from_secs(seconds(now).wrapping_sub(self.found_at).into())
    }
}

fn seconds(time: Time) -> u8 {
    (time.as_micros() / 1_000_000) as u8
}

/// An object has the same *place* in both arrays. Between batches they are sorted by alias.
#[derive(Default)]
pub(super) struct List {
    pub(super) pairs: Vec<Pair>,
    pub(super) details: Vec<Detail>,
}

impl List {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.pairs.len()
    }

    pub(super) fn push(&mut self, alias: u64, index: u32, now: Time) {
        self.pairs.push(Pair { key: index << Passed::BITS, sent: PackedSent::default() });
        let (found_at, stage) = (seconds(now), Stage::Found);
        self.details.push(Detail { alias, next_event: 0, generation: 0, found_at, stage });
    }

    /// Brings the pairs at these places into the cache, all at once. A prefetch would not do: the processor
    /// drops most of so many.
    #[inline]
    pub(super) fn load(&self, places: &[u32]) {
        let keys = places.iter().map(|place| self.pairs[*place as usize].key);
        std::hint::black_box(keys.fold(0, |all, key| all ^ key));
    }

    /// The place of an alias among the first `sorted`.
    #[inline]
    pub(super) fn find(&self, alias: u64, sorted: usize) -> Option<usize> {
        self.details[..sorted].binary_search_by_key(&alias, |detail| detail.alias).ok()
    }

    /// Sorts in the objects after the first `sorted`, and drops those that have left. False if every
    /// object has kept its place.
    pub(super) fn tidy(&mut self, sorted: usize, has_leaves: bool) -> bool {
        let added = || self.details[sorted.saturating_sub(1)..].iter().map(|detail| detail.alias);
        if !has_leaves && (sorted == self.len() || added().is_sorted_by(|a, b| a < b)) {
            return false;
        }
        let all = self.pairs.drain(..).zip(self.details.drain(..));
        let mut staying: Vec<_> = all.filter(|(_, detail)| detail.stage != Stage::Gone).collect();
        staying.sort_by_key(|(_, detail)| detail.alias);
        staying.dedup_by_key(|(_, detail)| detail.alias);
        self.pairs.shrink_to(staying.len() * 2);
        self.details.shrink_to(staying.len() * 2);
        self.pairs.extend(staying.iter().map(|(pair, _)| pair));
        self.details.extend(staying.iter().map(|(_, detail)| detail));
        true
    }
}
