//! What a viewer has been shown when a message comes, or when a watch is said to be complete.

use std::time::Duration;

use super::fixtures::{SITES, all_chat, four_matchers, join, millis, seconds, setup};
use super::list::{Outcome, stories};
use super::scene::{Scene, TICK, distant, megabits};
use crate::history::{Audience, Interest, Sighted, payload};
use crate::oracle::{Figure, spot};
use crate::violation::require;

stories![
    a_message_comes_after_the_object_or_the_state_that_it_is_about,
    a_message_comes_after_a_new_object_that_moves_on_at_once,
    a_message_comes_after_a_long_state_on_a_slow_line,
    a_name_that_is_used_again_does_not_overtake_its_writers_other_changes,
    a_wide_first_view_comes_nearest_first_and_ends_with_watched,
    a_wide_first_view_from_another_matcher_comes_nearest_first_too,
];

fn a_message_comes_after_the_object_or_the_state_that_it_is_about(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.clients.loss = 0.05;
    setup.matcher.flush_interval_min = millis(20);
    let mut world = four_matchers(seed, setup)?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    let viewers = [
        join(&mut world, "bob", SITES[0], all_chat())?,
        join(&mut world, "cat", SITES[3], all_chat())?,
    ];
    for id in viewers {
        world.client(id).subscribe(1, Interest::objects(Figure::Everywhere, 0));
    }
    world.flush_all()?;
    // For each message, the object and the state that it is about.
    let mut subjects = Vec::new();
    for id in 0..50 {
        let place = SITES[id % 4];
        let object = world.client(ann).create("chest", id, place);
        // The second change is in quick succession, and so goes by datagram at first.
        for (state, pause) in [(0, 200), (1, 30), (2, 30)] {
            if state > 0 {
                world.client(ann).put(object, place, Some(16));
            }
            world.client(ann).publish("chat", Figure::Point(SITES[id % 3]));
            subjects.push((object, state));
            world.wait(millis(pause));
        }
    }
    let tally = world.finish()?;
    for viewer in viewers.map(|id| world.history.client(id)) {
        require!(viewer.deliveries.len() == 150, Story, "{} came", viewer.deliveries.len());
        for (message, &(object, state)) in viewer.deliveries.iter().zip(&subjects) {
            let mut before = viewer.sights.iter().take_while(|sight| sight.moment < message.moment);
            let is_shown = before.any(|sight| match &sight.what {
                Sighted::Enter(seen) | Sighted::Update(seen) => {
                    payload::label(&seen.state).is_some_and(|it| it.0 == object && it.1 >= state)
                }
                _ => false,
            });
            require!(is_shown, Story, "{message:?} came ahead of state {state} of object {object}");
        }
    }
    Ok(tally)
}

/// Ann's home has yet to learn who watches either place. The checker of the order judges it.
fn a_message_comes_after_a_new_object_that_moves_on_at_once(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.conditions.servers.latency = millis(20)..=millis(20);
    let mut world = four_matchers(seed, setup)?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    let bob = join(&mut world, "bob", SITES[3], all_chat())?;
    world
        .client(bob)
        .subscribe(1, Interest::objects(Figure::Rect(spot(510, 510), spot(50_000, 50_000)), 0));
    world.client(ann).publish("chat", Figure::Point(SITES[0]));
    world.flush_all()?;
    for id in 0..10 {
        let [first, second] = [0, 2000].map(|more| spot(1000 + 4000 * id + more, 1000 + 4000 * id));
        let rocket = world.client(ann).create("rocket", id as usize, first);
        // The move comes before the message, or overtakes it while it waits.
        for is_move in [id % 2 == 0, id % 2 == 1] {
            world.wait(millis(10));
            match is_move {
                true => world.client(ann).put(rocket, second, None),
                false => world.client(ann).publish("chat", Figure::Point(SITES[0])),
            }
        }
        world.wait(seconds(1));
    }
    let tally = world.finish()?;
    require!(tally.ordered == 10, Story, "{tally}");
    Ok(tally)
}

fn a_message_comes_after_a_long_state_on_a_slow_line(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let builder = scene.join("builder", SITES[seed as usize % 2])?;
    scene.set_line(scene.viewer, megabits(2));
    let terrain = scene.world.client(builder).create("terrain", 0, SITES[0]);
    scene.play(seconds(1));
    scene.world.client(builder).put(terrain, SITES[0], Some(500_000));
    scene.world.client(builder).send(Audience::Name("viewer".to_owned()), 8);
    scene.play_until_files(1)?;
    let name = &scene.world.history.objects[terrain].name;
    let bytes = scene.world.session(scene.viewer).object(name).map(|it| it.state().len());
    require!(bytes == Some(500_000), Story, "the message came with a state of {bytes:?} bytes");
    scene.noticed().require([130, 220, 150])?;
    scene.world.finish()
}

/// The new object's `Enter` tells of the old one's removal, and the checker holds that to the order.
fn a_name_that_is_used_again_does_not_overtake_its_writers_other_changes(seed: u64) -> Outcome {
    let mut setup = setup();
    setup.matcher.flush_interval_min = millis(20);
    let mut world = four_matchers(seed, setup)?;
    let ann = join(&mut world, "ann", SITES[0], all_chat())?;
    join(&mut world, "bob", SITES[0], Interest::objects(Figure::Everywhere, 0))?;
    let door = world.client(ann).create("door", 0, SITES[0]);
    let mut key = world.client(ann).create("key", 0, SITES[0]);
    for round in 0..10 {
        world.wait(millis(400));
        // Something has just gone to the viewer, so its next batch waits.
        world.client(ann).publish("chat", Figure::Everywhere);
        world.client(ann).put(key, SITES[0].plus(spot(round + 1, 0)), None);
        world.wait(millis(5));
        world.client(ann).put(door, SITES[0], Some(16));
        world.client(ann).remove(key);
        key = world.client(ann).create("key", 0, SITES[0]);
        world.client(ann).emit(door);
    }
    let tally = world.finish()?;
    require!(tally.ordered >= 10, Story, "{tally}");
    Ok(tally)
}

fn a_wide_first_view_comes_nearest_first_and_ends_with_watched(seed: u64) -> Outcome {
    watch_a_herd(seed, 0)
}

fn a_wide_first_view_from_another_matcher_comes_nearest_first_too(seed: u64) -> Outcome {
    watch_a_herd(seed, 1)
}

fn watch_a_herd(seed: u64, herder_site: usize) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let (herder, viewer) = (scene.join("herder", SITES[herder_site])?, scene.viewer);
    // Far from the viewer's first watch, in no order of distance.
    let place = |id: i64| spot(400 + id * 37 % 100, 200 + id / 100 * 41 % 100);
    (0..10_000)
        .for_each(|id| _ = scene.world.client(herder).create("sheep", id as usize, place(id)));
    scene.world.flush_all()?;
    scene.set_line(viewer, megabits(2));
    scene.begin();

    let (first, began) =
        (scene.world.history.client(viewer).sights.len(), scene.world.network.now());
    scene
        .world
        .client(viewer)
        .subscribe(3, Interest::objects(Figure::Rect(spot(400, 0), spot(600, 400)), 0));
    let told = |scene: &Scene| {
        scene.world.history.client(viewer).watched.iter().find(|it| it.1 == 3).map(|it| it.0)
    };
    while told(&scene).is_none() && scene.world.network.now() < began + seconds(20) {
        scene.play(TICK);
    }
    scene.noticed().require([150, 250, 150])?;
    let sights = scene.world.history.client(viewer).sights[first..].iter();
    let distances: Vec<f64> = sights
        .filter(|sight| Some(sight.moment) < told(&scene))
        .filter_map(|sight| match &sight.what {
            Sighted::Enter(seen) => Some((seen.at.x() - 250.0).hypot(seen.at.y() - 250.0)),
            _ => None,
        })
        .collect();
    require!(distances.len() == 10_000, Story, "`Watched` came after {} enters", distances.len());
    // The first few may go before the matcher knows that the view is wide.
    let means: Vec<f64> =
        distances.chunks(1000).map(|it| it.iter().sum::<f64>() / 1000.0).collect();
    require!(means[1..].is_sorted(), Story, "the mean distance of each thousand: {means:?}");
    let time = told(&scene).map_or(Duration::MAX, |moment| moment.at - began);
    require!(time < seconds(8), Story, "it took {time:?}");
    scene.world.finish()
}
