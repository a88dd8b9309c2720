//! Control messages: the only use of bincode.

use bincode::config::{Configuration, Limit, LittleEndian, Varint, standard};
use bincode::de::read::Reader;
use bincode::de::{Decode, Decoder, DecoderImpl};
use bincode::error::DecodeError;
use bincode::serde::Compat;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::{malformed, put_frame};
use crate::error::Error;
use crate::settings::FRAME_BYTES_MAX;

const BUDGET_BYTES_MAX: usize = 2 * FRAME_BYTES_MAX;
/// The decoder counts a number at its full width, however short it is on the wire.
const BUDGET_PER_BYTE: usize = size_of::<u128>();
const CONFIG: Configuration<LittleEndian, Varint, Limit<BUDGET_BYTES_MAX>> =
    standard().with_limit();

/// What is left of a body.
struct Rest<'a>(&'a [u8]);

impl Reader for Rest<'_> {
    #[inline]
    fn read(&mut self, bytes: &mut [u8]) -> Result<(), DecodeError> {
        let additional = bytes.len().saturating_sub(self.0.len());
        let taken = self.0.split_off(..bytes.len());
        bytes.copy_from_slice(taken.ok_or(DecodeError::UnexpectedEnd { additional })?);
        Ok(())
    }
}

/// Appends `value` with no frame around it.
pub fn put_value(out: &mut Vec<u8>, value: &impl Serialize) {
    bincode::serde::encode_into_std_write(value, out, CONFIG)
        .expect("wire types have known lengths, and a Vec takes any write");
}

/// Appends `message` as one frame.
pub fn put(out: &mut Vec<u8>, message: &impl Serialize) {
    put_frame(out, |out| put_value(out, message));
}

/// `message` as one frame.
pub fn encode(message: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::new();
    put(&mut out, message);
    out
}

/// A value, and the bytes after it.
pub fn decode_prefix<T: DeserializeOwned>(body: &[u8]) -> Result<(T, &[u8]), Error> {
    let mut decoder = DecoderImpl::new(Rest(body), CONFIG, ());
    // bincode allocates for a length before it reads. So a short body gets a small budget.
    let unearned = BUDGET_BYTES_MAX.saturating_sub(BUDGET_PER_BYTE * (body.len() + 1));
    let decoded = decoder.claim_bytes_read(unearned).and_then(|()| Compat::decode(&mut decoder));
    let Compat(value) = decoded.map_err(malformed)?;
    Ok((value, decoder.reader().0))
}

/// The message in a frame's body. Bytes after it are a later version's.
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    decode_prefix(body).map(|(message, _)| message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_far_past_the_body_is_refused_before_anything_is_allocated() {
        let sixteen_million = [252, 0x00, 0x24, 0xf4, 0x00];
        let error = decode::<String>(&sixteen_million).unwrap_err();
        assert!(error.to_string().contains("LimitExceeded"), "{error}");
    }

    #[test]
    fn the_widest_numbers_in_the_fewest_bytes_fit_the_budget() {
        let mut body = Vec::new();
        put_value(&mut body, &vec![0_u128; 200]);
        assert_eq!(decode(&body), Ok(vec![0_u128; 200]));
    }
}
