//! The claims that this matcher holds, its own among them.
//!
//! It holds another's claim as an owner of the cell, to introduce counterparts to each other, or as
//! a counterpart itself, to know where publications must go.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::Duration;

use smallvec::SmallVec;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::cover::CellMap;
use super::links::Links;
use super::regions::{CellOwners, Regions};
use crate::wire::cell::Cell;
use crate::wire::message::{Claim, ClaimKind, ClaimMessage, Message};
use crate::wire::topic::Topic;

/// A claim stays this long after its last use here, so that an old owner keeps serving.
const RETENTION: Duration = Duration::from_secs(30);
/// A hint is not repeated within this time, in which whoever got it still holds the claim.
const HINT_LIFE: Duration = Duration::from_secs(20);
/// Within this time a former owner still passes a claim on.
const FORWARDING: Duration = Duration::from_secs(3);

/// A claim's origin, and its serial there.
pub(crate) type ClaimId = (MatcherId, u64);

struct Held {
    claim: Claim,
    /// The origin itself has registered it, where others come by a hint.
    is_first_hand: bool,
    is_in_my_region: bool,
    /// When it last was in our region.
    mine_at: Option<Time>,
    /// When it last was in our region, or another matcher took us for its owner.
    owned_at: Option<Time>,
    needed_at: Time,
    /// The matchers that need no hint of it, and since when.
    hinted: SmallVec<[(MatcherId, Time); 2]>,
}

/// A `Register` that has not been answered.
pub(super) struct Registration {
    pub(super) id: ClaimId,
    pub(super) as_owner: bool,
    pub(super) in_use: bool,
    pub(super) unreached: Vec<MatcherId>,
}

#[derive(Default)]
pub(crate) struct Directory {
    held: BTreeMap<ClaimId, Box<Held>>,
    layers: BTreeMap<(Topic, ClaimKind), CellMap<ClaimId>>,
    unanswered: Vec<Registration>,
    /// Claims that have just come by a hint, and may have to be passed further.
    hinted: Vec<ClaimId>,
}

impl Directory {
    pub(crate) fn len(&self) -> usize {
        self.held.len()
    }

    /// True if the claim is new here.
    pub(crate) fn insert(
        &mut self,
        id: ClaimId,
        claim: Claim,
        regions: &Regions,
        now: Time,
    ) -> bool {
        if let Some(held) = self.held.get_mut(&id) {
            held.needed_at = now;
            return false;
        }
        self.layers.entry((claim.topic, claim.kind)).or_default().insert(claim.cell, id);
        let held = Held {
            claim,
            is_first_hand: false,
            is_in_my_region: regions.is_mine(claim.cell.rect()),
            mine_at: None,
            owned_at: None,
            needed_at: now,
            hinted: SmallVec::new(),
        };
        self.held.insert(id, Box::new(held));
        true
    }

    pub(crate) fn remove(&mut self, id: ClaimId) -> Option<Claim> {
        let claim = self.held.remove(&id)?.claim;
        let key = (claim.topic, claim.kind);
        if let Some(layer) = self.layers.get_mut(&key) {
            layer.remove(claim.cell, id);
            if layer.is_empty() {
                self.layers.remove(&key);
            }
        }
        Some(claim)
    }

    pub(crate) fn knows(&self, origin: MatcherId) -> bool {
        self.held.range((origin, 0)..=(origin, u64::MAX)).next().is_some()
    }

    /// Forgets an origin, and gives the claims that it had registered here itself.
    pub(crate) fn remove_origin(&mut self, origin: MatcherId) -> Vec<Claim> {
        self.unanswered.retain(|registration| registration.id.0 != origin);
        let all = self.held.range((origin, 0)..=(origin, u64::MAX));
        let all: Vec<_> = all.map(|(id, held)| (*id, held.is_first_hand)).collect();
        all.into_iter().filter_map(|(id, keep)| self.remove(id).filter(|_| keep)).collect()
    }

    /// Takes a `Register`, to be answered by `answer`. True if the origin had not registered it before.
    pub(super) fn on_register(
        &mut self,
        registration: Registration,
        claim: Claim,
        regions: &Regions,
        now: Time,
    ) -> bool {
        let Registration { id, as_owner, .. } = registration;
        self.insert(id, claim, regions, now);
        self.unanswered.push(registration);
        self.held.get_mut(&id).is_some_and(|held| {
            if as_owner {
                held.owned_at = Some(now);
            }
            !mem::replace(&mut held.is_first_hand, true)
        })
    }

    pub(crate) fn on_hint(
        &mut self,
        from: MatcherId,
        origin: &Contact,
        (serial, claim): (u64, Claim),
        regions: &Regions,
        links: &mut Links,
        now: Time,
    ) {
        let id = (origin.id, serial);
        // While sites move, the claims of a crashed matcher would otherwise be passed to and fro for ever.
        if links.missing_since(origin.id).is_some_and(|since| now - since > FORWARDING) {
            return;
        }
        links.open(origin);
        let is_void = links.contact(origin.id).is_none() || origin.id == links.me.id;
        if is_void && !self.held.contains_key(&id) {
            return;
        }
        if self.insert(id, claim, regions, now) {
            links.send(origin.id, Message::Claim(ClaimMessage::Holding { serial }));
        }
        if let Some(held) = self.held.get_mut(&id) {
            held.owned_at = Some(now);
            held.hinted.retain(|(peer, _)| *peer != from);
            held.hinted.push((from, now));
            self.hinted.push(id);
        }
    }

    #[inline]
    pub(crate) fn overlapping(
        &self,
        topic: Topic,
        kind: ClaimKind,
        cells: impl IntoIterator<Item = Cell>,
        mut found: impl FnMut(ClaimId),
    ) {
        if let Some(layer) = self.layers.get(&(topic, kind)) {
            cells.into_iter().for_each(|cell| layer.overlapping(cell, &mut found));
        }
    }

    pub(crate) fn counterparts(&self, claim: Claim) -> Vec<ClaimId> {
        let mut found = Vec::new();
        for &kind in claim.kind.counterparts() {
            self.overlapping(claim.topic, kind, [claim.cell], |id| found.push(id));
        }
        found
    }

    /// Hints claims to the neighbours that may now own part of them.
    pub(crate) fn hint_new_owners(
        &mut self,
        regions_have_moved: bool,
        regions: &Regions,
        links: &mut Links,
        now: Time,
    ) {
        let hinted = mem::take(&mut self.hinted);
        let mut owners = CellOwners::new(regions);
        if regions_have_moved {
            self.held
                .iter_mut()
                .for_each(|(id, held)| held.hint_new_owners(*id, &mut owners, links, now));
        } else {
            for id in hinted {
                self.held
                    .entry(id)
                    .and_modify(|held| held.hint_new_owners(id, &mut owners, links, now));
            }
        }
    }

    /// Answers each `Register`. An owner waits until it is settled, since only then does it know all
    /// counterparts.
    pub(crate) fn answer(
        &mut self,
        is_settled: impl Fn(ClaimKind) -> bool,
        regions: &Regions,
        links: &mut Links,
        now: Time,
    ) {
        for registration in mem::take(&mut self.unanswered) {
            let Some(held) = self.held.get(&registration.id) else { continue };
            if registration.as_owner && !is_settled(held.claim.kind) {
                self.unanswered.push(registration);
            } else {
                self.introduce(&registration, held.claim, regions, links, now);
            }
        }
    }

    /// Names to the origin the other owners of its cell, and the makers of its counterparts.
    fn introduce(
        &mut self,
        registration: &Registration,
        claim: Claim,
        regions: &Regions,
        links: &mut Links,
        now: Time,
    ) {
        let (origin, serial) = registration.id;
        let mut others = self.counterparts(claim);
        others.retain(|(other, _)| *other != origin && *other != links.me.id);
        others.sort_unstable();
        let (mut owners, mut counterparts) = (Vec::new(), Vec::new());
        for group in others.chunk_by(|a, b| a.0 == b.0) {
            counterparts.extend(links.contact(group[0].0));
            // Subscribers must learn of a publisher that cannot reach them, to be given a gap.
            if let Some(counterpart) =
                links.contact(origin).filter(|_| registration.unreached.contains(&group[0].0))
            {
                let serials = group.iter().map(|(_, serial)| *serial).collect();
                links
                    .send(group[0].0, Message::Claim(ClaimMessage::Refer { serials, counterpart }));
            }
        }
        if registration.as_owner {
            let new_owners = regions.others_in(claim.cell.rect());
            owners.extend(new_owners.iter().filter_map(|id| links.contact(*id)));
            // A new claim is not used before they have answered, so they need no hint of it.
            if let Some(held) = self.held.get_mut(&registration.id).filter(|_| !registration.in_use)
            {
                held.hinted = new_owners.into_iter().map(|id| (id, now)).collect();
            }
        }
        links.send(
            origin,
            Message::Claim(ClaimMessage::Registered { serial, owners, counterparts }),
        );
    }

    /// Drops the claims that have long been of no use here, and keeps the links of the others.
    pub(crate) fn sweep(&mut self, links: &mut Links, now: Time) {
        let me = links.me.id;
        let mut origins = BTreeSet::new();
        let mut aging = Vec::new();
        for (id, held) in self.held.iter_mut().filter(|(id, _)| id.0 != me) {
            origins.insert(id.0);
            if held.is_in_my_region {
                held.needed_at = now;
            } else if now - held.needed_at > RETENTION {
                aging.push((*id, held.claim));
            }
        }
        origins.into_iter().for_each(|origin| links.keep(origin, now));
        for (id, claim) in aging {
            if self.counterparts(claim).iter().any(|(origin, _)| *origin == me)
                || self.unanswered.iter().any(|registration| registration.id == id)
            {
                self.held.entry(id).and_modify(|held| held.needed_at = now);
            } else {
                self.remove(id);
                links.send(id.0, Message::Claim(ClaimMessage::Dropped { serial: id.1 }));
            }
        }
    }
}

impl Held {
    fn hint_new_owners(
        &mut self,
        (origin, serial): ClaimId,
        owners: &mut CellOwners<'_>,
        links: &mut Links,
        now: Time,
    ) {
        let cell = self.claim.cell;
        let was_mine = mem::replace(&mut self.is_in_my_region, owners.is_mine(cell));
        if was_mine || self.is_in_my_region {
            (self.mine_at, self.owned_at, self.needed_at) = (Some(now), Some(now), now);
        }
        if self.owned_at.is_none_or(|at| now - at > FORWARDING) {
            return;
        }
        // A true owner hints to everyone who is nearer than itself. If one that merely got a hint did
        // the same, the claim would spread ever wider.
        let was_owner = self.mine_at.is_some_and(|at| now - at <= FORWARDING);
        let new_owners = if was_owner { owners.rivals_in(cell) } else { owners.others_in(cell) };
        self.hinted.retain(|(id, at)| now - *at < HINT_LIFE && new_owners.contains(id));
        for &owner in new_owners {
            if self.hinted.iter().all(|(id, _)| *id != owner)
                && let Some(origin) = links.contact(origin)
            {
                self.hinted.push((owner, now));
                let hint = ClaimMessage::Hint { origin, serial, claim: self.claim };
                links.send(owner, Message::Claim(hint));
            }
        }
    }
}
