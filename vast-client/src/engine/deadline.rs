//! Combining the parts' deadlines.

use vast_core::time::Time;

/// The sooner of two deadlines, where `None` is never.
#[inline]
pub(super) fn sooner(a: Option<Time>, b: Option<Time>) -> Option<Time> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}
