//! Messages between clients: passes each, or its rejection, to interactions or handovers.

pub(crate) mod context;
mod handover;
mod inputs;
mod interactions;
pub(crate) mod message;

use std::sync::Arc;

use vast_core::error::Error;
use vast_core::grants::Role;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::access;
use vast_core::wire::control;
use vast_core::wire::object::{Extras, Object};

use self::context::Context;
use self::handover::Handovers;
use self::inputs::ReceivedInputs;
use self::interactions::Interactions;
use self::message::PeerMessage;
use super::config::SessionConfig;
use super::deadline::sooner;
use crate::event::{Direct, Event, Input, Interaction, Offer, Terms};

#[derive(Debug)]
pub(crate) struct Peers {
    pub(crate) interactions: Interactions,
    pub(crate) handovers: Handovers,
    pub(crate) inputs: ReceivedInputs,
}

impl Peers {
    pub(crate) fn new(config: &SessionConfig) -> Self {
        Self {
            interactions: Interactions::new(config.reply_timeout),
            handovers: Handovers::new(config),
            inputs: ReceivedInputs::default(),
        }
    }

    pub(crate) fn read(&mut self, (from, role): (Name, Role), body: &[u8], cx: &mut Context<'_>) {
        // Any client can write anything here, so nonsense must not end the session.
        match control::decode(body).unwrap_or(PeerMessage::Unknown) {
            PeerMessage::Direct { payload } => {
                cx.events.push(Event::Direct(Direct { from, role, payload }))
            }
            PeerMessage::Ask { id, object, command, payload } => {
                self.interactions
                    .receive(Interaction { id, from, role, object, command, payload }, cx);
            }
            PeerMessage::Answer { id, outcome } => match cx.request_of(id) {
                request if self.handovers.awaits_answer(request, &from) => {
                    self.handovers.answered(request, outcome, cx);
                }
                request => self.interactions.answered(request, &from, outcome, cx),
            },
            PeerMessage::Offer { id, object, mac, extras } => self
                .handovers
                .offered(Offer { id, from, role, terms: terms(object, mac, extras, cx) }, cx),
            PeerMessage::RestrictedOffer { id, object, mac, extras } => self
                .handovers
                .offered(Offer { id, from, role, terms: terms(object, mac, Some(extras), cx) }, cx),
            // The cluster decides whether a giver may take an object back, and says so with `Revoked`.
            PeerMessage::Revoke { .. } | PeerMessage::Unknown => {}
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

fn terms(object: Object, mac: [u8; 16], extras: Option<Extras>, cx: &Context<'_>) -> Arc<Terms> {
    let last_input = extras.as_ref().and_then(|extras| extras.input).unwrap_or_default();
    let mut object = object.with(extras);
    // A player could claim any role here.
    object.access.role = cx.welcome.grants.role;
    Arc::new(Terms { object, mac, last_input })
}

/// The input in the body of a `Unicast`, unless that is nonsense.
pub(crate) fn read_input(from: Name, login: Time, body: &[u8]) -> Option<Event> {
    let access::Input { object, number, payload } = control::decode(body).ok()?;
    Some(Event::Input(Input { from, login, object, number, payload }))
}
