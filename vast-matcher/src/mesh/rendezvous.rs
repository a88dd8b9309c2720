//! How claims find each other. A message about one goes to this matcher's own `Claims`, or to the
//! `Directory` of those that it holds.

use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::claims::Claims;
use super::directory::{Directory, Registration};
use super::events::MeshEvent;
use super::links::Links;
use super::regions::Regions;
use super::suspects::LOSS_MEMORY;
use crate::wire::message::{Claim, ClaimMessage, Message};

pub(super) struct Rendezvous<'a> {
    pub(super) now: Time,
    pub(super) claims: &'a mut Claims,
    pub(super) directory: &'a mut Directory,
    pub(super) regions: &'a Regions,
    pub(super) links: &'a mut Links,
}

impl Rendezvous<'_> {
    pub(super) fn handle(&mut self, from: MatcherId, message: ClaimMessage) -> Option<MeshEvent> {
        tracing::trace!(%from, ?message);
        let sender = self.links.contact(from)?;
        let (links, now) = (&mut *self.links, self.now);
        match message {
            ClaimMessage::Register { serial, claim, as_owner, in_use, unreached } => {
                let registration = Registration { id: (from, serial), as_owner, in_use, unreached };
                return self.on_register(&sender, claim, registration);
            }
            ClaimMessage::Release { serial } => {
                return self.directory.remove((from, serial)).map(MeshEvent::Released);
            }
            ClaimMessage::Missed { claim } => return Some(MeshEvent::Missed(claim, LOSS_MEMORY)),
            ClaimMessage::Registered { serial, owners, counterparts } => {
                self.claims.on_registered(from, serial, &owners, &counterparts, links, now);
            }
            ClaimMessage::Refer { serials, counterpart } => {
                for serial in serials {
                    self.claims.register(serial, &counterpart, false, links, now);
                }
            }
            ClaimMessage::Hint { origin, serial, claim } => {
                self.directory.on_hint(from, &origin, (serial, claim), self.regions, links, now);
            }
            ClaimMessage::Holding { serial } => self.claims.on_holding(&sender, serial, links, now),
            ClaimMessage::Dropped { serial } => self.claims.on_dropped(from, serial),
            ClaimMessage::Renew => {
                self.claims.renew_all(now);
                self.claims.resync_with(from, links, now);
            }
            ClaimMessage::Unknown => {}
        }
        None
    }

    /// Takes a claim in, and registers our own counterparts with its origin in return.
    fn on_register(
        &mut self,
        origin: &Contact,
        claim: Claim,
        registration: Registration,
    ) -> Option<MeshEvent> {
        let Registration { id: (_, serial), in_use, .. } = registration;
        let me = self.links.me.id;
        if origin.id == me && !self.claims.exists(serial) {
            return None;
        }
        let is_new = self.directory.on_register(registration, claim, self.regions, self.now);
        if origin.id == me {
            return None;
        }
        let mut has_published = false;
        for (_, mine) in self.directory.counterparts(claim).into_iter().filter(|id| id.0 == me) {
            self.claims.register(mine, origin, false, self.links, self.now);
            has_published |= self.claims.has_carried_reliable(mine);
        }
        // Without a fault, two claims meet before the later one is used. So these subscribers were
        // already listening while we published without knowing of them.
        if is_new && in_use && has_published {
            tracing::debug!(origin = %origin.id, serial, ?claim, "met too late");
            self.links.send(origin.id, Message::Claim(ClaimMessage::Missed { claim }));
        }
        is_new.then_some(MeshEvent::Claimed(origin.id, claim))
    }
}
