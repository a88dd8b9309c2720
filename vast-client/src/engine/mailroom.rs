//! Sorts letters, and the matcher's word about them, between interactions and handovers.

use vast_core::error::Error;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::control;

use super::handover::Handovers;
use super::interactions::Interactions;
use super::letter::PeerMessage;
use super::post::Post;
use super::{SessionConfig, sooner};
use crate::{Direct, Event, Interaction};

#[derive(Debug)]
pub(super) struct Mailroom {
    pub(super) interactions: Interactions,
    pub(super) handovers: Handovers,
}

impl Mailroom {
    pub(super) fn new(config: &SessionConfig) -> Self {
        Self {
            interactions: Interactions::new(config.reply_timeout),
            handovers: Handovers::new(config.adopts, config.reply_timeout),
        }
    }

    pub(super) fn read(&mut self, from: Name, body: &[u8], post: &mut Post<'_>) {
        // Any client can write anything here, so nonsense must not end the session.
        match control::decode(body).unwrap_or(PeerMessage::Unknown) {
            PeerMessage::Direct { payload } => {
                post.events.push(Event::Direct(Direct { from, payload }))
            }
            PeerMessage::Ask { id, object, command, payload } => {
                self.interactions.receive(Interaction { id, from, object, command, payload }, post);
            }
            PeerMessage::Answer { id, outcome } => match post.request_of(id) {
                request if self.handovers.is_gift(request, &from) => {
                    self.handovers.answered(request, outcome, post);
                }
                request => self.interactions.answered(request, &from, outcome, post),
            },
            PeerMessage::Offer { id, object, mac } => {
                self.handovers.offered(from, id, (object, mac), post)
            }
            PeerMessage::Revoke { object, birth, term } => {
                self.handovers.recalled(&from, &object, (birth, term), post);
            }
            PeerMessage::Unknown => {}
        }
    }

    pub(super) fn rejected(&mut self, seq: Option<u64>, error: Error, post: &mut Post<'_>) {
        let is_handled = seq.is_some_and(|seq| {
            post.sender.confirmations.is_unheeded(seq)
                || self.interactions.bounced(seq, &error, post)
                || self.handovers.bounced(seq, &error, post)
        });
        if !is_handled {
            post.events.push(Event::Rejected { number: seq, error });
        }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Time> {
        sooner(self.interactions.deadline(), self.handovers.deadline())
    }

    pub(super) fn expire(&mut self, post: &mut Post<'_>) {
        self.interactions.expire(post);
        self.handovers.expire(post);
    }
}
