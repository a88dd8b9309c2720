//! What a matcher or an entry server holds. None of it can make a ticket or a certificate.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jsonwebtoken::DecodingKey;
use quinn_proto::crypto::rustls::QuicServerConfig;
use quinn_proto::{ClientConfig, ServerConfig};
use ring::hmac;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, SubjectPublicKeyInfoDer};
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};

use super::files::{self, CA_CERTIFICATES, SECRETS, SERVER_CHAIN, SERVER_KEY, TOKEN_PUBLIC_KEYS};
use super::web::{ByAlpn, WebIdentity};
use crate::ack_delay::WithAckDelay;
use crate::tls::{ALPN_CLIENT, ALPN_SERVER, provider, unusable};
use crate::{Error, Trust, transport};

const SECRETS_HEADER: &str = "vast-secrets 1";
/// Connection attempts that wait to be accepted. More are ignored, and their senders repeat them.
const WAITING_HANDSHAKES_MAX: usize = 4096;

/// The contents of a server's key files. Lists have the newest entry first.
#[derive(Clone, PartialEq, Eq)]
pub struct Identity {
    pub(super) folder: PathBuf,
    pub(super) ca_certificates: Vec<String>,
    pub(super) server_chain: Vec<String>,
    pub(super) server_key: String,
    pub(super) token_public_keys: Vec<String>,
    /// The first makes new MACs, and a MAC made with any is accepted.
    pub(super) secrets: Vec<String>,
    pub(super) web: WebIdentity,
}

/// An identity, ready for use.
pub(super) struct Prepared {
    pub(super) accepting: Arc<ServerConfig>,
    pub(super) as_client: ClientConfig,
    pub(super) as_server: ClientConfig,
    pub(super) token_keys: Vec<DecodingKey>,
    pub(super) secrets: Vec<hmac::Key>,
}

impl Identity {
    /// Reads the files in `folder`.
    pub fn load(folder: &Path) -> Result<Self, Error> {
        let blocks = |name| files::read(folder, name).map(|text| files::pem_blocks(&text));
        let ca_certificates = blocks(CA_CERTIFICATES)?;
        let secrets = files::read(folder, SECRETS)?;
        let secrets = secrets.strip_prefix(SECRETS_HEADER);
        let Some(secrets) = secrets.filter(|rest| rest.starts_with(char::is_whitespace)) else {
            let problem = format!("it does not start with `{SECRETS_HEADER}`");
            return Err(files::problem(&folder.join(SECRETS), problem));
        };
        Ok(Self {
            folder: folder.to_owned(),
            ca_certificates,
            server_chain: blocks(SERVER_CHAIN)?,
            server_key: files::read(folder, SERVER_KEY)?,
            token_public_keys: blocks(TOKEN_PUBLIC_KEYS)?,
            secrets: secrets.split_whitespace().map(str::to_owned).collect(),
            web: WebIdentity::load(folder)?,
        })
    }

    pub(super) fn save(&self, folder: &Path) -> Result<(), Error> {
        files::write(folder, CA_CERTIFICATES, &self.ca_certificates.concat())?;
        files::write(folder, TOKEN_PUBLIC_KEYS, &self.token_public_keys.concat())?;
        files::write(folder, SECRETS, &format!("{SECRETS_HEADER}\n{}\n", self.secrets.join("\n")))?;
        self.web.save(folder)?;
        files::write(folder, SERVER_KEY, &self.server_key)?;
        files::write(folder, SERVER_CHAIN, &self.server_chain.concat())
    }

    /// The CA certificates, as tickets carry them.
    pub fn trust(&self) -> Result<Trust, Error> {
        let certificates = self.parse(CA_CERTIFICATES, &self.ca_certificates, certificate)?;
        let mut trust =
            Trust::new(certificates).map_err(|error| self.problem(CA_CERTIFICATES, error))?;
        trust.web = self.web.trust(&self.folder)?;
        Ok(trust)
    }

    fn problem(&self, name: &str, problem: impl std::fmt::Display) -> Error {
        files::problem(&self.folder.join(name), problem)
    }

    fn parse<T>(
        &self,
        name: &str,
        entries: &[String],
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, Error> {
        if entries.is_empty() {
            return Err(self.problem(name, "it holds no entry"));
        }
        entries.iter().map(|text| parse(text).map_err(|cause| self.problem(name, cause))).collect()
    }

    pub(super) fn prepare(&self) -> Result<Prepared, Error> {
        let trust = self.trust()?;
        let chain = self.parse(SERVER_CHAIN, &self.server_chain, certificate)?;
        let key = PrivateKeyDer::from_pem_slice(self.server_key.as_bytes())
            .map_err(|cause| self.problem(SERVER_KEY, cause))?;
        let web = self.web.accepting(&self.folder)?;
        let accepting = accepting(&trust, chain.clone(), key.clone_key(), web);
        Ok(Prepared {
            accepting: accepting.map_err(|error| self.problem(SERVER_CHAIN, error))?,
            as_client: trust.dialling(None)?,
            as_server: trust.dialling(Some((chain, key)))?,
            token_keys: self.parse(TOKEN_PUBLIC_KEYS, &self.token_public_keys, token_key)?,
            secrets: self.parse(SECRETS, &self.secrets, secret)?,
        })
    }
}

fn certificate(pem: &str) -> Result<CertificateDer<'static>, String> {
    CertificateDer::from_pem_slice(pem.as_bytes()).map_err(|cause| cause.to_string())
}

fn token_key(pem: &str) -> Result<DecodingKey, String> {
    /// The DER that comes before the point of a P-256 key.
    const P256: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
        \x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
    let der = SubjectPublicKeyInfoDer::from_pem_slice(pem.as_bytes());
    let der = der.map_err(|cause| cause.to_string())?;
    let point =
        der.strip_prefix(P256).ok_or("a key is not on the curve P-256, which ES256 needs")?;
    Ok(DecodingKey::from_ec_der(point))
}

fn secret(text: &str) -> Result<hmac::Key, String> {
    let bytes = BASE64_STANDARD.decode(text).ok().filter(|bytes| bytes.len() >= 32);
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes.ok_or("a secret is not 32 bytes of base64")?))
}

fn accepting(
    trust: &Trust,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    web: Option<Arc<QuicServerConfig>>,
) -> Result<Arc<ServerConfig>, Error> {
    // Clients show no certificate. `Connection` refuses the server protocol without one.
    let verifier = WebPkiClientVerifier::builder_with_provider(trust.roots.clone(), provider())
        .allow_unauthenticated()
        .build()
        .map_err(unusable)?;
    // Checked here so that a certificate from the wrong CA gives one clear error at the start,
    // instead of failing every dial.
    let now = rustls::pki_types::UnixTime::now();
    verifier.verify_client_cert(&chain[0], &chain[1..], now).map_err(unusable)?;
    let mut tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(unusable)?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, key)
        .map_err(unusable)?;
    tls.alpn_protocols = vec![ALPN_CLIENT.to_vec(), ALPN_SERVER.to_vec()];
    tls.send_tls13_tickets = 0;
    tls.session_storage = Arc::new(NoServerSessionStorage {});
    let native = Arc::new(QuicServerConfig::try_from(tls).map_err(unusable)?);
    let mut config = ServerConfig::with_crypto(match web {
        Some(web) => Arc::new(WithAckDelay(Arc::new(ByAlpn { native, web }))),
        None => Arc::new(WithAckDelay(native)),
    });
    config
        .transport_config(transport::accepting())
        .migration(true)
        .max_incoming(WAITING_HANDSHAKES_MAX)
        .incoming_buffer_size(8 << 10)
        .incoming_buffer_size_total(8 << 20);
    Ok(Arc::new(config))
}
