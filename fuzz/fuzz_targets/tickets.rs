//! No text panics the ticket parser, and no change to a token's claims gets past the signature.
#![no_main]

use std::sync::{Arc, LazyLock};

use vast_core::grants::{Authority, Grants, Role};
use vast_core::time::Time;
use vast_net::{Claims, Issuer, Keys, Ticket};

const NOW: Time = Time::from_micros(1 << 50);

static GENUINE: LazyLock<(Arc<Keys>, String, Grants)> = LazyLock::new(|| {
    let (issuer, identity) = Issuer::generate().unwrap();
    let claims = Claims::new("game", "ann", Role::Player, Time::from_micros(1 << 51)).unwrap();
    let ticket = issuer.ticket(&["127.0.0.1:4433".into()], &claims).unwrap();
    let keys = Keys::new(identity).unwrap();
    let grants = keys.verify(ticket.token(), NOW).unwrap();
    (keys, ticket.to_string(), grants)
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (keys, genuine, grants) = &*GENUINE;
    // The input on its own, and written over part of a genuine ticket.
    let mut edited = genuine.clone().into_bytes();
    if let [high, low, patch @ ..] = data {
        let start = usize::from(u16::from_be_bytes([*high, *low])) % edited.len();
        edited.splice(start..(start + patch.len()).min(edited.len()), patch.iter().copied());
    }
    for text in [data, &edited].map(String::from_utf8_lossy) {
        let ticket = Ticket::parse(&text);
        let token = ticket.as_ref().map_or(&*text, Ticket::token);
        if let Ok(verified) = keys.verify(token, NOW) {
            assert_eq!(verified, *grants);
        }
    }
});
