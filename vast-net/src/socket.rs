//! A driver's UDP sockets: one to listen on, and one for each address family that it dials.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Once;

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};
use quinn_proto::Transmit;
use quinn_udp::{BATCH_SIZE, RecvMeta, UdpSocketState};

use crate::Stats;

/// The kernel may join packets of one sender up to this size.
const MESSAGE_BYTES_MAX: usize = 64 << 10;
/// Keeps a batch under the 64 KiB of one UDP send.
const SEGMENTS_MAX: usize = 32;

/// Which socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Port {
    Listening,
    DiallingV4,
    DiallingV6,
}

impl Port {
    pub(crate) const ALL: [Self; 3] = [Self::Listening, Self::DiallingV4, Self::DiallingV6];
}

struct Socket {
    io: UdpSocket,
    state: UdpSocketState,
    is_readable: bool,
}

/// Room for one system call's worth of packets.
pub(crate) struct Batch {
    bytes: Vec<u8>,
    meta: [RecvMeta; BATCH_SIZE],
    count: usize,
}

impl Batch {
    pub(crate) fn new() -> Self {
        let bytes = vec![0; BATCH_SIZE * MESSAGE_BYTES_MAX];
        Self { bytes, meta: [RecvMeta::default(); BATCH_SIZE], count: 0 }
    }

    pub(crate) fn packets(&self) -> impl Iterator<Item = (&RecvMeta, &[u8])> {
        let messages = self.meta[..self.count].iter().zip(self.bytes.chunks(MESSAGE_BYTES_MAX));
        messages.flat_map(|(meta, bytes)| {
            bytes[..meta.len].chunks(meta.stride.max(1)).map(move |packet| (meta, packet))
        })
    }
}

pub(crate) struct Sockets {
    registry: Registry,
    socket_buffer_bytes: usize,
    sockets: [Option<Socket>; 3],
    /// The packets that a full send buffer refused. Nothing else is sent before it.
    held: Option<(Port, Transmit, Vec<u8>)>,
    /// Where quinn writes the packets of a `Transmit`.
    pub(crate) buffer: Vec<u8>,
    pub(crate) stats: Stats,
}

impl Sockets {
    pub(crate) fn new(registry: Registry, socket_buffer_bytes: usize) -> Self {
        let (sockets, stats) = ([None, None, None], Stats::default());
        Self { registry, socket_buffer_bytes, sockets, held: None, buffer: Vec::new(), stats }
    }

    pub(crate) fn bind(&mut self, port: Port, address: SocketAddr) -> io::Result<()> {
        let mut io = UdpSocket::bind(address)?;
        let state = UdpSocketState::new((&io).into())?;
        // Some systems refuse a size past their limit, and others cut it.
        for bytes in (0..5).map(|halvings| self.socket_buffer_bytes >> halvings) {
            let received = state.set_recv_buffer_size((&io).into(), bytes);
            if received.and(state.set_send_buffer_size((&io).into(), bytes)).is_ok() {
                break;
            }
        }
        if port == Port::Listening {
            let granted = state.recv_buffer_size((&io).into())?;
            let granted = granted.min(state.send_buffer_size((&io).into())?);
            warn_of_small_buffers(self.socket_buffer_bytes, granted);
        }
        self.registry.register(&mut io, Token(port as usize), Interest::READABLE)?;
        self.sockets[port as usize] = Some(Socket { io, state, is_readable: true });
        Ok(())
    }

    /// The socket that reaches `remote`, opened on first use.
    pub(crate) fn towards(&mut self, remote: SocketAddr) -> io::Result<Port> {
        let port = if remote.is_ipv4() { Port::DiallingV4 } else { Port::DiallingV6 };
        if self.sockets[port as usize].is_none() {
            self.bind_any(port)?;
        }
        Ok(port)
    }

    fn bind_any(&mut self, port: Port) -> io::Result<()> {
        let any: IpAddr = match port {
            Port::DiallingV6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        self.bind(port, SocketAddr::new(any, 0))
    }

    pub(crate) fn rebind(&mut self) -> io::Result<()> {
        for port in [Port::DiallingV4, Port::DiallingV6] {
            if self.sockets[port as usize].is_some() {
                self.bind_any(port)?;
            }
        }
        Ok(())
    }

    pub(crate) fn local_address(&self) -> Option<SocketAddr> {
        self.sockets.iter().flatten().next()?.io.local_addr().ok()
    }

    pub(crate) fn mark_readable(&mut self, token: Token) {
        if let Some(Some(socket)) = self.sockets.get_mut(token.0) {
            socket.is_readable = true;
        }
    }

    pub(crate) fn is_readable(&self) -> bool {
        self.sockets.iter().flatten().any(|socket| socket.is_readable)
    }

    /// Fills `batch`. False when there is nothing to read.
    pub(crate) fn receive(&mut self, port: Port, batch: &mut Batch) -> bool {
        let socket = self.sockets[port as usize].as_mut();
        let Some(socket) = socket.filter(|socket| socket.is_readable) else { return false };
        let mut chunks = batch.bytes.chunks_mut(MESSAGE_BYTES_MAX);
        let mut slices: [IoSliceMut<'_>; BATCH_SIZE] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let io = &socket.io;
        match io.try_io(|| socket.state.recv(io.into(), &mut slices, &mut batch.meta)) {
            Ok(count) => {
                batch.count = count;
                // On Linux a short batch means that the socket is empty, which saves a call.
                socket.is_readable = count == BATCH_SIZE || !cfg!(target_os = "linux");
                true
            }
            Err(error) => {
                // Windows reports an ICMP error about an earlier send here.
                socket.is_readable = error.kind() == ErrorKind::ConnectionReset;
                false
            }
        }
    }

    pub(crate) fn segments_max(&self, port: Port) -> usize {
        let socket = self.sockets[port as usize].as_ref();
        socket.map_or(1, |socket| socket.state.max_gso_segments().min(SEGMENTS_MAX))
    }

    /// Sends what `buffer` holds, and empties it.
    pub(crate) fn send(&mut self, port: Port, transmit: Transmit) {
        if self.held.is_none() && !self.try_send(port, &transmit) {
            self.held = Some((port, transmit, self.buffer.clone()));
        }
        self.buffer.clear();
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.held.is_some()
    }

    pub(crate) fn retry_held(&mut self) {
        if let Some((port, transmit, bytes)) = self.held.take() {
            self.buffer.extend(bytes);
            self.send(port, transmit);
        }
    }

    /// False if it is worth trying again. Any other failure is a lost packet to QUIC.
    fn try_send(&mut self, port: Port, transmit: &Transmit) -> bool {
        let Some(socket) = &self.sockets[port as usize] else { return true };
        let packets = quinn_udp::Transmit {
            destination: transmit.destination,
            // ECN's counts would take room in every acknowledgement.
            ecn: None,
            contents: &self.buffer[..transmit.size],
            segment_size: transmit.segment_size,
            src_ip: transmit.src_ip,
        };
        match socket.state.try_send((&socket.io).into(), &packets) {
            Ok(()) => {
                let count = transmit.segment_size.map_or(1, |size| transmit.size.div_ceil(size));
                self.stats.sent_bytes += transmit.size as u64;
                self.stats.sent_packets += count as u64;
                self.stats.send_calls += 1;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => return false,
            Err(error) => {
                tracing::debug!(to = %transmit.destination, %error, "a send failed");
                self.stats.send_errors += 1;
            }
        }
        true
    }

    pub(crate) fn kernel_drops(&self) -> u64 {
        self.sockets.iter().flatten().filter_map(|socket| kernel_drops(&socket.io)).sum()
    }
}

fn warn_of_small_buffers(asked_bytes: usize, reported_bytes: usize) {
    static ONCE: Once = Once::new();
    // Linux reports twice what it granted.
    let (granted, sysctl) = match cfg!(target_os = "linux") {
        true => (reported_bytes / 2, "net.core.rmem_max and net.core.wmem_max"),
        false => (reported_bytes, "kern.ipc.maxsockbuf"),
    };
    if granted < asked_bytes {
        ONCE.call_once(|| {
            tracing::warn!(
                "the kernel granted socket buffers of {granted} bytes, so packets may be dropped \
                 under load; raise the sysctl {sysctl} to {asked_bytes}"
            );
        });
    }
}

#[cfg(target_os = "linux")]
fn kernel_drops(socket: &UdpSocket) -> Option<u64> {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    let file = std::fs::metadata(format!("/proc/self/fd/{}", socket.as_raw_fd())).ok()?;
    let inode = file.ino().to_string();
    let table = if socket.local_addr().ok()?.is_ipv4() { "udp" } else { "udp6" };
    let rows = std::fs::read_to_string(format!("/proc/self/net/{table}")).ok()?;
    let row = rows.lines().find(|row| row.split_whitespace().nth(9) == Some(&inode))?;
    row.split_whitespace().last()?.parse().ok()
}

#[cfg(not(target_os = "linux"))]
fn kernel_drops(_: &UdpSocket) -> Option<u64> {
    None
}
