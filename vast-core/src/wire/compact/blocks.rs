//! Packs one viewer's keyframes and samples into frames.

use super::bits::{BitCursor, BitWriter, Bits, fold_sign, short_code};
use crate::wire::frame::{put_frame, put_varint};
use crate::wire::hot::{KEYFRAMES, SAMPLES};
use crate::wire::lanes::Outbox;

/// A frame's length, tag and count, and the most that an entry's alias and clock take.
const OVERHEAD_BYTES_MAX: usize = 5 + 34;
/// So that a client can act on the start of a large batch before the end has come.
const STREAM_BLOCK_BYTES: usize = 16 << 10;
/// The order of the code for the aliases between two entries.
pub(super) const GAP_ORDER: u32 = 3;

#[inline(always)]
fn clock_step(from: u64, to: u64) -> u64 {
    fold_sign(to.wrapping_sub(from) as i64)
}

/// The bits that start an entry, if they fit a word. Objects that were made together and tick together
/// need one.
#[inline(always)]
fn short_head(gap: u64, step: u64) -> Option<(u64, u32)> {
    match gap | step {
        0 => Some((1, 1)),
        1..0x8000 => {
            let ((gap, gap_len), (step, step_len)) =
                (short_code(gap, GAP_ORDER), short_code(step, 0));
            Some(((step << gap_len | gap) << 1, 1 + gap_len + step_len))
        }
        _ => None,
    }
}

#[derive(Debug, Default)]
struct Block {
    bits: BitWriter,
    entries: u64,
    /// The lowest alias that the next entry can have.
    next_alias: u64,
    clock: u64,
}

impl Block {
    /// Starts an entry.
    #[inline(always)]
    fn begin(&mut self, alias: u64, clock: u64) {
        let (gap, step) = (alias - self.next_alias, clock_step(self.clock, clock));
        match short_head(gap, step) {
            Some((bits, count)) => self.bits.put(bits, count),
            None => self.begin_far_on(gap, step),
        }
        (self.next_alias, self.clock, self.entries) = (alias + 1, clock, self.entries + 1);
    }

    #[cold]
    fn begin_far_on(&mut self, gap: u64, step: u64) {
        let mut bits = Bits::default();
        bits.put_flag(false);
        bits.put_number(gap, GAP_ORDER);
        bits.put_number(step, 0);
        self.bits.append(&bits);
    }

    #[inline]
    fn takes(&self, alias: u64, bits: usize, bytes_max: usize) -> bool {
        alias >= self.next_alias && (self.bits.len() + bits) / 8 + OVERHEAD_BYTES_MAX <= bytes_max
    }

    fn end(&mut self, tag: u8, out: &mut Vec<u8>) {
        if self.entries > 0 {
            put_frame(out, |out| {
                out.push(tag);
                put_varint(out, self.entries);
                self.bits.drain_into(out);
            });
            (self.entries, self.next_alias, self.clock) = (0, 0, 0);
        }
    }
}

/// The block of samples that is being filled for a datagram, in a form that stays in registers.
pub struct OpenDatagram<'a> {
    bits: BitCursor<'a>,
    len_max: usize,
    entries: u64,
    next_alias: u64,
    clock: u64,
}

impl OpenDatagram<'_> {
    /// False if the sample needs `Blocks::sample`.
    #[inline(always)]
    pub(super) fn add(&mut self, alias: u64, clock: u64, (bits, count): (u64, u32)) -> bool {
        let head = short_head(alias.wrapping_sub(self.next_alias), clock_step(self.clock, clock));
        let Some((head, head_count)) = head else { return false };
        let total = head_count + count;
        if total > 64 || self.bits.len() + total as usize > self.len_max {
            return false;
        }
        self.bits.put(head | bits << head_count, total);
        (self.next_alias, self.clock, self.entries) = (alias + 1, clock, self.entries + 1);
        true
    }
}

/// The frames that are being filled. Entries take the least room in the order of their aliases.
#[derive(Debug, Default)]
pub struct Blocks {
    keyframes: Block,
    reliable: Block,
    unreliable: Block,
    /// What is left of the datagram that `unreliable` is for.
    room_bytes: usize,
    frame: Vec<u8>,
}

impl Blocks {
    /// What `flush` would add to the outbox, nearly.
    #[inline]
    pub fn pending_bytes(&self) -> usize {
        (self.keyframes.bits.len() + self.reliable.bits.len() + self.unreliable.bits.len()) / 8
    }

    #[inline(always)]
    pub(super) fn keyframe(
        &mut self,
        alias: u64,
        clock: Option<u64>,
        bits: &Bits,
        outbox: &mut Outbox,
    ) {
        if !self.keyframes.takes(alias, 0, STREAM_BLOCK_BYTES) {
            self.flush_stream(outbox);
        }
        self.keyframes.begin(alias, clock.unwrap_or(self.keyframes.clock));
        self.keyframes.bits.append(bits);
    }

    /// A sample is fewer than 64 bits, given with their count.
    #[inline(always)]
    pub(super) fn sample(
        &mut self,
        alias: u64,
        clock: u64,
        (bits, count): (u64, u32),
        is_reliable: bool,
        outbox: &mut Outbox,
    ) {
        let block = if is_reliable {
            if !self.reliable.takes(alias, count as usize, STREAM_BLOCK_BYTES) {
                self.flush_stream(outbox);
            }
            &mut self.reliable
        } else {
            if !self.unreliable.takes(alias, count as usize, self.room_bytes) {
                self.next_datagram(outbox);
            }
            &mut self.unreliable
        };
        block.begin(alias, clock);
        block.bits.put(bits, count);
    }

    /// Lets `fill` add up to `bytes_max` to the datagram that `sample` has begun, if any.
    #[inline(always)]
    pub fn with_datagram(&mut self, bytes_max: usize, fill: impl FnOnce(&mut OpenDatagram<'_>)) {
        let Block { bits, entries, next_alias, clock } = &mut self.unreliable;
        let room_bytes = self.room_bytes.saturating_sub(OVERHEAD_BYTES_MAX);
        let len_max = 8 * room_bytes.min(bytes_max.saturating_add(bits.len() / 8));
        bits.with_cursor(len_max, |bits| {
            let mut datagram = OpenDatagram {
                bits,
                len_max,
                entries: *entries,
                next_alias: *next_alias,
                clock: *clock,
            };
            fill(&mut datagram);
            (*entries, *next_alias, *clock) =
                (datagram.entries, datagram.next_alias, datagram.clock);
            datagram.bits
        });
    }

    #[cold]
    fn next_datagram(&mut self, outbox: &mut Outbox) {
        self.flush_datagram(outbox);
        self.room_bytes = outbox.datagram_room(2 * OVERHEAD_BYTES_MAX);
    }

    /// Hands over what must be on the stream before whatever is written to it next.
    pub fn flush_stream(&mut self, outbox: &mut Outbox) {
        self.keyframes.end(KEYFRAMES, outbox.stream());
        self.reliable.end(SAMPLES, outbox.stream());
    }

    fn flush_datagram(&mut self, outbox: &mut Outbox) {
        if self.unreliable.entries > 0 {
            self.frame.clear();
            self.unreliable.end(SAMPLES, &mut self.frame);
            outbox.unreliable(&self.frame);
        }
        self.room_bytes = 0;
    }

    /// Ends one viewer's batch. The blocks are then free for the next viewer.
    pub fn flush(&mut self, outbox: &mut Outbox) {
        self.flush_stream(outbox);
        self.flush_datagram(outbox);
    }
}
