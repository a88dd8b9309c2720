//! An object's state as its difference from an earlier one.
//!
//! A patch is a list of edits, each of which keeps some bytes where they are and then gives new ones. At
//! its end it may keep the tail of the old state, wherever that now falls. So a changed field costs its
//! own bytes, and so does one field that has changed its length.

use super::bits::{BitReader, Bits};
use crate::error::Error;
use crate::settings::FRAME_BYTES_MAX;
use crate::wire::frame::malformed;

/// Fewer equal bytes than this cost less as new bytes than a further edit does.
const KEPT_BYTES_MIN: usize = 2;

pub(super) fn put(bits: &mut Bits, old: &[u8], new: &[u8]) {
    let tail = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b).count();
    let new = &new[..new.len() - tail];
    let equal_from = |at: usize| {
        let old = old.get(at..).unwrap_or_default();
        old.iter().zip(&new[at..]).take_while(|(a, b)| a == b)
    };
    let mut at = 0;
    while at < new.len() {
        let start = at + equal_from(at).count();
        let is_kept = |at: &usize| equal_from(*at).take(KEPT_BYTES_MIN).count() == KEPT_BYTES_MIN;
        let end = (start + 1..new.len()).find(is_kept).unwrap_or(new.len());
        bits.put_flag(true);
        bits.put_number((start - at) as u64, 1);
        bits.put_number((end - start) as u64, 2);
        bits.put_bytes(&new[start..end]);
        at = end;
    }
    bits.put_flag(false);
    bits.put_number(tail as u64, 1);
}

pub(super) fn apply(reader: &mut BitReader<'_>, old: &[u8]) -> Result<Vec<u8>, Error> {
    let past_the_end = || malformed("a patch keeps bytes that the state does not have");
    let mut new = Vec::with_capacity(old.len());
    while reader.flag()? {
        let kept = usize::try_from(reader.number(1)?).map_err(malformed)?;
        let in_place = old.get(new.len()..).unwrap_or_default();
        new.extend_from_slice(in_place.get(..kept).ok_or_else(past_the_end)?);
        let added = reader.number(2)?;
        reader.append_bytes(added, &mut new)?;
    }
    let tail = usize::try_from(reader.number(1)?).map_err(malformed)?;
    new.extend_from_slice(&old[old.len().checked_sub(tail).ok_or_else(past_the_end)?..]);
    // Each patch could otherwise double the state.
    if new.len() > FRAME_BYTES_MAX {
        return Err(malformed("a patched state is too long"));
    }
    Ok(new)
}
