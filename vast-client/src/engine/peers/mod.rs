//! Messages between clients: passes each, or its rejection, to interactions or handovers.

pub(crate) mod context;
mod handover;
mod interactions;
pub(crate) mod message;

use vast_core::error::Error;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::control;

use self::context::Context;
use self::handover::Handovers;
use self::interactions::Interactions;
use self::message::PeerMessage;
use super::config::SessionConfig;
use super::deadline::sooner;
use crate::event::{Direct, Event, Interaction};

#[derive(Debug)]
pub(crate) struct Peers {
    pub(crate) interactions: Interactions,
    pub(crate) handovers: Handovers,
}

impl Peers {
    pub(crate) fn new(config: &SessionConfig) -> Self {
        Self {
            interactions: Interactions::new(config.reply_timeout),
            handovers: Handovers::new(config.adopts, config.reply_timeout),
        }
    }

    pub(crate) fn read(&mut self, from: Name, body: &[u8], cx: &mut Context<'_>) {
        // Any client can write anything here, so nonsense must not end the session.
        match control::decode(body).unwrap_or(PeerMessage::Unknown) {
            PeerMessage::Direct { payload } => {
                cx.events.push(Event::Direct(Direct { from, payload }))
            }
            PeerMessage::Ask { id, object, command, payload } => {
                self.interactions.receive(Interaction { id, from, object, command, payload }, cx);
            }
            PeerMessage::Answer { id, outcome } => match cx.request_of(id) {
                request if self.handovers.awaits_answer(request, &from) => {
                    self.handovers.answered(request, outcome, cx);
                }
                request => self.interactions.answered(request, &from, outcome, cx),
            },
            PeerMessage::Offer { id, object, mac, extras } => {
                let object = object.with(extras);
                self.handovers.offered(from, id, (object, mac), cx)
            }
            PeerMessage::Revoke { object, birth, term } => {
                self.handovers.recalled(&from, &object, (birth, term), cx);
            }
            PeerMessage::Unknown => {}
        }
    }

    pub(crate) fn rejected(&mut self, seq: Option<u64>, error: Error, cx: &mut Context<'_>) {
        let is_handled = seq.is_some_and(|seq| {
            self.interactions.rejected(seq, &error, cx)
                || self.handovers.rejected(seq, &error, cx)
                || cx.sender.confirmations.is_quiet(seq)
        });
        if !is_handled {
            cx.events.push(Event::Rejected { number: seq, error });
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Time> {
        sooner(self.interactions.deadline(), self.handovers.deadline())
    }

    pub(crate) fn expire(&mut self, cx: &mut Context<'_>) {
        self.interactions.expire(cx);
        self.handovers.expire(cx);
    }
}
