//! A view of more objects than a player is sent at the full rate.

use std::time::Duration;

use super::fixtures::{SITES, all_chat, four_matchers, join, matchers, millis, setup};
use super::list::{Outcome, stories};
use crate::history::{ClientId, Interest, Sighted};
use crate::oracle::{Figure, Spot, spot};
use crate::violation::{Violation, require};
use crate::world::{Setup, World};

stories![
    the_nearest_of_a_crowd_come_at_the_full_rate_and_the_rest_twice_a_second,
    a_crowd_is_not_slowed_where_the_operator_has_turned_that_off,
    a_slowed_view_stays_true_through_loss_and_handoffs,
    a_slowed_view_keeps_up_with_near_objects_that_tick_faster_than_its_longest_pause,
    an_overloaded_matcher_lowers_rates_loses_no_message_and_recovers,
];

const CROWD: usize = 120;
const TICK: Duration = millis(50);

/// Ann's objects stand in a line that leads away from Bob and across a border. He watches them all.
struct Crowd {
    world: World,
    ann: ClientId,
    bob: ClientId,
    tick: Duration,
    ticks: i64,
}

fn place(object: usize, ticks: i64) -> Spot {
    spot(260 + 4 * object as i64, 240 + (ticks % 40 - 20).abs())
}

impl Crowd {
    fn gather(seed: u64, mut setup: Setup, crowd_bytes_per_second: u32) -> Result<Self, Violation> {
        setup.matcher.crowd_bytes_per_second = crowd_bytes_per_second;
        let mut world = four_matchers(seed, setup)?;
        let ann = join(&mut world, "ann", SITES[3], Interest::channel("chat", Figure::Everywhere))?;
        let bob = join(&mut world, "bob", SITES[0], Interest::objects(Figure::Everywhere, 0))?;
        (0..CROWD).for_each(|id| _ = world.client(ann).create("npc", id, place(id, 0)));
        Ok(Self { world, ann, bob, tick: TICK, ticks: 0 })
    }

    /// Moves every object in each tick, and changes each one's state once a second.
    fn play(&mut self, ticks: i64) {
        for _ in 0..ticks {
            self.ticks += 1;
            for object in 0..CROWD {
                let state_bytes = ((self.ticks as usize + object).is_multiple_of(20)).then_some(8);
                self.world.client(self.ann).put(object, place(object, self.ticks), state_bytes);
            }
            self.world.wait(self.tick);
        }
    }

    /// How many updates of each object Bob gets in 40 ticks, once the rates have settled.
    fn measure(&mut self) -> Vec<usize> {
        self.play(30);
        let before = self.world.history.client(self.bob).sights.len();
        self.play(40);
        let history = &self.world.history;
        let sights = &history.client(self.bob).sights[before..];
        let updates = || sights.iter().filter(|sight| matches!(sight.what, Sighted::Update(_)));
        let count = |name: &str| updates().filter(|sight| sight.object == name).count();
        history.objects.iter().map(|object| count(&object.name)).collect()
    }
}

/// Links of one latency, so that no datagram is overtaken by the next.
fn steady() -> Setup {
    let mut setup = setup();
    setup.conditions.clients.latency = millis(10)..=millis(10);
    setup
}

fn the_nearest_of_a_crowd_come_at_the_full_rate_and_the_rest_twice_a_second(seed: u64) -> Outcome {
    let mut crowd = Crowd::gather(seed, steady(), 1000)?;
    let updates = crowd.measure();
    require!(updates[..50].iter().all(|count| *count >= 36), Story, "the nearest: {updates:?}");
    require!(
        updates[70..].iter().all(|count| (4..=6).contains(count)),
        Story,
        "the rest: {updates:?}"
    );
    crowd.world.finish()
}

fn a_crowd_is_not_slowed_where_the_operator_has_turned_that_off(seed: u64) -> Outcome {
    let mut crowd = Crowd::gather(seed, steady(), 0)?;
    let updates = crowd.measure();
    require!(updates.iter().all(|count| *count >= 36), Story, "{updates:?}");
    crowd.world.finish()
}

fn a_slowed_view_stays_true_through_loss_and_handoffs(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.clients.loss = 0.05;
    let mut crowd = Crowd::gather(seed, setup, 1000)?;
    for site in [1, 0, 2] {
        crowd.play(25);
        crowd.world.client(crowd.bob).move_to(SITES[site]);
    }
    crowd.play(25);
    crowd.world.finish()
}

fn a_slowed_view_keeps_up_with_near_objects_that_tick_faster_than_its_longest_pause(
    seed: u64,
) -> Outcome {
    let mut crowd = Crowd { tick: millis(20), ..Crowd::gather(seed, steady(), 1000)? };
    crowd.play(50);
    let updates = crowd.measure();
    let is_slowed = updates[70..].iter().all(|count| *count <= 3);
    require!(is_slowed && updates[..50].iter().all(|count| *count >= 36), Story, "{updates:?}");
    crowd.world.finish()
}

fn an_overloaded_matcher_lowers_rates_loses_no_message_and_recovers(seed: u64) -> Outcome {
    let mut crowd = Crowd::gather(seed, steady(), 1_000_000)?;
    let hosts = matchers(&crowd.world);
    let taken = |world: &World| world.matchers()[&hosts[3]].report().counters.object_updates;
    hosts.iter().for_each(|host| crowd.world.network.set_busy(*host, 1.0));
    crowd.play(30);
    let (before, updates) = (taken(&crowd.world), crowd.measure());
    let (near, far) = (&updates[..50], &updates[70..]);
    let is_slowed = near.iter().all(|it| (8..=11).contains(it)) && far.iter().all(|it| *it <= 2);
    require!(is_slowed, Story, "{updates:?}");
    // Ann puts each object 70 times in a measurement.
    let each = (taken(&crowd.world) - before) / CROWD as u64;
    require!((15..=20).contains(&each), Story, "Ann's home took {each} updates of each object");

    let cat = join(&mut crowd.world, "cat", SITES[0], all_chat())?;
    for site in [1, 0] {
        crowd.world.client(crowd.bob).move_to(SITES[site]);
        for _ in 0..20 {
            crowd.world.client(crowd.ann).publish("chat", Figure::Everywhere);
            crowd.play(1);
        }
    }
    hosts.iter().for_each(|host| crowd.world.network.set_busy(*host, 0.1));
    crowd.play(100);
    let (updates, heard) = (crowd.measure(), crowd.world.history.client(cat).deliveries.len());
    require!(
        heard == 40 && updates.iter().all(|it| *it >= 36),
        Story,
        "{heard} heard; {updates:?}"
    );
    crowd.world.finish()
}
