//! What happens to the servers and the network of a seeded scenario.

use std::time::Duration;

use vast_core::geometry::{Point, Xy};
use vast_core::wire::cluster::Phase;
use vast_matcher::{Matcher, Placement};

use super::play::may_end;
use crate::dice::Dice;
use crate::network::{HostId, Life};
use crate::world::World;

const MATCHERS_MAX: usize = 12;

type Act = fn(&mut Disruption, &mut World);

enum Repair {
    StartEntry(usize),
    Continue(HostId),
    Reconnect(Vec<HostId>, Vec<HostId>),
}

/// The script of an operator who changes the cluster, and of the faults.
pub(super) struct Disruption {
    dice: Dice,
    repairs: Vec<(Duration, Repair)>,
    /// A matcher has crashed while it served a client.
    has_killed_home: bool,
}

impl Disruption {
    pub(super) fn new(dice: Dice) -> Self {
        Self { dice, repairs: Vec::new(), has_killed_home: false }
    }

    /// Makes one change that no client may notice.
    pub(super) fn churn(&mut self, world: &mut World) {
        let acts: [(u32, Act); 4] =
            [(3, Self::join), (3, Self::drain), (8, Self::move_site), (1, Self::restart_entry)];
        self.dice.weighted(&acts)(self, world);
    }

    /// Causes one fault, and plans its end.
    pub(super) fn fault(&mut self, world: &mut World) {
        let acts: [(u32, Act); 6] = [
            (4, Self::crash_matcher),
            (2, Self::pause),
            (3, Self::partition),
            (3, Self::cut_link),
            (2, Self::cut_client_off),
            (1, Self::crash_client),
        ];
        self.dice.weighted(&acts)(self, world);
    }

    /// The same for a game with clients of its own, of which this is one.
    pub(super) fn fault_in_game_of(&mut self, client: HostId, world: &mut World) {
        if self.dice.percent(20) {
            return self.cut(world, vec![client], servers(world));
        }
        let acts: [(u32, Act); 4] =
            [(5, Self::crash_matcher), (2, Self::pause), (2, Self::partition), (2, Self::cut_link)];
        self.dice.weighted(&acts)(self, world);
    }

    /// Makes the repairs that are due, and tells whether any is left.
    pub(super) fn repair(&mut self, world: &mut World) -> bool {
        let now = world.network.now();
        for (_, repair) in self.repairs.extract_if(.., |repair| repair.0 <= now) {
            match repair {
                Repair::StartEntry(slot) => _ = world.start_entry(slot),
                Repair::Continue(host) => world.set_paused(host, false),
                Repair::Reconnect(from, to) => world.set_cut(&from, &to, false),
            }
        }
        !self.repairs.is_empty()
    }

    /// Whether a fault has broken a connection. A crash does so only after a time-out, but surely.
    pub(super) fn has_struck(&self, world: &mut World) -> bool {
        self.has_killed_home || world.has_fault_struck()
    }

    fn site(&mut self) -> Xy {
        Point::from(self.dice.on_map()).flat()
    }

    fn join(&mut self, world: &mut World) {
        if world.matchers().len() < MATCHERS_MAX {
            let at = Placement::At(self.site());
            world.start_matcher(self.dice.one_of([at, at, Placement::Anywhere, Placement::Spare]));
        }
    }

    /// A running matcher with a site, if the cluster can do without one.
    fn expendable_matcher(&mut self, world: &World) -> Option<HostId> {
        let is_active = |host: &HostId| {
            world.matchers()[host].phase() == Phase::Active
                && world.network.life(*host) == Life::Running
        };
        let active: Vec<HostId> = world.matchers().keys().copied().filter(is_active).collect();
        self.dice.pick(&active).filter(|_| active.len() > 2)
    }

    fn drain(&mut self, world: &mut World) {
        if let Some(host) = self.expendable_matcher(world) {
            tracing::info!(label = %world.network.label(host), "drain");
            world.command(host, Matcher::drain);
        }
    }

    fn move_site(&mut self, world: &mut World) {
        let Some(host) = self.expendable_matcher(world) else { return };
        let Some(at) = world.matchers()[&host].report().site else { return };
        let mut step = || self.dice.int(-60..=60) as f64;
        let nearby = Xy::new(at.x + step(), at.y + step());
        let to = if self.dice.percent(25) { self.site() } else { nearby };
        tracing::info!(label = %world.network.label(host), %to, "move site");
        world.command(host, |matcher| matcher.move_site(to));
    }

    fn restart_entry(&mut self, world: &mut World) {
        let Some((host, slot)) = self.dice.pick(&world.entries()) else { return };
        if world.network.life(host) == Life::Running && self.dice.percent(50) {
            world.stop_entry(host);
        } else {
            world.crash(host);
        }
        self.repairs
            .push((world.network.now() + self.dice.millis(0..=1500), Repair::StartEntry(slot)));
    }

    fn crash_matcher(&mut self, world: &mut World) {
        let all: Vec<HostId> = world.matchers().keys().copied().collect();
        // Also one that is joining, draining or paused.
        if let Some(host) = self.expendable_matcher(world).and(self.dice.pick(&all)) {
            self.has_killed_home |=
                world.playing().into_iter().any(|id| world.home(id) == Some(host));
            world.crash(host);
        }
    }

    fn crash_client(&mut self, world: &mut World) {
        if let Some(id) = self.dice.pick(&world.playing()).filter(|&id| may_end(&world.history, id))
        {
            world.crash(world.host(id));
        }
    }

    /// Shorter than the failure time-out, about as long, or longer than a client's too.
    fn end(&mut self, world: &World) -> Duration {
        let range = self.dice.one_of([50..=1500, 1500..=3000, 3000..=8000]);
        world.network.now() + self.dice.millis(range)
    }

    fn pause(&mut self, world: &mut World) {
        if let Some(host) = self.dice.pick(&servers(world)) {
            world.set_paused(host, true);
            let end = self.end(world);
            self.repairs.push((end, Repair::Continue(host)));
        }
    }

    fn cut(&mut self, world: &mut World, a: Vec<HostId>, b: Vec<HostId>) {
        let end = self.end(world);
        let ways = [(a.clone(), b.clone()), (b, a)];
        for (from, to) in &ways[self.dice.one_of([0..2, 0..2, 0..1, 1..2])] {
            world.set_cut(from, to, true);
            self.repairs.push((end, Repair::Reconnect(from.clone(), to.clone())));
        }
    }

    /// Splits the servers in two, and sometimes the clients with them.
    fn partition(&mut self, world: &mut World) {
        let mut hosts = servers(world);
        if self.dice.percent(40) {
            hosts.extend(world.playing().into_iter().map(|id| world.host(id)));
        }
        let (a, b) = hosts.into_iter().partition(|_| self.dice.percent(35));
        self.cut(world, a, b);
    }

    fn cut_link(&mut self, world: &mut World) {
        let hosts = servers(world);
        if let (Some(a), Some(b)) = (self.dice.pick(&hosts), self.dice.pick(&hosts)) {
            self.cut(world, vec![a], vec![b]);
        }
    }

    fn cut_client_off(&mut self, world: &mut World) {
        if let Some(id) = self.dice.pick(&world.playing()) {
            self.cut(world, vec![world.host(id)], servers(world));
        }
    }
}

fn servers(world: &World) -> Vec<HostId> {
    world
        .matchers()
        .keys()
        .copied()
        .chain(world.entries().into_iter().map(|entry| entry.0))
        .collect()
}
