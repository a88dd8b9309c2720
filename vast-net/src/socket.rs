//! A driver's UDP sockets: one to listen on, and one for each address family that it dials.
//! A load test may ask for one for each dialled connection instead.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Once;
use std::time::Instant;

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};
use quinn_proto::Transmit;
use quinn_udp::{BATCH_SIZE, RecvMeta, UdpSocketState};

use crate::Stats;
use crate::emulation::Emulation;
use crate::port::Port;
use crate::send_queue::{Packets, SendQueue, send_together};

/// The kernel may join packets of one sender up to this size.
const MESSAGE_BYTES_MAX: usize = 64 << 10;
/// Keeps a batch under the 64 KiB of one UDP send.
const SEGMENTS_MAX: usize = 32;

struct Socket {
    io: UdpSocket,
    state: UdpSocketState,
    is_readable: bool,
}

impl Socket {
    fn send(&self, packets: &Packets<Port>) -> io::Result<()> {
        let Transmit { destination, segment_size, src_ip, .. } = packets.transmit;
        // ECN's counts would take room in every acknowledgement.
        let transmit = quinn_udp::Transmit {
            destination,
            ecn: None,
            contents: &packets.bytes,
            segment_size,
            src_ip,
        };
        self.state.try_send((&self.io).into(), &transmit)
    }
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
    /// Those of `Port::ALL`, and then the connections' own.
    sockets: Vec<Option<Socket>>,
    /// Whether each dial opens a socket of its own.
    pub(crate) dials_apart: bool,
    /// The connections' own sockets that have packets.
    readable: VecDeque<Port>,
    pub(crate) emulation: Option<Box<Emulation>>,
    queue: SendQueue<Port>,
    /// A full send buffer has refused the first of the queue.
    is_blocked: bool,
    /// Where quinn writes the packets of a `Transmit`.
    pub(crate) buffer: Vec<u8>,
    pub(crate) stats: Stats,
}

impl Sockets {
    pub(crate) fn new(registry: Registry, socket_buffer_bytes: usize) -> Self {
        Self {
            registry,
            socket_buffer_bytes,
            sockets: Port::ALL.map(|_| None).into(),
            dials_apart: false,
            readable: VecDeque::new(),
            emulation: None,
            queue: SendQueue::new(),
            is_blocked: false,
            buffer: Vec::new(),
            stats: Stats::default(),
        }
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
        self.registry.register(&mut io, Token(port.index()), Interest::READABLE)?;
        self.sockets[port.index()] = Some(Socket { io, state, is_readable: false });
        self.mark_readable(Token(port.index()));
        Ok(())
    }

    /// The socket that reaches `remote`, opened on first use.
    pub(crate) fn towards(&mut self, remote: SocketAddr) -> io::Result<Port> {
        let port = match remote {
            _ if self.dials_apart => self.unused_port(),
            SocketAddr::V4(_) => Port::DiallingV4,
            SocketAddr::V6(_) => Port::DiallingV6,
        };
        if self.sockets[port.index()].is_none() {
            self.bind_any(port, remote.is_ipv4())?;
        }
        Ok(port)
    }

    fn unused_port(&mut self) -> Port {
        let count = self.sockets.len();
        let index = (Port::ALL.len()..count).find(|&it| self.sockets[it].is_none());
        if index.is_none() {
            self.sockets.push(None);
        }
        Port::Own(index.unwrap_or(count) as u32)
    }

    /// Closes the socket of a connection that has gone, unless others share it.
    pub(crate) fn release(&mut self, port: Port) {
        let Port::Own(_) = port else { return };
        self.flush();
        self.emulation.iter_mut().for_each(|emulation| emulation.forget(port));
        if let Some(mut socket) = self.sockets[port.index()].take() {
            _ = self.registry.deregister(&mut socket.io);
        }
    }

    fn bind_any(&mut self, port: Port, is_ipv4: bool) -> io::Result<()> {
        let any: IpAddr =
            if is_ipv4 { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        self.bind(port, SocketAddr::new(any, 0))
    }

    pub(crate) fn rebind(&mut self) -> io::Result<()> {
        for port in [Port::DiallingV4, Port::DiallingV6] {
            if self.sockets[port.index()].is_some() {
                self.bind_any(port, port == Port::DiallingV4)?;
            }
        }
        Ok(())
    }

    pub(crate) fn local_address(&self) -> Option<SocketAddr> {
        self.sockets.iter().flatten().next()?.io.local_addr().ok()
    }

    pub(crate) fn mark_readable(&mut self, token: Token) {
        if let Some(Some(socket)) = self.sockets.get_mut(token.0)
            && !std::mem::replace(&mut socket.is_readable, true)
            && token.0 >= Port::ALL.len()
        {
            self.readable.push_back(Port::Own(token.0 as u32));
        }
    }

    pub(crate) fn is_readable(&self) -> bool {
        let shared = &self.sockets[..Port::ALL.len()];
        shared.iter().flatten().any(|socket| socket.is_readable) || !self.readable.is_empty()
    }

    /// Fills `batch` from the next of the connections' own sockets that has packets.
    pub(crate) fn receive_own(&mut self, batch: &mut Batch) -> Option<Port> {
        loop {
            let port = self.readable.pop_front()?;
            let has_packets = self.receive(port, batch);
            if self.sockets[port.index()].as_ref().is_some_and(|socket| socket.is_readable) {
                self.readable.push_back(port);
            }
            if has_packets {
                return Some(port);
            }
        }
    }

    /// Fills `batch`. False when there is nothing to read.
    pub(crate) fn receive(&mut self, port: Port, batch: &mut Batch) -> bool {
        let socket = self.sockets[port.index()].as_mut();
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
        // Packets that are sent in one call could only be lost together.
        let socket = self.sockets[port.index()].as_ref().filter(|_| self.emulation.is_none());
        socket.map_or(1, |socket| socket.state.max_gso_segments().min(SEGMENTS_MAX))
    }

    /// Queues what `buffer` holds, and empties it. While the sockets are blocked, that is a lost packet.
    pub(crate) fn send(&mut self, port: Port, transmit: Transmit) {
        if self.emulation.is_some() {
            self.hold(port, transmit);
        } else if !self.is_blocked {
            self.queue.push(port, transmit, &mut self.buffer);
        }
        self.buffer.clear();
        if self.queue.is_full() {
            self.flush();
        }
    }

    #[cold]
    fn hold(&mut self, port: Port, transmit: Transmit) {
        let Some(emulation) = &mut self.emulation else { return };
        let (path, bytes) = ((port, transmit.destination), transmit.size);
        if !emulation.sent.push(Instant::now(), path, bytes, (transmit, self.buffer.clone())) {
            self.stats.sent_bytes += bytes as u64;
            self.stats.sent_packets += 1;
        }
    }

    /// Sends the packets that the emulated network has carried by `time`, until the sockets block.
    pub(crate) fn send_held(&mut self, time: Instant) {
        while !self.is_blocked
            && let Some(emulation) = &mut self.emulation
            && let Some((port, (transmit, mut bytes))) = emulation.sent.pop(time)
        {
            self.queue.push(port, transmit, &mut bytes);
            if self.queue.is_full() {
                self.flush();
            }
        }
    }

    /// As `send`. The receiver ignores whichever copy of a packet comes second.
    pub(crate) fn send_twice(&mut self, port: Port, transmit: Transmit) {
        let copy = self.buffer.clone();
        self.send(port, Transmit { ..transmit });
        self.buffer = copy;
        self.send(port, transmit);
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.is_blocked
    }

    /// Sends what is queued, as far as the send buffers take it.
    pub(crate) fn flush(&mut self) {
        self.is_blocked = false;
        while let (all @ [first, ..], segment_size) = self.queue.front() {
            let Some(socket) = &self.sockets[first.socket.index()] else {
                self.queue.pop(1);
                continue;
            };
            // Only a listening socket has enough connections for it to pay.
            let shares_call = all.len() > 1 && first.socket == Port::Listening;
            let together =
                if shares_call { send_together(&socket.io, all, segment_size) } else { 0 };
            match if together > 0 { Ok(together) } else { socket.send(first).map(|()| 1) } {
                Ok(count) => {
                    for packets in &all[..count] {
                        self.stats.sent_bytes += packets.bytes.len() as u64;
                        self.stats.sent_packets += packets.count() as u64;
                    }
                    self.stats.send_calls += 1;
                    self.queue.pop(count);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.is_blocked = true;
                    return;
                }
                // To QUIC any other failure is a lost packet.
                Err(error) => {
                    tracing::debug!(to = %first.transmit.destination, %error, "a send failed");
                    self.stats.send_errors += 1;
                    self.queue.pop(1);
                }
            }
        }
    }

    pub(crate) fn kernel_drops(&self) -> u64 {
        kernel_drops(self.sockets.iter().flatten().map(|socket| &socket.io))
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
fn kernel_drops<'a>(sockets: impl Iterator<Item = &'a UdpSocket>) -> u64 {
    use std::collections::{BTreeMap, BTreeSet};
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::MetadataExt;

    let mut inodes: BTreeMap<&str, BTreeSet<u64>> = BTreeMap::new();
    for socket in sockets {
        let file = std::fs::metadata(format!("/proc/self/fd/{}", socket.as_raw_fd()));
        let table = if socket.local_addr().is_ok_and(|it| it.is_ipv4()) { "udp" } else { "udp6" };
        inodes.entry(table).or_default().extend(file.map(|file| file.ino()));
    }
    let in_table = |(table, inodes): (&str, BTreeSet<u64>)| -> u64 {
        let rows = std::fs::read_to_string(format!("/proc/self/net/{table}")).unwrap_or_default();
        let drops = |row: &str| {
            let mut fields = row.split_whitespace();
            inodes.get(&fields.nth(9)?.parse().ok()?)?;
            fields.last()?.parse::<u64>().ok()
        };
        rows.lines().filter_map(drops).sum()
    };
    inodes.into_iter().map(in_table).sum()
}

#[cfg(not(target_os = "linux"))]
fn kernel_drops<'a>(_: impl Iterator<Item = &'a UdpSocket>) -> u64 {
    0
}
