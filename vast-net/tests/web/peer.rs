//! A dialler that speaks as a browser does, and a server that records what its node is told.

use std::net::UdpSocket;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use quinn_proto::crypto::rustls::QuicClientConfig;
use quinn_proto::{ClientConfig, Connection, DatagramEvent, Dir, Endpoint, Event, StreamId};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::ring::default_provider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, SignatureScheme};
use vast_core::io::{ConnId, Input, Net, Node, Protocol};
use vast_core::time::Time;
use vast_net::{Driver, Guards, Keys};

/// A HEADERS frame, with the Huffman codes of RFC 7541.
pub(crate) const CONNECT: &[u8] = b"\x01\x1d\x00\x00\xcf\
    \x2f\x00\xb9\x5d\x87\x49\xc8\x7a\x3f\x89\xf0\x58\xd3\x60\xea\x45\x67\xb1\x3f\
    \x51\x85\x63\xb8\xd0\x96\x03";
pub(crate) const STREAM_PREFIX: &[u8] = b"\x40\x41\x00";
pub(crate) const SIDE_PREFIX: &[u8] = b"\x40\x54\x00";

/// Accepts a certificate of one of these keys.
#[derive(Debug)]
pub(crate) struct Pins(pub(crate) Vec<Vec<u8>>);

impl ServerCertVerifier for Pins {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let is_pinned = certificate.windows(65).any(|key| self.0.iter().any(|pin| pin == key));
        is_pinned.then(ServerCertVerified::assertion).ok_or(rustls::Error::General("pin".into()))
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        unreachable!("QUIC has only TLS 1.3")
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = default_provider().signature_verification_algorithms;
        rustls::crypto::verify_tls13_signature(message, certificate, signature, &algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ECDSA_NISTP256_SHA256]
    }
}

#[derive(Default)]
pub(crate) struct Log {
    pub(crate) accepted: Vec<(ConnId, Protocol)>,
    pub(crate) stream: Vec<u8>,
    pub(crate) side: Vec<u8>,
    pub(crate) datagrams: Vec<Bytes>,
    pub(crate) closed: Vec<String>,
}

impl Node for Log {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        match input {
            Input::Accepted { conn, protocol, .. } => self.accepted.push((conn, protocol)),
            Input::Stream { bytes, .. } => self.stream.extend(bytes),
            Input::Datagram { bytes, .. } => self.datagrams.push(bytes),
            Input::Closed { reason, .. } => self.closed.push(reason),
            Input::Side { bytes, .. } => self.side.extend(bytes),
            Input::Connected { .. } | Input::Writable { .. } => unreachable!("it asks for neither"),
        }
    }

    fn turn(&mut self, _: Time, _: &mut dyn Net) {}

    fn deadline(&self) -> Option<Time> {
        None
    }
}

pub(crate) struct Pair {
    pub(crate) server: Driver,
    pub(crate) log: Log,
    pub(crate) quic: Connection,
    pub(crate) is_connected: bool,
    /// Why the browser's connection ended.
    pub(crate) lost: Option<String>,
    endpoint: Endpoint,
    socket: UdpSocket,
}

impl Pair {
    /// Returns when the handshake has ended, well or not.
    pub(crate) fn dial(
        keys: &Arc<Keys>,
        guards: Guards,
        verifier: Arc<dyn ServerCertVerifier>,
        host: &str,
    ) -> Self {
        let server = Driver::server(&"127.0.0.1:0".into(), keys.clone(), guards).unwrap();
        let mut tls = rustls::ClientConfig::builder_with_provider(Arc::new(default_provider()))
            .with_protocol_versions(&[&rustls::version::TLS13])
            .unwrap()
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_no_client_auth();
        // Spreads the first message over several packets, as post-quantum keys do. Offering the
        // server protocol too must gain nothing.
        tls.alpn_protocols = (0..10).map(|index| vec![b'a' + index; 250]).collect();
        tls.alpn_protocols.extend([b"vast-server/1".to_vec(), b"h3".to_vec()]);
        let config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()));
        let mut endpoint = Endpoint::new(Arc::default(), None, true, None);
        let address = server.local_address().unwrap();
        let (_, quic) = endpoint.connect(Instant::now(), config, address, host).unwrap();
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let log = Log::default();
        let mut pair =
            Self { server, log, quic, is_connected: false, lost: None, endpoint, socket };
        pair.run(|pair| pair.is_connected || pair.lost.is_some());
        pair
    }

    #[track_caller]
    pub(crate) fn run(&mut self, mut is_done: impl FnMut(&mut Self) -> bool) {
        let started = Instant::now();
        while !is_done(self) {
            assert!(started.elapsed().as_secs() < 60, "{:?}", (&self.lost, &self.log.closed));
            self.step();
        }
    }

    pub(crate) fn step(&mut self) {
        let (now, mut out, mut packet) = (Instant::now(), Vec::new(), [0; 2048]);
        self.quic.handle_timeout(now);
        while let Some(transmit) = self.quic.poll_transmit(now, 1, &mut out) {
            _ = self.socket.send_to(&out[..transmit.size], transmit.destination);
            out.clear();
        }
        self.server.wait(Some(self.server.now() + Duration::from_micros(100)));
        self.server.pump(&mut self.log);
        while let Ok((length, from)) = self.socket.recv_from(&mut packet) {
            let packet = packet[..length].into();
            let event = self.endpoint.handle(Instant::now(), from, None, None, packet, &mut out);
            if let Some(DatagramEvent::ConnectionEvent(_, event)) = event {
                self.quic.handle_event(event);
            }
        }
        while let Some(event) = self.quic.poll() {
            match event {
                Event::Connected => self.is_connected = true,
                Event::ConnectionLost { reason } => self.lost = Some(reason.to_string()),
                _ => {}
            }
        }
    }

    /// Opens a stream, and sends `bytes` on it one to a packet.
    pub(crate) fn open(&mut self, bytes: &[u8]) -> StreamId {
        self.open_in(Dir::Bi, bytes)
    }

    pub(crate) fn open_in(&mut self, dir: Dir, bytes: &[u8]) -> StreamId {
        let stream = self.quic.streams().open(dir).unwrap();
        for byte in bytes {
            self.quic.send_stream(stream).write(&[*byte]).unwrap();
            self.step();
        }
        stream
    }

    /// The next `length` bytes of a stream.
    pub(crate) fn read(&mut self, stream: StreamId, length: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.run(|pair| {
            let mut stream = pair.quic.recv_stream(stream);
            let mut chunks = stream.read(true).unwrap();
            if let Ok(Some(chunk)) = chunks.next(length - bytes.len()) {
                bytes.extend(chunk.bytes);
            }
            _ = chunks.finalize();
            bytes.len() == length
        });
        bytes
    }
}
