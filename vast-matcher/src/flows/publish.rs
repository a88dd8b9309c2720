//! Publications and unicasts: from their sender or from a link, to other matchers and into outboxes.

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::object::Ring;

use super::parts::Parts;
use crate::mesh::links::Links;
use crate::mesh::{Peers, Readiness};
use crate::pubsub::{Mark, Outboxes, PubSub, Publication};
use crate::sessions::{Outcome, Sessions, Slot};
use crate::wire::forward::Forward;
use crate::wire::message::{ClaimKind, DeliveryMessage, Message, Unicast};
use crate::wire::topic::Topic;

/// What a unicast may hold besides a payload: the SDK's envelope, and the ring of an object that is
/// being handed over.
const ENVELOPE_BYTES: usize = 4096 + Ring::BYTES_MAX;

/// Sends a client's publication to the matchers that may want it, and matches it here.
#[inline]
pub(super) fn publish(
    parts: &mut Parts,
    slot: Slot,
    channel: &str,
    publication: &Publication<'_>,
    now: Time,
) -> Result<Outcome, Error> {
    let Parts { sessions, pubsub, mesh, .. } = parts;
    let &Publication { seq, reliable, ref area, payload } = publication;
    let session = &mut sessions[slot];
    session.limits.check_payload(payload.len())?;
    session.credit.check_area(area, &session.limits)?;
    session.grants.check_extent(area, 0.0)?;
    let bounds = area.bounds();
    let writer = match pubsub.writers.get_mut(slot, channel) {
        Some(writer) => writer,
        None => pubsub.writers.add(slot, session, channel, bounds, &mut pubsub.sources, now)?,
    };
    let index = writer.source;
    let source = pubsub.sources.get_mut(index);
    match writer.lease(source.topic, bounds, reliable, mesh, now) {
        Readiness::New => return Ok(Outcome::Blocked),
        Readiness::Rechecking if reliable => return Ok(Outcome::Blocked),
        Readiness::Doubtful => session.receipts.in_doubt |= reliable,
        Readiness::Ready | Readiness::Rechecking => {}
    }
    let audience = mesh.audience(source.topic, bounds);
    let links = &mut mesh.links;
    if reliable && audience.iter().any(|peer| links.is_congested(*peer)) {
        return Ok(Outcome::Blocked);
    }
    let offset = links.next_offset();
    pubsub.publications += 1;
    for peer in audience {
        if !reliable && links.is_congested(peer) {
            pubsub.outboxes.drops += 1;
            continue;
        }
        writer.introduce_to(peer, source, links, now);
        if let Some(out) = links.buffer(peer) {
            Forward { offset, alias: source.alias, seq, reliable, area: area.clone(), payload }
                .put(out);
        }
        pubsub.forwards += 1;
        if reliable {
            session.receipts.unconfirmed.add(peer, links);
        }
    }
    pubsub.fan_out(index, (links.me.id, offset), publication, None, now);
    Ok(Outcome::Done)
}

/// Matches a publication from another matcher, which has checked it.
#[inline]
pub(super) fn on_forward(
    pubsub: &mut PubSub,
    links: &mut Links,
    from: MatcherId,
    forward: Forward<'_>,
    now: Time,
) {
    let Forward { offset, alias, seq, reliable, area, payload } = forward;
    links.note_offset(from, offset);
    if let Some(index) = pubsub.sources.of_peer(from, alias) {
        let publication = Publication { seq, reliable, area, payload };
        pubsub.fan_out(index, (from, offset), &publication, None, now);
    }
}

/// Sends to every session that has the name: in a handoff there are two, of which one delivers.
pub(super) fn send_unicast(
    parts: &mut Parts,
    slot: Slot,
    seq: u64,
    to: &Name,
    body: Bytes,
    now: Time,
) -> Result<Outcome, Error> {
    let Parts { sessions, pubsub, mesh, .. } = parts;
    let session = &sessions[slot];
    session.limits.check_payload(body.len().saturating_sub(ENVELOPE_BYTES))?;
    let topic = Topic::name(&session.grants.game, to);
    let lease = mesh.name_claim(ClaimKind::Lease, topic);
    let readiness = mesh.touch(lease, now);
    let mut homes = Peers::new();
    mesh.add_claimants(mesh.name_claim(ClaimKind::Name, topic), &mut homes);
    if readiness.is_pending() || homes.iter().any(|peer| mesh.links.is_congested(*peer)) {
        return Ok(Outcome::Blocked);
    }
    mesh.note_reliable(lease);
    let unicast =
        Unicast { to: topic, from: session.name.clone(), login: session.rank.login, seq, body };
    let is_local = sessions.named(topic).is_some();
    let receipts = &mut sessions[slot].receipts;
    receipts.in_doubt |= readiness == Readiness::Doubtful;
    if homes.is_empty() && !is_local {
        return Err(Error::new(ErrorKind::NotFound, format!("no client is named {to:?}")));
    }
    let links = &mut mesh.links;
    let offset = links.next_offset();
    pubsub.publications += 1;
    for peer in homes {
        let message = DeliveryMessage::Unicast { offset, unicast: unicast.clone() };
        links.queue(peer, &Message::Delivery(message));
        pubsub.forwards += 1;
        receipts.unconfirmed.add(peer, links);
    }
    deliver_unicast(sessions, &mut pubsub.outboxes, (links.me.id, offset), unicast, now);
    Ok(Outcome::Done)
}

pub(super) fn deliver_unicast(
    sessions: &Sessions,
    outboxes: &mut Outboxes,
    mark: Mark,
    unicast: Unicast,
    now: Time,
) {
    if let Some(slot) = sessions.named(unicast.to) {
        outboxes.deliver_unicast(slot, mark, unicast, now);
    }
}
