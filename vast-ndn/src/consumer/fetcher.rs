//! Interests that wait for Data. An answer is passed on once all its segments are in, and only if
//! its signatures are trusted.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::Time;

use super::answer::{Answer, Purpose};
use super::assembly::Assembly;
use crate::context::Context;
use crate::packet::{Component, Data, Interest, NackReason, Name, Selectors};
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

/// It has no limit of its own, since each caller has a limited number of names under way.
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
        context: &mut Context,
    ) {
        let pending = Pending { purpose, whole: None, lifetime, until: context.now, nonce: [0; 4] };
        self.express(name, pending, tail, context);
    }

    fn express(&mut self, name: Name, mut pending: Pending, tail: &[u8], context: &mut Context) {
        let can_be_prefix = pending.whole.is_none() && tail.is_empty();
        let selectors =
            Selectors { can_be_prefix, must_be_fresh: true, lifetime: pending.lifetime };
        pending.nonce = context.express(&name, selectors, tail);
        pending.until = context.now + pending.lifetime;
        self.alarm.set(pending.until);
        self.pending.insert(name, pending);
    }

    pub(super) fn cancel(&mut self, name: &Name) {
        self.pending.remove(name);
        if self.assemblies.remove(name).is_some() {
            self.pending.retain(|_, pending| pending.whole.as_ref() != Some(name));
        }
    }

    /// Sends every pending Interest again, but for interactions, which not every producer can take
    /// twice.
    pub(super) fn repeat_all(&mut self, context: &mut Context) {
        for (name, pending) in std::mem::take(&mut self.pending) {
            match pending.purpose {
                Purpose::Call(..) => drop(self.pending.insert(name, pending)),
                _ => self.express(name, pending, &[], context),
            }
        }
    }

    /// The longest pending name that `data` answers.
    pub(super) fn asked_by(&self, data: &Data) -> Option<Name> {
        let prefixes: smallvec::SmallVec<[&[u8]; 24]> = data.name.prefixes().collect();
        let found = prefixes.iter().rev().find_map(|&prefix| self.pending.get_key_value(prefix));
        found.map(|(name, _)| name.clone())
    }

    pub(super) fn data(
        &mut self,
        asked: Name,
        data: Data,
        context: &mut Context,
    ) -> Option<Outcome> {
        let is_trusted = match &self.pending.get(&asked)?.purpose {
            Purpose::Read(object, _) | Purpose::Call(_, object) => {
                context.trust.vouches_for(object.owner(), &data.signature)
            }
            Purpose::Discover(_) => context.trust.identify(&data.signature).is_ok(),
        };
        if !is_trusted {
            tracing::debug!("the signature of {} does not count", data.name);
            context.counters.untrusted += 1;
            return None;
        }
        let Pending { purpose, whole, .. } = self.pending.remove(&asked)?;
        if let Some(whole) = whole {
            return self.assemble(whole, asked.split_segment()?.1, data.content, context);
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
            context.counters.shed += 1;
            return Some(Outcome { purpose, result: Err(Miss::Nacked(NackReason::CONGESTION)) });
        };
        self.assemblies.insert(asked.clone(), assembly);
        self.assemble(asked, number, content, context)
    }

    fn assemble(
        &mut self,
        whole: Name,
        number: u64,
        content: Bytes,
        context: &mut Context,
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
                Pending { purpose, whole, lifetime: LIFETIME, until: context.now, nonce: [0; 4] };
            self.express(stem.with_segment(number), pending, &[], context);
        }
        None
    }

    /// Ignores a Nack of an earlier send of the name, and one of a segment, which is asked for
    /// again when it times out.
    pub(super) fn nack(&mut self, interest: &Interest, reason: NackReason) -> Option<Outcome> {
        let pending = self.pending.get(&interest.name)?;
        if interest.nonce != Some(pending.nonce) || pending.whole.is_some() {
            return None;
        }
        let purpose = self.pending.remove(&interest.name)?.purpose;
        Some(Outcome { purpose, result: Err(Miss::Nacked(reason)) })
    }

    pub(super) fn expire(&mut self, context: &mut Context) -> Vec<Outcome> {
        let (now, mut outcomes) = (context.now, Vec::new());
        if !self.alarm.fires(now) {
            return outcomes;
        }
        let late = self
            .pending
            .iter()
            .filter(|(_, pending)| !self.alarm.set_if_future(pending.until, now));
        for name in late.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            let Some(pending) = self.pending.remove(&name) else { continue };
            if let Some(whole) = &pending.whole {
                if self.assemblies.get_mut(whole).is_some_and(Assembly::may_retry) {
                    self.express(name, pending, &[], context);
                    continue;
                }
                self.cancel(whole);
            }
            outcomes.push(Outcome { purpose: pending.purpose, result: Err(Miss::TimedOut) });
        }
        outcomes
    }
}
