//! Crowds, and what the entry servers do about them.

use vast_core::geometry::Xy;
use vast_core::wire::cluster::Phase;
use vast_matcher::Placement;

use super::fixtures::{SITES, all_chat, at, four_matchers, millis, seconds, setup, talk};
use super::list::{Outcome, stories};
use crate::history::{ClientId, Ending, Moment};
use crate::oracle::{Spot, spot};
use crate::violation::{Violation, require};
use crate::world::{Setup, World};

stories![
    a_cluster_without_pressure_is_left_alone,
    two_entry_servers_move_sites_to_a_crowd_and_back_without_a_fight,
    a_crowd_on_one_point_spills_over,
    a_spare_goes_into_the_hot_spot_and_retires,
    a_matcher_without_a_site_is_placed_in_the_crowd,
    a_full_cluster_keeps_its_cap_and_says_so,
];

/// Twenty clients make a matcher busy.
fn easily_busy() -> Setup {
    let mut setup = setup();
    setup.entry.busy_clients = 20;
    setup
}

/// `count` clients in rows of ten from `corner`, `step` apart. Every tenth hears all chat.
fn gather(
    world: &mut World,
    count: i64,
    corner: Spot,
    step: i64,
) -> Result<Vec<ClientId>, Violation> {
    let place = |index: i64| corner.plus(spot(index % 10 * step, index / 10 * step));
    let crowd: Vec<_> =
        (0..count).map(|i| world.join("main", &format!("p{i}"), place(i))).collect();
    world.wait_for_answers()?;
    crowd.iter().step_by(10).for_each(|&id| world.client(id).subscribe(0, all_chat()));
    world.wait_for_answers().map(|()| crowd)
}

fn sites(world: &World) -> Vec<Option<Xy>> {
    world.matchers().values().map(|matcher| matcher.report().site).collect()
}

fn loads(world: &World) -> Vec<u32> {
    world.matchers().values().map(|matcher| matcher.report().clients).collect()
}

fn busiest(world: &World) -> u32 {
    loads(world).into_iter().max().unwrap_or(0)
}

fn handoffs(world: &World) -> usize {
    world.history.clients.iter().map(|log| log.handoffs.len()).sum()
}

fn a_cluster_without_pressure_is_left_alone(seed: u64) -> Outcome {
    let mut world =
        World::start(seed, easily_busy(), SITES.map(at).into_iter().chain([Placement::Spare]))?;
    let before = sites(&world);
    gather(&mut world, 18, spot(100, 100), 10)?;
    world.wait(seconds(60));
    require!(sites(&world) == before && handoffs(&world) == 0, Story, "{:?}", sites(&world));
    world.finish()
}

fn two_entry_servers_move_sites_to_a_crowd_and_back_without_a_fight(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..easily_busy() })?;
    let at_rest = sites(&world);
    let crowd = gather(&mut world, 100, spot(50, 50), 30)?;
    talk(&mut world, &crowd[..2], seconds(20));
    require!(busiest(&world) <= 33, Story, "the loads are {:?}", loads(&world));

    let (balanced, handoffs_before) = (sites(&world), handoffs(&world));
    require!(balanced != at_rest, Story, "no site has moved");
    world.wait(seconds(30));
    let more = handoffs(&world) - handoffs_before;
    require!(more <= 10, Story, "{more} more handoffs, from {balanced:?} to {:?}", sites(&world));
    let moves: Vec<u64> =
        world.entries().iter().map(|entry| world.snapshot(entry.0).counters.site_moves).collect();
    require!(moves.contains(&0), Story, "both entry servers moved sites: {moves:?}");

    crowd[10..].iter().for_each(|&id| world.client(id).leave());
    let has_relaxed = world.wait_until(seconds(90), |world| sites(world) == at_rest);
    require!(has_relaxed, Story, "the sites stay at {:?}", sites(&world));
    world.finish()
}

fn a_crowd_on_one_point_spills_over(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, easily_busy())?;
    let crowd = gather(&mut world, 100, spot(50, 50), 100)?;
    crowd.iter().for_each(|&id| world.client(id).move_to(spot(123, 456)));
    talk(&mut world, &crowd[..2], seconds(10));
    require!(busiest(&world) <= 33, Story, "the loads are {:?}", loads(&world));
    world.finish()
}

fn a_spare_goes_into_the_hot_spot_and_retires(seed: u64) -> Outcome {
    let mut world = World::start(seed, easily_busy(), [at(SITES[3]), Placement::Spare])?;
    let phase = |world: &World| world.matchers().values().last().map(|spare| spare.phase());
    let crowd = gather(&mut world, 60, spot(100, 100), 10)?;
    talk(&mut world, &crowd[..2], seconds(20));
    let is_shared = phase(&world) == Some(Phase::Active) && busiest(&world) <= 40;
    require!(
        is_shared,
        Story,
        "the spare is {:?}; the loads are {:?}",
        phase(&world),
        loads(&world)
    );

    crowd[4..].iter().for_each(|&id| world.client(id).leave());
    talk(&mut world, &crowd[..2], seconds(40));
    require!(phase(&world) == Some(Phase::Spare), Story, "the spare is {:?}", phase(&world));
    world.finish()
}

fn a_matcher_without_a_site_is_placed_in_the_crowd(seed: u64) -> Outcome {
    let mut setup = easily_busy();
    setup.entry.balance = false;
    let mut world = four_matchers(seed, setup)?;
    let crowd = gather(&mut world, 100, spot(550, 550), 40)?;
    world.wait(seconds(1));
    world.start_matcher(Placement::Anywhere);
    talk(&mut world, &crowd[..2], seconds(5));
    require!(
        busiest(&world) <= 75,
        Story,
        "the loads are {:?} at {:?}",
        loads(&world),
        sites(&world)
    );
    world.finish()
}

fn a_full_cluster_keeps_its_cap_and_says_so(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.matcher.clients_max = 5;
    let mut world = four_matchers(seed, setup)?;
    let crowd = gather(&mut world, 20, spot(50, 50), 100)?;
    crowd.iter().for_each(|&id| world.client(id).move_to(SITES[0]));
    for _ in 0..100 {
        talk(&mut world, &crowd[..1], millis(40));
        require!(busiest(&world) <= 5, Story, "the loads are {:?}", loads(&world));
    }

    let (late, asked) = (world.join("main", "late", SITES[0]), world.network.now());
    world.client(late).expect_end(Ending::Refused);
    world.wait_for_answers()?;
    let waited = world.network.now() - asked;
    require!((seconds(4)..seconds(8)).contains(&waited), Story, "it was told after {waited:?}");

    let lucky = world.join("main", "lucky", SITES[0]);
    world.wait(seconds(1));
    require!(
        world.history.client(lucky).ready == Moment::NEVER,
        Story,
        "it got into a full cluster"
    );
    world.client(crowd[19]).leave();
    world.finish()
}
