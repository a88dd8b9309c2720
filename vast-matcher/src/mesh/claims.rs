//! The claims that this matcher makes.
//!
//! A claim *walks*: it is routed to an owner of its cell, and then told to everyone whom the answers
//! name. When all have answered it is ready, and every counterpart in the cluster knows of it.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::Duration;

use smallvec::SmallVec;
use tracing::debug;
use vast_core::collections::Map;
use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::links::{Links, Loss};
use super::message::{Claim, ClaimMessage, Kind, Message, OverlayMessage, Purpose};
use super::suspects::HINDSIGHT;

/// Unused claims stay this long, so that a client that walks to and fro causes no traffic.
const WANT_LINGER: Duration = Duration::from_secs(10);
const LEASE_LINGER: Duration = Duration::from_secs(30);

const RENEWAL: Duration = Duration::from_secs(60);

/// At one time, so that they do not hold up play.
const RENEWALS_MAX: usize = 512;

/// How far a claim can be relied on. The greater is the worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Standing {
    Ready,
    /// Someone who must be told cannot be reached.
    Doubtful,
    /// Was ready, and walks again because a link was lost.
    Shaken,
    New,
}

impl Standing {
    pub(crate) fn is_pending(self) -> bool {
        self >= Self::Shaken
    }
}

struct Own {
    claim: Claim,
    standing: Standing,
    holders: u32,
    used: Time,
    /// Reliable messages have gone out under this lease.
    has_carried_reliable: bool,
    told: SmallVec<[MatcherId; 4]>,
    /// Those told in this walk, as owners.
    asked: SmallVec<[MatcherId; 4]>,
    awaited: SmallVec<[MatcherId; 4]>,
    is_routing: bool,
    /// Those that this walk could not reach, and those that the last one could not.
    missed: Vec<MatcherId>,
    sought: Vec<MatcherId>,
    walked: Time,
    /// Since when no walk has reached everyone.
    unfinished_since: Option<Time>,
}

pub(crate) struct Claims {
    serials: BTreeMap<Claim, u64>,
    own: Map<u64, Own>,
    unfinished: BTreeSet<u64>,
    timeout: Duration,
    troubled_until: Time,
    /// Claims that last walked before this must walk again.
    stale_before: Time,
    /// Where walks start: the site, to which the nearest part of a cell is sought.
    pub(crate) origin: Xy,
    /// Claims made so far.
    pub(crate) made: u64,
    /// Rises whenever a standing may have got worse.
    pub(crate) generation: u64,
    /// Some claim has stopped being pending.
    pub(crate) has_progressed: bool,
    /// Claims that have just become doubtful.
    pub(crate) doubted: Vec<Claim>,
}

impl Claims {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self {
            serials: BTreeMap::new(),
            own: Map::default(),
            unfinished: BTreeSet::new(),
            timeout,
            troubled_until: Time::default(),
            stale_before: Time::default(),
            origin: Xy::new(0.0, 0.0),
            made: 0,
            generation: 0,
            has_progressed: false,
            doubted: Vec::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.own.len()
    }

    pub(crate) fn exists(&self, serial: u64) -> bool {
        self.own.contains_key(&serial)
    }

    /// Notes a use of the claim, with `holders` more that keep it. Gives its serial if it is new.
    pub(crate) fn make(&mut self, claim: Claim, holders: u32, links: &mut Links) -> Option<u64> {
        if let Some(own) = self.find_mut(claim) {
            (own.holders, own.used) = (own.holders + holders, links.now);
            return None;
        }
        self.made += 1;
        let own = Own {
            claim,
            standing: Standing::New,
            holders,
            used: links.now,
            has_carried_reliable: false,
            told: SmallVec::new(),
            asked: SmallVec::new(),
            awaited: SmallVec::new(),
            is_routing: false,
            missed: Vec::new(),
            sought: Vec::new(),
            walked: links.now,
            unfinished_since: None,
        };
        self.serials.insert(claim, self.made);
        self.own.insert(self.made, own);
        self.walk(self.made, links);
        Some(self.made)
    }

    fn find_mut(&mut self, claim: Claim) -> Option<&mut Own> {
        self.own.get_mut(self.serials.get(&claim)?)
    }

    /// Takes one holder away. Gives the serial of a claim that must end at once: a name.
    pub(crate) fn let_go(&mut self, claim: Claim, now: Time) -> Option<u64> {
        let own = self.find_mut(claim)?;
        (own.holders, own.used) = (own.holders.saturating_sub(1), now);
        (own.holders == 0 && claim.kind == Kind::Name).then(|| self.serials[&claim])
    }

    pub(crate) fn end(&mut self, serial: u64, links: &mut Links) {
        let Some(own) = self.own.remove(&serial) else { return };
        self.serials.remove(&own.claim);
        self.unfinished.remove(&serial);
        self.generation += 1;
        for peer in own.told {
            links.send(peer, Message::Claim(ClaimMessage::Release { serial }));
        }
    }

    /// A claim that has ended keeps nobody waiting.
    pub(crate) fn standing(&self, claim: Claim) -> Standing {
        self.serials.get(&claim).map_or(Standing::Ready, |serial| self.own[serial].standing)
    }

    pub(crate) fn note_reliable(&mut self, claim: Claim) {
        if let Some(own) = self.find_mut(claim) {
            own.has_carried_reliable = true;
        }
    }

    pub(crate) fn has_carried_reliable(&self, serial: u64) -> bool {
        self.own.get(&serial).is_some_and(|own| own.has_carried_reliable)
    }

    /// A link was lost not long ago, perhaps to a partition that is still open.
    pub(crate) fn is_troubled(&self, now: Time) -> bool {
        now < self.troubled_until
    }

    fn walk(&mut self, serial: u64, links: &mut Links) {
        let Some(own) = self.own.get_mut(&serial) else { return };
        own.asked.clear();
        own.sought = mem::take(&mut own.missed);
        (own.is_routing, own.walked) = (true, links.now);
        own.unfinished_since.get_or_insert(links.now);
        self.unfinished.insert(serial);
        let rect = own.claim.cell.rect();
        let target = Xy::new(
            self.origin.x.clamp(rect.min.x, rect.max.x),
            self.origin.y.clamp(rect.min.y, rect.max.y),
        );
        let (origin, purpose) = (links.me.clone(), Purpose::Claim(serial));
        let route = OverlayMessage::Route { origin, purpose, target, hops: 0 };
        links.send(links.me.id, Message::Overlay(route));
    }

    pub(crate) fn on_found(&mut self, serial: u64, owner: &Contact, links: &mut Links) {
        if self.own.get_mut(&serial).is_some_and(|own| mem::take(&mut own.is_routing)) {
            self.tell(serial, owner, true, links);
            self.review(serial, links.now);
        }
    }

    /// Tells `peer`: an owner once in each walk, a counterpart only once.
    pub(crate) fn tell(&mut self, serial: u64, peer: &Contact, as_owner: bool, links: &mut Links) {
        let Some(own) = self.own.get_mut(&serial) else { return };
        if if as_owner { &own.asked } else { &own.told }.contains(&peer.id) {
            return;
        }
        links.open(peer);
        if links.is_suspect(peer.id) {
            // Waiting for each dial to fail would hold clients up. The next walk tries again.
            if !own.missed.contains(&peer.id) {
                own.missed.push(peer.id);
            }
            own.unfinished_since.get_or_insert(links.now);
            self.unfinished.insert(serial);
            return;
        }
        if as_owner {
            own.asked.push(peer.id);
        }
        own.awaited.push(peer.id);
        own.note_told(peer.id, links);
        let in_use = own.standing != Standing::New;
        let tell = ClaimMessage::Tell {
            serial,
            claim: own.claim,
            as_owner,
            in_use,
            sought: own.sought.clone(),
        };
        links.send(peer.id, Message::Claim(tell));
    }

    pub(crate) fn on_told(
        &mut self,
        from: MatcherId,
        serial: u64,
        owners: &[Contact],
        counterparts: &[Contact],
        links: &mut Links,
    ) {
        let Some(own) = self.own.get_mut(&serial) else {
            return links.send(from, Message::Claim(ClaimMessage::Release { serial }));
        };
        if let Some(index) = own.awaited.iter().position(|id| *id == from) {
            own.awaited.swap_remove(index);
        }
        // Its `Dropped` may have crossed our `Tell`.
        own.note_told(from, links);
        owners.iter().for_each(|owner| self.tell(serial, owner, true, links));
        counterparts.iter().for_each(|other| self.tell(serial, other, false, links));
        self.review(serial, links.now);
    }

    pub(crate) fn on_holding(&mut self, from: &Contact, serial: u64, links: &mut Links) {
        if self.exists(serial) {
            self.on_dropped(from.id, serial);
            self.tell(serial, from, true, links);
        } else {
            links.send(from.id, Message::Claim(ClaimMessage::Release { serial }));
        }
    }

    pub(crate) fn on_dropped(&mut self, from: MatcherId, serial: u64) {
        self.own.entry(serial).and_modify(|own| own.forget(from));
    }

    pub(crate) fn on_link_lost(&mut self, loss: &Loss, links: &mut Links) {
        let peer = loss.peer.id;
        if loss.was_up && !loss.is_graceful {
            self.troubled_until = links.now + HINDSIGHT;
        }
        let mut affected = Vec::new();
        for (&serial, own) in &mut self.own {
            let was_awaited = own.awaited.contains(&peer);
            if !was_awaited && !own.told.contains(&peer) {
                continue;
            }
            own.forget(peer);
            own.awaited.retain(|id| *id != peer);
            if !loss.is_graceful && own.standing == Standing::Ready {
                own.standing = Standing::Shaken;
            }
            if was_awaited || !loss.is_graceful {
                affected.push(serial);
            }
        }
        self.generation += 1;
        affected.into_iter().for_each(|serial| self.walk(serial, links));
    }

    fn review(&mut self, serial: u64, now: Time) {
        let Some(own) = self.own.get_mut(&serial) else { return };
        let Some(since) = own.unfinished_since else { return };
        let has_ended = !own.is_routing && own.awaited.is_empty();
        if has_ended && own.missed.is_empty() {
            self.has_progressed |= own.standing.is_pending();
            self.generation += u64::from(own.standing == Standing::Doubtful);
            (own.standing, own.unfinished_since) = (Standing::Ready, None);
            self.unfinished.remove(&serial);
            return;
        }
        // Others notice a crash up to a heartbeat later, and until then still refer us to the dead.
        let patience = if has_ended { self.timeout / 2 } else { self.timeout * 2 };
        if own.standing != Standing::Doubtful && now - since > patience {
            debug!(claim = ?own.claim, awaited = ?own.awaited, own.is_routing, "doubtful");
            own.standing = Standing::Doubtful;
            self.troubled_until = now + HINDSIGHT;
            self.has_progressed = true;
            self.generation += 1;
            self.doubted.push(own.claim);
        }
    }

    /// Tries unfinished walks again.
    pub(crate) fn tick(&mut self, links: &mut Links) {
        for serial in self.unfinished.clone() {
            self.review(serial, links.now);
            let own = &self.own[&serial];
            let pause =
                if own.standing == Standing::Doubtful { self.timeout } else { self.timeout / 10 };
            let is_stuck = own.is_routing || (!own.missed.is_empty() && own.awaited.is_empty());
            if is_stuck && links.now - own.walked >= pause {
                self.walk(serial, links);
            }
        }
    }

    /// A partition heals one link after another, so the walks wait for the next sweep.
    pub(crate) fn renew_all(&mut self, links: &Links) {
        self.stale_before = links.now;
    }

    /// Walks old claims again, in case a fault has kept one from reaching a new owner.
    pub(crate) fn renew(&mut self, links: &mut Links) {
        let age = |own: &Own| match own.claim.kind {
            _ if !self.is_troubled(links.now) => RENEWAL,
            Kind::Name => RENEWAL / 6,
            Kind::Want | Kind::Lease => RENEWAL / 2,
        };
        let is_due = |own: &Own| {
            own.unfinished_since.is_none()
                && (own.walked < self.stale_before || links.now - own.walked > age(own))
        };
        let mut due: Vec<_> = self
            .own
            .iter()
            .filter(|(_, own)| is_due(own))
            .map(|(serial, own)| (own.walked, *serial))
            .collect();
        due.sort_unstable();
        due.into_iter().take(RENEWALS_MAX).for_each(|(_, serial)| self.walk(serial, links));
    }

    /// The claims that nobody has used for a while, or with `all`, that nobody holds.
    pub(crate) fn unused(&self, all: bool, now: Time) -> Vec<u64> {
        let linger = |own: &Own| match own.claim.kind {
            _ if all => Duration::ZERO,
            _ if self.is_troubled(now) || own.has_carried_reliable => HINDSIGHT,
            Kind::Lease => LEASE_LINGER,
            _ => WANT_LINGER,
        };
        let unused = self.own.iter().filter(|(_, own)| own.holders == 0);
        unused.filter(|(_, own)| now - own.used >= linger(own)).map(|(serial, _)| *serial).collect()
    }
}

impl Own {
    fn note_told(&mut self, peer: MatcherId, links: &Links) {
        if peer != links.me.id && !self.told.contains(&peer) {
            self.told.push(peer);
        }
    }

    fn forget(&mut self, peer: MatcherId) {
        self.told.retain(|id| *id != peer);
        self.asked.retain(|id| *id != peer);
    }
}
