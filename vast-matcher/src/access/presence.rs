//! Who is in each game that a server here follows.
//!
//! This matcher wants the game's presence everywhere, so every matcher tells it which clients it has, and each
//! that comes or goes. Say ann is handed from A to B. Both then have her for a moment, or neither does, which is
//! no news. She has left only when none has her, and one has named a cause or she has stayed away.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use smallvec::SmallVec;
use vast_core::geometry::Area;
use vast_core::grants::Role;
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::access::LeaveCause;
use vast_core::wire::client::Down;

use crate::mesh::barrier::Barrier;
use crate::mesh::{ClaimSet, Mesh, Peers};
use crate::sessions::Slot;
use crate::wire::access::{AccessMessage, StayKey};
use crate::wire::message::{ClaimKind, Message};
use crate::wire::topic::Topic;

/// A server that arrives in a handoff is told why these have left, in case its old home has not.
const DEPARTURES_KEPT_MAX: usize = 4096;
const DEPARTURE_MEMORY: Duration = Duration::from_secs(10);

struct Stay {
    since: Time,
    role: Role,
    groups: Vec<Name>,
    homes: Peers,
    cause: Option<LeaveCause>,
    /// Without a home it is lost then.
    until: Time,
}

impl Stay {
    fn joined(&self, name: &Name) -> Down {
        Down::Joined {
            name: name.clone(),
            since: self.since,
            role: self.role,
            groups: self.groups.clone(),
        }
    }
}

/// The stays under one name. There are two while one login replaces another.
#[derive(Default)]
struct Person {
    stays: SmallVec<[Stay; 1]>,
    /// The `since` of the one that listeners know of.
    shown: Option<Time>,
}

impl Person {
    /// Decides which stay is the present one, and adds what listeners must be told.
    fn review(&mut self, name: &Name, now: Time, news: &mut Vec<Down>) {
        let newest =
            self.stays.iter().filter(|stay| !stay.homes.is_empty()).max_by_key(|stay| stay.since);
        if let Some(shown) = self.stays.iter().find(|stay| Some(stay.since) == self.shown) {
            let cause = match newest {
                Some(newest) if newest.since == shown.since => None,
                Some(_) => shown.cause.or(Some(LeaveCause::Replaced)),
                None => shown.cause.or((now >= shown.until).then_some(LeaveCause::Lost)),
            };
            if let Some(cause) = cause {
                news.push(Down::Left { name: name.clone(), since: shown.since, cause });
                self.shown = None;
            }
        }
        if let Some(newest) = newest.filter(|_| self.shown.is_none()) {
            news.push(newest.joined(name));
            self.shown = Some(newest.since);
        }
        self.stays.retain(|stay| !stay.homes.is_empty() || Some(stay.since) == self.shown);
    }
}

pub(crate) struct Roster {
    claim: ClaimSet,
    /// Behind the `AskRoster`s, for matchers that still held the claim of an earlier roster.
    barrier: Barrier,
    pub(crate) listeners: Vec<Slot>,
    people: BTreeMap<Name, Person>,
    /// When to look again at each that has no home.
    missing: VecDeque<(Time, Name)>,
    departures: VecDeque<(Time, Down)>,
    /// What the listeners have yet to be told.
    pub(crate) news: Vec<Down>,
}

impl Roster {
    pub(crate) fn is_complete(&self, mesh: &Mesh) -> bool {
        !mesh.readiness(self.claim).is_pending() && self.barrier.has_passed(&mesh.links)
    }

    pub(crate) fn has(&self, name: &Name) -> bool {
        self.people.contains_key(name)
    }

    /// What a new listener is told. One that is between two homes is told of when it is back.
    pub(crate) fn snapshot(&self) -> impl Iterator<Item = Down> {
        let present = self.people.iter().filter_map(|(name, person)| {
            let shown = person.stays.iter().find(|stay| Some(stay.since) == person.shown)?;
            (!shown.homes.is_empty()).then(|| shown.joined(name))
        });
        let is_back = |name: &Name, since: &Time| {
            self.people.get(name).is_some_and(|it| it.shown == Some(*since))
        };
        let departures = self.departures.iter().map(|(_, left)| left);
        let departures = departures.filter(
            move |it| !matches!(it, Down::Left { name, since, .. } if is_back(name, since)),
        );
        departures.cloned().chain(present)
    }

    pub(crate) fn on_here(
        &mut self,
        home: MatcherId,
        key: StayKey,
        (role, groups): (Role, Vec<Name>),
        now: Time,
    ) {
        let StayKey { name, since, .. } = key;
        let person = self.people.entry(name.clone()).or_default();
        let old = person
            .stays
            .iter()
            .position(|stay| stay.since == since)
            .map(|at| person.stays.remove(at));
        let mut stay = Stay {
            since,
            role,
            groups,
            homes: old.map(|old| old.homes).unwrap_or_default(),
            cause: None,
            until: now,
        };
        if stay.homes.is_empty() && person.shown == Some(since) {
            self.news.push(stay.joined(&name));
        }
        stay.homes.retain(|other| *other != home);
        stay.homes.push(home);
        person.stays.push(stay);
        self.review(&name, now);
    }

    /// A client without a cause has until then to turn up elsewhere.
    pub(crate) fn on_gone(
        &mut self,
        home: MatcherId,
        (name, since): (&Name, Time),
        cause: Option<LeaveCause>,
        (now, until): (Time, Time),
    ) {
        let stays = self.people.get_mut(name).into_iter().flat_map(|person| &mut person.stays);
        for stay in stays.filter(|stay| stay.since == since && stay.homes.contains(&home)) {
            stay.homes.retain(|other| *other != home);
            // A home that a client has left for another hears nothing more of it.
            let cause = cause.filter(|cause| *cause != LeaveCause::Lost || stay.homes.is_empty());
            (stay.cause, stay.until) = (stay.cause.or(cause), until);
            if stay.homes.is_empty() && stay.cause.is_none() {
                self.missing.push_back((until, name.clone()));
            }
        }
        self.review(name, now);
    }

    pub(crate) fn on_link_closed(&mut self, home: MatcherId, times: (Time, Time)) {
        let stays = self.people.iter().flat_map(|(name, person)| {
            person
                .stays
                .iter()
                .filter(|stay| stay.homes.contains(&home))
                .map(|stay| (name.clone(), stay.since))
        });
        for (name, since) in stays.collect::<Vec<_>>() {
            self.on_gone(home, (&name, since), None, times);
        }
    }

    pub(crate) fn expire(&mut self, now: Time) {
        while self.missing.front().is_some_and(|(until, _)| *until <= now)
            && let Some((_, name)) = self.missing.pop_front()
        {
            self.review(&name, now);
        }
        let old = self.departures.partition_point(|(at, _)| now - *at > DEPARTURE_MEMORY);
        self.departures.drain(..old.max(self.departures.len().saturating_sub(DEPARTURES_KEPT_MAX)));
    }

    fn review(&mut self, name: &Name, now: Time) {
        let (Some(person), before) = (self.people.get_mut(name), self.news.len()) else { return };
        person.review(name, now, &mut self.news);
        if person.stays.is_empty() {
            self.people.remove(name);
        }
        let left = self.news[before..].iter().filter(|news| matches!(news, Down::Left { .. }));
        self.departures.extend(left.map(|left| (now, left.clone())));
    }
}

/// A roster for each game with a listener here.
#[derive(Default)]
pub(crate) struct Presence(pub(crate) BTreeMap<Topic, Roster>);

impl Presence {
    pub(crate) fn listen(
        &mut self,
        slot: Slot,
        game: Topic,
        mesh: &mut Mesh,
        now: Time,
    ) -> ClaimSet {
        let roster = self.0.entry(game).or_insert_with(|| {
            let claim = mesh.claim_set(ClaimKind::Want, game, Area::everywhere().bounds());
            mesh.hold(claim, now);
            let peers = mesh.links.peers();
            for &matcher in peers.iter().chain([&mesh.me()]) {
                mesh.links.send(matcher, Message::Access(AccessMessage::AskRoster { game }));
            }
            let barrier = Barrier::across(peers, &mut mesh.links);
            let (listeners, people, missing, departures, news) = Default::default();
            Roster { claim, barrier, listeners, people, missing, departures, news }
        });
        roster.listeners.push(slot);
        roster.claim
    }

    pub(crate) fn forget(&mut self, slot: Slot, game: Topic, mesh: &mut Mesh, now: Time) {
        let Some(roster) = self.0.get_mut(&game) else { return };
        roster.listeners.retain(|other| *other != slot);
        if roster.listeners.is_empty() {
            mesh.release(roster.claim, now);
            self.0.remove(&game);
        }
    }
}
