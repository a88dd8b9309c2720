//! Interests that wait for Data. What comes out is whole, and its signatures count.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::Time;

use super::answer::{Answer, Purpose};
use super::assembly::Assembly;
use crate::packet::{Component, Data, Interest, NackReason, Name, Selectors};
use crate::port::Port;
use crate::timing::Alarm;

pub(super) const LIFETIME: Duration = Duration::from_secs(1);
/// Segments of all unfinished answers together: about 64 MiB.
const SEGMENTS_MAX: u64 = 8192;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Miss {
    TimedOut,
    Nacked(NackReason),
}

#[derive(Debug)]
pub(super) struct Outcome {
    pub(super) purpose: Purpose,
    pub(super) result: Result<Answer, Miss>,
}

#[derive(Debug)]
struct Pending {
    purpose: Purpose,
    /// For a segment, the name that was first asked for.
    whole: Option<Name>,
    lifetime: Duration,
    until: Time,
    nonce: [u8; 4],
}

/// Its callers bound it: each has a limited number of names under way.
#[derive(Debug, Default)]
pub(super) struct Fetcher {
    pending: BTreeMap<Name, Pending>,
    assemblies: BTreeMap<Name, Assembly>,
    pub(super) alarm: Alarm,
}

impl Fetcher {
    /// Unless it is cancelled, exactly one outcome follows.
    pub(super) fn fetch(
        &mut self,
        name: Name,
        purpose: Purpose,
        lifetime: Duration,
        tail: &[u8],
        port: &mut Port,
    ) {
        let pending = Pending { purpose, whole: None, lifetime, until: port.now, nonce: [0; 4] };
        self.express(name, pending, tail, port);
    }

    fn express(&mut self, name: Name, mut pending: Pending, tail: &[u8], port: &mut Port) {
        let can_be_prefix = pending.whole.is_none() && tail.is_empty();
        let selectors =
            Selectors { can_be_prefix, must_be_fresh: true, lifetime: pending.lifetime };
        pending.nonce = port.express(&name, selectors, tail);
        pending.until = port.now + pending.lifetime;
        self.alarm.set(pending.until);
        self.pending.insert(name, pending);
    }

    pub(super) fn cancel(&mut self, name: &Name) {
        self.pending.remove(name);
        if self.assemblies.remove(name).is_some() {
            self.pending.retain(|_, pending| pending.whole.as_ref() != Some(name));
        }
    }

    /// Errands are left to decide for themselves.
    pub(super) fn repeat_all(&mut self, port: &mut Port) {
        for (name, pending) in std::mem::take(&mut self.pending) {
            match pending.purpose {
                Purpose::Errand(..) => drop(self.pending.insert(name, pending)),
                _ => self.express(name, pending, &[], port),
            }
        }
    }

    /// The longest pending name that `data` answers.
    pub(super) fn asked_by(&self, data: &Data) -> Option<Name> {
        let prefixes: smallvec::SmallVec<[&[u8]; 24]> = data.name.prefixes().collect();
        let found = prefixes.iter().rev().find_map(|&prefix| self.pending.get_key_value(prefix));
        found.map(|(name, _)| name.clone())
    }

    pub(super) fn data(&mut self, asked: Name, data: Data, port: &mut Port) -> Option<Outcome> {
        let is_trusted = match &self.pending.get(&asked)?.purpose {
            Purpose::Read(object, _) | Purpose::Errand(_, object) => {
                port.trust.vouches_for(object.owner(), &data.signature)
            }
            Purpose::Discover(_) => port.trust.identify(&data.signature).is_ok(),
        };
        if !is_trusted {
            tracing::debug!("the signature of {} does not count", data.name);
            port.counters.untrusted += 1;
            return None;
        }
        let Pending { purpose, whole, .. } = self.pending.remove(&asked)?;
        if let Some(whole) = whole {
            return self.assemble(whole, asked.split_segment()?.1, data.content, port);
        }
        let Data { name, meta, content, signature, .. } = data;
        let next = name.after(&asked).and_then(|mut rest| rest.next()).and_then(Component::decimal);
        let (last, is_relayed) = (meta.last_segment, signature.info.is_relayed);
        let answer = Answer { next, meta, content: content.clone(), is_relayed };
        let Some(((stem, number), last)) = name.split_segment().zip(last) else {
            return Some(Outcome { purpose, result: Ok(answer) });
        };
        let room = SEGMENTS_MAX.saturating_sub(self.assemblies.values().map(Assembly::count).sum());
        let Some(assembly) =
            Assembly::new(purpose.clone(), stem, answer, last).filter(|_| last < room)
        else {
            port.counters.shed += 1;
            return Some(Outcome { purpose, result: Err(Miss::Nacked(NackReason::CONGESTION)) });
        };
        self.assemblies.insert(asked.clone(), assembly);
        self.assemble(asked, number, content, port)
    }

    fn assemble(
        &mut self,
        whole: Name,
        number: u64,
        content: Bytes,
        port: &mut Port,
    ) -> Option<Outcome> {
        let assembly = self.assemblies.get_mut(&whole)?;
        let (wanted, purpose) = (assembly.add(number, content), assembly.purpose.clone());
        if assembly.is_complete() {
            return Some(Outcome { purpose, result: Ok(self.assemblies.remove(&whole)?.finish()) });
        }
        let stem = assembly.stem.clone();
        for number in wanted {
            let (purpose, whole) = (purpose.clone(), Some(whole.clone()));
            let pending =
                Pending { purpose, whole, lifetime: LIFETIME, until: port.now, nonce: [0; 4] };
            self.express(stem.with_segment(number), pending, &[], port);
        }
        None
    }

    /// A Nack of an earlier send is stale. One of a segment waits for the segment's retry.
    pub(super) fn nack(&mut self, interest: &Interest, reason: NackReason) -> Option<Outcome> {
        let pending = self.pending.get(&interest.name)?;
        if interest.nonce != Some(pending.nonce) || pending.whole.is_some() {
            return None;
        }
        let purpose = self.pending.remove(&interest.name)?.purpose;
        Some(Outcome { purpose, result: Err(Miss::Nacked(reason)) })
    }

    pub(super) fn expire(&mut self, port: &mut Port) -> Vec<Outcome> {
        let (now, mut outcomes) = (port.now, Vec::new());
        if !self.alarm.rings(now) {
            return outcomes;
        }
        let late =
            self.pending.iter().filter(|(_, pending)| !self.alarm.awaits(pending.until, now));
        for name in late.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            let Some(pending) = self.pending.remove(&name) else { continue };
            if let Some(whole) = &pending.whole {
                if self.assemblies.get_mut(whole).is_some_and(Assembly::may_retry) {
                    self.express(name, pending, &[], port);
                    continue;
                }
                self.cancel(whole);
            }
            outcomes.push(Outcome { purpose: pending.purpose, result: Err(Miss::TimedOut) });
        }
        outcomes
    }
}
