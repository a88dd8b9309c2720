use bytes::Bytes;
use vast_client::engine::{Outcome, PeerMessage, RequestId, SessionConfig};
use vast_client::{ErrorKind, Event, ObjectName, Put};
use vast_core::name::MatcherId;
use vast_core::wire::client::{Down, Up, Welcome};
use vast_core::wire::object::{Object, TransferToken};

use crate::rig::*;

fn answer(request: RequestId, outcome: Outcome) -> PeerMessage {
    PeerMessage::Answer { id: START.as_micros() + request.0, outcome }
}

fn done() -> Outcome {
    Outcome::Done { payload: Bytes::new() }
}

fn ask(object: &str) -> PeerMessage {
    let object = ObjectName::new(object).unwrap();
    PeerMessage::Ask { id: 1, object, command: name("hit"), payload: Bytes::new() }
}

fn put(rig: &mut Rig, object: &str) -> Result<bool, ErrorKind> {
    rig.session.put(rig.now, object, Put::at((1.0, 1.0))).map_err(|error| error.kind())
}

fn offering() -> (Rig, RequestId) {
    let mut rig = Rig::online();
    rig.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    let give = rig.session.give(START, "ship", "bob").unwrap();
    assert_eq!(rig.written(), ["Create ann/ship t0 v0", "Transfer", "Transfer"]);
    for term in [1, 2] {
        let request = give.0 + u64::from(term) - 1;
        rig.say(Down::TransferToken { request, token: TransferToken { term, mac: [0; 16] } });
    }
    assert_eq!(rig.written(), ["Offer to bob"]);
    assert_eq!(put(&mut rig, "ship"), Err(ErrorKind::Unavailable));
    (rig, give)
}

fn offer() -> PeerMessage {
    let object = Object { term: 1, manager: name("ann"), ..object("bob/ship", 5, 1) };
    PeerMessage::Offer { id: 1, object, mac: [0; 16], extras: None }
}

#[test]
fn a_giver_releases_on_acceptance_and_redirects_from_then_on() {
    let (mut rig, give) = offering();
    rig.unicast("cy", 1, &ask("ann/ship"));
    rig.unicast("cy", 2, &answer(give, done()));
    let object = ObjectName::new("ann/ship").unwrap();
    rig.say(Down::Revoked { object, handle: 1, error: error(ErrorKind::Replaced) });
    assert_eq!(rig.completions(), [], "only bob can accept");
    rig.unicast("bob", 1, &answer(give, done()));
    assert_eq!(rig.completions(), [(give, Ok(()))]);
    assert_eq!(rig.written(), ["Release", "Moved to cy"]);
    assert_eq!(rig.events(), NOTHING);
    assert_eq!(put(&mut rig, "ship"), Err(ErrorKind::NotFound));
}

#[test]
fn a_giver_takes_the_object_back_from_a_silent_receiver() {
    let (mut rig, give) = offering();
    rig.unicast("cy", 1, &ask("ann/ship"));
    rig.idle(5000);
    assert_eq!(rig.completions(), [(give, Err(ErrorKind::TimedOut))]);
    assert_eq!(rig.written(), ["Flush", "Revoke to bob", "Create ann/ship t2 v16777216"]);
    assert_eq!(rig.events(), ["Interaction"]);
    assert_eq!(put(&mut rig, "ship"), Ok(true));
}

#[test]
fn event_numbers_jump_only_if_the_receiver_may_have_used_some() {
    let next_event = |rig: &Rig| rig.session.managed().next().unwrap().ring.next;
    let refusal = || Outcome::Refused { reason: String::new() };
    let (mut refused, give) = offering();
    refused.unicast("bob", 1, &answer(give, refusal()));
    assert_eq!(next_event(&refused), 0);

    let (mut unanswered, _) = offering();
    unanswered.idle(5000);
    assert_eq!(next_event(&unanswered), 1 << 24);

    let (mut repeated, give) = offering();
    repeated.crash_and_admit();
    repeated.unicast("bob", 1, &answer(give, refusal()));
    assert_eq!(next_event(&repeated), 1 << 24);
}

#[test]
fn a_player_declines_unless_it_has_opted_in() {
    let mut rig = Rig::online();
    rig.unicast("bob", 1, &offer());
    assert_eq!(rig.written(), ["Refused to bob"]);
}

#[test]
fn a_receiver_accepts_once_confirmed_and_gives_way_only_to_the_cluster() {
    let config = SessionConfig { adopts: Some(true), ..SessionConfig::default() };
    let mut rig = Rig::online_with(config, welcome(1));
    rig.unicast("bob", 1, &offer());
    assert_eq!(rig.written(), ["Create bob/ship t1 v1", "Flush"]);
    rig.say(Down::Done { request: rig.last_flush() });
    assert_eq!(rig.written(), ["Done to bob"]);
    assert_eq!(rig.events(), ["Adopted"]);

    let revoke =
        PeerMessage::Revoke { object: ObjectName::new("bob/ship").unwrap(), birth: 5, term: 1 };
    rig.unicast("bob", 2, &revoke);
    assert_eq!(put(&mut rig, "bob/ship"), Ok(true));
    let object = ObjectName::new("bob/ship").unwrap();
    rig.say(Down::Revoked { object, handle: 1, error: error(ErrorKind::Replaced) });
    assert_eq!(rig.events(), ["Revoked"]);
    assert_eq!(put(&mut rig, "bob/ship"), Err(ErrorKind::NotFound));
}

#[test]
fn an_interaction_follows_a_redirect_or_times_out() {
    let mut rig = Rig::online();
    let first = rig.session.interact(START, "bob/ship", "hit", b"").unwrap();
    let second = rig.session.interact(START, "bob/ship", "hit", b"").unwrap();
    rig.unicast("bob", 1, &answer(first, Outcome::Moved { manager: name("cy") }));
    assert_eq!(rig.written(), ["Ask to bob", "Ask to bob", "Ask to cy"]);
    rig.unicast("cy", 1, &answer(first, done()));
    rig.idle(5000);
    assert_eq!(rig.completions(), [(first, Ok(())), (second, Err(ErrorKind::TimedOut))]);
}

#[test]
fn a_reply_to_a_client_that_has_gone_is_not_the_games_concern() {
    let mut rig = Rig::online();
    put(&mut rig, "ship").unwrap();
    rig.unicast("bob", 1, &ask("ann/ship"));
    let Some(Event::Interaction(interaction)) = rig.session.poll_event() else { panic!() };
    rig.session.answer(&interaction, Ok(b"ouch")).unwrap();
    let direct = rig.session.send("bob", b"").unwrap();
    for seq in [direct - 1, direct] {
        rig.say(Down::Rejected { seq: Some(seq), error: error(ErrorKind::NotFound) });
    }
    assert_eq!(rig.events(), ["Rejected"]);
}

#[test]
fn a_client_that_is_leaving_hands_an_offer_back() {
    let config = SessionConfig { adopts: Some(true), ..SessionConfig::default() };
    let mut rig = Rig::online_with(config, welcome(1));
    rig.unicast("bob", 1, &offer());
    rig.written();
    let leave = rig.session.leave().unwrap();
    rig.say(Down::Done { request: rig.last_flush() });
    rig.say(Down::Done { request: leave.0 });
    assert_eq!(rig.written(), ["Flush", "Release", "Refused to bob", "Leave"]);
}

fn adopter(welcome: Welcome) -> Rig {
    Rig::online_with(SessionConfig { adopts: Some(true), ..SessionConfig::default() }, welcome)
}

#[test]
fn adopted_objects_leave_room_for_the_receivers_own_objects() {
    let mut welcome = welcome(1);
    welcome.limits.object_bytes_max = 1000;
    let mut rig = adopter(welcome);
    for seq in 1..=5 {
        let plain = object(&format!("bob/rock/{seq}"), 5, 1);
        let object = Object { term: 1, manager: name("ann"), state: vec![0; 200].into(), ..plain };
        rig.unicast(
            "bob",
            seq,
            &PeerMessage::Offer { id: seq, object, mac: [0; 16], extras: None },
        );
    }
    assert_eq!(rig.written().iter().filter(|words| *words == "Refused to bob").count(), 3);
    rig.session.put(START, "ship", Put::at((0.0, 0.0)).state(vec![0; 500])).unwrap();
}

#[test]
fn an_object_that_could_not_change_again_is_not_adopted() {
    let mut rig = adopter(welcome(1));
    let object = Object { term: 1, manager: name("ann"), ..object("bob/ship", 5, u64::MAX) };
    rig.unicast("bob", 1, &PeerMessage::Offer { id: 1, object, mac: [0; 16], extras: None });
    assert_eq!(rig.written(), ["Refused to bob"]);
}

#[test]
fn a_forged_offer_does_not_erase_where_an_object_went() {
    let (mut rig, give) = offering();
    rig.unicast("bob", 1, &answer(give, done()));
    rig.session.set_adopts(true);
    let object = Object { term: 2, manager: name("ann"), ..object("ann/ship", 5, 1) };
    rig.unicast(
        "eve",
        1,
        &PeerMessage::Offer { id: 1, object: object.clone(), mac: [0; 16], extras: None },
    );
    rig.say(Down::Revoked { object: object.name, handle: 2, error: error(ErrorKind::Forbidden) });
    rig.written();
    rig.say(Down::Done { request: rig.last_flush() });
    rig.unicast("cy", 1, &ask("ann/ship"));
    assert_eq!(rig.written(), ["Refused to eve", "Moved to cy"]);
}

#[test]
fn a_new_ticket_brings_new_macs_for_the_next_resume() {
    let mut rig = adopter(welcome(1));
    rig.unicast("bob", 1, &offer());
    rig.written();
    rig.say(Down::Done { request: rig.last_flush() });
    rig.session.set_token("fresh".into());
    rig.written();
    let Some(&Up::Transfer { request, term: 1, .. }) = rig.heard.last() else { panic!() };
    rig.say(Down::TransferToken { request, token: TransferToken { term: 1, mac: [9; 16] } });
    rig.crash_and_admit();
    rig.heard.clear();
    rig.written();
    assert!(matches!(rig.heard[1], Up::Create { mac: Some([9, ..]), .. }), "{:?}", rig.heard);
}

#[test]
fn an_accepted_offer_is_not_sent_again_on_a_resume() {
    let (mut rig, give) = offering();
    rig.unicast("bob", 1, &answer(give, done()));
    rig.written();
    rig.crash_and_admit();
    assert_eq!(rig.written(), ["Join", "Flush"]);
}

#[test]
fn an_offer_that_is_accepted_while_its_repeat_waits_is_not_sent_again() {
    let (mut rig, give) = offering();
    rig.hang_up(rig.conn);
    rig.follow_dial();
    rig.say(Down::Go { matcher: MatcherId(2), address: "matcher:2".into() });
    let new = rig.follow_dial();
    rig.wire(new).backlog_bytes = 2 << 20;
    rig.say(Down::Welcome(Box::new(welcome(2))));
    rig.unicast("bob", 1, &answer(give, done()));
    rig.wire(new).backlog_bytes = 0;
    rig.pass(1);
    assert_eq!(rig.written(), ["Join", "Create ann/ship t0 v0", "Transfer", "Flush", "Release"]);
}

#[test]
fn a_receiver_gets_the_whole_time_however_late_the_tokens_come() {
    let mut rig = Rig::online();
    let [slow, quick] = ["slow", "quick"].map(|object| {
        rig.session.put(START, object, Put::at((0.0, 0.0))).unwrap();
        rig.session.give(START, object, "bob").unwrap()
    });
    for give in [quick, slow] {
        for (request, term) in [(give.0, 1), (give.0 + 1, 2)] {
            rig.say(Down::TransferToken { request, token: TransferToken { term, mac: [0; 16] } });
        }
        rig.idle(1500);
    }
    rig.idle(2000);
    assert_eq!(rig.completions(), [(quick, Err(ErrorKind::TimedOut))]);
    rig.idle(1400);
    assert_eq!(rig.completions(), []);
    rig.idle(100);
    assert_eq!(rig.completions(), [(slow, Err(ErrorKind::TimedOut))]);
}

#[test]
fn an_offer_or_an_interaction_that_is_rejected_after_its_time_out_gives_no_event() {
    let (mut rig, _) = offering();
    rig.session.interact(START, "bob/ship", "hit", b"").unwrap();
    rig.idle(5000);
    assert_eq!(rig.completions().len(), 2);
    for seq in [1, 2] {
        rig.say(Down::Rejected { seq: Some(seq), error: error(ErrorKind::NotFound) });
    }
    assert_eq!(rig.events(), NOTHING);
}
