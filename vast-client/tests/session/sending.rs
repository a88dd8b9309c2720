use vast_client::engine::SessionConfig;
use vast_client::{Area, ErrorKind, Point, Put};
use vast_core::wire::client::Down;

use crate::stage::*;

#[test]
fn a_move_a_publication_and_a_ping_share_one_datagram() {
    let mut stage = Stage::online();
    stage.idle(900);
    stage.session.move_to(Point::new(1.0, 1.0)).unwrap();
    stage.session.publish("chat", here(), b"hi", false).unwrap();
    assert_eq!(stage.datagrams(), ["Move 1, Publish 2, Ping"]);
    assert_eq!(stage.written(), NOTHING);
}

#[test]
fn a_move_is_repeated_before_a_stream_operation_or_at_rest() {
    let mut stage = Stage::online();
    stage.session.move_to(Point::new(1.0, 1.0)).unwrap();
    stage.session.subscribe(1, chat()).unwrap();
    stage.session.move_to(Point::new(2.0, 1.0)).unwrap();
    assert_eq!(stage.written(), ["Move 1", "Subscribe"]);
    stage.pass(149);
    assert_eq!(stage.written(), NOTHING);
    stage.pass(1);
    assert_eq!(stage.written(), ["Move 2"]);
}

#[test]
fn bad_operations_get_typed_errors_and_send_nothing() {
    let mut stage = Stage::online();
    let session = &mut stage.session;
    let errors = [
        session.move_to(Point::new(f64::NAN, 0.0)).err(),
        session.publish("chat", Area::circle((0.0, 0.0), -1.0), b"", true).err(),
        session.publish("", here(), b"", true).err(),
        session.send("a/b", b"").err(),
        session.put(START, "a//", Put::at((0.0, 0.0))).err(),
        session.put(START, "ship", Put::at((1e26, 0.0))).err(),
        session.publish("secret", here(), b"", true).err(),
        session.publish("chat", here(), &vec![0; (1 << 20) + 1], false).err(),
        session.put(START, "ship", Put::at((0.0, 0.0)).events_kept(257)).err(),
        session.put(START, "bob/blocks/7", Put::at((0.0, 0.0))).err(),
        session.unsubscribe(3).err(),
        session.remove("ship").err(),
    ];
    use ErrorKind::{Forbidden, Invalid, Limit, NotFound};
    let expected = [&[Invalid; 6][..], &[Forbidden], &[Limit; 2], &[NotFound; 3]].concat();
    assert_eq!(errors.map(|error| error.unwrap().kind())[..], expected);
    assert_eq!((stage.written(), stage.datagrams()), (vec![], vec![]));
}

#[test]
fn counts_are_held_to_the_limits_of_the_welcome() {
    let mut tight = welcome(1);
    let limits = &mut tight.limits;
    (limits.subscriptions_max, limits.channels_max, limits.objects_max) = (1, 1, 1);
    let mut stage = Stage::online_with(SessionConfig::default(), tight);
    let session = &mut stage.session;
    session.subscribe(1, chat()).unwrap();
    session.subscribe(1, chat()).unwrap();
    assert_eq!(session.subscribe(2, chat()).unwrap_err().kind(), ErrorKind::Limit);
    session.put(START, "a", Put::at((0.0, 0.0))).unwrap();
    assert_eq!(session.put(START, "b", Put::at((0.0, 0.0))).unwrap_err().kind(), ErrorKind::Limit);
    session.publish("chat", here(), b"", false).unwrap();
    assert_eq!(session.publish("team/a", here(), b"", false).unwrap_err().kind(), ErrorKind::Limit);
    stage.idle(30_000);
    stage.session.publish("team/a", here(), b"", false).unwrap();
}

#[test]
fn a_burst_is_paced_under_the_rate_limit() {
    let mut slow = welcome(1);
    slow.limits.operations_per_second_max = 100;
    let mut stage = Stage::online_with(SessionConfig::default(), slow);
    for _ in 0..500 {
        stage.session.publish("chat", here(), b"", true).unwrap();
    }
    stage.idle(2000);
    let mut written = stage.written();
    assert!((200..=300).contains(&written.len()), "{}", written.len());
    stage.idle(4000);
    written.extend(stage.written());
    written.retain(|frame| frame != "Flush");
    assert_eq!(written, (1..=500).map(|seq| format!("Publish {seq}")).collect::<Vec<_>>());
}

#[test]
fn a_full_queue_refuses_until_a_flush_makes_room() {
    let config = SessionConfig { send_bytes_max: 10_000, ..SessionConfig::default() };
    let mut stage = Stage::online_with(config, welcome(1));
    stage.session.publish("chat", here(), &[0; 10_000], true).unwrap();
    assert_eq!(stage.session.send("bob", b"").unwrap_err().kind(), ErrorKind::Full);
    let room = stage.session.room().unwrap();
    assert_eq!(stage.written(), ["Publish 1", "Flush"]);
    assert_eq!(stage.completions(), []);
    stage.say(Down::Done { request: stage.last_flush() });
    assert_eq!(stage.completions(), [(room, Ok(()))]);
    stage.session.send("bob", b"").unwrap();
}

#[test]
fn a_failed_internal_flush_fails_the_next_one_of_the_game_even_if_answered_later() {
    let mut stage = Stage::online();
    stage.session.publish("chat", here(), b"", true).unwrap();
    stage.pass(100);
    assert_eq!(stage.written(), ["Publish 1", "Flush"]);
    let (first, second) = (stage.session.flush().unwrap(), stage.session.flush().unwrap());
    stage.turn();
    stage.say(Down::Done { request: first.0 });
    stage.say(Down::Done { request: second.0 });
    stage.say(Down::Failed { request: stage.last_flush(), error: error(ErrorKind::Unconfirmed) });
    assert_eq!(stage.completions(), [(first, Err(ErrorKind::Unconfirmed)), (second, Ok(()))]);
}

#[test]
fn puts_coalesce_and_the_last_is_repeated_at_rest_or_before_a_flush() {
    let mut stage = Stage::online();
    let put = |stage: &mut Stage, x| {
        stage.session.put(stage.now, "ship", Put::at((x, 0.0)).state("same")).unwrap()
    };
    put(&mut stage, 0.0);
    assert_eq!(stage.written(), ["Create ann/ship t0 v0"]);
    assert!(put(&mut stage, 1.0) && put(&mut stage, 2.0) && !put(&mut stage, 2.0));
    assert_eq!(stage.datagrams(), ["Update v2"]);
    stage.pass(150);
    assert_eq!(stage.written(), ["Update v2"]);
    put(&mut stage, 3.0);
    stage.session.flush().unwrap();
    assert_eq!(stage.written(), ["Update v3", "Flush"]);
    put(&mut stage, 4.0);
    stage.session.emit("ship", b"shot").unwrap();
    stage.session.remove("ship").unwrap();
    assert_eq!(stage.written(), ["Update v4", "Emit", "Remove"]);
}

#[test]
fn puts_wait_and_coalesce_behind_a_congested_network() {
    let mut stage = Stage::online();
    stage.wire(stage.conn).backlog_bytes = 2 << 20;
    for x in 0..10 {
        stage.session.put(stage.now, "ship", Put::at((f64::from(x), 0.0))).unwrap();
        stage.pass(10);
    }
    stage.wire(stage.conn).backlog_bytes = 0;
    stage.pass(1);
    assert_eq!(stage.written(), ["Create ann/ship t0 v9"]);
}

#[test]
fn dead_reckoning_skips_what_watchers_can_predict() {
    let mut stage = Stage::online();
    let mut put = |millis, x, speed, state| {
        stage.pass(millis);
        let put = Put::at((x, 0.0)).velocity([speed, 0.0, 0.0]).state(state).threshold(0.5);
        stage.session.put(stage.now, "ship", put).unwrap()
    };
    assert!(put(0, 0.0, 10.0, "a"));
    assert!(!put(100, 1.4, 10.0, "a"));
    assert!(put(100, 2.6, 10.0, "a"), "the error passed the threshold");
    assert!(put(100, 3.6, 10.0, "b"), "the state changed");
    assert!(put(100, 4.6, 5.0, "b"), "the velocity changed");
    assert!(!put(900, 9.1, 5.0, "b"));
    assert!(put(100, 9.6, 5.0, "b"), "matchers must learn where it has got to");
}
