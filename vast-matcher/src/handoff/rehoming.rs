//! Which clients should move, and where to.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;

use super::departure;
use crate::home::Home;
use crate::home::session::{Session, Stage};
use crate::home::slot::Slot;
use crate::mesh::Mesh;
use crate::mesh::message::Purpose;
use crate::mesh::topic::Topic;
use crate::settings::MatcherSettings;

/// Each handoff costs the new home a handshake. With a tick of 50 ms this is 1,000 a second.
const OFFERS_PER_TICK_MAX: usize = 50;
const RETRY: Duration = Duration::from_secs(1);
const QUOTA_LIFE: Duration = Duration::from_secs(3);
/// A client with more objects is a server with no place of its own, and is dear to move.
const OBJECTS_TO_FOLLOW_MAX: usize = 1000;

struct Spill {
    contact: Contact,
    site: Xy,
    room: u32,
}

pub(crate) struct Rehoming {
    buffer: f64,
    delay: Duration,
    quota: Option<u32>,
    spill: Vec<Spill>,
    quota_until: Time,
    /// Matchers that are not asked again until then.
    refusing: BTreeMap<MatcherId, Time>,
    /// Every client must go.
    pub(crate) is_emptying: bool,
    pub(crate) skips_fence: bool,
}

impl Rehoming {
    pub(crate) fn new(settings: &MatcherSettings) -> Self {
        Self {
            buffer: settings.handoff_buffer,
            delay: settings.handoff_delay,
            quota: None,
            spill: Vec::new(),
            quota_until: Time::default(),
            refusing: BTreeMap::new(),
            is_emptying: false,
            skips_fence: false,
        }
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

    pub(crate) fn postpone(&self, session: &mut Session, now: Time) {
        session.rehome_at = Some(now + RETRY);
    }

    /// Starts the delay when a client has left our region, and ends it when the client is back.
    #[inline]
    pub(crate) fn note_position(&self, session: &mut Session, mesh: &Mesh) {
        let is_outside = mesh.overlay.regions().is_outside(session.position.flat(), self.buffer);
        session.rehome_at =
            is_outside.then(|| session.rehome_at.unwrap_or(mesh.links.now + self.delay));
    }
}

pub(crate) fn tick(home: &mut Home, mesh: &mut Mesh) {
    let (now, rehoming) = (mesh.links.now, &mut home.rehoming);
    rehoming.refusing.retain(|_, until| now < *until);
    if now >= rehoming.quota_until {
        (rehoming.quota, rehoming.spill) = (None, Vec::new());
    }
    if rehoming.is_emptying {
        return empty(home, mesh);
    }
    let mut asked = 0;
    for (_, session) in home.sessions.iter_mut().filter(|(_, session)| session.can_depart()) {
        rehoming.note_position(session, mesh);
        if asked < OFFERS_PER_TICK_MAX
            && session.rehome_at.is_some_and(|at| at <= now)
            && session.objects.len() <= OBJECTS_TO_FOLLOW_MAX
        {
            asked += 1;
            rehoming.postpone(session, now);
            mesh.route(Purpose::Handoff(session.name_stake.topic), session.position.flat(), None);
        }
    }
    shed(home, mesh);
}

pub(crate) fn on_owner_found(home: &mut Home, name: Topic, owner: Contact, mesh: &mut Mesh) {
    let Some(slot) = home.sessions.named(name) else { return };
    let session = &home.sessions[slot];
    if session.can_depart()
        && session.rehome_at.is_some()
        && owner.id != mesh.me()
        && !mesh.links.is_suspect(owner.id)
        && !home.rehoming.refusing.contains_key(&owner.id)
    {
        departure::offer(home, slot, owner, false, mesh);
    }
}

/// Sends the clients above the quota to the spill targets, each taking those nearest to it.
fn shed(home: &mut Home, mesh: &mut Mesh) {
    let (Some(quota), Some(mine)) = (home.rehoming.quota, mesh.overlay.site()) else { return };
    let is_staying =
        |(_, session): &(Slot, &Session)| !matches!(session.stage, Stage::Departing { .. });
    let staying = home.sessions.iter().filter(is_staying).count();
    let mut excess = staying.saturating_sub(quota as usize).min(OFFERS_PER_TICK_MAX);
    for index in 0..home.rehoming.spill.len() {
        let Spill { contact, site, room } = &mut home.rehoming.spill[index];
        let count = excess.min(*room as usize);
        if count == 0
            || home.rehoming.refusing.contains_key(&contact.id)
            || mesh.links.is_suspect(contact.id)
        {
            continue;
        }
        let pull = |slot: &Slot| {
            let at = home.sessions[*slot].position.flat();
            at.distance_squared(*site) - at.distance_squared(mine)
        };
        let mut slots =
            home.sessions.select(|s| s.can_depart() && s.objects.len() <= OBJECTS_TO_FOLLOW_MAX);
        slots.sort_by(|a, b| pull(a).total_cmp(&pull(b)));
        slots.truncate(count);
        *room -= slots.len() as u32;
        excess -= slots.len();
        let to = contact.clone();
        slots.into_iter().for_each(|slot| departure::offer(home, slot, to.clone(), false, mesh));
    }
}

/// Offers each client to the nearest matcher that has not just refused one.
fn empty(home: &mut Home, mesh: &mut Mesh) {
    let neighbours = mesh.overlay.regions().others();
    let neighbours = neighbours.filter_map(|(id, site)| Some((mesh.links.contact(id)?, site)));
    let spill = home.rehoming.spill.iter().map(|spill| (spill.contact.clone(), spill.site));
    let is_willing = |id| {
        id != mesh.me() && !home.rehoming.refusing.contains_key(&id) && !mesh.links.is_suspect(id)
    };
    let targets: Vec<_> = neighbours.chain(spill).filter(|(to, _)| is_willing(to.id)).collect();
    for slot in home.sessions.select(Session::can_depart).into_iter().take(OFFERS_PER_TICK_MAX) {
        let at = home.sessions[slot].position.flat();
        let nearest = targets.iter().min_by(|a, b| at.distance(a.1).total_cmp(&at.distance(b.1)));
        if let Some((to, _)) = nearest {
            departure::offer(home, slot, to.clone(), true, mesh);
        }
    }
}
