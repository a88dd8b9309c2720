//! Things that overtake their writer's states, and a `Watched` that is early, repeated or missing.

use std::time::Duration;

use vast_sim::check::Promise;
use vast_sim::history::{Audience, Budget, History, Interest, Sighted};
use vast_sim::oracle::{Figure, spot};

use crate::sound::{ANN, BOB, bob, broken_in, finished, world};

/// Bob begins to watch two objects of Ann's. She changes the first before each of a message, a bulk message, an
/// event of the second, and its removal.
fn history(budget: Budget) -> History {
    let mut world = world();
    let [chest, door] = [0, 1].map(|id| world.client(ANN).create("npc", id, spot(0, 0)));
    world.client(BOB).set_budget(budget);
    world.flush_all().unwrap();
    world.client(BOB).subscribe(0, Interest::objects(Figure::Everywhere, 0));
    world.flush_all().unwrap();
    for step in 0..4 {
        world.wait(Duration::from_secs(1));
        world.client(ANN).put(chest, spot(0, 0), Some(16));
        let (ann, to) = (world.client(ANN), Audience::Name("bob".to_owned()));
        match step {
            0 => ann.send(to, 8),
            1 => ann.send_bulk(to, 8),
            2 => ann.emit(door),
            _ => ann.remove(door),
        }
    }
    finished(world)
}

/// Makes the update of one step come just after what Ann sent behind it.
fn broken_by_late_update(budget: Budget, step: usize) -> Option<Promise> {
    broken_in(history(budget), |history| {
        let sights = &mut bob(history).sights;
        let mut updates = sights.iter_mut().filter(|it| matches!(it.what, Sighted::Update(_)));
        let update = updates.nth(step).unwrap();
        update.moment = update.moment.plus(Duration::from_millis(50));
        sights.sort_by_key(|sight| sight.moment);
    })
}

#[test]
fn a_message_an_event_or_a_removal_ahead_of_a_state_is_found() {
    for step in [0, 2, 3] {
        assert_eq!(broken_by_late_update(Budget::default(), step), Some(Promise::WriterOrder));
    }
}

#[test]
fn a_bulk_send_may_overtake_a_state_and_so_may_anything_under_a_budget() {
    assert_eq!(broken_by_late_update(Budget::default(), 1), None);
    let budget = Budget { bytes_per_second: Some(100_000), nearest: None };
    assert_eq!(broken_by_late_update(budget, 0), None);
}

#[test]
fn a_watched_that_is_early_repeated_or_missing_is_found() {
    let spoils: [fn(&mut History); 3] = [
        |history| bob(history).watched[0].0 = bob(history).sights[1].moment.just_before(),
        |history| bob(history).watched.extend_from_within(..),
        |history| bob(history).watched.clear(),
    ];
    for spoil in spoils {
        assert_eq!(broken_in(history(Budget::default()), spoil), Some(Promise::Watched));
    }
}
