//! The end of a session, for whatever reason.

use tracing::debug;
use vast_core::error::{Error, ErrorKind};
use vast_core::wire::client::Down;

use super::slot::Slot;
use super::{Cx, Home};
use crate::mesh::message::{Ending, HandoffMessage, Message};
use crate::objects::{managing, watching};

#[derive(Debug)]
pub(crate) enum Exit {
    Left,
    HandedOff,
    /// For good.
    Refused(Error),
    /// The client should resume, here or elsewhere.
    Interrupted(&'static str),
    /// Its connection broke, and it may resume.
    Disconnected,
    /// It has been silent for the whole grace period.
    TimedOut,
}

pub(crate) fn end(home: &mut Home, slot: Slot, exit: Exit, cx: &mut Cx<'_>) {
    let session = &home.sessions[slot];
    debug!(name = ?session.name, ?exit, "session ends");
    if let Some((peer, token)) = session.handoff().filter(|_| !matches!(exit, Exit::HandedOff)) {
        let error = if let Exit::Refused(error) = &exit { Some(error.clone()) } else { None };
        cx.mesh.links.send(peer, Message::Handoff(token, HandoffMessage::Abandon(error)));
    }

    let closed = |kind, message| Some(Down::Closed { error: Error::new(kind, message) });
    let (last, ending) = match exit {
        Exit::Left => (closed(ErrorKind::Closed, "the client has left"), Ending::Removed),
        Exit::HandedOff => (Some(Down::End), Ending::Withdrawn),

        Exit::Refused(error) => (Some(Down::Closed { error }), Ending::Removed),
        Exit::Interrupted(why) => (closed(ErrorKind::Unavailable, why), Ending::Orphaned),
        Exit::Disconnected => (None, Ending::Orphaned),
        Exit::TimedOut => (None, Ending::Withdrawn),
    };
    managing::give_up_all(home, slot, ending, cx.mesh);
    home.outboxes.close(slot, last.as_ref(), cx.net);
    home.sources.vacate(slot);
    home.waiting.remove(&slot);

    let mut session = home.sessions.remove(slot);
    for subscription in session.subscriptions.values() {
        home.interest.lift(&subscription.placed, cx.mesh);
    }
    for watch in session.view.iter().flat_map(|view| view.watches.values()) {
        home.interest.lift(&watch.placed, cx.mesh);
    }
    for outlet in session.outlets.values_mut() {
        outlet.sweep(true, home.sources.get_mut(outlet.source).alias, &mut cx.mesh.links);
        home.sources.unpin(outlet.source);
    }
    cx.mesh.let_go(session.name_stake);
    watching::spread_changes(home, cx.now);
}
