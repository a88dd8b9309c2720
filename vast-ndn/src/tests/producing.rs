//! One client against a scripted forwarder.

use std::time::Duration;

use bytes::Bytes;
use vast_client::backend::Operation;
use vast_client::{Event, Put, Status, Time};

use super::rig::{SELECTORS, START, data, interest, name, peer};
use crate::Trust;
use crate::key::Signer;
use crate::management::{Command, Response};
use crate::node::Arrival;
use crate::packet::{Interest, NackReason, Packet, Selectors, SignatureInfo, with_token};
use crate::peer::Peer;

struct Script {
    ann: Peer,
    now: Time,
}

impl Script {
    fn new() -> Self {
        let mut script = Self { ann: peer(START, "ann", Trust::any(), None), now: START };
        script.put("status", "v0");
        script
    }

    fn put(&mut self, object: &str, state: &str) {
        self.ann
            .perform(self.now, Operation::Put(object, Put::at((0.0, 0.0)).state(state)))
            .unwrap();
    }

    fn after(&mut self, millis: u64, arrivals: Vec<Arrival>) -> Vec<Packet> {
        self.now = self.now + Duration::from_millis(millis);
        self.ann.turn(self.now, arrivals).iter().map(|wire| Packet::decode(wire).unwrap()).collect()
    }

    /// Each Data that comes out, as its name below the game's and its content.
    fn send(&mut self, millis: u64, packets: impl IntoIterator<Item = Bytes>) -> Vec<String> {
        let sent = self.after(millis, packets.into_iter().map(Arrival::Packet).collect());
        let tell = |packet| match packet {
            Packet::Data(it) => {
                format!("{} {}", &it.name.to_string()[5..], String::from_utf8_lossy(&it.content))
            }
            Packet::Nack(_, NackReason::CONGESTION) => "congestion".to_owned(),
            other => format!("{other:?}"),
        };
        sent.into_iter().map(tell).collect()
    }

    fn command(&mut self, millis: u64, arrivals: Vec<Arrival>) -> Interest {
        let [Packet::Interest(command)] = &self.after(millis, arrivals)[..] else {
            panic!("not one command")
        };
        command.clone()
    }
}

#[test]
fn an_interest_is_held_until_its_floor_and_gets_only_the_newest() {
    let mut script = Script::new();
    assert_eq!(script.send(1, [interest("ann/status/sync/0")]), ["ann/status/sync/0/1 v0"]);
    assert!(script.send(1, [interest("ann/status/sync/2")]).is_empty());
    script.put("status", "v1");
    assert!(script.send(1, []).is_empty());
    script.put("status", "v2");
    script.put("status", "v3");
    assert_eq!(script.send(1, []), ["ann/status/sync/2/4 v3"]);
    assert_eq!(script.send(1, [interest("ann/status/sync/1")]), ["ann/status/sync/1/4 v3"]);
}

#[test]
fn a_repeated_interest_extends_the_wait_and_gets_one_answer_with_its_token() {
    let mut script = Script::new();
    script.send(0, [with_token(interest("ann/status/sync/1"), Some(&"old".into()))]);
    script.send(900, [with_token(interest("ann/status/sync/1"), Some(&"new".into()))]);
    script.send(900, []);
    script.put("status", "v1");
    let [answer] = &script.ann.turn(script.now, Vec::new())[..] else { panic!("not one answer") };
    assert_eq!(&answer[2..7], b"\x62\x03new");
}

#[test]
fn an_interest_that_has_run_out_gets_no_answer() {
    let mut script = Script::new();
    script.send(0, [interest("ann/status/sync/1")]);
    script.put("status", "v1");
    assert!(script.send(1001, []).is_empty());
}

#[test]
fn held_interests_are_bounded() {
    let sent =
        Script::new().send(0, (1..=70).map(|floor| interest(&format!("ann/status/sync/{floor}"))));
    assert_eq!(sent, ["congestion"; 6]);
}

#[test]
fn ids_that_look_like_verbs_are_still_ids() {
    let mut script = Script::new();
    for id in ["sync", "events", "interact", "7"] {
        script.put(&format!("blocks/{id}"), id);
        let path = format!("ann/blocks/{id}/sync/0");
        assert_eq!(script.send(1, [interest(&path)]), [format!("{path}/1 {id}")]);
    }
}

#[test]
fn a_repeated_interaction_is_applied_once_and_acknowledged_again() {
    let mut script = Script::new();
    let info = SignatureInfo { nonce: Some("n".into()), ..SignatureInfo::default() };
    let (full, tail) =
        Interest::sign(&name("ann/status/interact/hit"), b"5", &info, &Signer::default());
    let send = |nonce| {
        Interest::encode(&full, Selectors { can_be_prefix: false, ..SELECTORS }, [nonce; 4], &tail)
    };
    assert!(script.send(0, [send(1), send(2)]).is_empty());
    let Some(Event::Interaction(hit)) = script.ann.mailbox.pop() else { panic!() };
    assert_eq!((hit.command(), &hit.payload()[..]), ("hit", &b"5"[..]));
    script.ann.perform(script.now, Operation::Answer(&hit, Ok(b"ouch"))).unwrap();
    let first = script.send(10, []);
    assert!(first.len() == 1 && first[0].ends_with(" ouch"));
    assert_eq!(script.send(20_000, [send(3)]), first);
    assert!(script.ann.mailbox.pop().is_none());
}

#[test]
fn ndnshooters_interactions_differ_by_nonce_and_get_no_acknowledgement() {
    let mut script = Script::new();
    script.put("blocks/7", "");
    let selectors = Selectors { lifetime: Duration::ZERO, ..SELECTORS };
    let attack =
        |nonce| Interest::encode(&name("ann/blocks/interact/7"), selectors, [nonce; 4], &[]);
    script.send(0, [attack(1), attack(1), attack(2)]);
    let events: Vec<_> = std::iter::from_fn(|| script.ann.mailbox.pop()).collect();
    let [Event::Interaction(first), Event::Interaction(_)] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!((first.object().as_str(), first.command()), ("ann/blocks/7", "interact"));
    script.ann.perform(script.now, Operation::Answer(first, Ok(b""))).unwrap();
    assert!(script.send(1, []).is_empty());
}

#[test]
fn commands_go_one_at_a_time_and_again_after_a_403_or_a_reconnect() {
    let mut script = Script::new();
    let respond = |to: &Interest, code| {
        vec![Arrival::Packet(data(&to.name, &Response::encode(code, "", &to.name, 1)))]
    };
    let time = |it: &Interest| it.signature.as_ref().unwrap().info.time_millis.unwrap();
    let prefix = |it: &Interest| Command::parse(&it.name).unwrap().prefix().clone();

    let first = script.command(0, vec![Arrival::Connected { is_local: true }]);
    assert!(script.after(0, respond(&first, 403)).is_empty());
    let second = script.command(20, Vec::new());
    assert_eq!([prefix(&first), prefix(&second)], [name("ann"), name("ann")]);
    let third = script.command(0, respond(&second, 200));
    assert_eq!((prefix(&third), script.ann.status()), (name("discovery"), Status::Connecting));
    assert!(time(&first) < time(&second) && time(&second) < time(&third));
    script.command(0, respond(&third, 200));
    assert_eq!(script.ann.status(), Status::Online);

    script.after(0, vec![Arrival::Disconnected("gone".into())]);
    assert_eq!(script.ann.status(), Status::Resuming);
    let again = script.command(0, vec![Arrival::Connected { is_local: false }]);
    assert!(prefix(&again) == name("ann") && again.name.to_string().starts_with("/localhop/"));
}
