use std::time::Duration;

use bytes::Bytes;
use proptest::prelude::*;

use super::*;
use crate::Trust;
use crate::key::Signer;

/// Both are as python-ndn 0.5.2 has them.
const INTEREST: &str = "051c070c080167080473796e63080137210012000a042d565bb60c0203e8";
const DATA: &str = "0641070f080167080473796e6308013708013814031901141502686916031b010017209c8f31303f6e2294ae82aa0996acf4659a3955398b3efad8ef11a1df5fe9b5e3";

fn bytes(hex: &str) -> Bytes {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn linked(headers: &str, packet: &str) -> Result<Packet, Malformed> {
    let body = [&bytes(headers)[..], &tlv::wrap(80, &bytes(packet))].concat();
    Packet::decode(&tlv::wrap(100, &body).into())
}

#[test]
fn packets_have_the_bytes_of_another_implementation() {
    let selectors =
        Selectors { can_be_prefix: true, must_be_fresh: true, lifetime: Duration::from_secs(1) };
    let (name, signer) = ("/g/sync/7".parse().unwrap(), Signer::default());
    assert_eq!(Interest::encode(&name, selectors, [0x2d, 0x56, 0x5b, 0xb6], &[]), bytes(INTEREST));
    let meta = Meta { freshness: Duration::from_millis(20), ..Meta::default() };
    assert_eq!(Data::encode(&name.join(["8"]), &meta, b"hi", &signer.info, &signer), bytes(DATA));
}

#[test]
fn link_headers_are_read_skipped_or_refused_by_their_type() {
    assert!(matches!(Packet::decode(&bytes("6400")), Ok(Packet::Idle)));
    let Ok(Packet::Interest(interest)) = linked("6202abcd", INTEREST) else { panic!() };
    assert_eq!(interest.token, Some(bytes("abcd")));
    let nacked = linked("fd032005fd03210196", INTEREST);
    assert!(matches!(nacked, Ok(Packet::Nack(_, NackReason::NO_ROUTE))));
    assert!(matches!(linked("fd034001 01".replace(' ', "").as_str(), DATA), Ok(Packet::Data(_))));
    for headers in ["fd034100", "fd03c000", "530102", "6200", "fd032000"] {
        assert!(linked(headers, DATA).is_err(), "{headers}");
    }
}

#[test]
fn only_an_unknown_element_that_is_critical_spoils_a_packet() {
    let with = |extra| Packet::decode(&tlv::wrap(5, &bytes(&format!("0703080167{extra}"))).into());
    assert!(with("f000").is_ok());
    // Odd, low, out of order, a short nonce, parameters without a digest, a signature alone.
    for extra in ["f100", "1000", "12002100", "0a0100", "2400", "2e00"] {
        assert!(with(extra).is_err(), "{extra}");
    }
}

#[test]
fn a_stream_is_cut_into_packets_of_bounded_size() {
    let stream = [bytes(INTEREST), bytes(DATA)].concat();
    assert_eq!(frame_bytes(&stream), Ok(Some(30)));
    assert!((0..30).all(|size| frame_bytes(&stream[..size]) == Ok(None)));
    assert_eq!(frame_bytes(&bytes("06fd225c")), Ok(None));
    assert!(frame_bytes(&bytes("06fd225d")).is_err());
    assert!(frame_bytes(&bytes("06ffffffffffffffffff")).is_err());
    assert!(Packet::decode(&bytes("64026205")).is_err());
}

fn names() -> impl Strategy<Value = Name> {
    let parts = prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 1..6);
    parts.prop_map(|parts| Name::default().join(parts))
}

proptest! {
    #![proptest_config(crate::tests::seeded())]

    #[test]
    fn a_signed_interest_comes_back_as_it_was_sent(
        name in names(),
        parameters in prop::collection::vec(any::<u8>(), 0..600),
        (can_be_prefix, must_be_fresh, nonce, time_millis) in any::<(bool, bool, [u8; 4], Option<u64>)>(),
        (millis, key, from) in (0..60_000u64, prop::option::of(names()), any::<Option<bool>>()),
    ) {
        let selectors = Selectors { can_be_prefix, must_be_fresh, lifetime: Duration::from_millis(millis) };
        let (sender, is_relayed) = (from.map(|_| "ann".into()), from == Some(true));
        let info = SignatureInfo { time_millis, key, sender, is_relayed, ..SignatureInfo::default() };
        let (full, tail) = Interest::sign(&name, &parameters, &info, &Signer::default());
        let wire = with_token(Interest::encode(&full, selectors, nonce, &tail), Some(&"t".into()));
        let Ok(Packet::Interest(read)) = Packet::decode(&wire) else { panic!() };
        prop_assert_eq!((read.name, read.selectors, read.nonce), (full, selectors, Some(nonce)));
        prop_assert_eq!((read.parameters, read.token), (Some(parameters.into()), Some("t".into())));
        let signature = read.signature.unwrap();
        prop_assert!(signature.info == info && Trust::any().vouches_for("ann", &signature));
    }

    #[test]
    fn data_comes_back_as_it_was_sent_and_no_changed_bit_of_it_passes(
        name in names(),
        content in prop::collection::vec(any::<u8>(), 0..600),
        (is_denial, millis, last_segment) in any::<(bool, u64, Option<u64>)>(),
        (place, bit) in (any::<prop::sample::Index>(), 0..8u8),
    ) {
        let (freshness, signer) = (Duration::from_millis(millis), Signer::default());
        let meta = Meta { is_denial, freshness, last_segment, envelope: Some("e".into()) };
        let wire = Data::encode(&name, &meta, &content, &signer.info, &signer);
        let Ok(Packet::Data(read)) = Packet::decode(&wire) else { panic!() };
        prop_assert!(Trust::any().vouches_for("ann", &read.signature));
        prop_assert_eq!((read.name, read.meta, read.content), (name, meta, content.into()));

        let mut spoilt = wire.to_vec();
        spoilt[place.index(wire.len())] ^= 1u8 << bit;
        if let Ok(Packet::Data(read)) = Packet::decode(&spoilt.into()) {
            let is_digest = read.signature.info.kind == SignatureKind::DIGEST;
            prop_assert!(!(is_digest && Trust::any().vouches_for("ann", &read.signature)));
        }
        prop_assert!(Packet::decode(&wire.slice(..place.index(wire.len()))).is_err());
    }
}
