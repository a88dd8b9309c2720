use std::time::Duration;

use vast_client::engine::SessionConfig;
use vast_client::{ErrorKind, Put, Status};
use vast_core::name::MatcherId;
use vast_core::wire::client::{Down, LostHome, Rank, Up, Welcome};
use vast_core::wire::object::WatchSpec;
use vast_core::wire::revision::Revision;

use crate::rig::*;

#[test]
fn pings_come_each_second_and_quickly_in_silence() {
    let mut rig = Rig::online();
    rig.idle(3000);
    assert_eq!(rig.datagrams().len(), 3);
    rig.pass(1000);
    assert_eq!(rig.datagrams().len(), 5);
}

#[test]
fn a_short_outage_costs_nothing() {
    let mut rig = Rig::online();
    let home = rig.conn;
    rig.pass(2000);
    let entry = rig.follow_dial();
    rig.written();
    assert!(matches!(rig.heard.last(), Some(Up::Locate { avoid: Some(MatcherId(1)), .. })));
    rig.conn = home;
    rig.datagram(0, Vec::new());
    assert!(rig.wire(entry).is_closed && !rig.wire(home).is_closed);
    assert_eq!((rig.events(), rig.session.status()), (vec![], Status::Online));
}

#[test]
fn time_spent_suspended_is_not_silence() {
    let mut rig = Rig::online();
    rig.now = rig.now + Duration::from_secs(60);
    rig.pass(1000);
    assert_eq!(rig.session.status(), Status::Online);
}

#[test]
fn a_resume_restores_everything_and_then_gives_one_gap() {
    let mut rig = Rig::online();
    let settled = rig.session.subscribe(1, chat()).unwrap();
    rig.session.set_budget(Some(1000), None).unwrap();
    rig.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    rig.session.emit("ship", b"shot").unwrap();
    rig.session.publish("chat", here(), b"confirmed", true).unwrap();
    rig.pass(100);
    rig.written();
    rig.say(Down::Done { request: settled.0 });
    rig.say(Down::Done { request: rig.last_flush() });
    rig.say(source(1, "bob", "chat"));
    rig.stream(message(1, 1, true));
    rig.session.publish("chat", here(), b"unconfirmed", true).unwrap();
    let (pending, flush) =
        (rig.session.subscribe(2, chat()).unwrap(), rig.session.flush().unwrap());
    rig.session.set_token("fresh".into());
    rig.turn();
    rig.completions();

    rig.hang_up(rig.conn);
    rig.session.publish("chat", here(), b"during the outage", true).unwrap();
    rig.heard.clear();
    rig.admit(welcome(2));
    let restore =
        ["Join", "Budget", "Subscribe", "Subscribe", "Create ann/ship t0 v0", "Publish 2", "Flush"];
    assert_eq!(rig.written(), [&restore[..], &["Publish 3"]].concat());
    let (Up::Join { login, resume, .. }, Up::Create { object, .. }) =
        (&rig.heard[0], &rig.heard[4])
    else {
        panic!("{:?}", rig.heard)
    };
    assert_eq!((&*login.token, *resume), ("fresh", Some(Rank { login: START, resumes: 1 })));
    assert_eq!(object.ring.events, ["shot"]);
    assert_eq!(rig.completions(), [(flush, Err(ErrorKind::Unconfirmed))]);

    rig.say(source(5, "bob", "chat"));
    rig.stream([message(5, 1, true), message(5, 3, true)].concat());
    rig.say(Down::Done { request: pending.0 });
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.events(), ["bob 1"]);
    rig.say(Down::Done { request: settled.0 });
    assert_eq!(rig.events(), ["Gap", "bob 3"]);
    assert_eq!(rig.completions(), [(pending, Ok(()))]);
}

#[test]
fn two_resumes_in_a_row_give_one_gap() {
    let mut rig = Rig::online();
    rig.crash_and_admit();
    rig.crash_and_admit();
    rig.written();
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.events(), ["Gap"]);
}

#[test]
fn held_events_that_fill_the_queue_are_let_go_and_a_second_gap_follows() {
    let config = SessionConfig { event_bytes_max: 1000, ..SessionConfig::default() };
    let mut rig = Rig::online_with(config, welcome(1));
    rig.crash_and_admit();
    rig.written();
    rig.say(source(1, "bob", "chat"));
    rig.stream((1..=20).flat_map(|seq| message(1, seq, true)).collect());
    assert_eq!(rig.events()[..2], ["Gap", "bob 1"]);
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.events(), ["Gap"]);
}

#[test]
fn a_client_that_finds_no_matcher_gives_up_and_fails_its_requests() {
    let mut rig = Rig::online();
    let flush = rig.session.flush().unwrap();
    rig.hang_up(rig.conn);
    rig.pass(29_999);
    assert_eq!(rig.session.status(), Status::Resuming);
    rig.pass(1);
    assert_eq!(rig.events(), ["Closed Unavailable"]);
    assert_eq!(rig.completions(), [(flush, Err(ErrorKind::Unavailable))]);
}

#[test]
fn a_replaced_client_does_not_come_back() {
    let mut rig = Rig::online();
    rig.say(Down::Closed { error: error(ErrorKind::Replaced) });
    rig.pass(5000);
    assert_eq!((rig.events(), rig.net.0.len()), (vec!["Closed Replaced".to_owned()], 2));
}

#[test]
fn a_resume_never_takes_the_client_back_to_an_old_position() {
    let mut rig = Rig::online();
    rig.session.move_to((1.0, 0.0).into()).unwrap();
    rig.turn();
    rig.hang_up(rig.conn);
    rig.session.move_to((2.0, 0.0).into()).unwrap();
    rig.session.publish("chat", here(), b"", true).unwrap();
    rig.session.move_to((3.0, 0.0).into()).unwrap();
    rig.admit(welcome(2));
    assert_eq!(rig.written(), ["Join", "Move 4", "Flush", "Publish 3"]);
}

#[test]
fn sends_too_old_to_be_recognised_as_repeats_end_the_session() {
    let wake = |has_sent: bool, seen_seconds: u64| {
        let mut rig = Rig::online();
        if has_sent {
            rig.session.send("bob", b"once").unwrap();
        }
        rig.written();
        rig.now = rig.now + Duration::from_secs(seen_seconds);
        rig.hang_up(rig.conn);
        rig.admit(Welcome { now: START + Duration::from_secs(180), ..welcome(2) });
        assert!(!rig.written().contains(&"Direct to bob".to_owned()));
        rig.events()
    };
    assert_eq!(wake(true, 180), ["Closed Unconfirmed"]);
    assert_eq!(wake(true, 0), ["Closed Unconfirmed"], "a clock that stood still");
    assert_eq!(wake(false, 180), NOTHING);
}

#[test]
fn a_send_is_repeated_only_for_90_s_after_it_first_went_out() {
    let mut rig = Rig::online();
    rig.session.send("bob", b"once").unwrap();
    rig.idle(89_000);
    rig.crash_and_admit();
    assert_eq!(rig.written(), ["Join", "Direct to bob", "Flush"]);
    rig.idle(2000);
    rig.crash_and_admit();
    assert_eq!(rig.events(), ["Gap", "Closed Unconfirmed"]);
}

#[test]
fn a_flush_among_the_repeats_confirms_only_those_before_it() {
    let mut rig = Rig::online();
    for _ in 0..3 {
        rig.session.publish("chat", here(), &[0; 150 << 10], true).unwrap();
    }
    rig.idle(100);
    rig.crash_and_admit();
    rig.idle(100);
    rig.heard.clear();
    assert_eq!(rig.written(), ["Join", "Publish 1", "Publish 2", "Flush", "Publish 3", "Flush"]);
    let Up::Flush { request } = rig.heard[1] else { panic!("{:?}", rig.heard) };
    rig.say(Down::Done { request });
    rig.crash_and_admit();
    rig.idle(100);
    assert_eq!(rig.written(), ["Join", "Publish 3", "Flush"]);
}

#[test]
fn the_next_resume_alone_repeats_that_a_link_was_down() {
    let mut rig = Rig::online();
    rig.say(Down::LinkDown { now: START });
    for expected in [Some(LostHome { matcher: MatcherId(1), heard: START }), None] {
        rig.heard.clear();
        rig.crash_and_admit();
        rig.written();
        assert!(
            matches!(rig.heard[0], Up::Join { ref options, .. } if options.as_ref().and_then(|it| it.lost_home) == expected)
        );
    }
}

#[test]
fn a_watch_of_servers_objects_ends_at_a_matcher_that_would_show_all() {
    let welcome = Welcome { revision: Some(Revision::SECOND), ..welcome(1) };
    let mut rig = Rig::online_with(SessionConfig::default(), welcome);
    let spec = WatchSpec {
        area: here(),
        follow: false,
        kinds: Vec::new(),
        leave_margin: 0.0,
        falloff: None,
        echo: false,
        is_for_servers: true,
    };
    let request = rig.session.watch(1, spec).unwrap();
    assert_eq!(rig.written(), ["Watch"]);
    rig.say(Down::Done { request: request.0 });
    rig.crash_and_admit();
    assert_eq!(rig.written(), ["Join", "Flush"]);
    rig.say(Down::Done { request: rig.last_flush() });
    assert!(rig.events().contains(&"Rejected".to_owned()));
}
