//! Views that are wrong, on the way or at rest.

use vast_sim::check::Promise;
use vast_sim::history::{Budget, History, Interest, Seen, Sight, Sighted, form, payload};
use vast_sim::oracle::{Figure, Spot, spot};

use crate::sound::{ANN, BOB, assert_breaks, bob, broken_in, finished, world};

/// Shows Bob something of an object at the last moment of rest but one.
fn show(history: &mut History, object: usize, what: Sighted) {
    let (moment, object) =
        (history.rests[history.rests.len() - 2], history.objects[object].name.clone());
    let sights = &mut bob(history).sights;
    sights.insert(
        sights.partition_point(|sight| sight.moment < moment),
        Sight { moment, object, what },
    );
}

fn enter(history: &History, object: usize, write: usize) -> Sighted {
    let write = history.objects[object].writes[write];
    Sighted::Enter(Seen {
        version: 0,
        at: write.at.into(),
        rotation: form::rotation(object, write.at),
        state: payload::make(object, write.state, write.bytes),
    })
}

/// Bob watches 10 around himself, with a margin of 5. He and an object go through these places, and
/// things come to rest after each step.
fn walk(steps: &[(Spot, Spot)]) -> History {
    let mut world = world();
    world
        .client(BOB)
        .subscribe(0, Interest::objects(Figure::Circle(spot(0, 0), 10), 5).following());
    let npc = world.client(ANN).create("npc", 0, spot(0, 500));
    for &(bob, object) in steps {
        world.client(BOB).move_to(bob);
        world.client(ANN).put(npc, object, None);
        world.settle().unwrap();
    }
    finished(world)
}

/// Bob watches everywhere, but only the nearest of two objects, which is the first.
fn nearest() -> History {
    let mut world = world();
    world.client(BOB).set_budget(Budget { bytes_per_second: None, nearest: Some(1) });
    world.client(BOB).subscribe(0, Interest::objects(Figure::Everywhere, 0));
    world.settle().unwrap();
    world.client(ANN).create("npc", 0, spot(900, 0));
    world.settle().unwrap();
    world.client(ANN).create("npc", 1, spot(0, 0));
    world.settle().unwrap();
    finished(world)
}

#[test]
fn a_view_that_is_wrong_is_found() {
    let repeat = |sight: usize| {
        move |history: &mut History| {
            let sights = &mut bob(history).sights;
            sights.insert(sight, sights[sight].clone());
        }
    };
    for enter_update_leave in [0, 1, 4] {
        assert_breaks(Promise::Grammar, repeat(enter_update_leave));
    }
    assert_breaks(Promise::Events, repeat(2));
    assert_breaks(Promise::Events, |history| _ = bob(history).sights.remove(3));
    assert_breaks(Promise::Events, |history| history.objects[0].emits[1].number = 0);
    for update_leave_enter in [1, 4, 5] {
        assert_breaks(Promise::Converge, |history| {
            _ = bob(history).sights.remove(update_leave_enter)
        });
    }
    assert_breaks(Promise::Steady, |history| {
        bob(history).sights[4].what = Sighted::Leave { removed: true }
    });
}

#[test]
fn an_enter_needs_the_watcher_and_the_object_to_be_near_at_the_same_time() {
    let (here, there, elsewhere) = (spot(900, 0), spot(800, 0), spot(700, 0));
    let object_comes_later = walk(&[(here, elsewhere), (there, elsewhere), (there, here)]);
    assert_eq!(
        broken_in(object_comes_later, |history| show(history, 0, enter(history, 0, 3))),
        Some(Promise::Steady)
    );
    let watcher_comes_later = walk(&[(there, here), (there, elsewhere), (here, elsewhere)]);
    assert_eq!(
        broken_in(watcher_comes_later, |history| show(history, 0, enter(history, 0, 1))),
        Some(Promise::Steady)
    );
}

#[test]
fn the_margin_keeps_an_object_in_view_but_lets_none_in() {
    let (bob, inside, margin) = (spot(900, 0), spot(905, 0), spot(913, 0));
    let leave = |history: &mut History| show(history, 0, Sighted::Leave { removed: false });
    assert_eq!(broken_in(walk(&[(bob, inside), (bob, margin)]), leave), Some(Promise::Steady));
    let enter = |history: &mut History| show(history, 0, enter(history, 0, 1));
    assert_eq!(broken_in(walk(&[(bob, margin)]), enter), Some(Promise::Steady));
}

#[test]
fn a_leave_is_not_explained_by_a_place_that_the_object_has_long_left() {
    let (here, away) = (spot(900, 0), spot(0, 0));
    let spoil = |history: &mut History| {
        // He misses the leave and the second enter, and gets a leave when the object is back.
        bob(history).sights.truncate(1);
        show(history, 0, Sighted::Leave { removed: false });
        history.rests.clear();
    };
    assert_eq!(
        broken_in(walk(&[(here, here), (here, away), (here, spot(901, 0))]), spoil),
        Some(Promise::Steady)
    );
}

#[test]
fn a_cap_on_the_nearest_is_kept_and_drops_only_the_farther() {
    let too_many = |history: &mut History| show(history, 1, enter(history, 1, 0));
    assert_eq!(broken_in(nearest(), too_many), Some(Promise::Steady));
    let drops_the_nearer =
        |history: &mut History| show(history, 0, Sighted::Leave { removed: false });
    assert_eq!(broken_in(nearest(), drops_the_nearer), Some(Promise::Steady));
    let keeps_the_farther = |history: &mut History| history.objects[1].writes[0].at = spot(990, 0);
    assert_eq!(broken_in(nearest(), keeps_the_farther), Some(Promise::Converge));
}
