//! What the flows work on.

use std::sync::Arc;

use vast_core::grants::Authority;
use vast_core::io::Net;
use vast_core::time::Time;

use crate::handoff::{Handoffs, Rehoming};
use crate::mesh::Mesh;
use crate::mesh::membership::Membership;
use crate::objects::{Editor, Objects};
use crate::pubsub::PubSub;
use crate::sessions::{Sessions, Slot};
use crate::settings::MatcherSettings;

/// What lies outside the matcher.
pub(crate) struct Cx<'a> {
    pub(crate) now: Time,
    pub(crate) net: &'a mut dyn Net,
}

pub(crate) struct Parts {
    pub(crate) settings: MatcherSettings,
    pub(crate) authority: Arc<dyn Authority>,
    pub(crate) rehoming: Rehoming,
    pub(crate) handoffs: Handoffs,
    pub(crate) objects: Objects,
    pub(crate) pubsub: PubSub,
    pub(crate) sessions: Sessions,
    pub(crate) membership: Membership,
    pub(crate) mesh: Mesh,
}

impl Parts {
    pub(super) fn is_full(&self) -> bool {
        self.sessions.len() >= self.settings.clients_max as usize
    }

    #[inline]
    pub(super) fn edit_objects<T>(
        &mut self,
        now: Time,
        change: impl FnOnce(&mut Editor<'_>) -> T,
    ) -> T {
        self.objects.edit(&mut self.sessions, &mut self.pubsub, &mut self.mesh, now, change)
    }

    /// Writes what has changed in a client's view to its outbox. Gives the number of tests that it took.
    #[inline]
    pub(super) fn show_objects(&mut self, slot: Slot, cx: &Cx<'_>) -> usize {
        self.pubsub.outboxes.look(slot, cx.net);
        self.objects.show(slot, &self.sessions[slot], &mut self.pubsub.outboxes, cx.now)
    }

    /// Sends a client's batch, after a `look` at its line.
    #[inline]
    pub(super) fn flush(&mut self, slot: Slot, cx: &mut Cx<'_>) {
        let (session, outboxes) = (&self.sessions[slot], &mut self.pubsub.outboxes);
        self.objects.settle(slot, session, outboxes, cx.now);
        if outboxes.flush(slot, cx.now, cx.net) {
            self.resume_view(slot, cx.now);
        }
    }

    /// After queued frames of objects have gone to a client.
    pub(super) fn resume_view(&mut self, slot: Slot, now: Time) {
        self.objects.views.on_queue_served(slot);
        self.objects.views.schedule(slot, &self.sessions[slot], &mut self.pubsub.outboxes, now);
    }
}
