use bytes::Bytes;
use vast_client::engine::{Hot, PeerMessage, SessionConfig};
use vast_client::{ErrorKind, Status};
use vast_core::io::Input;
use vast_core::wire::client::Down;

use crate::rig::*;

fn with_small_queue() -> Rig {
    let config = SessionConfig { event_bytes_max: 1000, ..SessionConfig::default() };
    let mut rig = Rig::online_with(config, welcome(1));
    rig.say(source(1, "bob", "chat"));
    rig
}

#[test]
fn a_message_waits_for_its_source_and_its_epoch() {
    let mut rig = Rig::online();
    rig.datagram(0, message(1, 1, false));
    rig.datagram(1, message(1, 3, false));
    assert_eq!(rig.events(), NOTHING);
    rig.say(source(1, "bob", "chat"));
    rig.stream(message(1, 2, false));
    rig.say(Down::Epoch);
    rig.datagram(0, message(1, 4, false));
    assert_eq!(rig.events(), ["bob 1", "bob 2", "bob 3"]);
}

#[test]
fn unreliable_order_is_by_channel_and_reliable_order_is_by_publisher() {
    let mut rig = Rig::online();
    rig.say(source(1, "bob", "chat"));
    rig.say(source(2, "bob", "team/a"));
    rig.datagram(0, [message(1, 5, false), message(1, 4, false), message(2, 3, false)].concat());
    rig.stream([message(1, 2, true), message(2, 2, true), message(2, 7, true)].concat());
    rig.datagram(0, message(2, 6, false));
    for seq in [7, 8] {
        rig.unicast("bob", seq, &PeerMessage::Direct { payload: Bytes::new() });
    }
    assert_eq!(rig.events(), ["bob 5", "bob 3", "bob 2", "bob 7", "Direct"]);
}

#[test]
fn marks_outlive_their_alias_for_two_minutes_and_then_go() {
    let mut rig = Rig::online();
    let mut alias = 0;
    let mut repeat_after = |millis: u64| {
        for _ in 0..millis / 10_000 {
            rig.idle(10_000);
            rig.say(source(0, "other", "chat"));
        }
        alias += 1;
        rig.say(source(alias, "bob", "chat"));
        rig.stream(message(alias, 1, true));
        rig.say(Down::Forget { alias });
        rig.events()
    };
    assert_eq!(repeat_after(0), ["bob 1"]);
    assert_eq!(repeat_after(120_000), NOTHING);
    assert_eq!(repeat_after(400_000), ["bob 1"]);
}

#[test]
fn a_game_that_does_not_poll_stops_the_stream_but_stays_connected() {
    let mut rig = with_small_queue();
    rig.stream((1..=20).flat_map(|seq| message(1, seq, true)).collect());
    rig.datagram(0, message(1, 21, false));
    assert!(rig.wire(rig.conn).is_paused);
    rig.pass(60_000);
    assert_eq!(rig.session.status(), Status::Online);
    assert!(rig.datagrams().len() >= 60, "pings go on");
    assert_eq!(rig.events(), (1..=20).map(|seq| format!("bob {seq}")).collect::<Vec<_>>());
    assert!(rig.session.can_read_again());
    rig.pass(1900);
    assert!(!rig.wire(rig.conn).is_paused);
    assert_eq!(rig.session.status(), Status::Online);
}

#[test]
fn requests_behind_a_full_queue_fail_instead_of_hanging() {
    let mut rig = with_small_queue();
    rig.stream((1..=20).flat_map(|seq| message(1, seq, true)).collect());
    let (subscribe, flush) =
        (rig.session.subscribe(1, chat()).unwrap(), rig.session.flush().unwrap());
    rig.idle(2000);
    assert_eq!(
        rig.completions(),
        [subscribe, flush].map(|request| (request, Err(ErrorKind::Limit)))
    );
    assert_eq!(rig.written(), ["Subscribe", "Flush", "Unsubscribe"]);
}

#[test]
fn the_tap_takes_messages_only_while_that_keeps_their_order() {
    let mut rig = with_small_queue();
    let mut tapped = Vec::new();
    let gap = vast_core::wire::control::encode(&Down::Gap);
    let bytes = [message(1, 1, true), gap, message(1, 2, true)].concat().into();
    let input = Input::Stream { conn: rig.conn, bytes };
    rig.session.handle_with(rig.now, input, &mut rig.net, &mut |hot| {
        if let Hot::Message { payload, .. } = hot {
            tapped.push(payload.to_vec());
        }
    });
    assert_eq!(tapped, [b"1"]);
    assert_eq!(rig.events(), ["Gap", "bob 2"]);
}

#[test]
fn nonsense_from_a_client_is_ignored_and_nonsense_from_a_matcher_is_fatal() {
    let mut rig = Rig::online();
    rig.say(Down::Unicast {
        from: name("bob"),
        login: START,
        seq: 1,
        body: vec![3, 255].into(),
        role: None,
    });
    rig.stream(vec![2, 127, 0, 2, 255, 0]);
    assert_eq!(rig.events(), NOTHING);
    rig.stream(vec![1, 9]);
    assert_eq!(rig.events(), ["Closed Protocol"]);
}

#[test]
fn peer_messages_have_their_golden_bytes() {
    let file = include_str!("../../../vast-core/tests/wire_vectors.json");
    let file: serde_json::Value = serde_json::from_str(file).unwrap();
    let groups = ["letters", "letters_revision_2"].map(|group| file[group].as_array().unwrap());
    assert_eq!(groups.map(Vec::len), [8, 3]);
    for vector in groups.into_iter().flatten() {
        let message: PeerMessage = serde_json::from_value(vector["value"].clone()).unwrap();
        let mut body = Vec::new();
        vast_core::wire::control::put_value(&mut body, &message);
        assert_eq!(
            body.iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
            vector["hex"]
        );
    }
}
