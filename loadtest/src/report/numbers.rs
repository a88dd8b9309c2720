//! How reports write shares and counts.

use indicatif::HumanCount;

/// Rounded down, so that only all is 100%.
pub(super) fn percent(share: Option<f64>) -> String {
    share.map_or("n/a".into(), |share| format!("{}%", (share * 1e5).floor() / 1e3))
}

pub(super) fn count(value: f64) -> HumanCount {
    HumanCount(value.round() as u64)
}
