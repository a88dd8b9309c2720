//! This engine's side of each row of "Differences from the Rust SDK" in docs/web.md, in its order.
//! `bindings/web/tests/differences.test.ts` has the other side.

use bytes::Bytes;
use vast_client::engine::{Outcome, PeerMessage, RequestId, SessionConfig};
use vast_client::{ErrorKind, Put, Status};
use vast_core::io::ConnId;
use vast_core::name::MatcherId;
use vast_core::wire::client::Down;
use vast_core::wire::object::{Object, Ring, TransferToken};

use crate::rig::*;

/// The rig, speaking as the new home of a handoff, and the old home's connection.
fn attached() -> (Rig, ConnId) {
    let mut rig = Rig::online();
    let old = rig.conn;
    rig.say(Down::Handoff { matcher: MatcherId(2), address: "matcher:2".into(), token: [7; 16] });
    rig.follow_dial();
    rig.say(Down::Attached { revision: None });
    (rig, old)
}

fn without_a_matcher(calls: impl FnOnce(&mut Rig)) -> Rig {
    let mut rig = Rig::online();
    rig.session.put(START, "ship", Put::at((0.0, 0.0)).events_kept(1)).unwrap();
    rig.turn();
    rig.hang_up(rig.conn);
    calls(&mut rig);
    rig.admit(welcome(2));
    rig
}

fn give_ship(rig: &mut Rig) -> RequestId {
    rig.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    rig.session.give(START, "ship", "bob").unwrap()
}

fn event(alias: u64, number: u64) -> Down {
    Down::Event { alias, number, payload: Bytes::new() }
}

#[test]
fn a_put_without_a_velocity_stops_the_object() {
    let mut rig = Rig::online();
    rig.session.put(START, "ship", Put::at((0.0, 0.0)).velocity([1.0, 0.0, 0.0])).unwrap();
    rig.session.put(START, "ship", Put::at((5.0, 0.0))).unwrap();
    assert_eq!(rig.session.managed().next().unwrap().motion.velocity, [0.0; 3]);
}

#[test]
fn a_call_that_the_ticket_forbids_fails_at_once() {
    let mut rig = Rig::online();
    let refusal = rig.session.publish("secret", here(), b"", true).unwrap_err();
    assert_eq!((refusal.kind(), rig.written()), (ErrorKind::Forbidden, vec![]));
}

#[test]
fn the_send_queue_holds_16_mib() {
    let mut rig = Rig::online();
    let payload = vec![0; 1 << 20];
    let accepted = (0..20).filter(|_| rig.session.send("bob", &payload).is_ok()).count();
    assert_eq!(accepted, 16);
}

#[test]
fn the_connect_timeout_is_5_s_for_the_entry_server_and_the_matcher_gets_more() {
    for (is_answered, status) in [(false, Status::Closed), (true, Status::Connecting)] {
        let mut rig = Rig::dialling(SessionConfig::default());
        rig.pass(4999);
        assert_eq!(rig.session.status(), Status::Connecting);
        if is_answered {
            rig.follow_dial();
            rig.say(Down::Go { matcher: MatcherId(1), address: "matcher:1".into() });
        }
        rig.pass(1);
        assert_eq!(rig.session.status(), status);
    }
}

#[test]
fn pauses_between_attempts_grow_from_50_ms_to_1_s() {
    let mut rig = Rig::online();
    rig.hang_up(rig.conn);
    for pause in [50, 100, 200, 400, 800, 1000, 1000] {
        let failed = rig.follow_dial();
        rig.hang_up(failed);
        let waited = (1..).find(|_| {
            rig.pass(1);
            rig.follow_dial() != failed
        });
        assert!((pause / 2..=pause).contains(&waited.unwrap()), "{waited:?} for {pause}");
    }
}

#[test]
fn an_entry_servers_refusal_does_not_end_a_session_whose_matcher_is_only_silent() {
    let mut rig = Rig::online();
    let home = rig.conn;
    rig.pass(2000);
    rig.follow_dial();
    rig.say(Down::Closed { error: error(ErrorKind::Ticket) });
    rig.conn = home;
    rig.idle(100);
    assert_eq!((rig.events(), rig.session.status()), (vec![], Status::Online));
}

#[test]
fn an_unreliable_publication_without_a_matcher_is_sent_after_the_resume() {
    let mut rig = without_a_matcher(|rig| _ = rig.session.publish("chat", here(), b"", false));
    assert_eq!(rig.datagrams(), ["Publish 1, Ping"]);
}

#[test]
fn a_flush_without_a_matcher_fails_with_the_resume() {
    let mut rig = without_a_matcher(|rig| _ = rig.session.flush());
    assert!(matches!(rig.completions()[..], [(_, Err(ErrorKind::Unconfirmed))]));
}

#[test]
fn events_and_a_removal_without_a_matcher_are_all_sent_after_the_resume() {
    let mut rig = without_a_matcher(|rig| {
        (0..2).for_each(|_| rig.session.emit("ship", b"").unwrap());
        rig.session.remove("ship").unwrap();
    });
    assert_eq!(rig.written(), ["Join", "Flush", "Create ann/ship t0 v0", "Emit", "Emit", "Remove"]);
}

#[test]
fn a_handoff_holds_1_mib_of_the_new_homes_stream() {
    let (mut rig, _) = attached();
    for is_paused in [false, true] {
        rig.say(Down::Event { alias: 1, number: 0, payload: vec![0; 1000 << 10].into() });
        assert_eq!(rig.wire(rig.conn).is_paused, is_paused);
    }
}

#[test]
fn datagrams_held_in_a_handoff_are_read_before_the_stream() {
    let (mut rig, old) = attached();
    rig.say(source(1, "bob", "chat"));
    rig.stream(message(1, 1, true));
    rig.datagram(0, message(1, 2, false));
    rig.conn = old;
    rig.say(Down::End);
    assert_eq!(rig.events(), ["Handoff", "bob 2", "bob 1"]);
}

#[test]
fn a_message_that_overtakes_its_source_waits_for_it() {
    let mut rig = Rig::online();
    rig.datagram(0, message(1, 1, false));
    rig.idle(5000);
    rig.say(source(1, "bob", "chat"));
    assert_eq!(rig.events(), ["bob 1"]);
}

#[test]
fn an_interaction_has_5_s_in_all() {
    let mut rig = Rig::online();
    let request = rig.session.interact(START, "bob/ship", "hit", b"").unwrap();
    rig.idle(4000);
    let (id, outcome) = (START.as_micros() + request.0, Outcome::Moved { manager: name("cy") });
    rig.unicast("bob", 1, &PeerMessage::Answer { id, outcome });
    rig.idle(1000);
    assert_eq!(rig.completions(), [(request, Err(ErrorKind::TimedOut))]);
}

#[test]
fn an_interaction_with_an_adopted_object_out_of_view_goes_to_the_owner() {
    let config = SessionConfig { adopts: Some(true), ..SessionConfig::default() };
    let mut rig = Rig::online_with(config, welcome(1));
    let object = Object { term: 1, manager: name("ann"), ..object("bob/ship", 5, 1) };
    rig.unicast("bob", 1, &PeerMessage::Offer { id: 1, object, mac: [0; 16], extras: None });
    rig.written();
    rig.say(Down::Done { request: rig.last_flush() });
    rig.session.interact(START, "bob/ship", "hit", b"").unwrap();
    assert_eq!(rig.written(), ["Done to bob", "Ask to bob"]);
}

#[test]
fn a_handover_times_out_if_the_matcher_gives_no_tokens() {
    let mut rig = Rig::online();
    let give = give_ship(&mut rig);
    rig.idle(5000);
    assert_eq!(rig.completions(), [(give, Err(ErrorKind::TimedOut))]);
}

#[test]
fn leaving_waits_for_a_handover() {
    let mut rig = Rig::online();
    let give = give_ship(&mut rig);
    rig.session.leave().unwrap();
    rig.written();
    rig.say(Down::Done { request: rig.last_flush() });
    for (request, term) in [(give.0, 1), (give.0 + 1, 2)] {
        rig.say(Down::TransferToken { request, token: TransferToken { term, mac: [0; 16] } });
    }
    assert_eq!(rig.written(), ["Offer to bob"]);
    let (id, outcome) = (START.as_micros() + give.0, Outcome::Done { payload: Bytes::new() });
    rig.unicast("bob", 1, &PeerMessage::Answer { id, outcome });
    assert_eq!(rig.written(), ["Release", "Leave"]);
}

#[test]
fn leaving_waits_for_a_handoff() {
    let (mut rig, old) = attached();
    rig.session.leave().unwrap();
    assert_eq!(rig.written(), ["Attach", "Flush"]);
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.written(), NOTHING);
    let new = std::mem::replace(&mut rig.conn, old);
    rig.say(Down::End);
    rig.conn = new;
    assert_eq!(rig.written(), ["Leave"]);
}

#[test]
fn the_event_floor_of_an_object_in_view_cannot_be_lowered() {
    let mut rig = Rig::online();
    let ring = Ring { capacity: 2, next: 3, ..Ring::default() };
    rig.say(Down::enter(1, Object { ring, ..object("bob/ship", 5, 0) }));
    rig.session.set_event_floor("bob/ship", 1).unwrap();
    rig.say(event(1, 3));
    assert_eq!(rig.events(), ["Enter bob/ship v0", "Emitted 3"]);
}

#[test]
fn a_write_to_a_revoked_object_is_not_found_but_a_put_makes_it_anew() {
    let mut rig = Rig::online();
    rig.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    rig.written();
    let object = object("ann/ship", 0, 0).name;
    rig.say(Down::Revoked { object, handle: 1, error: error(ErrorKind::Replaced) });
    assert_eq!(rig.session.emit("ship", b"").unwrap_err().kind(), ErrorKind::NotFound);
    rig.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    assert_eq!(rig.written(), ["Create ann/ship t0 v0"]);
}
