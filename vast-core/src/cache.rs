//! Asking for memory before it is needed.
//!
//! With a thousand clients, each one's state has left the cache by its next packet. Code that then
//! walks through it waits for one line after another; asked for together, they arrive together.

use crate::collections::Map;

const LINE_BYTES: usize = 64;
/// A table much larger than one packet's worth of look-ups is not worth fetching whole.
const ROWS_MAX: usize = 256;

/// Starts to load `value`, but not what it points to.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<i8>();
    for offset in (0..size_of_val(value)).step_by(LINE_BYTES) {
        prefetch_line(start.wrapping_add(offset));
    }
    // Unless it starts with a line, it may end in one more.
    if align_of_val(value) < LINE_BYTES && size_of_val(value) > align_of_val(value) {
        prefetch_line(start.wrapping_add(size_of_val(value) - 1));
    }
}

/// Starts to load the rows of a small table.
#[inline]
pub fn prefetch_rows<K, V>(table: &Map<K, V>) {
    if table.len() <= ROWS_MAX {
        table.values().for_each(prefetch);
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
#[allow(unsafe_code, reason = "a measured gain: see docs/benchmarks.md")]
fn prefetch_line(address: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes anything.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address) }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline]
fn prefetch_line(_: *const i8) {}
