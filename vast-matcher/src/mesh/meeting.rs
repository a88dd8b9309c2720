//! How claims meet: each message about one goes to this matcher's own `claims`, or to the
//! `directory` of those that it knows of.

use vast_core::name::MatcherId;
use vast_core::wire::cluster::Contact;

use super::directory::Question;
use super::message::{Claim, ClaimMessage, Message};
use super::suspects::HINDSIGHT;
use super::{Mesh, MeshEvent};

pub(super) fn on_message(mesh: &mut Mesh, from: MatcherId, message: ClaimMessage) {
    tracing::trace!(%from, ?message);
    let Some(sender) = mesh.links.contact(from) else { return };
    let links = &mut mesh.links;
    match message {
        ClaimMessage::Tell { serial, claim, as_owner, in_use, sought } => {
            on_tell(
                mesh,
                &sender,
                claim,
                Question { id: (from, serial), as_owner, in_use, sought },
            );
        }
        ClaimMessage::Told { serial, owners, counterparts } => {
            mesh.claims.on_told(from, serial, &owners, &counterparts, links);
        }
        ClaimMessage::Refer { serials, counterpart } => {
            for serial in serials {
                mesh.claims.tell(serial, &counterpart, false, links);
            }
        }
        ClaimMessage::Release { serial } => {
            mesh.events.extend(mesh.directory.remove((from, serial)).map(MeshEvent::Released));
        }
        ClaimMessage::Hint { origin, serial, claim } => {
            mesh.directory.on_hint(from, &origin, serial, claim, mesh.overlay.regions(), links);
        }
        ClaimMessage::Holding { serial } => mesh.claims.on_holding(&sender, serial, links),
        ClaimMessage::Dropped { serial } => mesh.claims.on_dropped(from, serial),
        ClaimMessage::Missed { claim } => {
            mesh.events.push_back(MeshEvent::Missed(claim, HINDSIGHT));
        }
        ClaimMessage::Renew => mesh.claims.renew_all(links),
        ClaimMessage::Unknown => {}
    }
}

fn on_tell(mesh: &mut Mesh, origin: &Contact, claim: Claim, question: Question) {
    let Question { id: (_, serial), in_use, .. } = question;
    let (me, regions) = (mesh.me(), mesh.overlay.regions());
    if origin.id == me && !mesh.claims.exists(serial) {
        return;
    }

    let is_new = mesh.directory.on_tell(question, claim, regions, mesh.links.now);
    if origin.id == me {
        return;
    }
    let mut has_missed = false;
    for (_, mine) in mesh.directory.counterparts(claim).into_iter().filter(|id| id.0 == me) {
        mesh.claims.tell(mine, origin, false, &mut mesh.links);
        has_missed |= mesh.claims.has_carried_reliable(mine);
    }
    // With no fault, one of two claims is still new when they first meet.
    if is_new && in_use && has_missed {
        tracing::debug!(origin = %origin.id, serial, ?claim, "met too late");
        mesh.links.send(origin.id, Message::Claim(ClaimMessage::Missed { claim }));
    }
    if is_new {
        mesh.events.push_back(MeshEvent::Claimed(origin.id, claim));
    }
}
