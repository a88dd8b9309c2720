//! How far each handoff has come.

use std::collections::BTreeMap;

use vast_core::histogram::Histogram;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use crate::mesh::Peers;
use crate::mesh::barrier::Barrier;
use crate::sessions::{Session, Slot, State};
use crate::wire::message::HandoffToken;

pub(crate) enum Stage {
    Departing {
        to: Contact,
        token: HandoffToken,
        step: Departure,
        since: Time,
    },
    Arriving {
        from: MatcherId,
        token: HandoffToken,
        step: Arrival,
        since: Time,
    },
    /// The client lives here now. Once the barrier has passed, nothing that the old home has delivered
    /// can still arrive here.
    CatchingUp(Barrier),
}

pub(crate) enum Departure {
    /// The new home has yet to accept.
    Offered,
    /// The client is connecting to its new home, and is still served here.
    Invited,
    /// The client has ended its stream. What it asked for is taking effect.
    Ended,
    /// The new home is installing the client's state.
    Sent,
    /// What was in flight to and from the client is arriving.
    Fencing { barrier: Barrier, upstreams: Peers },
}

pub(crate) enum Arrival {
    /// The client's state has yet to come.
    Reserved,
    /// Its claims are being made.
    Installing,
    /// Its objects are on their way to their watchers.
    Fencing(Barrier),
    /// The old home has yet to commit.
    Installed,
}

impl Stage {
    /// The other matcher of the handoff, and the token that both know it by.
    pub(crate) fn peer(&self) -> Option<(MatcherId, HandoffToken)> {
        match self {
            Self::Departing { to, token, .. } => Some((to.id, *token)),
            Self::Arriving { from, token, .. } => Some((*from, *token)),
            Self::CatchingUp(_) => None,
        }
    }

    fn session_state(&self) -> State {
        match self {
            Self::Departing { step: Departure::Offered | Departure::Invited, .. } => State::Active,
            Self::Departing { .. } => State::Departing,
            Self::Arriving { .. } => State::Arriving,
            Self::CatchingUp(_) => State::CatchingUp,
        }
    }
}

/// The sessions that are in a handoff. Each change of stage sets the session's `State` to match.
#[derive(Default)]
pub(crate) struct Handoffs {
    stages: BTreeMap<Slot, Stage>,
    by_token: BTreeMap<HandoffToken, Slot>,
    /// Clients taken over so far.
    pub(crate) arrived: u64,
    /// Clients handed off so far.
    pub(crate) departed: u64,
    /// How long each of those handoffs took, from the offer to the commit.
    pub(crate) durations: Histogram,
}

impl Handoffs {
    #[inline]
    pub(crate) fn stage(&self, slot: Slot) -> Option<&Stage> {
        self.stages.get(&slot)
    }

    pub(crate) fn with_token(&self, token: &HandoffToken) -> Option<Slot> {
        self.by_token.get(token).copied()
    }

    /// Each session in a handoff, with the other matcher.
    pub(crate) fn peers(&self) -> impl Iterator<Item = (Slot, MatcherId)> {
        self.stages.iter().filter_map(|(slot, stage)| Some((*slot, stage.peer()?.0)))
    }

    pub(crate) fn can_depart(&self, slot: Slot, session: &Session) -> bool {
        matches!(session.state, State::Active) && self.stage(slot).is_none()
    }

    /// Whether the client has been told to connect to its next home.
    pub(crate) fn is_invited(&self, slot: Slot) -> bool {
        matches!(self.stage(slot), Some(Stage::Departing { step, .. }) if !matches!(step, Departure::Offered))
    }

    pub(crate) fn set(&mut self, slot: Slot, session: &mut Session, stage: Stage) {
        self.clear(slot, session);
        session.state = stage.session_state();
        self.by_token.extend(stage.peer().map(|(_, token)| (token, slot)));
        self.stages.insert(slot, stage);
    }

    pub(crate) fn set_departure(&mut self, slot: Slot, session: &mut Session, next: Departure) {
        let Some(stage) = self.stages.get_mut(&slot) else { return };
        if let Stage::Departing { step, .. } = stage {
            *step = next;
        }
        session.state = stage.session_state();
    }

    pub(crate) fn set_arrival(&mut self, slot: Slot, next: Arrival) {
        if let Some(Stage::Arriving { step, .. }) = self.stages.get_mut(&slot) {
            *step = next;
        }
    }

    /// Ends the session's handoff, if it has one, and gives the stage that it had reached.
    pub(crate) fn clear(&mut self, slot: Slot, session: &mut Session) -> Option<Stage> {
        let stage = self.stages.remove(&slot)?;
        if let Some((_, token)) = stage.peer() {
            self.by_token.remove(&token);
        }
        session.state = State::Active;
        Some(stage)
    }
}
