//! Strings of bits, and the numbers in them. Each byte fills from its lowest bit.

use smallvec::SmallVec;

use crate::error::Error;
use crate::wire::frame::malformed;

/// No number in a vector has more bits, so that JavaScript can add a few of them exactly.
const VECTOR_WIDTH_MAX: u64 = 48;

#[derive(Clone, Debug, Default)]
pub(super) struct Bits {
    /// The bits after `words`. There are fewer than 64.
    tail: u64,
    tail_len: u32,
    words: SmallVec<[u64; 2]>,
}

impl Bits {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.words.len() * 64 + self.tail_len as usize
    }

    pub(super) fn clear(&mut self) {
        self.words.clear();
        (self.tail, self.tail_len) = (0, 0);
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

    /// An exponential Golomb code of `order`: values below `2^order` take `order + 1` bits, and each
    /// doubling two more.
    #[inline]
    pub(super) fn put_number(&mut self, value: u64, order: u32) {
        let shifted = u128::from(value) + (1 << order);
        let width = shifted.ilog2();
        let (zeros, low_bits) = (width - order, (shifted - (1 << width)) as u64);
        if zeros + width < 64 {
            self.put((low_bits << 1 | 1) << zeros, zeros + 1 + width);
        } else {
            self.put(0, zeros);
            self.put(1, 1);
            self.put(low_bits, width);
        }
    }

    #[inline]
    pub(super) fn put_signed(&mut self, value: i64, order: u32) {
        self.put_number((value << 1 ^ value >> 63) as u64, order);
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
