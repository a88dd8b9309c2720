//! Who is in the game. Each stay gives one `Joined` and one `Left`, however often matchers repeat them.

use std::collections::BTreeMap;

use vast_core::grants::Role;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::access::LeaveCause;

use super::events::Events;
use crate::event::Event;

#[derive(Debug)]
struct Stay {
    since: Time,
    /// The present connection has told of it.
    is_confirmed: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Presence {
    /// The request by which the game has asked for it, unless that was refused.
    pub(crate) request: Option<u64>,
    stays: BTreeMap<Name, Stay>,
}

impl Presence {
    pub(crate) fn joined(
        &mut self,
        (name, since): (Name, Time),
        role: Role,
        groups: &[Name],
        events: &mut Events,
    ) {
        match self.stays.insert(name.clone(), Stay { since, is_confirmed: true }) {
            Some(old) if old.since == since => return,
            Some(_) => events.push(left(&name, LeaveCause::Replaced)),
            None => {}
        }
        let groups = groups.iter().map(Name::to_string).collect();
        events.push(Event::Joined { name: name.to_string(), role, groups });
    }

    pub(crate) fn left(
        &mut self,
        (name, since): (Name, Time),
        cause: LeaveCause,
        events: &mut Events,
    ) {
        if self.stays.get(&name).is_some_and(|stay| stay.since == since) {
            self.stays.remove(&name);
            events.push(left(&name, cause));
        }
    }

    /// The connection that was being read has ended.
    pub(crate) fn unconfirm(&mut self) {
        self.stays.values_mut().for_each(|stay| stay.is_confirmed = false);
    }

    pub(crate) fn synced(&mut self, events: &mut Events) {
        self.stays.retain(|name, stay| {
            if !stay.is_confirmed {
                events.push(left(name, LeaveCause::Lost));
            }
            stay.is_confirmed
        });
    }
}

fn left(name: &Name, cause: LeaveCause) -> Event {
    Event::Left { name: name.to_string(), cause }
}
