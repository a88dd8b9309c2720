//! What the flows work on.

use std::sync::Arc;

use vast_core::geometry::Point;
use vast_core::grants::Authority;
use vast_core::io::Net;
use vast_core::time::Time;

use crate::access::Access;
use crate::handoff::{Handoffs, Rehoming};
use crate::mesh::Mesh;
use crate::mesh::membership::Membership;
use crate::objects::{Editor, Found, Objects};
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
    pub(crate) access: Access,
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
        let result =
            self.objects.edit(&mut self.sessions, &mut self.pubsub, &mut self.mesh, now, change);
        while let Some((key, is_whole)) = self.objects.pop_tracked_change() {
            for slot in self.objects.tracking.followers(&key) {
                if self.sessions[slot].standing.tether.as_ref() == Some(&key.1) {
                    self.locate(slot, now);
                }
                // Its inputs may have gone to a manager that the object no longer has.
                if is_whole
                    && let Some(sequence) = self.access.inputs[slot].0.get_mut(&key.1)
                    && let Some(object) = self.objects.copy_of(&key)
                {
                    sequence.note_birth(object.birth);
                    sequence.rewind(object.motion.input, now);
                    self.sessions.resume(slot);
                }
            }
        }
        result
    }

    /// Puts a client where the object stands that it is attached to. Without one a tethered client is blind.
    pub(super) fn locate(&mut self, slot: Slot, now: Time) {
        let Self { access, objects, sessions, mesh, .. } = self;
        let session = &mut sessions[slot];
        let key = session.standing.tether.clone().map(|name| (access.members[slot].objects, name));
        let found =
            key.map_or(Found::Nothing, |key| objects.find(&session.grants.game, &key, mesh, now));
        session.is_locating = matches!(found, Found::Pending);
        let is_blind = match found {
            Found::Pending => return,
            Found::Nothing => session.grants.rights.is_tethered,
            Found::Object(object) => {
                let to = object.motion.position;
                if to != session.position {
                    self.place(slot, to, now);
                }
                false
            }
        };
        let Self { objects, pubsub, sessions, .. } = self;
        if std::mem::replace(&mut sessions[slot].is_blind, is_blind) != is_blind {
            pubsub.outboxes.set_blind(slot, is_blind);
            objects.views.on_access_changed(slot, &sessions[slot], &mut pubsub.outboxes);
        }
        if sessions[slot].has_work() {
            sessions.waiting.insert(slot);
        }
    }

    /// Moves a client, and the areas that follow it.
    #[inline]
    pub(super) fn place(&mut self, slot: Slot, to: Point, now: Time) {
        let Self { rehoming, objects, pubsub, sessions, mesh, .. } = self;
        let session = &mut sessions[slot];
        let from = std::mem::replace(&mut session.position, to);
        pubsub.subscriptions.follow(slot, session, &mut pubsub.interest, mesh, now);
        rehoming.note_position(slot, session, mesh, now);
        objects.views.follow(
            (slot, from),
            session,
            &mut pubsub.interest,
            &mut pubsub.outboxes,
            mesh,
            now,
        );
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
