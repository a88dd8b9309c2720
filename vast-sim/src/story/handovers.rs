//! Handovers and interactions that time out.

use super::fixtures::{SITES, four_matchers, join, millis, seconds, servers};
use super::list::{Outcome, stories};
use crate::history::{ClientId, Interest, Sighted};
use crate::oracle::{Figure, spot};
use crate::violation::{Violation, require};
use crate::world::{Setup, World};

stories![
    an_offer_that_was_rejected_is_not_made_again_after_a_resume,
    an_event_that_waits_behind_a_failed_give_keeps_its_number,
    a_giver_that_never_hears_of_the_adoption_does_not_get_the_object_back,
    an_object_that_is_taken_back_uses_no_event_number_twice,
    a_request_that_has_timed_out_is_not_refused_later,
];

/// Ann, who has an object, and Bob and Cat, who watch it. A client's packets take 10 ms each way.
fn owner_and_watchers(seed: u64) -> Result<(World, [ClientId; 3], usize), Violation> {
    let mut world = four_matchers(seed, Setup::default())?;
    let mut at = |name: &str, site: usize| {
        join(&mut world, name, SITES[site], Interest::objects(Figure::Everywhere, 0))
    };
    let clients = [at("ann", 0)?, at("bob", 1)?, at("cat", 2)?];
    let gun = world.client(clients[0]).create("gun", 0, spot(500, 500));
    world.settle()?;
    Ok((world, clients, gun))
}

fn set_mute(world: &mut World, id: ClientId, is_mute: bool) {
    world.set_cut(&[world.host(id)], &servers(world), is_mute);
}

fn event_numbers(world: &World, id: ClientId) -> Vec<u64> {
    let sights = world.history.client(id).sights.iter();
    sights
        .filter_map(|sight| {
            if let Sighted::Event { number, .. } = sight.what { Some(number) } else { None }
        })
        .collect()
}

fn an_event_that_waits_behind_a_failed_give_keeps_its_number(seed: u64) -> Outcome {
    let (mut world, [ann, bob, cat], gun) = owner_and_watchers(seed)?;
    // Her matcher gives her up, so what she does next stays in her send queue.
    set_mute(&mut world, ann, true);
    world.wait(seconds(6));
    world.client(ann).emit(gun);
    world.client(ann).give(gun, cat);
    world.wait_for_answers()?;
    set_mute(&mut world, ann, false);
    world.heal()?;
    world.client(ann).emit(gun);
    let tally = world.finish()?;
    require!(event_numbers(&world, bob) == [0, 1], Story, "{:?}", event_numbers(&world, bob));
    Ok(tally)
}

/// Ann gives Cat her gun, and from then on hears nothing. Cat fires it twice.
fn give_unanswered(seed: u64) -> Result<(World, [ClientId; 3], usize), Violation> {
    let (mut world, [ann, bob, cat], gun) = owner_and_watchers(seed)?;
    world.client(ann).give(gun, cat);
    // She has her transfer tokens by then, and has sent the offer.
    world.wait(millis(25));
    world.set_cut(&servers(&world), &[world.host(ann)], true);
    world.wait(seconds(1));
    (0..2).for_each(|_| world.client(cat).emit(gun));
    Ok((world, [ann, bob, cat], gun))
}

fn a_giver_that_never_hears_of_the_adoption_does_not_get_the_object_back(seed: u64) -> Outcome {
    let (mut world, [ann, bob, cat], gun) = give_unanswered(seed)?;
    world.wait_for_answers()?;
    world.set_cut(&servers(&world), &[world.host(ann)], false);
    world.heal()?;
    world.client(cat).emit(gun);
    let tally = world.finish()?;
    require!(event_numbers(&world, bob) == [0, 1, 2], Story, "{:?}", event_numbers(&world, bob));
    Ok(tally)
}

fn an_object_that_is_taken_back_uses_no_event_number_twice(seed: u64) -> Outcome {
    let (mut world, [ann, bob, cat], gun) = give_unanswered(seed)?;
    world.wait(millis(100));
    set_mute(&mut world, cat, true);
    world.wait(seconds(7));
    world.set_cut(&servers(&world), &[world.host(ann)], false);
    world.wait(seconds(7));
    set_mute(&mut world, cat, false);
    world.heal()?;
    world.client(ann).emit(gun);
    let tally = world.finish()?;
    let numbers = event_numbers(&world, bob);
    let is_right = numbers.starts_with(&[0, 1]) && numbers[2..] == [1 << 24];
    require!(is_right, Story, "{numbers:?}");
    Ok(tally)
}

fn a_request_that_has_timed_out_is_not_refused_later(seed: u64) -> Outcome {
    let (mut world, [ann, _, cat], gun) = owner_and_watchers(seed)?;
    let door = world.client(cat).create("door", 0, spot(500, 500));
    world.settle()?;
    world.client(ann).give(gun, cat);
    // She gets her transfer tokens, but her offer and her interaction go nowhere.
    world.wait(millis(15));
    set_mute(&mut world, ann, true);
    world.client(ann).interact(door);
    world.wait_for_answers()?;
    // When she resumes and sends both again, nobody has that name.
    world.client(cat).leave();
    world.wait_for_answers()?;
    set_mute(&mut world, ann, false);
    let tally = world.finish()?;
    let log = world.history.client(ann);
    let failures =
        log.requests.iter().filter(|it| it.what != "flush" && it.error.is_some()).count();
    require!(failures == 2 && log.rejections.is_empty(), Story, "{:?}", log.requests);
    Ok(tally)
}

fn an_offer_that_was_rejected_is_not_made_again_after_a_resume(seed: u64) -> Outcome {
    let (mut world, [ann, _, cat], gun) = owner_and_watchers(seed)?;
    // Cat's matcher gives him up, so nobody has his name.
    set_mute(&mut world, cat, true);
    world.wait(seconds(7));
    world.client(ann).give(gun, cat);
    world.wait_for_answers()?;
    set_mute(&mut world, ann, true);
    set_mute(&mut world, cat, false);
    world.client(ann).remove(gun);
    world.wait(seconds(7));
    set_mute(&mut world, ann, false);
    let tally = world.finish()?;
    require!(world.session(cat).managed().count() == 0, Story, "Cat has the removed gun");
    Ok(tally)
}
