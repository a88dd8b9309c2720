//! Servers that stop, crash, pause or cannot reach each other.

use vast_client::engine::Status;
use vast_matcher::{Matcher, Placement};

use super::stage::{
    SITES, all_chat, at, company, four_matchers, join, matchers, millis, seconds, servers,
    set_partition, setup, talk,
};
use super::{Outcome, stories};
use crate::check::require;
use crate::history::Audience;
use crate::oracle::spot;
use crate::world::{Setup, World};

stories![
    a_rolling_restart_of_every_server_loses_nothing,
    the_only_matcher_drains_into_its_replacement,
    clients_of_a_killed_matcher_resume_within_three_seconds,
    a_cluster_whose_every_matcher_is_killed_starts_again,
    clients_and_matchers_fail_over_between_entry_servers,
    play_and_handoff_go_on_without_entry_servers,
    an_overlay_split_in_two_grows_together_again,
    a_second_overlay_founded_in_a_partition_is_owed_a_gap,
    a_matcher_that_joins_after_a_partition_causes_no_gap,
    a_one_way_link_heals,
    a_matcher_paused_for_ten_seconds_leaves_no_client_two_homes,
    a_short_outage_of_a_client_shows_nothing,
    a_client_resumes_after_a_long_outage,
    a_second_login_replaces_the_first_anywhere,
];

fn a_rolling_restart_of_every_server_loses_nothing(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    let company = company(&mut world)?;
    for (host, slot) in world.entries() {
        world.stop_entry(host);
        talk(&mut world, &company, millis(400));
        world.start_entry(slot);
        talk(&mut world, &company, seconds(1));
    }
    for (host, site) in matchers(&world).into_iter().zip(SITES) {
        world.command(host, Matcher::drain);
        let until = world.network.now() + seconds(10);
        while world.matchers().contains_key(&host) {
            require!(world.network.now() < until, Story, "the drain at {site:?} takes over 10 s");
            talk(&mut world, &company, millis(400));
        }
        world.start_matcher(at(site));
        talk(&mut world, &company, seconds(1));
    }
    world.finish()
}

fn the_only_matcher_drains_into_its_replacement(seed: u64) -> Outcome {
    let mut world = World::start(seed, setup(), [at(SITES[0])])?;
    let company = company(&mut world)?;
    let old = matchers(&world)[0];
    world.start_matcher(at(SITES[0]));
    world.wait_for_matchers()?;
    world.command(old, Matcher::drain);
    talk(&mut world, &company, seconds(8));
    require!(!world.matchers().contains_key(&old), Story, "the old matcher has not exited");
    world.finish()
}

fn clients_of_a_killed_matcher_resume_within_three_seconds(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let company @ [ann, bob, ..] = company(&mut world)?;
    talk(&mut world, &company, seconds(1));
    world.crash(matchers(&world)[0]);
    let killed = world.network.now();
    talk(&mut world, &company, seconds(3));

    let (log, status) = (world.history.client(ann), world.session(ann).status());
    require!(
        status == Status::Online && !log.gaps.is_empty(),
        Story,
        "{status:?}, gaps {:?}",
        log.gaps
    );
    for (id, from) in [(ann, "bob"), (bob, "ann")] {
        let mut deliveries = world.history.client(id).deliveries.iter();
        let hears = deliveries.any(|got| got.from == from && got.moment.at > killed + seconds(1));
        require!(hears, Story, "{id:?} does not hear {from} again within 3 s");
    }
    world.heal()?;
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn a_cluster_whose_every_matcher_is_killed_starts_again(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let company = company(&mut world)?;
    matchers(&world).into_iter().for_each(|host| world.crash(host));
    talk(&mut world, &company, seconds(1));
    SITES.into_iter().for_each(|site| _ = world.start_matcher(at(site)));
    world.heal()?;
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn clients_and_matchers_fail_over_between_entry_servers(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    world.crash(world.entries()[(seed % 2) as usize].0);
    let start = world.network.now();
    world.start_matcher(Placement::Anywhere);
    let company = ["ann", "bob", "cat", "dan"].map(|name| world.join("main", name, SITES[0]));
    world.wait_for_answers()?;
    world.wait_for_matchers()?;
    let took = world.network.now() - start;
    require!(took < seconds(4), Story, "getting in took {took:?}");
    company.into_iter().for_each(|id| world.client(id).subscribe(0, all_chat()));
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn play_and_handoff_go_on_without_entry_servers(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    let company @ [ann, ..] = company(&mut world)?;
    world.entries().into_iter().for_each(|(host, _)| world.crash(host));
    for site in [1, 3, 2, 0] {
        world.client(ann).move_to(SITES[site]);
        talk(&mut world, &company, seconds(3));
    }
    let handoffs = world.history.client(ann).handoffs.len();
    require!(handoffs == 4, Story, "{handoffs} handoffs");

    let entry = world.start_entry(1);
    talk(&mut world, &company, seconds(3));
    let homes: Vec<u32> =
        world.snapshot(entry).matchers.iter().map(|view| view.report.clients).collect();
    require!(homes == [1; 4], Story, "the restarted entry server's map has {homes:?}");
    join(&mut world, "eve", SITES[0], all_chat())?;
    world.finish()
}

fn an_overlay_split_in_two_grows_together_again(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    let company @ [ann, bob, cat, dan] = company(&mut world)?;
    let (all, entries) = (matchers(&world), world.entries());
    let south = [all[0], all[1], entries[0].0, world.host(ann), world.host(bob)];
    let north = [all[2], all[3], entries[1].0, world.host(cat), world.host(dan)];
    set_partition(&mut world, &south, &north, true);
    talk(&mut world, &company, seconds(5));
    let heard = world.history.client(bob).deliveries.len();
    talk(&mut world, &[ann], seconds(1));
    // Long enough for each half to forget the other.
    world.wait(seconds(300));
    let heard = world.history.client(bob).deliveries.len() - heard;
    require!(heard >= 25, Story, "within one half only {heard} of 25 messages arrived");
    set_partition(&mut world, &south, &north, false);
    world.heal()?;
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn a_second_overlay_founded_in_a_partition_is_owed_a_gap(seed: u64) -> Outcome {
    let mut world = World::start(seed, setup(), [at(SITES[0])])?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    let (old, entry) = (matchers(&world), [world.entries()[0].0]);
    set_partition(&mut world, &old, &entry, true);
    world.wait(seconds(4));
    // The founder drains, and takes the only lease that could have shown the loss.
    let founder = world.start_matcher(at(SITES[1]));
    world.wait_for_matchers()?;
    let bob = join(&mut world, "bob", SITES[1], all_chat())?;
    talk(&mut world, &[bob], seconds(1));
    world.start_matcher(at(SITES[2]));
    world.wait_for_matchers()?;
    world.command(founder, Matcher::drain);
    world.wait_for_matchers()?;
    set_partition(&mut world, &old, &entry, false);
    world.heal()?;
    talk(&mut world, &[ann, bob], seconds(1));
    world.finish()
}

fn a_matcher_that_joins_after_a_partition_causes_no_gap(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let company = company(&mut world)?;
    let all = matchers(&world);
    set_partition(&mut world, &all[..2], &all[2..], true);
    talk(&mut world, &company, seconds(3));
    [all[0], all[2]].into_iter().for_each(|host| world.command(host, Matcher::drain));
    talk(&mut world, &company, seconds(3));
    set_partition(&mut world, &all[..2], &all[2..], false);
    world.heal()?;
    world.start_matcher(at(SITES[0]));
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn a_one_way_link_heals(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let company = company(&mut world)?;
    let all = matchers(&world);
    for cut in [true, false] {
        world.set_cut(&all[..1], &all[1..2], cut);
        talk(&mut world, &company, seconds(8));
    }
    world.heal()?;
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn a_matcher_paused_for_ten_seconds_leaves_no_client_two_homes(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let company @ [ann, bob, ..] = company(&mut world)?;
    world.client(ann).create("npc", 0, SITES[0]);
    let host = matchers(&world)[0];
    for (paused, time) in [(false, 1), (true, 10), (false, 2)] {
        world.set_paused(host, paused);
        talk(&mut world, &company, seconds(time));
        world.client(bob).send(Audience::Name("ann".to_owned()), 8);
    }
    world.heal()?;
    world.client(bob).send(Audience::Name("ann".to_owned()), 8);
    talk(&mut world, &company, seconds(1));
    world.finish()
}

/// QUIC carries a connection to a new address, so that too is only a short outage to a session.
fn a_short_outage_of_a_client_shows_nothing(seed: u64) -> Outcome {
    let tally = outage(seed, 600)?;
    require!(tally.gaps == 0 && tally.excused == 0, Story, "{tally:?}");
    Ok(tally)
}

fn a_client_resumes_after_a_long_outage(seed: u64) -> Outcome {
    let tally = outage(seed, 15_000)?;
    require!(tally.gaps > 0, Story, "{tally:?}");
    Ok(tally)
}

fn outage(seed: u64, length_millis: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let company @ [ann, ..] = company(&mut world)?;
    let (client, servers) = ([world.host(ann)], servers(&world));
    for (cut, time) in [(true, millis(length_millis)), (false, seconds(2))] {
        set_partition(&mut world, &client, &servers, cut);
        talk(&mut world, &company, time);
    }
    world.heal()?;
    talk(&mut world, &company, seconds(1));
    world.finish()
}

fn a_second_login_replaces_the_first_anywhere(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let [mut ann, bob, ..] = company(&mut world)?;
    for place in [SITES[0], SITES[3], spot(-9000, 0)] {
        world.wait(seconds(1));
        let first = std::mem::replace(&mut ann, join(&mut world, "ann", place, all_chat())?);
        let is_told =
            world.wait_until(seconds(1), |world| world.history.client(first).closed.is_some());
        require!(is_told, OneHome, "{first:?} is still in a second after the next login");
        world.client(bob).send(Audience::Name("ann".to_owned()), 8);
        world.flush_all()?;
        world.flush_all()?;
    }
    let tally = world.finish()?;
    require!(tally.demanded == 3, Story, "{tally:?}");
    Ok(tally)
}
