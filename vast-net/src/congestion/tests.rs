//! Downloads between two bare QUIC endpoints in virtual time, so that only congestion control differs.

use std::net::SocketAddr;

use bytes::{Bytes, BytesMut};
use quinn_proto::congestion::BbrConfig;
use quinn_proto::{
    ClientConfig, Connection, ConnectionHandle, DatagramEvent, Dir, Endpoint, EndpointConfig,
    ServerConfig, TransportConfig,
};
use rustls::pki_types::PrivatePkcs8KeyDer;

use super::*;
use crate::emulation::{Conditions, Emulation};
use crate::port::Port;

type Algorithm = Arc<dyn ControllerFactory + Send + Sync>;

const MILLI: Duration = Duration::from_millis(1);
const DOWNLOAD_BYTES: usize = 1_000_000;
const PROBE_INTERVAL: Duration = Duration::from_millis(50);
const ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1);

const LOSSY: Conditions = Conditions {
    delay: Duration::from_millis(40),
    jitter: Duration::ZERO,
    loss: 0.01,
    bits_per_second: Some(20_000_000),
    buffer: Duration::from_secs(1),
};
const SLOW: Conditions = Conditions { loss: 0.0, bits_per_second: Some(2_000_000), ..LOSSY };

/// An endpoint, its one connection, and the line on which its packets leave.
struct End {
    endpoint: Endpoint,
    connection: Option<(ConnectionHandle, Connection)>,
    line: Emulation,
}

impl End {
    fn new(server: Option<ServerConfig>, conditions: Conditions, seed: u8) -> Self {
        let mut config = EndpointConfig::default();
        config.rng_seed(Some([seed; 32]));
        let mut line = Emulation::new(seed.into());
        line.set_conditions(conditions);
        let endpoint = Endpoint::new(config.into(), server.map(Arc::new), false, None);
        Self { endpoint, connection: None, line }
    }

    fn receive(&mut self, from: &mut Self, now: Instant) {
        while let Some((_, (_, packet))) = from.line.sent.pop(now) {
            let (packet, reply) = (BytesMut::from(&packet[..]), &mut Vec::new());
            match self.endpoint.handle(now, ADDRESS, None, None, packet, reply) {
                Some(DatagramEvent::NewConnection(incoming)) => {
                    self.connection = self.endpoint.accept(incoming, now, reply, None).ok();
                }
                Some(DatagramEvent::ConnectionEvent(_, event)) => {
                    self.connection.as_mut().unwrap().1.handle_event(event);
                }
                _ => {}
            }
        }
    }

    /// Gives the next time at which it has something to do.
    fn send(&mut self, now: Instant) -> Option<Instant> {
        let (_, connection) = self.connection.as_mut()?;
        connection.handle_timeout(now);
        let mut packet = Vec::new();
        while let Some(transmit) = connection.poll_transmit(now, 1, &mut packet) {
            let packet = std::mem::take(&mut packet);
            self.line.sent.push(now, (Port::Own(0), ADDRESS), packet.len(), (transmit, packet));
        }
        connection.poll_timeout().into_iter().chain(self.line.next_arrival()).min()
    }

    fn open(&mut self) -> Option<&mut Connection> {
        self.connection.as_mut().map(|(_, it)| it).filter(|it| !it.is_handshaking())
    }
}

fn connect(algorithm: Algorithm, conditions: Conditions, seed: u8, now: Instant) -> (End, End) {
    let mut transport = TransportConfig::default();
    transport.congestion_controller_factory(algorithm).initial_rtt(MILLI * 100);
    // An Ed25519 signature has a fixed length, so each run sends the same packets.
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    let certificate = rcgen::CertificateParams::new(["vast".into()]).unwrap().self_signed(&key);
    let certificate = certificate.unwrap().der().clone();
    let key = PrivatePkcs8KeyDer::from(key.serialize_der());
    let mut server = ServerConfig::with_single_cert(vec![certificate.clone()], key.into()).unwrap();
    server.transport_config(transport.into());
    let mut roots = rustls::RootCertStore::empty();
    roots.add(certificate).unwrap();
    let config = ClientConfig::with_root_certificates(roots.into()).unwrap();
    let mut client = End::new(None, conditions, 2 * seed);
    client.connection = client.endpoint.connect(now, config, ADDRESS, "vast").ok();
    (End::new(Some(server), conditions, 2 * seed + 1), client)
}

#[derive(Debug)]
struct Download {
    took: Duration,
    /// The median way of the datagrams that were sent beside it.
    probe_delay: Duration,
    lost_share: f64,
}

fn download(algorithm: Algorithm, conditions: Conditions, seed: u8) -> Download {
    let mut now = Instant::now();
    let (mut server, mut client) = connect(algorithm, conditions, seed, now);
    let (mut unsent, mut unread) = (Bytes::from(vec![0; DOWNLOAD_BYTES]), DOWNLOAD_BYTES);
    let (mut started, mut probes, mut delays) = (None, 0u32, Vec::new());
    loop {
        server.receive(&mut client, now);
        client.receive(&mut server, now);
        if let Some(sender) = server.open() {
            let (start, stream) =
                *started.get_or_insert_with(|| (now, sender.streams().open(Dir::Uni).unwrap()));
            let written = sender.send_stream(stream).write(&unsent).unwrap_or(0);
            unsent = unsent.slice(written..);
            while start + PROBE_INTERVAL * probes <= now {
                sender.datagrams().send(probes.to_le_bytes().to_vec().into(), true).unwrap();
                probes += 1;
            }
        }
        if let (Some(receiver), Some((start, stream))) = (client.open(), started) {
            while let Some(probe) = receiver.datagrams().recv() {
                let number = u32::from_le_bytes(probe[..].try_into().unwrap());
                delays.push(now - start - PROBE_INTERVAL * number);
            }
            if let Ok(mut chunks) = receiver.recv_stream(stream).read(true) {
                while let Ok(Some(chunk)) = chunks.next(usize::MAX) {
                    unread -= chunk.bytes.len();
                }
                let _ = chunks.finalize();
            }
            if unread == 0 {
                delays.sort();
                let path = server.open().unwrap().stats().path;
                let lost_share = path.lost_packets as f64 / path.sent_packets as f64;
                return Download {
                    took: now - start,
                    probe_delay: delays[delays.len() / 2],
                    lost_share,
                };
            }
        }
        let next_probe = started.map(|(start, _)| start + PROBE_INTERVAL * probes);
        let next = [server.send(now), client.send(now), next_probe].into_iter().flatten().min();
        now = next.unwrap().max(now + Duration::from_micros(100));
    }
}

fn ours() -> Algorithm {
    Arc::new(Factory::<{ 16 << 10 }>::new())
}

fn cubic() -> Algorithm {
    Arc::new(CubicConfig::default().initial_window(WINDOW_BYTES_INITIAL).clone())
}

#[test]
fn chance_losses_do_not_slow_a_download() {
    for seed in 0..5 {
        let download = download(ours(), LOSSY, seed);
        assert!(download.took < MILLI * 1500 && download.probe_delay < MILLI * 80, "{download:?}");
    }
    assert!((0..5).any(|seed| download(cubic(), LOSSY, seed).took > MILLI * 1500));
}

#[test]
fn a_slow_line_is_used_without_filling_its_buffer() {
    let plain = download(cubic(), SLOW, 0);
    let download = download(ours(), SLOW, 0);
    assert!(download.took < MILLI * 4600 && download.probe_delay < MILLI * 90, "{download:?}");
    assert!(plain.probe_delay > MILLI * 400, "{plain:?}");
}

#[test]
fn jitter_is_not_taken_for_a_queue() {
    let download = download(ours(), Conditions { jitter: MILLI * 30, ..LOSSY }, 0);
    assert!(download.took < MILLI * 2500, "{download:?}");
}

#[test]
fn a_buffer_too_short_to_show_a_queue_is_not_flooded() {
    let line = Conditions { bits_per_second: Some(5_000_000), buffer: MILLI * 5, ..SLOW };
    let [download, plain] = [ours(), cubic()].map(|algorithm| download(algorithm, line, 0));
    assert!(download.took <= plain.took && download.lost_share < 0.0625, "{download:?} {plain:?}");
}

#[test]
#[ignore = "prints the comparison in docs/benchmarks.md"]
fn beside_other_algorithms() {
    let bbr = Arc::new(BbrConfig::default().initial_window(WINDOW_BYTES_INITIAL).clone());
    for (name, algorithm) in [("VAST", ours()), ("Cubic", cubic()), ("BBR", bbr)] {
        for (kind, line) in [("lossy", LOSSY), ("slow", SLOW)] {
            let runs: Vec<_> =
                (0..21).map(|seed| download(algorithm.clone(), line, seed)).collect();
            let median = |of: fn(&Download) -> Duration| {
                let mut values: Vec<_> = runs.iter().map(of).collect();
                *values.select_nth_unstable(runs.len() / 2).1
            };
            let (took, delay) = (median(|it| it.took), median(|it| it.probe_delay));
            println!("{name}, {kind}: {took:.2?}, datagrams {delay:.0?}");
        }
    }
}
