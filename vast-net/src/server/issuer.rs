//! The keys that sign: certificates for servers, and tokens for clients.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jsonwebtoken::EncodingKey;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};

use super::files::{self, TOKEN_KEY};
use super::keys::random;
use super::web::WebIdentity;
use super::{Claims, Identity, token};
use crate::tls::{SERVER_NAME, unusable};
use crate::{Error, Trust};

/// Signs tokens. Whoever has it can make any ticket.
pub struct Issuer {
    /// PKCS #8.
    key: Vec<u8>,
    trust: Trust,
}

impl Issuer {
    /// A new cluster's keys, in memory only.
    pub fn generate() -> Result<(Self, Identity), Error> {
        let (ca_key, token_key) = (new_key()?, new_key()?);
        let identity = new_identity(&ca_key, &token_key)?;
        let key = token_key.serialize_der();
        Ok((Self { key, trust: identity.trust()? }, identity))
    }

    pub(super) fn load(signing: &Path, trust: Trust) -> Result<Self, Error> {
        let key = load_key(signing, TOKEN_KEY)?.serialize_der();
        Ok(Self { key, trust })
    }

    /// The token key, for a throwaway cluster to share with its user's other processes.
    pub fn token_key(&self) -> &[u8] {
        &self.key
    }

    /// An issuer from the bytes that `token_key` gave.
    pub fn from_token_key(key: Vec<u8>, trust: Trust) -> Self {
        Self { key, trust }
    }

    /// The CA certificates to put into tickets.
    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// The JWT that grants `claims`.
    pub fn token(&self, claims: &Claims) -> Result<String, Error> {
        token::sign(claims, &EncodingKey::from_ec_der(&self.key))
    }

    /// A whole ticket for the cluster behind `entries`.
    pub fn ticket(
        &self,
        entries: &[vast_core::io::Address],
        claims: &Claims,
    ) -> Result<crate::Ticket, Error> {
        Ok(crate::Ticket::new(entries.to_vec(), self.trust.clone(), self.token(claims)?))
    }
}

pub(super) fn new_key() -> Result<KeyPair, Error> {
    KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).map_err(unusable)
}

pub(super) fn load_key(folder: &Path, name: &str) -> Result<KeyPair, Error> {
    KeyPair::from_pem_and_sign_algo(&files::read(folder, name)?, &PKCS_ECDSA_P256_SHA256)
        .map_err(|_| files::problem(&folder.join(name), "it is not a P-256 key in PKCS #8 PEM"))
}

pub(super) fn new_identity(ca_key: &KeyPair, token_key: &KeyPair) -> Result<Identity, Error> {
    let server_key = new_key()?;
    let mut server = named(SERVER_NAME);
    server.subject_alt_names =
        CertificateParams::new([SERVER_NAME.to_owned()]).map_err(unusable)?.subject_alt_names;
    server.extended_key_usages =
        vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    server.use_authority_key_identifier_extension = true;
    let server = server.signed_by(&server_key, &signer(ca_key)).map_err(unusable)?;
    Ok(Identity {
        folder: PathBuf::new(),
        ca_certificates: vec![authority(ca_key).self_signed(ca_key).map_err(unusable)?.pem()],
        server_chain: vec![server.pem()],
        server_key: server_key.serialize_pem(),
        token_public_keys: vec![token_key.public_key_pem()],
        secrets: vec![BASE64_STANDARD.encode(random::<32>())],
        web: WebIdentity::of(&new_key()?),
    })
}

/// A certificate in which the old CA vouches for the new, so that old tickets go on working.
pub(super) fn cross_sign(new_key: &KeyPair, old_key: &KeyPair) -> Result<String, Error> {
    Ok(authority(new_key).signed_by(new_key, &signer(old_key)).map_err(unusable)?.pem())
}

/// Certificates do not expire: they end by rotation, which no player's wrong clock can upset.
fn named(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

/// A CA is named after its key, so the key alone is enough to sign with.
fn authority(key: &KeyPair) -> CertificateParams {
    let tail = key.public_key_raw().iter().rev().take(4);
    let tail: String = tail.map(|byte| format!("{byte:02x}")).collect();
    let mut params = named(&format!("VAST CA {tail}"));
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

fn signer(key: &KeyPair) -> rcgen::Issuer<'static, &KeyPair> {
    rcgen::Issuer::new(authority(key), key)
}
