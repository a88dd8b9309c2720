//! The objects that have just left one view. If one enters again, its new updates could overtake the
//! `Leave` and `Enter` on the stream, and the view must prevent that.

use std::collections::VecDeque;
use std::time::Duration;

use vast_core::time::Time;

/// Longer than a stream lags behind the datagrams of a healthy connection.
const MEMORY: Duration = Duration::from_secs(2);
const LEAVES_MAX: usize = 64;

#[derive(Default)]
pub(super) struct RecentLeaves(VecDeque<(u64, Time)>);

impl RecentLeaves {
    pub(super) fn note(&mut self, alias: u64, now: Time) {
        self.expire(now);
        if self.0.len() == LEAVES_MAX {
            self.0.pop_front();
        }
        self.0.push_back((alias, now));
    }

    /// Also true when too many have left to tell.
    pub(super) fn has_lately_left(&mut self, alias: u64, now: Time) -> bool {
        self.expire(now);
        self.0.len() == LEAVES_MAX || self.0.iter().any(|(other, _)| *other == alias)
    }

    fn expire(&mut self, now: Time) {
        let expired = self.0.partition_point(|(_, left)| now - *left > MEMORY);
        self.0.drain(..expired);
    }
}
