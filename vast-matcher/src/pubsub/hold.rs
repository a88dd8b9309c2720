//! What happens to a client's messages while its session begins here.
//!
//! In a handoff, publications reach both homes for a while. The new home parks its copies. The old home
//! then says how far it has delivered each matcher's publications, and the new one delivers the rest.

use std::sync::Arc;

use bytes::Bytes;
use vast_core::name::MatcherId;

use crate::wire::message::{SourceKey, Unicast};

/// What a parked message costs besides its bytes.
const PARKED_ENTRY_BYTES: usize = 96;

/// The matcher that emitted a publication, and its offset among that matcher's.
pub(crate) type Mark = (MatcherId, u64);

pub(crate) enum Parked {
    Message { mark: Mark, source: Arc<SourceKey>, seq: u64, reliable: bool, payload: Bytes },
    Unicast { mark: Mark, unicast: Unicast },
    Gap,
}

/// Why messages do not go straight to a client.
pub(crate) enum Hold {
    /// They wait for the session to begin here.
    Park { parked: Vec<Parked>, bytes: usize },
    /// The old home has delivered those up to these marks.
    SkipUpTo(Vec<Mark>),
}

impl Hold {
    pub(super) fn park() -> Self {
        Self::Park { parked: Vec::new(), bytes: 0 }
    }

    /// False if the message was parked or skipped. Past `bytes_max` a gap is parked in its place.
    pub(super) fn lets_through(
        &mut self,
        (origin, offset): Mark,
        size: usize,
        bytes_max: usize,
        park: impl FnOnce() -> Parked,
    ) -> bool {
        match self {
            Self::SkipUpTo(marks) => {
                return marks.iter().all(|mark| mark.0 != origin || mark.1 < offset);
            }
            Self::Park { bytes, .. } if *bytes > bytes_max => _ = self.park_gap(),
            Self::Park { parked, bytes } => {
                *bytes += size + PARKED_ENTRY_BYTES;
                parked.push(park());
            }
        }
        false
    }

    /// False if this hold parks nothing.
    pub(super) fn park_gap(&mut self) -> bool {
        let Self::Park { parked, .. } = self else { return false };
        if !matches!(parked.last(), Some(Parked::Gap)) {
            parked.push(Parked::Gap);
        }
        true
    }

    pub(super) fn into_parked(self) -> Vec<Parked> {
        match self {
            Self::Park { parked, .. } => parked,
            Self::SkipUpTo(_) => Vec::new(),
        }
    }
}
