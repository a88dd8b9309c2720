//! Who the neighbours are: this matcher's part of the Voronoi overlay.
//!
//! When matcher A moves its site, it sends the new one to each enclosing neighbour. Neighbour B first
//! passes on the claims that now lie in A's region, and then answers `Seen`. Once all have answered, A
//! is *settled*: it holds every claim in its region. This works because a site counts only when its
//! own matcher has sent it. What others report merely makes A greet that matcher.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use tracing::debug;
use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::voronoi;
use vast_core::wire::cluster::Contact;

use super::events::Loss;
use super::links::Links;
use super::probes::Probes;
use super::regions::Regions;
use crate::wire::message::{Message, OverlayMessage, SiteRecord};

/// A neighbour that is no longer needed stays this long, so that moves under way can complete.
const NEIGHBOUR_LINGER: Duration = Duration::from_secs(3);
const CANDIDATE_LIFE: Duration = Duration::from_secs(1);
const CANDIDATES_MAX: usize = 1024;
const REPAIR_INTERVAL: Duration = Duration::from_secs(2);
/// Matchers are introduced a little before they come within the radius, and accept a little more.
const RADIUS_TO_INTRODUCE: f64 = 1.02;
const RADIUS_TO_ACCEPT: f64 = 1.05;

struct Neighbour {
    contact: Contact,
    /// Reported by a third matcher, until `is_first_hand`.
    site: Option<Xy>,
    version: u64,
    is_first_hand: bool,
    is_enclosing: bool,
    is_needed: bool,
    needed_at: Time,
    /// The versions of our site that it was sent, was asked to answer, and has answered.
    sent: u64,
    asked: u64,
    seen: u64,
    /// We are not settled until it has answered this version.
    awaited: u64,
    /// The version of its site that we have yet to answer.
    owed_answer: Option<u64>,
    /// Its own enclosing neighbours, whom we greet if it vanishes.
    enclosing: Vec<SiteRecord>,
}

pub(crate) struct Overlay {
    me: MatcherId,
    site: Option<Xy>,
    /// The site, or where it last was: a matcher that withdraws still passes claims on from there.
    anchor: Option<Xy>,
    version: u64,
    radius: f64,
    neighbours: BTreeMap<MatcherId, Neighbour>,
    /// Matchers that others have reported, and that may turn out to be neighbours.
    candidates: BTreeMap<MatcherId, (SiteRecord, Time)>,
    /// `(a, b)` where `a` has been told of `b`, and still has reason to know it. Sorted.
    introduced: Vec<(u64, u64)>,
    probes: Probes,
    regions: Regions,
    /// `recompute` has work to do.
    has_changed: bool,
    /// `announce` has work to do.
    has_news: bool,
    repair_at: Time,
    repairs: usize,
}

impl Overlay {
    pub(crate) fn new(me: MatcherId, radius: f64) -> Self {
        Self {
            me,
            site: None,
            anchor: None,
            version: 1,
            radius,
            neighbours: BTreeMap::new(),
            candidates: BTreeMap::new(),
            introduced: Vec::new(),
            probes: Probes::default(),
            regions: Regions::new(me, None, Vec::new()),
            has_changed: false,
            has_news: false,
            repair_at: Time::default(),
            repairs: 0,
        }
    }

    pub(crate) fn site(&self) -> Option<Xy> {
        self.site
    }

    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    pub(crate) fn regions(&self) -> &Regions {
        &self.regions
    }

    pub(crate) fn rows(&self) -> usize {
        self.neighbours.len() + self.candidates.len()
    }

    pub(crate) fn enclosing(&self) -> impl Iterator<Item = MatcherId> {
        self.neighbours.values().filter(|n| n.is_enclosing && n.is_first_hand).map(|n| n.contact.id)
    }

    pub(crate) fn has_changed(&self) -> bool {
        self.has_changed
    }

    pub(crate) fn is_settled(&self) -> bool {
        !self.has_changed && self.neighbours.values().all(|n| n.seen >= n.awaited)
    }

    /// Joins, moves or withdraws.
    pub(crate) fn set_site(&mut self, site: Option<Xy>) {
        debug!(?site, "site");
        self.site = site;
        self.anchor = site.or(self.anchor);
        self.version += 1;
        self.has_changed = true;
        for neighbour in self.neighbours.values_mut().filter(|n| n.is_enclosing) {
            neighbour.awaited = self.version;
        }
    }

    /// After withdrawing: lets all neighbours go.
    pub(crate) fn leave(&mut self) {
        self.anchor = None;
        self.probes = Probes::default();
        self.has_changed = true;
    }

    /// Notes a matcher that may be a neighbour.
    pub(crate) fn consider(&mut self, record: SiteRecord, links: &Links, now: Time) {
        let id = record.contact.id;
        if id == self.me || self.neighbours.contains_key(&id) || record.site.check().is_err() {
            return;
        }
        if links.is_suspect(id) {
            return self.probes.add(record.contact, now);
        }
        let known = self.candidates.get(&id).map(|(known, _)| known.version);
        if known.map_or(self.candidates.len() < CANDIDATES_MAX, |version| version <= record.version)
        {
            self.candidates.insert(id, (record, now));
            self.has_changed = true;
        }
    }

    fn add(&mut self, contact: Contact, site: Option<Xy>, now: Time) -> &mut Neighbour {
        self.candidates.remove(&contact.id);
        self.has_news = true;
        self.neighbours.entry(contact.id).or_insert(Neighbour {
            contact,
            site,
            version: 0,
            is_first_hand: false,
            is_enclosing: false,
            is_needed: false,
            needed_at: now,
            sent: 0,
            asked: 0,
            seen: 0,
            awaited: 0,
            owed_answer: None,
            enclosing: Vec::new(),
        })
    }

    pub(crate) fn handle(
        &mut self,
        from: MatcherId,
        message: OverlayMessage,
        links: &mut Links,
        now: Time,
    ) {
        match message {
            OverlayMessage::Site { site, version, ask } => {
                self.on_site(
                    from,
                    site.filter(|site| site.check().is_ok()),
                    version,
                    ask,
                    links,
                    now,
                );
            }
            OverlayMessage::Seen { version } => {
                self.neighbours.entry(from).and_modify(|n| n.seen = n.seen.max(version));
            }
            OverlayMessage::Candidates(records) => {
                records.into_iter().for_each(|record| self.consider(record, links, now));
            }
            OverlayMessage::Enclosing(enclosing) => {
                enclosing.iter().for_each(|record| self.consider(record.clone(), links, now));
                self.neighbours.entry(from).and_modify(|n| n.enclosing = enclosing);
            }
            OverlayMessage::NotNeighbours => {
                // If it is needed here after all, it is greeted afresh.
                if let Some(record) = self.remove(from).and_then(|n| n.record()) {
                    self.consider(record, links, now);
                }
            }
            _ => {}
        }
    }

    fn on_site(
        &mut self,
        from: MatcherId,
        site: Option<Xy>,
        version: u64,
        ask: bool,
        links: &mut Links,
        now: Time,
    ) {
        let Some(contact) = links.contact(from) else { return };
        if !ask && !self.neighbours.contains_key(&from) {
            return links.send(from, Message::Overlay(OverlayMessage::NotNeighbours));
        }
        let neighbour = self.add(contact, site, now);
        // A second greeting: it had dropped us as a neighbour, and so no longer knows our site.
        if ask && neighbour.is_first_hand && neighbour.version == version {
            neighbour.sent = 0;
        }
        (neighbour.site, neighbour.version, neighbour.is_first_hand) = (site, version, true);
        if ask {
            (neighbour.owed_answer, neighbour.needed_at) = (Some(version), now);
        }
        let its_neighbours =
            if site.is_none() { mem::take(&mut neighbour.enclosing) } else { Vec::new() };
        its_neighbours.into_iter().for_each(|record| self.consider(record, links, now));
        self.has_changed = true;
    }

    fn remove(&mut self, id: MatcherId) -> Option<Neighbour> {
        let neighbour = self.neighbours.remove(&id)?;
        self.has_changed = true;
        Some(neighbour)
    }

    /// Keeps dialling a matcher that cannot be reached.
    pub(crate) fn probe(&mut self, contact: Contact, now: Time) {
        self.probes.add(contact, now);
    }

    pub(crate) fn on_link_up(&mut self, id: MatcherId, now: Time) {
        if let Some(contact) = self.probes.remove(id) {
            self.add(contact, None, now);
        }
    }

    pub(crate) fn on_link_lost(&mut self, loss: &Loss, links: &Links, now: Time) {
        self.candidates.remove(&loss.peer.id);
        let Some(neighbour) = self.remove(loss.peer.id) else { return };
        if !loss.is_graceful {
            self.probes.add(neighbour.contact, now);
        }
        neighbour.enclosing.into_iter().for_each(|record| self.consider(record, links, now));
    }

    /// Takes in what has changed, and introduces neighbours to each other. True if regions moved.
    pub(crate) fn recompute(&mut self, links: &mut Links, now: Time) -> bool {
        if !mem::take(&mut self.has_changed) {
            return false;
        }
        self.has_news = true;
        let heard = self.neighbours.values().filter(|n| n.is_first_hand);
        let heard = heard.filter_map(|n| Some((n.contact.id.0, n.site?))).collect();
        let regions = Regions::new(self.me, self.site, heard);
        let have_moved = regions != self.regions;
        self.regions = regions;

        let mut all: Vec<_> = self.anchor.map(|site| (self.me.0, site)).into_iter().collect();
        all.extend(self.neighbours.values().filter_map(|n| Some((n.contact.id.0, n.site?))));
        all.extend(self.candidates.values().map(|(seen, _)| (seen.contact.id.0, seen.site)));
        let mut edges = voronoi::delaunay_edges(&all);
        let enclosing_have_changed = self.choose_neighbours(&edges, links, now);
        if enclosing_have_changed {
            self.neighbours
                .values()
                .filter(|n| n.is_enclosing)
                .for_each(|n| self.send_enclosing(n, links));
        }
        if have_moved {
            if self.site.is_none() || all.len() != self.regions.sites().len() {
                edges = voronoi::delaunay_edges(self.regions.sites());
            }
            self.introduce(&edges, links);
        }
        have_moved
    }

    /// Marks who encloses us or is within the radius. True if the enclosing ones have changed.
    fn choose_neighbours(&mut self, edges: &[(u64, u64)], links: &mut Links, now: Time) -> bool {
        let (me, anchor, reach) = (self.me.0, self.anchor, self.radius * RADIUS_TO_ACCEPT);
        let encloses = |id: MatcherId| edges.binary_search(&(me.min(id.0), me.max(id.0))).is_ok();
        let is_near = |site: Xy| anchor.is_some_and(|anchor| anchor.distance(site) < reach);
        let newcomers: Vec<_> = (self.candidates.values().map(|(seen, _)| seen))
            .filter(|seen| encloses(seen.contact.id) || is_near(seen.site))
            .cloned()
            .collect();
        for SiteRecord { contact, site, .. } in newcomers {
            links.open(&contact);
            self.add(contact, Some(site), now);
        }
        let mut enclosing_have_changed = false;
        for neighbour in self.neighbours.values_mut() {
            let is_enclosing = encloses(neighbour.contact.id);
            enclosing_have_changed |= is_enclosing != neighbour.is_enclosing;
            neighbour.is_enclosing = is_enclosing;
            neighbour.is_needed = is_enclosing || neighbour.site.is_some_and(is_near);
            if is_enclosing {
                neighbour.awaited = self.version;
            }
        }
        enclosing_have_changed
    }

    /// Mutual notification: tells each neighbour of those that have just become its neighbours, as
    /// far as can be seen from here.
    fn introduce(&mut self, edges: &[(u64, u64)], links: &mut Links) {
        let me = self.me.0;
        let others = edges.iter().filter(|(a, b)| *a != me && *b != me);
        let mut pairs: Vec<_> = others.flat_map(|&(a, b)| [(a, b), (b, a)]).collect();
        let reach = self.radius * RADIUS_TO_INTRODUCE;
        for (b, at) in self.regions.others().filter(|(b, _)| self.neighbours[b].is_enclosing) {
            let near =
                self.regions.others().filter(|(a, site)| *a != b && site.distance(at) < reach);
            pairs.extend(near.map(|(a, _)| (a.0, b.0)));
        }
        pairs.sort_unstable();
        pairs.dedup();
        for group in pairs.chunk_by(|x, y| x.0 == y.0) {
            let new = group.iter().filter(|pair| self.introduced.binary_search(pair).is_err());
            let records: Vec<_> =
                new.filter_map(|(_, b)| self.neighbours[&MatcherId(*b)].record()).collect();
            if !records.is_empty() {
                let message = OverlayMessage::Candidates(records);
                links.send(MatcherId(group[0].0), Message::Overlay(message));
            }
        }
        self.introduced = pairs;
    }

    fn send_enclosing(&self, to: &Neighbour, links: &mut Links) {
        let enclosing =
            self.neighbours.values().filter(|n| n.is_enclosing && n.contact != to.contact);
        let enclosing = enclosing.filter_map(Neighbour::record).collect();
        links.send(to.contact.id, Message::Overlay(OverlayMessage::Enclosing(enclosing)));
    }

    /// Sends our site and our answers. Claims that change hands must have been sent before.
    pub(crate) fn announce(&mut self, links: &mut Links) {
        if !mem::take(&mut self.has_news) {
            return;
        }
        let (site, version) = (self.site, self.version);
        // A matcher without a site is in no triangulation, so `introduce` does nothing for it. It gets
        // our enclosing neighbours instead, and when we withdraw, so does everyone.
        let siteless = |n: &&Neighbour| {
            (site.is_none() && n.sent < version) || (n.site.is_none() && n.owed_answer.is_some())
        };
        self.neighbours.values().filter(siteless).for_each(|n| self.send_enclosing(n, links));
        for (&id, neighbour) in &mut self.neighbours {
            let is_greeting = !neighbour.is_first_hand && neighbour.asked == 0;
            let ask = is_greeting || neighbour.asked < neighbour.awaited;
            if ask || neighbour.sent < version {
                links.send(id, Message::Overlay(OverlayMessage::Site { site, version, ask }));
                neighbour.sent = version;
            }
            if ask {
                neighbour.asked = version;
            }
            if let Some(version) = neighbour.owed_answer.take() {
                links.send(id, Message::Overlay(OverlayMessage::Seen { version }));
            }
        }
    }

    pub(crate) fn tick(&mut self, links: &mut Links, now: Time) {
        if self.is_settled() {
            self.candidates.retain(|_, (_, heard)| now - *heard < CANDIDATE_LIFE);
        }
        let mut unneeded = Vec::new();
        for (&id, neighbour) in &mut self.neighbours {
            links.keep(id, now);
            if neighbour.is_needed || neighbour.seen < neighbour.awaited {
                neighbour.needed_at = now;
            } else if now - neighbour.needed_at > NEIGHBOUR_LINGER {
                unneeded.push(id);
            }
        }
        for id in unneeded {
            self.remove(id);
            links.send(id, Message::Overlay(OverlayMessage::NotNeighbours));
        }
        self.probes.tick(links, now);
        if now >= self.repair_at {
            self.repair_at = now + REPAIR_INTERVAL;
            self.repairs += 1;
            let enclosing: Vec<_> = self.neighbours.values().filter(|n| n.is_enclosing).collect();
            if let Some(turn) = self.repairs.checked_rem(enclosing.len()) {
                self.send_enclosing(enclosing[turn], links);
            }
        }
    }
}

impl Neighbour {
    fn record(&self) -> Option<SiteRecord> {
        Some(SiteRecord { contact: self.contact.clone(), site: self.site?, version: self.version })
    }
}
