//! Objects at borders, at the edges of watches, and under loss.

use super::fixtures::{
    SITES, four_matchers, join, matchers, millis, seconds, servers, set_partition, setup,
};
use super::list::{Outcome, stories};
use crate::history::{ClientId, EVENTS_KEPT, Interest, Sighted, Subject};
use crate::oracle::{Figure, spot};
use crate::violation::{Violation, require};
use crate::world::World;

stories![
    an_object_crosses_a_border_without_leaving,
    an_object_that_goes_out_and_is_removed_leaves_once,
    only_watchers_hear_of_a_removal,
    an_object_that_jitters_on_the_edge_enters_once,
    a_client_that_joins_a_busy_world_gets_full_states_under_its_filters,
    a_lost_last_update_still_reaches_the_watcher,
    views_converge_after_a_cut,
    an_object_changes_hands_without_leaving,
    a_late_reader_catches_up_and_is_told_what_it_missed,
    objects_go_with_their_owner_or_after_its_grace,
    objects_outlive_the_matcher_of_their_owner,
    an_object_whose_manager_is_lost_enters_no_new_view,
    a_login_that_is_replaced_in_a_handoff_takes_its_objects_along,
];

/// Ann, who is to own objects, and Bob, on another matcher, who watches 100 around (500, 500).
fn owner_and_watcher(
    seed: u64,
    leave_margin: i64,
) -> Result<(World, ClientId, ClientId), Violation> {
    let mut world = four_matchers(seed, setup())?;
    let centre = Interest::objects(Figure::Circle(spot(500, 500), 100), leave_margin);
    let ann = join(&mut world, "ann", SITES[0], centre.clone())?;
    let bob = join(&mut world, "bob", SITES[3], centre)?;
    Ok((world, ann, bob))
}

/// Expects `id` to have seen just these enters (`+`) and leaves (`-`).
fn expect_visits(world: &World, id: ClientId, expected: &str) -> Result<(), Violation> {
    let marks = world.history.client(id).sights.iter().filter_map(|sight| match sight.what {
        Sighted::Enter(_) => Some('+'),
        Sighted::Leave { .. } => Some('-'),
        _ => None,
    });
    let seen: String = marks.collect();
    require!(
        seen == expected,
        Story,
        "at {:?} {id:?} has seen {seen:?}, not {expected:?}",
        world.network.now()
    );
    Ok(())
}

fn an_object_crosses_a_border_without_leaving(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let npc = world.client(ann).create("npc", 0, spot(440, 480));
    for step in 0..240 {
        let at = spot(440 + (step % 120_i64 - 60).abs() * 2, 480 + step / 6);
        world.client(ann).put(npc, at, None);
        world.client(ann).move_to(at);
        if step % 50 == 0 {
            world.client(bob).move_to(SITES[step as usize / 50 % 4]);
        }
        world.wait(millis(30));
    }
    let tally = world.finish()?;
    require!(tally.handoffs >= 8, Story, "{tally:?}");
    expect_visits(&world, bob, "+").map(|()| tally)
}

fn an_object_that_goes_out_and_is_removed_leaves_once(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    for pause in [0, 5, 500] {
        let npc = world.client(ann).create("npc", 0, spot(500, 500));
        world.wait(seconds(1));
        world.client(ann).put(npc, spot(900, 100), None);
        world.wait(millis(pause));
        world.client(ann).remove(npc);
    }
    let tally = world.finish()?;
    expect_visits(&world, bob, "+-+-+-").map(|()| tally)
}

fn only_watchers_hear_of_a_removal(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let beside = Interest::objects(Figure::Circle(spot(511, 500), 10), 0);
    let cat = join(&mut world, "cat", SITES[3], beside)?;
    let npc = world.client(ann).create("npc", 0, spot(500, 500));
    world.settle()?;
    world.client(ann).remove(npc);
    let tally = world.finish()?;
    expect_visits(&world, bob, "+-").and(expect_visits(&world, cat, "")).map(|()| tally)
}

fn an_object_that_jitters_on_the_edge_enters_once(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 10)?;
    let npc = world.client(ann).create("npc", 0, spot(605, 500));
    for step in 0..100 {
        world.client(ann).put(npc, spot([595, 605][step % 2], 500), None);
        world.wait(millis(50));
    }
    world.settle()?;
    // The margin must hold through a handoff, while the object rests within it.
    world.client(bob).move_to(SITES[1]);
    let tally = world.finish()?;
    expect_visits(&world, bob, "+").map(|()| tally)
}

fn a_client_that_joins_a_busy_world_gets_full_states_under_its_filters(seed: u64) -> Outcome {
    let (mut world, ann, _) = owner_and_watcher(seed, 0)?;
    let place = |index: usize, step: i64| spot(25 + 50 * index as i64, 480 + step % 40);
    let all: Vec<usize> = (0..20)
        .map(|index| world.client(ann).create(["npc", "item"][index % 2], index, place(index, 0)))
        .collect();
    let subject = Subject::Objects { kinds: vec!["npc"], leave_margin: 0, falloff: None };
    let west =
        Interest { subject, ..Interest::objects(Figure::Rect(spot(0, 0), spot(600, 1000)), 0) };
    let cat = world.join("main", "cat", SITES[1]);
    for step in 1..100 {
        for &index in &all {
            world.client(ann).put(index, place(index, step), (step % 3 == 0).then_some(100));
        }
        if step == 50 {
            world.client(cat).subscribe(0, west.clone());
        }
        world.wait(millis(20));
    }
    let tally = world.finish()?;
    expect_visits(&world, cat, "++++++").map(|()| tally)
}

fn a_lost_last_update_still_reaches_the_watcher(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let npc = world.client(ann).create("npc", 0, spot(500, 500));
    // First the owner's last datagram is lost, then the one to the watcher.
    for (from, to) in
        [(world.host(ann), matchers(&world)[0]), (matchers(&world)[3], world.host(bob))]
    {
        for step in 0..20 {
            world.network.set_cut(from, to, step >= 17);
            world.client(ann).put(npc, spot(500 + step, 500), Some(20));
            world.wait(millis(30));
        }
        world.wait(millis(70));
        world.network.set_cut(from, to, false);
        // No flush, which would send the state again.
        world.wait(seconds(2));
        let rest = world.history.moment(world.network.now());
        world.history.rests.push(rest);
    }
    world.finish()
}

fn views_converge_after_a_cut(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let all = matchers(&world);
    let cuts = [
        (all[..2].to_vec(), all[2..].to_vec()),
        (vec![world.host(bob)], servers(&world)),
        (vec![world.host(ann)], servers(&world)),
    ];
    for (round, (a, b)) in cuts.into_iter().enumerate() {
        let mut create =
            |id: usize| world.client(ann).create("npc", 10 * round + id, spot(500, 500));
        let (changes, goes, ends) = (create(0), create(1), create(2));
        world.settle()?;
        set_partition(&mut world, &a, &b, true);
        world.client(ann).put(changes, spot(520, 520), Some(30));
        world.client(ann).put(goes, spot(0, 0), None);
        world.client(ann).remove(ends);
        world.client(ann).create("npc", 10 * round + 3, spot(480, 520));
        world.wait(seconds(3 + seed % 7));
        set_partition(&mut world, &a, &b, false);
        world.heal()?;
        world.settle()?;
    }
    world.finish()
}

fn an_object_changes_hands_without_leaving(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let [cat, dan] =
        [("cat", 1), ("dan", 2)].map(|(name, site)| world.join("main", name, SITES[site]));
    let npc = world.client(ann).create("npc", 0, spot(500, 500));
    world.settle()?;
    for (step, (giver, receiver)) in (1..).zip([(ann, cat), (cat, dan), (dan, ann), (ann, cat)]) {
        world.client(giver).emit(npc);
        world.client(giver).give(npc, receiver);
        world.client(bob).interact(npc);
        world.wait_for_answers()?;
        world.client(receiver).put(npc, spot(500 + step, 500), Some(20));
        world.client(receiver).emit(npc);
    }
    world.client(ann).leave();
    let tally = world.finish()?;
    expect_visits(&world, bob, "+").map(|()| tally)
}

fn a_late_reader_catches_up_and_is_told_what_it_missed(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let gun = world.client(ann).create("gun", 0, spot(500, 500));
    for (x, events) in [(500, 2), (0, 10), (500, 0)] {
        world.client(ann).put(gun, spot(x, 500), None);
        world.settle()?;
        (0..events).for_each(|_| world.client(ann).emit(gun));
        world.settle()?;
    }
    let sights = &world.history.client(bob).sights;
    let events = sights.iter().filter(|sight| matches!(sight.what, Sighted::Event { .. })).count();
    let is_told = sights
        .iter()
        .any(|sight| matches!(&sight.what, Sighted::Skipped(numbers) if *numbers == (2..8)));
    require!(events == 2 + EVENTS_KEPT as usize && is_told, Story, "{sights:?}");
    world.finish()
}

fn objects_go_with_their_owner_or_after_its_grace(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let cat = world.join("main", "cat", SITES[1]);
    world.wait_for_answers()?;
    [ann, cat].into_iter().for_each(|id| _ = world.client(id).create("npc", 0, spot(500, 500)));
    world.settle()?;
    world.client(ann).leave();
    world.crash(world.host(cat));
    for (wait, visits) in [(500, "++-"), (3500, "++-"), (2500, "++--")] {
        world.wait(millis(wait));
        expect_visits(&world, bob, visits)?;
    }
    world.finish()
}

fn objects_outlive_the_matcher_of_their_owner(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    let npc = world.client(ann).create("npc", 0, spot(480, 480));
    world.settle()?;
    world.crash(matchers(&world)[0]);
    world.client(ann).put(npc, spot(490, 490), Some(20));
    let tally = world.finish()?;
    expect_visits(&world, bob, "+").map(|()| tally)
}

fn an_object_whose_manager_is_lost_enters_no_new_view(seed: u64) -> Outcome {
    let (mut world, ann, bob) = owner_and_watcher(seed, 0)?;
    world.client(ann).create("npc", 0, spot(480, 480));
    world.settle()?;
    world.crash(world.host(ann));
    world.crash(matchers(&world)[0]);
    world.wait(seconds(3));
    let cat = join(&mut world, "cat", SITES[3], Interest::objects(Figure::Everywhere, 0))?;
    let tally = world.finish()?;
    expect_visits(&world, bob, "+-").and(expect_visits(&world, cat, "")).map(|()| tally)
}

fn a_login_that_is_replaced_in_a_handoff_takes_its_objects_along(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.servers.latency = millis(20)..=millis(50);
    setup.conditions.clients.latency = millis(1)..=millis(2);
    setup.matcher.handoff_delay = millis(0);
    let mut world = four_matchers(seed, setup)?;
    let everything = Interest::objects(Figure::Everywhere, 0);
    let ann = join(&mut world, "ann", SITES[0], everything.clone())?;
    let bob = join(&mut world, "bob", SITES[0], everything)?;
    for step in 0..20 {
        let ann = if step == 0 { ann } else { world.join("main", "ann", SITES[0]) };
        world.wait_for_answers()?;
        world.client(ann).create("npc", step, spot(480, 480));
        world.settle()?;
        world.client(ann).move_to(SITES[1]);
        world.wait(millis(20 * step as u64));
        world.join("main", "ann", SITES[1]);
        world.wait_for_answers()?;
        world.settle()?;
    }
    let tally = world.finish()?;
    expect_visits(&world, bob, &"+-".repeat(20)).map(|()| tally)
}
