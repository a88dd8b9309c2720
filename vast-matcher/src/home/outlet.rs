//! One client's publishing on one channel: its lease, and its alias on other matchers.

use std::time::Duration;

use smallvec::SmallVec;
use vast_core::geometry::Rect;
use vast_core::name::MatcherId;
use vast_core::time::Time;

use super::sources::Source;
use crate::mesh::claims::Standing;
use crate::mesh::links::Links;
use crate::mesh::message::{DeliveryMessage, Kind, Message};
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Stake};

/// An alias is forgotten after this long without use.
const IDLE: Duration = Duration::from_secs(30);
/// How often a lease in use is renewed. Far less than the time that it lingers.
const RENEWAL: Duration = Duration::from_secs(1);

/// What the last look at a lease found.
struct Lease {
    stake: Stake,
    standing: Standing,
    is_for_reliable: bool,
    generation: u64,
    renew_at: Time,
}

pub(crate) struct Outlet {
    pub(crate) source: usize,
    lease: Option<Lease>,
    /// Of the last publication.
    pub(crate) bounds: Rect,
    used: Time,
    /// The matchers that know the alias, and when each was last sent something.
    peers: SmallVec<[(MatcherId, Time); 2]>,
}

impl Outlet {
    pub(crate) fn new(source: usize, bounds: Rect, now: Time) -> Self {
        Self { source, lease: None, bounds, used: now, peers: SmallVec::new() }
    }

    /// The lease that a publication within `bounds` needs. Most find it without a look-up.
    #[inline]
    pub(crate) fn lease(
        &mut self,
        topic: Topic,
        bounds: Rect,
        reliable: bool,
        mesh: &mut Mesh,
    ) -> Standing {
        let now = mesh.links.now;
        (self.used, self.bounds) = (now, bounds);
        let old = self.lease.as_ref().filter(|lease| lease.stake.cover.holds(bounds));
        if let Some(lease) = old
            && !lease.standing.is_pending()
            && lease.is_for_reliable >= reliable
            && lease.generation == mesh.claims.generation
            && now < lease.renew_at
        {
            return lease.standing;
        }
        // A publication that waits keeps to the lease that it asked for, even if regions move.
        let waiting = old.filter(|lease| lease.standing.is_pending()).map(|lease| lease.stake);
        let stake = waiting.unwrap_or_else(|| mesh.stake(Kind::Lease, topic, bounds));
        let standing = mesh.touch(stake);
        if reliable && !standing.is_pending() {
            mesh.note_reliable(stake);
        }
        let (generation, renew_at) = (mesh.claims.generation, now + RENEWAL);
        self.lease =
            Some(Lease { stake, standing, is_for_reliable: reliable, generation, renew_at });
        standing
    }

    #[inline]
    pub(crate) fn introduce_to(&mut self, peer: MatcherId, source: &Source, links: &mut Links) {
        if let Some((_, used)) = self.peers.iter_mut().find(|(id, _)| *id == peer) {
            *used = links.now;
        } else {
            self.peers.push((peer, links.now));
            let definition =
                DeliveryMessage::Source { alias: source.alias, key: (*source.key).clone() };
            links.queue(peer, &Message::Delivery(definition));
        }
    }

    pub(crate) fn on_link_closed(&mut self, peer: MatcherId) {
        self.peers.retain(|(id, _)| *id != peer);
    }

    /// Lets matchers forget the alias: the idle ones, or `all`. True if the outlet itself is idle.
    pub(crate) fn sweep(&mut self, all: bool, alias: u64, links: &mut Links) -> bool {
        let now = links.now;
        self.peers.retain(|(peer, used)| {
            let is_over = all || now - *used > IDLE;
            if is_over {
                links.queue(*peer, &Message::Delivery(DeliveryMessage::Forget { alias }));
            }
            !is_over
        });
        all || now - self.used > IDLE
    }
}
