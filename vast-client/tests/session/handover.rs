use bytes::Bytes;
use vast_client::engine::{Outcome, PeerMessage, RequestId, SessionConfig};
use vast_client::{ErrorKind, Event, ObjectName, Put};
use vast_core::wire::client::{Down, Up, Welcome};
use vast_core::wire::object::{Object, TransferToken};

use crate::stage::*;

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

fn put(stage: &mut Stage, object: &str) -> Result<bool, ErrorKind> {
    stage.session.put(stage.now, object, Put::at((1.0, 1.0))).map_err(|error| error.kind())
}

fn offering() -> (Stage, RequestId) {
    let mut stage = Stage::online();
    stage.session.put(START, "ship", Put::at((0.0, 0.0))).unwrap();
    let give = stage.session.give(START, "ship", "bob").unwrap();
    assert_eq!(stage.written(), ["Create ann/ship t0 v0", "Transfer", "Transfer"]);
    for term in [1, 2] {
        let request = give.0 + u64::from(term) - 1;
        stage.say(Down::TransferToken { request, token: TransferToken { term, mac: [0; 16] } });
    }
    assert_eq!(stage.written(), ["Offer to bob"]);
    assert_eq!(put(&mut stage, "ship"), Err(ErrorKind::Unavailable));
    (stage, give)
}

fn offer() -> PeerMessage {
    let object = Object { term: 1, manager: name("ann"), ..object("bob/ship", 5, 1) };
    PeerMessage::Offer { id: 1, object, mac: [0; 16] }
}

#[test]
fn a_giver_releases_on_acceptance_and_redirects_from_then_on() {
    let (mut stage, give) = offering();
    stage.mail("cy", 1, &ask("ann/ship"));
    stage.mail("cy", 2, &answer(give, done()));
    let object = ObjectName::new("ann/ship").unwrap();
    stage.say(Down::Revoked { object, handle: 1, error: error(ErrorKind::Replaced) });
    assert_eq!(stage.completions(), [], "only bob can accept");
    stage.mail("bob", 1, &answer(give, done()));
    assert_eq!(stage.completions(), [(give, Ok(()))]);
    assert_eq!(stage.written(), ["Release", "Moved to cy"]);
    assert_eq!(stage.events(), NOTHING);
    assert_eq!(put(&mut stage, "ship"), Err(ErrorKind::NotFound));
}

#[test]
fn a_giver_takes_the_object_back_from_a_silent_receiver() {
    let (mut stage, give) = offering();
    stage.mail("cy", 1, &ask("ann/ship"));
    stage.idle(5000);
    assert_eq!(stage.completions(), [(give, Err(ErrorKind::TimedOut))]);
    assert_eq!(stage.written(), ["Flush", "Revoke to bob", "Create ann/ship t2 v16777216"]);
    assert_eq!(stage.events(), ["Interaction"]);
    assert_eq!(put(&mut stage, "ship"), Ok(true));
}

#[test]
fn a_player_declines_unless_it_has_opted_in() {
    let mut stage = Stage::online();
    stage.mail("bob", 1, &offer());
    assert_eq!(stage.written(), ["Refused to bob"]);
}

#[test]
fn a_receiver_accepts_once_confirmed_and_gives_way_only_to_the_giver() {
    let config = SessionConfig { adopts: Some(true), ..SessionConfig::default() };
    let mut stage = Stage::online_with(config, welcome(1));
    stage.mail("bob", 1, &offer());
    assert_eq!(stage.written(), ["Create bob/ship t1 v1", "Flush"]);
    stage.say(Down::Done { request: stage.last_flush() });
    assert_eq!(stage.written(), ["Done to bob"]);
    assert_eq!(stage.events(), ["Adopted"]);

    let revoke =
        PeerMessage::Revoke { object: ObjectName::new("bob/ship").unwrap(), birth: 5, term: 1 };
    stage.mail("cy", 1, &revoke);
    assert_eq!(put(&mut stage, "bob/ship"), Ok(true));
    stage.mail("bob", 2, &revoke);
    assert_eq!(stage.written(), ["Release"]);
    assert_eq!(stage.events(), ["Revoked"]);
    assert_eq!(put(&mut stage, "bob/ship"), Err(ErrorKind::NotFound));
}

#[test]
fn an_interaction_follows_a_redirect_or_times_out() {
    let mut stage = Stage::online();
    let first = stage.session.interact(START, "bob/ship", "hit", b"").unwrap();
    let second = stage.session.interact(START, "bob/ship", "hit", b"").unwrap();
    stage.mail("bob", 1, &answer(first, Outcome::Moved { manager: name("cy") }));
    assert_eq!(stage.written(), ["Ask to bob", "Ask to bob", "Ask to cy"]);
    stage.mail("cy", 1, &answer(first, done()));
    stage.idle(5000);
    assert_eq!(stage.completions(), [(first, Ok(())), (second, Err(ErrorKind::TimedOut))]);
}

#[test]
fn a_reply_to_a_client_that_has_gone_is_not_the_games_concern() {
    let mut stage = Stage::online();
    put(&mut stage, "ship").unwrap();
    stage.mail("bob", 1, &ask("ann/ship"));
    let Some(Event::Interaction(interaction)) = stage.session.poll_event() else { panic!() };
    stage.session.answer(&interaction, Ok(b"ouch")).unwrap();
    let direct = stage.session.send("bob", b"").unwrap();
    for seq in [direct - 1, direct] {
        stage.say(Down::Rejected { seq: Some(seq), error: error(ErrorKind::NotFound) });
    }
    assert_eq!(stage.events(), ["Rejected"]);
}

#[test]
fn a_client_that_is_leaving_hands_an_offer_back() {
    let config = SessionConfig { adopts: Some(true), ..SessionConfig::default() };
    let mut stage = Stage::online_with(config, welcome(1));
    stage.mail("bob", 1, &offer());
    stage.written();
    let leave = stage.session.leave().unwrap();
    stage.say(Down::Done { request: stage.last_flush() });
    stage.say(Down::Done { request: leave.0 });
    assert_eq!(stage.written(), ["Flush", "Release", "Refused to bob", "Leave"]);
}

fn adopter(welcome: Welcome) -> Stage {
    Stage::online_with(SessionConfig { adopts: Some(true), ..SessionConfig::default() }, welcome)
}

#[test]
fn gifts_leave_room_for_the_receivers_own_objects() {
    let mut welcome = welcome(1);
    welcome.limits.object_bytes_max = 1000;
    let mut stage = adopter(welcome);
    for seq in 1..=5 {
        let plain = object(&format!("bob/rock/{seq}"), 5, 1);
        let object = Object { term: 1, manager: name("ann"), state: vec![0; 200].into(), ..plain };
        stage.mail("bob", seq, &PeerMessage::Offer { id: seq, object, mac: [0; 16] });
    }
    assert_eq!(stage.written().iter().filter(|words| *words == "Refused to bob").count(), 3);
    stage.session.put(START, "ship", Put::at((0.0, 0.0)).state(vec![0; 500])).unwrap();
}

#[test]
fn an_object_that_could_not_change_again_is_not_adopted() {
    let mut stage = adopter(welcome(1));
    let object = Object { term: 1, manager: name("ann"), ..object("bob/ship", 5, u64::MAX) };
    stage.mail("bob", 1, &PeerMessage::Offer { id: 1, object, mac: [0; 16] });
    assert_eq!(stage.written(), ["Refused to bob"]);
}

#[test]
fn a_forged_offer_does_not_erase_where_an_object_went() {
    let (mut stage, give) = offering();
    stage.mail("bob", 1, &answer(give, done()));
    stage.session.set_adopts(true);
    let object = Object { term: 2, manager: name("ann"), ..object("ann/ship", 5, 1) };
    stage.mail("eve", 1, &PeerMessage::Offer { id: 1, object: object.clone(), mac: [0; 16] });
    stage.say(Down::Revoked { object: object.name, handle: 2, error: error(ErrorKind::Forbidden) });
    stage.written();
    stage.say(Down::Done { request: stage.last_flush() });
    stage.mail("cy", 1, &ask("ann/ship"));
    assert_eq!(stage.written(), ["Refused to eve", "Moved to cy"]);
}

#[test]
fn a_new_ticket_brings_new_seals_for_the_next_resume() {
    let mut stage = adopter(welcome(1));
    stage.mail("bob", 1, &offer());
    stage.written();
    stage.say(Down::Done { request: stage.last_flush() });
    stage.session.set_token("fresh".into());
    stage.written();
    let Some(&Up::Transfer { request, term: 1, .. }) = stage.heard.last() else { panic!() };
    stage.say(Down::TransferToken { request, token: TransferToken { term: 1, mac: [9; 16] } });
    stage.crash_and_admit();
    stage.heard.clear();
    stage.written();
    assert!(matches!(stage.heard[1], Up::Create { mac: Some([9, ..]), .. }), "{:?}", stage.heard);
}

#[test]
fn an_accepted_offer_is_not_sent_again_on_a_resume() {
    let (mut stage, give) = offering();
    stage.mail("bob", 1, &answer(give, done()));
    stage.written();
    stage.crash_and_admit();
    assert_eq!(stage.written(), ["Join", "Flush"]);
}
