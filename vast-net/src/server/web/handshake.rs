//! One port, two sets of TLS settings: the first message of a handshake chooses.
//!
//! Browsers need another certificate, and must not be asked for one of their own, which could put a
//! dialogue before the player. rustls can choose a certificate by ALPN, but not whether to ask.

use std::any::Any;
use std::sync::Arc;

use quinn_proto::crypto::rustls::QuicServerConfig;
use quinn_proto::crypto::{
    ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, ServerConfig, Session,
    UnsupportedVersion,
};
use quinn_proto::transport_parameters::TransportParameters;
use quinn_proto::{ConnectionId, Side, TransportError};
use rustls::server::Acceptor;

use super::ALPN_WEB;

/// One TLS record. A longer first message is left to the native settings.
const HELLO_BYTES_MAX: usize = 16 << 10;

pub(crate) struct ByAlpn {
    pub(crate) native: Arc<QuicServerConfig>,
    pub(crate) web: Arc<QuicServerConfig>,
}

impl ServerConfig for ByAlpn {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.native.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.native.retry_tag(version, id, packet)
    }

    fn start_session(
        self: Arc<Self>,
        version: u32,
        parameters: &TransportParameters,
    ) -> Box<dyn Session> {
        let undecided = Undecided {
            hello: Vec::new(),
            web: self.web.clone(),
            version,
            parameters: *parameters,
        };
        let tls = self.native.clone().start_session(version, parameters);
        Box::new(Chosen { tls, undecided: Some(Box::new(undecided)) })
    }
}

struct Undecided {
    hello: Vec<u8>,
    web: Arc<QuicServerConfig>,
    version: u32,
    parameters: TransportParameters,
}

impl Undecided {
    fn needs_more(&self) -> bool {
        let Some(([_, a, b, c], body)) = self.hello.split_first_chunk() else { return true };
        body.len() < (u32::from_be_bytes([0, *a, *b, *c]) as usize).min(HELLO_BYTES_MAX)
    }

    fn offers_web(&self) -> Option<bool> {
        let length = u16::try_from(self.hello.len()).ok()?.to_be_bytes();
        let record = [&[0x16, 3, 1][..], &length, &self.hello].concat();
        let (mut acceptor, mut rest) = (Acceptor::default(), &record[..]);
        while !rest.is_empty() && acceptor.read_tls(&mut rest).ok()? > 0 {}
        let accepted = acceptor.accept().ok()??;
        Some(accepted.client_hello().alpn()?.any(|protocol| protocol == ALPN_WEB))
    }
}

struct Chosen {
    tls: Box<dyn Session>,
    undecided: Option<Box<Undecided>>,
}

impl Session for Chosen {
    fn read_handshake(&mut self, bytes: &[u8]) -> Result<bool, TransportError> {
        let Some(mut undecided) = self.undecided.take() else {
            return self.tls.read_handshake(bytes);
        };
        undecided.hello.extend(bytes);
        if undecided.needs_more() {
            self.undecided = Some(undecided);
            return Ok(false);
        }
        if undecided.offers_web() == Some(true) {
            self.tls = undecided.web.start_session(undecided.version, &undecided.parameters);
        }
        self.tls.read_handshake(&undecided.hello)
    }

    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        self.tls.initial_keys(id, side)
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        self.tls.handshake_data()
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        self.tls.peer_identity()
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.tls.early_crypto()
    }

    fn early_data_accepted(&self) -> Option<bool> {
        self.tls.early_data_accepted()
    }

    fn is_handshaking(&self) -> bool {
        self.tls.is_handshaking()
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        self.tls.transport_parameters()
    }

    fn write_handshake(&mut self, out: &mut Vec<u8>) -> Option<Keys> {
        self.tls.write_handshake(out)
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.tls.next_1rtt_keys()
    }

    fn is_valid_retry(&self, id: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.tls.is_valid_retry(id, header, payload)
    }

    fn export_keying_material(
        &self,
        output: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        self.tls.export_keying_material(output, label, context)
    }
}
