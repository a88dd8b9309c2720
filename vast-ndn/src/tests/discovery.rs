use std::collections::BTreeSet;

use vast_client::Event;
use vast_client::backend::Operation;
use vast_core::name::Name as Label;
use vast_core::wire::object::WatchSpec;

use super::rig::{Rig, around, interest};

/// The leaf from (0, 0) to (64, 64).
const LEAF: &str = "discovery/7/0/0/0/0/0/0/0/0/0";

#[test]
fn an_octant_is_listed_only_when_the_digest_differs() {
    let mut rig = Rig::new();
    let (ann, consumer) = (rig.join("ann"), rig.face(&[]));
    rig.put(ann, "status", (1.0, 1.0), "");
    rig.put(ann, "blocks/7", (63.0, 1.0), "");
    rig.put(ann, "blocks/8", (65.0, 1.0), "");
    rig.send(consumer, interest(&format!("{LEAF}/0")));
    assert_eq!(rig.answers(consumer, 1000)[0].content, "ann/blocks/7\nann/status\n");
    // From `printf 'ann/blocks/7\nann/status\n' | sha256sum`.
    rig.send(consumer, interest(&format!("{LEAF}/86441b9654c7036a")));
    assert!(rig.answers(consumer, 800).is_empty());
    rig.act(ann, Operation::Remove("status"));
    assert_eq!(rig.answers(consumer, 190)[0].content, "ann/blocks/7\n");
}

#[test]
fn the_less_of_an_octant_a_node_watches_the_later_it_answers() {
    let delay_with = |watch: Option<WatchSpec>| {
        let mut rig = Rig::new();
        let (ann, consumer) = (rig.join("ann"), rig.face(&[]));
        rig.put(ann, "status", (1.0, 1.0), "");
        watch.into_iter().for_each(|watch| rig.watch(ann, watch));
        rig.send(consumer, interest("discovery/7/0/0/0/0/0/0/0/0/0"));
        (1..1000).find(|_| !rig.answers(consumer, 1).is_empty()).unwrap()
    };
    assert!(delay_with(Some(around(200.0))) <= 32);
    assert!((75..=107).contains(&delay_with(Some(around(10.0)))));
    assert!((100..=132).contains(&delay_with(None)));
}

#[test]
fn producers_that_watch_nothing_are_all_found() {
    let mut rig = Rig::new();
    for n in 0..10 {
        let id = rig.join(&format!("p{n}"));
        rig.put(id, "status", (5.0, 5.0), "");
    }
    rig.run(10_000);
    let bob = rig.join("bob");
    rig.watch(bob, around(20.0));
    assert_eq!(rig.story(bob, 15_000).len(), 10);
}

#[test]
fn types_that_are_not_watched_are_neither_fetched_nor_listed_again() {
    let mut rig = Rig::new();
    let (ann, bob) = (rig.join("ann"), rig.join("bob"));
    rig.put(ann, "status", (1.0, 1.0), "");
    rig.put(ann, "blocks/7", (1.0, 1.0), "");
    rig.watch(
        bob,
        WatchSpec { kinds: vec![Label::new("type", "status").unwrap()], ..around(10.0) },
    );
    assert_eq!(rig.story(bob, 1000), ["enter ann/status v0 "]);
    rig.asked.clear();
    rig.run(10_000);
    assert!(rig.asked.iter().all(|(_, name)| !name.contains("blocks")));
    assert!(rig.asked.iter().filter(|(_, name)| name.contains(LEAF)).count() <= 10);
}

#[test]
fn a_crowd_shrinks_the_area_and_it_grows_back() {
    let mut rig = Rig::new();
    let (ann, bob) = (rig.join("ann"), rig.join("bob"));
    (0..10).for_each(|n| rig.put(ann, &format!("near/{n}"), (f64::from(n), 1.0), ""));
    rig.put(ann, "far", (400.0, 1.0), "");
    rig.act(bob, Operation::Budget { bytes_per_second: None, nearest: Some(3) });
    rig.watch(bob, around(500.0));
    let mut names = BTreeSet::new();
    let mut view = |rig: &mut Rig, millis| {
        rig.run(millis);
        for event in rig.events(bob) {
            match event {
                Event::Enter(object) => {
                    assert!(names.insert(object.name().to_string()) && names.len() <= 3)
                }
                Event::Leave { object, .. } => assert!(names.remove(object.name().as_str())),
                other => panic!("{other:?}"),
            }
        }
        Vec::from_iter(names.clone())
    };
    assert_eq!(view(&mut rig, 3000), ["ann/near/0", "ann/near/1", "ann/near/2"]);
    rig.asked.clear();
    rig.run(5000);
    assert!(rig.asked.iter().all(|(_, name)| !name.contains("far")));
    (1..10).for_each(|n| rig.act(ann, Operation::Remove(&format!("near/{n}"))));
    assert_eq!(view(&mut rig, 10_000), ["ann/far", "ann/near/0"]);
}
