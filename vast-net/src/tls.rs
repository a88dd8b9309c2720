//! Whom to trust, and the TLS settings of the dialling end.

use std::sync::Arc;

use quinn_proto::crypto::rustls::QuicClientConfig;
use quinn_proto::{ClientConfig, ServerConfig};
use rustls::RootCertStore;
use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use vast_core::io::Protocol;

use crate::ack_delay::WithAckDelay;
use crate::{Error, transport};

/// Every server has this name, so that certificates need not follow addresses.
pub(crate) const SERVER_NAME: &str = "vast";
pub(crate) const ALPN_CLIENT: &[u8] = b"vast/1";
pub(crate) const ALPN_SERVER: &[u8] = b"vast-server/1";

/// An uncompressed point of P-256.
pub(crate) type WebKey = [u8; 65];

/// How a browser recognises a cluster's servers.
#[derive(Clone, Debug, Default)]
pub(crate) struct WebTrust {
    /// None if browsers are not served, and two while keys are rotated.
    pub(crate) keys: Vec<WebKey>,
    /// Servers that are dialled by name have a certificate from a public CA.
    pub(crate) is_issued: bool,
}

/// The CA certificates of a cluster: one, or two while they are rotated.
#[derive(Clone, Debug)]
pub struct Trust {
    certificates: Arc<[CertificateDer<'static>]>,
    pub(crate) roots: Arc<RootCertStore>,
    pub(crate) web: WebTrust,
}

impl Trust {
    pub(crate) fn new(certificates: Vec<CertificateDer<'static>>) -> Result<Self, Error> {
        let mut roots = RootCertStore::empty();
        for certificate in &certificates {
            let added = roots.add(certificate.clone());
            added.map_err(|cause| Error::Keys(format!("unusable CA certificate: {cause}")))?;
        }
        if roots.is_empty() {
            return Err(Error::Keys("there is no CA certificate".into()));
        }
        Ok(Self {
            certificates: certificates.into(),
            roots: Arc::new(roots),
            web: WebTrust::default(),
        })
    }

    pub(crate) fn certificates(&self) -> &[CertificateDer<'static>] {
        &self.certificates
    }

    /// For dialling as a client, or as a server if there is a certificate to show.
    pub(crate) fn dialling(
        &self,
        certificate: Option<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)>,
    ) -> Result<ClientConfig, Error> {
        let builder = rustls::ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map_err(unusable)?
            .with_root_certificates(self.roots.clone());
        let (mut tls, alpn, protocol) = match certificate {
            Some((chain, key)) => {
                let tls = builder.with_client_auth_cert(chain, key).map_err(unusable)?;
                (tls, ALPN_SERVER, Protocol::Server)
            }
            None => (builder.with_no_client_auth(), ALPN_CLIENT, Protocol::Client),
        };
        tls.alpn_protocols = vec![alpn.to_vec()];
        // A resumed session would outlive the removal of its CA.
        tls.resumption = Resumption::disabled();
        let tls = QuicClientConfig::try_from(tls).map_err(unusable)?;
        let mut config = ClientConfig::new(Arc::new(WithAckDelay(Arc::new(tls))));
        config.transport_config(transport::dialling(protocol));
        Ok(config)
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    use ring::cipher_suite::{TLS13_AES_128_GCM_SHA256, TLS13_CHACHA20_POLY1305_SHA256};
    let cipher_suites = vec![TLS13_AES_128_GCM_SHA256, TLS13_CHACHA20_POLY1305_SHA256];
    // The default puts P-384 first, which costs many times as much.
    let kx_groups = vec![ring::kx_group::X25519, ring::kx_group::SECP256R1];
    Arc::new(CryptoProvider { cipher_suites, kx_groups, ..ring::default_provider() })
}

pub(crate) fn unusable(cause: impl std::fmt::Display) -> Error {
    Error::Keys(format!("unusable certificate or key: {cause}"))
}

/// Asked at every handshake, so that keys can change under a running driver.
pub(crate) trait Credentials: Send + Sync {
    fn dialling(&self, protocol: Protocol) -> Option<ClientConfig>;
    fn accepting(&self) -> Option<Arc<ServerConfig>>;
}

impl Credentials for ClientConfig {
    fn dialling(&self, protocol: Protocol) -> Option<ClientConfig> {
        (protocol == Protocol::Client).then(|| self.clone())
    }

    fn accepting(&self) -> Option<Arc<ServerConfig>> {
        None
    }
}
