//! Cuts a TCP stream into frames, and looks inside them.

use std::borrow::Cow;

use bytes::{Bytes, BytesMut};
use miniz_oxide::inflate::{TINFLStatus, decompress_to_vec_zlib_with_limit};

use super::fields::{Fields, Malformed};

/// Minecraft's own limit: a length of three VarInt bytes.
pub(crate) const FRAME_BYTES_MAX: usize = (1 << 21) - 1;
/// Minecraft's own limit on a packet once it is inflated.
const PACKET_BYTES_MAX: usize = 1 << 23;
/// Holds any packet's id and position, so a chunk need not be inflated to be placed.
const HEAD_BYTES: usize = 64;
const READ_BYTES: usize = 16 << 10;

/// Holds what has come of a stream until it makes whole frames.
#[derive(Debug, Default)]
pub(crate) struct Splitter(BytesMut);

impl Splitter {
    /// Where the stream's next bytes go. Take the frames out before adding more.
    pub(crate) fn buffer(&mut self) -> &mut BytesMut {
        self.0.reserve(READ_BYTES);
        &mut self.0
    }

    /// The next frame with its length prefix. One that is too long fails before it has arrived.
    pub(crate) fn next(&mut self, bytes_max: usize) -> Result<Option<Bytes>, Malformed> {
        let mut fields = Fields(&self.0);
        let bytes = match fields.length() {
            Err(Malformed::Short) => return Ok(None),
            length => length?,
        };
        if bytes > bytes_max {
            return Err(Malformed::TooLong { what: "frame", bytes, bytes_max });
        }
        let end = self.0.len() - fields.0.len() + bytes;
        Ok((end <= self.0.len()).then(|| self.0.split_to(end).freeze()))
    }
}

/// The content of a frame.
#[derive(Debug)]
pub(crate) struct Packet<'a> {
    pub(crate) id: i32,
    /// The packet from its id on, or the start of it.
    known: Cow<'a, [u8]>,
    id_bytes: usize,
    /// The zlib stream and its stated size, while `known` is only the start.
    deflated: Option<(&'a [u8], usize)>,
}

impl<'a> Packet<'a> {
    pub(crate) fn open(frame: &'a [u8], is_compressed: bool) -> Result<Self, Malformed> {
        let mut body = Fields(Fields(frame).string()?);
        let bytes = if is_compressed { body.length()? } else { 0 };
        if bytes > PACKET_BYTES_MAX {
            return Err(Malformed::TooLong { what: "packet", bytes, bytes_max: PACKET_BYTES_MAX });
        }
        let deflated = (bytes > HEAD_BYTES).then_some((body.0, bytes));
        let known = match bytes {
            0 => Cow::Borrowed(body.0),
            1..=HEAD_BYTES => inflate(body.0, bytes)?.into(),
            _ => inflate_head(body.0)?.into(),
        };
        let mut fields = Fields(&known);
        let id = fields.varint()?;
        Ok(Self { id, id_bytes: known.len() - fields.0.len(), known, deflated })
    }

    /// The fields after the id. They may end early, but not within the packet's first 64 bytes.
    pub(crate) fn head(&self) -> Fields<'_> {
        Fields(self.known.get(self.id_bytes..).unwrap_or_default())
    }

    /// All the fields after the id.
    pub(crate) fn whole(&mut self) -> Result<Fields<'_>, Malformed> {
        if let Some((zlib, bytes)) = self.deflated {
            self.known = inflate(zlib, bytes)?.into();
            self.deflated = None;
        }
        Ok(self.head())
    }
}

fn inflate(zlib: &[u8], bytes: usize) -> Result<Vec<u8>, Malformed> {
    let inflated = decompress_to_vec_zlib_with_limit(zlib, bytes).ok();
    inflated.filter(|packet| packet.len() == bytes).ok_or(Malformed::Compression)
}

fn inflate_head(zlib: &[u8]) -> Result<Vec<u8>, Malformed> {
    match decompress_to_vec_zlib_with_limit(zlib, HEAD_BYTES) {
        Err(stop) if stop.status == TINFLStatus::HasMoreOutput => Ok(stop.output),
        _ => Err(Malformed::Compression),
    }
}

#[cfg(test)]
mod tests {
    use miniz_oxide::deflate::compress_to_vec_zlib;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::super::fields::prefixed;
    use super::super::testing::{deflated, frame, seeded, varint};
    use super::*;

    fn split(stream: &[u8], step: usize, bytes_max: usize) -> Result<Vec<Bytes>, Malformed> {
        let (mut splitter, mut frames) = (Splitter::default(), Vec::new());
        for piece in stream.chunks(step) {
            splitter.buffer().extend_from_slice(piece);
            while let Some(frame) = splitter.next(bytes_max)? {
                frames.push(frame);
            }
            assert!(splitter.0.len() < bytes_max + 5);
        }
        Ok(frames)
    }

    #[test]
    fn varints_are_little_endian_groups_of_seven_bits() {
        let known: [(i32, &[u8]); 4] = [
            (127, &[0x7f]),
            (128, &[0x80, 1]),
            (25565, &[0xdd, 0xc7, 1]),
            (-1, &[0xff, 0xff, 0xff, 0xff, 0x0f]),
        ];
        for (value, bytes) in known {
            assert_eq!((Fields(bytes).varint(), &varint(value)[..]), (Ok(value), bytes));
        }
        assert_eq!(Fields(&[0x80; 6]).varint(), Err(Malformed::VarInt));
    }

    #[test]
    fn a_long_frame_is_refused_by_its_prefix_alone() {
        for length in [1 << 21, i32::MAX, -1] {
            let outcome = split(&varint(length), 1, FRAME_BYTES_MAX);
            assert!(matches!(outcome, Err(Malformed::TooLong { what: "frame", .. })));
        }
        assert_eq!(split(&varint((1 << 21) - 1), 1, FRAME_BYTES_MAX), Ok(vec![]));
    }

    #[test]
    fn a_packet_is_never_inflated_past_its_stated_size_or_the_limit() {
        let zlib = compress_to_vec_zlib(&vec![0; 100_000], 1);
        let stating = |bytes| prefixed(&[&varint(bytes)[..], &zlib].concat());
        let whole = |frame: &[u8]| Ok(Packet::open(frame, true)?.whole()?.0.len());
        assert_eq!(whole(&stating(100_000)), Ok(99_999));
        for wrong in [10, 99_999, 100_001] {
            assert_eq!(whole(&stating(wrong)), Err(Malformed::Compression));
        }
        assert!(matches!(whole(&stating((1 << 23) + 1)), Err(Malformed::TooLong { .. })));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn frames_survive_any_cutting(
            bodies in vec(vec(any::<u8>(), 0..300), 0..10),
            step in 1..400usize,
        ) {
            let frames: Vec<Bytes> = bodies.iter().map(|body| frame(7, &[body])).collect();
            prop_assert_eq!(split(&frames.concat(), step, 301), Ok(frames));
        }

        #[test]
        fn a_packet_reads_the_same_compressed_or_not(
            id in 0..300,
            body in prop_oneof![vec(any::<u8>(), 0..200), vec(0..2u8, 0..2000)],
        ) {
            for (frame, is_compressed) in [(frame(id, &[&body]), false), (deflated(id, &body), true)] {
                let mut packet = Packet::open(&frame, is_compressed).unwrap();
                prop_assert_eq!(packet.id, id);
                prop_assert!(body.starts_with(packet.head().0));
                prop_assert!(packet.head().0.len() >= body.len().min(HEAD_BYTES - 2));
                prop_assert_eq!(packet.whole().unwrap().0, &body[..]);
            }
        }

        #[test]
        fn any_bytes_split_into_a_prefix_of_themselves_or_fail(
            stream in vec(prop_oneof![0..20u8, any::<u8>()], 0..500),
            step in 1..50usize,
        ) {
            let frames = split(&stream, step, 100).unwrap_or_default();
            prop_assert!(stream.starts_with(&frames.concat()));
            for frame in frames {
                let _ = Packet::open(&frame, false);
                let _ = Packet::open(&frame, true);
            }
        }

        #[test]
        fn a_damaged_packet_never_inflates_to_other_bytes(
            body in vec(0..4u8, 200..400),
            place in any::<prop::sample::Index>(),
            flip in 1..=255u8,
        ) {
            let mut frame = deflated(1, &body).to_vec();
            *place.get_mut(&mut frame) ^= flip;
            if let Ok(mut packet) = Packet::open(&frame, true)
                && packet.deflated.is_some()
                && let Ok(fields) = packet.whole()
            {
                prop_assert_eq!(fields.0, &body[..]);
            }
        }
    }
}
