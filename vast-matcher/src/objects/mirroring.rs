//! What other matchers do to the replicas here: share objects, want them, contest them, or vanish.

use vast_core::geometry::{Area, Rect};
use vast_core::name::MatcherId;
use vast_core::wire::hot::Update;
use vast_core::wire::object::Object;

use super::editor::Editor;
use super::epochs::Rival;
use super::mirrors::News;
use crate::wire::message::{Claim, ClaimKind, Ending, ObjectMessage};
use crate::wire::topic::Topic;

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
            ObjectMessage::Whole { key, topic, object, extras } => {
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
            ObjectMessage::Unknown => {}
        }
    }

    fn on_whole(&mut self, from: MatcherId, key: u64, topic: Topic, object: Object) {
        // An alias names one object for good.
        let known = self.replicas.of_origin(from, key).map(|index| &self.replicas[index]);
        if known.is_some_and(|known| (known.topic, &known.object.name) != (topic, &object.name)) {
            return;
        }
        let Some(merged) = self.replicas.merge(topic, object, self.now) else { return };
        self.replicas.add_origin(merged.index, from, key);
        if let Some((alias, old)) = merged.superseded {
            self.revoke(merged.index, alias, &old);
        }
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
        self.on_audience_changed(claim);
    }

    /// Another matcher has begun or ceased to want a cell.
    pub(crate) fn on_audience_changed(&mut self, claim: Claim) {
        if claim.kind != ClaimKind::Want {
            return;
        }
        let Rect { min, max } = claim.cell.rect();
        let (cell, mut inside) = (Area::rect((min.x, min.y), (max.x, max.y)), Vec::new());
        self.replicas.within(claim.topic, &cell, |index| inside.push(index));
        inside.into_iter().for_each(|index| self.share(index, News::Nothing));
    }

    pub(crate) fn on_link_closed(&mut self, peer: MatcherId) {
        self.replicas.forget_peer(peer, self.now);
    }

    /// Drops the orphans whose managers have not come back in time.
    pub(crate) fn expire(&mut self) {
        self.replicas.expire(self.now);
    }
}
