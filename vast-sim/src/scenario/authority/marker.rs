//! Payloads that a search of raw bytes finds, and that say which secret they are.

use bytes::Bytes;

const MAGIC: [u8; 4] = *b"\xfe\xedmk";
const BYTES: usize = 12;

/// The id is there twice, so that the start of a marker and some other bytes do not look like one.
fn marker(id: u32) -> Vec<u8> {
    [MAGIC, id.to_le_bytes(), (!id).to_le_bytes()].concat()
}

/// The marker of secret `id`, `copies` times over, so that a piece of a long payload holds one too.
pub(super) fn make(id: usize, copies: usize) -> Bytes {
    marker(id as u32).repeat(copies).into()
}

/// The secrets whose markers are in `bytes`, each once for a run of copies.
pub(super) fn find(bytes: &[u8]) -> Vec<usize> {
    let read = |window: &[u8]| {
        let id = u32::from_le_bytes(*window.strip_prefix(&MAGIC)?.first_chunk()?);
        (window == marker(id)).then_some(id as usize)
    };
    let mut ids: Vec<_> = bytes.windows(BYTES).filter_map(read).collect();
    ids.dedup();
    ids
}
