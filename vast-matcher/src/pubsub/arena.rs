//! The fast path for a small unreliable message to many clients.
//!
//! Appending to thousands of outboxes in turn misses the cache every time. So the frame is stored
//! once in an arena, each recipient's list gets a four-byte reference to it, and the copying waits
//! for that recipient's flush. The arena has two halves: one fills while the other is still referred to.

use vast_core::wire::lanes::Outbox;

use crate::sessions::Slot;
use crate::wire::topic::PublisherId;

const FRAME_BYTES_MAX: usize = 255;
const FRAMES_PER_LIST: usize = 64;
/// Both halves fit the cache, and even under load a client is flushed before one has filled.
const HALF_BYTES: usize = 128 << 10;

/// A stored frame: its half in the top bit, then its offset, and its length in the low byte.
#[derive(Clone, Copy, Default)]
pub(crate) struct FrameRef(u32);

impl FrameRef {
    fn half(self) -> usize {
        (self.0 >> 31) as usize
    }

    fn range(self) -> std::ops::Range<usize> {
        let start = (self.0 << 1 >> 9) as usize;
        start..start + (self.0 & 0xff) as usize
    }
}

/// All that a delivery must know of its recipient, small enough to stay in the cache.
#[derive(Clone, Copy, Default)]
struct List {
    publisher: PublisherId,
    /// The last publication that it got, so that overlapping subscriptions get one copy.
    publication: u64,
    count: u8,
    /// Frames may be added: its outbox will be flushed, has room, and holds nothing back.
    is_open: bool,
    /// It hears nothing by place.
    is_blind: bool,
}

#[derive(Default)]
pub(super) struct FrameArena {
    lists: Vec<List>,
    frames: Vec<[FrameRef; FRAMES_PER_LIST]>,
    halves: [Vec<u8>; 2],
    /// The half that is being filled.
    current: usize,
    /// Counts the publications so far.
    publication: u64,
}

impl FrameArena {
    pub(super) fn set_publisher(&mut self, slot: Slot, publisher: PublisherId) {
        if slot >= self.lists.len() {
            self.lists.resize(slot + 1, List::default());
            self.frames.resize(slot + 1, [FrameRef::default(); FRAMES_PER_LIST]);
        }
        self.lists[slot].publisher = publisher;
    }

    pub(super) fn set_blind(&mut self, slot: Slot, is_blind: bool) {
        self.lists[slot].is_blind = is_blind;
    }

    /// The clients whose lists must be emptied before another frame can be stored.
    pub(super) fn overdue(&self) -> Vec<Slot> {
        if self.halves[self.current].len() < HALF_BYTES {
            return Vec::new();
        }
        let is_old = |slot: &Slot| {
            self.lists[*slot].count > 0 && self.frames[*slot][0].half() != self.current
        };
        (0..self.lists.len()).filter(is_old).collect()
    }

    /// Starts a publication, and stores its frame if it may go this way.
    #[inline]
    pub(super) fn begin(&mut self, frame: &[u8], reliable: bool) -> Option<FrameRef> {
        self.publication += 1;
        if self.halves[self.current].len() >= HALF_BYTES {
            self.current ^= 1;
            self.halves[self.current].clear();
        }
        let half = &mut self.halves[self.current];
        (!reliable && frame.len() <= FRAME_BYTES_MAX).then(|| {
            let stored = FrameRef((self.current << 31 | half.len() << 8 | frame.len()) as u32);
            half.extend_from_slice(frame);
            stored
        })
    }

    /// False if the client has had this publication, made it and wants no echo, or is blind.
    #[inline]
    pub(super) fn is_owed(&mut self, slot: Slot, publisher: PublisherId, echo: bool) -> bool {
        let list = &mut self.lists[slot];
        let is_owed = list.publication != self.publication
            && (echo || list.publisher != publisher)
            && !list.is_blind;
        if is_owed {
            list.publication = self.publication;
        }
        is_owed
    }

    /// Adds a frame to the client's list. False if that is closed or full.
    #[inline]
    pub(super) fn push(&mut self, slot: Slot, frame: FrameRef) -> bool {
        let list = &mut self.lists[slot];
        let place = self.frames[slot].get_mut(usize::from(list.count)).filter(|_| list.is_open);
        place.map(|place| (*place, list.count) = (frame, list.count + 1)).is_some()
    }

    /// Opens a list that has just been emptied.
    pub(super) fn open(&mut self, slot: Slot, first: FrameRef) {
        let list = &mut self.lists[slot];
        (list.count, list.is_open, self.frames[slot][0]) = (1, true, first);
    }

    /// Copies the frames of the client's list to its outbox, and closes the list.
    #[inline]
    pub(super) fn drain_into(&mut self, slot: Slot, outbox: &mut Outbox) {
        let list = &mut self.lists[slot];
        for frame in &self.frames[slot][..usize::from(list.count)] {
            outbox.unreliable(&self.halves[frame.half()][frame.range()]);
        }
        (list.count, list.is_open) = (0, false);
    }
}
