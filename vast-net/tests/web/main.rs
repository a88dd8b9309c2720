//! WebTransport, against a scripted dialler. `scripts/interop web` runs a real browser.
#![allow(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]

#[path = "../folders/mod.rs"]
mod folders;
mod peer;

use std::fs;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use folders::{load, on_disk};
use peer::{CONNECT, Pair, Pins, SIDE_PREFIX, STREAM_PREFIX};
use quinn_proto::{Dir, StreamId};
use rustls::client::WebPkiServerVerifier;
use vast_core::io::{ConnId, Net, Protocol};
use vast_net::{Guards, Issuer, Keys, Ticket};

fn cluster_of(issuer: &Issuer) -> serde_json::Value {
    let prefix = Ticket::prefix(&["a:1".into()], issuer.trust());
    let json = BASE64_URL_SAFE_NO_PAD.decode(prefix.split('.').nth(1).unwrap()).unwrap();
    serde_json::from_slice(&json).unwrap()
}

fn pins(issuer: &Issuer) -> Arc<Pins> {
    let keys = cluster_of(issuer)["web_keys"].as_array().unwrap().clone();
    let keys = keys.iter().map(|key| BASE64_STANDARD.decode(key.as_str().unwrap()).unwrap());
    Arc::new(Pins(keys.collect()))
}

fn dial(guards: Guards) -> Pair {
    let (issuer, identity) = Issuer::generate().unwrap();
    Pair::dial(&Keys::new(identity).unwrap(), guards, pins(&issuer), "127.0.0.1")
}

/// A session, its request stream, the client's stream, and the server's id of it.
fn session() -> (Pair, StreamId, StreamId, ConnId) {
    let mut pair = dial(Guards::default());
    let request = pair.open(CONNECT);
    assert_eq!(pair.read(request, 5)[2..], [0, 0, 0xd9]);
    let stream = pair.open(&[STREAM_PREFIX, b"!"].concat());
    pair.run(|pair| pair.log.stream == b"!");
    pair.log.stream.clear();
    let (conn, protocol) = pair.log.accepted[0];
    assert_eq!(protocol, Protocol::Client);
    (pair, request, stream, conn)
}

#[test]
fn a_node_sees_neither_lanes_prefix() {
    let (mut pair, _, stream, conn) = session();
    pair.quic.datagrams().send(b"\x01of another session"[..].into(), false).unwrap();
    pair.quic.datagrams().send(b"\x00up"[..].into(), false).unwrap();
    pair.run(|pair| !pair.log.datagrams.is_empty());
    assert_eq!(pair.log.datagrams, [&b"up"[..]]);

    let full = vec![7; pair.server.datagram_bytes_max(conn)];
    pair.server.send_datagram(conn, full.clone().into());
    pair.server.write(conn, b"down");
    assert_eq!(pair.read(stream, 4), b"down");
    assert_eq!(pair.quic.datagrams().recv().unwrap(), [&[0], &full[..]].concat());
}

#[test]
fn a_node_that_pauses_holds_the_browser_back_and_loses_nothing() {
    let (mut pair, _, stream, conn) = session();
    pair.server.set_reading(conn, false);
    let bytes: Vec<u8> = (0..1 << 20).map(|index| (index % 251) as u8).collect();
    let mut taken = 0;
    let mut offer = |pair: &mut Pair| {
        taken += pair.quic.send_stream(stream).write(&bytes[taken..]).unwrap_or(0);
        pair.step();
        taken
    };
    assert!((0..200).map(|_| offer(&mut pair)).max() <= Some(256 << 10));
    assert!(pair.log.stream.is_empty());
    pair.server.set_reading(conn, true);
    pair.run(|pair| offer(pair) == bytes.len() && pair.log.stream == bytes);
}

#[test]
fn the_side_stream_is_found_among_the_streams_of_http3() {
    let (mut pair, ..) = session();
    // A control stream, a table's, and one of another session.
    for other in [&b"\x00\x04\x00"[..], b"\x02", b"\x40\x54\x04no"] {
        pair.open_in(Dir::Uni, other);
    }
    pair.open_in(Dir::Uni, &[SIDE_PREFIX, b"up"].concat());
    pair.run(|pair| pair.log.side == b"up");
    assert!(pair.log.stream.is_empty());
}

#[test]
fn a_second_side_stream_is_thrown_away() {
    let (mut pair, ..) = session();
    let first = pair.open_in(Dir::Uni, &[SIDE_PREFIX, b"a"].concat());
    pair.open_in(Dir::Uni, &[SIDE_PREFIX, b"no"].concat());
    pair.quic.send_stream(first).write(b"b").unwrap();
    pair.run(|pair| pair.log.side == b"ab");
}

#[test]
fn a_side_stream_that_overtakes_the_stream_waits_for_it() {
    let mut pair = dial(Guards::default());
    pair.open(CONNECT);
    pair.open_in(Dir::Uni, &[SIDE_PREFIX, b"early"].concat());
    assert!(pair.log.side.is_empty());
    pair.open(&[STREAM_PREFIX, b"!"].concat());
    pair.run(|pair| pair.log.side == b"early");
}

#[test]
fn a_node_that_pauses_gets_no_side_input_and_loses_none() {
    let (mut pair, _, _, conn) = session();
    pair.server.set_reading(conn, false);
    let side = pair.open_in(Dir::Uni, &[SIDE_PREFIX, b"!"].concat());
    assert!(pair.log.side.is_empty());
    pair.server.set_reading(conn, true);
    let bytes: Vec<u8> = (0..4 << 20).map(|index| (index % 251) as u8).collect();
    let mut taken = 0;
    pair.run(|pair| {
        taken += pair.quic.send_stream(side).write(&bytes[taken..]).unwrap_or(0);
        pair.log.side.len() > bytes.len()
    });
    assert!(pair.log.side[1..] == bytes);
}

#[test]
fn the_nodes_side_stream_names_the_session_once() {
    let (mut pair, _, _, conn) = session();
    pair.server.write_side(conn, "one ".into());
    pair.server.write_side(conn, "two".into());
    // The first is HTTP/3's control stream.
    let side = StreamId::new(quinn_proto::Side::Server, Dir::Uni, 1);
    pair.run(|pair| pair.quic.streams().accept(Dir::Uni) == Some(side));
    assert_eq!(pair.read(side, 10), [SIDE_PREFIX, b"one two"].concat());
    pair.server.write_side(conn, "three".into());
    assert_eq!(pair.read(side, 5), b"three");
}

#[test]
fn the_end_of_the_session_closes_the_connection() {
    let (mut pair, request, ..) = session();
    pair.quic.send_stream(request).finish().unwrap();
    pair.run(|pair| pair.lost.is_some() && pair.log.closed.len() == 1);
}

#[test]
fn other_streams_are_thrown_away_without_using_up_the_window() {
    let (mut pair, _, stream, _) = session();
    let (other, mut left) = (pair.quic.streams().open(Dir::Uni).unwrap(), 1usize << 20);
    pair.run(|pair| {
        left -= pair.quic.send_stream(other).write(&[0; 8192][..left.min(8192)]).unwrap_or(0);
        left == 0
    });
    pair.run(|pair| pair.quic.send_stream(stream).write(b"!").is_ok());
    pair.run(|pair| pair.log.stream == b"!");
}

#[test]
fn another_request_gets_404_and_never_reaches_the_node() {
    let mut pair = dial(Guards::default());
    pair.quic.datagrams().send(b"\x00early"[..].into(), false).unwrap();
    pair.open(b"");
    pair.open(&[STREAM_PREFIX, b"!"].concat());
    let request = StreamId::new(quinn_proto::Side::Client, Dir::Bi, 0);
    pair.quic.send_stream(request).write(b"\x01\x04\x00\x00\xd1\xc1").unwrap();
    assert_eq!(pair.read(request, 5)[2..], [0, 0, 0xdb]);
    assert!(pair.log.stream.is_empty() && pair.log.datagrams.is_empty());
}

#[test]
fn an_endless_request_is_cut_off() {
    let mut pair = dial(Guards::default());
    let request = pair.open(b"\x01\xbf\xff\xff\xff");
    pair.quic.send_stream(request).write(&[0; 20_000]).unwrap();
    pair.run(|pair| pair.log.closed == ["the request is too long"]);
}

#[test]
fn browsers_count_against_the_guards() {
    let mut pair = dial(Guards { connections_max: 0, ..Guards::default() });
    pair.run(|pair| pair.lost.is_some());
    assert!(pair.lost.unwrap().contains("connections_max") && pair.log.accepted.is_empty());
}

#[test]
fn old_tickets_work_until_their_keys_are_retired() {
    let (_dir, folders) = on_disk();
    let admits = |keys: &Arc<Keys>, pins: &Arc<Pins>| {
        Pair::dial(keys, Guards::default(), pins.clone(), "127.0.0.1").is_connected
    };
    let (keys, old) = (load(&folders), pins(&folders.issuer().unwrap()));
    folders.stage().unwrap();
    assert!(keys.reload().unwrap() && admits(&keys, &old));
    folders.switch().unwrap();
    let new = pins(&folders.issuer().unwrap());
    assert!(keys.reload().unwrap() && admits(&keys, &old) && admits(&keys, &new));
    folders.retire().unwrap();
    assert!(keys.reload().unwrap() && !admits(&keys, &old) && admits(&keys, &new));
}

#[test]
fn a_name_gets_the_issued_certificate_and_an_address_the_pinned_one() {
    let (_dir, folders) = on_disk();
    let keys = load(&folders);
    let issued = rcgen::generate_simple_self_signed(["play.example.com".into()]).unwrap();
    let write = |name: &str, text: String| fs::write(folders.keys.join(name), text).unwrap();
    write("web-issued.pem", issued.cert.pem());
    write("web-issued.key", rcgen::KeyPair::generate().unwrap().serialize_pem());
    assert!(keys.reload().unwrap_err().to_string().contains("not the key of web-issued.pem"));
    write("web-issued.key", issued.signing_key.serialize_pem());
    assert!(keys.reload().unwrap());

    let mut roots = rustls::RootCertStore::empty();
    roots.add(issued.cert.der().clone()).unwrap();
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let pki = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build().unwrap();
    let issuer = folders.issuer().unwrap();
    assert!(Pair::dial(&keys, Guards::default(), pki, "play.example.com").is_connected);
    assert!(Pair::dial(&keys, Guards::default(), pins(&issuer), "127.0.0.1").is_connected);
    assert_eq!(cluster_of(&issuer)["web_pki"], true);
}

#[test]
fn without_a_web_key_browsers_are_not_served() {
    let (_dir, folders) = on_disk();
    let old = pins(&folders.issuer().unwrap());
    fs::remove_file(folders.keys.join("web.key")).unwrap();
    folders.stage().unwrap();
    assert!(!Pair::dial(&load(&folders), Guards::default(), old, "127.0.0.1").is_connected);
    assert!(cluster_of(&folders.issuer().unwrap()).get("web_keys").is_none());
}
