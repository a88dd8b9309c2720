//! Views at borders, at the edge of a watch, and across a cut link: the same as over QUIC.

use vast_client::backend::Operation;
use vast_client::{Area, ErrorKind, Event, Point, Put, WatchId};
use vast_core::wire::object::WatchSpec;

use super::rig::{Rig, around, interest};
use crate::forwarder::FaceId;

/// Bob watches 100 around the origin, and has ann's status in view.
fn pair(leave_margin: f64) -> (Rig, FaceId, FaceId) {
    let mut rig = Rig::new();
    let (ann, bob) = (rig.join("ann"), rig.join("bob"));
    rig.put(ann, "status", (10.0, 10.0), "a");
    rig.watch(bob, WatchSpec { leave_margin, ..around(100.0) });
    assert_eq!(rig.story(bob, 300), ["enter ann/status v0 a"]);
    (rig, ann, bob)
}

/// Ann swings between two places, and bob gets each step as an update and nothing else.
fn assert_only_updates(leave_margin: f64, places: [(f64, f64); 2]) {
    let (mut rig, ann, bob) = pair(leave_margin);
    for version in 1..=20 {
        rig.put(ann, "status", places[version % 2], "a");
        // Long enough for discovery to list the octants again.
        assert_eq!(rig.story(bob, 1500), [format!("update ann/status v{version} a")]);
    }
}

#[test]
fn an_object_crosses_the_borders_of_octants_without_leaving() {
    assert_only_updates(0.0, [(70.0, 1.0), (-70.0, -1.0)]);
}

#[test]
fn an_object_that_jitters_on_the_edge_enters_once() {
    assert_only_updates(10.0, [(95.0, 0.0), (105.0, 0.0)]);
}

#[test]
fn an_object_that_goes_out_and_is_removed_leaves_once() {
    for pause_millis in [0, 5, 500] {
        let (mut rig, ann, bob) = pair(0.0);
        rig.put(ann, "status", (101.0, 0.0), "b");
        rig.run(pause_millis);
        rig.act(ann, Operation::Remove("status"));
        assert_eq!(rig.story(bob, 10_000), ["leave ann/status"]);
    }
}

#[test]
fn only_watchers_hear_of_a_removal() {
    let (mut rig, ann, bob) = pair(0.0);
    let cat = rig.join("cat");
    // In the object's own octant, so that cat fetches it too.
    rig.watch(cat, around(14.0));
    rig.run(1000);
    rig.act(ann, Operation::Remove("status"));
    assert_eq!(rig.story(bob, 10_000), ["removed ann/status"]);
    assert_eq!(rig.story(cat, 0), [""; 0]);
}

#[test]
fn a_lost_last_update_still_reaches_the_watcher() {
    let (mut rig, ann, bob) = pair(0.0);
    rig.loss = 1.0;
    rig.put(ann, "status", (20.0, 10.0), "last");
    assert_eq!(rig.story(bob, 10), [""; 0]);
    rig.loss = 0.0;
    assert_eq!(rig.story(bob, 3000), ["update ann/status v1 last"]);
}

#[test]
fn a_view_converges_after_a_short_or_a_long_cut() {
    for cut_millis in [3000, 30_000] {
        let (mut rig, ann, bob) = pair(0.0);
        ["goes", "ends"].into_iter().for_each(|name| rig.put(ann, name, (5.0, 5.0), ""));
        rig.run(2000);
        rig.loss = 1.0;
        rig.put(ann, "status", (20.0, 10.0), "b");
        rig.put(ann, "goes", (900.0, 5.0), "");
        rig.act(ann, Operation::Remove("ends"));
        rig.put(ann, "comes", (5.0, 5.0), "c");
        rig.run(cut_millis);
        rig.loss = 0.0;
        let mut view = std::collections::BTreeMap::new();
        for line in rig.story(bob, 10_000) {
            match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
                ["enter" | "update", name, state] => view.insert(name.to_owned(), state.to_owned()),
                ["leave" | "removed", name] => view.remove(name),
                _ => panic!("{line}"),
            };
        }
        let view: Vec<_> = view.iter().map(|(name, state)| format!("{name} {state}")).collect();
        assert_eq!(view, ["ann/comes v0 c", "ann/status v1 b"], "after {cut_millis} ms");
    }
}

#[test]
fn objects_are_found_far_outside_the_octree() {
    let (mut rig, ann, bob) = pair(0.0);
    rig.act(bob, Operation::Move(Point::new(1e9, -1e9)));
    assert_eq!(rig.story(bob, 1000), ["leave ann/status"]);
    rig.put(ann, "status", (1e9 - 5.0, -1e9), "far");
    assert_eq!(rig.story(bob, 3000), ["enter ann/status v1 far"]);
}

#[test]
fn bad_numbers_and_shapes_get_a_typed_error_and_play_goes_on() {
    let (mut rig, ann, bob) = pair(0.0);
    let watch = |area| Operation::Watch(1, WatchSpec { area, ..around(1.0) });
    for operation in [
        Operation::Move(Point::new(f64::NAN, 0.0)),
        Operation::Put("status", Put::at((f64::INFINITY, 0.0))),
        watch(Area::rect((0.0, 0.0), (1e26, 1.0))),
        watch(Area::circle((0.0, 0.0), -1.0)),
        watch(Area::polygon([(0.0, 0.0), (9.0, 9.0), (9.0, 0.0), (0.0, 9.0)])),
    ] {
        assert_eq!(rig.try_to(bob, operation).err().map(|it| it.kind()), Some(ErrorKind::Invalid));
    }
    rig.put(ann, "status", (20.0, 10.0), "b");
    assert_eq!(rig.story(bob, 100), ["update ann/status v1 b"]);
}

#[test]
fn watched_comes_once_after_the_enters_and_not_for_a_watch_that_has_ended() {
    let mut rig = Rig::new();
    let (ann, bob) = (rig.join("ann"), rig.join("bob"));
    (0..20).for_each(|it| rig.put(ann, &format!("well/{it}"), (f64::from(it), 10.0), "deep"));
    for operation in [
        Operation::Watch(7, around(100.0)),
        Operation::Watch(8, around(50.0)),
        Operation::Unwatch(8),
    ] {
        rig.try_to(bob, operation).unwrap();
    }
    rig.run(10_000);
    let events = rig.all_events(bob);
    let [enters @ .., Event::Watched(watch)] = &events[..] else { panic!("{events:?}") };
    assert!(enters.len() == 20 && enters.iter().all(|it| matches!(it, Event::Enter(_))));
    assert_eq!(*watch, WatchId::from_raw(7));
}

#[test]
fn what_only_matchers_could_enforce_is_refused_and_changes_nothing() {
    use vast_client::Audience;
    use vast_core::wire::access::Assignment;

    let mut rig = Rig::new();
    let (ann, reader) = (rig.join("ann"), rig.face(&[]));
    rig.put(ann, "unit", (0.0, 0.0), "open");
    let secret = || Put::at((0.0, 0.0)).state("secret");
    for operation in [
        Operation::Put("unit", secret().audience(Audience::new().groups(["red"]))),
        Operation::Put("bag", secret().audience(Audience::new())),
        Operation::Put("unit", secret().controller("bob")),
        Operation::Watch(1, WatchSpec { is_for_servers: true, ..around(10.0) }),
        Operation::Input("gs/avatar/ann", b"w"),
        Operation::Assign("bob", Assignment::Attach { object: None }),
        Operation::Presence,
        Operation::JudgeOffers,
    ] {
        let error = rig.try_to(ann, operation).err().unwrap();
        assert!(
            error.kind() == ErrorKind::Invalid && error.to_string().contains("need QUIC"),
            "{error}"
        );
    }
    // This restricts nothing.
    rig.act(
        ann,
        Operation::Put("unit", Put::at((1.0, 0.0)).audience(Audience::all()).controller(None)),
    );
    ["ann/unit/sync/0", "ann/bag/sync/0"].into_iter().for_each(|it| rig.send(reader, interest(it)));
    rig.run(10);
    assert!(
        matches!(&rig.heard[&reader][..], [crate::packet::Packet::Data(data)] if data.content == "open")
    );
}

#[test]
fn bulk_messages_are_refused_as_all_messages_are() {
    let mut rig = Rig::new();
    let ann = rig.join("ann");
    let (scope, payload) = (Area::everywhere().into(), b"terrain");
    for operation in [
        Operation::Publish {
            channel: "map",
            scope,
            audience: &vast_client::Audience::all(),
            delivery: vast_client::backend::Delivery::Bulk,
            payload,
        },
        Operation::SendBulk { to: "bob", payload },
    ] {
        let error = rig.try_to(ann, operation).err().unwrap();
        assert!(error.kind() == ErrorKind::Invalid && error.to_string().contains("need QUIC"));
    }
}
