//! Long frames, which reach a client in pieces on the side stream.
//!
//! Say a matcher has a megabyte for Ann. It writes the frame's body to her side stream as pieces, between
//! those of other senders. When she has the last piece she says `Staged`. Only then does the matcher write
//! `Assemble` to her main stream, at which she reads the frame. So the main stream alone fixes the order of
//! all frames, and never waits for a download or for the resending of its lost packets.

use bytes::Bytes;

use super::frame::{Deframer, Reader, malformed, put_varint};
use crate::collections::Map;
use crate::error::Error;
use crate::settings::FRAME_BYTES_MAX;

const PIECE: u8 = 138;
const LAST_PIECE: u8 = 139;
/// Far above any matcher's `queue_bytes_max`, which bounds what it sends ahead.
const HELD_BYTES_MAX: usize = 1 << 30;

/// The start of a piece's frame. The piece's `length` bytes must follow it.
pub fn header(key: u64, length: usize, is_last: bool) -> Bytes {
    let mut fields = vec![if is_last { LAST_PIECE } else { PIECE }];
    put_varint(&mut fields, key);
    let mut header = Vec::with_capacity(fields.len() + 4);
    put_varint(&mut header, (fields.len() + length) as u64);
    header.extend(fields);
    header.into()
}

/// Reads a side stream, and keeps each frame until it is due.
#[derive(Debug, Default)]
pub struct Assembler {
    deframer: Deframer,
    bodies: Map<u64, Vec<u8>>,
    held_bytes: usize,
    last_pieces: u64,
}

impl Assembler {
    /// Gives the `count` of a `Staged`, if one must be sent.
    pub fn push(&mut self, bytes: &[u8]) -> Result<Option<u64>, Error> {
        let before = self.last_pieces;
        self.deframer.push(bytes);
        while let Some(frame) = self.deframer.next(FRAME_BYTES_MAX)? {
            let mut reader = Reader::new(&frame);
            let tag @ (PIECE | LAST_PIECE) = reader.byte()? else { continue };
            let body = self.bodies.entry(reader.varint()?).or_default();
            body.extend_from_slice(reader.rest());
            self.held_bytes += reader.rest().len();
            if body.len() > FRAME_BYTES_MAX || self.held_bytes > HELD_BYTES_MAX {
                return Err(malformed("its pieces are too long"));
            }
            self.last_pieces += u64::from(tag == LAST_PIECE);
        }
        Ok((self.last_pieces > before).then_some(self.last_pieces))
    }

    /// On `Assemble`: the body of the frame.
    pub fn take(&mut self, key: u64) -> Result<Bytes, Error> {
        let body = self.bodies.remove(&key).filter(|body| !body.is_empty());
        let body = body.ok_or_else(|| malformed("it has had no pieces"))?;
        self.held_bytes -= body.len();
        Ok(body.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_of_two_frames_may_alternate_and_be_cut_anywhere() {
        let pieces = [(7, "ab", false), (300, "x", false), (300, "yz", true), (7, "c", true)];
        let stream = pieces.map(|(key, text, is_last)| {
            [&header(key, text.len(), is_last)[..], text.as_bytes()].concat()
        });
        let mut assembler = Assembler::default();
        let counts =
            stream.concat().into_iter().filter_map(|byte| assembler.push(&[byte]).unwrap());
        assert_eq!(counts.collect::<Vec<_>>(), [1, 2]);
        assert_eq!([7, 300].map(|key| assembler.take(key).unwrap()), ["abc", "xyz"]);
        assert!(assembler.take(7).is_err());
    }
}
