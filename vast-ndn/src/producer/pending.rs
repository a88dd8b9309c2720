//! An Interest that a producer holds until it has the answer.

use bytes::Bytes;
use vast_client::Time;

use crate::packet::{Interest, Name};

#[derive(Clone, Debug)]
pub(super) struct PendingInterest {
    pub(super) name: Name,
    pub(super) can_be_prefix: bool,
    pub(super) token: Option<Bytes>,
    pub(super) until: Time,
}

impl PendingInterest {
    pub(super) fn new(interest: &Interest, now: Time) -> Self {
        Self {
            name: interest.name.clone(),
            can_be_prefix: interest.selectors.can_be_prefix,
            token: interest.token.clone(),
            until: now + interest.selectors.lifetime,
        }
    }

    /// Merges in a repeat of the same Interest. There is still one answer, which carries the
    /// repeat's PIT token and may come until the later of the two lifetimes ends.
    pub(super) fn renew(&mut self, repeat: Self) {
        *self = Self { until: self.until.max(repeat.until), ..repeat };
    }
}
