//! The claims that this matcher makes.
//!
//! Say a client here subscribes to an area, for which this matcher makes a want on a cell. A *lookup*
//! routes the want to an owner of that cell and registers it there. The owner's answer names the cell's
//! other owners, and the matchers that hold a lease on it, and the want is registered with those too.
//! When all have answered it is ready: every publisher's home in the cluster that matters knows of it.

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

use super::events::Loss;
use super::links::Links;
use super::suspects::LOSS_MEMORY;
use crate::wire::message::{Claim, ClaimKind, ClaimMessage, Message, OverlayMessage, Purpose};

/// Unused claims stay this long, so that a client that moves to and fro causes no traffic.
const WANT_LINGER: Duration = Duration::from_secs(10);
const LEASE_LINGER: Duration = Duration::from_secs(30);
/// How often a claim is looked up again.
const RENEWAL: Duration = Duration::from_secs(60);
/// In one sweep, so that renewals do not hold up play.
const RENEWALS_MAX: usize = 512;

/// How far a claim can be relied on. The greater is the worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Readiness {
    Ready,
    /// A matcher that must know of it cannot be reached.
    Doubtful,
    /// Was ready, and is being looked up again because a link was lost.
    Rechecking,
    New,
}

impl Readiness {
    pub(crate) fn is_pending(self) -> bool {
        self >= Self::Rechecking
    }
}

struct OwnClaim {
    claim: Claim,
    readiness: Readiness,
    holders: u32,
    used_at: Time,
    /// Reliable messages have gone out under this lease.
    has_carried_reliable: bool,
    /// The matchers that hold it.
    registered: SmallVec<[MatcherId; 4]>,
    /// The owners with which this lookup has registered it.
    asked: SmallVec<[MatcherId; 4]>,
    /// The matchers whose answer has yet to come.
    awaited: SmallVec<[MatcherId; 4]>,
    is_routing: bool,
    /// The matchers that this lookup could not reach.
    missed: Vec<MatcherId>,
    /// Those that the last lookup could not reach.
    unreached: Vec<MatcherId>,
    looked_up_at: Time,
    /// Since when no lookup has reached everyone.
    unfinished_since: Option<Time>,
    /// Since when lookups have ended with someone out of reach.
    missing_since: Option<Time>,
}

pub(crate) struct Claims {
    serials: BTreeMap<Claim, u64>,
    own: Map<u64, OwnClaim>,
    unfinished: BTreeSet<u64>,
    timeout: Duration,
    loss_remembered_until: Time,
    /// Claims that were last looked up before this are due for another lookup.
    stale_before: Time,
    /// Our site. A lookup aims at the part of its cell that is nearest to it.
    pub(super) site: Xy,
    /// Claims made so far.
    pub(crate) made: u64,
    /// Rises whenever a readiness that a caller has cached may be out of date.
    pub(crate) generation: u64,
    /// Some claim has stopped being pending.
    pub(crate) has_progressed: bool,
    /// Claims that have just become doubtful.
    pub(crate) newly_doubtful: Vec<Claim>,
}

impl Claims {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self {
            serials: BTreeMap::new(),
            own: Map::default(),
            unfinished: BTreeSet::new(),
            timeout,
            loss_remembered_until: Time::default(),
            stale_before: Time::default(),
            site: Xy::new(0.0, 0.0),
            made: 0,
            generation: 0,
            has_progressed: false,
            newly_doubtful: Vec::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.own.len()
    }

    pub(crate) fn exists(&self, serial: u64) -> bool {
        self.own.contains_key(&serial)
    }

    /// Makes the claim or notes a use of it, and adds `holders`. Gives its serial if it is new.
    pub(crate) fn make(
        &mut self,
        claim: Claim,
        holders: u32,
        links: &mut Links,
        now: Time,
    ) -> Option<u64> {
        if let Some(own) = self.find_mut(claim) {
            (own.holders, own.used_at) = (own.holders + holders, now);
            return None;
        }
        self.made += 1;
        let own = OwnClaim {
            claim,
            readiness: Readiness::New,
            holders,
            used_at: now,
            has_carried_reliable: false,
            registered: SmallVec::new(),
            asked: SmallVec::new(),
            awaited: SmallVec::new(),
            is_routing: false,
            missed: Vec::new(),
            unreached: Vec::new(),
            looked_up_at: now,
            unfinished_since: None,
            missing_since: None,
        };
        self.serials.insert(claim, self.made);
        self.own.insert(self.made, own);
        self.look_up(self.made, links, now);
        Some(self.made)
    }

    fn find_mut(&mut self, claim: Claim) -> Option<&mut OwnClaim> {
        self.own.get_mut(self.serials.get(&claim)?)
    }

    /// Takes one holder away. Gives its serial if the claim must end at once, as a name does.
    pub(crate) fn release(&mut self, claim: Claim, now: Time) -> Option<u64> {
        let own = self.find_mut(claim)?;
        (own.holders, own.used_at) = (own.holders.saturating_sub(1), now);
        (own.holders == 0 && claim.kind == ClaimKind::Name).then(|| self.serials[&claim])
    }

    pub(crate) fn end(&mut self, serial: u64, links: &mut Links) {
        let Some(own) = self.own.remove(&serial) else { return };
        self.serials.remove(&own.claim);
        self.unfinished.remove(&serial);
        self.generation += 1;
        for peer in own.registered {
            links.send(peer, Message::Claim(ClaimMessage::Release { serial }));
        }
    }

    /// A claim that has ended keeps nobody waiting.
    pub(crate) fn readiness(&self, claim: Claim) -> Readiness {
        self.serials.get(&claim).map_or(Readiness::Ready, |serial| self.own[serial].readiness)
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
    pub(crate) fn has_recent_loss(&self, now: Time) -> bool {
        now < self.loss_remembered_until
    }

    fn look_up(&mut self, serial: u64, links: &mut Links, now: Time) {
        let Some(own) = self.own.get_mut(&serial) else { return };
        own.asked.clear();
        own.unreached = mem::take(&mut own.missed);
        (own.is_routing, own.looked_up_at) = (true, now);
        own.unfinished_since.get_or_insert(now);
        self.unfinished.insert(serial);
        let rect = own.claim.cell.rect();
        let target = Xy::new(
            self.site.x.clamp(rect.min.x, rect.max.x),
            self.site.y.clamp(rect.min.y, rect.max.y),
        );
        let (origin, purpose) = (links.me.clone(), Purpose::Claim(serial));
        let route = OverlayMessage::Route { origin, purpose, target, hops: 0 };
        links.send(links.me.id, Message::Overlay(route));
    }

    pub(crate) fn on_found(&mut self, serial: u64, owner: &Contact, links: &mut Links, now: Time) {
        if self.own.get_mut(&serial).is_some_and(|own| mem::take(&mut own.is_routing)) {
            self.register(serial, owner, true, links, now);
            self.review(serial, now);
        }
    }

    /// Registers the claim with `peer`: with an owner once in each lookup, with a counterpart only once.
    pub(crate) fn register(
        &mut self,
        serial: u64,
        peer: &Contact,
        as_owner: bool,
        links: &mut Links,
        now: Time,
    ) {
        let Some(own) = self.own.get_mut(&serial) else { return };
        let done = if as_owner { &own.asked } else { &own.registered };
        if done.contains(&peer.id) {
            return;
        }
        links.open(peer);
        if links.is_suspect(peer.id) {
            // Waiting for each dial to fail would hold clients up. The next lookup tries again.
            if !own.missed.contains(&peer.id) {
                own.missed.push(peer.id);
            }
            own.unfinished_since.get_or_insert(now);
            self.unfinished.insert(serial);
            return;
        }
        if as_owner {
            own.asked.push(peer.id);
        }
        own.awaited.push(peer.id);
        own.note_registered(peer.id, links);
        let in_use = own.readiness != Readiness::New;
        let message = ClaimMessage::Register {
            serial,
            claim: own.claim,
            as_owner,
            in_use,
            unreached: own.unreached.clone(),
        };
        links.send(peer.id, Message::Claim(message));
    }

    pub(crate) fn on_registered(
        &mut self,
        from: MatcherId,
        serial: u64,
        owners: &[Contact],
        counterparts: &[Contact],
        links: &mut Links,
        now: Time,
    ) {
        let Some(own) = self.own.get_mut(&serial) else {
            return links.send(from, Message::Claim(ClaimMessage::Release { serial }));
        };
        if let Some(index) = own.awaited.iter().position(|id| *id == from) {
            own.awaited.swap_remove(index);
        }
        // Its `Dropped` may have crossed our `Register`.
        own.note_registered(from, links);
        owners.iter().for_each(|owner| self.register(serial, owner, true, links, now));
        counterparts.iter().for_each(|other| self.register(serial, other, false, links, now));
        self.review(serial, now);
    }

    pub(crate) fn on_holding(&mut self, from: &Contact, serial: u64, links: &mut Links, now: Time) {
        if self.exists(serial) {
            self.on_dropped(from.id, serial);
            self.register(serial, from, true, links, now);
        } else {
            links.send(from.id, Message::Claim(ClaimMessage::Release { serial }));
        }
    }

    pub(crate) fn on_dropped(&mut self, from: MatcherId, serial: u64) {
        self.own.entry(serial).and_modify(|own| own.forget(from));
    }

    pub(crate) fn on_link_lost(&mut self, loss: &Loss, links: &mut Links, now: Time) {
        let peer = loss.peer.id;
        if loss.was_up && !loss.is_graceful {
            self.loss_remembered_until = now + LOSS_MEMORY;
        }
        let mut affected = Vec::new();
        for (&serial, own) in &mut self.own {
            let was_awaited = own.awaited.contains(&peer);
            if !was_awaited && !own.registered.contains(&peer) {
                continue;
            }
            own.forget(peer);
            own.awaited.retain(|id| *id != peer);
            if !loss.is_graceful && own.readiness == Readiness::Ready {
                own.readiness = Readiness::Rechecking;
            }
            if was_awaited || !loss.is_graceful {
                affected.push(serial);
            }
        }
        self.generation += 1;
        affected.into_iter().for_each(|serial| self.look_up(serial, links, now));
    }

    /// Ends a lookup that is complete, or calls the claim doubtful if it has taken too long.
    fn review(&mut self, serial: u64, now: Time) {
        let Some(own) = self.own.get_mut(&serial) else { return };
        let Some(since) = own.unfinished_since else { return };
        let has_ended = !own.is_routing && own.awaited.is_empty();
        if has_ended && own.missed.is_empty() {
            self.has_progressed |= own.readiness.is_pending();
            self.generation += u64::from(own.readiness == Readiness::Doubtful);
            (own.readiness, own.unfinished_since, own.missing_since) =
                (Readiness::Ready, None, None);
            self.unfinished.remove(&serial);
            return;
        }
        // Others notice a crash up to a heartbeat later, and until then still refer us to the dead. That
        // wait counts from our own noticing, before which the lookup may have waited for the dead already.
        let is_out_of_reach =
            has_ended && now - *own.missing_since.get_or_insert(now) > self.timeout / 2;
        if own.readiness != Readiness::Doubtful
            && (is_out_of_reach || now - since > self.timeout * 2)
        {
            debug!(claim = ?own.claim, awaited = ?own.awaited, own.is_routing, "doubtful");
            own.readiness = Readiness::Doubtful;
            self.loss_remembered_until = now + LOSS_MEMORY;
            self.has_progressed = true;
            self.generation += 1;
            self.newly_doubtful.push(own.claim);
        }
    }

    /// Tries unfinished lookups again.
    pub(crate) fn tick(&mut self, links: &mut Links, now: Time) {
        for serial in self.unfinished.clone() {
            self.review(serial, now);
            let own = &self.own[&serial];
            let pause =
                if own.readiness == Readiness::Doubtful { self.timeout } else { self.timeout / 10 };
            let is_stuck = own.is_routing || (!own.missed.is_empty() && own.awaited.is_empty());
            if is_stuck && now - own.looked_up_at >= pause {
                self.look_up(serial, links, now);
            }
        }
    }

    /// Has the next sweep look every claim up again. Not at once, since a partition heals link by link.
    pub(crate) fn renew_all(&mut self, now: Time) {
        self.stale_before = now;
    }

    /// After a lost link to `peer` has come back. Lookups would take seconds to show what our clients have
    /// missed of it, and a newer message could overtake their gap. So it gets all our wants and names now,
    /// and we publish nothing to it until its own have arrived.
    pub(crate) fn resync_with(&mut self, peer: MatcherId, links: &mut Links, now: Time) {
        let Some(contact) = links.contact(peer) else { return };
        let listening = self.serials.iter().filter(|(claim, _)| claim.kind != ClaimKind::Lease);
        for serial in listening.map(|(_, serial)| *serial).collect::<Vec<_>>() {
            self.register(serial, &contact, false, links, now);
        }
        links.hold_for_round_trip(peer);
    }

    /// Looks old claims up again, in case a fault has kept one from reaching a new owner.
    pub(crate) fn renew(&mut self, links: &mut Links, now: Time) {
        let age = |own: &OwnClaim| match own.claim.kind {
            _ if !self.has_recent_loss(now) => RENEWAL,
            ClaimKind::Name => RENEWAL / 6,
            ClaimKind::Want | ClaimKind::Lease => RENEWAL / 2,
        };
        let is_due = |own: &OwnClaim| {
            own.unfinished_since.is_none()
                && (own.looked_up_at < self.stale_before || now - own.looked_up_at > age(own))
        };
        let mut due: Vec<_> = self
            .own
            .iter()
            .filter(|(_, own)| is_due(own))
            .map(|(serial, own)| (own.looked_up_at, *serial))
            .collect();
        due.sort_unstable();
        due.into_iter().take(RENEWALS_MAX).for_each(|(_, serial)| self.look_up(serial, links, now));
    }

    /// The claims that nobody has used for a while, or with `all`, that nobody holds.
    pub(crate) fn unused(&self, all: bool, now: Time) -> Vec<u64> {
        let linger = |own: &OwnClaim| match own.claim.kind {
            _ if all => Duration::ZERO,
            _ if self.has_recent_loss(now) || own.has_carried_reliable => LOSS_MEMORY,
            ClaimKind::Lease => LEASE_LINGER,
            _ => WANT_LINGER,
        };
        let unused = self.own.iter().filter(|(_, own)| own.holders == 0);
        unused
            .filter(|(_, own)| now - own.used_at >= linger(own))
            .map(|(serial, _)| *serial)
            .collect()
    }
}

impl OwnClaim {
    fn note_registered(&mut self, peer: MatcherId, links: &Links) {
        if peer != links.me.id && !self.registered.contains(&peer) {
            self.registered.push(peer);
        }
    }

    fn forget(&mut self, peer: MatcherId) {
        self.registered.retain(|id| *id != peer);
        self.asked.retain(|id| *id != peer);
    }
}
