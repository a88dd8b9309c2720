//! Interactions that have come in, remembered so that each is applied once.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, ObjectName, Time};
use vast_core::name::Name as Label;

use super::pending::PendingInterest;
use crate::context::Context;
use crate::denial;
use crate::packet::{Interest, Meta, sha256};
use crate::schema::check_interaction_size;
use crate::timing::{Alarm, Rate};
use crate::trust::CLOCK_SKEW_MAX;

/// Each may cost a signature check.
const PER_SECOND_MAX: u32 = 2000;
const REMEMBERED_MAX: usize = 1 << 17;
/// Past this, a reply is sent but not kept, so a repeat of its interaction gets no answer.
const REPLY_BYTES_MAX: usize = 16 << 20;
/// The least time for which an interaction is remembered, and how often old ones are swept.
const MEMORY_MIN: Duration = Duration::from_secs(1);
/// No sender waits for longer.
const ANSWER_WITHIN: Duration = Duration::from_secs(10);

/// An interaction to be applied, and answered by its id.
#[derive(Debug)]
pub(crate) struct IncomingCall {
    pub(crate) id: u64,
    pub(crate) from: Option<Label>,
    pub(crate) object: ObjectName,
    pub(crate) command: Label,
    pub(crate) payload: Bytes,
}

#[derive(Debug)]
struct Memory {
    id: u64,
    until: Time,
    reply: Option<(Meta, Bytes)>,
}

#[derive(Debug)]
struct Open {
    key: Key,
    pending: PendingInterest,
    until: Time,
}

type Key = [u8; 16];

#[derive(Debug)]
pub(crate) struct IncomingCalls {
    seen: BTreeMap<Key, Memory>,
    open: BTreeMap<u64, Open>,
    reply_bytes: usize,
    last_id: u64,
    rate: Rate,
    pub(super) alarm: Alarm,
}

impl IncomingCalls {
    pub(super) fn new() -> Self {
        let (seen, open, alarm) = Default::default();
        Self {
            seen,
            open,
            reply_bytes: 0,
            last_id: 0,
            rate: Rate::per_second(PER_SECOND_MAX),
            alarm,
        }
    }

    pub(super) fn receive(
        &mut self,
        object: ObjectName,
        command: Label,
        interest: &Interest,
        context: &mut Context,
    ) -> Option<IncomingCall> {
        let (now, (key, memory)) = (context.now, identity(interest));
        let pending = PendingInterest::new(interest, now);
        if let Some(seen) = self.seen.get(&key) {
            if let Some(open) = self.open.get_mut(&seen.id) {
                open.pending.renew(pending);
                return None;
            } else if seen.until > now {
                if let Some((meta, content)) = &seen.reply {
                    context.send_data(&pending.name, meta, content, pending.token.as_ref());
                }
                return None;
            }
        }
        if self.seen.len() >= REMEMBERED_MAX || !self.rate.allows(now) {
            context.shed(interest);
            return None;
        }
        let Ok(from) = context.trust.admit(interest.signature.as_deref(), now) else {
            context.counters.untrusted += 1;
            let why = "an interaction needs a trusted key's signature, with a time within 30 s";
            Self::deny(interest, &Error::new(ErrorKind::Forbidden, why), context);
            return None;
        };
        self.last_id += 1;
        let id = self.last_id;
        self.seen.insert(key, Memory { id, until: now + memory, reply: None });
        self.open.insert(id, Open { key, pending, until: now + ANSWER_WITHIN });
        self.alarm.set(now + MEMORY_MIN);
        let payload = interest.parameters.clone().unwrap_or_default();
        Some(IncomingCall { id, from, object, command, payload })
    }

    /// Turns an interaction down without remembering it.
    pub(crate) fn deny(interest: &Interest, error: &Error, context: &mut Context) {
        let meta = Meta { is_denial: true, ..Meta::default() };
        context.send_data(&interest.name, &meta, &denial::encode(error), interest.token.as_ref());
    }

    /// Only the first answer counts.
    pub(crate) fn answer(&mut self, id: u64, result: Result<Bytes, Error>, context: &mut Context) {
        let Some(Open { key, pending, .. }) = self.open.remove(&id) else { return };
        let result = result.and_then(|reply| check_interaction_size(reply.len()).map(|()| reply));
        let meta = Meta { is_denial: result.is_err(), ..Meta::default() };
        let content = result.unwrap_or_else(|error| denial::encode(&error));
        if pending.until > context.now {
            context.send_data(&pending.name, &meta, &content, pending.token.as_ref());
        }
        if let Some(seen) = self.seen.get_mut(&key).filter(|_| self.reply_bytes < REPLY_BYTES_MAX) {
            self.reply_bytes += content.len();
            seen.reply = Some((meta, content));
        }
    }

    pub(super) fn expire(&mut self, now: Time) {
        if self.alarm.fires(now) {
            self.open.retain(|_, open| open.until > now);
            self.seen.retain(|_, seen| seen.until > now || self.open.contains_key(&seen.id));
            let replies = self.seen.values().filter_map(|seen| seen.reply.as_ref());
            self.reply_bytes = replies.map(|(_, content)| content.len()).sum();
            if !self.seen.is_empty() {
                self.alarm.set(now + MEMORY_MIN);
            }
        }
    }
}

/// The key that tells a repeat from a new interaction, and how long to remember it.
fn identity(interest: &Interest) -> (Key, Duration) {
    let (name, lifetime) = (interest.name.as_bytes(), interest.selectors.lifetime);
    let (digest, memory) = match interest.signature.as_ref().filter(|it| it.info.is_unique()) {
        // Not by name, since anyone can make a second valid ECDSA signature from a first. It is
        // remembered until its time is too old to pass.
        Some(signature) => (sha256(&signature.covered), CLOCK_SKEW_MAX * 2 + MEMORY_MIN),
        // One that awaits no answer is never sent again, though a network may copy it.
        None if lifetime.is_zero() => {
            (sha256(&[name, &interest.nonce.unwrap_or_default()].concat()), MEMORY_MIN)
        }
        None => (sha256(name), lifetime.max(MEMORY_MIN)),
    };
    (std::array::from_fn(|index| digest.as_ref()[index]), memory)
}
