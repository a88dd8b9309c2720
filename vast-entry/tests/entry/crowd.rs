//! Scripted matchers that follow orders, and hold clients as real ones would.

use std::collections::BTreeMap;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_core::geometry::Xy;
use vast_core::wire::cluster::{Order, Phase};

use crate::rig::{Rig, TICK, active};

const HANDOFF_BUFFER: f64 = 10.0;
/// A quota lapses after three seconds.
const QUOTA_TICKS: u32 = 12;

pub(crate) struct Client {
    pub(crate) at: Xy,
    home: u64,
}

pub(crate) struct Crowd {
    pub(crate) rig: Rig,
    pub(crate) clients: Vec<Client>,
    /// Each matcher's quota, and the ticks that it has left.
    quotas: BTreeMap<u64, (u32, u32)>,
    /// Every order so far, but for introductions.
    pub(crate) orders: Vec<(u64, Order)>,
    random: SmallRng,
}

impl Crowd {
    /// `side` by `side` matchers on a grid over the default world, and clients spread evenly.
    pub(crate) fn new(side: u64, clients: usize, seed: u64) -> Self {
        let along = |index: u64| (index as f64 + 0.5) * 1000.0 / side as f64;
        let rig =
            Rig::with((0..side * side).map(|id| active(id, along(id % side), along(id / side))));
        let clients = (0..clients).map(|_| Client { at: Xy::default(), home: 0 }).collect();
        let random = SmallRng::seed_from_u64(seed);
        let mut crowd = Self { rig, clients, quotas: BTreeMap::new(), orders: Vec::new(), random };
        crowd.disperse();
        for index in 0..crowd.clients.len() {
            crowd.clients[index].home = owner(&crowd.sites(), crowd.clients[index].at).0;
        }
        crowd
    }

    /// Puts a range of the clients somewhere in a square.
    pub(crate) fn gather(&mut self, who: std::ops::Range<usize>, centre: (f64, f64), side: f64) {
        for client in &mut self.clients[who] {
            let mut offset = || side * self.random.random_range(-0.5..0.5);
            client.at = Xy::new(centre.0 + offset(), centre.1 + offset());
        }
    }

    pub(crate) fn disperse(&mut self) {
        self.gather(0..self.clients.len(), (500.0, 500.0), 1000.0);
    }

    pub(crate) fn sites(&self) -> Vec<(u64, Xy)> {
        let active = self.rig.matchers.iter().filter(|(_, (_, r))| r.phase == Phase::Active);
        active.map(|(&id, (_, report))| (id, report.site.unwrap())).collect()
    }

    fn loads(&self) -> BTreeMap<u64, u32> {
        let mut loads: BTreeMap<u64, u32> = self.rig.matchers.keys().map(|&id| (id, 0)).collect();
        self.clients.iter().for_each(|client| *loads.entry(client.home).or_default() += 1);
        loads
    }

    pub(crate) fn busiest(&self) -> f64 {
        self.loads().into_values().max().unwrap().into()
    }

    /// The clients in the fullest cell, wherever they live.
    pub(crate) fn fullest_cell(&self) -> f64 {
        let (sites, mut cells) = (self.sites(), BTreeMap::<u64, u32>::new());
        self.clients.iter().for_each(|c| *cells.entry(owner(&sites, c.at).0).or_default() += 1);
        cells.into_values().max().unwrap().into()
    }

    pub(crate) fn moves(&self) -> u64 {
        self.rig.entry.counters().site_moves
    }

    pub(crate) fn run(&mut self, seconds: f64) {
        for _ in 0..(seconds / TICK.as_secs_f64()) as usize {
            self.hand_off();
            self.report();
            self.rig.tick();
            self.quotas.retain(|_, (_, ticks)| {
                *ticks -= 1;
                *ticks > 0
            });
            for id in self.rig.matchers.keys().copied().collect::<Vec<_>>() {
                self.rig.orders(id).into_iter().for_each(|order| self.obey(id, order));
            }
        }
    }

    fn hand_off(&mut self) {
        let (sites, mut loads) = (self.sites(), self.loads());
        for client in &mut self.clients {
            let (to, site) = owner(&sites, client.at);
            let home = sites.iter().find(|(id, _)| *id == client.home);
            let has_strayed = home.is_none_or(|(_, home)| {
                home.distance(client.at) > site.distance(client.at) + HANDOFF_BUFFER
            });
            if has_strayed && self.quotas.get(&to).is_none_or(|(quota, _)| loads[&to] < *quota) {
                *loads.get_mut(&client.home).unwrap() -= 1;
                *loads.get_mut(&to).unwrap() += 1;
                client.home = to;
            }
        }
    }

    fn report(&mut self) {
        for (id, (_, report)) in &mut self.rig.matchers {
            let own: Vec<&Client> = self.clients.iter().filter(|c| c.home == *id).collect();
            report.clients = own.len() as u32;
            let start = self.random.random_range(0..own.len().max(1));
            let sampled = own.len().min(64);
            let sample =
                (0..sampled).map(|n| own[(start + n * own.len() / sampled) % own.len()].at);
            report.sample = sample.map(|at| [at.x as f32, at.y as f32]).collect();
        }
    }

    fn obey(&mut self, id: u64, order: Order) {
        let report = self.rig.matcher(id);
        match &order {
            Order::Meet { .. } => return,
            Order::Move { site } | Order::Place { site, .. } => {
                (report.site, report.phase) = (Some(*site), Phase::Active);
            }
            Order::Retire => (report.site, report.phase) = (None, Phase::Spare),
            Order::Quota { clients: Some(quota), spill } => {
                self.quotas.insert(id, (*quota, QUOTA_TICKS));
                for (target, site, room) in spill {
                    let loads = self.loads();
                    let room = (*room).min(quota.saturating_sub(loads[&target.id.0]));
                    let count = room.min(loads[&id].saturating_sub(*quota));
                    let mut own: Vec<_> =
                        self.clients.iter_mut().filter(|c| c.home == id).collect();
                    own.sort_by_key(|client| client.at.distance(*site).to_bits());
                    own.into_iter().take(count as usize).for_each(|c| c.home = target.id.0);
                }
            }
            _ => {}
        }
        self.orders.push((id, order));
    }
}

fn owner(sites: &[(u64, Xy)], at: Xy) -> (u64, Xy) {
    *sites.iter().min_by_key(|(_, site)| site.distance_squared(at).to_bits()).unwrap()
}
