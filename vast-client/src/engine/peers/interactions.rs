//! Commands for objects: those that this client has sent, and those that it gets.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;

use super::context::Context;
use super::message::{Outcome, PeerMessage};
use crate::event::{Event, Interaction};

/// How many managers an interaction follows an object through.
const HOPS_MAX: u8 = 8;
/// Bytes of interactions that wait for handovers to end.
const PARKED_BYTES_MAX: usize = 4 << 20;

/// An interaction that waits for its answer.
#[derive(Debug)]
struct Call {
    object: ObjectName,
    message: PeerMessage,
    manager: Name,
    seq: u64,
    hops: u8,
    until: Time,
}

#[derive(Debug)]
pub(crate) struct Interactions {
    /// By request, which is also the order in which they time out.
    calls: BTreeMap<u64, Call>,
    /// The request of each call, by the seq of its `Unicast`.
    seqs: BTreeMap<u64, u64>,
    parked: Vec<Interaction>,
    parked_bytes: usize,
    timeout: Duration,
}

impl Interactions {
    pub(crate) fn new(timeout: Duration) -> Self {
        let (calls, seqs) = (BTreeMap::new(), BTreeMap::new());
        Self { calls, seqs, parked: Vec::new(), parked_bytes: 0, timeout }
    }

    pub(crate) fn ask(
        &mut self,
        request: u64,
        manager: Name,
        object: ObjectName,
        (command, payload): (Name, Bytes),
        cx: &mut Context<'_>,
    ) {
        let message =
            PeerMessage::Ask { id: cx.id_of(request), object: object.clone(), command, payload };
        let until = cx.now + self.timeout;
        self.send(request, Call { object, message, manager, seq: 0, hops: 0, until }, cx);
    }

    fn send(&mut self, request: u64, mut call: Call, cx: &mut Context<'_>) {
        call.seq = cx.send_quietly(&call.manager, &call.message);
        call.hops += 1;
        self.seqs.insert(call.seq, request);
        self.calls.insert(request, call);
    }

    fn take(&mut self, request: u64) -> Option<Call> {
        let call = self.calls.remove(&request)?;
        self.seqs.remove(&call.seq);
        Some(call)
    }

    pub(crate) fn answered(
        &mut self,
        request: u64,
        from: &Name,
        outcome: Outcome,
        cx: &mut Context<'_>,
    ) {
        if self.calls.get(&request).is_none_or(|call| call.manager != *from) {
            return;
        }
        let Some(call) = self.take(request) else { return };
        let object = &call.object;
        let result = match outcome {
            Outcome::Done { payload } => Ok(payload),
            Outcome::Refused { reason } => Err(Error::new(ErrorKind::Refused, reason)),
            Outcome::Moved { manager } if call.hops < HOPS_MAX => {
                return self.send(request, Call { manager, ..call }, cx);
            }
            Outcome::Moved { .. } | Outcome::NotFound => Err(Error::new(
                ErrorKind::NotFound,
                format!("{from:?} manages no object {object:?}"),
            )),
            Outcome::Unknown => {
                Err(Error::new(ErrorKind::Other, "the answer needs a newer version of the SDK"))
            }
        };
        cx.requests.complete(request, result);
    }

    /// Whether the rejected `Unicast` was an interaction.
    pub(crate) fn rejected(&mut self, seq: u64, error: &Error, cx: &mut Context<'_>) -> bool {
        let Some(&request) = self.seqs.get(&seq) else { return false };
        self.take(request);
        cx.requests.complete(request, Err(error.clone()));
        true
    }

    pub(crate) fn receive(&mut self, interaction: Interaction, cx: &mut Context<'_>) {
        let handle = cx.owned.handle(&interaction.object);
        let outcome = match handle.and_then(|handle| cx.owned.get_mut(handle)) {
            Some(managed) if !managed.is_changing_hands => {
                return cx.events.push(Event::Interaction(interaction));
            }
            Some(_) if self.parked_bytes < PARKED_BYTES_MAX => {
                self.parked_bytes += interaction.payload.len() + 1024;
                return self.parked.push(interaction);
            }
            Some(_) => Outcome::Refused { reason: "the object is changing hands".to_owned() },
            None => match cx.owned.gone.get(&interaction.object) {
                Some(Some(manager)) => Outcome::Moved { manager: manager.clone() },
                _ => Outcome::NotFound,
            },
        };
        cx.answer(&interaction.from, interaction.id, outcome);
    }

    /// Takes up the interactions that waited, after a handover has ended.
    pub(crate) fn unpark(&mut self, cx: &mut Context<'_>) {
        self.parked_bytes = 0;
        for interaction in std::mem::take(&mut self.parked) {
            self.receive(interaction, cx);
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.calls.first_key_value().map(|(_, call)| call.until)
    }

    pub(crate) fn expire(&mut self, cx: &mut Context<'_>) {
        while let Some(entry) = self.calls.first_entry().filter(|at| at.get().until <= cx.now) {
            let (request, Call { manager, object, seq, .. }) = entry.remove_entry();
            self.seqs.remove(&seq);
            let message = format!(
                "{manager:?} did not answer about {object:?} within {} s; it may still have acted",
                self.timeout.as_secs_f64()
            );
            cx.requests.complete(request, Err(Error::new(ErrorKind::TimedOut, message)));
        }
    }
}
