//! A light sender that pays for a heavy one, and a heavy one that is not told of its losses.

use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_sim::check::Promise;
use vast_sim::history::{About, Audience, ClientId, History, Interest, Rejection, payload};
use vast_sim::oracle::{Figure, spot};

use crate::sound::{ANN, BOB, bob, broken_in, finished, world};

const CAT: ClientId = ClientId(2);

/// Cat sends Bob messages 0 to 2, of 100 kB each. Meanwhile Ann sends him the short 3, the short and bulk 4 and
/// the short 5, and moves an object. The record says that his queue holds 200 kB.
fn history() -> History {
    let mut world = world();
    world.join("main", "cat", spot(0, 0));
    world.client(BOB).subscribe(0, Interest::objects(Figure::Everywhere, 0));
    let npc = world.client(ANN).create("npc", 0, spot(0, 0));
    world.settle().unwrap();
    let to = || Audience::Name("bob".to_owned());
    (0..3).for_each(|_| world.client(CAT).send(to(), 100_000));
    world.client(ANN).send(to(), 8);
    world.client(ANN).send_bulk(to(), 8);
    world.client(ANN).send(to(), 8);
    world.client(ANN).put(npc, spot(1, 0), None);
    let mut history = finished(world);
    history.queue_bytes_max = 200_000;
    history
}

fn position(history: &mut History, message: usize) -> usize {
    let mut deliveries = bob(history).deliveries.iter();
    deliveries.position(|got| payload::label(&got.payload) == Some((message, 0))).unwrap()
}

fn broken_by_delay(message: usize) -> Option<Promise> {
    broken_in(history(), |history| {
        let position = position(history, message);
        let deliveries = &mut bob(history).deliveries;
        deliveries[position].moment = deliveries[position].moment.plus(Duration::from_secs(1));
        deliveries.sort_by_key(|got| got.moment);
    })
}

fn lose(history: &mut History, message: usize, has_gap: bool, is_told: bool) {
    let position = position(history, message);
    let moment = bob(history).deliveries.remove(position).moment;
    bob(history).gaps.extend(has_gap.then_some(moment));
    let (sender, about) =
        (history.messages[message].from, About::Message(history.messages[message].seq));
    let rejection = Rejection { moment, about, error: Error::new(ErrorKind::Limit, "dropped") };
    history.clients[sender.0].rejections.extend(is_told.then_some(rejection));
}

#[test]
fn only_a_heavy_sender_s_message_or_a_bulk_one_may_be_late() {
    assert_eq!([5, 4, 2].map(broken_by_delay), [Some(Promise::Fair), None, None]);
}

#[test]
fn motion_that_waits_for_a_download_is_found() {
    let broken = broken_in(history(), |history| {
        let update = bob(history).sights.last_mut().unwrap();
        update.moment = update.moment.plus(Duration::from_secs(2));
    });
    assert_eq!(broken, Some(Promise::Fair));
}

#[test]
fn only_the_heavy_sender_may_be_dropped_and_both_ends_must_be_told() {
    let broken =
        |message, has_gap, is_told| broken_in(history(), |it| lose(it, message, has_gap, is_told));
    assert_eq!(broken(1, true, true), None);
    assert_eq!(broken(1, true, false), Some(Promise::Fair));
    assert_eq!(broken(1, false, true), Some(Promise::Flush));
    assert_eq!(broken(3, true, true), Some(Promise::Fair));
    assert_eq!(broken(4, true, true), Some(Promise::Fair));
}

#[test]
fn nothing_may_be_dropped_from_a_queue_that_was_not_full() {
    let broken = broken_in(history(), |history| {
        history.queue_bytes_max = 400_000;
        lose(history, 1, true, true);
    });
    assert_eq!(broken, Some(Promise::Complete));
}

#[test]
fn bulk_sends_have_an_order_of_their_own() {
    let swapped = |history: &mut History| {
        let [first, second] = [3, 4].map(|message| position(history, message));
        let deliveries = &mut bob(history).deliveries;
        let delivery = deliveries.remove(second);
        deliveries.insert(first.min(second), delivery);
    };
    assert_eq!(broken_in(history(), swapped), None);
    let broken = broken_in(history(), |history| {
        history.messages[3].is_bulk = true;
        swapped(history);
    });
    assert_eq!(broken, Some(Promise::Order));
}
