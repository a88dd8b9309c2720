//! The end of a session in every part, for whatever reason.

use tracing::debug;
use vast_core::error::{Error, ErrorKind};
use vast_core::wire::access::LeaveCause;
use vast_core::wire::client::Down;
use vast_core::wire::cluster::Ban;

use super::parts::{Cx, Parts};
use super::publish;
use super::{assign, inputs, presence, standing};
use crate::mesh::turns::Sender;
use crate::sessions::Slot;
use crate::wire::message::{Ending, HandoffMessage, Message};
use crate::wire::topic::Topic;

#[derive(Debug)]
pub(super) enum Exit {
    Left,
    HandedOff,
    /// For good.
    Refused(Error),
    /// The client should resume, here or elsewhere.
    Interrupted(&'static str),
    /// Its connection broke, and it may resume.
    Disconnected,
    /// It has been silent for the whole of `client_timeout`.
    TimedOut,
}

impl Exit {
    /// What becomes of one of the client's objects.
    fn ending(&self, is_offered: bool) -> Ending {
        match self {
            Self::Left | Self::Refused(_) => Ending::Removed,
            // If it has been adopted, the next home has refused it, and the adopter's copy may still
            // be on its way to the watchers.
            Self::HandedOff if is_offered => Ending::Orphaned,
            Self::HandedOff | Self::TimedOut => Ending::Withdrawn,
            Self::Interrupted(_) | Self::Disconnected => Ending::Orphaned,
        }
    }

    /// Why the client is no longer in its game. `None` if it may go on elsewhere.
    fn cause(&self) -> Option<LeaveCause> {
        match self {
            Self::Left => Some(LeaveCause::Left),
            Self::Refused(error) if error.kind() == ErrorKind::Replaced => {
                Some(LeaveCause::Replaced)
            }
            Self::Refused(_) => Some(LeaveCause::Kicked),
            Self::TimedOut => Some(LeaveCause::Lost),
            Self::HandedOff | Self::Interrupted(_) | Self::Disconnected => None,
        }
    }

    fn last_message(self) -> Option<Down> {
        let closed = |kind, message| Some(Down::Closed { error: Error::new(kind, message) });
        match self {
            Self::Left => closed(ErrorKind::Closed, "the client has left"),
            Self::HandedOff => Some(Down::End),
            Self::Refused(error) => Some(Down::Closed { error }),
            Self::Interrupted(why) => closed(ErrorKind::Unavailable, why),
            Self::Disconnected | Self::TimedOut => None,
        }
    }
}

pub(super) fn end(parts: &mut Parts, slot: Slot, exit: Exit, cx: &mut Cx<'_>) {
    publish::tell_overruns(parts, cx.now);
    for is_bulk in [false, true] {
        parts.mesh.links.end_operation(Sender::new(slot, is_bulk));
    }
    let session = &mut parts.sessions[slot];
    debug!(name = ?session.name, ?exit, "session ends");
    let handoff = parts.handoffs.clear(slot, session).and_then(|stage| stage.peer());
    if let Some((peer, token)) = handoff.filter(|_| !matches!(exit, Exit::HandedOff)) {
        let error = if let Exit::Refused(error) = &exit { Some(error.clone()) } else { None };
        parts.mesh.links.send(peer, Message::Handoff(token, HandoffMessage::Abandon(error)));
    }
    assign::end(parts, slot);
    inputs::end(parts, slot, cx.now);
    standing::end(parts, slot, cx.now);
    parts.objects.views.close(slot, &mut parts.pubsub.interest, &mut parts.mesh, cx.now);
    parts.edit_objects(cx.now, |objects| {
        objects.give_up_all(slot, |is_offered| exit.ending(is_offered))
    });
    presence::end(parts, slot, exit.cause(), cx.now);
    parts.pubsub.close(slot, exit.last_message().as_ref(), &mut parts.mesh, cx.now, cx.net);
    parts.access.close(slot);
    let session = parts.sessions.remove(slot);
    parts.mesh.release(session.name_claim, cx.now);
}

/// Has every client resume elsewhere.
pub(crate) fn shut_down(parts: &mut Parts, cx: &mut Cx<'_>) {
    for slot in parts.sessions.select(|_, _| true) {
        end(parts, slot, Exit::Interrupted("the matcher is shutting down"), cx);
    }
}

/// Records a ban, and ends the session that it is for. True if the ban is new here.
pub(crate) fn ban(parts: &mut Parts, ban: Ban, cx: &mut Cx<'_>) -> bool {
    let name = Topic::name(&ban.game, &ban.name);
    let is_new = parts.sessions.bans.insert(ban);
    if let Some(slot) = parts.sessions.named(name) {
        let session = &parts.sessions[slot];
        // A client that resumes can claim any login time.
        let login = session.rank.login.min(session.opened_at);
        if let Err(error) = parts.sessions.bans.check(name, login, cx.now) {
            end(parts, slot, Exit::Refused(error), cx);
        }
    }
    is_new
}
