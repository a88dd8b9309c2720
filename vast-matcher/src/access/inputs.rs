//! The inputs that one client here has lately sent, for each object.
//!
//! They come once on the stream and several times in datagrams, and go on in order, each once. They are kept for a
//! few seconds more: when the object changes hands, its last manager may not have applied them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::name::ObjectName;
use vast_core::settings::check_limit;
use vast_core::time::Time;
use vast_core::wire::access::Input;

use crate::wire::access::RecentInputs;

/// Outlasts a handover that times out, and the cluster's decision after that.
const KEPT: Duration = Duration::from_secs(15);
const KEPT_MAX: usize = 1024;
/// Inputs that have overtaken a missing one.
const EARLY_MAX: usize = 64;
const IDLE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Sequence {
    /// The highest number up to which none can still come.
    last: u64,
    early: BTreeMap<u64, Bytes>,
    kept: VecDeque<(u64, Bytes, Time)>,
    /// So many at the back of `kept` have yet to go to the object's manager.
    unsent: usize,
    /// The highest number that has gone to a manager, or been refused.
    settled: u64,
    /// That of the object when it was last found.
    birth: Option<u64>,
    began_at: Time,
    used_at: Time,
}

impl Sequence {
    pub(crate) fn is_full(&self) -> bool {
        self.unsent >= KEPT_MAX - EARLY_MAX
    }

    pub(crate) fn has_unsent(&self) -> bool {
        self.unsent > 0
    }

    /// The stream leaves none out, so one from there need not wait for those before it.
    pub(crate) fn add(&mut self, number: u64, payload: &[u8], is_from_stream: bool, now: Time) {
        self.used_at = now;
        if number <= self.last {
            return;
        } else if !is_from_stream && number - 1 > self.last {
            if self.early.len() < EARLY_MAX {
                self.early.entry(number).or_insert_with(|| Bytes::copy_from_slice(payload));
            }
            return;
        }
        self.push(number, Bytes::copy_from_slice(payload), now);
        while let Some(first) = self.early.first_entry().filter(|it| *it.key() - 1 <= self.last) {
            let (number, payload) = first.remove_entry();
            if number > self.last {
                self.push(number, payload, now);
            }
        }
    }

    fn push(&mut self, number: u64, payload: Bytes, now: Time) {
        while self.kept.len() > self.unsent
            && (self.kept.len() >= KEPT_MAX || now - self.kept[0].2 > KEPT)
        {
            self.kept.pop_front();
        }
        self.kept.push_back((number, payload, now));
        (self.last, self.unsent) = (number, self.unsent + 1);
    }

    pub(crate) fn take_unsent(&mut self) -> impl Iterator<Item = (u64, Bytes)> {
        self.settled = self.last;
        let first = self.kept.len() - std::mem::take(&mut self.unsent);
        self.kept.range(first..).map(|(number, payload, _)| (*number, payload.clone()))
    }

    /// An object that has been made anew must not get what has gone to the last of its name.
    pub(crate) fn note_birth(&mut self, birth: u64) {
        if self.birth.replace(birth).is_some_and(|old| old != birth) {
            self.kept.retain(|(number, ..)| *number > self.settled);
            self.unsent = self.kept.len();
        }
    }

    /// Has those sent again that came after the one that the object's manager has `applied`.
    pub(crate) fn rewind(&mut self, applied: u64, now: Time) {
        // At first it may be a number of an earlier login. The manager drops what it has had.
        let is_ours = applied <= self.last && now - self.began_at > KEPT;
        let applied = if is_ours { applied } else { 0 };
        let is_open =
            |(number, _, at): &&(u64, Bytes, Time)| *number > applied && now - *at <= KEPT;
        self.unsent = self.unsent.max(self.kept.iter().rev().take_while(is_open).count());
    }

    /// The client does not control the object. False if all that it drops had gone to a manager before.
    pub(crate) fn discard(&mut self) -> bool {
        self.kept.clear();
        self.unsent = 0;
        std::mem::replace(&mut self.settled, self.last) < self.last
    }
}

#[derive(Default)]
pub(crate) struct Inputs(pub(crate) BTreeMap<ObjectName, Sequence>);

impl Inputs {
    #[inline]
    pub(crate) fn has_unsent(&self) -> bool {
        self.0.values().any(Sequence::has_unsent)
    }

    /// True if the client has lately sent none for this object.
    pub(crate) fn open(&mut self, object: &ObjectName, now: Time) -> Result<bool, Error> {
        let is_new = !self.0.contains_key(object);
        if is_new {
            check_limit(
                "objects that a client sends inputs to",
                self.0.len() as u64 + 1,
                Input::OBJECTS_MAX as u64,
            )?;
            self.0.insert(object.clone(), Sequence { began_at: now, ..Sequence::default() });
        }
        Ok(is_new)
    }

    /// Gives the objects that it has forgotten.
    pub(crate) fn sweep(&mut self, now: Time) -> Vec<ObjectName> {
        let idle: Vec<_> = self
            .0
            .iter()
            .filter(|(_, it)| now - it.used_at > IDLE)
            .map(|it| it.0.clone())
            .collect();
        idle.iter().for_each(|object| _ = self.0.remove(object));
        idle
    }

    pub(crate) fn for_next_home(&self, now: Time) -> impl Iterator<Item = RecentInputs> {
        self.0.iter().map(move |(object, sequence)| {
            let kept = sequence.kept.iter().filter(|(.., at)| now - *at <= KEPT);
            let inputs = kept.map(|(number, payload, _)| (*number, payload.clone())).collect();
            RecentInputs {
                object: object.clone(),
                birth: sequence.birth,
                last: sequence.last,
                inputs,
            }
        })
    }

    /// They all go again, since the old home may have sent some to a manager that is no longer the object's.
    pub(crate) fn inherit(
        &mut self,
        RecentInputs { object, birth, last, inputs }: RecentInputs,
        now: Time,
    ) {
        let kept: VecDeque<_> =
            inputs.into_iter().map(|(number, payload)| (number, payload, now)).collect();
        self.0.insert(
            object,
            Sequence {
                last,
                early: BTreeMap::new(),
                unsent: kept.len(),
                settled: last,
                kept,
                birth,
                began_at: now,
                used_at: now,
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::from_micros(1);

    fn with_one_sent() -> Sequence {
        let mut sequence = Sequence::default();
        sequence.add(1, b"w", true, NOW);
        assert_eq!(sequence.take_unsent().count(), 1);
        sequence
    }

    #[test]
    fn a_former_controller_is_refused_only_for_a_new_input() {
        let mut sequence = with_one_sent();
        sequence.rewind(0, NOW);
        assert!(sequence.has_unsent() && !sequence.discard());
        sequence.add(2, b"w", true, NOW);
        assert!(sequence.discard());
    }

    #[test]
    fn what_a_handoff_repeats_is_no_new_input() {
        let object = ObjectName::new("gs/avatar").unwrap();
        let (old, mut new) =
            (Inputs([(object.clone(), with_one_sent())].into()), Inputs::default());
        old.for_next_home(NOW).for_each(|recent| new.inherit(recent, NOW));
        assert!(new.has_unsent() && !new.0.get_mut(&object).unwrap().discard());
    }
}
