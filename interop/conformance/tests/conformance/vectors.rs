//! The page's tables, as this client has read them, against the golden bytes.

use std::fmt::Debug;

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde_json::Value;
use vast_conformance::wire::*;

fn section(name: &str) -> Vec<Value> {
    let file = include_str!("../../../../vast-core/tests/wire_vectors.json");
    let vectors = serde_json::from_str::<Value>(file).unwrap()[name].as_array().unwrap().clone();
    assert!(!vectors.is_empty());
    vectors
}

fn bytes(hex: &Value) -> Vec<u8> {
    let hex = hex.as_str().unwrap();
    (0..hex.len()).step_by(2).map(|i| u8::from_str_radix(&hex[i..i + 2], 16).unwrap()).collect()
}

fn vectors<T: DeserializeOwned + Debug>(name: &str) -> impl Iterator<Item = (T, Vec<u8>)> {
    let pair = |it: Value| (T::deserialize(&it["value"]).unwrap(), bytes(&it["hex"]));
    section(name).into_iter().map(pair)
}

fn read_frame(mut bytes: &[u8]) -> Result<Option<Frame>> {
    Frame::read(take_body(&mut bytes)?.expect("the vector is a whole frame"))
}

#[test]
fn what_a_client_sends_is_written_as_the_golden_bytes() {
    for (message, bytes) in vectors::<Up>("up") {
        assert_eq!(frame(&message.to_bytes()), bytes, "{message:?}");
    }
    for (hot, bytes) in vectors::<Hot>("hot_up") {
        assert_eq!(frame(&hot.to_bytes()), bytes, "{hot:?}");
    }
}

#[test]
fn what_a_server_sends_is_read_from_the_golden_bytes() -> Result<()> {
    for (message, bytes) in vectors::<Down>("down") {
        assert_eq!(read_frame(&bytes)?, Some(Frame::Control(message)));
    }
    for (hot, bytes) in vectors::<Hot>("hot_down") {
        assert_eq!(read_frame(&bytes)?, Some(Frame::Hot(hot)));
    }
    Ok(())
}

#[test]
fn peer_messages_are_read_and_written_as_the_golden_bytes() -> Result<()> {
    for (message, bytes) in vectors::<PeerMessage>("letters") {
        assert_eq!(message.to_bytes(), bytes);
        assert_eq!(PeerMessage::read(&mut &bytes[..])?, message);
    }
    Ok(())
}

#[test]
fn what_a_later_version_adds_is_skipped() -> Result<()> {
    for (message, bytes) in vectors::<Option<Down>>("down_from_a_later_version") {
        assert_eq!(read_frame(&bytes)?, message.map(Frame::Control));
    }
    Ok(())
}

#[test]
fn a_malformed_frame_is_an_error() {
    for vector in section("down_malformed") {
        assert!(read_frame(&bytes(&vector["hex"])).is_err(), "{}", vector["why"]);
    }
}

#[test]
fn a_datagram_is_an_epoch_then_frames_and_padding() -> Result<()> {
    for vector in section("datagrams") {
        let hexes = vector["frames"].as_array().context("no frames")?;
        let frames = hexes.iter().filter_map(|hex| read_frame(&bytes(hex)).unwrap()).collect();
        let epoch = vector["epoch"].as_u64().context("no epoch")?;
        assert_eq!(read_datagram(&bytes(&vector["hex"]))?, (epoch, frames));
    }
    Ok(())
}
