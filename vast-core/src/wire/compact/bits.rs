//! Strings of bits, and the numbers in them. Each byte fills from its lowest bit.

use smallvec::SmallVec;

use crate::error::Error;
use crate::wire::frame::malformed;

/// No number in a vector has more bits, so that JavaScript can add a few of them exactly.
const VECTOR_WIDTH_MAX: u64 = 48;

/// The bits and the length of an exponential Golomb code of `order`, for a `value` below 2^31. Values
/// below `2^order` take `order + 1` bits, and each doubling two more.
#[inline]
pub(super) fn short_code(value: u64, order: u32) -> (u64, u32) {
    let shifted = value + (1 << order);
    let width = (shifted | 1).ilog2();
    let zeros = width - order;
    (((shifted ^ 1 << width) << 1 | 1) << zeros, zeros + 1 + width)
}

/// Maps 0, -1, 1, -2 and so on to 0, 1, 2, 3.
#[inline]
pub(super) fn fold_sign(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

/// A short string, such as one keyframe.
#[derive(Clone, Debug, Default)]
pub(super) struct Bits {
    /// The bits after `words`. There are fewer than 64.
    tail: u64,
    tail_len: u32,
    words: SmallVec<[u64; 3]>,
}

impl Bits {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.words.len() * 64 + self.tail_len as usize
    }

    /// All its bits, if there are fewer than 64.
    #[inline]
    pub(super) fn as_word(&self) -> Option<(u64, u32)> {
        self.words.is_empty().then_some((self.tail, self.tail_len))
    }

    /// Appends the `count` bits of `value`, which has no others.
    #[inline]
    pub(super) fn put(&mut self, value: u64, count: u32) {
        self.tail |= value << self.tail_len;
        self.tail_len += count;
        if self.tail_len >= 64 {
            self.words.push(self.tail);
            self.tail_len -= 64;
            self.tail = value.checked_shr(count - self.tail_len).unwrap_or(0);
        }
    }

    #[inline]
    pub(super) fn put_flag(&mut self, flag: bool) {
        self.put(flag.into(), 1);
    }

    /// As `short_code`, for any value.
    #[inline]
    pub(super) fn put_number(&mut self, value: u64, order: u32) {
        if value < 1 << 31 {
            let (code, count) = short_code(value, order);
            return self.put(code, count);
        }
        let shifted = u128::from(value) + (1 << order);
        let width = shifted.ilog2();
        self.put(0, width - order);
        self.put(1, 1);
        self.put((shifted - (1 << width)) as u64, width);
    }

    #[inline]
    pub(super) fn put_signed(&mut self, value: i64, order: u32) {
        self.put_number(fold_sign(value), order);
    }

    /// A few numbers that are often zero, and otherwise of about one size.
    pub(super) fn put_vector(&mut self, values: &[i64], order: u32) {
        let largest = values.iter().map(|value| value.unsigned_abs()).max().unwrap_or(0);
        self.put_flag(largest > 0);
        if largest > 0 {
            let width = u64::BITS - (largest - 1).leading_zeros();
            values.iter().for_each(|value| self.put_flag(*value != 0));
            self.put_number(width.into(), order);
            for value in values.iter().filter(|value| **value != 0) {
                self.put((value.unsigned_abs() - 1) << 1 | u64::from(*value < 0), width + 1);
            }
        }
    }

    pub(super) fn put_bytes(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks::<8>();
        words.iter().for_each(|word| self.put(u64::from_le_bytes(*word), 64));
        rest.iter().for_each(|byte| self.put((*byte).into(), 8));
    }

    #[inline]
    pub(super) fn append(&mut self, other: &Self) {
        other.words.iter().for_each(|word| self.put(*word, 64));
        self.put(other.tail, other.tail_len);
    }

    /// Fills the last byte with zeros.
    pub(super) fn write_to(&self, out: &mut Vec<u8>) {
        out.reserve(self.len().div_ceil(8));
        self.words.iter().for_each(|word| out.extend_from_slice(&word.to_le_bytes()));
        out.extend_from_slice(&self.tail.to_le_bytes()[..self.tail_len.div_ceil(8) as usize]);
    }
}

/// A long string that is filled again and again. It appends without a branch that is hard to predict.
#[derive(Debug, Default)]
pub(super) struct BitWriter {
    /// Those past `len` hold leftovers.
    words: Vec<[u8; 8]>,
    /// The bits after the last whole word.
    tail: u64,
    len: usize,
}

impl BitWriter {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Appends the `count` bits of `value`, which has no others.
    #[inline(always)]
    pub(super) fn put(&mut self, value: u64, count: u32) {
        let mut cursor = self.cursor(self.len);
        cursor.put(value, count);
        (self.tail, self.len) = (cursor.tail, cursor.len);
    }

    /// Lets `write` append for as long as the string has at most `len_max` bits.
    #[inline(always)]
    pub(super) fn with_cursor(
        &mut self,
        len_max: usize,
        write: impl FnOnce(BitCursor<'_>) -> BitCursor<'_>,
    ) {
        let cursor = write(self.cursor(len_max));
        (self.tail, self.len) = (cursor.tail, cursor.len);
    }

    #[inline(always)]
    fn cursor(&mut self, len_max: usize) -> BitCursor<'_> {
        if len_max / 64 >= self.words.len() {
            self.grow(len_max);
        }
        BitCursor { words: &mut self.words, tail: self.tail, len: self.len }
    }

    #[cold]
    fn grow(&mut self, len_max: usize) {
        self.words.resize(len_max / 64 + 1, [0; 8]);
    }

    #[inline(always)]
    pub(super) fn append(&mut self, bits: &Bits) {
        for word in bits.words.as_slice() {
            self.put(*word, 64);
        }
        self.put(bits.tail, bits.tail_len);
    }

    /// Moves all to `out`, and fills the last byte with zeros.
    pub(super) fn drain_into(&mut self, out: &mut Vec<u8>) {
        self.put(0, 0);
        out.extend_from_slice(&self.words.as_flattened()[..self.len.div_ceil(8)]);
        (self.tail, self.len) = (0, 0);
    }
}

/// The end of a `BitWriter`, copied out so that a loop can keep it in registers.
pub(super) struct BitCursor<'a> {
    words: &'a mut [[u8; 8]],
    tail: u64,
    len: usize,
}

impl BitCursor<'_> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Appends the `count` bits of `value`, which has no others.
    #[inline(always)]
    pub(super) fn put(&mut self, value: u64, count: u32) {
        let used = (self.len % 64) as u32;
        let (filled, spilled) = (self.tail | value << used, value >> 1 >> (63 - used));
        self.words[self.len / 64] = filled.to_le_bytes();
        self.tail = std::hint::select_unpredictable(used + count >= 64, spilled, filled);
        self.len += count as usize;
    }
}

pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    /// Counts bits.
    at: usize,
}

impl<'a> BitReader<'a> {
    /// The most bits that one `peek` gives.
    const PEEK_MAX: u32 = 56;

    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    fn remaining(&self) -> usize {
        self.bytes.len() * 8 - self.at
    }

    /// Gives zeros past the end.
    #[inline]
    fn peek(&self) -> u64 {
        let rest = &self.bytes[self.at / 8..];
        let word = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut word = [0; 8];
            word[..rest.len()].copy_from_slice(rest);
            word
        });
        u64::from_le_bytes(word) >> (self.at % 8)
    }

    #[inline]
    pub(super) fn take(&mut self, count: u32) -> Result<u64, Error> {
        if count > Self::PEEK_MAX {
            return self.take_long(count);
        }
        if count as usize > self.remaining() {
            return Err(malformed("it ends early"));
        }
        let value = self.peek() & ((1 << count) - 1);
        self.at += count as usize;
        Ok(value)
    }

    #[cold]
    fn take_long(&mut self, count: u32) -> Result<u64, Error> {
        Ok(self.take(32)? | self.take(count - 32)? << 32)
    }

    #[inline]
    pub(super) fn flag(&mut self) -> Result<bool, Error> {
        Ok(self.take(1)? == 1)
    }

    #[inline]
    pub(super) fn number(&mut self, order: u32) -> Result<u64, Error> {
        let word = self.peek();
        let zeros = word.trailing_zeros();
        let count = 2 * zeros + 1 + order;
        if count > Self::PEEK_MAX || count as usize > self.remaining() {
            return self.long_number(order);
        }
        self.at += count as usize;
        let top = 1 << (zeros + order);
        Ok((word >> (zeros + 1) & (top - 1)) + top - (1 << order))
    }

    #[cold]
    fn long_number(&mut self, order: u32) -> Result<u64, Error> {
        let too_long = || malformed("a number has more than 64 bits");
        let mut width = order + self.peek().trailing_zeros().min(Self::PEEK_MAX);
        self.take(width - order)?;
        while !self.flag()? && width <= 64 {
            width += 1;
        }
        if width > 64 {
            return Err(too_long());
        }
        let value = u128::from(self.take(width)?) + (1 << width) - (1 << order);
        u64::try_from(value).map_err(|_| too_long())
    }

    #[inline]
    pub(super) fn signed(&mut self, order: u32) -> Result<i64, Error> {
        let folded = self.number(order)?;
        Ok((folded >> 1) as i64 ^ -((folded & 1) as i64))
    }

    /// Adds a vector to `values`.
    #[inline]
    pub(super) fn add_vector(&mut self, values: &mut [i64], order: u32) -> Result<(), Error> {
        if !self.flag()? {
            return Ok(());
        }
        let (mask, width) = (self.take(values.len() as u32)?, self.number(order)?);
        if width > VECTOR_WIDTH_MAX {
            return Err(malformed("a vector's numbers are too long"));
        }
        for (_, value) in values.iter_mut().enumerate().filter(|(index, _)| mask >> index & 1 == 1)
        {
            let coded = self.take(width as u32 + 1)?;
            let magnitude = (coded >> 1) as i64 + 1;
            *value += if coded & 1 == 1 { -magnitude } else { magnitude };
        }
        Ok(())
    }

    pub(super) fn append_bytes(&mut self, count: u64, out: &mut Vec<u8>) -> Result<(), Error> {
        if count > self.remaining() as u64 / 8 {
            return Err(malformed("it ends early"));
        }
        out.reserve(count as usize);
        for _ in 0..count / 4 {
            out.extend((self.take(32)? as u32).to_le_bytes());
        }
        for _ in 0..count % 4 {
            out.push(self.take(8)? as u8);
        }
        Ok(())
    }
}
