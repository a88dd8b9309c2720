//! What the mesh has brought from other matchers.

use vast_core::error::Error;
use vast_core::name::MatcherId;
use vast_core::wire::hot;

use super::advance::advance;
use super::end::{Exit, end};
use super::parts::{Cx, Parts};
use super::{arrive, depart, login, publish};
use super::{assign, presence, standing};
use crate::handoff::{Departure, Stage};
use crate::mesh::{Loss, MeshEvent};
use crate::sessions::Slot;
use crate::wire::access::AccessMessage;
use crate::wire::forward::Forward;
use crate::wire::message::{
    ClaimKind, DeliveryMessage, HandoffMessage, HandoffToken, Message, Purpose, SourceKey, Unicast,
};

/// Acts on every event that the mesh has.
pub(crate) fn poll(parts: &mut Parts, cx: &mut Cx<'_>) {
    loop {
        let event = parts.mesh.poll(cx.now);
        // One lost link gives a run of these, which are gathered for a single pass over the sessions.
        if let Some(MeshEvent::Missed(claim, window)) = event {
            parts.pubsub.gaps.note_missed(claim, window);
            continue;
        }
        parts.pubsub.tell_gaps(&parts.sessions, &mut parts.mesh.links, cx.now);
        let Some(event) = event else { return };
        on_event(parts, event, cx);
        publish::tell_overruns(parts, cx.now);
    }
}

fn on_event(parts: &mut Parts, event: MeshEvent, cx: &mut Cx<'_>) {
    let now = cx.now;
    match event {
        MeshEvent::Hot(from, body) => {
            if let Ok(Some(forward)) = Forward::decode(&body) {
                publish::on_forward(parts, from, forward, now);
            } else if let Ok(Some(hot::Down::Update(update))) = hot::Down::decode(&body) {
                parts.edit_objects(now, |objects| objects.on_peer_update(from, &update));
            }
        }
        MeshEvent::Message(from, Message::Delivery(message)) => {
            on_delivery(parts, from, message, cx)
        }
        MeshEvent::Message(from, Message::Object(message)) => {
            parts.edit_objects(now, |objects| objects.on_peer_message(from, message))
        }
        MeshEvent::Message(from, Message::Handoff(token, message)) => {
            on_handoff(parts, from, token, message, cx)
        }
        MeshEvent::Message(from, Message::Access(message)) => on_access(parts, from, message, cx),
        MeshEvent::Found(Purpose::Join, owner) => {
            parts.membership.on_owner_found(owner, &mut parts.mesh, now)
        }
        MeshEvent::Found(Purpose::Handoff(name), owner) => {
            depart::on_owner_found(parts, name, owner.contact, now)
        }
        MeshEvent::Claimed(from, claim) => {
            login::on_claimed(&parts.sessions, from, claim, &mut parts.mesh.links);
            parts.edit_objects(now, |objects| objects.on_claimed(from, claim));
            match claim.kind {
                ClaimKind::Name => {
                    standing::vouch_to(parts, from, claim.topic);
                    assign::send_again(parts, claim.topic, from, now);
                }
                ClaimKind::Want if parts.access.is_presence(claim.topic) => {
                    presence::send_roster(parts, from, claim.topic)
                }
                ClaimKind::Want | ClaimKind::Lease => {}
            }
        }
        MeshEvent::Released(claim) => parts.edit_objects(now, |objects| objects.on_released(claim)),
        MeshEvent::Healed => {
            let Parts { pubsub, sessions, mesh, .. } = parts;
            pubsub.gaps.tell_all(sessions, &mut pubsub.outboxes, &mut mesh.links, now);
        }
        MeshEvent::Closed(peer) => {
            parts.pubsub.on_link_closed(peer);
            presence::on_link_closed(parts, peer, now);
            parts.edit_objects(now, |objects| objects.on_link_closed(peer));
        }
        MeshEvent::Lost(loss) => on_link_lost(parts, &loss, cx),
        MeshEvent::Message(..) | MeshEvent::Found(..) | MeshEvent::Missed(..) => {}
    }
}

fn on_delivery(parts: &mut Parts, from: MatcherId, message: DeliveryMessage, cx: &mut Cx<'_>) {
    let Parts { pubsub, sessions, mesh, .. } = parts;
    match message {
        DeliveryMessage::Source { alias, key, is_bulk, role } => {
            let (is_bulk, role) = (is_bulk == Some(true), role.unwrap_or_default());
            pubsub.sources.define(from, alias, SourceKey { is_bulk, role, ..key })
        }
        DeliveryMessage::Reach { key, is_bulk, role, recipients } => {
            pubsub.sources.set_reach(&SourceKey { is_bulk, role, ..key }, from, recipients)
        }
        DeliveryMessage::Overrun { name, login, seq, to, hops } => {
            publish::on_overrun(parts, (name, login, seq), to, hops, cx.now)
        }
        DeliveryMessage::Forget { alias } => pubsub.sources.forget(from, alias),
        DeliveryMessage::Unicast { offset, unicast, is_bulk, role } => {
            mesh.links.note_offset(from, offset);
            let unicast = Unicast {
                is_bulk: is_bulk == Some(true),
                role: role.unwrap_or_default(),
                ..unicast
            };
            publish::deliver_unicast(parts, (from, offset), unicast, cx.now);
        }
        DeliveryMessage::Login { name, rank, is_welcomed, role } => {
            login::on_rival(parts, from, name, (rank, role), is_welcomed, cx)
        }
        DeliveryMessage::Gap { name, hops } => pubsub.gaps.on_gap(
            (name, hops),
            sessions,
            &mut pubsub.outboxes,
            &mut mesh.links,
            cx.now,
        ),
        DeliveryMessage::Unknown => {}
    }
}

fn on_access(parts: &mut Parts, from: MatcherId, message: AccessMessage, cx: &mut Cx<'_>) {
    let now = cx.now;
    match message {
        AccessMessage::Command { name, offset, command } => {
            parts.mesh.links.note_offset(from, offset);
            standing::on_command(parts, name, (from, offset), command, now);
        }
        AccessMessage::Verdict { id, error } => assign::on_verdict(parts, from, id, error, now),
        AccessMessage::Witness { name, standing } => {
            parts.access.witnesses.keep(name, standing, &mut parts.mesh, now)
        }
        AccessMessage::Vouch { name, standing } => {
            if let Some(slot) = parts.sessions.named(name) {
                standing::on_vouch(parts, slot, standing, now);
            }
        }
        AccessMessage::AskRoster { game } => presence::on_ask(parts, from, game),
        message => presence::on_message(parts, from, message, now),
    }
}

fn on_handoff(
    parts: &mut Parts,
    from: MatcherId,
    token: HandoffToken,
    message: HandoffMessage,
    cx: &mut Cx<'_>,
) {
    if let HandoffMessage::Offer(offer) = message {
        return arrive::on_offer(parts, from, token, *offer, cx.now);
    }
    let Some(slot) = parts.handoffs.with_token(&token) else { return };
    let stage = parts.handoffs.stage(slot).filter(|stage| stage.peer() == Some((from, token)));
    let can_advance = match (stage, message) {
        (None, _) => return,
        (_, HandoffMessage::Abandon(error)) => return abandon(parts, slot, error, cx),
        (Some(Stage::Departing { .. }), message) => depart::on_message(parts, slot, &message, cx),
        (_, message) => arrive::on_message(parts, slot, message, cx),
    };
    if can_advance {
        advance(parts, slot, cx);
    }
}

fn on_link_lost(parts: &mut Parts, loss: &Loss, cx: &mut Cx<'_>) {
    parts.sessions.iter_mut().for_each(|(_, session)| session.receipts.on_link_lost(loss));
    let broken: Vec<_> = parts.handoffs.peers().filter(|(_, peer)| *peer == loss.peer.id).collect();
    broken.into_iter().for_each(|(slot, _)| abandon(parts, slot, None, cx));
}

/// Ends a handoff. A client that has not yet ended its stream stays here. Any other must resume, unless
/// an `error` says that its session is over.
fn abandon(parts: &mut Parts, slot: Slot, error: Option<Error>, cx: &mut Cx<'_>) {
    match (parts.handoffs.stage(slot), error) {
        (_, Some(error)) => end(parts, slot, Exit::Refused(error), cx),
        (Some(Stage::Departing { to, step: Departure::Offered | Departure::Invited, .. }), _) => {
            parts.rehoming.note_refusal(to.id, cx.now);
            parts.handoffs.clear(slot, &mut parts.sessions[slot]);
        }
        _ => end(parts, slot, Exit::Interrupted("the handoff failed"), cx),
    }
}
