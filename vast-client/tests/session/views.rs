use std::time::Duration;

use bytes::Bytes;
use vast_client::Point;
use vast_core::wire::client::Down;
use vast_core::wire::hot::Update;
use vast_core::wire::object::{Motion, Object};
use vast_core::wire::revision::Revision;

use crate::rig::*;

fn update(key: u64, version: u64, state_version: u64, motion: Motion) -> Vec<u8> {
    let mut frame = Vec::new();
    Update { key, version, state_version, motion, state: None }.put(Revision::NEWEST, &mut frame);
    frame
}

fn with_events(count: u64) -> Object {
    let mut object = object("bob/gun", 1, 0);
    (0..count).for_each(|_| object.ring.push(Bytes::new()));
    object
}

#[test]
fn repeated_enters_and_stale_updates_give_no_extra_events() {
    let mut rig = Rig::online();
    rig.datagram(0, update(1, 9, 0, Motion::default()));
    for (alias, version) in [(1, 3), (2, 2), (3, 4)] {
        rig.say(Down::enter(alias, object("bob/ship", 1, version)));
    }
    rig.say(Down::Leave { alias: 1, removed: false });
    for (version, state_version) in [(6, 0), (5, 0), (8, 7)] {
        rig.datagram(0, update(3, version, state_version, Motion::default()));
    }
    assert_eq!(rig.events(), ["Enter bob/ship v3", "Update bob/ship v4", "Update bob/ship v6"]);
}

#[test]
fn a_new_birth_is_a_leave_and_an_enter_and_the_old_never_returns() {
    let mut rig = Rig::online();
    rig.say(Down::enter(1, object("bob/ship", 1, 5)));
    rig.say(Down::enter(2, object("bob/ship", 2, 0)));
    rig.say(Down::Leave { alias: 2, removed: true });
    rig.say(Down::enter(3, object("bob/ship", 1, 6)));
    rig.say(Down::enter(4, object("bob/ship", 2, 1)));
    let expected =
        ["Enter bob/ship v5", "Leave bob/ship v5", "Enter bob/ship v0", "Leave bob/ship v0"];
    assert_eq!(rig.events(), expected);
}

#[test]
fn an_object_that_its_giver_takes_back_returns_though_the_receiver_removed_it() {
    let mut rig = Rig::online();
    let in_term = |term, version| Object { term, ..object("bob/ship", 1, version) };
    rig.say(Down::enter(1, in_term(1, 5)));
    rig.say(Down::Leave { alias: 1, removed: true });
    rig.say(Down::enter(2, in_term(1, 6)));
    rig.say(Down::enter(3, in_term(2, 9)));
    assert_eq!(rig.events(), ["Enter bob/ship v5", "Leave bob/ship v5", "Enter bob/ship v9"]);
}

#[test]
fn an_object_that_is_adopted_after_its_giver_was_disconnected_repeats_no_event() {
    let mut rig = Rig::online();
    rig.say(Down::enter(1, with_events(2)));
    rig.say(Down::Leave { alias: 1, removed: true });
    rig.events();
    rig.say(Down::enter(2, Object { term: 1, ..with_events(3) }));
    assert_eq!(rig.events()[1..], ["Emitted 2"]);
}

#[test]
fn after_a_resume_what_has_not_entered_again_leaves() {
    let mut rig = Rig::online();
    rig.say(Down::enter(1, object("bob/a", 1, 0)));
    rig.say(Down::enter(2, object("bob/b", 2, 0)));
    rig.events();
    rig.crash_and_admit();
    rig.written();
    rig.say(Down::enter(1, object("bob/b", 2, 0)));
    rig.say(Down::Synced);
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.events(), ["Gap", "Leave bob/a v0"]);
}

#[test]
fn updates_coalesce_while_the_game_does_not_poll() {
    let mut rig = Rig::online();
    rig.say(Down::enter(1, object("bob/ship", 1, 0)));
    for version in 1..=10_000 {
        rig.datagram(0, update(1, version, 0, Motion::default()));
    }
    let events = rig.events();
    assert_eq!((events.len(), &*events[255]), (256, "Update bob/ship v10000"));
}

#[test]
fn a_returning_reader_catches_up_and_is_told_what_fell_off_the_ring() {
    let mut rig = Rig::online();
    rig.say(Down::enter(1, with_events(3)));
    rig.say(Down::enter(2, with_events(4)));
    rig.say(Down::Leave { alias: 2, removed: false });
    assert_eq!(rig.events()[1..4], ["Emitted 1", "Emitted 2", "Emitted 3"]);
    rig.say(Down::enter(3, with_events(8)));
    rig.say(Down::Event { alias: 3, number: 9, payload: Bytes::new() });
    assert_eq!(
        rig.events()[1..],
        ["Skipped 4..6", "Emitted 6", "Emitted 7", "Skipped 8..9", "Emitted 9"]
    );
}

#[test]
fn the_game_can_set_the_floor() {
    let mut rig = Rig::online();
    rig.session.set_event_floor("bob/gun", 7).unwrap();
    rig.say(Down::enter(1, with_events(8)));
    assert_eq!(rig.events()[1..], ["Emitted 7"]);
}

#[test]
fn a_correction_glides_instead_of_jumping() {
    let mut rig = Rig::online();
    let east = |x, stamp| Motion {
        position: Point::new(x, 0.0),
        velocity: [10.0, 0.0, 0.0],
        stamp,
        ..Motion::default()
    };
    let motion = east(0.0, 1_000_000);
    rig.say(Down::enter(1, Object { motion, ..object("bob/ship", 1, 0) }));
    rig.pass(1000);
    rig.datagram(0, update(1, 1, 0, east(12.0, 1_001_000)));
    let ship = rig.session.object("bob/ship").unwrap();
    let drawn = [0, 50, 100, 200]
        .map(|millis| ship.smoothed_at(rig.now + Duration::from_millis(millis)).x());
    assert_eq!(drawn, [10.0, 11.5, 13.0, 14.0]);
}

#[test]
fn an_object_that_is_taken_back_after_its_removal_repeats_no_event() {
    let mut rig = Rig::online();
    rig.say(Down::enter(1, Object { term: 1, ..with_events(2) }));
    rig.say(Down::Leave { alias: 1, removed: true });
    rig.events();
    rig.say(Down::enter(2, Object { term: 2, ..with_events(3) }));
    assert_eq!(rig.events(), ["Enter bob/gun v0", "Emitted 2"]);
}
