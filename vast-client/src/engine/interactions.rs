//! Commands for objects: those that this client has sent, and those that it gets.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;

use super::letter::{Outcome, PeerMessage};
use super::post::Post;
use crate::{Event, Interaction};

/// How many managers an interaction follows an object through.
const HOPS_MAX: u8 = 8;
/// Bytes of interactions that wait for handovers to end.
const PARKED_BYTES_MAX: usize = 4 << 20;

#[derive(Debug)]
struct Asked {
    object: ObjectName,
    letter: PeerMessage,
    manager: Name,
    seq: u64,
    hops: u8,
    until: Time,
}

#[derive(Debug)]
pub(super) struct Interactions {
    /// By request, which is also the order in which they time out.
    asked: BTreeMap<u64, Asked>,
    /// The request of each mail.
    mails: BTreeMap<u64, u64>,
    parked: Vec<Interaction>,
    parked_bytes: usize,
    timeout: Duration,
}

impl Interactions {
    pub(super) fn new(timeout: Duration) -> Self {
        let (asked, mails) = (BTreeMap::new(), BTreeMap::new());
        Self { asked, mails, parked: Vec::new(), parked_bytes: 0, timeout }
    }

    pub(super) fn ask(
        &mut self,
        request: u64,
        manager: Name,
        object: ObjectName,
        (command, payload): (Name, Bytes),
        post: &mut Post<'_>,
    ) {
        let letter =
            PeerMessage::Ask { id: post.id_of(request), object: object.clone(), command, payload };
        let until = post.now + self.timeout;
        self.send(request, Asked { object, letter, manager, seq: 0, hops: 0, until }, post);
    }

    fn send(&mut self, request: u64, mut asked: Asked, post: &mut Post<'_>) {
        asked.seq = post.send(&asked.manager, &asked.letter);
        asked.hops += 1;
        self.mails.insert(asked.seq, request);
        self.asked.insert(request, asked);
    }

    fn take(&mut self, request: u64) -> Option<Asked> {
        let asked = self.asked.remove(&request)?;
        self.mails.remove(&asked.seq);
        Some(asked)
    }

    pub(super) fn answered(
        &mut self,
        request: u64,
        from: &Name,
        outcome: Outcome,
        post: &mut Post<'_>,
    ) {
        if self.asked.get(&request).is_none_or(|asked| asked.manager != *from) {
            return;
        }
        let Some(asked) = self.take(request) else { return };
        let object = &asked.object;
        let result = match outcome {
            Outcome::Done { payload } => Ok(payload),
            Outcome::Refused { reason } => Err(Error::new(ErrorKind::Refused, reason)),
            Outcome::Moved { manager } if asked.hops < HOPS_MAX => {
                return self.send(request, Asked { manager, ..asked }, post);
            }
            Outcome::Moved { .. } | Outcome::NotFound => Err(Error::new(
                ErrorKind::NotFound,
                format!("{from:?} manages no object {object:?}"),
            )),
            Outcome::Unknown => {
                Err(Error::new(ErrorKind::Other, "the answer needs a newer version of the SDK"))
            }
        };
        post.requests.complete(request, result);
    }

    /// Whether the mail that could not be delivered was an interaction.
    pub(super) fn bounced(&mut self, seq: u64, error: &Error, post: &mut Post<'_>) -> bool {
        let Some(&request) = self.mails.get(&seq) else { return false };
        self.take(request);
        post.requests.complete(request, Err(error.clone()));
        true
    }

    pub(super) fn receive(&mut self, interaction: Interaction, post: &mut Post<'_>) {
        let handle = post.owned.handle(&interaction.object);
        let outcome = match handle.and_then(|handle| post.owned.get_mut(handle)) {
            Some(managed) if !managed.is_frozen => {
                return post.events.push(Event::Interaction(interaction));
            }
            Some(_) if self.parked_bytes < PARKED_BYTES_MAX => {
                self.parked_bytes += interaction.payload.len() + 1024;
                return self.parked.push(interaction);
            }
            Some(_) => Outcome::Refused { reason: "the object is changing hands".to_owned() },
            None => match post.owned.gone.get(&interaction.object) {
                Some(Some(manager)) => Outcome::Moved { manager: manager.clone() },
                _ => Outcome::NotFound,
            },
        };
        post.answer(&interaction.from, interaction.id, outcome);
    }

    /// After a handover may have ended.
    pub(super) fn unpark(&mut self, post: &mut Post<'_>) {
        self.parked_bytes = 0;
        for interaction in std::mem::take(&mut self.parked) {
            self.receive(interaction, post);
        }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Time> {
        self.asked.first_key_value().map(|(_, asked)| asked.until)
    }

    pub(super) fn expire(&mut self, post: &mut Post<'_>) {
        while let Some(entry) = self.asked.first_entry().filter(|at| at.get().until <= post.now) {
            let (request, Asked { manager, object, seq, .. }) = entry.remove_entry();
            self.mails.remove(&seq);
            let message = format!(
                "{manager:?} did not answer about {object:?} within {} s; it may still have acted",
                self.timeout.as_secs_f64()
            );
            post.requests.complete(request, Err(Error::new(ErrorKind::TimedOut, message)));
        }
    }
}
