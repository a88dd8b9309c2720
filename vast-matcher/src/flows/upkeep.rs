//! What time, rather than input, causes: batches, time-outs and clearing up.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;
use vast_core::wire::client::Down;

use super::advance::advance_waiting;
use super::end::{Exit, end};
use super::parts::{Cx, Parts};
use super::{assign, inputs, presence, standing};
use super::{depart, publish};
use crate::handoff::Stage;
use crate::sessions::Session;

/// So that a turn is short, and input is not left waiting.
const FLUSHES_PER_TURN_MAX: usize = 128;
/// The same for downloads, which take about a millisecond for this much.
const DOWNLOAD_BYTES_PER_TURN_MAX: usize = 512 << 10;
/// A new throttle reaches the clients over so many ticks. Told at once, they would all send at once.
const THROTTLE_TICKS: usize = 4;

/// Sends the clients' batches that are due, and then some of what their long queues hold.
pub(crate) fn flush(parts: &mut Parts, cx: &mut Cx<'_>) {
    flush_batches(parts, cx);
    let mut sent_bytes = 0;
    for _ in 0..FLUSHES_PER_TURN_MAX {
        let Some((slot, served)) = parts.pubsub.outboxes.download(cx.now, cx.net) else { return };
        if served.has_sent_objects {
            parts.resume_view(slot, cx.now);
        }
        sent_bytes += served.sent_bytes;
        if sent_bytes >= DOWNLOAD_BYTES_PER_TURN_MAX {
            return;
        }
    }
}

fn flush_batches(parts: &mut Parts, cx: &mut Cx<'_>) {
    for _ in 0..FLUSHES_PER_TURN_MAX {
        let Some(slot) = parts.pubsub.outboxes.next_due(cx.now) else { return };
        let is_due = parts.objects.views.is_due(slot, &parts.sessions[slot], cx.now);
        if is_due {
            parts.show_objects(slot, cx);
        } else {
            parts.pubsub.outboxes.look(slot, cx.net);
        }
        parts.flush(slot, cx);
        if !is_due {
            let Parts { objects, pubsub, sessions, .. } = parts;
            objects.views.schedule(slot, &sessions[slot], &mut pubsub.outboxes, cx.now);
        }
    }
    parts.pubsub.batching.has_left_batches = true;
}

/// Many times a second.
pub(crate) fn tick(parts: &mut Parts, cx: &mut Cx<'_>) {
    let Parts { settings, handoffs, objects, pubsub, sessions, mesh, .. } = parts;
    let outboxes = &mut pubsub.outboxes;
    outboxes.interval =
        pubsub.batching.adapt(cx.now, cx.net.load(), sessions.len(), mesh.links.len());
    objects.views.overload = pubsub.batching.overload();
    let (mut exits, mut throttles_left) = (Vec::new(), sessions.len().div_ceil(THROTTLE_TICKS));
    for (slot, session) in sessions.iter_mut() {
        if let Some(exit) = overdue(session, handoffs.stage(slot), settings.client_timeout, cx.now)
        {
            exits.push((slot, exit));
        } else if !outboxes.tick(slot, cx.now, cx.net) {
            let message = "the client does not read, and is far past `queue_bytes_max`";
            exits.push((slot, Exit::Refused(Error::new(ErrorKind::Limit, message))));
        } else {
            objects.views.schedule(slot, session, outboxes, cx.now);
            let interval = objects.views.overload.pause;
            if throttles_left > 0 && session.set_throttle(interval) {
                throttles_left -= 1;
                outboxes.send(slot, &Down::Throttle { interval });
            }
        }
    }
    exits.into_iter().for_each(|(slot, exit)| end(parts, slot, exit, cx));
    depart::tick(parts, cx.now);
    assign::tick(parts, cx.now);
    standing::tick(parts, cx.now);
    presence::tick(parts, cx.now);
    parts.edit_objects(cx.now, |objects| objects.expire());
    advance_waiting(parts, cx);
    publish::tell_overruns(parts, cx.now);
}

/// Why a session must end, if it has waited too long.
fn overdue(session: &Session, stage: Option<&Stage>, timeout: Duration, now: Time) -> Option<Exit> {
    if let Some(Stage::Arriving { since, .. }) = stage {
        // Once the client has connected, the rest may be a large state on a slow link.
        let patience = if session.conn.is_none() { timeout } else { 12 * timeout };
        return (now - *since > patience).then_some(Exit::Interrupted("the handoff took too long"));
    }
    (session.is_served() && now - session.heard_at > timeout).then_some(Exit::TimedOut)
}

/// Every few seconds.
pub(crate) fn sweep(parts: &mut Parts, cx: &mut Cx<'_>) {
    let Parts { settings, handoffs, objects, pubsub, sessions, mesh, .. } = parts;
    sessions.pending.sweep(cx.now - settings.client_timeout, cx.net);
    sessions.bans.sweep(cx.now);
    objects.sweep(mesh, cx.now);
    handoffs.peers().for_each(|(_, peer)| mesh.links.keep(peer, cx.now));
    pubsub.sweep(&mut mesh.links, cx.now);
    standing::sweep(parts, cx.now);
    inputs::sweep(parts, cx.now);
}
