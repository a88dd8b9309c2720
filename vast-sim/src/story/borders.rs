//! Clients that cross borders, leave the map or do nothing.

use std::time::Duration;

use vast_core::geometry::Xy;
use vast_matcher::Placement;

use super::fixtures::{
    SITES, all_chat, at, four_clients, four_matchers, join, matchers, millis, seconds, setup, talk,
};
use super::list::{Outcome, stories};
use super::scene::distant;
use crate::check::Tally;
use crate::history::{Audience, Interest};
use crate::network::Kind;
use crate::oracle::{Figure, spot};
use crate::violation::require;
use crate::world::World;

stories![
    a_handoff_on_a_lossy_link_makes_no_longer_silence,
    two_hundred_handoffs_on_both_sides_lose_nothing,
    a_client_that_swings_across_a_border_costs_little,
    play_works_in_empty_regions_and_far_off_the_map,
    a_subscription_is_in_effect_far_away_when_it_completes,
    unreliable_messages_cross_a_handoff_on_a_clean_network,
    a_client_that_is_idle_for_minutes_stays_connected,
    sites_on_a_grid_a_line_a_circle_or_a_point_serve_everyone,
];

fn two_hundred_handoffs_on_both_sides_lose_nothing(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let [ann, bob, ..] = four_clients(&mut world)?;
    for round in 1..=200 {
        world.client(ann).move_to(SITES[round % 4]);
        world.client(bob).move_to(SITES[(1 + 3 * round) % 4]);
        let is_behind = |world: &World| {
            [ann, bob].iter().any(|&id| world.history.client(id).handoffs.len() < round)
        };
        let until = world.network.now() + seconds(5);
        while is_behind(&world) {
            require!(world.network.now() < until, Story, "handoff {round} does not happen");
            talk(&mut world, &[ann, bob], millis(40));
        }
        world.client(ann).send(Audience::Name("bob".to_owned()), 8);
    }
    world.finish()
}

fn a_client_that_swings_across_a_border_costs_little(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let near = Interest::channel("chat", Figure::Circle(spot(0, 0), 100)).following();
    let ann = join(&mut world, "ann", spot(470, 250), near)?;
    let sent = |world: &World| -> u64 {
        matchers(world)
            .iter()
            .map(|&host| world.network.sent(host, Kind::Matcher).payload_bytes)
            .sum()
    };
    let before = sent(&world);
    for swing in 0..150 {
        world.client(ann).move_to(spot([530, 470][swing % 2], 250));
        world.wait(seconds(1) / 15);
    }
    let (handoffs, bytes) = (world.history.client(ann).handoffs.len(), sent(&world) - before);
    require!(
        handoffs <= 5 && bytes < 10_000,
        Story,
        "{handoffs} handoffs and {bytes} bytes in 10 s"
    );
    world.finish()
}

fn play_works_in_empty_regions_and_far_off_the_map(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let near = Interest::channel("chat", Figure::Circle(spot(0, 0), 50)).following();
    let ann = join(&mut world, "ann", SITES[0], near.clone())?;
    let bob = join(&mut world, "bob", SITES[0], near)?;
    let edge = 1_000_000_000;
    for place in [SITES[3], spot(-5000, 500), spot(edge, -edge), spot(-edge, edge), SITES[0]] {
        world.client(ann).move_to(place);
        world.client(bob).move_to(place);
        world.flush_all()?;
        talk(&mut world, &[ann, bob], seconds(1));
        world.flush_all()?;
    }
    let tally = world.finish()?;
    require!(tally.demanded == 250, Story, "{tally:?}");
    Ok(tally)
}

fn a_subscription_is_in_effect_far_away_when_it_completes(seed: u64) -> Outcome {
    let line = (0..10).map(|index| at(spot(50 + 100 * index, 500)));
    let mut world = World::start(seed, setup(), line)?;
    let ann = join(&mut world, "ann", spot(0, 500), Interest::channel("idle", Figure::Everywhere))?;
    let bob =
        join(&mut world, "bob", spot(500, 500), Interest::channel("idle", Figure::Everywhere))?;
    for x in (0..20).map(|index| 1000 - 50 * index) {
        world.client(ann).subscribe(1, Interest::channel("chat", Figure::Circle(spot(x, 0), 10)));
        while !world.history.client(ann).is_answered() && world.network.now() < seconds(60) {
            world.wait(millis(1) / 10);
        }
        world.client(bob).publish("chat", Figure::Point(spot(x, 10)));
        world.flush_all()?;
    }
    let tally = world.finish()?;
    require!(tally.demanded == 20, Story, "{tally:?}");
    Ok(tally)
}

fn unreliable_messages_cross_a_handoff_on_a_clean_network(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let [ann, bob, ..] = four_clients(&mut world)?;
    for tick in 0..400 {
        if tick % 20 == 0 {
            world.client([ann, bob][tick / 20 % 2]).move_to(SITES[(tick / 40 + 2) % 4]);
        }
        let figure = Figure::Point(world.history.client(ann).position());
        world.client(ann).send(Audience::Area { channel: "chat", figure, reliable: false }, 32);
        world.wait(millis(50));
    }
    let tally = world.finish()?;
    let got = world.history.client(bob).deliveries.len();
    require!(tally.handoffs == 20 && got >= 396, Story, "{got} of 400 arrived; {tally:?}");
    Ok(tally)
}

fn a_client_that_is_idle_for_minutes_stays_connected(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let clients = four_clients(&mut world)?;
    talk(&mut world, &clients, millis(200));
    world.wait(seconds(600));
    talk(&mut world, &clients, millis(200));
    world.finish()
}

fn sites_on_a_grid_a_line_a_circle_or_a_point_serve_everyone(seed: u64) -> Outcome {
    let quarter = [(250, 0), (200, 150), (150, 200)];
    let circle = quarter.into_iter().flat_map(|(x, y)| [(x, y), (-y, x), (-x, -y), (y, -x)]);
    let layouts: [Vec<Placement>; 5] = [
        (0..16).map(|index| at(spot(200 * (1 + index % 4), 200 * (1 + index / 4)))).collect(),
        (0..8).map(|index| at(spot(100 * index, 100 * index))).collect(),
        circle.map(|(x, y)| at(spot(500 + x, 500 + y))).collect(),
        vec![at(spot(500, 500)); 5],
        [0.0, 5e-324, 1e-300, 500.0].map(|x| Placement::At(Xy::new(x, 0.0))).into(),
    ];
    let mut total = Tally::default();
    for layout in layouts {
        let mut world = World::start(seed, setup(), layout)?;
        let mut clients = four_clients(&mut world)?.to_vec();
        clients.push(join(&mut world, "eve", spot(500, 500), all_chat())?);
        talk(&mut world, &clients, seconds(1));
        total += world.finish()?;
    }
    Ok(total)
}

/// Ann publishes unreliably 50 times a second. In turn nobody, she or Bob changes homes, once in 1.5 s.
fn a_handoff_on_a_lossy_link_makes_no_longer_silence(seed: u64) -> Outcome {
    const ROUNDS: usize = 60;
    let mut world = four_matchers(seed, distant(0.02))?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    let bob = join(&mut world, "bob", SITES[2], all_chat())?;
    let mut silences = [Duration::ZERO; 3];
    for turn in 0..3 * ROUNDS {
        let side = (turn / 3 + 1) % 2;
        match turn % 3 {
            1 => world.client(ann).move_to(SITES[side]),
            2 => world.client(bob).move_to(SITES[2 + side]),
            _ => {}
        }
        let first = world.history.client(bob).deliveries.len().saturating_sub(1);
        for _ in 0..75 {
            let figure = Figure::Point(SITES[0]);
            world.client(ann).send(Audience::Area { channel: "chat", figure, reliable: false }, 8);
            world.wait(millis(20));
        }
        let pairs = world.history.client(bob).deliveries[first..].windows(2);
        let longest = pairs.map(|pair| pair[1].moment.at - pair[0].moment.at).max();
        silences[turn % 3] += longest.unwrap_or(Duration::MAX / 2) / ROUNDS as u32;
    }
    let tally = world.finish()?;
    let [calm, sending, receiving] = silences;
    tracing::info!(?silences, "measured");
    let is_unfelt = sending.max(receiving) < calm + millis(15) && tally.handoffs >= 2 * ROUNDS - 2;
    require!(is_unfelt, Story, "the longest silences are {silences:?} on average; {tally}");
    Ok(tally)
}
