//! Input on a client's connection.

use std::mem;

use vast_core::cache::prefetch;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Input};
use vast_core::time::Time;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::frame::Reader;
use vast_core::wire::revision::Revision;
use vast_core::wire::{control, hot};

use super::advance::advance;
use super::end::{Exit, end};
use super::operations::{claim_ahead, perform, reject};
use super::parts::{Cx, Parts};
use super::{arrive, depart, login};
use crate::sessions::credit::Lane;
use crate::sessions::{Outcome, Slot, turn_away};

/// With room for fields of a later version. Pings cost no credit, so a longer message is not decoded.
const PING_BYTES_MAX: usize = 64;
/// Stream bytes that come so many at once are taken for part of an upload.
const UPLOAD_BYTES_MIN: usize = 512;

#[inline]
pub(crate) fn handle(parts: &mut Parts, input: Input, cx: &mut Cx<'_>) {
    match input {
        Input::Datagram { conn, bytes } => {
            if let Some(slot) = parts.sessions.on(conn) {
                on_datagram(parts, slot, &bytes, cx);
                on_heard(parts, slot, cx.now);
            }
        }
        Input::Stream { conn, bytes } => match parts.sessions.on(conn) {
            Some(slot) => on_stream(parts, slot, (Lane::Stream, &bytes), cx),
            None => on_login_bytes(parts, conn, &bytes, cx),
        },
        Input::Side { conn, bytes } => match parts.sessions.on(conn) {
            Some(slot) => on_stream(parts, slot, (Lane::Side, &bytes), cx),
            None => {
                parts.sessions.pending.forget(conn);
                turn_away(
                    conn,
                    Error::new(ErrorKind::Protocol, "the login must come before the side stream"),
                    cx.net,
                );
            }
        },
        Input::Writable { conn } => {
            let Parts { objects, pubsub, sessions, .. } = parts;
            if let Some(slot) =
                sessions.on(conn).filter(|slot| pubsub.outboxes.on_writable(*slot, cx.now))
            {
                objects.views.schedule(slot, &sessions[slot], &mut pubsub.outboxes, cx.now);
            }
        }
        Input::Accepted { conn, .. } => parts.sessions.pending.accept(conn, cx.now),
        Input::Closed { conn, reason } => match parts.sessions.on(conn) {
            Some(slot) if reason == Input::LEFT => end(parts, slot, Exit::Left, cx),
            // The new home may have ended the session for good. Then its objects must be removed, not
            // orphaned, so we wait for that matcher's word.
            Some(slot) if parts.handoffs.is_invited(slot) => {}
            Some(slot) => end(parts, slot, Exit::Disconnected, cx),
            None => parts.sessions.pending.forget(conn),
        },
        Input::Connected { .. } => {}
    }
}

#[inline]
fn on_heard(parts: &mut Parts, slot: Slot, now: Time) {
    if parts.pubsub.outboxes.reply(slot, now) {
        parts.objects.views.get(slot).into_iter().for_each(|view| view.prefetch());
    }
}

fn on_login_bytes(parts: &mut Parts, conn: ConnId, bytes: &[u8], cx: &mut Cx<'_>) {
    let bytes_max = parts.settings.cluster.login_bytes_max;
    let Some((first, rest)) = parts.sessions.pending.receive(conn, bytes, bytes_max) else {
        return;
    };
    let admitted = first.and_then(|first| match first {
        Up::Join { login, resume, revision, options } => {
            let options = options.unwrap_or_default();
            let slot =
                login::join(parts, (&login, &options), resume, Revision::agreed(revision), cx)?;
            if let Some(lost_home) = resume.and(options.lost_home) {
                parts.mesh.on_resume(lost_home, cx.now);
            }
            Ok(slot)
        }
        Up::Attach { token, revision } => arrive::attach(parts, &token, Revision::agreed(revision)),
        Up::Locate { .. } => Err(Error::new(
            ErrorKind::Protocol,
            "this is a matcher; a ticket must hold the address of an entry server",
        )),
        _ => Err(Error::new(ErrorKind::Protocol, "the first message must be a login")),
    });
    match admitted {
        Ok(slot) => {
            parts.sessions.attach(slot, conn);
            parts.pubsub.outboxes.attach(slot, conn, parts.sessions[slot].revision, cx.net);
            parts.sessions[slot].inbox.deframer = rest;
            on_stream(parts, slot, (Lane::Stream, &[]), cx);
        }
        Err(error) => {
            parts.sessions.refusals += 1;
            turn_away(conn, error, cx.net);
        }
    }
}

fn on_stream(parts: &mut Parts, slot: Slot, input: (Lane, &[u8]), cx: &mut Cx<'_>) {
    // It leaves once its upload is through, which a drain must wait for.
    if input.1.len() >= UPLOAD_BYTES_MIN && parts.handoffs.is_invited(slot) {
        parts.membership.note_progress(cx.now);
    }
    let session = &mut parts.sessions[slot];
    session.heard_at = cx.now;
    match session.inbox.receive(input, &session.limits, &mut session.credit) {
        Ok(refusal) => {
            refusal.into_iter().for_each(|error| reject(parts, slot, None, error));
            if mem::take(&mut parts.sessions[slot].inbox.has_stay) {
                depart::on_stay(parts, slot, cx.now);
            }
            if let Some(count) = parts.sessions[slot].inbox.staged.take() {
                parts.pubsub.outboxes.on_staged(slot, count);
            }
            on_heard(parts, slot, cx.now);
            advance(parts, slot, cx);
        }
        Err(error) => end(parts, slot, Exit::Refused(error), cx),
    }
}

#[inline]
fn on_datagram(parts: &mut Parts, slot: Slot, datagram: &[u8], cx: &mut Cx<'_>) {
    parts.pubsub.prefetch(slot);
    parts.objects.views.prefetch(slot);
    parts.rehoming.prefetch(slot);
    let session = &mut parts.sessions[slot];
    prefetch(session);
    session.heard_at = cx.now;
    let is_current = session.inbox.gate.admit(datagram).is_some();
    let mut reader = Reader::new(datagram);
    let _epoch = reader.varint();
    loop {
        let body = match reader.frame() {
            Ok(Some(body)) => body,
            Ok(None) => break,
            Err(error) => return reject(parts, slot, None, error),
        };
        let credit = &mut parts.sessions[slot].credit;
        let has_operations = credit.allows_operation(cx.now);
        let has_credit = has_operations && credit.allows_bytes(Lane::Datagram, body.len());
        if !has_credit {
            report_flood(parts, slot, has_operations, cx.now);
        }
        if !hot::is_hot(body) {
            on_control_datagram(parts, slot, body, cx.now);
        } else if is_current && !has_credit {
            parts.sessions.drops += 1;
        } else if is_current {
            perform_or_queue(parts, slot, body, cx);
        }
    }
    let session = &mut parts.sessions[slot];
    if session.has_work() {
        claim_ahead(session, &mut parts.mesh, cx.now);
        parts.sessions.waiting.insert(slot);
    }
}

/// A hot frame never ends its session.
#[inline]
fn perform_or_queue(parts: &mut Parts, slot: Slot, body: &[u8], cx: &mut Cx<'_>) {
    let session = &parts.sessions[slot];
    let may_work = session.credit.allows_work(parts.sessions.turn);
    let is_next =
        session.inbox.is_datagram_next() && session.is_served() && !session.receipts.is_full();
    let is_done =
        is_next && may_work && perform(parts, slot, (Lane::Datagram, body), cx) == Outcome::Done;
    parts.sessions.has_yielded |= !may_work;
    if !is_done && !parts.sessions[slot].inbox.push_unreliable(body) {
        parts.sessions.drops += 1;
    }
}

/// In any epoch, and without credit: a client that is held back must not think that we are dead, and its
/// downloads go on.
fn on_control_datagram(parts: &mut Parts, slot: Slot, body: &[u8], now: Time) {
    match (body.len() <= PING_BYTES_MAX).then(|| control::decode(body)) {
        Some(Ok(Up::Ping { sent })) if parts.sessions[slot].credit.allows_ping(now) => {
            let pong = control::encode(&Down::Pong { sent, now });
            parts.pubsub.outboxes.urgent_outbox(slot).unreliable(&pong);
        }
        Some(Ok(Up::Staged { count })) => parts.pubsub.outboxes.on_staged(slot, count),
        _ => {}
    }
}

#[cold]
fn report_flood(parts: &mut Parts, slot: Slot, is_for_bytes: bool, now: Time) {
    let session = &mut parts.sessions[slot];
    if (is_for_bytes || session.inbox.is_empty()) && session.credit.allows_refusal(now) {
        let (setting, limit) = match is_for_bytes {
            true => ("bytes_per_second_max", session.limits.bytes_per_second_max),
            false => ("operations_per_second_max", session.limits.operations_per_second_max),
        };
        let message = format!("datagrams are dropped past the limit `{setting}` of {limit}");
        reject(parts, slot, None, Error::new(ErrorKind::Limit, message));
    }
}
