//! What other matchers do to the replicas here: share objects, want them, contest them, or vanish.

use std::collections::VecDeque;

use vast_core::geometry::{Area, Rect};
use vast_core::name::{MatcherId, ObjectName};
use vast_core::wire::hot::Update;
use vast_core::wire::object::Object;
use vast_core::wire::revision::Revision;

use super::backfills::Step;
use super::editor::Editor;
use super::epochs::Rival;
use super::mirrors::News;
use super::replicas::{Key, Replica};
use crate::wire::access::Holder;
use crate::wire::message::{Claim, ClaimKind, Ending, Message, ObjectMessage};
use crate::wire::topic::Topic;

/// What a backfill shares in one turn: about a millisecond of work.
const OBJECTS_AT_ONCE_MAX: usize = 512;

impl Editor<'_> {
    #[inline]
    pub(crate) fn on_peer_update(&mut self, from: MatcherId, update: &Update<'_>) {
        if let Some(index) = self.replicas.of_origin(from, update.key)
            && update.motion.check().is_ok()
        {
            self.replicas.update(index, update, self.now);
        }
    }

    pub(crate) fn on_peer_message(&mut self, from: MatcherId, message: ObjectMessage) {
        match message {
            ObjectMessage::Whole { key, topic, object, extras }
            | ObjectMessage::Restricted { key, topic, object, extras } => {
                self.on_whole(from, key, topic, object.with(extras))
            }
            ObjectMessage::Event { key, number, payload } => {
                let index = self.replicas.of_origin(from, key);
                if let Some(index) = index.filter(|&i| self.replicas[i].object.ring.next == number)
                {
                    self.replicas.append(index, payload);
                }
            }
            ObjectMessage::End { key, ending } => {
                self.replicas.remove_origin(from, key, ending, self.now)
            }
            ObjectMessage::Epoch { name, epoch, manager } => {
                self.on_rival(name, &Rival { home: from, epoch, manager })
            }
            ObjectMessage::Backfill { is_done } => self.backfills.on_message(from, is_done),
            ObjectMessage::Track { topic, name, is_on } => {
                self.on_track(from, &(topic, name), is_on)
            }
            ObjectMessage::Holder { name, holder } => self.on_holder(from, name, holder),
            ObjectMessage::Again { topic, name } => self.share_again(from, topic, &name),
            ObjectMessage::Unknown => {}
        }
    }

    fn on_whole(&mut self, from: MatcherId, key: u64, topic: Topic, object: Object) {
        // An alias names one object for good.
        let known = self.replicas.of_origin(from, key).map(|index| &self.replicas[index]);
        if known.is_some_and(|known| (known.topic, &known.object.name) != (topic, &object.name)) {
            return;
        }
        let name = (topic, object.name.clone());
        let Some(merged) =
            self.replicas.merge(topic, object, self.mesh.enforces_access(), self.now)
        else {
            return self.replicas.note_ignored(from, &name);
        };
        self.replicas.add_origin(merged.index, from, key);
        if let Some((alias, old)) = merged.superseded {
            self.revoke(merged.index, alias, &old);
        }
    }

    /// Its owner may have made another object of that name before it gave the first away.
    fn on_holder(&mut self, from: MatcherId, name: Topic, holder: Option<Holder>) {
        let other = holder.as_ref().and_then(|it| {
            let index = self.replicas.named(it.topic, &it.object)?;
            Some(index).filter(|index| self.replicas[*index].object.birth > it.birth)
        });
        self.holders.on_message(from, name, holder);
        if let Some(Replica { object, managed: Some(managed), .. }) =
            other.map(|it| &self.replicas[it])
            && let Err(error) =
                self.holders.check(&self.sessions[managed.client].grants.game, object, false)
        {
            let (slot, handle, object) = (managed.client, managed.handle, object.name.clone());
            self.give_up(slot, handle, Ending::Withdrawn);
            self.refuse(slot, handle, object, error);
        }
    }

    fn share_again(&mut self, peer: MatcherId, topic: Topic, name: &ObjectName) {
        let Some(index) = self.replicas.named(topic, name) else { return };
        if let Some(managed) = &mut self.replicas[index].managed {
            managed.mirrors.retain(|other| *other != peer);
        }
        self.share(index, News::Nothing);
    }

    fn on_track(&mut self, from: MatcherId, key: &Key, is_on: bool) {
        self.tracking.on_track(from, key, is_on);
        let Some(index) = self.replicas.named(key.0, &key.1) else { return };
        if let Some(managed) = &mut self.replicas[index].managed {
            managed.trackers = self.tracking.trackers(key);
        }
        self.share(index, News::Nothing);
    }

    fn on_rival(&mut self, name: Topic, rival: &Rival) {
        let Some(index) = self.epochs.contest(name, rival, self.replicas, &mut self.mesh.links)
        else {
            return;
        };
        let replica = &mut self.replicas[index];
        let Some(old) = replica.managed.take() else { return };
        let (alias, at) = (replica.alias, Area::point(replica.object.motion.position));
        // Watchers here keep the object until the winner's copy comes. Without watchers, none may come.
        let mut ending = Ending::Withdrawn;
        self.interest.matching(replica.topic, &at, |_| ending = Ending::Orphaned);
        self.revoke(index, alias, &old);
        self.replicas.on_supplier_ended(index, ending, self.now);
    }

    /// Another matcher has registered a claim here.
    pub(crate) fn on_claimed(&mut self, from: MatcherId, claim: Claim) {
        self.epochs.announce(claim.topic, from, self.replicas, &mut self.mesh.links);
        self.holders.on_claim_changed(claim.topic, self.mesh);
        if claim.kind == ClaimKind::Name {
            self.tracking.on_claimed(from, claim.topic, &mut self.mesh.links);
        }
        self.backfill(from, self.wanted_by(claim));
        if claim.kind == ClaimKind::Want {
            self.mirrors.share_crossing(
                (from, claim.topic),
                self.replicas,
                self.sessions,
                self.mesh,
            );
        }
    }

    /// Another matcher has given a claim up.
    pub(crate) fn on_released(&mut self, claim: Claim) {
        self.holders.on_claim_changed(claim.topic, self.mesh);
        self.wanted_by(claim).into_iter().for_each(|index| self.share(index, News::Nothing));
    }

    fn wanted_by(&self, claim: Claim) -> Vec<usize> {
        let Rect { min, max } = claim.cell.rect();
        let (cell, mut inside) = (Area::rect((min.x, min.y), (max.x, max.y)), Vec::new());
        if claim.kind == ClaimKind::Want {
            self.replicas.within(claim.topic, &cell, |index| inside.push(index));
        }
        if claim.kind != ClaimKind::Lease {
            inside.extend(self.mirrors.by_audience.get(&claim.topic).into_iter().flatten());
        }
        inside
    }

    /// Mirrors these replicas to `peer`: as many as may go at once, and the rest in a backfill.
    fn backfill(&mut self, peer: MatcherId, indexes: Vec<usize>) {
        if self.mesh.links.revision(peer) < Revision::SECOND {
            return indexes.into_iter().for_each(|index| self.share(index, News::Nothing));
        }
        let mut steps =
            indexes.into_iter().map(|it| Step::Share(self.replicas[it].alias, it)).collect();
        self.take_steps(peer, &mut steps);
        if !steps.is_empty() {
            self.mesh.links.send(peer, Message::Object(ObjectMessage::Backfill { is_done: false }));
            steps.push_back(Step::End);
            self.backfills.outgoing.entry(peer).or_default().append(&mut steps);
        }
    }

    pub(crate) fn continue_backfills(&mut self) {
        for (peer, mut steps) in std::mem::take(&mut self.backfills.outgoing) {
            self.take_steps(peer, &mut steps);
            if !steps.is_empty() {
                self.backfills.outgoing.insert(peer, steps);
            }
        }
    }

    fn take_steps(&mut self, peer: MatcherId, steps: &mut VecDeque<Step>) {
        let mut shared = 0;
        while let Some(step) = steps.front() {
            match *step {
                Step::Share(alias, index) => {
                    let replica = self.replicas.get(index).filter(|replica| replica.alias == alias);
                    let is_lacking = |it: &&Replica| {
                        it.managed.as_ref().is_some_and(|it| !it.mirrors.contains(&peer))
                    };
                    if let Some(replica) = replica.filter(is_lacking) {
                        if shared == OBJECTS_AT_ONCE_MAX {
                            self.sessions.has_yielded = true;
                            return;
                        } else if !self.mesh.links.admit_backfill(peer, &replica.object.state) {
                            return;
                        }
                        shared += 1;
                        self.share(index, News::Nothing);
                    }
                }
                Step::End => self
                    .mesh
                    .links
                    .send(peer, Message::Object(ObjectMessage::Backfill { is_done: true })),
            }
            steps.pop_front();
        }
    }

    pub(crate) fn on_link_closed(&mut self, peer: MatcherId) {
        self.backfills.on_link_closed(peer);
        self.holders.on_link_closed(peer);
        self.tracking.on_link_closed(peer);
        self.replicas.forget_peer(peer, self.now);
    }

    /// Drops the orphans whose managers have not come back in time.
    pub(crate) fn expire(&mut self) {
        self.replicas.expire(self.now);
    }
}
