//! Servers that stop, crash, pause or cannot reach each other.

use vast_client::engine::Status;
use vast_matcher::{Matcher, Placement};

use super::fixtures::{
    SITES, all_chat, at, four_clients, four_matchers, join, matchers, millis, seconds, servers,
    set_partition, setup, talk,
};
use super::list::{Outcome, stories};
use crate::check::Tally;
use crate::history::{Audience, Interest};
use crate::oracle::{Figure, spot};
use crate::violation::require;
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
    a_gap_comes_before_the_first_message_over_a_healed_link,
    a_crash_gives_no_gap_to_those_who_only_waited_for_it,
    a_client_that_could_not_reach_one_new_home_is_handed_off_to_the_next,
    a_matcher_paused_for_ten_seconds_leaves_no_client_two_homes,
    a_short_outage_of_a_client_shows_nothing,
    a_client_resumes_after_a_long_outage,
    a_second_login_replaces_the_first_anywhere,
];

fn a_rolling_restart_of_every_server_loses_nothing(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    let clients = four_clients(&mut world)?;
    for (host, slot) in world.entries() {
        world.stop_entry(host);
        talk(&mut world, &clients, millis(400));
        world.start_entry(slot);
        talk(&mut world, &clients, seconds(1));
    }
    for (host, site) in matchers(&world).into_iter().zip(SITES) {
        world.command(host, Matcher::drain);
        let until = world.network.now() + seconds(10);
        while world.matchers().contains_key(&host) {
            require!(world.network.now() < until, Story, "the drain at {site:?} takes over 10 s");
            talk(&mut world, &clients, millis(400));
        }
        world.start_matcher(at(site));
        talk(&mut world, &clients, seconds(1));
    }
    world.finish()
}

fn the_only_matcher_drains_into_its_replacement(seed: u64) -> Outcome {
    let mut world = World::start(seed, setup(), [at(SITES[0])])?;
    let clients = four_clients(&mut world)?;
    let old = matchers(&world)[0];
    world.start_matcher(at(SITES[0]));
    world.wait_for_matchers()?;
    world.command(old, Matcher::drain);
    talk(&mut world, &clients, seconds(13));
    require!(!world.matchers().contains_key(&old), Story, "the old matcher has not exited");
    world.finish()
}

fn clients_of_a_killed_matcher_resume_within_three_seconds(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let clients @ [ann, bob, ..] = four_clients(&mut world)?;
    talk(&mut world, &clients, seconds(1));
    world.crash(matchers(&world)[0]);
    let killed = world.network.now();
    talk(&mut world, &clients, seconds(3));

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
    talk(&mut world, &clients, seconds(1));
    world.finish()
}

fn a_cluster_whose_every_matcher_is_killed_starts_again(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let clients = four_clients(&mut world)?;
    matchers(&world).into_iter().for_each(|host| world.crash(host));
    talk(&mut world, &clients, seconds(1));
    SITES.into_iter().for_each(|site| _ = world.start_matcher(at(site)));
    world.heal()?;
    talk(&mut world, &clients, seconds(1));
    world.finish()
}

fn clients_and_matchers_fail_over_between_entry_servers(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    world.crash(world.entries()[(seed % 2) as usize].0);
    let start = world.network.now();
    world.start_matcher(Placement::Anywhere);
    let clients = ["ann", "bob", "cat", "dan"].map(|name| world.join("main", name, SITES[0]));
    world.wait_for_answers()?;
    world.wait_for_matchers()?;
    let took = world.network.now() - start;
    require!(took < seconds(4), Story, "getting in took {took:?}");
    clients.into_iter().for_each(|id| world.client(id).subscribe(0, all_chat()));
    talk(&mut world, &clients, seconds(1));
    world.finish()
}

fn play_and_handoff_go_on_without_entry_servers(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    let clients @ [ann, ..] = four_clients(&mut world)?;
    world.entries().into_iter().for_each(|(host, _)| world.crash(host));
    for site in [1, 3, 2, 0] {
        world.client(ann).move_to(SITES[site]);
        talk(&mut world, &clients, seconds(3));
    }
    let handoffs = world.history.client(ann).handoffs.len();
    require!(handoffs == 4, Story, "{handoffs} handoffs");

    let entry = world.start_entry(1);
    talk(&mut world, &clients, seconds(3));
    let homes: Vec<u32> =
        world.snapshot(entry).matchers.iter().map(|view| view.report.clients).collect();
    require!(homes == [1; 4], Story, "the restarted entry server's map has {homes:?}");
    join(&mut world, "eve", SITES[0], all_chat())?;
    world.finish()
}

fn an_overlay_split_in_two_grows_together_again(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, Setup { entries: 2, ..setup() })?;
    let clients @ [ann, bob, cat, dan] = four_clients(&mut world)?;
    let (all, entries) = (matchers(&world), world.entries());
    let south = [all[0], all[1], entries[0].0, world.host(ann), world.host(bob)];
    let north = [all[2], all[3], entries[1].0, world.host(cat), world.host(dan)];
    set_partition(&mut world, &south, &north, true);
    talk(&mut world, &clients, seconds(5));
    let heard = world.history.client(bob).deliveries.len();
    talk(&mut world, &[ann], seconds(1));
    // Long enough for each half to forget the other.
    world.wait(seconds(300));
    let heard = world.history.client(bob).deliveries.len() - heard;
    require!(heard >= 25, Story, "within one half only {heard} of 25 messages arrived");
    set_partition(&mut world, &south, &north, false);
    world.heal()?;
    talk(&mut world, &clients, seconds(1));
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
    let clients = four_clients(&mut world)?;
    let all = matchers(&world);
    set_partition(&mut world, &all[..2], &all[2..], true);
    talk(&mut world, &clients, seconds(3));
    [all[0], all[2]].into_iter().for_each(|host| world.command(host, Matcher::drain));
    talk(&mut world, &clients, seconds(3));
    set_partition(&mut world, &all[..2], &all[2..], false);
    world.heal()?;
    world.start_matcher(at(SITES[0]));
    talk(&mut world, &clients, seconds(1));
    world.finish()
}

fn a_one_way_link_heals(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let clients = four_clients(&mut world)?;
    let all = matchers(&world);
    for cut in [true, false] {
        world.set_cut(&all[..1], &all[1..2], cut);
        talk(&mut world, &clients, seconds(8));
    }
    world.heal()?;
    talk(&mut world, &clients, seconds(1));
    world.finish()
}

fn a_gap_comes_before_the_first_message_over_a_healed_link(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.servers.latency = millis(100)..=millis(100);
    let mut world = World::start(seed, setup, [at(SITES[0]), at(SITES[1])])?;
    let [near_ann, near_bob] = [SITES[0], SITES[1]].map(Figure::Point);
    let ann = join(&mut world, "ann", SITES[0], Interest::channel("idle", near_ann.clone()))?;
    let bob = join(&mut world, "bob", SITES[1], Interest::channel("chat", near_bob.clone()))?;
    world.client(bob).subscribe(1, Interest::channel("shots", near_ann));
    world.wait_for_answers()?;
    let all = matchers(&world);
    set_partition(&mut world, &all[..1], &all[1..], true);
    world.wait(seconds(5));
    world.client(ann).publish("chat", near_bob);
    // This gets her home a lease, so that her next shot waits for nothing.
    world
        .client(ann)
        .send(Audience::Area { channel: "shots", figure: Figure::Everywhere, reliable: false }, 8);
    world.flush_all()?;
    set_partition(&mut world, &all[..1], &all[1..], false);

    // Ann's home hears of Bob's want in its own region sooner than of the one that she missed.
    world.wait_until(seconds(5), |world| {
        world.matchers().values().all(|it| it.neighbours().len() == 1)
    });
    world.wait(millis(110));
    world.client(ann).publish("shots", Figure::Everywhere);
    let tally = world.finish()?;
    let log = world.history.client(bob);
    let is_in_order =
        matches!((log.gaps.last(), &log.deliveries[..]), (Some(gap), [shot]) if *gap < shot.moment);
    require!(
        is_in_order && tally.excused == 1,
        Story,
        "gaps {:?}, then {:?}",
        log.gaps,
        log.deliveries
    );
    Ok(tally)
}

fn a_crash_gives_no_gap_to_those_who_only_waited_for_it(seed: u64) -> Outcome {
    let mut total = Tally::default();
    // Who notices the crash first depends on where it falls between heartbeats.
    for delay in (0..5).map(|step| millis(110 * step)) {
        let mut world = four_matchers(seed, setup())?;
        let ann = join(&mut world, "ann", SITES[1], all_chat())?;
        let bob = join(&mut world, "bob", SITES[3], all_chat())?;
        world.wait(delay);
        world.crash(matchers(&world)[0]);
        // Their claims are sent on to the dead matcher until every survivor has noticed.
        for id in 1..30 {
            let across = Figure::Circle(spot(500, 500), 10 * i64::from(id));
            world
                .client([ann, bob][id as usize % 2])
                .subscribe(id, Interest::channel("shots", across));
            world.wait(millis(100));
        }
        total += world.finish()?;
    }
    require!(total.gaps == 0, Story, "{total}");
    Ok(total)
}

fn a_client_that_could_not_reach_one_new_home_is_handed_off_to_the_next(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    let (all, client) = (matchers(&world), [world.host(ann)]);
    set_partition(&mut world, &client, &all[1..2], true);
    world.client(ann).move_to(spot(900, 400));
    world.wait(millis(500));
    world.crash(all[1]);
    // She gives that handoff up while her operations wait for a lease, and is offered the next one.
    world.wait(millis(1500));
    world.set_paused(all[2], true);
    world.client(ann).publish("chat", Figure::Point(SITES[2]));
    world.wait(millis(1900));
    world.set_paused(all[2], false);
    set_partition(&mut world, &client, &all[1..2], false);
    let tally = world.finish()?;
    let resumes = &world.history.client(ann).reconnections;
    require!(
        resumes.is_empty() && world.home(ann) == Some(all[3]),
        Story,
        "she resumed: {resumes:?}"
    );
    Ok(tally)
}

fn a_matcher_paused_for_ten_seconds_leaves_no_client_two_homes(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let clients @ [ann, bob, ..] = four_clients(&mut world)?;
    world.client(ann).create("npc", 0, SITES[0]);
    let host = matchers(&world)[0];
    for (paused, time) in [(false, 1), (true, 10), (false, 2)] {
        world.set_paused(host, paused);
        talk(&mut world, &clients, seconds(time));
        world.client(bob).send(Audience::Name("ann".to_owned()), 8);
    }
    world.heal()?;
    world.client(bob).send(Audience::Name("ann".to_owned()), 8);
    talk(&mut world, &clients, seconds(1));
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
    let clients @ [ann, ..] = four_clients(&mut world)?;
    let (client, servers) = ([world.host(ann)], servers(&world));
    for (cut, time) in [(true, millis(length_millis)), (false, seconds(2))] {
        set_partition(&mut world, &client, &servers, cut);
        talk(&mut world, &clients, time);
    }
    world.heal()?;
    talk(&mut world, &clients, seconds(1));
    world.finish()
}

fn a_second_login_replaces_the_first_anywhere(seed: u64) -> Outcome {
    let mut world = four_matchers(seed, setup())?;
    let [mut ann, bob, ..] = four_clients(&mut world)?;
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
