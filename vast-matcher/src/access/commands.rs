//! The commands of servers here that no client's home has confirmed yet.
//!
//! Each goes again to any matcher that claims its client's name. So a client cannot slip out of a removal from a
//! group, or a disconnection, by being between two matchers at that moment.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use vast_core::time::Time;

use super::standing::TOKEN_LIFE;
use crate::mesh::barrier::Barrier;
use crate::mesh::{ClaimSet, Mesh};
use crate::sessions::Slot;
use crate::wire::access::Command;
use crate::wire::topic::Topic;

/// Outlasts a resume of the client.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
const PENDING_MAX: usize = 1 << 16;

/// A server here, and its request.
pub(crate) type Asker = (Slot, u64);

struct Pending {
    command: Command,
    lease: ClaimSet,
    /// `None` once it has been answered with a failure, or has gone.
    asker: Option<Asker>,
    sent_at: Time,
}

#[derive(Default)]
pub(crate) struct Commands {
    pending: BTreeMap<u64, Pending>,
    by_name: BTreeSet<(Topic, u64)>,
    /// The ids of those whose askers may still wait, oldest first.
    awaited: VecDeque<u64>,
    /// Confirmed commands whose result has yet to reach a second matcher.
    confirming: Vec<(Asker, Barrier)>,
    last_id: u64,
}

impl Commands {
    pub(crate) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// `lease` is on the client's name.
    pub(crate) fn insert(
        &mut self,
        command: Command,
        lease: ClaimSet,
        asker: Option<Asker>,
        mesh: &mut Mesh,
        now: Time,
    ) {
        mesh.hold(lease, now);
        self.by_name.insert((lease.topic, command.id));
        self.awaited.push_back(command.id);
        self.pending.insert(command.id, Pending { command, lease, asker, sent_at: now });
    }

    /// Those for this name, oldest first.
    pub(crate) fn late(&self, name: Topic) -> Vec<Command> {
        let ids = self.by_name.range((name, 0)..=(name, u64::MAX));
        ids.map(|(_, id)| Command { is_late: true, ..self.pending[id].command.clone() }).collect()
    }

    /// Gives the client's name, and who waits.
    pub(crate) fn remove(
        &mut self,
        id: u64,
        mesh: &mut Mesh,
        now: Time,
    ) -> Option<(Topic, Option<Asker>)> {
        let Pending { lease, asker, .. } = self.pending.remove(&id)?;
        self.by_name.remove(&(lease.topic, id));
        mesh.release(lease, now);
        Some((lease.topic, asker))
    }

    pub(crate) fn confirm(&mut self, asker: Asker, barrier: Barrier) {
        self.confirming.push((asker, barrier));
    }

    pub(crate) fn take_confirmed(&mut self, mesh: &Mesh) -> Vec<Asker> {
        let passed = self.confirming.extract_if(.., |(_, barrier)| barrier.has_passed(&mesh.links));
        passed.map(|(asker, _)| asker).collect()
    }

    /// Gives those who have waited too long. Their commands stay for as long as an older standing could be shown.
    pub(crate) fn expire(&mut self, mesh: &mut Mesh, now: Time) -> Vec<Asker> {
        let mut askers = Vec::new();
        while let Some(id) = self.awaited.front() {
            match self.pending.get_mut(id) {
                Some(pending) if now - pending.sent_at < ANSWER_TIMEOUT => break,
                pending => askers.extend(pending.and_then(|pending| pending.asker.take())),
            }
            self.awaited.pop_front();
        }
        while let Some((&id, oldest)) = self.pending.first_key_value()
            && (now - oldest.sent_at > TOKEN_LIFE || self.pending.len() > PENDING_MAX)
        {
            askers.extend(self.remove(id, mesh, now).and_then(|(_, asker)| asker));
        }
        askers
    }

    /// A server's session has ended. Its commands stay.
    pub(crate) fn forget_asker(&mut self, slot: Slot) {
        self.confirming.retain(|(asker, _)| asker.0 != slot);
        self.pending.values_mut().for_each(|pending| _ = pending.asker.take_if(|it| it.0 == slot));
    }
}
