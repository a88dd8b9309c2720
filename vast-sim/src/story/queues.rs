//! Full queues and long states, where they meet a handoff, a removal or a cap.

use super::fixtures::{SITES, millis, seconds};
use super::list::{Outcome, stories};
use super::scene::{Scene, distant, megabits};
use crate::history::{Audience, Budget, Sighted};
use crate::oracle::{Figure, spot};
use crate::violation::require;

stories![
    a_message_waits_for_the_long_state_of_an_object_that_is_then_removed,
    an_object_enters_a_capped_view_only_after_the_leave_behind_a_long_state,
    long_states_that_fill_a_queue_cost_others_no_message,
    a_sender_is_told_of_what_a_new_home_had_no_room_to_hold,
    downloads_that_have_begun_cost_a_light_sender_no_message,
    a_download_ends_although_its_client_keeps_crossing_a_border,
];

fn a_message_waits_for_the_long_state_of_an_object_that_is_then_removed(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let builder = scene.join("builder", SITES[0])?;
    scene.set_line(scene.viewer, megabits(2));
    let terrain = scene.world.client(builder).create("terrain", 0, SITES[0]);
    scene.play(seconds(1));
    scene.world.client(builder).put(terrain, SITES[0], Some(200_000));
    scene.world.client(builder).send(Audience::Name("viewer".to_owned()), 8);
    scene.play(millis(200));
    scene.world.client(builder).remove(terrain);
    let tally = scene.world.finish()?;
    let sights = &scene.world.history.client(scene.viewer).sights;
    let shown = sights
        .iter()
        .find(|it| matches!(&it.what, Sighted::Update(seen) if seen.state.len() == 200_000));
    let (shown, told) = (shown.map(|sight| sight.moment.at), scene.files().next());
    require!(
        shown.is_some() && shown <= told,
        Story,
        "the state came at {shown:?}, the message at {told:?}"
    );
    Ok(tally)
}

fn an_object_enters_a_capped_view_only_after_the_leave_behind_a_long_state(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let builder = scene.join("builder", SITES[0])?;
    scene.set_line(scene.viewer, megabits(2));
    // The friend's avatar has one of the two places.
    scene
        .world
        .client(scene.viewer)
        .set_budget(Budget { bytes_per_second: None, nearest: Some(2) });
    let far = SITES[0].plus(spot(90, 0));
    let terrain = scene.world.client(builder).create("terrain", 0, far);
    scene.world.settle()?;
    scene.world.client(builder).put(terrain, far, Some(200_000));
    scene.play(millis(200));
    scene.world.client(builder).create("chest", 0, SITES[0]);
    scene.world.finish()
}

fn long_states_that_fill_a_queue_cost_others_no_message(seed: u64) -> Outcome {
    let mut setup = distant(0.0);
    setup.matcher.player_limits.queue_bytes_max = 256 << 10;
    let mut scene = Scene::new(seed, setup, 0)?;
    let (builder, server) = (scene.join("builder", SITES[0])?, scene.join("server", SITES[0])?);
    scene.set_line(scene.viewer, megabits(2));
    let terrain = scene.world.client(builder).create("terrain", 0, SITES[0]);
    scene.world.client(builder).put(terrain, SITES[0], Some(500_000));
    scene.play(millis(500));
    scene.send_files(server, 1, 100, true);
    scene.play_until_files(1)?;
    scene.noticed().require([130, 220, 150])?;
    scene.world.finish()
}

fn a_sender_is_told_of_what_a_new_home_had_no_room_to_hold(seed: u64) -> Outcome {
    let mut setup = distant(0.0);
    setup.matcher.player_limits.queue_bytes_max = 64 << 10;
    setup.conditions.servers.latency = millis(20)..=millis(20);
    let mut scene = Scene::new(seed, setup, 2)?;
    let server = scene.join("server", SITES[3])?;
    scene.world.client(scene.viewer).move_to(SITES[1]);
    for step in 0..400 {
        // One that is longer than the limit must not take the room of the friend's chat either.
        let bytes = if step % 20 == 0 { 200_000 } else { 3000 };
        scene.world.client(server).send(Audience::Name("viewer".to_owned()), bytes);
        if step % 2 == 0 {
            scene.world.client(scene.friend).publish("chat", Figure::Point(SITES[0]));
        }
        scene.world.wait(millis(10));
    }
    let tally = scene.world.finish()?;
    require!(tally.handoffs > 0 && tally.dropped > 0, Story, "{tally}");
    Ok(tally)
}

fn downloads_that_have_begun_cost_a_light_sender_no_message(seed: u64) -> Outcome {
    let mut setup = distant(0.0);
    setup.matcher.player_limits.queue_bytes_max = 64 << 10;
    let mut scene = Scene::new(seed, setup, 0)?;
    let (builder, server) = (scene.join("builder", SITES[0])?, scene.join("server", SITES[0])?);
    scene.set_line(scene.viewer, Some(30_000));
    scene.send_files(server, 1, 62_000, false);
    scene.play(millis(200));
    scene.send_files(builder, 2, 6000, true);
    scene.play_until_files(3)?;
    scene.world.finish()
}

fn a_download_ends_although_its_client_keeps_crossing_a_border(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let server = scene.join("server", SITES[0])?;
    scene.set_line(scene.viewer, Some(50_000));
    // It takes four seconds, and the client stays nowhere for more than one and a half.
    scene.send_files(server, 1, 200_000, false);
    for crossing in 1..=8 {
        scene.world.client(scene.viewer).move_to(SITES[crossing % 2]);
        scene.play(millis(1500));
    }
    require!(scene.files().count() == 1, Story, "the download has not ended");
    let tally = scene.world.finish()?;
    require!(tally.handoffs > 1, Story, "{tally}");
    Ok(tally)
}
