//! Walkers and one watcher, through a real entry server and matcher in virtual time.

use std::time::Duration;

use anyhow::Context;
use vast_client::engine::{Session, SessionConfig};
use vast_client::{Area, Event, Point, Put, Xy};
use vast_core::grants::Role;
use vast_core::io::Node;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::Contact;
use vast_core::wire::object::{Falloff, WatchSpec};
use vast_entry::{Entry, EntrySettings};
use vast_matcher::{Matcher, MatcherSettings, Placement};
use vast_net::{Claims, Issuer, Keys};
use vast_sim::network::{Conditions, HostId, Kind, Network, Quality};

use super::walker::{TICKS_PER_SECOND, Walker};

const WALKERS: usize = 16;
const SECONDS: u32 = 120;
const THRESHOLD: f64 = 0.5;
const FALLOFF: Falloff = Falloff { r_full: 10.0, r_min: 20.0, max_sleep: Duration::from_secs(2) };
/// One way, between each client and the matcher.
const LATENCY: Duration = Duration::from_millis(25);
const SERVERS: usize = 2;
const WATCHER: usize = WALKERS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    /// Every position is put, with no velocity.
    EveryTick,
    DeadReckoning,
    /// Dead reckoning, and the watcher's rate falls with distance.
    WithFalloff,
}

/// The distance from where the watcher draws a walker to where it is at that instant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spread {
    pub(crate) mean: f64,
    pub(crate) p99: f64,
}

impl Spread {
    fn of(mut errors: Vec<f64>) -> Self {
        errors.sort_by(f64::total_cmp);
        let mean = errors.iter().sum::<f64>() / errors.len() as f64;
        Self { mean, p99: errors[errors.len() * 99 / 100] }
    }
}

#[derive(Debug)]
pub(crate) struct Outcome {
    /// The share of puts that made no version.
    pub(crate) skipped: f64,
    /// For each walker, at the watcher.
    pub(crate) updates_per_second: f64,
    /// Of walkers within `r_full` of the watcher.
    pub(crate) near_error: Spread,
    pub(crate) error: Spread,
}

struct World {
    network: Network,
    servers: [Box<dyn Node>; SERVERS],
    clients: Vec<Session>,
}

impl World {
    fn start(seed: u64) -> anyhow::Result<Self> {
        let conditions = Conditions { clients: Quality::steady(LATENCY), ..Conditions::default() };
        let mut network = Network::new(seed, conditions);
        let (issuer, identity) = Issuer::generate()?;
        let keys = Keys::new(identity)?;
        let (entry, matcher) = ("entry:1".into(), "matcher:1".into());
        for (kind, address) in [(Kind::Entry, &entry), (Kind::Matcher, &matcher)] {
            let host = network.add_host(kind, Duration::ZERO);
            network.listen(host, Clone::clone(address));
        }
        let (now, entries) = (network.clock(HostId(0)), vec![entry]);
        let settings = EntrySettings { warm_up: Duration::ZERO, ..EntrySettings::default() };
        let entry = Entry::new(now, 1, settings, keys.clone());
        let (contact, site) =
            (Contact { id: MatcherId(1), address: matcher }, Placement::At(Xy::default()));
        let matcher =
            Matcher::new(now, contact, entries.clone(), site, MatcherSettings::default(), keys);

        let mut clients = Vec::new();
        for number in 0..=WATCHER {
            // Their clocks differ, as players' do.
            let host = network.add_host(Kind::Client, Duration::from_secs(number as u64));
            let expires = now + Duration::from_secs(3600);
            let token =
                issuer.token(&Claims::new("game", &number.to_string(), Role::Player, expires)?)?;
            let config =
                SessionConfig { entries: entries.clone(), token, ..SessionConfig::default() };
            clients.push(Session::new(network.clock(host), config));
        }
        let mut world = Self { network, servers: [Box::new(entry), Box::new(matcher)], clients };
        world.pass(Duration::from_secs(5));
        Ok(world)
    }

    fn pass(&mut self, time: Duration) {
        let until = self.network.now() + time;
        while let Some(host) = self.network.next_due(until) {
            match host.0.checked_sub(SERVERS) {
                Some(client) => self.network.run(host, &mut self.clients[client]),
                None => self.network.run(host, &mut *self.servers[host.0]),
            }
        }
    }

    /// A client that is about to be called, and its clock.
    fn client(&mut self, number: usize) -> (&mut Session, vast_client::Time) {
        let host = HostId(SERVERS + number);
        self.network.wake(host);
        (&mut self.clients[number], self.network.clock(host))
    }
}

pub(crate) fn run(mode: Mode, seed: u64) -> anyhow::Result<Outcome> {
    let mut world = World::start(seed)?;
    let mut walkers: Vec<_> = (0..WALKERS as u64).map(|at| Walker::new(seed << 8 | at)).collect();
    for (number, walker) in walkers.iter().enumerate() {
        let (session, now) = world.client(number);
        session.put(now, "body", Put::at(walker.position))?;
    }
    let (area, falloff) = (Area::everywhere(), (mode == Mode::WithFalloff).then_some(FALLOFF));
    let watch = WatchSpec {
        area,
        follow: false,
        kinds: Vec::new(),
        leave_margin: 0.0,
        falloff,
        echo: false,
        is_for_servers: false,
    };
    world.client(WATCHER).0.watch(1, watch)?;
    world.pass(Duration::from_secs(1));

    let (mut skipped, mut updates, mut near_errors, mut errors) = (0, 0, Vec::new(), Vec::new());
    for _ in 0..SECONDS * TICKS_PER_SECOND {
        for (number, walker) in walkers.iter_mut().enumerate() {
            let velocity = walker.tick();
            let put = match mode {
                Mode::EveryTick => Put::at(walker.position),
                _ => Put::at(walker.position).velocity(velocity).threshold(THRESHOLD),
            };
            let (owner, now) = world.client(number);
            skipped += u32::from(!owner.put(now, "body", put)?);

            let (watcher, now) = world.client(WATCHER);
            let seen =
                watcher.object(&format!("{number}/body")).context("a walker is out of view")?;
            let error = seen.smoothed_at(watcher.shared_time(now)).distance(walker.position);
            errors.push(error);
            if walker.position.distance(Point::default()) <= FALLOFF.r_full {
                near_errors.push(error);
            }
        }
        world.pass(Duration::from_secs(1) / TICKS_PER_SECOND);
        while let Some(event) = world.clients[WATCHER].poll_event() {
            updates += u32::from(matches!(event, Event::Update(_)));
        }
    }
    Ok(Outcome {
        skipped: f64::from(skipped) / errors.len() as f64,
        updates_per_second: f64::from(updates) / f64::from(SECONDS) / WALKERS as f64,
        near_error: Spread::of(near_errors),
        error: Spread::of(errors),
    })
}
