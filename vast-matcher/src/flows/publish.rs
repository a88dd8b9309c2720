//! Publications and unicasts: from their sender or from a link, to other matchers and into outboxes.

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::access::Input;
use vast_core::wire::client::Down;
use vast_core::wire::object::Ring;
use vast_core::wire::revision::Revision;

use super::parts::Parts;
use crate::mesh::turns::Sender;
use crate::mesh::{Peers, Readiness};
use crate::pubsub::{Mark, Overrun, Publication};
use crate::sessions::credit::Lane;
use crate::sessions::{Outcome, Slot};
use crate::wire::forward::Forward;
use crate::wire::message::appended_to_sender;
use crate::wire::message::{ClaimKind, DeliveryMessage, Message, Unicast, sender_login};
use crate::wire::topic::Topic;

/// What a unicast may hold besides a payload: the SDK's envelope, and the ring of an object that is
/// being handed over.
const ENVELOPE_BYTES: usize = 4096 + Ring::BYTES_MAX;

/// Sends a client's publication to the matchers that may want it, and matches it here. Its area has been checked.
#[inline]
pub(super) fn publish(
    parts: &mut Parts,
    (slot, lane): (Slot, Lane),
    channel: &str,
    publication: &Publication<'_>,
    now: Time,
) -> Result<Outcome, Error> {
    let Parts { sessions, pubsub, mesh, .. } = parts;
    let &Publication { seq, reliable, ref area, payload, .. } = publication;
    let (session, is_bulk) = (&mut sessions[slot], lane == Lane::Side);
    session.limits.check_payload(payload.len())?;
    let bounds = area.bounds();
    let writer = match pubsub.writers.get_mut(slot, (channel, is_bulk)) {
        Some(writer) => writer,
        None => pubsub.writers.add(
            slot,
            session,
            (channel, is_bulk),
            bounds,
            &mut pubsub.sources,
            now,
        )?,
    };
    let index = writer.source;
    let source = pubsub.sources.get_mut(index);
    match writer.lease(source.topic, bounds, reliable, mesh, now) {
        Readiness::New => return Ok(Outcome::Blocked),
        Readiness::Rechecking if reliable => return Ok(Outcome::Blocked),
        Readiness::Doubtful if reliable => session.receipts.note_doubt(),
        Readiness::Ready | Readiness::Rechecking | Readiness::Doubtful => {}
    }
    if reliable && lane == Lane::Stream && !session.receipts.has_shared() {
        return Ok(Outcome::Held);
    }
    let (mut audience, links) = (mesh.audience(source.topic, bounds), &mut mesh.links);
    let peers = audience.len();
    audience.retain(|peer| reliable || !links.is_congested(*peer));
    match Outcome::of_turn(Sender::new(slot, is_bulk), &audience, payload, links) {
        Outcome::Done => pubsub.outboxes.drops += (peers - audience.len()) as u64,
        waits => return Ok(waits),
    }
    let offset = links.next_offset();
    pubsub.publications += 1;
    for peer in audience {
        writer.introduce_to(peer, source, links, now);
        let payload = if links.use_staged(peer, payload) { &[] } else { payload };
        if let Some(out) = links.buffer(peer) {
            let (audience, area) = (publication.audience.clone(), area.clone());
            Forward { offset, alias: source.alias, seq, reliable, audience, area, payload }
                .put(out);
        }
        pubsub.remote_recipients += u64::from(source.reach_at(peer));
        pubsub.forwards += 1;
        if reliable {
            session.receipts.unconfirmed.add(peer, links);
        }
    }
    pubsub.fan_out(index, (links.me.id, offset), publication, None, sessions, now);
    Ok(Outcome::Done)
}

/// Matches a publication from another matcher, which has checked it.
#[inline]
pub(super) fn on_forward(parts: &mut Parts, from: MatcherId, forward: Forward<'_>, now: Time) {
    let Parts { objects, pubsub, sessions, mesh, .. } = parts;
    let Forward { offset, alias, seq, reliable, audience, area, payload } = forward;
    mesh.links.note_offset(from, offset);
    let Some(index) = pubsub.sources.of_peer(from, alias) else { return };
    let follows_objects = reliable && objects.has_writer(&pubsub.sources.get_mut(index).key.from);
    let (publication, before) =
        (Publication { seq, reliable, audience, area, payload, follows_objects }, pubsub.reached());
    pubsub.fan_out(index, (from, offset), &publication, None, sessions, now);
    let (recipients, source) = ((pubsub.reached() - before) as u32, pubsub.sources.get_mut(index));
    if source.note_reach(recipients, now) {
        let (key, is_bulk, role) = ((*source.key).clone(), source.key.is_bulk, source.key.role);
        mesh.links.send(
            from,
            Message::Delivery(DeliveryMessage::Reach { key, is_bulk, role, recipients }),
        );
    }
}

/// Sends to every session that has the name: in a handoff there are two, of which one delivers.
pub(super) fn send_unicast(
    parts: &mut Parts,
    (slot, lane): (Slot, Lane),
    seq: u64,
    to: &Name,
    body: Bytes,
    now: Time,
) -> Result<Outcome, Error> {
    let Parts { sessions, mesh, .. } = parts;
    let (session, is_bulk) = (&mut sessions[slot], lane == Lane::Side);
    session.limits.check_payload(body.len().saturating_sub(ENVELOPE_BYTES))?;
    if seq == Input::SEQ {
        return Err(Error::new(ErrorKind::Protocol, "seqs start at 1"));
    }
    let question = session.askers.answered_by(to, &body);
    if question.is_none() {
        session.grants.check_send(to)?;
    }
    let topic = Topic::name(&session.grants.game, to);
    let lease = mesh.name_claim(ClaimKind::Lease, topic);
    let readiness = mesh.touch(lease, now);
    let mut homes = Peers::new();
    mesh.add_claimants(mesh.name_claim(ClaimKind::Name, topic), &mut homes);
    if readiness.is_pending() {
        return Ok(Outcome::Blocked);
    } else if lane == Lane::Stream && !session.receipts.has_shared() {
        return Ok(Outcome::Held);
    }
    match Outcome::of_turn(Sender::new(slot, is_bulk), &homes, &body, &mut mesh.links) {
        Outcome::Done => {}
        waits => return Ok(waits),
    }
    mesh.note_reliable(lease);
    question.and_then(|place| session.askers.0.remove(place));
    let (from, login) = (session.name.clone(), sender_login(session.rank.login, is_bulk));
    let unicast = Unicast { to: topic, from, login, seq, body, is_bulk, role: session.grants.role };
    let is_local = sessions.named(topic).is_some();
    let receipts = &mut sessions[slot].receipts;
    if readiness == Readiness::Doubtful {
        receipts.note_doubt();
    }
    if homes.is_empty() && !is_local {
        return Err(Error::new(ErrorKind::NotFound, format!("no client is named {to:?}")));
    }
    emit_unicast(parts, slot, unicast, &homes, now);
    Ok(Outcome::Done)
}

/// Sends a unicast of the client at `slot` to these matchers, and delivers it here.
pub(super) fn emit_unicast(
    parts: &mut Parts,
    slot: Slot,
    unicast: Unicast,
    homes: &[MatcherId],
    now: Time,
) {
    let Parts { sessions, pubsub, mesh, .. } = parts;
    let (links, (is_bulk, role)) =
        (&mut mesh.links, appended_to_sender(unicast.is_bulk, unicast.role));
    let offset = links.next_offset();
    pubsub.publications += 1;
    for &peer in homes {
        let body =
            if links.use_staged(peer, &unicast.body) { Bytes::new() } else { unicast.body.clone() };
        let unicast = Unicast { body, ..unicast.clone() };
        links.queue(
            peer,
            &Message::Delivery(DeliveryMessage::Unicast { offset, unicast, is_bulk, role }),
        );
        pubsub.forwards += 1;
        sessions[slot].receipts.unconfirmed.add(peer, links);
    }
    let mark = (links.me.id, offset);
    deliver_unicast(parts, mark, unicast, now);
}

pub(super) fn deliver_unicast(parts: &mut Parts, mark: Mark, unicast: Unicast, now: Time) {
    let Some(slot) = parts.sessions.named(unicast.to) else { return };
    let (session, is_input) = (&mut parts.sessions[slot], unicast.seq == Input::SEQ);
    if session.grants.rights.send_to.is_some() && !is_input {
        session.askers.note(&unicast.from, &unicast.body);
    }
    let follows_objects = !is_input && parts.objects.has_writer(&unicast.from);
    parts.pubsub.outboxes.deliver_unicast(slot, mark, unicast, follows_objects, now);
}

/// Tells the senders whose messages a full queue has dropped.
#[inline]
pub(super) fn tell_overruns(parts: &mut Parts, now: Time) {
    if parts.pubsub.outboxes.overruns.is_empty() {
        return;
    }
    for Overrun { recipient, sender, envelope, is_unicast } in
        std::mem::take(&mut parts.pubsub.outboxes.overruns)
    {
        let recipient = &parts.sessions[recipient];
        let (name, login, seq) =
            (Topic::name(&recipient.grants.game, &sender), envelope.login, envelope.seq);
        // A publisher has no right to learn who subscribes.
        let to = is_unicast.then(|| recipient.name.clone());
        let is_here =
            parts.sessions.named(name).is_some_and(|slot| parts.sessions[slot].is_served());
        if is_here || envelope.origin == parts.mesh.me() {
            on_overrun(parts, (name, login, seq), to, 0, now);
        } else {
            let overrun = DeliveryMessage::Overrun { name, login, seq, to, hops: 0 };
            parts.mesh.links.send(envelope.origin, Message::Delivery(overrun));
        }
    }
}

/// To a client of the first revision a `Rejected` would mean that nobody got the message, so it is not told.
pub(super) fn on_overrun(
    parts: &mut Parts,
    (name, login, seq): (Topic, Time, u64),
    to: Option<Name>,
    hops: u8,
    now: Time,
) {
    let slot = parts.sessions.named(name);
    if !slot.is_some_and(|slot| parts.sessions[slot].is_served())
        && let Some(home) = parts.pubsub.gaps.next_home(name, hops)
    {
        let overrun = DeliveryMessage::Overrun { name, login, seq, to, hops: hops + 1 };
        return parts.mesh.links.open_and_send(home, Message::Delivery(overrun));
    }
    let Some(slot) = slot else { return };
    let session = &mut parts.sessions[slot];
    if session.rank.login != login
        || session.revision < Revision::SECOND
        || !((to.is_some() && seq != Input::SEQ) || session.credit.allows_refusal(now))
    {
        return;
    }
    let who = to.map_or_else(|| "a subscriber".to_owned(), |name| format!("{name:?}"));
    let message = format!(
        "{who} does not keep up with this client, and has lost this message past its limit `queue_bytes_max`; send less"
    );
    parts.pubsub.outboxes.send(
        slot,
        &Down::Rejected {
            seq: Some(seq).filter(|seq| *seq != Input::SEQ),
            error: Error::new(ErrorKind::Limit, message),
        },
    );
}
