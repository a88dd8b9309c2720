//! Frames, and the numbers in them.

use bytes::{Buf, Bytes, BytesMut};

use crate::error::{Error, ErrorKind};
use crate::settings::FRAME_BYTES_MAX;

pub(crate) fn malformed(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Protocol, format!("malformed frame: {what}"))
}

/// Appends a LEB128 number.
#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// A number and its size, or `None` if `bytes` ends inside it.
#[inline]
fn peek_varint(bytes: &[u8]) -> Result<Option<(u64, usize)>, Error> {
    let mut value = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        if index == 9 && byte > 1 {
            return Err(malformed("a number has more than 64 bits"));
        }
        value |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            return Ok(Some((value, index + 1)));
        }
    }
    Ok(None)
}

/// Appends one frame, whose body `body` writes.
#[inline]
pub fn put_frame(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.push(0);
    body(out);
    let length = out.len() - start - 1;
    if length < 0x80 {
        out[start] = length as u8;
    } else {
        let mut prefix = Vec::with_capacity(5);
        put_varint(&mut prefix, length as u64);
        out.splice(start..=start, prefix);
    }
}

/// Reads the fields of a frame, or the frames of a datagram.
#[derive(Clone, Debug)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Result<u64, Error> {
        let (value, rest) = match self.0 {
            [low @ ..0x80, rest @ ..] => (u64::from(*low), rest),
            [low, high @ ..0x80, rest @ ..] => {
                (u64::from(low & 0x7f) | u64::from(*high) << 7, rest)
            }
            _ => return self.long_varint(),
        };
        self.0 = rest;
        Ok(value)
    }

    fn long_varint(&mut self) -> Result<u64, Error> {
        let (value, size) = peek_varint(self.0)?.ok_or_else(|| malformed("it ends early"))?;
        self.0 = &self.0[size..];
        Ok(value)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let (head, rest) = self.0.split_first_chunk().ok_or_else(|| malformed("it ends early"))?;
        self.0 = rest;
        Ok(*head)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.array::<1>()?[0])
    }

    /// Bytes behind their length.
    #[inline]
    pub fn counted(&mut self) -> Result<&'a [u8], Error> {
        let length = usize::try_from(self.varint()?).unwrap_or(usize::MAX);
        let (head, rest) =
            self.0.split_at_checked(length).ok_or_else(|| malformed("it ends early"))?;
        self.0 = rest;
        Ok(head)
    }

    /// The body of the next frame, skipping the empty ones that pad a datagram.
    #[inline]
    pub fn frame(&mut self) -> Result<Option<&'a [u8]>, Error> {
        while !self.0.is_empty() {
            let body = self.counted()?;
            if !body.is_empty() {
                return Ok(Some(body));
            }
        }
        Ok(None)
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }
}

/// Cuts a stream into the bodies of its frames.
#[derive(Debug, Default)]
pub struct Deframer {
    pending: BytesMut,
    /// What is still to come of a skipped frame.
    skip_bytes: usize,
}

impl Deframer {
    pub fn push(&mut self, bytes: &[u8]) {
        let skipped = self.skip_bytes.min(bytes.len());
        self.skip_bytes -= skipped;
        self.pending.extend_from_slice(&bytes[skipped..]);
    }

    /// Passes over the frame that `next` has refused, and gives its length. `None` if no frame may be so long.
    pub fn skip(&mut self) -> Option<usize> {
        let (length, size) = peek_varint(&self.pending).ok()??;
        let length = usize::try_from(length).ok().filter(|&length| length <= FRAME_BYTES_MAX)?;
        let at_hand = self.pending.len().min(size + length);
        self.pending.advance(at_hand);
        self.skip_bytes = size + length - at_hand;
        Some(length)
    }

    /// Bytes pushed and not yet taken.
    pub fn pending_bytes(&self) -> usize {
        self.pending.len()
    }

    /// The next whole, non-empty body. An overlong frame is refused before it is buffered.
    pub fn next(&mut self, frame_bytes_max: usize) -> Result<Option<Bytes>, Error> {
        loop {
            let Some((length, size)) = peek_varint(&self.pending)? else {
                if self.pending.is_empty() {
                    self.pending = BytesMut::new();
                }
                return Ok(None);
            };
            if length > frame_bytes_max as u64 {
                return Err(malformed(format!(
                    "{length} bytes, where the most is {frame_bytes_max}"
                )));
            }
            let length = length as usize;
            if self.pending.len() < size + length {
                return Ok(None);
            }
            self.pending.advance(size);
            if length > 0 {
                return Ok(Some(self.pending.split_to(length).freeze()));
            }
        }
    }
}
