//! Which clients should move, and where to.
//!
//! A client moves when it has stayed past a border, when an entry server's quota says that this matcher
//! has too many, or when the matcher drains.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::stages::{Handoffs, Stage};
use crate::mesh::Mesh;
use crate::objects::Objects;
use crate::sessions::{PerSession, Session, Sessions, Slot};
use crate::settings::MatcherSettings;
use crate::wire::message::Purpose;

/// Each handoff costs the new home a handshake. With a tick of 50 ms this is 1,000 a second.
const OFFERS_PER_TICK_MAX: usize = 50;
const RETRY: Duration = Duration::from_secs(1);
const QUOTA_LIFE: Duration = Duration::from_secs(3);
/// A client with more objects is a game server, which has no place of its own and is costly to move.
const OBJECTS_TO_FOLLOW_MAX: usize = 1000;

/// A client to offer to another matcher.
pub(crate) struct Move {
    pub(crate) slot: Slot,
    pub(crate) to: Contact,
    /// This matcher is draining, so the other's quota does not count.
    pub(crate) is_urgent: bool,
}

/// A matcher that can take clients above our quota.
struct Spill {
    contact: Contact,
    site: Xy,
    room: u32,
}

pub(crate) struct Rehoming {
    buffer: f64,
    delay: Duration,
    /// For each client outside our region: when to look for its new home.
    due: PerSession<Option<Time>>,
    quota: Option<u32>,
    spill: Vec<Spill>,
    quota_until: Time,
    /// Matchers that have refused a client, and are not asked again until then.
    refusing: BTreeMap<MatcherId, Time>,
}

impl Rehoming {
    pub(crate) fn new(settings: &MatcherSettings) -> Self {
        Self {
            buffer: settings.handoff_buffer,
            delay: settings.handoff_delay,
            due: PerSession::default(),
            quota: None,
            spill: Vec::new(),
            quota_until: Time::default(),
            refusing: BTreeMap::new(),
        }
    }

    pub(crate) fn open(&mut self, slot: Slot) {
        self.due.open(slot);
    }

    #[inline]
    pub(crate) fn prefetch(&self, slot: Slot) {
        self.due.prefetch(slot);
    }

    pub(crate) fn set_quota(
        &mut self,
        clients: Option<u32>,
        spill: Vec<(Contact, Xy, u32)>,
        now: Time,
    ) {
        (self.quota, self.quota_until) = (clients, now + QUOTA_LIFE);
        self.spill =
            spill.into_iter().map(|(contact, site, room)| Spill { contact, site, room }).collect();
    }

    pub(crate) fn is_at_quota(&self, clients: usize, now: Time) -> bool {
        now < self.quota_until && self.quota.is_some_and(|quota| clients >= quota as usize)
    }

    pub(crate) fn note_refusal(&mut self, by: MatcherId, now: Time) {
        self.refusing.insert(by, now + RETRY / 2);
    }

    pub(crate) fn postpone(&mut self, slot: Slot, now: Time) {
        self.due[slot] = Some(now + RETRY);
    }

    /// Starts the delay when a client has left our region, and ends it when the client is back.
    #[inline]
    pub(crate) fn note_position(&mut self, slot: Slot, session: &Session, mesh: &Mesh, now: Time) {
        let is_outside = mesh.overlay.regions().is_outside(session.position.flat(), self.buffer);
        self.due[slot] = is_outside.then(|| self.due[slot].unwrap_or(now + self.delay));
    }

    /// Whether a client should go to `owner`, which a route has found to own its position.
    pub(crate) fn should_move(&self, slot: Slot, owner: MatcherId, mesh: &Mesh) -> bool {
        self.due[slot].is_some() && owner != mesh.me() && self.may_ask(owner, mesh)
    }

    fn may_ask(&self, id: MatcherId, mesh: &Mesh) -> bool {
        !self.refusing.contains_key(&id) && !mesh.links.is_suspect(id)
    }

    pub(crate) fn expire(&mut self, now: Time) {
        self.refusing.retain(|_, until| now < *until);
        if now >= self.quota_until {
            (self.quota, self.spill) = (None, Vec::new());
        }
    }

    /// Asks the overlay who owns the position of each client that has stayed past a border.
    pub(crate) fn look_for_homes(
        &mut self,
        sessions: &Sessions,
        handoffs: &Handoffs,
        objects: &Objects,
        mesh: &mut Mesh,
        now: Time,
    ) {
        let mut asked = 0;
        for (slot, session) in sessions.iter().filter(|(slot, s)| handoffs.can_depart(*slot, s)) {
            self.note_position(slot, session, mesh, now);
            if asked < OFFERS_PER_TICK_MAX
                && self.due[slot].is_some_and(|at| at <= now)
                && objects.managed_count(slot) <= OBJECTS_TO_FOLLOW_MAX
            {
                asked += 1;
                self.postpone(slot, now);
                let purpose = Purpose::Handoff(session.name_claim.topic);
                mesh.route(purpose, session.position.flat(), None);
            }
        }
    }

    /// Shares the clients above the quota among the spill targets, each taking those nearest to it.
    pub(crate) fn shed(
        &mut self,
        sessions: &Sessions,
        handoffs: &Handoffs,
        objects: &Objects,
        mesh: &Mesh,
    ) -> Vec<Move> {
        let mut moves: Vec<Move> = Vec::new();
        let (Some(quota), Some(mine)) = (self.quota, mesh.overlay.site()) else { return moves };
        let is_leaving = |slot| matches!(handoffs.stage(slot), Some(Stage::Departing { .. }));
        let staying = sessions.iter().filter(|(slot, _)| !is_leaving(*slot)).count();
        let excess = staying.saturating_sub(quota as usize).min(OFFERS_PER_TICK_MAX);
        for index in 0..self.spill.len() {
            let Spill { contact, site, room } = &self.spill[index];
            let count = (excess - moves.len()).min(*room as usize);
            if count == 0 || !self.may_ask(contact.id, mesh) {
                continue;
            }
            let mut slots = sessions.select(|slot, session| {
                handoffs.can_depart(slot, session)
                    && objects.managed_count(slot) <= OBJECTS_TO_FOLLOW_MAX
                    && moves.iter().all(|planned| planned.slot != slot)
            });
            let detour = |slot: &Slot| {
                let at = sessions[*slot].position.flat();
                at.distance_squared(*site) - at.distance_squared(mine)
            };
            slots.sort_by(|a, b| detour(a).total_cmp(&detour(b)));
            slots.truncate(count);
            moves.extend(slots.iter().map(|&slot| Move {
                slot,
                to: contact.clone(),
                is_urgent: false,
            }));
            self.spill[index].room -= slots.len() as u32;
        }
        moves
    }

    /// For a drain: sends each client to the nearest matcher that has not just refused one.
    pub(crate) fn empty(
        &self,
        sessions: &Sessions,
        handoffs: &Handoffs,
        mesh: &Mesh,
        mut may_go: impl FnMut(Slot) -> bool,
    ) -> Vec<Move> {
        let neighbours = mesh.overlay.regions().others();
        let neighbours = neighbours.filter_map(|(id, site)| Some((mesh.links.contact(id)?, site)));
        let spill = self.spill.iter().map(|spill| (spill.contact.clone(), spill.site));
        let is_willing = |id| id != mesh.me() && self.may_ask(id, mesh);
        let targets: Vec<_> = neighbours.chain(spill).filter(|(to, _)| is_willing(to.id)).collect();
        let nearest = |(slot, session): (Slot, &Session)| {
            let at = session.position.flat();
            let (to, _) =
                targets.iter().min_by(|a, b| at.distance(a.1).total_cmp(&at.distance(b.1)))?;
            Some(Move { slot, to: to.clone(), is_urgent: true })
        };
        let movable = sessions.iter().filter(|(slot, session)| handoffs.can_depart(*slot, session));
        movable
            .filter(|(slot, _)| may_go(*slot))
            .take(OFFERS_PER_TICK_MAX)
            .filter_map(nearest)
            .collect()
    }
}
