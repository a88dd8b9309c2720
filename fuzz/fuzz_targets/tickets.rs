//! No text panics the ticket parser, no edit gets past the signature, and no signed claims panic.
#![no_main]

mod corpus;

use std::sync::{Arc, LazyLock};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, EncodingKey};
use vast_core::grants::{Authority, Role};
use vast_core::time::Time;
use vast_net::{Claims, Issuer, Keys, Ticket};

const NOW: Time = Time::from_micros(1_800_000_000_000_000);
const HEADER: &[u8] = br#"{"typ":"JWT","alg":"ES256"}"#;
const CLAIMS: &[u8] = br#"{"sub":"ann","game":"chess","role":"server","exp":1900000000,"nbf":1.5,"channels":["team/*","chat"],"extent_max":100}"#;

struct Genuine {
    keys: Arc<Keys>,
    signer: EncodingKey,
    ticket: Ticket,
    claims: Claims,
}

static GENUINE: LazyLock<Genuine> = LazyLock::new(|| {
    let (issuer, identity) = Issuer::generate().unwrap();
    let claims = Claims::new("game", "ann", Role::Player, Time::from_micros(1 << 51)).unwrap();
    let entries = ["127.0.0.1:4433".into(), "[::1]:1".into(), "play.example.com:4433".into()];
    Genuine {
        keys: Keys::new(identity).unwrap(),
        signer: EncodingKey::from_ec_der(issuer.token_key()),
        ticket: issuer.ticket(&entries, &claims).unwrap(),
        claims,
    }
});

/// The first byte of an input says which layer the rest stands for, since a fuzzer gets through
/// neither base64 nor a signature by itself.
fn seeds() -> [Vec<u8>; 5] {
    let text = GENUINE.ticket.to_string();
    let cluster = BASE64.decode(text.split('.').nth(1).unwrap()).unwrap();
    let layers: [&[u8]; 5] = [text.as_bytes(), b"\x03\x40patch", &cluster, HEADER, CLAIMS];
    std::array::from_fn(|layer| [&[layer as u8], layers[layer]].concat())
}

fn read_unsigned(text: &[u8]) {
    let text = String::from_utf8_lossy(text);
    let ticket = Ticket::parse(&text);
    let token = ticket.as_ref().map_or(&*text, Ticket::token);
    if let Ok(grants) = GENUINE.keys.verify(token, NOW) {
        assert_eq!(grants, GENUINE.claims.grants);
    }
}

fn read_signed(header: &[u8], claims: &[u8]) {
    let signed = format!("{}.{}", BASE64.encode(header), BASE64.encode(claims));
    let signature =
        jsonwebtoken::crypto::sign(signed.as_bytes(), &GENUINE.signer, Algorithm::ES256).unwrap();
    if let Ok(grants) = GENUINE.keys.verify(&format!("{signed}.{signature}"), NOW) {
        assert!(grants.extent_max.is_none_or(|extent| extent >= 0.0));
        assert!(grants.name.is_none_or(|name| !name.contains('/')));
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::plant(seeds()), |data: &[u8]| {
    match data {
        [0, text @ ..] => read_unsigned(text),
        [1, high, low, patch @ ..] => {
            let mut text = GENUINE.ticket.to_string().into_bytes();
            let start = usize::from(u16::from_be_bytes([*high, *low])) % text.len();
            text.splice(start..(start + patch.len()).min(text.len()), patch.iter().copied());
            read_unsigned(&text);
        }
        [2, cluster @ ..] => {
            if let Ok(ticket) = Ticket::parse(&format!("vast1.{}.a.b.c", BASE64.encode(cluster))) {
                assert_eq!(Ticket::parse(&ticket.to_string()).unwrap().entries(), ticket.entries());
            }
        }
        [3, header @ ..] => read_signed(header, CLAIMS),
        [4, claims @ ..] => read_signed(HEADER, claims),
        _ => {}
    }
});
