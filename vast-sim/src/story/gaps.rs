//! Losses that are hard to trace, and the gaps that must tell of them.

use super::fixtures::{
    SITES, all_chat, at, four_matchers, join, matchers, millis, seconds, set_partition, setup, talk,
};
use super::list::{Outcome, stories};
use crate::check::Tally;
use crate::history::{ClientId, Interest};
use crate::oracle::Figure;
use crate::violation::{Violation, require};
use crate::world::World;

stories![
    a_publisher_whose_cut_off_home_has_crashed_is_heard_again_only_after_a_gap,
    a_crash_on_the_far_side_of_a_partition_gives_a_gap_when_that_heals,
    a_subscription_that_ended_in_a_partition_is_told_what_it_missed,
    a_gap_for_an_ended_session_does_not_reach_the_next_login,
];

/// Ann at one matcher and Bob at another, which have written each other off.
fn parted(seed: u64) -> Result<(World, [ClientId; 2]), Violation> {
    let mut world = World::start(seed, setup(), [at(SITES[0]), at(SITES[1])])?;
    let idle = || Interest::channel("idle", Figure::Everywhere);
    let clients =
        [join(&mut world, "ann", SITES[0], idle())?, join(&mut world, "bob", SITES[1], idle())?];
    let all = matchers(&world);
    set_partition(&mut world, &all[..1], &all[1..], true);
    world.wait(seconds(5));
    Ok((world, clients))
}

fn a_publisher_whose_cut_off_home_has_crashed_is_heard_again_only_after_a_gap(
    seed: u64,
) -> Outcome {
    let (mut world, [ann, bob]) = parted(seed)?;
    let all = matchers(&world);
    world.client(bob).subscribe(1, all_chat());
    world.wait_for_answers()?;
    world.client(ann).publish("chat", Figure::Everywhere);
    world.flush_all()?;
    world.crash(all[0]);
    set_partition(&mut world, &all[..1], &all[1..], false);
    world.client(ann).publish("chat", Figure::Everywhere);
    let tally = world.finish()?;
    require!((tally.demanded, tally.excused, tally.late_gaps) == (2, 1, 0), Story, "{tally}");
    Ok(tally)
}

fn a_crash_on_the_far_side_of_a_partition_gives_a_gap_when_that_heals(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let ann = join(&mut world, "ann", SITES[0], Interest::channel("idle", Figure::Everywhere))?;
    let cat = join(&mut world, "cat", SITES[2], all_chat())?;
    let all = matchers(&world);
    set_partition(&mut world, &all[..2], &all[2..], true);
    world.wait(seconds(5));
    world.client(ann).publish("chat", Figure::Everywhere);
    world.client(ann).leave();
    world.wait_for_answers()?;
    let gaps_before = world.history.client(cat).gaps.len();
    world.crash(all[0]);
    world.wait(seconds(3));
    set_partition(&mut world, &all[..2], &all[2..], false);
    let tally = world.finish()?;
    let gaps = &world.history.client(cat).gaps;
    require!(
        tally.excused == 1 && gaps.len() > gaps_before,
        Story,
        "{tally}; Cat's gaps: {gaps:?}"
    );
    Ok(tally)
}

fn a_subscription_that_ended_in_a_partition_is_told_what_it_missed(seed: u64) -> Outcome {
    let mut total = Tally::default();
    for is_replaced in [false, true] {
        let (mut world, [ann, bob]) = parted(seed)?;
        world.client(bob).subscribe(1, all_chat());
        world.wait_for_answers()?;
        world.client(ann).publish("chat", Figure::Everywhere);
        world.flush_all()?;
        match is_replaced {
            true => world.client(bob).subscribe(1, Interest::channel("shots", Figure::Everywhere)),
            false => world.client(bob).unsubscribe(1),
        }
        world.wait_for_answers()?;
        let all = matchers(&world);
        set_partition(&mut world, &all[..1], &all[1..], false);
        total += world.finish()?;
    }
    require!(total.excused == 2, Story, "{total}");
    Ok(total)
}

fn a_gap_for_an_ended_session_does_not_reach_the_next_login(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.servers.latency = millis(30)..=millis(30);
    let mut world = four_matchers(seed, setup)?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    let dan = join(&mut world, "dan", SITES[3], all_chat())?;
    // She may have been let in at a neighbour first.
    world.wait(seconds(1));
    let first = world.history.client(ann).handoffs.len();
    // Each of her two homes now says that she has gone to the other.
    for site in [1, 0] {
        world.client(ann).move_to(SITES[site]);
        talk(&mut world, &[dan], millis(1200));
    }
    let handoffs = world.history.client(ann).handoffs.len() - first;
    world.client(ann).leave();
    world.wait_for_answers()?;
    world.crash(matchers(&world)[3]);
    world.wait(seconds(5));
    let next = join(&mut world, "ann", SITES[0], Interest::channel("idle", Figure::Everywhere))?;
    let tally = world.finish()?;
    let gaps = &world.history.client(next).gaps;
    require!(
        handoffs == 2 && gaps.is_empty(),
        Story,
        "{handoffs} handoffs, and then gaps {gaps:?}"
    );
    Ok(tally)
}
