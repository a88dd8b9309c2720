//! When matchers were cut off from each other.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::history::Moment;
use crate::network::HostId;

/// After a cut is undone, the next dial and the walks that follow it take up to this long.
const REUNION: Duration = Duration::from_secs(3);

/// For each direction, when it was last cut, and when that was undone.
#[derive(Default)]
pub(super) struct Cuts(BTreeMap<(HostId, HostId), (Moment, Moment)>);

impl Cuts {
    pub(super) fn set(&mut self, from: HostId, to: HostId, cut: bool, now: Moment) {
        let span = self.0.entry((from, to)).or_insert((now, now));
        *span = if cut { (now, Moment::NEVER) } else { (span.0, now) };
    }

    /// The start of a partition from which `host` has not yet recovered.
    pub(super) fn cut_off_since(&self, host: HostId, now: Duration) -> Option<Moment> {
        let spans = self.0.iter().filter(|((from, to), _)| *from == host || *to == host);
        let open = spans.filter(|(_, (_, undone))| now.saturating_sub(undone.at) < REUNION);
        open.map(|(_, (since, _))| *since).min()
    }
}
