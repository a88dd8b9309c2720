//! Payloads that say what they belong to, and show any damage.

use bytes::Bytes;

/// The length of the label, and so of the shortest payload that can be read.
pub const BYTES_MIN: usize = 8;

/// A payload of `bytes` bytes for the message or object `index`, in its `serial`th form.
pub fn make(index: usize, serial: usize, bytes: usize) -> Bytes {
    let label = (index as u64 | (serial as u64) << 32).to_le_bytes();
    let filler = (BYTES_MIN..bytes).map(|offset| ((offset + index + serial) % 251) as u8);
    label.into_iter().chain(filler).take(bytes).collect()
}

/// The index and serial that `payload` was made with, unless it is damaged.
pub fn read(payload: &[u8]) -> Option<(usize, usize)> {
    let label = u64::from_le_bytes(*payload.first_chunk()?);
    let (index, serial) = (label as u32 as usize, (label >> 32) as usize);
    (make(index, serial, payload.len()) == payload).then_some((index, serial))
}
