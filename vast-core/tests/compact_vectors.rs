//! The decoder of compact updates against golden frames, which the browser SDK reads too.

use serde_json::{Value, json};
use vast_core::error::{Error, ErrorKind};
use vast_core::wire::client::Down;
use vast_core::wire::compact::Decoder;
use vast_core::wire::frame::Reader;
use vast_core::wire::{control, hot};

use self::golden::{unhex, update_json};

mod golden;

fn group(name: &str) -> Vec<Value> {
    let file: Value = serde_json::from_str(include_str!("compact_vectors.json")).unwrap();
    let vectors = file[name].as_array().unwrap();
    assert!(!vectors.is_empty());
    vectors.clone()
}

/// The updates that one frame gives.
fn read(decoder: &mut Decoder, vector: &Value) -> Result<Value, Error> {
    let frame = unhex(&vector["hex"]);
    let body = Reader::new(&frame).frame().unwrap().unwrap();
    let mut updates = Vec::new();
    let mut found = |update: &hot::Update<'_>| updates.push(update_json(update));
    if !hot::is_hot(body) {
        match control::decode(body)? {
            Down::Enter { alias, object, extras } => decoder.enter(alias, &object.with(extras)),
            Down::Leave { alias, .. } => decoder.leave(alias),
            other => panic!("{other:?} is not about an object"),
        }
        return Ok(json!([]));
    }
    match hot::Down::decode(body)? {
        Some(hot::Down::Update(update)) => {
            if vector["lane"] == "stream" {
                decoder.note_update(&update);
            }
            found(&update);
        }
        Some(hot::Down::Patch(update)) => found(&decoder.apply_patch(&update)?),
        Some(hot::Down::Keyframes(block)) => decoder.keyframes(block, found)?,
        Some(hot::Down::Samples(block)) => decoder.samples(block, found)?,
        other => panic!("{other:?} is not about an object"),
    }
    Ok(updates.into())
}

#[test]
fn each_frame_of_the_conversation_gives_its_golden_updates() {
    let mut decoder = Decoder::default();
    for vector in group("conversation") {
        assert_eq!(read(&mut decoder, &vector).unwrap(), vector["updates"], "{}", vector["about"]);
    }
}

#[test]
fn malformed_frames_after_the_conversation_are_protocol_errors() {
    let conversation = group("conversation");
    for vector in group("malformed") {
        let mut decoder = Decoder::default();
        for earlier in &conversation {
            read(&mut decoder, earlier).unwrap();
        }
        let result = read(&mut decoder, &vector).map_err(|error| error.kind());
        assert_eq!(result, Err(ErrorKind::Protocol), "{vector}");
    }
}
