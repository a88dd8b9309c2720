//! The codec against golden bytes, which were encoded from the tables of `docs/protocol.md`.

use std::collections::BTreeSet;
use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use vast_core::error::{Error, ErrorKind};
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::wire::access::Input;
use vast_core::wire::client::{Down, Up};
use vast_core::wire::frame::{Deframer, Reader};
use vast_core::wire::lanes::Gate;
use vast_core::wire::pieces::{self, Assembler};
use vast_core::wire::{control, hot};

use self::golden::{unhex, update_json};

mod golden;

/// A group, and what the second revision adds to it.
fn both_revisions(group: &str) -> Vec<(Value, Vec<u8>)> {
    [vectors(group), vectors(&format!("{group}_revision_2"))].concat()
}

fn vectors(group: &str) -> Vec<(Value, Vec<u8>)> {
    let file: Value = serde_json::from_str(include_str!("wire_vectors.json")).unwrap();
    let vectors = file[group].as_array().unwrap();
    assert!(!vectors.is_empty());
    vectors.iter().map(|vector| (vector.clone(), unhex(&vector["hex"]))).collect()
}

fn body(frame: &[u8]) -> Result<Vec<u8>, Error> {
    let mut deframer = Deframer::default();
    deframer.push(frame);
    let body = deframer.next(FRAME_BYTES_MAX)?.expect("the frame is whole");
    assert_eq!(deframer.pending_bytes(), 0);
    Ok(body.to_vec())
}

fn check_control<T: Serialize + DeserializeOwned + PartialEq + Debug>(group: &str, unknown: T) {
    let mut tags = BTreeSet::new();
    for (vector, frame) in both_revisions(group) {
        let message: T = serde_json::from_value(vector["value"].clone()).unwrap();
        assert_eq!(control::encode(&message), frame, "{vector}");
        let body = body(&frame).unwrap();
        assert_eq!(control::decode::<T>(&body).unwrap(), message);
        tags.insert(body[0]);
    }
    assert_eq!(tags, (0..control::encode(&unknown)[1]).collect(), "each message needs a vector");
}

#[test]
fn every_message_from_a_client_has_its_golden_bytes() {
    check_control("up", Up::Unknown);
}

#[test]
fn every_message_to_a_client_has_its_golden_bytes() {
    check_control("down", Down::Unknown);
}

#[test]
fn hot_frames_from_a_client_have_their_golden_bytes() {
    for (vector, frame) in both_revisions("hot_up") {
        let body = body(&frame).unwrap();
        let message = hot::Up::decode(&body).unwrap().unwrap();
        let value = match &message {
            hot::Up::Move { seq, to } => json!({"Move": {"seq": seq, "to": to}}),
            hot::Up::Publish { seq, reliable, channel, area, payload } => json!({"Publish": {
                "seq": seq, "reliable": reliable, "channel": channel, "area": area, "payload": payload,
            }}),
            hot::Up::Update(update) => json!({"Update": update_json(update)}),
            hot::Up::ExtendedPublish {
                seq,
                reliable,
                is_relative,
                audience,
                channel,
                area,
                payload,
            } => {
                json!({"ExtendedPublish": {
                    "seq": seq, "reliable": reliable, "is_relative": is_relative, "audience": audience,
                    "channel": channel, "area": area, "payload": payload,
                }})
            }
            hot::Up::Inputs { object, first, payloads } => {
                json!({"Inputs": {"object": object, "first": first, "payloads": payloads}})
            }
        };
        assert_eq!(value, vector["value"]);
        let mut encoded = Vec::new();
        message.put(&mut encoded);
        assert_eq!(encoded, frame, "{vector}");
    }
}

#[test]
fn hot_frames_to_a_client_have_their_golden_bytes() {
    for (vector, frame) in both_revisions("hot_down") {
        let body = body(&frame).unwrap();
        let message = hot::Down::decode(&body).unwrap().unwrap();
        let value = match &message {
            hot::Down::Message { alias, seq, reliable, payload } => json!({"Message": {
                "alias": alias, "seq": seq, "reliable": reliable, "payload": payload,
            }}),
            hot::Down::Update(update) => json!({"Update": update_json(update)}),
            hot::Down::Patch(update) => json!({"Patch": update_json(update)}),
            hot::Down::Keyframes(block) => json!({"Keyframes": {"block": block}}),
            hot::Down::Samples(block) => json!({"Samples": {"block": block}}),
        };
        assert_eq!(value, vector["value"]);
        let mut encoded = Vec::new();
        message.put(&mut encoded);
        assert_eq!(encoded, frame, "{vector}");
    }
}

#[test]
fn an_input_for_a_manager_has_its_golden_bytes() {
    for (vector, body) in vectors("inputs_revision_2") {
        let input: Input = serde_json::from_value(vector["value"].clone()).unwrap();
        let mut encoded = Vec::new();
        control::put_value(&mut encoded, &input);
        assert_eq!(encoded, body);
        assert_eq!(control::decode::<Input>(&body).unwrap(), input);
    }
}

/// Null for a frame that is skipped.
fn read_down(frame: &[u8]) -> Result<Value, Error> {
    let body = body(frame)?;
    if hot::is_hot(&body) {
        return Ok(json!(hot::Down::decode(&body)?.map(|_| "hot")));
    }
    Ok(json!(Some(control::decode(&body)?).filter(|message: &Down| *message != Down::Unknown)))
}

#[test]
fn what_a_later_version_adds_is_skipped() {
    for (vector, frame) in both_revisions("down_from_a_later_version") {
        assert_eq!(read_down(&frame).unwrap(), vector["value"]);
    }
}

#[test]
fn malformed_frames_are_protocol_errors() {
    for (vector, frame) in both_revisions("down_malformed") {
        assert_eq!(
            read_down(&frame).map_err(|error| error.kind()),
            Err(ErrorKind::Protocol),
            "{vector}"
        );
    }
}

#[test]
fn pieces_have_their_golden_bytes_and_join_by_key() {
    let mut assembler = Assembler::default();
    for (vector, frame) in vectors("side_down_revision_2") {
        assert_eq!(assembler.push(&frame).unwrap(), vector["staged"].as_u64(), "{vector}");
        let piece = &vector["value"];
        let Some(key) = piece["key"].as_u64() else { continue };
        let bytes: Vec<u8> = serde_json::from_value(piece["bytes"].clone()).unwrap();
        let is_last = piece["is_last"] == true;
        assert_eq!([&pieces::header(key, bytes.len(), is_last)[..], &bytes].concat(), frame);
        if is_last {
            assert_eq!(assembler.take(key).unwrap(), unhex(&vector["body"]));
        }
    }
}

#[test]
fn malformed_pieces_are_protocol_errors() {
    for (vector, frame) in vectors("side_down_malformed_revision_2") {
        let result = Assembler::default().push(&frame).map_err(|error| error.kind());
        assert_eq!(result, Err(ErrorKind::Protocol), "{vector}");
    }
}

#[test]
fn a_datagram_is_an_epoch_then_frames_then_padding() {
    for (vector, datagram) in vectors("datagrams") {
        let mut gate = Gate::default();
        for _ in 0..vector["epoch"].as_u64().unwrap() {
            gate.next_epoch();
        }
        let mut reader = Reader::new(gate.admit(&datagram).unwrap());
        for frame in vector["frames"].as_array().unwrap() {
            assert_eq!(reader.frame().unwrap().unwrap(), body(&unhex(frame)).unwrap());
        }
        assert_eq!(reader.frame().unwrap(), None);
    }
}
