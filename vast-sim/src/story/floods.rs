//! One client that sends far more than its share, and what the others notice of it.

use std::time::Duration;

use vast_core::error::ErrorKind;

use super::fixtures::{SITES, matchers, millis, seconds};
use super::list::{Outcome, stories};
use super::scene::{MEBIBYTE, Scene, TICK, distant, megabits};
use crate::check::Tally;
use crate::history::{About, Audience, ClientId, Interest};
use crate::oracle::{Figure, spot};
use crate::violation::{Violation, require};

stories![
    a_flood_is_slowed_and_its_victim_gets_all_of_a_friend_s_messages,
    a_flood_that_outruns_its_victim_is_the_one_dropped_and_is_told,
    a_flood_of_unreliable_messages_leaves_room_for_chat_and_motion,
    a_fan_out_to_everywhere_stalls_nobody_and_is_not_copied_into_each_connection,
    ten_thousand_updates_a_second_stall_nobody,
    a_flood_on_a_slow_link_between_matchers_leaves_room_for_others,
    long_states_on_a_slow_link_between_matchers_leave_room_for_others,
];

/// Sends the viewer a mebibyte ten times a second, and tells how often the SDK had no room for it.
fn flood(scene: &mut Scene, sender: ClientId, time: Duration) -> usize {
    for _ in 0..time.as_millis() / 100 {
        scene.world.client(sender).send(Audience::Name("viewer".to_owned()), MEBIBYTE);
        scene.play(millis(100));
    }
    let rejections = &mut scene.world.history.clients[sender.0].rejections;
    rejections.extract_if(.., |it| it.error.kind() == ErrorKind::Full).count()
}

/// Thirty clients in all, of which the new ones take `interest`.
fn gather(scene: &mut Scene, interest: impl Fn(usize) -> Interest) -> Result<(), Violation> {
    let first = scene.world.history.clients.len();
    (first..30).for_each(|id| _ = scene.world.join("main", &format!("guest{id}"), SITES[0]));
    scene.world.wait_for_answers()?;
    (first..30).for_each(|id| scene.world.client(ClientId(id)).subscribe(0, interest(id)));
    scene.world.wait_for_answers()?;
    scene.begin();
    Ok(())
}

fn a_flood_is_slowed_and_its_victim_gets_all_of_a_friend_s_messages(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let flooder = scene.join("flooder", SITES[seed as usize % 2])?;
    scene.set_line(scene.viewer, megabits(20));
    let refused = flood(&mut scene, flooder, millis(15_600));
    let (files, noticed) = (scene.files().count(), scene.noticed());
    require!(noticed.chats == 156, Story, "{noticed:?}");
    noticed.require([130, 200, 150])?;
    // It may send 2 MiB a second, after a burst of 4.
    require!(
        (25..=36).contains(&files) && refused > 100,
        Story,
        "{files} came, {refused} were refused"
    );
    let tally = scene.world.finish()?;
    require!(tally.gaps == 0, Story, "{tally}");
    Ok(tally)
}

fn a_flood_that_outruns_its_victim_is_the_one_dropped_and_is_told(seed: u64) -> Outcome {
    let mut setup = distant(0.0);
    setup.matcher.player_limits.queue_bytes_max = 4 << 20;
    setup.session.send_bytes_max = 4 << 20;
    let mut scene = Scene::new(seed, setup, 0)?;
    let flooder = scene.join("flooder", SITES[seed as usize % 2])?;
    scene.set_line(scene.viewer, megabits(2));
    flood(&mut scene, flooder, seconds(5));
    scene.noticed().require([130, 220, 150])?;
    let tally = scene.world.finish()?;

    let history = &scene.world.history;
    let sent = history.messages.iter().filter(|message| message.from == flooder).count();
    let rejections = &history.client(flooder).rejections;
    let told = rejections.iter().filter(|it| matches!(it.about, About::Message(_))).count();
    let (files, gaps) = (scene.files().count(), history.client(scene.viewer).gaps.len());
    let is_accounted_for = files > 0 && told > 0 && files + told == sent && gaps > 0;
    require!(
        is_accounted_for,
        Story,
        "of {sent}, {files} came and {told} were rejected; {gaps} gaps"
    );
    Ok(tally)
}

fn a_flood_of_unreliable_messages_leaves_room_for_chat_and_motion(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let flooder = scene.join("flooder", SITES[seed as usize % 2])?;
    scene.set_line(scene.viewer, megabits(2));
    // Four times what the line carries.
    for _ in 0..60 {
        for _ in 0..50 {
            let to = Audience::Area {
                channel: "files",
                figure: Figure::Point(SITES[0]),
                reliable: false,
            };
            scene.world.client(flooder).send(to, 1000);
        }
        scene.play(TICK);
    }
    scene.noticed().require([220, 350, 250])?;
    require!(scene.files().count() > 500, Story, "only {} came", scene.files().count());
    scene.world.finish()
}

/// Memory and CPU are real, so this shows only what a matcher hands to its connections, at once and in all.
fn a_fan_out_to_everywhere_stalls_nobody_and_is_not_copied_into_each_connection(
    seed: u64,
) -> Outcome {
    let mut setup = distant(0.0);
    setup.conditions.clients.bytes_per_second = megabits(20);
    let mut scene = Scene::new(seed, setup, 0)?;
    let (flooder, home) = (scene.join("flooder", SITES[0])?, matchers(&scene.world)[0]);
    scene.set_line(flooder, None);
    gather(&mut scene, |_| Interest::channel("maps", Figure::Everywhere))?;
    let mut held_bytes = 0;
    for tick in 0..60 {
        if tick < 12 && tick % 2 == 0 {
            let to = Audience::Area { channel: "maps", figure: Figure::Everywhere, reliable: true };
            scene.world.client(flooder).send(to, MEBIBYTE);
        }
        scene.play(TICK);
        held_bytes = scene.world.network.backlog_bytes(home).max(held_bytes);
    }
    // A matcher with 30 clients batches for 12 ms.
    scene.noticed().require([100, 100, 70])?;
    // An idle line of 20 Mbit/s has room for 290 kB.
    let turn_bytes = scene.world.network.take_turn_bytes_max(home);
    require!(
        held_bytes.max(turn_bytes) < 27 * 320_000,
        Story,
        "{held_bytes} bytes held, {turn_bytes} in one turn"
    );
    let tally = scene.world.finish()?;
    require!(tally.gaps == 0 && tally.demanded > 6 * 27, Story, "{tally}");
    Ok(tally)
}

/// Work takes no virtual time, so this shows only that nobody waits for room, and how much one turn writes.
fn ten_thousand_updates_a_second_stall_nobody(seed: u64) -> Outcome {
    let mut setup = distant(0.0);
    setup.conditions.clients.bytes_per_second = megabits(20);
    let mut scene = Scene::new(seed, setup, 0)?;
    let (herder, home) = (scene.join("herder", SITES[0])?, matchers(&scene.world)[0]);
    let place = |id: usize, round: i64| spot(id as i64 % 100, id as i64 / 100 + round);
    let herd: Vec<_> = (0..10_000)
        .map(|id| scene.world.client(herder).create("sheep", id, place(id, 0)))
        .collect();
    // Each watches a few rows, and so about 400 of them.
    gather(&mut scene, |id| {
        Interest::objects(Figure::Rect(spot(0, 3 * id as i64), spot(99, 3 * id as i64 + 3)), 0)
    })?;
    scene.world.network.take_turn_bytes_max(home);
    for round in 1..=3 {
        herd.iter()
            .enumerate()
            .for_each(|(id, &it)| scene.world.client(herder).put(it, place(id, round), None));
        scene.play(seconds(1));
    }
    // A matcher with 30 clients batches for 12 ms.
    scene.noticed().require([100, 100, 70])?;
    let turn_bytes = scene.world.network.take_turn_bytes_max(home);
    require!(turn_bytes < 128 << 10, Story, "{turn_bytes} bytes in one turn");
    scene.world.finish()
}

/// The friend shares a home with a sender, and their link to the viewer's home carries 4 Mbit/s.
fn behind_a_slow_link(seed: u64) -> Result<(Scene, ClientId), Violation> {
    let mut setup = distant(0.0);
    setup.conditions.servers.bytes_per_second = megabits(4);
    let mut scene = Scene::new(seed, setup, 1)?;
    let sender = scene.join("sender", SITES[1])?;
    Ok((scene, sender))
}

fn a_flood_on_a_slow_link_between_matchers_leaves_room_for_others(seed: u64) -> Outcome {
    let mut tally = Tally::default();
    for (count, bytes, is_bulk) in [(2, MEBIBYTE, false), (2, MEBIBYTE, true), (1000, 2000, false)]
    {
        let (mut scene, sender) = behind_a_slow_link(seed)?;
        scene.send_files(sender, count, bytes, is_bulk);
        let time = scene.play_until_files(count)?;
        require!(time < seconds(6), Story, "{count} of {bytes} bytes took {time:?}");
        scene.noticed().require([200, 300, 150])?;
        tally += scene.world.finish()?;
    }
    Ok(tally)
}

fn long_states_on_a_slow_link_between_matchers_leave_room_for_others(seed: u64) -> Outcome {
    let (mut scene, sender) = behind_a_slow_link(seed)?;
    let chunks = [0, 1, 2].map(|id| scene.world.client(sender).create("chunk", id, SITES[0]));
    // Three times what the link carries. Lengths differ, so that no change is a short patch.
    for round in 0..20 {
        scene.world.client(sender).put(chunks[round % 3], SITES[0], Some(300_000 + 999 * round));
        scene.play(millis(200));
    }
    scene.noticed().require([200, 300, 150])?;
    scene.world.finish()
}
