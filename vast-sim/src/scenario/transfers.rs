//! What fills the lines of a seeded scenario: bulk sends, long messages, long states and floods.

use std::time::Duration;

use super::play::writable_objects;
use crate::dice::Dice;
use crate::history::{Audience, ClientId};
use crate::oracle::Figure;
use crate::world::{Setup, World};

/// All that a seed sends takes its slowest line at most about this long.
const SENDING_MAX: Duration = Duration::from_secs(8);
const BYTES_MAX: usize = 3 << 20;
/// The line of a few single clients: 512 kbit/s.
const SLOW_HOST_BYTES_PER_SECOND: u64 = 64_000;

/// One client that sends the same at every step.
struct Flood {
    sender: ClientId,
    to: Audience,
    is_bulk: bool,
    bytes: usize,
    steps_left: u32,
}

pub(super) struct Transfers {
    dice: Dice,
    is_on: bool,
    has_slow_hosts: bool,
    /// A view under a budget would take minutes for one long state.
    has_long_states: bool,
    bytes_left: usize,
    floods: Vec<Flood>,
    slow_clients: Vec<ClientId>,
}

impl Transfers {
    /// Half of the seeds have transfers, and most of those get slow lines and low limits in `setup`.
    pub(super) fn new(mut dice: Dice, setup: &mut Setup, has_budgets: bool) -> Self {
        let is_on = dice.percent(50);
        if is_on {
            let (conditions, limits) = (&mut setup.conditions, &mut setup.matcher.player_limits);
            conditions.clients.bytes_per_second =
                dice.one_of([None, Some(250_000), Some(2_500_000)]);
            conditions.servers.bytes_per_second = dice.one_of([None, None, Some(500_000)]);
            limits.queue_bytes_max = dice.one_of([limits.queue_bytes_max, 192 << 10, 64 << 10]);
            limits.bytes_per_second_max = dice.one_of([limits.bytes_per_second_max, 128 << 10]);
        }
        let has_slow_hosts = is_on && dice.percent(40);
        let conditions = &setup.conditions;
        let lines = [&conditions.clients, &conditions.servers].map(|it| conditions.line(it, None));
        let limit = u64::from(setup.matcher.player_limits.bytes_per_second_max);
        let rates = lines.map(|line| line.bytes_per_second).into_iter().chain([limit]);
        let slowest = rates.chain(has_slow_hosts.then_some(SLOW_HOST_BYTES_PER_SECOND)).min();
        let bytes_left = ((slowest.unwrap_or(0) * SENDING_MAX.as_secs()) as usize).min(BYTES_MAX);
        let has_long_states = !has_budgets;
        Self {
            dice,
            is_on,
            has_slow_hosts,
            has_long_states,
            bytes_left,
            floods: Vec::new(),
            slow_clients: Vec::new(),
        }
    }

    /// Gives three of the first clients a slow line, in some seeds.
    pub(super) fn slow_down_hosts(&mut self, world: &mut World) {
        for _ in (0..3).filter(|_| self.has_slow_hosts) {
            let id = ClientId(self.dice.int(0..=world.history.clients.len() as i64 - 1) as usize);
            world.network.set_bandwidth(world.host(id), Some(SLOW_HOST_BYTES_PER_SECOND));
            self.slow_clients.push(id);
        }
    }

    /// Goes on with the floods, and now and then begins something.
    pub(super) fn step(&mut self, world: &mut World) {
        for flood in std::mem::take(&mut self.floods) {
            if flood.steps_left > 0 && world.history.client(flood.sender).is_playing() {
                self.send(world, flood.sender, flood.to.clone(), flood.is_bulk, flood.bytes);
                self.floods.push(Flood { steps_left: flood.steps_left - 1, ..flood });
            }
        }
        let Some(sender) = self.dice.pick(&world.playing()).filter(|_| self.is_on) else { return };
        let to = self.audience(world, true);
        match self.dice.int(0..=999) {
            0..60 => {
                let bytes = self.dice.one_of([8, 8, 200, 1500]);
                world.client(sender).send_bulk(to, bytes);
            }
            roll @ 60..70 => {
                let bytes = self.dice.one_of([17_000, 40_000, 100_000, 300_000]);
                self.send(world, sender, to, roll < 65, bytes);
            }
            70..76 if self.has_long_states => self.put_long_state(world),
            76..79 => {
                let (is_bulk, is_reliable) =
                    self.dice.one_of([(true, true), (false, true), (false, true), (false, false)]);
                let to = self.audience(world, is_reliable);
                let bytes = self.dice.one_of([1000, 6000, 30_000]);
                let steps_left = self.dice.int(10..=80) as u32;
                self.floods.push(Flood { sender, to, is_bulk, bytes, steps_left });
            }
            _ => {}
        }
    }

    /// Some client, often a slow one, by its name or by its place, or everyone.
    fn audience(&mut self, world: &World, reliable: bool) -> Audience {
        let slow = self.dice.pick(&self.slow_clients).filter(|_| self.dice.percent(50));
        let id = slow.or_else(|| self.dice.pick(&world.playing())).unwrap_or(ClientId(0));
        let log = world.history.client(id);
        let figure = match self.dice.int(0..=9) {
            0..4 if reliable => return Audience::Name(log.name.clone()),
            0..8 => Figure::Point(log.position()),
            _ => Figure::Everywhere,
        };
        Audience::Area { channel: "chat", figure, reliable }
    }

    fn send(&mut self, world: &mut World, id: ClientId, to: Audience, is_bulk: bool, bytes: usize) {
        match self.spend(bytes) {
            true if is_bulk => world.client(id).send_bulk(to, bytes),
            true => world.client(id).send(to, bytes),
            false => {}
        }
    }

    fn put_long_state(&mut self, world: &mut World) {
        let Some(index) = self.dice.pick(&writable_objects(&world.history)) else { return };
        let (object, bytes) = (&world.history.objects[index], self.dice.one_of([17_000, 80_000]));
        let (manager, at) = (object.manager(), object.last().at);
        // Each handoff of a viewer sends it again.
        if self.spend(3 * bytes) {
            world.client(manager).put(index, at, Some(bytes));
        }
    }

    fn spend(&mut self, bytes: usize) -> bool {
        self.bytes_left.checked_sub(bytes).inspect(|&left| self.bytes_left = left).is_some()
    }
}
