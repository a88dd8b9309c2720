//! Builds packets for tests.

use bytes::Bytes;
use miniz_oxide::deflate::compress_to_vec_zlib;
use proptest::test_runner::{Config, RngSeed};

use super::fields::{prefixed, put_varint};

pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(340), failure_persistence: None, ..Config::default() }
}

pub(crate) fn varint(value: i32) -> Vec<u8> {
    let mut out = Vec::new();
    put_varint(&mut out, value);
    out
}

pub(crate) fn frame(id: i32, fields: &[&[u8]]) -> Bytes {
    prefixed(&[varint(id), fields.concat()].concat()).into()
}

pub(crate) fn deflated(id: i32, fields: &[u8]) -> Bytes {
    let packet = [&varint(id), fields].concat();
    prefixed(&[varint(packet.len() as i32), compress_to_vec_zlib(&packet, 6)].concat()).into()
}
