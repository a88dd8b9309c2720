//! The listener's forwarder, between faces that the tests play.

use std::time::Duration;

use super::rig::{Rig, SELECTORS, data, interest, name};
use crate::forwarder::FaceId;
use crate::packet::{Interest, NackReason, Packet, Selectors, nack};

const SYNC: &str = "ann/status/sync/3";

fn nacks(rig: &mut Rig, face: FaceId) -> Vec<NackReason> {
    rig.run(1);
    let packets = rig.heard.remove(&face).unwrap_or_default().into_iter();
    packets
        .filter_map(|it| if let Packet::Nack(_, reason) = it { Some(reason) } else { None })
        .collect()
}

#[test]
fn many_consumers_cost_a_producer_one_interest() {
    let mut rig = Rig::new();
    let (ann, consumers) = (rig.face(&["ann"]), [(); 20].map(|()| rig.face(&[])));
    consumers.iter().for_each(|&face| rig.send(face, interest(SYNC)));
    assert_eq!(rig.questions(ann, 500).len(), 1);
    rig.send(ann, data(&name(SYNC).join(["4"]), b"x"));
    rig.run(1);
    assert!(consumers.iter().all(|&face| rig.answers(face, 0).len() == 1));

    rig.send(consumers[0], interest(SYNC));
    assert_eq!((rig.answers(consumers[0], 20).len(), rig.questions(ann, 0).len()), (1, 0));
    rig.send(consumers[0], interest(SYNC));
    assert_eq!((rig.answers(consumers[0], 20).len(), rig.questions(ann, 0).len()), (0, 1));
    let counters = rig.forwarder.counters;
    assert_eq!(
        (counters.interests_expressed, counters.interests_forwarded, counters.cache_hits),
        (22, 2, 1)
    );
}

#[test]
fn a_later_consumer_is_still_served_after_the_first_has_given_up() {
    let mut rig = Rig::new();
    let (ann, early, late) = (rig.face(&["ann"]), rig.face(&[]), rig.face(&[]));
    rig.send(early, interest(SYNC));
    rig.run(800);
    rig.send(late, interest(SYNC));
    assert_eq!(rig.questions(ann, 400).len(), 2);
    rig.send(ann, data(&name(SYNC).join(["4"]), b"x"));
    assert_eq!((rig.answers(late, 1).len(), rig.answers(early, 0).len()), (1, 0));
}

#[test]
fn data_from_a_face_that_was_not_asked_is_dropped() {
    let mut rig = Rig::new();
    let (_ann, bob, other) = (rig.face(&["ann"]), rig.face(&[]), rig.face(&[]));
    rig.send(bob, interest(SYNC));
    rig.send(other, data(&name(SYNC).join(["4"]), b"x"));
    assert!(rig.answers(bob, 100).is_empty());
}

#[test]
fn nacks_tell_of_no_route_of_loops_and_of_a_producers_congestion() {
    let mut rig = Rig::new();
    let (ann, bob, cat) = (rig.face(&["ann"]), rig.face(&[]), rig.face(&[]));
    rig.send(bob, interest("nobody/status/sync/0"));
    assert_eq!(nacks(&mut rig, bob), [NackReason::NO_ROUTE]);
    let asked = interest(SYNC);
    [bob, cat].into_iter().for_each(|face| rig.send(face, asked.clone()));
    assert_eq!(nacks(&mut rig, cat), [NackReason::DUPLICATE]);
    let asked = rig.questions(ann, 1).remove(0);
    rig.send(ann, nack(&asked, NackReason::CONGESTION));
    assert_eq!(nacks(&mut rig, bob), [NackReason::CONGESTION]);
}

#[test]
fn a_face_is_held_to_its_rate_and_its_room_and_others_are_not() {
    let mut rig = Rig::new();
    let (_ann, greedy, bob) = (rig.face(&["ann"]), rig.face(&[]), rig.face(&[]));
    let selectors = Selectors { lifetime: Duration::from_secs(5), ..SELECTORS };
    let ask = |n: u32| Interest::encode(&name(&format!("ann/x/sync/{n}")), selectors, [0; 4], &[]);
    (0..30_000).for_each(|n| rig.send(greedy, ask(n)));
    assert!((1000..3000).contains(&nacks(&mut rig, greedy).len()));
    rig.send(bob, interest(SYNC));
    assert!(nacks(&mut rig, bob).is_empty());
    rig.run(5100);
    (0..41_000).for_each(|_| rig.send(greedy, ask(0)));
    assert_eq!(nacks(&mut rig, greedy), [NackReason::CONGESTION; 1000]);
}
