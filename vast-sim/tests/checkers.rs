//! Every checker can fail: each test spoils the history of a sound run in one way.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Xy;
use vast_matcher::Placement;
use vast_sim::check::{self, Promise, enclosing_neighbours};
use vast_sim::history::{Audience, ClientLog, Ending, History, Interest, Moment, Sighted};
use vast_sim::oracle::{Figure, spot};
use vast_sim::world::{Setup, World};

/// Bob gets messages 0 and 1 (reliable), 2 and 3 (unreliable), and neither 4 (outside) nor 5 (after
/// he unsubscribed). He sees an object enter, change, emit twice and leave, and another enter.
fn sound_history() -> History {
    let sites = [100.0, 900.0].map(|x| Placement::At(Xy::new(x, 0.0)));
    let mut world = World::start(0, Setup::default(), sites).unwrap();
    let (ann, bob) =
        (world.join("main", "ann", spot(0, 0)), world.join("main", "bob", spot(999, 0)));
    world.wait_for_answers().unwrap();
    let circle = Figure::Circle(spot(0, 0), 10);
    world.client(bob).subscribe(0, Interest::channel("chat", circle.clone()));
    world.client(bob).subscribe(1, Interest::objects(circle, 0));
    let npc = world.client(ann).create("npc", 0, spot(0, 0));
    world.settle().unwrap();
    for (x, reliable) in [(0, true), (10, true), (0, false), (0, false), (11, true)] {
        let figure = Figure::Point(spot(x, 0));
        world.client(ann).send(Audience::Area { channel: "chat", figure, reliable }, 16);
        world.wait(Duration::from_millis(100));
    }
    world.client(ann).put(npc, spot(1, 0), None);
    world.client(ann).interact(npc);
    world.flush_all().unwrap();
    world.settle().unwrap();
    (0..2).for_each(|_| world.client(ann).emit(npc));
    world.client(bob).unsubscribe(0);
    world.settle().unwrap();
    world.client(ann).publish("chat", Figure::Point(spot(0, 0)));
    world.client(ann).put(npc, spot(50, 0), None);
    world.settle().unwrap();
    world.client(ann).create("npc", 1, spot(0, 0));
    world.finish().unwrap();
    world.history
}

#[track_caller]
fn assert_breaks(promise: Promise, spoil: impl FnOnce(&mut History)) {
    let mut history = sound_history();
    spoil(&mut history);
    assert_eq!(check::all(&history).map_err(|violation| violation.promise), Err(promise));
}

fn bob(history: &mut History) -> &mut ClientLog {
    &mut history.clients[1]
}

fn deliver(history: &mut History, message: usize) {
    let (mut delivery, moment) = (bob(history).deliveries[0].clone(), history.stills[4]);
    (delivery.payload, delivery.moment) = (payload(history, message), moment);
    bob(history).deliveries.push(delivery);
}

fn payload(history: &History, message: usize) -> bytes::Bytes {
    vast_sim::history::payload::make(message, 0, history.messages[message].bytes)
}

fn lose_in_trouble(history: &mut History) {
    history.troubles.push((Moment::default(), Moment::NEVER));
    bob(history).deliveries.remove(1);
}

#[test]
fn a_delivery_that_is_wrong_is_found() {
    assert_breaks(Promise::Exact, |history| deliver(history, 4));
    assert_breaks(Promise::Exact, |history| bob(history).deliveries[0].from = "eve".into());
    assert_breaks(Promise::Exact, |history| history.clients[0].game = "other");
    assert_breaks(Promise::InEffect, |history| {
        bob(history).deliveries[3].moment = history.stills[3];
    });
    assert_breaks(Promise::Once, |history| deliver(history, 0));
    assert_breaks(Promise::Order, |history| bob(history).deliveries.swap(0, 1));
    assert_breaks(Promise::Fresh, |history| bob(history).deliveries.swap(2, 3));
}

#[test]
fn a_loss_is_found_unless_a_fault_and_a_later_gap_explain_it() {
    assert_breaks(Promise::Complete, |history| _ = bob(history).deliveries.remove(1));
    assert_breaks(Promise::Flush, lose_in_trouble);
    assert_breaks(Promise::Flush, |history| {
        lose_in_trouble(history);
        bob(history).gaps = vec![history.stills[0]];
    });
    assert_breaks(Promise::NoSilentLoss, |history| {
        lose_in_trouble(history);
        let ann = &mut history.clients[0];
        ann.requests[ann.flushes[1]].error = Some("unconfirmed".into());
    });

    let mut history = sound_history();
    lose_in_trouble(&mut history);
    bob(&mut history).gaps = vec![history.stills[1]];
    assert_eq!(check::all(&history).unwrap().excused, 1);
}

#[test]
fn a_session_that_misbehaves_is_found() {
    let closed = |history: &History| Some((history.stills[4], Error::new(ErrorKind::Limit, "")));
    assert_breaks(Promise::Invisible, |history| bob(history).gaps = vec![history.stills[0]]);
    assert_breaks(Promise::Invisible, |history| bob(history).requests[0].error = Some("no".into()));
    assert_breaks(Promise::Live, |history| bob(history).requests[0].answered = Moment::NEVER);
    assert_breaks(Promise::Live, |history| bob(history).closed = closed(history));
    assert_breaks(Promise::OneHome, |history| {
        bob(history).ending = Some((history.stills[4], Ending::Replaced));
    });
    assert_breaks(Promise::Handover, |history| history.interactions[0].received.clear());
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
    for update_leave_enter in [1, 4, 5] {
        assert_breaks(Promise::Converge, |history| {
            _ = bob(history).sights.remove(update_leave_enter)
        });
    }
    assert_breaks(Promise::Steady, |history| bob(history).sights[1].what = Sighted::Leave);
}

#[test]
fn the_oracles_know_small_cases() {
    let square = [(0.0, 0.0), (2.0, 0.0), (0.0, 2.0), (2.0, 2.0), (9.0, 0.0), (2.0, 0.0)];
    assert_eq!(enclosing_neighbours(&square.map(|(x, y)| Xy::new(x, y)), 0), [1, 2]);

    let notched = Figure::Polygon(vec![spot(0, 0), spot(4, 3), spot(8, 0), spot(4, 9)]);
    let meets = |figure: Figure| notched.meets(spot(0, 0), 0, &figure);
    assert!(meets(Figure::Point(spot(4, 3))) && !meets(Figure::Point(spot(4, 2))));
    assert!(meets(Figure::Circle(spot(4, -2), 4)) && !meets(Figure::Circle(spot(4, -2), 3)));
    assert!(meets(Figure::Rect(spot(-9, 5), spot(19, 6))));
}
