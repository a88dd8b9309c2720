//! The matcher among other servers: its links, the overlay, and claims. Nothing here knows of clients.

pub(crate) mod barrier;
mod claim_set;
mod claims;
pub(crate) mod cover;
mod directory;
pub(crate) mod entries;
mod events;
mod healing;
mod link;
pub(crate) mod links;
pub(crate) mod membership;
mod overlay;
mod probes;
mod readers;
mod regions;
mod rendezvous;
mod suspects;
mod traffic;
pub(crate) mod turns;

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use vast_core::geometry::{Rect, Xy};
use vast_core::io::Net;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::LostHome;
use vast_core::wire::cluster::Contact;
use vast_core::wire::revision::Revision;

pub(crate) use self::claim_set::ClaimSet;
use self::claims::Claims;
pub(crate) use self::claims::Readiness;
use self::cover::Cover;
use self::directory::Directory;
use self::events::LinkEvent;
pub(crate) use self::events::{Loss, MeshEvent};
use self::healing::Healing;
use self::links::Links;
use self::overlay::Overlay;
pub(crate) use self::regions::Peers;
use self::rendezvous::Rendezvous;
pub(crate) use self::suspects::LOSS_MEMORY;
use crate::settings::MatcherSettings;
use crate::wire::message::{
    Claim, ClaimKind, ClaimMessage, HealingMessage, Message, OverlayMessage, Purpose, SiteRecord,
};
use crate::wire::topic::Topic;

const SWEEP_INTERVAL: Duration = Duration::from_secs(2);
/// Matchers that disagree about sites could pass a route round in a circle.
const HOPS_MAX: u16 = 512;

pub(crate) struct Mesh {
    pub(crate) links: Links,
    pub(crate) overlay: Overlay,
    claims: Claims,
    /// The rectangle that names are hashed onto. The whole overlay uses the same.
    pub(crate) name_plane: Rect,
    directory: Directory,
    world_side: f64,
    timeout: Duration,
    events: VecDeque<MeshEvent>,
    sweep_at: Time,
    healing: Healing,
    /// Until then, wants that a lost neighbour held may still be on their way here, so we do not tell a
    /// lease who its counterparts are.
    leases_wait_until: Time,
    /// The newest that the whole cluster speaks, as the entry servers last said, and as the links show.
    pub(crate) entries_revision: Revision,
    links_revision: Revision,
}

impl Mesh {
    pub(crate) fn new(now: Time, me: Contact, settings: &MatcherSettings) -> Self {
        let (world, timeout) = (settings.cluster.world, settings.cluster.failure_timeout);
        Self {
            overlay: Overlay::new(me.id, settings.neighbour_radius),
            links: Links::new(now, me, timeout),
            claims: Claims::new(timeout),
            name_plane: world,
            directory: Directory::default(),
            world_side: world.width().max(world.height()),
            timeout,
            events: VecDeque::new(),
            sweep_at: now,
            healing: Healing::new(timeout),
            leases_wait_until: now,
            entries_revision: Revision::NEWEST,
            links_revision: Revision::NEWEST,
        }
    }

    pub(crate) fn me(&self) -> MatcherId {
        self.links.me.id
    }

    /// Whether every server upholds rights, audiences and tethers, as far as can be known here.
    #[inline]
    pub(crate) fn enforces_access(&self) -> bool {
        self.entries_revision.min(self.links_revision) >= Revision::SECOND
    }

    pub(crate) fn rows(&self) -> usize {
        self.links.len() + self.overlay.rows() + self.claims.len() + self.directory.len()
    }

    pub(crate) fn set_site(&mut self, site: Option<Xy>) {
        self.overlay.set_site(site);
        self.claims.site = site.unwrap_or(self.claims.site);
    }

    /// Begins a new overlay.
    pub(crate) fn found(&mut self, site: Xy) {
        self.set_site(Some(site));
        // A join that failed may have left another overlay's founder here.
        self.healing.founder = None;
        self.links.send(self.me(), Message::Healing(HealingMessage::Founder(self.me())));
    }

    /// After withdrawing: belongs to no overlay any more.
    pub(crate) fn leave(&mut self) {
        self.overlay.leave();
        self.healing.founder = None;
    }

    /// The claims that summarise an area, as finely as the distance between sites calls for.
    pub(crate) fn claim_set(&self, kind: ClaimKind, topic: Topic, bounds: Rect) -> ClaimSet {
        let spacing = self.overlay.regions().spacing().unwrap_or(self.world_side);
        let spacing = spacing.max(self.world_side / 256.0);
        ClaimSet::around(kind, topic, bounds, spacing)
    }

    /// The one cell in which a name's home and its senders meet.
    pub(crate) fn name_claim(&self, kind: ClaimKind, topic: Topic) -> ClaimSet {
        let at = topic.point_in(self.name_plane);
        ClaimSet { kind, topic, cover: Cover::new(Rect::new(at, at), 1.0) }
    }

    /// Makes the claims, and keeps them until `release`.
    pub(crate) fn hold(&mut self, set: ClaimSet, now: Time) -> Readiness {
        self.make(set, 1, now)
    }

    /// Makes the claims, and keeps them for a while.
    pub(crate) fn touch(&mut self, set: ClaimSet, now: Time) -> Readiness {
        self.make(set, 0, now)
    }

    fn make(&mut self, set: ClaimSet, holders: u32, now: Time) -> Readiness {
        for claim in set.claims() {
            if let Some(serial) = self.claims.make(claim, holders, &mut self.links, now) {
                let id = (self.me(), serial);
                self.directory.insert(id, claim, self.overlay.regions(), now);
                // A counterpart registers with us only once, and the owners may not know of it yet. So we
                // answer those that we already hold ourselves.
                for (origin, _) in self.directory.counterparts(claim) {
                    if let Some(contact) = self.links.contact(origin).filter(|_| origin != id.0) {
                        self.claims.register(serial, &contact, false, &mut self.links, now);
                    }
                }
            }
        }
        self.readiness(set)
    }

    /// Gives up the site and every claim. If a partition may be open, those claims could have shown who
    /// has missed messages, so the cluster gets a notice in their place.
    pub(crate) fn withdraw(&mut self, now: Time) {
        if self.claims.has_recent_loss(now) {
            let notice = HealingMessage::DrainNotice {
                leaver: self.me(),
                lost: self.links.lately_lost(now),
                age: Duration::ZERO,
            };
            self.links.send(self.me(), Message::Healing(notice));
        }
        self.end_unused(true, now);
        self.set_site(None);
    }

    /// Whether this matcher may be cut off from others that are alive.
    pub(crate) fn has_broken_link(&self) -> bool {
        self.healing.has_broken_link()
    }

    /// A client resumes here, and says which home it has lost.
    pub(crate) fn on_resume(&mut self, home: LostHome, now: Time) {
        if self.healing.on_resume(home, &mut self.links, now) {
            self.events.push_back(MeshEvent::Healed);
        }
    }

    /// Undoes one `hold`.
    pub(crate) fn release(&mut self, set: ClaimSet, now: Time) {
        for claim in set.claims() {
            if let Some(serial) = self.claims.release(claim, now) {
                self.end(serial);
            }
        }
    }

    fn end(&mut self, serial: u64) {
        self.claims.end(serial, &mut self.links);
        self.directory.remove((self.me(), serial));
    }

    /// Ends the claims that nobody has used for a while, or with `all`, that nobody holds.
    fn end_unused(&mut self, all: bool, now: Time) {
        self.claims.unused(all, now).into_iter().for_each(|serial| self.end(serial));
    }

    /// How many claims have been made so far.
    #[inline]
    pub(crate) fn claims_made(&self) -> u64 {
        self.claims.made
    }

    /// A readiness that was read under the same generation still holds.
    #[inline]
    pub(crate) fn generation(&self) -> u64 {
        self.claims.generation
    }

    /// Whether a claim has stopped being pending, a fence has passed or a link has room again, since the last call.
    pub(crate) fn take_progress(&mut self) -> bool {
        mem::take(&mut self.claims.has_progressed)
    }

    /// That of the worst claim in the set.
    pub(crate) fn readiness(&self, set: ClaimSet) -> Readiness {
        set.claims().map(|claim| self.claims.readiness(claim)).max().unwrap_or(Readiness::Ready)
    }

    pub(crate) fn note_reliable(&mut self, lease: ClaimSet) {
        lease.claims().for_each(|claim| self.claims.note_reliable(claim));
    }

    /// Adds the other matchers that have a claim of the set's kind and topic within its cover.
    #[inline]
    pub(crate) fn add_claimants(&self, set: ClaimSet, peers: &mut Peers) {
        let me = self.me();
        self.directory.overlapping(set.topic, set.kind, set.cover.cells(), |(origin, _)| {
            if origin != me && !peers.contains(&origin) {
                peers.push(origin);
            }
        });
    }

    /// The other matchers that may have subscribers or watchers within `bounds`.
    #[inline]
    pub(crate) fn audience(&self, topic: Topic, bounds: Rect) -> Peers {
        let mut peers = Peers::new();
        if self.links.len() > 0 {
            let cover = Cover::new(bounds, bounds.width().max(bounds.height()) / 4.0);
            self.add_claimants(ClaimSet { kind: ClaimKind::Want, topic, cover }, &mut peers);
        }
        peers
    }

    /// Asks who owns `target`, starting at `via` or here.
    pub(crate) fn route(&mut self, purpose: Purpose, target: Xy, via: Option<&Contact>) {
        let origin = self.links.me.clone();
        let via = via.unwrap_or(&origin).clone();
        let route = OverlayMessage::Route { origin, purpose, target, hops: 0 };
        self.links.open_and_send(&via, Message::Overlay(route));
    }

    /// Takes in what the links have brought, up to the next thing for the rest of the matcher.
    pub(crate) fn poll(&mut self, now: Time) -> Option<MeshEvent> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(event);
            }
            if let Some(claim) = self.claims.newly_doubtful.pop() {
                return Some(MeshEvent::Missed(claim, self.timeout * 3));
            }
            match self.links.poll()? {
                LinkEvent::Hot(from, body) => return Some(MeshEvent::Hot(from, body)),
                LinkEvent::Message(from, Message::Overlay(message)) => {
                    self.on_overlay(from, message, now)
                }
                LinkEvent::Message(from, Message::Claim(message)) => {
                    let Self { claims, directory, links, .. } = self;
                    let regions = self.overlay.regions();
                    let mut rendezvous = Rendezvous { now, claims, directory, regions, links };
                    self.events.extend(rendezvous.handle(from, message));
                }
                LinkEvent::Message(_, Message::Healing(message)) => {
                    let has_site = self.overlay.site().is_some();
                    if self.healing.handle(message, has_site, &mut self.links, now) {
                        return Some(MeshEvent::Healed);
                    }
                }
                LinkEvent::Message(from, message) => {
                    return Some(MeshEvent::Message(from, message));
                }
                LinkEvent::Up(peer, lost_for) => {
                    self.links_revision = self.links_revision.min(self.links.revision(peer));
                    self.overlay.on_link_up(peer, now);
                    if lost_for.is_some() {
                        self.links.send(peer, Message::Claim(ClaimMessage::Renew));
                        self.claims.resync_with(peer, &mut self.links, now);
                    }
                    if self.healing.on_link_up(peer, lost_for, &mut self.links, now) {
                        return Some(MeshEvent::Healed);
                    }
                }
                LinkEvent::Fenced | LinkEvent::Writable => self.claims.has_progressed = true,
                LinkEvent::Closed(peer) => return Some(MeshEvent::Closed(peer)),
                LinkEvent::Lost(loss) => self.on_link_lost(loss, now),
            }
        }
    }

    fn on_overlay(&mut self, from: MatcherId, message: OverlayMessage, now: Time) {
        tracing::trace!(%from, ?message);
        match message {
            OverlayMessage::Route { origin, purpose, target, hops } => {
                let next = self.overlay.regions().nearest(target);
                if let Some(next) = next.filter(|next| *next != self.me() && hops < HOPS_MAX) {
                    let route = OverlayMessage::Route { origin, purpose, target, hops: hops + 1 };
                    self.links.send(next, Message::Overlay(route));
                } else if let Some(site) = self.overlay.site() {
                    let found =
                        OverlayMessage::Found { purpose, site, version: self.overlay.version() };
                    self.links.open_and_send(&origin, Message::Overlay(found));
                }
            }
            OverlayMessage::Found { purpose, site, version } => {
                let Some(contact) = self.links.contact(from) else { return };
                if let Purpose::Claim(serial) = purpose {
                    self.claims.on_found(serial, &contact, &mut self.links, now);
                } else {
                    self.events.push_back(MeshEvent::Found(
                        purpose,
                        SiteRecord { contact, site, version },
                    ));
                }
            }
            message => self.overlay.handle(from, message, &mut self.links, now),
        }
    }

    fn on_link_lost(&mut self, loss: Loss, now: Time) {
        let me = self.me();
        if !loss.is_graceful && self.overlay.enclosing().any(|id| id == loss.peer.id) {
            // The matchers whose claims it held notice the loss up to a heartbeat after us.
            self.leases_wait_until = now + self.timeout * 3 / 10;
        }
        self.overlay.on_link_lost(&loss, &self.links, now);
        self.claims.on_link_lost(&loss, &mut self.links, now);
        self.claims.has_progressed = true;
        if !loss.is_graceful && loss.was_up {
            self.healing.on_link_broken(loss.peer.id, now);
        }
        if !loss.is_graceful && (loss.was_up || self.directory.knows(loss.peer.id)) {
            self.overlay.probe(loss.peer.clone(), now);
        }
        for claim in self.directory.remove_origin(loss.peer.id) {
            let published_to_us = claim.kind == ClaimKind::Lease
                && self.directory.counterparts(claim).iter().any(|(origin, _)| *origin == me);
            if published_to_us && !loss.is_graceful {
                self.events.push_back(MeshEvent::Missed(
                    Claim { kind: ClaimKind::Want, ..claim },
                    self.timeout * 3,
                ));
            }
        }
        self.events.push_back(MeshEvent::Closed(loss.peer.id));
        self.events.push_back(MeshEvent::Lost(loss));
    }

    /// Acts on what has changed, in the order that keeps every region served: claims go to their
    /// new owners, then sites are announced, and only then are registrations answered.
    pub(crate) fn settle(&mut self, now: Time) {
        let have_moved = self.overlay.recompute(&mut self.links, now);
        self.directory.hint_new_owners(have_moved, self.overlay.regions(), &mut self.links, now);
        self.overlay.announce(&mut self.links);
        let leases_wait = now < self.leases_wait_until;
        let is_overlay_settled = self.overlay.is_settled();
        let is_settled = |kind| is_overlay_settled && !(leases_wait && kind == ClaimKind::Lease);
        self.directory.answer(is_settled, self.overlay.regions(), &mut self.links, now);
    }

    /// Whether `poll` or `settle` has more to do.
    pub(crate) fn has_work(&self) -> bool {
        self.links.has_events() || self.overlay.has_changed() || self.claims.has_progressed
    }

    pub(crate) fn tick(&mut self, now: Time, net: &mut dyn Net) {
        self.overlay.tick(&mut self.links, now);
        self.claims.tick(&mut self.links, now);
        self.links_revision = self.links.common_revision();
        if now >= self.sweep_at {
            self.sweep_at = now + SWEEP_INTERVAL;
            self.end_unused(false, now);
            self.claims.renew(&mut self.links, now);
            self.healing.sweep(now);
            self.directory.sweep(&mut self.links, now);
        }
        self.links.tick(now, net);
    }
}
