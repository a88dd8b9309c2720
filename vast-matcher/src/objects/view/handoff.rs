//! Carrying a view from one home to the next.

use std::collections::BTreeSet;
use std::mem;

use vast_core::name::ObjectName;
use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::lanes::Outbox;

use super::View;
use crate::objects::list::Stage;
use crate::objects::replicas::{Replica, Replicas};
use crate::sessions::Session;

const SNAPSHOT_MAX: usize = 10_000;
/// The last states of no more objects are kept for one arriving client.
const REMOVED_MAX: usize = 256;

impl View {
    /// The objects in view, for the next home.
    pub(in crate::objects) fn snapshot(&self, replicas: &Replicas) -> Vec<ObjectName> {
        let seen = self.list.pairs.iter().zip(&self.list.details).filter_map(|(pair, detail)| {
            replicas.get(pair.index() as usize).filter(|replica| replica.alias == detail.alias)
        });
        seen.map(|replica| replica.object.name.clone()).take(SNAPSHOT_MAX).collect()
    }

    /// Before the removal of a replica that the arriving client may have in an older state. Its writer's
    /// messages that are parked here must not come without the last.
    pub(in crate::objects) fn keep_last(
        &mut self,
        index: usize,
        replicas: &Replicas,
        client: &Session,
        outbox: &mut Outbox,
    ) {
        let Replica { alias, object, .. } = &replicas[index];
        if !self.watches.values().any(|it| it.sees(object, client, true)) {
            return;
        }
        if let Some(place) = self.list.find(*alias, self.list.len()) {
            outbox.control(&Down::enter(*alias, object.shown_to(client.grants.role)));
            self.list.details[place].stage = Stage::Entered;
        } else if self.removed_unshown.len() < REMOVED_MAX {
            self.removed_unshown.push((*alias, index as u32, object.clone()));
        }
    }

    /// Takes over the old home's snapshot. False if some of it has not been mirrored here yet.
    pub(in crate::objects) fn restore(
        &mut self,
        (names, client): (&[ObjectName], &Session),
        replicas: &Replicas,
        outbox: &mut Outbox,
        now: Time,
    ) -> bool {
        let found = names.iter().filter_map(|name| replicas.named(self.topic, name));
        let (sorted, mut shown) = (self.list.len(), BTreeSet::new());
        found.for_each(|index| self.list.push(replicas[index].alias, index as u32, now));
        for (alias, index, object) in mem::take(&mut self.removed_unshown).into_iter().rev() {
            if names.contains(&object.name)
                && client.may_see(
                    object.access.audience.as_deref(),
                    (&object.manager, object.access.role),
                )
                && replicas.named(self.topic, &object.name).is_none()
                && shown.insert(object.name.clone())
            {
                // The next batch finds it gone, and sends its `Leave`.
                outbox.control(&Down::enter(alias, object.shown_to(client.grants.role)));
                self.list.push(alias, index, now);
                self.list.details.last_mut().into_iter().for_each(|it| it.stage = Stage::Entered);
            }
        }
        self.list.tidy(sorted, false);
        self.crowd.near.clear();
        self.rescan();
        self.list.len() == names.len()
    }
}
