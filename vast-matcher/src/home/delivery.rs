//! A publication's way: from its publisher or from a link, through the match, into outboxes.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Area;
use vast_core::name::{MatcherId, Name};
use vast_core::settings::check_limit;
use vast_core::wire::hot;

use super::interest::Subscriber;
use super::operations::Outcome;
use super::outboxes::{Delivery, Hold, Parked, Place};
use super::outlet::Outlet;
use super::slot::Slot;
use super::{Home, effort};
use crate::mesh::claims::Standing;
use crate::mesh::message::{DeliveryMessage, Forward, Kind, Message, SourceKey, Unicast};
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Peers};

/// The SDK wraps a payload in an envelope of its own.
const MAIL_ENVELOPE_BYTES: usize = 4096;

pub(crate) struct Publication<'a> {
    pub(crate) seq: u64,
    pub(crate) reliable: bool,
    pub(crate) area: Area,
    pub(crate) payload: &'a [u8],
}

/// Matches a client's publication here, and sends it to the matchers that may want it.
#[inline]
pub(crate) fn publish(
    home: &mut Home,
    slot: Slot,
    channel: &str,
    publication: Publication<'_>,
    mesh: &mut Mesh,
) -> Result<Outcome, Error> {
    let Publication { seq, reliable, ref area, payload } = publication;
    let session = &mut home.sessions[slot];
    session.limits.check_payload(payload.len())?;
    effort::check_area(&mut session.inbox, area, &session.limits)?;
    session.grants.check_extent(area, 0.0)?;
    let bounds = area.bounds();
    let outlet = match session.outlets.get_mut(channel) {
        Some(outlet) => outlet,
        None => {
            let channel = Name::new("channel", channel)?;
            session.grants.check_channel(&channel)?;
            let channels = session.outlets.len() as u64 + 1;
            check_limit("channels_max", channels, session.limits.channels_max.into())?;
            let (game, from) = (session.grants.game.clone(), session.name.clone());
            let key = SourceKey { game, from, login: session.rank.login, channel: channel.clone() };
            let outlet = Outlet::new(home.sources.pin(Arc::new(key)), bounds, mesh.links.now);
            session.outlets.entry(channel).or_insert(outlet)
        }
    };
    let index = outlet.source;
    let source = home.sources.get_mut(index);
    match outlet.lease(source.topic, bounds, reliable, mesh) {
        Standing::New => return Ok(Outcome::Blocked),
        Standing::Shaken if reliable => return Ok(Outcome::Blocked),
        Standing::Doubtful => session.receipts.in_doubt |= reliable,
        Standing::Ready | Standing::Shaken => {}
    }
    let audience = mesh.audience(source.topic, bounds);
    let links = &mut mesh.links;
    if reliable && audience.iter().any(|peer| links.is_congested(*peer)) {
        return Ok(Outcome::Blocked);
    }
    links.position += 1;
    links.counters.publications += 1;
    let position = links.position;
    for peer in audience {
        if !reliable && links.is_congested(peer) {
            links.counters.drops += 1;
            continue;
        }
        outlet.introduce_to(peer, source, links);
        if let Some(out) = links.buffer(peer) {
            Forward { position, alias: source.alias, seq, reliable, area: area.clone(), payload }
                .put(out);
        }
        links.counters.forwards += 1;
        if reliable {
            session.receipts.unconfirmed.add(peer, links);
        }
    }
    fan_out(home, index, (links.me.id, position), &publication, None);
    Ok(Outcome::Done)
}

/// Matches a publication from another matcher.
#[inline]
pub(crate) fn on_forward(home: &mut Home, from: MatcherId, forward: Forward<'_>, mesh: &mut Mesh) {
    let Forward { position, alias, seq, reliable, area, payload } = forward;
    mesh.links.note_position(from, position);
    // The matcher that took the publication has checked it.
    if let Some(index) = home.sources.of_peer(from, alias) {
        fan_out(home, index, (from, position), &Publication { seq, reliable, area, payload }, None);
    }
}

/// Gives a publication to every client that matches, or to `only` this one.
#[inline]
fn fan_out(
    home: &mut Home,
    index: usize,
    place: Place,
    publication: &Publication<'_>,
    only: Option<Slot>,
) {
    let &Publication { seq, reliable, ref area, payload } = publication;
    let source = home.sources.get_mut(index);
    let mut frame = mem::take(&mut home.scratch);
    frame.clear();
    hot::Down::Message { alias: source.alias, seq, reliable, payload }.put(&mut frame);
    let outboxes = &mut home.outboxes;
    let shelved = outboxes.begin(&frame, reliable);
    let delivery = Delivery { place, seq, reliable, payload, frame: &frame, shelved };
    match only {
        Some(slot) => outboxes.deliver(Subscriber::new(slot, true), &delivery, source),
        None => {
            home.interest.matching(source.topic, area, |to| outboxes.deliver(to, &delivery, source))
        }
    }
    home.scratch = frame;
}

/// Sends to every session that has the name: in a handoff there are two, of which one delivers.
pub(crate) fn send_mail(
    home: &mut Home,
    slot: Slot,
    seq: u64,
    to: &Name,
    body: Bytes,
    mesh: &mut Mesh,
) -> Result<Outcome, Error> {
    let session = &home.sessions[slot];
    // An object that is given away travels with its ring.
    let allowance = MAIL_ENVELOPE_BYTES + vast_core::wire::object::Ring::BYTES_MAX;
    session.limits.check_payload(body.len().saturating_sub(allowance))?;
    let topic = Topic::name(&session.grants.game, to);
    let lease = mesh.name_stake(Kind::Lease, topic);
    let standing = mesh.touch(lease);
    let mut homes = Peers::new();
    mesh.add_claimants(mesh.name_stake(Kind::Name, topic), &mut homes);
    if standing.is_pending() || homes.iter().any(|peer| mesh.links.is_congested(*peer)) {
        return Ok(Outcome::Blocked);
    }
    mesh.note_reliable(lease);
    let mail =
        Unicast { to: topic, from: session.name.clone(), login: session.rank.login, seq, body };
    let local = home.sessions.named(topic);
    let receipts = &mut home.sessions[slot].receipts;
    receipts.in_doubt |= standing == Standing::Doubtful;
    if homes.is_empty() && local.is_none() {
        return Err(Error::new(ErrorKind::NotFound, format!("no client is named {to:?}")));
    }
    let links = &mut mesh.links;
    links.position += 1;
    links.counters.publications += 1;
    let position = links.position;
    for peer in homes {
        links.queue(
            peer,
            &Message::Delivery(DeliveryMessage::Unicast { position, mail: mail.clone() }),
        );
        links.counters.forwards += 1;
        receipts.unconfirmed.add(peer, links);
    }
    on_mail(home, (links.me.id, position), mail);
    Ok(Outcome::Done)
}

pub(crate) fn on_mail(home: &mut Home, place: Place, mail: Unicast) {
    if let Some(slot) = home.sessions.named(mail.to) {
        home.outboxes.deliver_mail(slot, place, mail);
    }
}

/// Delivers what was parked for a session that has now begun, and then whatever `hold` lets through.
pub(crate) fn unpark(home: &mut Home, slot: Slot, hold: Option<Hold>) {
    for parked in home.outboxes.set_hold(slot, hold) {
        match parked {
            Parked::Message { place, source, seq, reliable, payload } => {
                let index = home.sources.pin(source);
                let publication =
                    Publication { seq, reliable, area: Area::everywhere(), payload: &payload };
                fan_out(home, index, place, &publication, Some(slot));
                home.sources.unpin(index);
            }
            Parked::Unicast { place, mail } => home.outboxes.deliver_mail(slot, place, mail),
            Parked::Gap => home.outboxes.gap(slot),
        }
    }
}
