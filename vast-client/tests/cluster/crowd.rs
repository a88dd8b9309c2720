use std::collections::BTreeMap;

use vast_client::{Area, Event, Point, Put};
use vast_core::grants::Role;
use vast_core::name::MatcherId;

use crate::rig::*;

const OBJECTS: u32 = 100_000;

/// A grid over the whole world, which shifts east each round.
fn place(number: u32, round: u32) -> Point {
    Point::new(f64::from(number % 400) * 2.5 + f64::from(round * 7), f64::from(number / 400) * 4.0)
}

#[test]
fn one_server_keeps_100_000_objects_true_on_four_matchers_and_through_a_drain() {
    let mut cluster = cluster();
    let server = done(connector(&cluster, "world", Role::Server).connect(WEST));
    let corners = [(0.0, 0.0), (500.0, 0.0), (0.0, 500.0), (500.0, 500.0)];
    let mut watchers = corners.map(|(x, y)| {
        let watcher = join(&cluster, &format!("{x}-{y}"), Point::new(x + 250.0, y + 250.0));
        done(watcher.watch(Area::rect((x, y), (x + 500.0, y + 500.0))));
        (watcher, BTreeMap::new())
    });

    for round in 0..3 {
        for number in 0..OBJECTS {
            server.put(&format!("npc/{number}"), Put::at(place(number, round))).unwrap();
        }
        done(server.flush());
        if round == 1 {
            cluster.drain_matcher(MatcherId(server.matcher().unwrap())).unwrap();
        }
        for ((watcher, view), (x, y)) in watchers.iter_mut().zip(corners) {
            let is_inside =
                |at: Point| (x..=x + 500.0).contains(&at.x()) && (y..=y + 500.0).contains(&at.y());
            let truth = |number| Some(place(number, round)).filter(|&at| is_inside(at));
            let is_wrong =
                |view: &BTreeMap<_, _>, number| view.get(&number).copied() != truth(number);
            let mut wrong = (0..OBJECTS).filter(|&number| is_wrong(view, number)).count();
            while wrong > 0 {
                let (object, was_in_view, is_in_view) = match next(watcher) {
                    Event::Enter(object) => (object, false, true),
                    Event::Update(object) => (object, true, true),
                    Event::Leave { object, .. } => (object, true, false),
                    event => panic!("{event:?}"),
                };
                let number = object.name().id().unwrap().parse().unwrap();
                assert!(is_in_view || truth(number).is_none(), "{object:?} left while inside");
                wrong -= usize::from(is_wrong(view, number));
                assert_eq!(view.remove(&number).is_some(), was_in_view, "{object:?}");
                view.extend(is_in_view.then_some((number, object.position())));
                wrong += usize::from(is_wrong(view, number));
            }
        }
    }
}
