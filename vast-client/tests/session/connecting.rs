use std::time::Duration;

use vast_client::engine::SessionConfig;
use vast_client::{ErrorKind, Status};
use vast_core::io::ConnId;
use vast_core::name::MatcherId;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::control;

use crate::stage::*;

#[test]
fn an_absent_entry_server_is_named_after_five_seconds() {
    let mut stage = Stage::dialling(SessionConfig::default());
    stage.pass(4999);
    assert_eq!(stage.session.status(), Status::Connecting);
    stage.pass(1);
    assert_eq!(
        stage.session.ending().unwrap().to_string(),
        "no entry server answered at entry-a:1 or entry-b:1 within 5 s; is UDP open on that port?"
    );
    assert!(stage.net.0.iter().all(|wire| wire.is_closed));
}

#[test]
fn the_second_entry_server_is_asked_when_the_first_is_slow() {
    let mut stage = Stage::dialling(SessionConfig::default());
    stage.pass(249);
    assert_eq!(stage.net.0.len(), 1);
    stage.pass(1);
    assert_eq!(stage.wire(ConnId(1)).address, "entry-b:1");
    stage.admit(welcome(1));
    assert_eq!(stage.session.status(), Status::Online);
    assert!(stage.net.0[..2].iter().all(|wire| wire.is_closed));
}

#[test]
fn a_queued_client_waits_as_long_as_it_is_told() {
    let mut stage = Stage::dialling(SessionConfig::default());
    stage.say(Down::Queued { wait: Duration::from_secs(20) });
    stage.pass(19_000);
    assert_eq!(stage.net.0.len(), 1);
    stage.admit(welcome(1));
    assert_eq!(stage.session.status(), Status::Online);
}

#[test]
fn a_bad_ticket_is_final() {
    let mut stage = Stage::dialling(SessionConfig::default());
    stage.say(Down::Closed { error: error(ErrorKind::Ticket) });
    assert_eq!(stage.events(), ["Closed Ticket"]);
}

#[test]
fn a_full_matcher_is_avoided_on_the_next_try() {
    let mut stage = Stage::dialling(SessionConfig::default());
    stage.say(Down::Go { matcher: MatcherId(9), address: "matcher:9".into() });
    stage.follow_dial();
    stage.say(Down::Closed { error: error(ErrorKind::Full) });
    stage.pass(50);
    stage.follow_dial();
    stage.written();
    assert!(matches!(stage.heard[..], [Up::Locate { avoid: Some(MatcherId(9)), .. }]));
}

#[test]
fn the_clock_follows_the_quickest_ping_and_losses_are_counted() {
    let mut stage = Stage::online();
    let ahead = Duration::from_secs(7);
    for (up_millis, down_millis) in [(90, 10), (10, 10), (10, 70)] {
        while stage.datagrams().is_empty() {
            stage.pass(1);
        }
        let (sent, now) = (stage.now, stage.now + ahead + Duration::from_millis(up_millis));
        stage.pass(up_millis + down_millis);
        stage.datagram(0, control::encode(&Down::Pong { sent, now }));
    }
    assert_eq!(stage.session.shared_time(stage.now), stage.now + ahead);
    assert_eq!(stage.session.rtt(), Some(Duration::from_micros(88_750)));
    assert_eq!(stage.session.loss(), 0.25, "the very first ping was never answered");
}

#[test]
fn leaving_flushes_first_and_waits_for_the_matcher() {
    let mut stage = Stage::online();
    stage.session.publish("chat", here(), b"bye", true).unwrap();
    let leave = stage.session.leave().unwrap();
    assert_eq!(stage.written(), ["Publish 1", "Flush"]);
    assert_eq!(stage.session.flush().unwrap_err().kind(), ErrorKind::Closed);
    stage.say(Down::Done { request: stage.last_flush() });
    assert_eq!(stage.written(), ["Leave"]);
    assert_eq!(stage.completions(), []);
    stage.say(Down::Closed { error: error(ErrorKind::Closed) });
    assert_eq!(stage.completions(), [(leave, Ok(()))]);
    assert_eq!(stage.events(), ["Closed Closed"]);
}
