//! The key files that concern browsers.

use std::path::Path;
use std::sync::Arc;

use quinn_proto::crypto::rustls::QuicServerConfig;
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::server::NoServerSessionStorage;
use rustls::sign::CertifiedKey;

use super::ALPN_WEB;
use super::certificate::Certificates;
use crate::Error;
use crate::server::files::{self, WEB_ISSUED_CHAIN, WEB_ISSUED_KEY, WEB_KEYS};
use crate::tls::{WebKey, WebTrust, provider, unusable};

/// The text of the files. Each may be absent.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct WebIdentity {
    /// Newest first. Without one, browsers are not served.
    keys: Vec<String>,
    issued_chain: String,
    issued_key: String,
}

impl WebIdentity {
    pub(crate) fn of(key: &KeyPair) -> Self {
        Self { keys: vec![key.serialize_pem()], ..Self::default() }
    }

    pub(crate) fn load(folder: &Path) -> Result<Self, Error> {
        let text = files::read_optional(folder, WEB_KEYS)?;
        let keys = files::pem_blocks(&text);
        if keys.is_empty() && !text.is_empty() {
            return Err(files::problem(&folder.join(WEB_KEYS), NOT_A_KEY));
        }
        Ok(Self {
            keys,
            issued_chain: files::read_optional(folder, WEB_ISSUED_CHAIN)?,
            issued_key: files::read_optional(folder, WEB_ISSUED_KEY)?,
        })
    }

    /// The issued certificate is the operator's, and is never written.
    pub(crate) fn save(&self, folder: &Path) -> Result<(), Error> {
        if self.keys.is_empty() {
            return Ok(());
        }
        files::write(folder, WEB_KEYS, &self.keys.concat())
    }

    /// Puts the next key into new tickets, unless browsers are not served.
    pub(crate) fn stage(&mut self, next: Self) {
        if !self.keys.is_empty() {
            self.keys.splice(..0, next.keys);
        }
    }

    pub(crate) fn retire(&mut self) {
        self.keys.truncate(1);
    }

    pub(crate) fn trust(&self, folder: &Path) -> Result<WebTrust, Error> {
        let keys = self.keys.iter().map(|pem| parse(folder, pem).map(|(_, public)| public));
        let is_issued = !self.keys.is_empty() && !self.issued_chain.is_empty();
        Ok(WebTrust { keys: keys.collect::<Result<_, _>>()?, is_issued })
    }

    pub(crate) fn accepting(&self, folder: &Path) -> Result<Option<Arc<QuicServerConfig>>, Error> {
        // A handshake can show only one key. During a rotation, the oldest is the one that both old
        // and new tickets list.
        let Some(oldest) = self.keys.last() else { return Ok(None) };
        let (key, public_key) = parse(folder, oldest)?;
        let key = provider().key_provider.load_private_key(key).map_err(unusable)?;
        let certificates = Certificates { public_key, key, issued: self.issued(folder)? };
        let mut tls = rustls::ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map_err(unusable)?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(certificates));
        tls.alpn_protocols = vec![ALPN_WEB.to_vec()];
        tls.send_tls13_tickets = 0;
        tls.session_storage = Arc::new(NoServerSessionStorage {});
        Ok(Some(Arc::new(QuicServerConfig::try_from(tls).map_err(unusable)?)))
    }

    fn issued(&self, folder: &Path) -> Result<Option<Arc<CertifiedKey>>, Error> {
        if self.issued_chain.is_empty() && self.issued_key.is_empty() {
            return Ok(None);
        }
        let problem = |name: &str, problem: String| files::problem(&folder.join(name), problem);
        let chain = CertificateDer::pem_slice_iter(self.issued_chain.as_bytes());
        let chain = chain.collect::<Result<Vec<_>, _>>().ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or_else(|| {
            problem(WEB_ISSUED_CHAIN, format!("it must hold the PEM chain of {WEB_ISSUED_KEY}"))
        })?;
        let key = PrivateKeyDer::from_pem_slice(self.issued_key.as_bytes()).map_err(|_| {
            problem(WEB_ISSUED_KEY, format!("it must hold the PEM key of {WEB_ISSUED_CHAIN}"))
        })?;
        let issued = CertifiedKey::from_der(chain, key, &provider()).map_err(|cause| {
            problem(WEB_ISSUED_KEY, format!("it is not the key of {WEB_ISSUED_CHAIN}: {cause}"))
        })?;
        Ok(Some(Arc::new(issued)))
    }
}

const NOT_A_KEY: &str = "it must hold P-256 keys in PKCS #8 PEM";

fn parse(folder: &Path, pem: &str) -> Result<(PrivateKeyDer<'static>, WebKey), Error> {
    let parse = || {
        let key = KeyPair::from_pem_and_sign_algo(pem, &PKCS_ECDSA_P256_SHA256).ok()?;
        let private = PrivatePkcs8KeyDer::from(key.serialize_der());
        Some((private.into(), key.public_key_raw().try_into().ok()?))
    };
    parse().ok_or_else(|| files::problem(&folder.join(WEB_KEYS), NOT_A_KEY))
}
