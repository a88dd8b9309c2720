//! Payloads that say what they belong to, and show any damage.

use std::sync::LazyLock;

use bytes::Bytes;

/// The length of the label, and so of the shortest payload that can be read.
pub const BYTES_MIN: usize = 8;

/// A payload of `bytes` bytes for the message or object `index`, in its `serial`th form.
pub fn make(index: usize, serial: usize, bytes: usize) -> Bytes {
    let label = (index as u64 | (serial as u64) << 32).to_le_bytes();
    let mut payload = Vec::with_capacity(bytes.max(BYTES_MIN));
    payload.extend(label);
    filler(index, serial, bytes).for_each(|run| payload.extend(run));
    payload.truncate(bytes);
    payload.into()
}

/// The index and serial that `payload` was made with, unless it is damaged.
pub fn read(payload: &[u8]) -> Option<(usize, usize)> {
    let (index, serial) = label(payload)?;
    let mut rest = &payload[BYTES_MIN..];
    let mut runs = filler(index, serial, payload.len());
    runs.all(|run| rest.split_off(..run.len()) == Some(run)).then_some((index, serial))
}

/// The same, without a look for damage.
pub fn label(payload: &[u8]) -> Option<(usize, usize)> {
    let label = u64::from_le_bytes(*payload.first_chunk()?);
    Some((label as u32 as usize, (label >> 32) as usize))
}

/// The bytes after the label, in runs. They count modulo a prime, so that a shift shows. Nearby serials
/// share them, so that some changes of a state are small enough for a patch.
fn filler(index: usize, serial: usize, bytes: usize) -> impl Iterator<Item = &'static [u8]> {
    const PERIOD: usize = 251;
    static COUNTS: LazyLock<Vec<u8>> =
        LazyLock::new(|| (0..2 * PERIOD).map(|count| (count % PERIOD) as u8).collect());
    let period = &COUNTS[(index + serial / 16) % PERIOD..][..PERIOD];
    (BYTES_MIN..bytes).step_by(PERIOD).map(move |offset| &period[..PERIOD.min(bytes - offset)])
}
