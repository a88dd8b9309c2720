//! Takes a session as far as it can go: through its login or handoff, its operations and their answers.

use vast_core::error::{Error, ErrorKind};
use vast_core::wire::client::Down;
use vast_core::wire::revision::Revision;

use super::end::{Exit, end};
use super::parts::{Cx, Parts};
use super::{arrive, depart, login, operations};
use super::{assign, inputs, presence, standing};
use crate::sessions::{Answer, Outcome, Slot, State};

/// After a claim has become ready, a fence has passed, a link has room, or time has brought credit.
pub(crate) fn advance_waiting(parts: &mut Parts, cx: &mut Cx<'_>) {
    parts.edit_objects(cx.now, |objects| {
        objects.share_deferred();
        objects.continue_backfills();
    });
    assign::answer_confirmed(parts);
    for slot in parts.sessions.take_waiting() {
        if parts.sessions.contains(slot) {
            advance(parts, slot, cx);
        }
    }
}

pub(super) fn advance(parts: &mut Parts, slot: Slot, cx: &mut Cx<'_>) {
    login::advance(parts, slot, cx.now);
    arrive::finish_catching_up(parts, slot, cx.now);
    if let Some(reason) = &parts.sessions[slot].standing.kick {
        let exit = Exit::Refused(Error::new(ErrorKind::Banned, reason));
        return end(parts, slot, exit, cx);
    }
    standing::advance(parts, slot, cx.now);
    inputs::advance(parts, slot, cx.now);
    // The receipts may be all that further operations wait for.
    let must_wait = |parts: &Parts| {
        let receipts = &parts.sessions[slot].receipts;
        receipts.is_full() || receipts.awaits_sharing()
    };
    loop {
        let had_to_wait = must_wait(parts);
        if operations::perform_queued(parts, slot, cx) == Outcome::Ended {
            return;
        }
        let had_to_wait = had_to_wait || must_wait(parts);
        send_answers(parts, slot, cx);
        if !had_to_wait || must_wait(parts) {
            break;
        }
    }
    standing::advance(parts, slot, cx.now);
    presence::advance(parts, slot, cx.now);
    arrive::advance(parts, slot);
    if depart::advance(parts, slot, cx) == Outcome::Ended {
        return;
    }
    let session = &mut parts.sessions[slot];
    if let Some(conn) = session.conn {
        session.inbox.regulate(conn, &session.limits, cx.net);
    }
    if session.has_work() || parts.access.has_work(slot) || !matches!(session.state, State::Active)
    {
        parts.sessions.waiting.insert(slot);
    }
}

fn send_answers(parts: &mut Parts, slot: Slot, cx: &Cx<'_>) {
    let (session, now) = (&mut parts.sessions[slot], cx.now);
    if session.receipts.is_idle() || matches!(session.state, State::CatchingUp) {
        return;
    }
    let answers = session.receipts.advance(&mut parts.mesh);
    if !answers.is_empty() {
        // What a request has brought into view comes before its answer.
        parts.objects.views.catch_up(slot);
        if answers.iter().any(|answer| answer.watch.is_some()) {
            parts.objects.begin_first_view(slot, false, &mut parts.pubsub.outboxes, now);
        }
        let tests = parts.show_objects(slot, cx);
        let session = &mut parts.sessions[slot];
        session.credit.charge_tests(tests);
        if parts.mesh.has_broken_link() && session.revision >= Revision::SECOND {
            parts.pubsub.outboxes.send(slot, &Down::LinkDown { now });
        }
    }
    let outboxes = &mut parts.pubsub.outboxes;
    for Answer { message, wait, watch } in answers {
        if message == Down::Gap {
            outboxes.gap(slot);
        } else {
            outboxes.answer(slot, &message, wait);
        }
        if let Some(id) = watch {
            parts.objects.fill_watch(slot, id, &parts.sessions[slot], outboxes);
        }
    }
}
