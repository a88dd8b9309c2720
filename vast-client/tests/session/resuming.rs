use std::time::Duration;

use vast_client::engine::SessionConfig;
use vast_client::{ErrorKind, Put, Status};
use vast_core::name::MatcherId;
use vast_core::wire::client::{Down, Rank, Up, Welcome};

use crate::stage::*;

#[test]
fn pings_come_each_second_and_quickly_in_silence() {
    let mut stage = Stage::online();
    stage.idle(3000);
    assert_eq!(stage.datagrams().len(), 3);
    stage.pass(1000);
    assert_eq!(stage.datagrams().len(), 5);
}

#[test]
fn a_short_outage_costs_nothing() {
    let mut stage = Stage::online();
    let home = stage.conn;
    stage.pass(2000);
    let entry = stage.follow_dial();
    stage.written();
    assert!(matches!(stage.heard.last(), Some(Up::Locate { avoid: Some(MatcherId(1)), .. })));
    stage.conn = home;
    stage.datagram(0, Vec::new());
    assert!(stage.wire(entry).is_closed && !stage.wire(home).is_closed);
    assert_eq!((stage.events(), stage.session.status()), (vec![], Status::Online));
}

#[test]
fn time_spent_suspended_is_not_silence() {
    let mut stage = Stage::online();
    stage.now = stage.now + Duration::from_secs(60);
    stage.pass(1000);
    assert_eq!(stage.session.status(), Status::Online);
}

#[test]
fn a_resume_restores_everything_and_then_gives_one_gap() {
    let mut stage = Stage::online();
    let settled = stage.session.subscribe(1, chat()).unwrap();
    stage.session.set_budget(Some(1000), None).unwrap();
    stage.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    stage.session.emit("ship", b"shot").unwrap();
    stage.session.publish("chat", here(), b"confirmed", true).unwrap();
    stage.pass(100);
    stage.written();
    stage.say(Down::Done { request: settled.0 });
    stage.say(Down::Done { request: stage.last_flush() });
    stage.say(source(1, "bob", "chat"));
    stage.stream(message(1, 1, true));
    stage.session.publish("chat", here(), b"unconfirmed", true).unwrap();
    let (pending, flush) =
        (stage.session.subscribe(2, chat()).unwrap(), stage.session.flush().unwrap());
    stage.session.set_token("fresh".into());
    stage.turn();
    stage.completions();

    stage.hang_up(stage.conn);
    stage.session.publish("chat", here(), b"during the outage", true).unwrap();
    stage.heard.clear();
    stage.admit(welcome(2));
    let restore =
        ["Join", "Budget", "Subscribe", "Subscribe", "Create ann/ship t0 v0", "Publish 2", "Flush"];
    assert_eq!(stage.written(), [&restore[..], &["Publish 3"]].concat());
    let (Up::Join { login, resume }, Up::Create { object, .. }) =
        (&stage.heard[0], &stage.heard[4])
    else {
        panic!("{:?}", stage.heard)
    };
    assert_eq!((&*login.token, *resume), ("fresh", Some(Rank { login: START, resumes: 1 })));
    assert_eq!(object.ring.events, ["shot"]);
    assert_eq!(stage.completions(), [(flush, Err(ErrorKind::Unconfirmed))]);

    stage.say(source(5, "bob", "chat"));
    stage.stream([message(5, 1, true), message(5, 3, true)].concat());
    stage.say(Down::Done { request: pending.0 });
    stage.say(Down::Done { request: stage.last_flush() });
    assert_eq!(stage.events(), ["bob 1"]);
    stage.say(Down::Done { request: settled.0 });
    assert_eq!(stage.events(), ["Gap", "bob 3"]);
    assert_eq!(stage.completions(), [(pending, Ok(()))]);
}

#[test]
fn two_resumes_in_a_row_give_one_gap() {
    let mut stage = Stage::online();
    stage.crash_and_admit();
    stage.crash_and_admit();
    stage.written();
    stage.say(Down::Done { request: stage.last_flush() });
    assert_eq!(stage.events(), ["Gap"]);
}

#[test]
fn held_events_that_fill_the_queue_are_let_go_and_a_second_gap_follows() {
    let config = SessionConfig { event_bytes_max: 1000, ..SessionConfig::default() };
    let mut stage = Stage::online_with(config, welcome(1));
    stage.crash_and_admit();
    stage.written();
    stage.say(source(1, "bob", "chat"));
    stage.stream((1..=20).flat_map(|seq| message(1, seq, true)).collect());
    assert_eq!(stage.events()[..2], ["Gap", "bob 1"]);
    stage.say(Down::Done { request: stage.last_flush() });
    assert_eq!(stage.events(), ["Gap"]);
}

#[test]
fn a_client_that_finds_no_matcher_gives_up_and_fails_its_requests() {
    let mut stage = Stage::online();
    let flush = stage.session.flush().unwrap();
    stage.hang_up(stage.conn);
    stage.pass(29_999);
    assert_eq!(stage.session.status(), Status::Resuming);
    stage.pass(1);
    assert_eq!(stage.events(), ["Closed Unavailable"]);
    assert_eq!(stage.completions(), [(flush, Err(ErrorKind::Unavailable))]);
}

#[test]
fn a_replaced_client_does_not_come_back() {
    let mut stage = Stage::online();
    stage.say(Down::Closed { error: error(ErrorKind::Replaced) });
    stage.pass(5000);
    assert_eq!((stage.events(), stage.net.0.len()), (vec!["Closed Replaced".to_owned()], 2));
}

#[test]
fn a_resume_never_takes_the_client_back_to_an_old_position() {
    let mut stage = Stage::online();
    stage.session.move_to((1.0, 0.0).into()).unwrap();
    stage.turn();
    stage.hang_up(stage.conn);
    stage.session.move_to((2.0, 0.0).into()).unwrap();
    stage.session.publish("chat", here(), b"", true).unwrap();
    stage.session.move_to((3.0, 0.0).into()).unwrap();
    stage.admit(welcome(2));
    assert_eq!(stage.written(), ["Join", "Move 4", "Flush", "Publish 3"]);
}

#[test]
fn sends_too_old_to_be_recognised_as_repeats_end_the_session() {
    let wake = |has_sent: bool, seen_seconds: u64| {
        let mut stage = Stage::online();
        if has_sent {
            stage.session.send("bob", b"once").unwrap();
        }
        stage.written();
        stage.now = stage.now + Duration::from_secs(seen_seconds);
        stage.hang_up(stage.conn);
        stage.admit(Welcome { now: START + Duration::from_secs(180), ..welcome(2) });
        assert!(!stage.written().contains(&"Direct to bob".to_owned()));
        stage.events()
    };
    assert_eq!(wake(true, 180), ["Closed Unconfirmed"]);
    assert_eq!(wake(true, 0), ["Closed Unconfirmed"], "a clock that stood still");
    assert_eq!(wake(false, 180), NOTHING);
}
