//! The matcher among other matchers. Nothing here knows of clients.

pub(crate) mod barrier;
pub(crate) mod cell;
pub(crate) mod checks;
pub(crate) mod claims;
mod directory;
mod link;
pub(crate) mod links;
mod meeting;
pub(crate) mod message;
mod overlay;
mod probes;
mod readers;
mod regions;
mod reunion;
mod stake;
pub(crate) mod suspects;
pub(crate) mod topic;

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use smallvec::SmallVec;
use vast_core::geometry::{Rect, Xy};
use vast_core::io::Net;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use self::cell::Cover;
use self::claims::{Claims, Standing};
use self::directory::Directory;
use self::links::{LinkEvent, Links, Loss};
use self::message::{
    Claim, ClaimMessage, Kind, Message, OverlayMessage, Purpose, ReunionMessage, Sighting,
};
use self::overlay::Overlay;
use self::reunion::Reunion;
pub(crate) use self::stake::Stake;
use self::topic::Topic;
use crate::settings::MatcherSettings;

const SWEEP_INTERVAL: Duration = Duration::from_secs(2);
/// Views that disagree could pass a route round in a circle.
const HOPS_MAX: u16 = 512;

pub(crate) type Peers = SmallVec<[MatcherId; 8]>;

/// What the rest of the matcher must act on.
pub(crate) enum MeshEvent {
    /// A message that is not the mesh's own.
    Message(MatcherId, Message),
    Hot(MatcherId, Bytes),
    Found(Purpose, Sighting),
    /// Another matcher made a claim known here.
    Claimed(MatcherId, Claim),
    /// Another matcher ended a claim.
    Released(Claim),
    /// Reliable messages for this cell may have been lost, up to this long ago.
    Missed(Claim, Duration),
    /// Reliable messages for anyone may have been lost.
    Reunited,
    /// Aliases shared with this matcher are void.
    Closed(MatcherId),
    Lost(Loss),
}

pub(crate) struct Mesh {
    pub(crate) links: Links,
    pub(crate) overlay: Overlay,
    pub(crate) claims: Claims,
    /// The rectangle that names are hashed onto. The whole overlay uses the same.
    pub(crate) name_plane: Rect,
    directory: Directory,
    world_side: f64,
    timeout: Duration,
    events: VecDeque<MeshEvent>,
    sweep_at: Time,
    reunion: Reunion,
    /// Until then, claims that a lost neighbour held may still be on their way here.
    wary_until: Time,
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
            reunion: Reunion::default(),
            wary_until: now,
        }
    }

    pub(crate) fn me(&self) -> MatcherId {
        self.links.me.id
    }

    pub(crate) fn rows(&self) -> usize {
        self.links.len() + self.overlay.rows() + self.claims.len() + self.directory.len()
    }

    pub(crate) fn set_site(&mut self, site: Option<Xy>) {
        self.overlay.set_site(site);
        self.claims.origin = site.unwrap_or(self.claims.origin);
    }

    /// Begins a new overlay.
    pub(crate) fn found(&mut self, site: Xy) {
        self.set_site(Some(site));
        // A join that failed may have told it of another's.
        self.reunion.founder = None;
        self.links.send(self.me(), Message::Reunion(ReunionMessage::Founder(self.me())));
    }

    /// After withdrawing: belongs to no overlay any more.
    pub(crate) fn forget_place(&mut self) {
        self.overlay.forget_place();
        self.reunion.founder = None;
    }

    /// Summarises an area, as finely as the distance between sites calls for.
    pub(crate) fn stake(&self, kind: Kind, topic: Topic, bounds: Rect) -> Stake {
        let spacing = self.overlay.regions().spacing().unwrap_or(self.world_side);
        let spacing = spacing.max(self.world_side / 256.0);
        Stake::around(kind, topic, bounds, spacing)
    }

    /// The one cell in which a name's home and its senders meet.
    pub(crate) fn name_stake(&self, kind: Kind, topic: Topic) -> Stake {
        let at = topic.point_in(self.name_plane);
        Stake { kind, topic, cover: Cover::new(Rect::new(at, at), 1.0) }
    }

    /// Makes the claims, and keeps them until `let_go`.
    pub(crate) fn hold(&mut self, stake: Stake) -> Standing {
        self.make(stake, 1)
    }

    /// Makes the claims, and keeps them for a while.
    pub(crate) fn touch(&mut self, stake: Stake) -> Standing {
        self.make(stake, 0)
    }

    fn make(&mut self, stake: Stake, holders: u32) -> Standing {
        for claim in stake.claims() {
            if let Some(serial) = self.claims.make(claim, holders, &mut self.links) {
                let id = (self.me(), serial);
                self.directory.insert(id, claim, self.overlay.regions(), self.links.now);
                // A counterpart that has told us will not tell us again, and may not have reached the owners yet.
                for (origin, _) in self.directory.counterparts(claim) {
                    if let Some(contact) = self.links.contact(origin).filter(|_| origin != id.0) {
                        self.claims.tell(serial, &contact, false, &mut self.links);
                    }
                }
            }
        }
        self.standing(stake)
    }

    /// Gives up the site and every claim, and with them what they could have shown of a partition.
    pub(crate) fn withdraw(&mut self) {
        if self.claims.is_troubled(self.links.now) {
            let testament = ReunionMessage::Testament {
                leaver: self.me(),
                lost: self.links.lately_lost(),
                age: Duration::ZERO,
            };
            self.links.send(self.me(), Message::Reunion(testament));
        }
        self.end_unused(true);
        self.set_site(None);
    }

    pub(crate) fn let_go(&mut self, stake: Stake) {
        for claim in stake.claims() {
            if let Some(serial) = self.claims.let_go(claim, self.links.now) {
                self.end(serial);
            }
        }
    }

    fn end(&mut self, serial: u64) {
        self.claims.end(serial, &mut self.links);
        self.directory.remove((self.me(), serial));
    }

    /// Ends the claims that nobody has used for a while, or with `all`, that nobody holds.
    fn end_unused(&mut self, all: bool) {
        self.claims.unused(all, self.links.now).into_iter().for_each(|serial| self.end(serial));
    }

    pub(crate) fn standing(&self, stake: Stake) -> Standing {
        stake.claims().map(|claim| self.claims.standing(claim)).max().unwrap_or(Standing::Ready)
    }

    pub(crate) fn note_reliable(&mut self, lease: Stake) {
        lease.claims().for_each(|claim| self.claims.note_reliable(claim));
    }

    /// Adds the other matchers that have a claim of the stake's kind and topic within its cover.
    #[inline]
    pub(crate) fn add_claimants(&self, stake: Stake, peers: &mut Peers) {
        let me = self.me();
        self.directory.overlapping(stake.topic, stake.kind, stake.cover.cells(), |(origin, _)| {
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
            self.add_claimants(Stake { kind: Kind::Want, topic, cover }, &mut peers);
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
    pub(crate) fn poll(&mut self) -> Option<MeshEvent> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Some(event);
            }
            if let Some(claim) = self.claims.doubted.pop() {
                return Some(MeshEvent::Missed(claim, self.timeout * 3));
            }
            match self.links.poll()? {
                LinkEvent::Hot(from, body) => return Some(MeshEvent::Hot(from, body)),
                LinkEvent::Message(from, Message::Overlay(message)) => {
                    self.on_overlay(from, message)
                }
                LinkEvent::Message(from, Message::Claim(message)) => {
                    meeting::on_message(self, from, message)
                }
                LinkEvent::Message(_, Message::Reunion(message)) => {
                    if self.reunion.handle(message, self.overlay.site().is_some(), &mut self.links)
                    {
                        return Some(MeshEvent::Reunited);
                    }
                }
                LinkEvent::Message(from, message) => {
                    return Some(MeshEvent::Message(from, message));
                }
                LinkEvent::Up(peer, lost_for) => {
                    self.overlay.on_link_up(peer, self.links.now);
                    if lost_for.is_some() {
                        self.links.send(peer, Message::Claim(ClaimMessage::Renew));
                    }
                    if self.reunion.on_link_up(peer, lost_for, &mut self.links) {
                        return Some(MeshEvent::Reunited);
                    }
                }
                LinkEvent::Fenced => self.claims.has_progressed = true,
                LinkEvent::Closed(peer) => return Some(MeshEvent::Closed(peer)),
                LinkEvent::Lost(loss) => self.on_link_lost(loss),
            }
        }
    }

    fn on_overlay(&mut self, from: MatcherId, message: OverlayMessage) {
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
                    self.claims.on_found(serial, &contact, &mut self.links);
                } else {
                    self.events
                        .push_back(MeshEvent::Found(purpose, Sighting { contact, site, version }));
                }
            }
            message => self.overlay.handle(from, message, &mut self.links),
        }
    }

    fn on_link_lost(&mut self, loss: Loss) {
        let me = self.me();
        if !loss.is_graceful && self.overlay.enclosing().any(|id| id == loss.peer.id) {
            // Their origins notice the loss up to a heartbeat after us.
            self.wary_until = self.links.now + self.timeout * 3 / 10;
        }
        self.overlay.on_link_lost(&loss, &self.links);
        self.claims.on_link_lost(&loss, &mut self.links);
        self.claims.has_progressed = true;
        if !loss.is_graceful && self.directory.knows(loss.peer.id) {
            self.overlay.probe(loss.peer.clone(), self.links.now);
        }
        for claim in self.directory.remove_origin(loss.peer.id) {
            let fed_us = claim.kind == Kind::Lease
                && self.directory.counterparts(claim).iter().any(|(origin, _)| *origin == me);
            if fed_us && !loss.is_graceful {
                self.events.push_back(MeshEvent::Missed(
                    Claim { kind: Kind::Want, ..claim },
                    self.timeout * 3,
                ));
            }
        }
        self.events.push_back(MeshEvent::Closed(loss.peer.id));
        self.events.push_back(MeshEvent::Lost(loss));
    }

    /// Acts on what has changed, in the order that keeps every region served: claims go to their
    /// new owners, then sites are announced, and only then are questions answered.
    pub(crate) fn settle(&mut self) {
        let have_moved = self.overlay.survey(&mut self.links);
        self.directory.hand_over(have_moved, self.overlay.regions(), &mut self.links);
        self.overlay.announce(&mut self.links);
        let is_wary = self.links.now < self.wary_until;
        let is_settled = |kind| !(is_wary && kind == Kind::Lease) && self.overlay.is_settled();
        self.directory.answer(is_settled, self.overlay.regions(), &mut self.links);
    }

    /// Whether `poll` or `settle` has more to do.
    pub(crate) fn has_work(&self) -> bool {
        self.links.has_events() || self.overlay.has_changed() || self.claims.has_progressed
    }

    pub(crate) fn tick(&mut self, net: &mut dyn Net) {
        self.overlay.tick(&mut self.links);
        self.claims.tick(&mut self.links);
        if self.links.now >= self.sweep_at {
            self.sweep_at = self.links.now + SWEEP_INTERVAL;
            self.end_unused(false);
            self.claims.renew(&mut self.links);
            self.reunion.sweep(self.links.now);
            self.directory.sweep(&mut self.links);
        }
        self.links.tick(net);
    }
}
