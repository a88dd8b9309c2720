//! Private keys, and signing with or without one.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use vast_client::Error;
use vast_net::text::read_text;

use crate::packet::{Name, Sign, SignatureInfo, SignatureKind, sha256};
use crate::{hex, invalid};

/// A private key that signs packets: Ed25519, or ECDSA on P-256.
#[derive(Clone)]
pub struct Key(Arc<Pair>);

enum Pair {
    Ed25519(Ed25519KeyPair),
    Ecdsa(EcdsaKeyPair),
}

impl Key {
    /// Reads a PKCS #8 key in PEM, as `openssl genpkey -algorithm ed25519` writes it.
    pub fn from_pem(pem: &str) -> Result<Self, Error> {
        let der = from_base64(pem).unwrap_or_default();
        let ecdsa = |_| {
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &der, &SystemRandom::new())
                .map(Pair::Ecdsa)
        };
        match Ed25519KeyPair::from_pkcs8_maybe_unchecked(&der).map(Pair::Ed25519).or_else(ecdsa) {
            Ok(pair) => Ok(Self(Arc::new(pair))),
            Err(_) => Err(invalid(
                "this is no Ed25519 or P-256 private key in PKCS #8; \
                 make one with `openssl genpkey -algorithm ed25519`",
            )),
        }
    }

    /// [`from_pem`](Self::from_pem) of a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        load(path.as_ref(), Self::from_pem)
    }

    fn kind_and_public(&self) -> (SignatureKind, &[u8]) {
        match &*self.0 {
            Pair::Ed25519(pair) => (SignatureKind::ED25519, pair.public_key().as_ref()),
            Pair::Ecdsa(pair) => (SignatureKind::ECDSA, pair.public_key().as_ref()),
        }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").finish_non_exhaustive()
    }
}

pub(crate) fn load<T>(path: &Path, parse: fn(&str) -> Result<T, Error>) -> Result<T, Error> {
    let text = read_text(path).map_err(invalid)?;
    parse(&text).map_err(|error| invalid(format!("{}: {error}", path.display())))
}

/// Decodes base64, with or without the lines that PEM puts around it.
pub(crate) fn from_base64(text: &str) -> Option<Vec<u8>> {
    let lines = text.lines().map(str::trim).filter(|line| !line.starts_with("-----"));
    BASE64_STANDARD.decode(lines.collect::<String>()).ok()
}

/// Signs with a key, or else with DigestSha256.
#[derive(Clone, Debug, Default)]
pub(crate) struct Signer {
    key: Option<Key>,
    pub(crate) info: SignatureInfo,
}

impl Signer {
    /// For the client `name` of the game at `base`.
    pub(crate) fn new(base: &Name, name: &str, key: Option<Key>) -> Self {
        let mut info = SignatureInfo::default();
        if let Some((kind, public)) = key.as_ref().map(Key::kind_and_public) {
            info.kind = kind;
            info.key = Some(base.join([name, "KEY", &hex(&sha256(public).as_ref()[..8])]));
            info.sender = Some(Bytes::copy_from_slice(name.as_bytes()));
        }
        Self { key, info }
    }
}

impl Sign for Signer {
    fn sign(&self, covered: &[u8]) -> Vec<u8> {
        match self.key.as_ref().map(|key| &*key.0) {
            None => sha256(covered).as_ref().to_vec(),
            Some(Pair::Ed25519(pair)) => pair.sign(covered).as_ref().to_vec(),
            // Fails only if the system has no randomness, and then nobody accepts the packet.
            Some(Pair::Ecdsa(pair)) => pair
                .sign(&SystemRandom::new(), covered)
                .map_or(Vec::new(), |signature| signature.as_ref().to_vec()),
        }
    }
}
