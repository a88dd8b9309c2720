//! Takes a session as far as it can go: through its login or handoff, its operations and their answers.

use std::mem;

use vast_core::time::Time;
use vast_core::wire::client::Down;
use vast_core::wire::revision::Revision;

use super::parts::{Cx, Parts};
use super::{arrive, depart, login, operations};
use crate::sessions::{Outcome, Slot, State};

/// After a claim has become ready, a fence has passed, or time has brought credit.
pub(crate) fn advance_waiting(parts: &mut Parts, cx: &mut Cx<'_>) {
    parts.edit_objects(cx.now, |objects| objects.share_deferred());
    for slot in mem::take(&mut parts.sessions.waiting) {
        if parts.sessions.contains(slot) {
            advance(parts, slot, cx);
        }
    }
}

pub(super) fn advance(parts: &mut Parts, slot: Slot, cx: &mut Cx<'_>) {
    login::advance(parts, slot, cx.now);
    arrive::finish_catching_up(parts, slot, cx.now);
    // Answers make room among the receipts, which may be all that further operations wait for.
    loop {
        let was_full = parts.sessions[slot].receipts.is_full();
        if operations::perform_queued(parts, slot, cx) == Outcome::Ended {
            return;
        }
        let is_full = was_full || parts.sessions[slot].receipts.is_full();
        send_answers(parts, slot, cx.now);
        if !is_full || parts.sessions[slot].receipts.is_full() {
            break;
        }
    }
    arrive::advance(parts, slot);
    if depart::advance(parts, slot, cx) == Outcome::Ended {
        return;
    }
    let session = &mut parts.sessions[slot];
    if let Some(conn) = session.conn {
        session.inbox.regulate(conn, cx.net);
    }
    if session.has_work() || !matches!(session.state, State::Active) {
        parts.sessions.waiting.insert(slot);
    }
}

fn send_answers(parts: &mut Parts, slot: Slot, now: Time) {
    let session = &mut parts.sessions[slot];
    if session.receipts.is_idle() || matches!(session.state, State::CatchingUp) {
        return;
    }
    let answers = session.receipts.advance(&mut parts.mesh);
    if !answers.is_empty() {
        // What a request has brought into view comes before its answer.
        parts.objects.views.catch_up(slot);
        let tests = parts.show_objects(slot, now);
        let session = &mut parts.sessions[slot];
        session.credit.charge_tests(tests);
        if parts.mesh.has_broken_link() && session.revision >= Revision::SECOND {
            parts.pubsub.outboxes.send(slot, &Down::LinkDown { now });
        }
    }
    let outboxes = &mut parts.pubsub.outboxes;
    for answer in answers {
        if answer == Down::Gap {
            outboxes.gap(slot);
        } else {
            outboxes.send_owed_gap(slot);
            outboxes.send(slot, &answer);
        }
    }
}
