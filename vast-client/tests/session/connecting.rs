use std::time::Duration;

use vast_client::engine::SessionConfig;
use vast_client::{ErrorKind, Status};
use vast_core::io::{ConnId, Input, Node};
use vast_core::name::MatcherId;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::{control, pieces};

use crate::rig::*;

#[test]
fn an_absent_entry_server_is_named_after_five_seconds() {
    let mut rig = Rig::dialling(SessionConfig::default());
    rig.pass(4999);
    assert_eq!(rig.session.status(), Status::Connecting);
    rig.pass(1);
    assert_eq!(
        rig.session.ending().unwrap().to_string(),
        "no entry server answered at entry-a:1 or entry-b:1 within 5 s; is UDP open on that port?"
    );
    assert!(rig.net.0.iter().all(|wire| wire.is_closed));
}

#[test]
fn the_second_entry_server_is_asked_when_the_first_is_slow() {
    let mut rig = Rig::dialling(SessionConfig::default());
    rig.pass(249);
    assert_eq!(rig.net.0.len(), 1);
    rig.pass(1);
    assert_eq!(rig.wire(ConnId(1)).address, "entry-b:1");
    rig.admit(welcome(1));
    assert_eq!(rig.session.status(), Status::Online);
    assert!(rig.net.0[..2].iter().all(|wire| wire.is_closed));
}

#[test]
fn a_queued_client_waits_as_long_as_it_is_told() {
    let mut rig = Rig::dialling(SessionConfig::default());
    rig.say(Down::Queued { wait: Duration::from_secs(20) });
    rig.pass(19_000);
    assert_eq!(rig.net.0.len(), 1);
    rig.admit(welcome(1));
    assert_eq!(rig.session.status(), Status::Online);
}

#[test]
fn a_bad_ticket_is_final() {
    let mut rig = Rig::dialling(SessionConfig::default());
    rig.say(Down::Closed { error: error(ErrorKind::Ticket) });
    assert_eq!(rig.events(), ["Closed Ticket"]);
}

#[test]
fn a_full_matcher_is_avoided_on_the_next_try() {
    let mut rig = Rig::dialling(SessionConfig::default());
    rig.say(Down::Go { matcher: MatcherId(9), address: "matcher:9".into() });
    rig.follow_dial();
    rig.say(Down::Closed { error: error(ErrorKind::Full) });
    rig.pass(50);
    rig.follow_dial();
    rig.written();
    assert!(matches!(rig.heard[..], [Up::Locate { avoid: Some(MatcherId(9)), .. }]));
}

#[test]
fn the_clock_follows_the_quickest_ping_and_losses_are_counted() {
    let mut rig = Rig::online();
    let ahead = Duration::from_secs(7);
    for (up_millis, down_millis) in [(90, 10), (10, 10), (10, 70)] {
        while rig.datagrams().is_empty() {
            rig.pass(1);
        }
        let (sent, now) = (rig.now, rig.now + ahead + Duration::from_millis(up_millis));
        rig.pass(up_millis + down_millis);
        rig.datagram(0, control::encode(&Down::Pong { sent, now }));
    }
    assert_eq!(rig.session.shared_time(rig.now), rig.now + ahead);
    assert_eq!(rig.session.rtt(), Some(Duration::from_micros(88_750)));
    assert_eq!(rig.session.loss(), 0.25, "the very first ping was never answered");
}

#[test]
fn leaving_flushes_first_and_waits_for_the_matcher() {
    let mut rig = Rig::online();
    rig.session.publish("chat", here(), b"bye", true).unwrap();
    let leave = rig.session.leave().unwrap();
    assert_eq!(rig.written(), ["Publish 1", "Flush"]);
    assert_eq!(rig.session.flush().unwrap_err().kind(), ErrorKind::Closed);
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.written(), ["Leave"]);
    assert_eq!(rig.completions(), []);
    rig.say(Down::Closed { error: error(ErrorKind::Closed) });
    assert_eq!(rig.completions(), [(leave, Ok(()))]);
    assert_eq!(rig.events(), ["Closed Closed"]);
}

#[test]
fn pieces_that_overtake_the_welcome_are_kept() {
    let mut rig = Rig::dialling(SessionConfig::default());
    rig.follow_dial();
    rig.say(Down::Go { matcher: MatcherId(1), address: "matcher:1".into() });
    let conn = rig.follow_dial();
    let body = &control::encode(&Down::Gap)[1..];
    let bytes = [&pieces::header(7, body.len(), true)[..], body].concat().into();
    rig.session.handle(rig.now, Input::Side { conn, bytes }, &mut rig.net);

    rig.say(Down::Welcome(Box::new(welcome(1))));
    assert_eq!(rig.written(), ["Join", "Staged"]);
    rig.say(Down::Assemble { key: 7 });
    assert_eq!(rig.events(), ["Gap"]);
}
