//! Control messages: the only use of bincode.

use bincode::config::{Configuration, Limit, LittleEndian, Varint, standard};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::{malformed, put_frame};
use crate::fault::Fault;
use crate::settings::FRAME_BYTES_MAX;

/// Bounds what a forged length can make the decoder allocate. It counts numbers at full width.
const CONFIG: Configuration<LittleEndian, Varint, Limit<{ 2 * FRAME_BYTES_MAX }>> =
    standard().with_limit();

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
pub fn decode_prefix<T: DeserializeOwned>(body: &[u8]) -> Result<(T, &[u8]), Fault> {
    let (value, size) = bincode::serde::decode_from_slice(body, CONFIG).map_err(malformed)?;
    Ok((value, &body[size..]))
}

/// The message in a frame's body. Bytes after it are a later version's.
pub fn decode<T: DeserializeOwned>(body: &[u8]) -> Result<T, Fault> {
    decode_prefix(body).map(|(message, _)| message)
}
