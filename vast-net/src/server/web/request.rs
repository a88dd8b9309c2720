//! The one HTTP/3 request that is served (RFC 9114, RFC 9204 and RFC 9220).
//!
//! It is recognised rather than decoded. We allow no dynamic table, and a string has only two
//! encodings, so comparing bytes is enough.

use quinn_proto::VarInt;
use quinn_proto::coding::Codec;

const HEADERS_FRAME: u64 = 1;
/// Rows of QPACK's static table.
const PATH_ROW: usize = 1;
const CONNECT_ROW: usize = 15;

/// A string, and its Huffman code.
struct Known(&'static [u8], &'static [u8]);

const PROTOCOL: Known = Known(b":protocol", b"\xb9\x5d\x87\x49\xc8\x7a\x3f");
const WEBTRANSPORT: Known = Known(b"webtransport", b"\xf0\x58\xd3\x60\xea\x45\x67\xb1\x3f");
const PATH: Known = Known(b":path", b"\xb9\x58\xd3\x3f");
/// Stands for the ALPN of a native connection.
const VERSION_PATH: Known = Known(b"/vast/1", b"\x63\xb8\xd0\x96\x03");

/// A HEADERS frame with `:status: 200`, and the field that browsers of the second draft look for.
pub(super) const ACCEPTED: &[u8] =
    b"\x01\x29\x00\x00\xd9\x27\x15sec-webtransport-http3-draft\x07draft02";
/// A HEADERS frame with `:status: 404`.
pub(super) const NOT_FOUND: &[u8] = b"\x01\x03\x00\x00\xdb";

pub(super) fn varint(bytes: &mut &[u8]) -> Option<u64> {
    VarInt::decode(bytes).ok().map(VarInt::into_inner)
}

/// Whether a request stream asks for a session of our protocol. `None` until its headers are whole.
pub(super) fn is_ours(mut stream: &[u8]) -> Option<bool> {
    loop {
        let (kind, length) = (varint(&mut stream)?, varint(&mut stream)?);
        let frame = stream.split_off(..usize::try_from(length).ok()?)?;
        if kind == HEADERS_FRAME {
            return Some(has_our_fields(Fields(frame)) == Some(true));
        }
    }
}

fn has_our_fields(mut fields: Fields<'_>) -> Option<bool> {
    let (_insert_count, _base) = (fields.number(8)?, fields.number(7)?);
    let (mut is_connect, mut is_webtransport, mut has_path) = (false, false, false);
    while let Some(&first) = fields.0.first() {
        match first >> 4 {
            0b1100..=0b1111 => is_connect |= fields.number(6)? == CONNECT_ROW,
            0b0101 | 0b0111 => {
                let (row, value) = (fields.number(4)?, fields.string(7)?);
                has_path |= row == PATH_ROW && value.is(&VERSION_PATH);
            }
            0b0010 | 0b0011 => {
                let (name, value) = (fields.string(3)?, fields.string(7)?);
                is_webtransport |= name.is(&PROTOCOL) && value.is(&WEBTRANSPORT);
                has_path |= name.is(&PATH) && value.is(&VERSION_PATH);
            }
            // The other forms need the dynamic table.
            _ => return None,
        }
    }
    Some(is_connect && is_webtransport && has_path)
}

struct Fields<'a>(&'a [u8]);

struct Text<'a> {
    bytes: &'a [u8],
    is_huffman: bool,
}

impl Text<'_> {
    fn is(&self, Known(plain, huffman): &Known) -> bool {
        self.bytes == if self.is_huffman { *huffman } else { *plain }
    }
}

impl<'a> Fields<'a> {
    /// A number that starts in the low `bits` of the next byte.
    fn number(&mut self, bits: u32) -> Option<usize> {
        let mask = (1 << bits) - 1;
        let mut value = usize::from(*self.0.split_off_first()?) & mask;
        if value < mask {
            return Some(value);
        }
        for shift in [0, 7, 14] {
            let byte = *self.0.split_off_first()?;
            value += usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn string(&mut self, length_bits: u32) -> Option<Text<'a>> {
        let is_huffman = self.0.first()? >> length_bits & 1 == 1;
        let length = self.number(length_bits)?;
        Some(Text { bytes: self.0.split_off(..length)?, is_huffman })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn request(lines: &[&[u8]]) -> Vec<u8> {
        let fields = lines.concat();
        // A frame of a reserved type comes first, as it may.
        [b"\x21\x01?\x01", &[fields.len() as u8 + 2, 0, 0][..], &fields].concat()
    }

    const PLAIN: [&[u8]; 3] = [b"\xcf", b"\x27\x02:protocol\x0cwebtransport", b"\x51\x07/vast/1"];

    #[test]
    fn a_request_is_judged_once_it_is_whole() {
        let bytes = request(&PLAIN);
        (0..bytes.len()).for_each(|length| assert_eq!(is_ours(&bytes[..length]), None));
        assert_eq!(is_ours(&bytes), Some(true));
    }

    #[test]
    fn another_method_protocol_or_version_is_not_ours() {
        let others: [&[u8]; 3] = [b"\xd1", b"\x27\x02:protocol\x09websocket", b"\x51\x07/vast/2"];
        for (index, other) in others.into_iter().enumerate() {
            let mut lines = PLAIN;
            lines[index] = other;
            assert_eq!(is_ours(&request(&lines)), Some(false));
        }
    }

    proptest! {
        #[test]
        fn noise_is_refused(noise in prop::collection::vec(any::<u8>(), 0..60)) {
            prop_assert_eq!(is_ours(&request(&[&noise])), Some(false));
        }
    }
}
