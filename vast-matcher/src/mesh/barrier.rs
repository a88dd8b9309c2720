//! Waiting for fences on several links.

use smallvec::SmallVec;
use vast_core::name::MatcherId;

use super::links::{Links, Loss};

/// Links, each with the fence that must pass on it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Barrier(SmallVec<[(MatcherId, u64); 4]>);

impl Barrier {
    /// Fences the links to `peers` now.
    pub(crate) fn across(peers: impl IntoIterator<Item = MatcherId>, links: &mut Links) -> Self {
        let mut barrier = Self::default();
        peers.into_iter().for_each(|peer| barrier.add(peer, links));
        barrier.raise(links);
        barrier
    }

    /// Notes that something was just written to `peer`.
    pub(crate) fn add(&mut self, peer: MatcherId, links: &Links) {
        match self.0.iter_mut().find(|(id, _)| *id == peer) {
            Some((_, fence)) => *fence = links.next_fence(),
            None => self.0.push((peer, links.next_fence())),
        }
    }

    /// Sends the fences that are still needed.
    pub(crate) fn raise(&mut self, links: &mut Links) {
        self.0.retain(|(peer, fence)| !links.has_passed(*peer, *fence));
        self.0.iter().for_each(|(peer, _)| links.fence(*peer));
    }

    pub(crate) fn has_passed(&self, links: &Links) -> bool {
        self.0.iter().all(|(peer, fence)| links.has_passed(*peer, *fence))
    }

    pub(crate) fn is_broken_by(&self, loss: &Loss) -> bool {
        !loss.is_graceful
            && self.0.iter().any(|(peer, fence)| *peer == loss.peer.id && *fence > loss.fenced)
    }
}
