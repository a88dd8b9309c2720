//! Clients that play with each other, with no matcher.

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_client::backend::Operation;
use vast_client::{ErrorKind, Event, Point, Put};
use vast_core::wire::object::{Falloff, WatchSpec};

use super::rig::{Rig, around, data};
use crate::forwarder::FaceId;

/// Bob has ann's status in view.
fn pair() -> (Rig, FaceId, FaceId) {
    let mut rig = Rig::new();
    let (ann, bob) = (rig.join("ann"), rig.join("bob"));
    rig.put(ann, "status", (10.0, 10.0), "a");
    rig.watch(bob, around(100.0));
    assert_eq!(rig.story(bob, 300), ["enter ann/status v0 a"]);
    (rig, ann, bob)
}

#[test]
fn an_object_enters_updates_leaves_returns_and_is_removed() {
    let (mut rig, ann, bob) = pair();
    rig.put(ann, "status", (20.0, 10.0), "b");
    assert_eq!(rig.story(bob, 3), ["update ann/status v1 b"]);
    rig.put(ann, "status", (900.0, 10.0), "c");
    assert_eq!(rig.story(bob, 2000), ["leave ann/status"]);
    rig.put(ann, "status", (-20.0, 10.0), "d");
    assert_eq!(rig.story(bob, 1000), ["enter ann/status v3 d"]);
    rig.act(ann, Operation::Remove("status"));
    assert_eq!(rig.story(bob, 10_000), ["removed ann/status"]);
}

#[test]
fn an_object_at_rest_stays_and_a_dead_producers_leaves() {
    let (mut rig, ann, bob) = pair();
    assert!(rig.story(bob, 60_000).is_empty());
    rig.crash(ann);
    assert_eq!(rig.story(bob, 8000), ["leave ann/status"]);
}

#[test]
fn a_producer_that_starts_again_at_version_0_is_found() {
    let (mut rig, ann, bob) = pair();
    (0..50).for_each(|n| rig.put(ann, "status", (10.0, 10.0), n.to_string()));
    rig.story(bob, 100);
    rig.crash(ann);
    let ann = rig.join("ann");
    rig.put(ann, "status", (10.0, 10.0), "new");
    assert_eq!(rig.story(bob, 4000), ["removed ann/status", "enter ann/status v0 new"]);
}

#[test]
fn an_object_that_is_made_anew_at_once_ends_and_begins() {
    let (mut rig, ann, bob) = pair();
    let now = rig.now;
    rig.peers.get_mut(&ann).unwrap().perform(now, Operation::Remove("status")).unwrap();
    rig.put(ann, "status", (10.0, 10.0), "new");
    assert_eq!(rig.story(bob, 2000), ["removed ann/status", "enter ann/status v0 new"]);
}

#[test]
fn play_goes_on_after_the_forwarder_restarts() {
    let (mut rig, ann, bob) = pair();
    rig.restart_forwarder();
    rig.put(ann, "status", (10.0, 10.0), "b");
    assert_eq!(rig.story(bob, 1000), ["update ann/status v1 b"]);
}

#[test]
fn events_come_once_in_order_and_what_the_ring_lost_is_told() {
    let (mut rig, ann, bob) = pair();
    rig.act(ann, Operation::Put("gun", Put::at((0.0, 0.0)).events_kept(2)));
    rig.act(ann, Operation::Emit("gun", b"a"));
    assert_eq!(rig.story(bob, 1000), ["enter ann/gun v0 ", "event 0 a"]);
    [b"b", b"c", b"d", b"e"]
        .into_iter()
        .for_each(|event| rig.act(ann, Operation::Emit("gun", event)));
    assert_eq!(rig.story(bob, 100), ["event 1 b", "skipped 2..3", "event 3 d", "event 4 e"]);
    rig.act(bob, Operation::Move(Point::new(5000.0, 0.0)));
    rig.story(bob, 1000);
    rig.act(ann, Operation::Emit("gun", b"f"));
    rig.act(bob, Operation::Move(Point::default()));
    let story = rig.story(bob, 2000);
    assert_eq!(
        story.iter().filter(|it| !it.starts_with("enter")).collect::<Vec<_>>(),
        ["event 5 f"]
    );
}

#[test]
fn a_large_state_arrives_whole_despite_loss() {
    let (mut rig, ann, bob) = pair();
    let state: Vec<u8> = (0..1 << 20).map(|n: u32| (n % 251) as u8).collect();
    rig.loss = 0.02;
    rig.put(ann, "status", (10.0, 10.0), &state);
    rig.run(10_000);
    assert!(matches!(&rig.events(bob)[..], [Event::Update(object)] if *object.state() == state));
}

#[test]
fn distant_objects_are_fetched_less_often() {
    let (mut rig, ann, bob) = pair();
    let falloff = Some(Falloff { r_full: 20.0, r_min: 80.0, max_sleep: Duration::from_secs(1) });
    rig.watch(bob, WatchSpec { falloff, ..around(100.0) });
    let mut updates_at = |distance| {
        for tick in 0..200 {
            rig.put(ann, "status", (distance, 0.0), tick.to_string());
            rig.run(50);
        }
        rig.events(bob).len()
    };
    assert_eq!(updates_at(10.0), 200);
    assert!((19..=21).contains(&updates_at(50.0)));
    assert!((9..=11).contains(&updates_at(90.0)));
}

#[test]
fn an_interaction_is_answered_refused_or_not_found() {
    let (mut rig, ann, bob) = pair();
    let hit = |object| Operation::Interact { object, command: "hit", payload: b"" };
    for (sender, answer) in [(bob, Ok(&b"ouch"[..])), (bob, Err("no")), (ann, Ok(b"me"))] {
        rig.act(sender, hit("ann/status"));
        rig.run(5);
        let [Event::Interaction(interaction)] = &rig.events(ann)[..] else { panic!() };
        assert_eq!(interaction.from(), if sender == ann { "ann" } else { "bob" });
        rig.act(ann, Operation::Answer(interaction, answer));
        rig.run(5);
        let reply =
            rig.replies(sender).remove(0).map_err(|error| (error.kind(), error.to_string()));
        assert_eq!(
            reply,
            answer.map(Into::into).map_err(|why| (ErrorKind::Refused, why.to_owned()))
        );
    }
    ["ann/none", "nobody/status", "ann/status"].into_iter().for_each(|it| rig.act(bob, hit(it)));
    assert_eq!(rig.story(ann, 6000), ["bob hit ann/status"]);
    let kinds: Vec<_> = rig.replies(bob).into_iter().map(|it| it.unwrap_err().kind()).collect();
    assert_eq!(kinds, [ErrorKind::NotFound, ErrorKind::NotFound, ErrorKind::TimedOut]);
}

#[test]
fn under_loss_no_interaction_is_applied_twice() {
    let (mut rig, ann, bob) = pair();
    rig.loss = 0.1;
    (0..100u8).for_each(|n| {
        rig.act(bob, Operation::Interact { object: "ann/status", command: "hit", payload: &[n] })
    });
    let mut applied = [0; 100];
    for _ in 0..600 {
        rig.run(10);
        for event in rig.events(ann) {
            let Event::Interaction(hit) = event else { continue };
            applied[usize::from(hit.payload()[0])] += 1;
            rig.act(ann, Operation::Answer(&hit, Ok(hit.payload())));
        }
    }
    let confirmed: Vec<_> = rig.replies(bob).into_iter().flatten().collect();
    assert!(
        confirmed.len() > 85 && confirmed.iter().all(|reply| applied[usize::from(reply[0])] == 1)
    );
    assert!(applied.iter().all(|&count| count <= 1));
}

#[test]
fn another_programs_object_is_read_and_gets_each_interaction_once() {
    let mut rig = Rig::new();
    let (bob, old) = (rig.join("bob"), rig.face(&["old", "discovery"]));
    rig.watch(bob, around(10.0));
    let asked = rig.questions(old, 5).remove(0);
    rig.send(old, data(&asked.name, b"old/status\n"));
    let asked = rig.questions(old, 5).pop().unwrap();
    // NDNShooter puts a timestamp after the next floor.
    rig.send(old, data(&asked.name.join(["91", "1555000000"]), b"1,2,3"));
    assert_eq!(rig.story(bob, 5), ["enter old/status v90 1,2,3"]);
    rig.act(bob, Operation::Interact { object: "old/status", command: "hit", payload: b"" });
    let asked = rig.questions(old, 6000);
    assert!(asked.iter().any(|it| it.name.to_string() == "/p/g/old/status/sync/91"));
    assert_eq!(asked.iter().filter(|it| it.parameters.is_some()).count(), 1);
}

#[test]
fn a_watch_with_echo_sees_the_clients_own_objects() {
    let (mut rig, ann, _) = pair();
    rig.watch(ann, WatchSpec { echo: true, ..around(100.0) });
    rig.act(ann, Operation::Emit("status", b"e"));
    rig.act(ann, Operation::Remove("status"));
    assert_eq!(rig.story(ann, 1), ["enter ann/status v0 a", "event 0 e", "removed ann/status"]);
}

#[test]
fn a_game_that_does_not_poll_stops_the_fetching_and_then_catches_up() {
    let (mut rig, ann, bob) = pair();
    for round in 0..40 {
        rig.put(ann, "status", (10.0, 10.0), vec![round; 1 << 20]);
        rig.run(60);
    }
    assert!(rig.events(bob).len() <= 17);
    rig.run(1000);
    assert!(matches!(&rig.events(bob)[..], [Event::Update(object)] if object.version() == 40));
}

#[test]
fn views_converge_on_the_truth_after_a_lossy_scramble() {
    let (mut rig, mut random) = (Rig::new(), SmallRng::seed_from_u64(7));
    let ids: Vec<_> = (0..12).map(|n| rig.join(&format!("p{n}"))).collect();
    let mut places = vec![(0.0, 0.0); ids.len()];
    ids.iter().for_each(|&id| rig.watch(id, around(100.0)));
    rig.loss = 0.05;
    for step in 0..400 {
        let index = step % ids.len();
        places[index] = (random.random_range(-150.0..150.0), random.random_range(-150.0..150.0));
        rig.act(ids[index], Operation::Move(places[index].into()));
        rig.put(ids[index], "status", places[index], "");
        rig.run(25);
    }
    rig.loss = 0.0;
    rig.run(10_000);
    for (&id, &here) in ids.iter().zip(&places) {
        let mut view = std::collections::BTreeMap::new();
        for event in rig.events(id) {
            match event {
                Event::Enter(it) => assert!(view.insert(it.name().to_string(), it).is_none()),
                Event::Update(it) => assert!(
                    view.insert(it.name().to_string(), it.clone()).unwrap().version()
                        < it.version()
                ),
                Event::Leave { object, .. } => {
                    assert!(view.remove(object.name().as_str()).is_some())
                }
                other => panic!("{other:?}"),
            }
        }
        for (index, &there) in places.iter().enumerate() {
            let is_near = there != here && Point::from(here).distance(there.into()) <= 100.0;
            let seen = view.get(&format!("p{index}/status")).map(|object| object.position());
            assert_eq!(seen, is_near.then(|| there.into()));
        }
    }
}
