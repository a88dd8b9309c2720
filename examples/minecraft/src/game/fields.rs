//! The primitive types of the protocol.

use vast_client::Xy;

/// Minecraft's world ends at 3e7. Some servers go a little further; VAST goes to 1e9.
const COORDINATE_MAX: f64 = 1e8;

/// Why bytes are not Minecraft's protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("a packet ends too soon")]
    Short,
    #[error("a VarInt is longer than five bytes")]
    VarInt,
    #[error("a {what} of {bytes} bytes is past the limit of {bytes_max}")]
    TooLong { what: &'static str, bytes: usize, bytes_max: usize },
    #[error("a compressed packet is damaged, or not of the size that it states")]
    Compression,
    #[error("the first packet is not a Minecraft handshake")]
    Handshake,
}

/// False for NaN too.
pub(crate) fn is_in_world(at: Xy) -> bool {
    at.x.abs() <= COORDINATE_MAX && at.y.abs() <= COORDINATE_MAX
}

/// Reads fields off the front of some bytes.
#[derive(Debug)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..count).ok_or(Malformed::Short)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| Malformed::Short)
    }

    pub(crate) fn varint(&mut self) -> Result<i32, Malformed> {
        let mut value = 0u32;
        for shift in [0, 7, 14, 21, 28] {
            let [byte] = self.array()?;
            value |= u32::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value as i32);
            }
        }
        Err(Malformed::VarInt)
    }

    /// A VarInt that counts something. A negative one comes out past every limit.
    pub(crate) fn length(&mut self) -> Result<usize, Malformed> {
        Ok(self.varint()? as u32 as usize)
    }

    pub(crate) fn string(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.length()?;
        self.bytes(length)
    }

    pub(crate) fn int(&mut self) -> Result<i32, Malformed> {
        self.array().map(i32::from_be_bytes)
    }

    /// Three coordinates of `N` bytes. Minecraft's y is height, so its x and z are VAST's plane.
    pub(crate) fn ground<const N: usize>(
        &mut self,
        number: impl Fn([u8; N]) -> f64,
    ) -> Result<Xy, Malformed> {
        let (x, _, z) = (self.array()?, self.bytes(N)?, self.array()?);
        Ok(Xy::new(number(x), number(z)))
    }
}

pub(super) fn put_varint(out: &mut Vec<u8>, value: i32) {
    let mut rest = value as u32;
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

/// The bytes behind their length: a string, or a frame.
pub(super) fn prefixed(bytes: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(bytes.len() + 5);
    put_varint(&mut out, bytes.len() as i32);
    out.extend_from_slice(bytes);
    out
}
