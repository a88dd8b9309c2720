//! Moving a client to another home, with nothing lost, repeated or reordered.
//!
//! ```text
//! old home                      new home                 client
//!   Offer ─────────────────────▶ claims ahead
//!   ◀──────────────────── Accept
//!   Handoff ──────────────────────────────────────────▶ connects, while the old home serves
//!                                ◀─────────────────────  Attach
//!   ◀──────────────────────────────────────────────────  End
//!   state, Install ────────────▶ claims, parks messages
//!   ◀───────────────── Installed
//!   fences its links
//!   Commit (marks) ────────────▶ delivers what lies past the marks, performs what the client sent
//!   End ──────────────────────────────────────────────▶ reads on from the new home
//! ```

pub(crate) mod arrival;
pub(crate) mod departure;
pub(crate) mod rehoming;

use vast_core::error::Error;
use vast_core::name::MatcherId;

use crate::home::ending::{self, Exit};
use crate::home::session::{Departure, Stage};
use crate::home::slot::Slot;
use crate::home::{Cx, Home};
use crate::mesh::message::{HandoffMessage, Token};

pub(crate) fn on_message(
    home: &mut Home,
    from: MatcherId,
    token: Token,
    message: HandoffMessage,
    cx: &mut Cx<'_>,
) {
    if let HandoffMessage::Offer(offer) = message {
        return arrival::on_offer(home, from, token, *offer, cx.mesh);
    }
    let Some(slot) = home.sessions.in_handoff(&token) else { return };
    if home.sessions[slot].handoff() != Some((from, token)) {
        return;
    }
    match (&home.sessions[slot].stage, message) {
        (_, HandoffMessage::Abandon(error)) => abandon(home, slot, error, cx),
        (Stage::Departing { .. }, message) => departure::on_message(home, slot, &message, cx),
        (_, message) => arrival::on_message(home, slot, message, cx),
    }
}

pub(crate) fn on_link_lost(home: &mut Home, peer: MatcherId, cx: &mut Cx<'_>) {
    for slot in home.sessions.select(|session| session.handoff().is_some_and(|(id, _)| id == peer))
    {
        abandon(home, slot, None, cx);
    }
}

/// A client that has not yet ended its stream stays. Any other must resume, unless its session is over.
fn abandon(home: &mut Home, slot: Slot, error: Option<Error>, cx: &mut Cx<'_>) {
    match &home.sessions[slot].stage {
        Stage::Departing { to, step: Departure::Offered | Departure::Invited, .. }
            if error.is_none() =>
        {
            home.rehoming.note_refusal(to.id, cx.now);
            home.sessions.set_stage(slot, Stage::Living);
        }
        _ => ending::end(
            home,
            slot,
            error.map_or(Exit::Interrupted("the handoff failed"), Exit::Refused),
            cx,
        ),
    }
}
