//! What servers say to each other, against golden bytes. A rolling upgrade mixes releases.

use std::collections::BTreeSet;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use vast_core::geometry::{Rect, Xy};
use vast_core::wire::cluster::{Order, ToEntry};
use vast_core::wire::control;
use vast_core::wire::frame::Reader;

use super::access::AccessMessage;
use super::cell::Cell;
use super::checks::decode_checked;
use super::forward::Forward;
use super::message::{
    ClaimMessage, DeliveryMessage, HandoffMessage, HealingMessage, LinkMessage, Message,
    ObjectMessage, OverlayMessage,
};
use super::topic::Topic;

fn group(name: &str) -> Value {
    let file: Value =
        serde_json::from_str(include_str!("../../tests/server_vectors.json")).unwrap();
    file[name].clone()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn body(frame: &[u8]) -> &[u8] {
    Reader::new(frame).frame().unwrap().unwrap()
}

fn check<T: Serialize + DeserializeOwned>(name: &str) -> Vec<T> {
    let check = |vector: &Value| {
        let message: T = serde_json::from_value(vector["value"].clone()).unwrap();
        let frame = control::encode(&message);
        assert_eq!(hex(&frame), vector["hex"].as_str().unwrap(), "{}", vector["value"]);
        let from_a_later_version = [body(&frame), b"more fields"].concat();
        assert_eq!(json!(control::decode::<T>(&from_a_later_version).unwrap()), vector["value"]);
        message
    };
    group(name).as_array().unwrap().iter().map(check).collect()
}

#[track_caller]
fn assert_complete<'a, T>(messages: impl IntoIterator<Item = &'a T>, unknown: T)
where
    T: Serialize + DeserializeOwned + 'a,
{
    let tag = |message: &T| body(&control::encode(message))[0];
    let tags: BTreeSet<u8> = messages.into_iter().map(tag).collect();
    assert_eq!(tags, (0..tag(&unknown)).collect(), "each message needs a vector");
    assert_eq!(tag(&control::decode(&[100, 1, 2]).unwrap()), tag(&unknown));
}

#[test]
fn every_message_between_matchers_has_its_golden_bytes() {
    let messages: Vec<Message> = check("between_matchers");
    assert_complete(&messages, Message::Unknown);
    for message in &messages {
        // The checks of what a peer sends must not outgrow what an older peer does send.
        decode_checked(body(&control::encode(message))).unwrap();
    }
    macro_rules! assert_family {
        ($variant:ident, $family:ident) => {
            let family = messages.iter().filter_map(|message| match message {
                Message::$variant(.., inner) => Some(inner),
                _ => None,
            });
            assert_complete(family, $family::Unknown);
        };
    }
    assert_family!(Link, LinkMessage);
    assert_family!(Overlay, OverlayMessage);
    assert_family!(Claim, ClaimMessage);
    assert_family!(Delivery, DeliveryMessage);
    assert_family!(Object, ObjectMessage);
    assert_family!(Handoff, HandoffMessage);
    assert_family!(Healing, HealingMessage);
    assert_family!(Access, AccessMessage);
}

#[test]
fn every_message_to_and_from_an_entry_server_has_its_golden_bytes() {
    assert_complete(&check("to_entry"), ToEntry::Unknown);
    assert_complete(&check("orders"), Order::Unknown);
}

#[test]
fn a_forwarded_publication_has_its_golden_bytes() {
    for vector in group("forwards").as_array().unwrap() {
        let reliable = vector["value"]["reliable"] == true;
        let area = serde_json::from_value(vector["value"]["area"].clone()).unwrap();
        let audience = serde_json::from_value(vector["audience"].clone()).unwrap();
        let mut frame = Vec::new();
        Forward { offset: 300, alias: 7, seq: 8, reliable, area, payload: b"hi", audience }
            .put(&mut frame);
        assert_eq!(hex(&frame), vector["hex"].as_str().unwrap());
        let Forward { offset, alias, seq, reliable, area, payload, audience } =
            Forward::decode(body(&frame)).unwrap().unwrap();
        let read = json!({
            "offset": offset, "alias": alias, "seq": seq, "reliable": reliable, "area": area,
            "payload": payload,
        });
        assert_eq!((&read, &json!(audience)), (&vector["value"], &vector["audience"]));
    }
}

#[test]
fn claims_are_made_on_the_same_topics_and_cells() {
    let (channel, name) = (Topic::channel("chess", "chat"), Topic::name("chess", "ann"));
    let topics = json!({"channel": channel, "objects": Topic::objects("chess"), "name": name});
    assert_eq!(topics, group("topics"));

    let at = name.point_in(Rect::new(Xy::new(0.0, 0.0), Xy::new(1000.0, 1000.0)));
    assert!(at.distance(Xy::new(418.51141467700984, 691.1993299701005)) < 1e-9, "{at}");

    // The origin is at 2^31 on each axis, and x has the even bits.
    let cell = Cell::at(Cell::column(17.0, 4), Cell::column(40.0, 4), 4);
    assert_eq!(json!(cell), json!({"start": (3_u64 << 62) | (1 << 8) | (1 << 11), "level": 4}));
}
