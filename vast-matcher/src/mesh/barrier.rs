//! Waiting for fences on several links.
//!
//! A fence is a request that the peer answers in order. Once it has, all that was sent on that link
//! before has arrived, in both directions.

use smallvec::SmallVec;
use vast_core::name::MatcherId;

use super::events::Loss;
use super::links::Links;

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

    /// Whether the link failed with something before its fence still in flight.
    pub(crate) fn is_broken_by(&self, loss: &Loss) -> bool {
        !loss.is_graceful
            && self.0.iter().any(|(peer, fence)| *peer == loss.peer.id && *fence > loss.fenced)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use bytes::Bytes;
    use vast_core::io::{Address, ConnId, Load, Net, Protocol};
    use vast_core::time::Time;
    use vast_core::wire::cluster::Contact;

    use super::*;

    struct Void;

    impl Net for Void {
        fn dial(&mut self, _: &Address, _: Protocol) -> ConnId {
            ConnId(1)
        }
        fn write(&mut self, _: ConnId, _: &[u8]) {}
        fn write_side(&mut self, _: ConnId, _: Bytes) {}
        fn send_datagram(&mut self, _: ConnId, _: Bytes) {}
        fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
            0
        }
        fn backlog_bytes(&self, _: ConnId) -> usize {
            0
        }
        fn set_reading(&mut self, _: ConnId, _: bool) {}
        fn close(&mut self, _: ConnId) {}
        fn abort(&mut self, _: ConnId) {}
        fn load(&self) -> Load {
            Load::default()
        }
    }

    #[test]
    fn a_fence_that_was_never_sent_does_not_wait_for_the_next_link() {
        let [me, peer] = [1, 2].map(|id| Contact { id: MatcherId(id), address: "m:1".into() });
        let mut links = Links::new(Time::default(), me, Duration::from_secs(2));
        links.open(&peer);
        let barrier = Barrier::across([peer.id], &mut links);
        links.flush(Duration::ZERO, Time::default(), &mut Void);
        assert!(!barrier.has_passed(&links));
        links.on_closed(ConnId(1), "nobody answered", Time::default(), &mut Void);
        links.open(&peer);
        assert!(barrier.has_passed(&links));
    }
}
