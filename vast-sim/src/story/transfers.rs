//! Long transfers beside views, events and drains.

use super::fixtures::{SITES, matchers, millis, seconds};
use super::list::{Outcome, stories};
use super::scene::{MEGABYTE, Scene, TICK, distant, megabits};
use crate::check::Tally;
use crate::history::{Audience, Interest, Sighted};
use crate::oracle::{Figure, spot};
use crate::violation::require;

stories![
    an_object_keeps_moving_while_its_event_waits_for_its_writers_download,
    transfers_get_their_share_beside_a_wide_first_view,
    an_event_stays_behind_a_long_state_across_a_handoff,
    a_drain_waits_for_a_slow_upload,
    long_unreliable_messages_do_not_pile_up_on_a_slow_line,
];

fn an_object_keeps_moving_while_its_event_waits_for_its_writers_download(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    scene.set_line(scene.viewer, megabits(2));
    scene.send_files(scene.friend, 1, MEGABYTE, false);
    scene.play(millis(200));
    scene.world.client(scene.friend).emit(scene.avatar);
    scene.play_until_files(1)?;
    scene.noticed().require([6000, 6000, 150])?;
    scene.world.finish()
}

fn transfers_get_their_share_beside_a_wide_first_view(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let (herder, server) = (scene.join("herder", SITES[0])?, scene.join("server", SITES[0])?);
    for id in 0..10_000 {
        scene.world.client(herder).create("sheep", id as usize, spot(400 + id % 100, id / 100));
    }
    scene.world.flush_all()?;
    scene.set_line(scene.viewer, megabits(1));
    let herd = Interest::objects(Figure::Rect(spot(400, 0), spot(600, 400)), 0);
    scene.world.client(scene.viewer).subscribe(3, herd);
    for (count, is_bulk, limit) in [(1, false, seconds(1)), (2, true, seconds(2))] {
        scene.begin();
        scene.send_files(server, 1, 10_000, is_bulk);
        let time = scene.play_until_files(count)?;
        require!(time < limit, Story, "10 kB took {time:?}, bulk: {is_bulk}");
    }
    let seen = scene.world.session(scene.viewer).objects().count();
    require!((1000..10_000).contains(&seen), Story, "{seen} objects had entered by then");
    scene.play(seconds(10));
    scene.world.finish()
}

fn an_event_stays_behind_a_long_state_across_a_handoff(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 2)?;
    let (builder, viewer) = (scene.join("builder", SITES[2])?, scene.viewer);
    let door = scene.world.client(builder).create("door", 0, SITES[0]);
    scene.play(seconds(1));
    scene.set_line(viewer, megabits(1));
    scene.world.client(builder).put(door, SITES[0], Some(200_000));
    scene.world.client(builder).emit(door);
    scene.play(millis(300));
    let home = matchers(&scene.world)[0];
    scene.world.command(home, |matcher| matcher.drain());
    let first = scene.world.history.client(viewer).sights.len();
    scene.play(seconds(6));
    let name = &scene.world.history.objects[door].name;
    let sights = scene.world.history.client(viewer).sights[first..].iter();
    let sights: Vec<_> = sights.filter(|it| it.object == *name).map(|it| &it.what).collect();
    let is_in_order = matches!(sights[..], [Sighted::Update(_), Sighted::Event { .. }]);
    require!(is_in_order, Story, "{} sights, not the state and then the event", sights.len());
    scene.world.finish()
}

/// The checkers see to it that nobody resumes.
fn a_drain_waits_for_a_slow_upload(seed: u64) -> Outcome {
    let mut tally = Tally::default();
    // The line is slow, or the limit on bytes a second is.
    for (is_bulk, is_limited) in [(true, false), (false, false), (true, true), (false, true)] {
        let mut setup = distant(0.0);
        if is_limited {
            setup.matcher.player_limits.bytes_per_second_max = 40_000;
        }
        let mut scene = Scene::new(seed, setup, 1)?;
        scene.set_line(scene.friend, (!is_limited).then_some(100_000));
        scene.send_files(scene.friend, 2, MEGABYTE / 2, is_bulk);
        scene.play(TICK);
        let home = matchers(&scene.world)[1];
        scene.world.command(home, |matcher| matcher.drain());
        let time = scene.play_until_files(2)?;
        require!(time > seconds(10), Story, "it took only {time:?}");
        scene.play(seconds(2));
        let has_left = scene.world.home(scene.friend) != Some(home);
        let noticed = scene.noticed();
        require!(has_left && noticed.chats == noticed.chats_sent, Story, "{noticed:?}");
        tally += scene.world.finish()?;
    }
    Ok(tally)
}

fn long_unreliable_messages_do_not_pile_up_on_a_slow_line(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let server = scene.join("server", SITES[0])?;
    scene.set_line(scene.viewer, megabits(1));
    for _ in 0..100 {
        let figure = Figure::Point(SITES[0]);
        let to = Audience::Area { channel: "files", figure, reliable: false };
        scene.world.client(server).send(to, 20_000);
        scene.play(TICK);
    }
    let ended = scene.world.network.now();
    scene.play(seconds(5));
    let (count, last) = (scene.files().count(), scene.files().last().unwrap_or_default());
    let is_fresh = count > 20 && last < ended + seconds(2);
    require!(is_fresh, Story, "{count} came, the last {:?} late", last.saturating_sub(ended));
    scene.world.finish()
}
