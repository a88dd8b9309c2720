//! The standings that this matcher keeps for clients which live elsewhere, or nowhere.
//!
//! It holds a lease on each name, so a matcher at which that client resumes registers here before it welcomes it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;

use super::standing::TOKEN_LIFE;
use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::wire::access::Standing;
use crate::wire::message::ClaimKind;
use crate::wire::topic::Topic;

/// With room for clocks that differ.
const LIFE: Duration = TOKEN_LIFE.saturating_add(Duration::from_secs(30));
const RECORDS_MAX: usize = 1 << 18;

/// A name and a login. A client may try to resume any login that it has had.
type Key = (Topic, Time);

struct Record {
    standing: Standing,
    lease: ClaimSet,
    until: Time,
    passed_to: Peers,
}

#[derive(Default)]
pub(crate) struct Witnesses {
    records: BTreeMap<Key, Record>,
    /// Each record once, with a time at or before its `until`.
    queue: VecDeque<(Time, Key)>,
}

impl Witnesses {
    pub(crate) fn keep(&mut self, name: Topic, standing: Standing, mesh: &mut Mesh, now: Time) {
        let (key, until) = ((name, standing.login), now + LIFE);
        match self.records.get_mut(&key) {
            Some(record) if !record.standing.is_newer_than(&standing) => {
                if standing != record.standing {
                    record.passed_to.clear();
                }
                (record.standing, record.until) = (standing, until);
            }
            Some(_) => {}
            None => {
                let lease = mesh.name_claim(ClaimKind::Lease, name);
                mesh.hold(lease, now);
                self.records
                    .insert(key, Record { standing, lease, until, passed_to: Peers::new() });
                self.queue.push_back((until, key));
            }
        }
    }

    pub(crate) fn of(&self, name: Topic) -> impl Iterator<Item = &Standing> {
        let logins = (name, Time::default())..=(name, Time::from_micros(u64::MAX));
        self.records.range(logins).map(|(_, record)| &record.standing)
    }

    /// Those that `heir` has yet to be sent. They stay here too, since its leases take time.
    pub(crate) fn pass_to(&mut self, heir: MatcherId) -> impl Iterator<Item = (Topic, Standing)> {
        let lacking = self.records.iter_mut().filter(move |(_, it)| !it.passed_to.contains(&heir));
        lacking.map(move |((name, _), record)| {
            record.passed_to.push(heir);
            (*name, record.standing.clone())
        })
    }

    pub(crate) fn sweep(&mut self, mesh: &mut Mesh, now: Time) {
        while let Some(&(due, key)) = self.queue.front() {
            let is_full = self.records.len() > RECORDS_MAX;
            if due > now && !is_full {
                return;
            }
            self.queue.pop_front();
            match self.records.get(&key).map(|record| (record.until, record.lease)) {
                Some((until, _)) if until > now && !is_full => self.queue.push_back((until, key)),
                Some((_, lease)) => {
                    self.records.remove(&key);
                    mesh.release(lease, now);
                }
                None => {}
            }
        }
    }
}
