use std::time::Duration;

use vast_client::engine::SessionConfig;
use vast_client::{Area, ErrorKind, Point, Put};
use vast_core::wire::client::{Down, Welcome};
use vast_core::wire::revision::Revision;

use crate::rig::*;

#[test]
fn a_move_a_publication_and_a_ping_share_one_datagram() {
    let mut rig = Rig::online();
    rig.idle(900);
    rig.session.move_to(Point::new(1.0, 1.0)).unwrap();
    rig.session.publish("chat", here(), b"hi", false).unwrap();
    assert_eq!(rig.datagrams(), ["Move 1, Publish 2, Ping"]);
    assert_eq!(rig.written(), NOTHING);
}

#[test]
fn a_move_is_repeated_before_a_stream_operation_or_at_rest() {
    let mut rig = Rig::online();
    rig.session.move_to(Point::new(1.0, 1.0)).unwrap();
    rig.session.subscribe(1, chat()).unwrap();
    rig.session.move_to(Point::new(2.0, 1.0)).unwrap();
    assert_eq!(rig.written(), ["Move 1", "Subscribe"]);
    rig.pass(149);
    assert_eq!(rig.written(), NOTHING);
    rig.pass(1);
    assert_eq!(rig.written(), ["Move 2"]);
}

#[test]
fn bad_operations_get_typed_errors_and_send_nothing() {
    let mut rig = Rig::online();
    let session = &mut rig.session;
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
    assert_eq!((rig.written(), rig.datagrams()), (vec![], vec![]));
}

#[test]
fn counts_are_held_to_the_limits_of_the_welcome() {
    let mut tight = welcome(1);
    let limits = &mut tight.limits;
    (limits.subscriptions_max, limits.channels_max, limits.objects_max) = (1, 1, 1);
    let mut rig = Rig::online_with(SessionConfig::default(), tight);
    let session = &mut rig.session;
    session.subscribe(1, chat()).unwrap();
    session.subscribe(1, chat()).unwrap();
    assert_eq!(session.subscribe(2, chat()).unwrap_err().kind(), ErrorKind::Limit);
    session.put(START, "a", Put::at((0.0, 0.0))).unwrap();
    assert_eq!(session.put(START, "b", Put::at((0.0, 0.0))).unwrap_err().kind(), ErrorKind::Limit);
    session.publish("chat", here(), b"", false).unwrap();
    assert_eq!(session.publish("team/a", here(), b"", false).unwrap_err().kind(), ErrorKind::Limit);
    rig.idle(30_000);
    rig.session.publish("team/a", here(), b"", false).unwrap();
}

#[test]
fn a_burst_is_paced_under_the_rate_limit() {
    let mut slow = welcome(1);
    slow.limits.operations_per_second_max = 100;
    let mut rig = Rig::online_with(SessionConfig::default(), slow);
    for _ in 0..500 {
        rig.session.publish("chat", here(), b"", true).unwrap();
    }
    rig.idle(2000);
    let mut written = rig.written();
    assert!((200..=300).contains(&written.len()), "{}", written.len());
    rig.idle(4000);
    written.extend(rig.written());
    written.retain(|frame| frame != "Flush");
    assert_eq!(written, (1..=500).map(|seq| format!("Publish {seq}")).collect::<Vec<_>>());
}

#[test]
fn a_full_queue_refuses_until_a_flush_makes_room() {
    let config = SessionConfig { send_bytes_max: 10_000, ..SessionConfig::default() };
    let mut rig = Rig::online_with(config, welcome(1));
    rig.session.publish("chat", here(), &[0; 10_000], true).unwrap();
    assert_eq!(rig.session.send("bob", b"").unwrap_err().kind(), ErrorKind::Full);
    let room = rig.session.room().unwrap();
    assert_eq!(rig.written(), ["Publish 1", "Flush"]);
    assert_eq!(rig.completions(), []);
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.completions(), [(room, Ok(()))]);
    rig.session.send("bob", b"").unwrap();
}

#[test]
fn a_failed_internal_flush_fails_the_next_one_of_the_game_even_if_answered_later() {
    let mut rig = Rig::online();
    rig.session.publish("chat", here(), b"", true).unwrap();
    rig.pass(100);
    assert_eq!(rig.written(), ["Publish 1", "Flush"]);
    let (first, second) = (rig.session.flush().unwrap(), rig.session.flush().unwrap());
    rig.turn();
    rig.say(Down::Done { request: first.0 });
    rig.say(Down::Done { request: second.0 });
    rig.say(Down::Failed { request: rig.last_flush(), error: error(ErrorKind::Unconfirmed) });
    assert_eq!(rig.completions(), [(first, Err(ErrorKind::Unconfirmed)), (second, Ok(()))]);
}

#[test]
fn puts_coalesce_and_the_last_is_repeated_at_rest_or_before_a_flush() {
    let mut rig = Rig::online();
    let put = |rig: &mut Rig, x| {
        rig.session.put(rig.now, "ship", Put::at((x, 0.0)).state("same")).unwrap()
    };
    put(&mut rig, 0.0);
    assert_eq!(rig.written(), ["Create ann/ship t0 v0"]);
    assert!(put(&mut rig, 1.0) && put(&mut rig, 2.0) && !put(&mut rig, 2.0));
    assert_eq!(rig.datagrams(), ["Update v2"]);
    rig.pass(150);
    assert_eq!(rig.written(), ["Update v2"]);
    put(&mut rig, 3.0);
    rig.session.flush().unwrap();
    assert_eq!(rig.written(), ["Update v3", "Flush"]);
    put(&mut rig, 4.0);
    rig.session.emit("ship", b"shot").unwrap();
    rig.session.remove("ship").unwrap();
    assert_eq!(rig.written(), ["Update v4", "Emit", "Remove"]);
}

#[test]
fn puts_wait_and_coalesce_behind_a_congested_network() {
    let mut rig = Rig::online();
    rig.wire(rig.conn).backlog_bytes = 2 << 20;
    for x in 0..10 {
        rig.session.put(rig.now, "ship", Put::at((f64::from(x), 0.0))).unwrap();
        rig.pass(10);
    }
    rig.wire(rig.conn).backlog_bytes = 0;
    rig.pass(1);
    assert_eq!(rig.written(), ["Create ann/ship t0 v9"]);
}

#[test]
fn dead_reckoning_skips_what_watchers_can_predict() {
    let mut rig = Rig::online();
    let mut put = |millis, x, speed, state| {
        rig.pass(millis);
        let put = Put::at((x, 0.0)).velocity([speed, 0.0, 0.0]).state(state).threshold(0.5);
        rig.session.put(rig.now, "ship", put).unwrap()
    };
    assert!(put(0, 0.0, 10.0, "a"));
    assert!(!put(100, 1.4, 10.0, "a"));
    assert!(put(100, 2.6, 10.0, "a"), "the error passed the threshold");
    assert!(put(100, 3.6, 10.0, "b"), "the state changed");
    assert!(put(100, 4.6, 5.0, "b"), "the velocity changed");
    assert!(!put(900, 9.1, 5.0, "b"));
    assert!(put(100, 9.6, 5.0, "b"), "matchers must learn where it has got to");
}

#[test]
fn a_change_of_access_takes_along_a_position_within_the_threshold() {
    let welcome = Welcome { revision: Some(Revision::SECOND), ..welcome(1) };
    let mut rig = Rig::online_with(SessionConfig::default(), welcome);
    rig.session.put(rig.now, "ship", Put::at((0.0, 0.0))).unwrap();
    let put = Put::at((1.0, 0.0)).threshold(5.0).controller("bob");
    rig.session.put(rig.now, "ship", put).unwrap();
    assert_eq!(rig.session.managed().next().unwrap().motion.position.x(), 1.0);
}

#[test]
fn a_throttle_holds_motion_until_the_first_tick_of_each_period_but_nothing_else() {
    let mut rig = Rig::online();
    rig.say(Down::Throttle { interval: Duration::from_millis(100) });
    rig.pass(20);
    let tick = |rig: &mut Rig| {
        rig.pass(50);
        rig.session.move_to(Point::new(1.0, 1.0)).unwrap();
        rig.datagrams().join("; ")
    };
    assert_eq!([(); 4].map(|()| tick(&mut rig)), ["Move 1", "Move 2", "", "Move 4"]);
    assert_eq!(tick(&mut rig), "");
    rig.session.publish("chat", here(), b"hi", false).unwrap();
    assert_eq!(rig.datagrams(), ["Move 5, Publish 6"]);

    // The last move does not wait for a tick that never comes.
    assert_eq!([(); 2].map(|()| tick(&mut rig)), ["Move 7", ""]);
    rig.pass(105);
    assert_eq!(rig.datagrams(), ["Move 8"]);
    rig.say(Down::Throttle { interval: Duration::ZERO });
    assert_eq!(tick(&mut rig), "Move 9");
}
