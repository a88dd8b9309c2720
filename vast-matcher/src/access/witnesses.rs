//! The standings that this matcher keeps for clients which live elsewhere, or nowhere.
//!
//! It holds a lease on each name, so a matcher at which that client resumes registers here before it welcomes it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use vast_core::time::Time;

use super::standing::TOKEN_LIFE;
use crate::mesh::{ClaimSet, Mesh};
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
                (record.standing, record.until) = (standing, until)
            }
            Some(_) => {}
            None => {
                let lease = mesh.name_claim(ClaimKind::Lease, name);
                mesh.hold(lease, now);
                self.records.insert(key, Record { standing, lease, until });
                self.queue.push_back((until, key));
            }
        }
    }

    pub(crate) fn of(&self, name: Topic) -> impl Iterator<Item = &Standing> {
        let logins = (name, Time::default())..=(name, Time::from_micros(u64::MAX));
        self.records.range(logins).map(|(_, record)| &record.standing)
    }

    /// Gives them all up, for another matcher to keep.
    pub(crate) fn take_all(&mut self, mesh: &mut Mesh, now: Time) -> Vec<(Topic, Standing)> {
        self.queue.clear();
        let records = std::mem::take(&mut self.records);
        records.values().for_each(|record| mesh.release(record.lease, now));
        records.into_iter().map(|((name, _), record)| (name, record.standing)).collect()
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
