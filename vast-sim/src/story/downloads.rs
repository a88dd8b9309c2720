//! Long transfers to a player and from one, beside chat and motion.

use std::time::Duration;

use vast_core::name::Name;
use vast_core::wire::client::{Down, Login, SubscriptionSpec, Up};
use vast_core::wire::control;

use super::fixtures::{SITES, matchers, millis, seconds};
use super::list::{Outcome, stories};
use super::scene::{MEGABYTE, Scene, distant, megabits};
use crate::check::{Tally, Violation};
use crate::history::{Audience, Expected};
use crate::oracle::Figure;
use crate::violation::require;
use crate::world::{Script, Ticket};

stories![
    chat_and_motion_go_on_during_a_download_on_a_lossy_line,
    motion_goes_on_during_a_download_on_a_slow_line,
    loss_on_both_sides_slows_a_transfer_only_a_little,
    a_bulk_download_yields_to_another_and_still_moves,
    own_chat_and_motion_overtake_a_bulk_upload,
    own_motion_overtakes_an_ordinary_upload_and_own_chat_follows_it,
    chat_of_any_length_reaches_a_player_who_uploads,
    a_download_goes_on_across_a_handoff_and_a_drain,
    an_upload_goes_on_across_a_handoff_and_a_drain,
    a_client_of_revision_1_gets_whole_frames_from_each_sender_in_turn,
];

/// A megabyte as one message and as twenty, bulk and not.
const FORMS: [(usize, bool); 4] = [(1, false), (1, true), (20, false), (20, true)];

/// Runs a story for each form of a transfer, and names the one that fails.
fn in_each_form(story: impl Fn(usize, bool) -> Outcome) -> Outcome {
    FORMS.into_iter().try_fold(Tally::default(), |mut tally, (count, is_bulk)| {
        tally += story(count, is_bulk).map_err(|Violation { promise, detail }| Violation {
            promise,
            detail: format!("in {count} messages, bulk: {is_bulk}: {detail}"),
        })?;
        Ok(tally)
    })
}

fn chat_and_motion_go_on_during_a_download_on_a_lossy_line(seed: u64) -> Outcome {
    in_each_form(|count, is_bulk| {
        let mut scene = Scene::new(seed, distant(0.01), 1)?;
        let server = scene.join("server", SITES[0])?;
        scene.set_line(scene.viewer, megabits(20));
        scene.send_files(server, count, MEGABYTE / count, is_bulk);
        let time = scene.play_until_files(count)?;
        require!(time < seconds(3), Story, "it took {time:?}");
        // The worst is a packet that is lost twice.
        scene.noticed().require([120, 550, 250])?;
        scene.world.finish()
    })
}

fn motion_goes_on_during_a_download_on_a_slow_line(seed: u64) -> Outcome {
    in_each_form(|count, is_bulk| {
        let mut scene = Scene::new(seed, distant(0.0), 0)?;
        let server = scene.join("server", SITES[1])?;
        scene.set_line(scene.viewer, megabits(2));
        scene.send_files(server, count, MEGABYTE / count, is_bulk);
        // The line alone takes 4.3 s.
        let time = scene.play_until_files(count)?;
        require!(time < millis(5500), Story, "it took {time:?}");
        scene.noticed().require([130, 220, 150])?;
        scene.world.finish()
    })
}

/// The simulator has no congestion control to back off, so this shows only that flow control and the
/// protocol's own round trips do not turn loss into waiting.
fn loss_on_both_sides_slows_a_transfer_only_a_little(seed: u64) -> Outcome {
    in_each_form(|count, is_bulk| {
        let transfer = |loss: f64| -> Result<(Duration, Tally), Violation> {
            let mut setup = distant(loss);
            setup.conditions.clients.bytes_per_second = megabits(20);
            let mut scene = Scene::new(seed, setup, 0)?;
            let sender = scene.join("sender", SITES[1])?;
            scene.send_files(sender, count, MEGABYTE / count, is_bulk);
            Ok((scene.play_until_files(count)?, scene.world.finish()?))
        };
        let ((clean, _), (lossy, tally)) = (transfer(0.0)?, transfer(0.02)?);
        let is_near = clean < millis(1500) && lossy < clean + seconds(2);
        require!(is_near, Story, "{lossy:?}, against {clean:?} without loss");
        Ok(tally)
    })
}

fn a_bulk_download_yields_to_another_and_still_moves(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 0)?;
    let (patcher, server) = (scene.join("patcher", SITES[0])?, scene.join("server", SITES[0])?);
    scene.set_line(scene.viewer, megabits(2));
    scene.send_files(patcher, 20, MEGABYTE / 20, true);
    scene.send_files(server, 20, MEGABYTE / 20, false);
    scene.play_until_files(40)?;
    let deliveries = &scene.world.history.client(scene.viewer).deliveries;
    let last = deliveries.iter().rposition(|got| got.from == "server").unwrap_or(0);
    let early = deliveries[..last].iter().filter(|got| got.from == "patcher").count();
    require!(
        (1..=5).contains(&early),
        Story,
        "{early} of 20 bulk sends came before the other's last"
    );
    scene.noticed().require([130, 220, 150])?;
    scene.world.finish()
}

fn own_chat_and_motion_overtake_a_bulk_upload(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), seed as usize % 2)?;
    scene.set_line(scene.friend, megabits(2));
    scene.send_files(scene.friend, 2, MEGABYTE / 2, true);
    let time = scene.play_until_files(2)?;
    require!(time < millis(5500), Story, "it took {time:?}");
    scene.noticed().require([120, 150, 150])?;
    scene.world.finish()
}

fn own_motion_overtakes_an_ordinary_upload_and_own_chat_follows_it(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), seed as usize % 2)?;
    scene.set_line(scene.friend, megabits(2));
    scene.send_files(scene.friend, 4, MEGABYTE / 2, false);
    let time = scene.play_until_files(4)?;
    require!(time < seconds(10), Story, "it took {time:?}");
    let noticed = scene.noticed();
    require!(noticed.chat_worst + millis(200) > time, Story, "{noticed:?} in {time:?}");
    noticed.require([10_000, 10_000, 150])?;
    scene.world.finish()
}

/// A long message comes in pieces, which the player must acknowledge on the stream that its upload fills.
fn chat_of_any_length_reaches_a_player_who_uploads(seed: u64) -> Outcome {
    in_each_form(|count, is_bulk| {
        let mut scene = Scene::new(seed, distant(0.0), 0)?;
        let server = scene.join("server", SITES[0])?;
        scene.set_line(scene.viewer, megabits(2));
        for _ in 0..count {
            let (to, uploader) =
                (Audience::Name("server".to_owned()), scene.world.client(scene.viewer));
            if is_bulk {
                uploader.send_bulk(to, MEGABYTE / count)
            } else {
                uploader.send(to, MEGABYTE / count)
            }
        }
        scene.send_files(server, 1, 50_000, false);
        let time = scene.play_until_files(1)?;
        require!(time < millis(700), Story, "50 kB took {time:?}");
        scene.play(seconds(2));
        scene.noticed().require([130, 220, 150])?;
        scene.world.finish()
    })
}

fn a_download_goes_on_across_a_handoff_and_a_drain(seed: u64) -> Outcome {
    in_each_form(|count, is_bulk| {
        let mut scene = Scene::new(seed, distant(0.0), 2)?;
        let (server, viewer) = (scene.join("server", SITES[2])?, scene.viewer);
        scene.set_line(viewer, megabits(2));
        scene.send_files(server, count, MEGABYTE / count, is_bulk);
        scene.play(seconds(1));
        scene.world.client(viewer).move_to(SITES[1]);
        scene.play_until_files(count)?;
        scene.play(seconds(2));

        let home = matchers(&scene.world)[1];
        require!(scene.world.home(viewer) == Some(home), Story, "it was not handed off");
        scene.send_files(server, count, MEGABYTE / count, is_bulk);
        scene.play(seconds(1));
        scene.world.command(home, |matcher| matcher.drain());
        let time = scene.play_until_files(2 * count)?;
        require!(time < seconds(17), Story, "it took {time:?}");
        scene.play(seconds(1));
        require!(
            scene.world.home(viewer) != Some(home),
            Story,
            "it is still at the drained matcher"
        );
        scene.noticed().require([130, 400, 250])?;
        scene.world.finish()
    })
}

fn an_upload_goes_on_across_a_handoff_and_a_drain(seed: u64) -> Outcome {
    in_each_form(|count, is_bulk| {
        let mut scene = Scene::new(seed, distant(0.0), 2)?;
        let friend = scene.friend;
        scene.set_line(friend, megabits(2));
        scene.send_files(friend, count, MEGABYTE / count, is_bulk);
        scene.play(seconds(1));
        scene.world.client(friend).move_to(SITES[1]);
        scene.play_until_files(count)?;
        scene.play(seconds(2));

        let home = matchers(&scene.world)[1];
        require!(scene.world.home(friend) == Some(home), Story, "it was not handed off");
        scene.send_files(friend, count, MEGABYTE / count, is_bulk);
        scene.play(seconds(1));
        scene.world.command(home, |matcher| matcher.drain());
        let time = scene.play_until_files(2 * count)?;
        require!(time < seconds(14), Story, "it took {time:?}");
        scene.play(seconds(2));
        require!(
            scene.world.home(friend) != Some(home),
            Story,
            "it is still at the drained matcher"
        );
        // Its own chat keeps its place behind an upload that is not bulk.
        scene.noticed().require(if is_bulk { [130, 400, 250] } else { [5500, 5500, 250] })?;
        scene.world.finish()
    })
}

fn a_client_of_revision_1_gets_whole_frames_from_each_sender_in_turn(seed: u64) -> Outcome {
    let mut scene = Scene::new(seed, distant(0.0), 1)?;
    let server = scene.join("server", SITES[0])?;
    let login = Login {
        token: Ticket::player("main", "old").token(),
        name: None,
        position: SITES[0].into(),
    };
    let login = control::encode(&Up::Join { login, resume: None, revision: None, options: None });
    let subscribe = |(id, channel): (u32, &str)| {
        let channel = Name::new("channel", channel).expect("the name is valid");
        let spec = SubscriptionSpec {
            channel,
            area: Figure::Everywhere.area(),
            follow: false,
            echo: false,
        };
        control::encode(&Up::Subscribe { request: id.into(), id, spec })
    };
    let frames = [(1, "chat"), (2, "files")].map(subscribe).concat();
    let script = Script {
        attempt: "listening".to_owned(),
        login,
        frames,
        expected: Expected::Messages(seconds(7)),
    };
    let host = scene.world.start_raw_client(matchers(&scene.world)[0], script);
    scene.world.network.set_bandwidth(host, megabits(2));
    scene.play(seconds(1));

    let first = scene.world.history.messages.len();
    scene.send_files(server, 10, 50_000, false);
    scene.send_files(server, 10, 50_000, true);
    scene.play(seconds(5));
    let tally = scene.world.finish()?;
    let (messages, log) = (&scene.world.history.messages, &scene.world.history.raw_clients[0]);
    let heard = || log.heard.iter().filter(|heard| heard.1 >= first);
    require!(heard().count() == messages.len() - first, Story, "{} came", heard().count());
    let is_in_order = |sender, is_bulk| {
        let indices = heard().map(|heard| heard.1);
        indices
            .filter(|&index| (messages[index].from, messages[index].is_bulk) == (sender, is_bulk))
            .is_sorted()
    };
    let has_order =
        is_in_order(server, false) && is_in_order(server, true) && is_in_order(scene.friend, false);
    require!(has_order && !log.replies.contains(&Down::Gap), Story, "{log:?}");
    // Chat waits for at most one frame of 50 kB, which takes the line 210 ms.
    let chat = heard().filter(|heard| messages[heard.1].from == scene.friend);
    let worst = chat.map(|&(at, index)| at - messages[index].sent.at).max();
    require!(worst < Some(millis(400)), Story, "chat was up to {worst:?} late");
    Ok(tally)
}
