//! The quick way for a small unreliable message to many clients.
//!
//! Appending to thousands of outboxes in turn misses the cache every time. So the frame is stored
//! once, each recipient gets four bytes that point to it, and the copying waits for the flush.

use vast_core::wire::lanes::Outbox;

use super::slot::Slot;
use crate::mesh::topic::PublisherId;

const FRAME_BYTES_MAX: usize = 255;
const FRAMES_PER_LANE: usize = 64;
/// Two shelves stay in the cache, and under load one fills more slowly than a client is flushed.
const SHELF_BYTES: usize = 128 << 10;

/// A stored frame: its shelf in the top bit, then its offset, and its length in the low byte.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shelved(u32);

impl Shelved {
    fn shelf(self) -> usize {
        (self.0 >> 31) as usize
    }

    fn range(self) -> std::ops::Range<usize> {
        let start = (self.0 << 1 >> 9) as usize;
        start..start + (self.0 & 0xff) as usize
    }
}

/// All that a delivery must know of its recipient.
#[derive(Clone, Copy, Default)]
struct Lane {
    publisher: PublisherId,
    /// The last publication that it got, so that overlapping subscriptions get one copy.
    stamp: u64,
    count: u8,
    /// Its outbox will be flushed, has room, and holds nothing back.
    is_open: bool,
}

#[derive(Default)]
pub(super) struct Express {
    lanes: Vec<Lane>,
    frames: Vec<[Shelved; FRAMES_PER_LANE]>,
    shelves: [Vec<u8>; 2],
    current: usize,
    stamp: u64,
}

impl Express {
    pub(super) fn set_publisher(&mut self, slot: Slot, publisher: PublisherId) {
        if slot >= self.lanes.len() {
            self.lanes.resize(slot + 1, Lane::default());
            self.frames.resize(slot + 1, [Shelved::default(); FRAMES_PER_LANE]);
        }
        self.lanes[slot].publisher = publisher;
    }

    /// The lanes that must be unloaded before another frame can be stored.
    pub(super) fn overdue(&self) -> Vec<Slot> {
        if self.shelves[self.current].len() < SHELF_BYTES {
            return Vec::new();
        }
        let is_old = |slot: &Slot| {
            self.lanes[*slot].count > 0 && self.frames[*slot][0].shelf() != self.current
        };
        (0..self.lanes.len()).filter(is_old).collect()
    }

    /// Starts a publication, and stores its frame if it may go this way.
    #[inline]
    pub(super) fn begin(&mut self, frame: &[u8], reliable: bool) -> Option<Shelved> {
        self.stamp += 1;
        if self.shelves[self.current].len() >= SHELF_BYTES {
            self.current ^= 1;
            self.shelves[self.current].clear();
        }
        let shelf = &mut self.shelves[self.current];
        (!reliable && frame.len() <= FRAME_BYTES_MAX).then(|| {
            let shelved = Shelved((self.current << 31 | shelf.len() << 8 | frame.len()) as u32);
            shelf.extend_from_slice(frame);
            shelved
        })
    }

    /// False if the client has had this publication, or made it and wants no echo.
    #[inline]
    pub(super) fn is_owed(&mut self, slot: Slot, publisher: PublisherId, echo: bool) -> bool {
        let lane = &mut self.lanes[slot];
        let is_owed = lane.stamp != self.stamp && (echo || lane.publisher != publisher);
        if is_owed {
            lane.stamp = self.stamp;
        }
        is_owed
    }

    /// False if the lane is closed or full.
    #[inline]
    pub(super) fn load(&mut self, slot: Slot, frame: Shelved) -> bool {
        let lane = &mut self.lanes[slot];
        let place = self.frames[slot].get_mut(usize::from(lane.count)).filter(|_| lane.is_open);
        place.map(|place| (*place, lane.count) = (frame, lane.count + 1)).is_some()
    }

    /// Opens a lane that has just been unloaded.
    pub(super) fn open(&mut self, slot: Slot, first: Shelved) {
        let lane = &mut self.lanes[slot];
        (lane.count, lane.is_open, self.frames[slot][0]) = (1, true, first);
    }

    /// Copies the lane's frames to its outbox, and closes it.
    #[inline]
    pub(super) fn unload(&mut self, slot: Slot, outbox: &mut Outbox) {
        let lane = &mut self.lanes[slot];
        for frame in &self.frames[slot][..usize::from(lane.count)] {
            outbox.unreliable(&self.shelves[frame.shelf()][frame.range()]);
        }
        (lane.count, lane.is_open) = (0, false);
    }
}
