//! The certificates that browsers are shown.
//!
//! A browser accepts a certificate by its hash only if it is valid for at most 14 days. So there is
//! one for each week, and every byte of it follows from the week and the web key's public half. A
//! client works the hashes out from that key, which its ticket holds, and no list of them can go
//! stale. The signature is a constant: the hash vouches for the certificate, and the TLS handshake
//! proves that the server has the key.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::{CertifiedKey, SigningKey};

use crate::clock::since_epoch;
use crate::tls::WebKey;

const DAY_SECONDS: u64 = 24 * 3600;
const WEEK_SECONDS: u64 = 7 * DAY_SECONDS;
/// Added at both ends of the week, for a player's wrong clock.
const SLACK_SECONDS: u64 = 3 * DAY_SECONDS;

const ECDSA_WITH_SHA256: &[u8] = b"\x30\x0a\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02";
const COMMON_NAME: &[u8] = b"\x30\x0f\x31\x0d\x30\x0b\x06\x03\x55\x04\x03\x0c\x04vast";
const ALTERNATIVE_NAME: &[u8] =
    b"\xa3\x13\x30\x11\x30\x0f\x06\x03\x55\x1d\x11\x04\x08\x30\x06\x82\x04vast";
const P256_KEY: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
    \x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

/// Chooses a certificate at each handshake.
#[derive(Debug)]
pub(crate) struct Certificates {
    pub(crate) public_key: WebKey,
    pub(crate) key: Arc<dyn SigningKey>,
    /// From a public CA, for browsers that dial a name.
    pub(crate) issued: Option<Arc<CertifiedKey>>,
}

impl ResolvesServerCert for Certificates {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        // TLS names no server when an IP address is dialled.
        if let (Some(_), Some(issued)) = (hello.server_name(), &self.issued) {
            return Some(issued.clone());
        }
        let week = u32::try_from(since_epoch().as_secs() / WEEK_SECONDS).ok()?;
        let chain = vec![of_week(&self.public_key, week).into()];
        Some(Arc::new(CertifiedKey::new(chain, self.key.clone())))
    }
}

/// The DER that `docs/protocol.md` lays down.
fn of_week(key: &WebKey, week: u32) -> Vec<u8> {
    let start = u64::from(week) * WEEK_SECONDS;
    [
        b"\x30\x81\xef\x30\x81\xd5\xa0\x03\x02\x01\x02",
        // NSS refuses two certificates with one issuer and serial number.
        &b"\x02\x0c\x01"[..],
        &week.to_be_bytes(),
        &key[58..],
        ECDSA_WITH_SHA256,
        COMMON_NAME,
        b"\x30\x22",
        &time(start.saturating_sub(SLACK_SECONDS)),
        &time(start + WEEK_SECONDS + SLACK_SECONDS),
        COMMON_NAME,
        P256_KEY,
        key,
        // Chromium refuses a certificate that has no extension.
        ALTERNATIVE_NAME,
        ECDSA_WITH_SHA256,
        b"\x03\x09\x00\x30\x06\x02\x01\x01\x02\x01\x01",
    ]
    .concat()
}

/// A GeneralizedTime.
fn time(seconds: u64) -> Vec<u8> {
    let text = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds));
    let digits = text.to_string().into_bytes().into_iter().filter(u8::is_ascii_digit);
    [0x18, 0x0f].into_iter().chain(digits).chain(*b"Z").collect()
}

#[cfg(test)]
mod tests {
    use base64::prelude::{BASE64_STANDARD, Engine};

    use super::*;

    #[test]
    fn certificates_match_the_golden_vectors() {
        let vectors = include_str!("../../../tests/web_certificates.json");
        let vectors: serde_json::Value = serde_json::from_str(vectors).unwrap();
        for vector in vectors["certificates"].as_array().unwrap() {
            let bytes = |field: &str| BASE64_STANDARD.decode(vector[field].as_str().unwrap());
            let key = bytes("key").unwrap().try_into().unwrap();
            assert_eq!(
                of_week(&key, vector["week"].as_u64().unwrap() as u32),
                bytes("der").unwrap()
            );
        }
    }
}
