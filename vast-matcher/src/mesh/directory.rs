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

use super::cell::{Cell, CellMap};
use super::links::Links;
use super::message::{Claim, ClaimMessage, Kind, Message};
use super::regions::Regions;
use super::topic::Topic;

/// A claim stays this long after its last use here, so that an old owner keeps serving.
const RETENTION: Duration = Duration::from_secs(30);
/// A hint is not repeated within this time, in which whoever got it still holds the claim.
const HINT_LIFE: Duration = Duration::from_secs(20);
/// Within this time a former owner still passes a claim on.
const HANDOVER: Duration = Duration::from_secs(3);

/// A claim's origin, and its serial there.
pub(crate) type ClaimId = (MatcherId, u64);

struct Held {
    claim: Claim,
    /// The origin itself has told it.
    is_first_hand: bool,
    is_in_my_region: bool,
    /// When it last was in our region.
    mine_at: Option<Time>,
    /// When it last was in our region, or was taken to be.
    owned_at: Option<Time>,
    needed_at: Time,
    hinted: SmallVec<[(MatcherId, Time); 2]>,
}

/// A `Tell` that has not been answered.
pub(super) struct Question {
    pub(super) id: ClaimId,
    pub(super) as_owner: bool,
    pub(super) in_use: bool,
    pub(super) sought: Vec<MatcherId>,
}

#[derive(Default)]
pub(crate) struct Directory {
    held: BTreeMap<ClaimId, Box<Held>>,
    layers: BTreeMap<(Topic, Kind), CellMap<ClaimId>>,
    questions: Vec<Question>,
    /// Came by a hint, and may have to go further.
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

    /// Forgets an origin, and gives the claims that it had told us.
    pub(crate) fn remove_origin(&mut self, origin: MatcherId) -> Vec<Claim> {
        self.questions.retain(|question| question.id.0 != origin);
        let all = self.held.range((origin, 0)..=(origin, u64::MAX));
        let all: Vec<_> = all.map(|(id, held)| (*id, held.is_first_hand)).collect();
        all.into_iter().filter_map(|(id, keep)| self.remove(id).filter(|_| keep)).collect()
    }

    /// Takes a `Tell`, to be answered by `answer`. True if the origin had not told it before.
    pub(super) fn on_tell(
        &mut self,
        question: Question,
        claim: Claim,
        regions: &Regions,
        now: Time,
    ) -> bool {
        let Question { id, as_owner, .. } = question;
        self.insert(id, claim, regions, now);
        self.questions.push(question);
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
        serial: u64,
        claim: Claim,
        regions: &Regions,
        links: &mut Links,
    ) {
        let id = (origin.id, serial);
        // While sites move, the claims of the dead would be passed to and fro for ever.
        if links.is_missing_for(origin.id, HANDOVER) {
            return;
        }
        links.open(origin);
        let is_void = links.contact(origin.id).is_none() || origin.id == links.me.id;
        if is_void && !self.held.contains_key(&id) {
            return;
        }
        if self.insert(id, claim, regions, links.now) {
            links.send(origin.id, Message::Claim(ClaimMessage::Holding { serial }));
        }
        if let Some(held) = self.held.get_mut(&id) {
            held.owned_at = Some(links.now);
            held.hinted.retain(|(peer, _)| *peer != from);
            held.hinted.push((from, links.now));
            self.hinted.push(id);
        }
    }

    #[inline]
    pub(crate) fn overlapping(
        &self,
        topic: Topic,
        kind: Kind,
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
    pub(crate) fn hand_over(
        &mut self,
        regions_have_moved: bool,
        regions: &Regions,
        links: &mut Links,
    ) {
        let hinted = mem::take(&mut self.hinted);
        if regions_have_moved {
            self.held.iter_mut().for_each(|(id, held)| held.hand_over(*id, regions, links));
        } else {
            for id in hinted {
                self.held.entry(id).and_modify(|held| held.hand_over(id, regions, links));
            }
        }
    }

    /// Answers each `Tell`. An owner waits until it is settled, since only then does it know all
    /// counterparts.
    pub(crate) fn answer(
        &mut self,
        is_settled: impl Fn(Kind) -> bool,
        regions: &Regions,
        links: &mut Links,
    ) {
        for question in mem::take(&mut self.questions) {
            let Some(held) = self.held.get(&question.id) else { continue };
            if question.as_owner && !is_settled(held.claim.kind) {
                self.questions.push(question);
            } else {
                self.introduce(&question, held.claim, regions, links);
            }
        }
    }

    fn introduce(
        &mut self,
        question: &Question,
        claim: Claim,
        regions: &Regions,
        links: &mut Links,
    ) {
        let (origin, serial) = question.id;
        let mut others = self.counterparts(claim);
        others.retain(|(other, _)| *other != origin && *other != links.me.id);
        others.sort_unstable();
        let (mut owners, mut counterparts) = (Vec::new(), Vec::new());
        for group in others.chunk_by(|a, b| a.0 == b.0) {
            counterparts.extend(links.contact(group[0].0));
            // Subscribers must learn of a publisher that cannot reach them, to be given a gap.
            if let Some(counterpart) =
                links.contact(origin).filter(|_| question.sought.contains(&group[0].0))
            {
                let serials = group.iter().map(|(_, serial)| *serial).collect();
                links
                    .send(group[0].0, Message::Claim(ClaimMessage::Refer { serials, counterpart }));
            }
        }
        if question.as_owner {
            let heirs = regions.others_in(claim.cell.rect());
            owners.extend(heirs.iter().filter_map(|id| links.contact(*id)));
            // A new claim is not used before they have answered, so they need no hint of it.
            if let Some(held) = self.held.get_mut(&question.id).filter(|_| !question.in_use) {
                held.hinted = heirs.into_iter().map(|id| (id, links.now)).collect();
            }
        }
        links.send(origin, Message::Claim(ClaimMessage::Told { serial, owners, counterparts }));
    }

    /// Drops the claims that have long been of no use here, and keeps the links of the others.
    pub(crate) fn sweep(&mut self, links: &mut Links) {
        let (me, now) = (links.me.id, links.now);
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
        origins.into_iter().for_each(|origin| links.keep(origin));
        for (id, claim) in aging {
            if self.counterparts(claim).iter().any(|(origin, _)| *origin == me)
                || self.questions.iter().any(|question| question.id == id)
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
    fn hand_over(&mut self, (origin, serial): ClaimId, regions: &Regions, links: &mut Links) {
        let (now, rect) = (links.now, self.claim.cell.rect());
        let was_mine = mem::replace(&mut self.is_in_my_region, regions.is_mine(rect));
        if was_mine || self.is_in_my_region {
            (self.mine_at, self.owned_at, self.needed_at) = (Some(now), Some(now), now);
        }
        if self.owned_at.is_none_or(|at| now - at > HANDOVER) {
            return;
        }
        // Only an owner can tell who has drawn nearer. A mere messenger would spread it ever wider.
        let was_owner = self.mine_at.is_some_and(|at| now - at <= HANDOVER);
        let heirs = if was_owner { regions.rivals_in(rect) } else { regions.others_in(rect) };
        self.hinted.retain(|(id, at)| now - *at < HINT_LIFE && heirs.contains(id));
        for heir in heirs {
            if self.hinted.iter().all(|(id, _)| *id != heir)
                && let Some(origin) = links.contact(origin)
            {
                self.hinted.push((heir, now));
                let hint = ClaimMessage::Hint { origin, serial, claim: self.claim };
                links.send(heir, Message::Claim(hint));
            }
        }
    }
}
