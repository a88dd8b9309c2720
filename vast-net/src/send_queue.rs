//! Packets that wait to leave together, so that one system call serves many connections.

use std::collections::VecDeque;
use std::mem;

use quinn_proto::Transmit;

/// More would save next to nothing, and keep the first waiting longer.
const QUEUED_MAX: usize = 32;
/// A buffer that a burst has made larger is not kept for reuse.
const KEPT_BYTES_MAX: usize = 8 << 10;

/// One connection's packets, which are all of one size but for the last.
pub(crate) struct Packets<S> {
    pub(crate) socket: S,
    pub(crate) transmit: Transmit,
    pub(crate) bytes: Vec<u8>,
}

impl<S> Packets<S> {
    pub(crate) fn count(&self) -> usize {
        self.transmit.segment_size.map_or(1, |size| self.bytes.len().div_ceil(size))
    }
}

/// `S` names a socket.
pub(crate) struct SendQueue<S> {
    queued: VecDeque<Packets<S>>,
    spare: Vec<Vec<u8>>,
}

impl<S: PartialEq> SendQueue<S> {
    pub(crate) fn new() -> Self {
        Self { queued: VecDeque::new(), spare: Vec::new() }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.queued.len() >= QUEUED_MAX
    }

    /// Takes the packets out of `buffer`.
    pub(crate) fn push(&mut self, socket: S, transmit: Transmit, buffer: &mut Vec<u8>) {
        let mut bytes = mem::replace(buffer, self.spare.pop().unwrap_or_default());
        bytes.truncate(transmit.size);
        self.queued.push_back(Packets { socket, transmit, bytes });
    }

    /// The first few that can share a call, and the size at which that call cuts each into packets.
    pub(crate) fn front(&mut self) -> (&[Packets<S>], Option<usize>) {
        let queued = &*self.queued.make_contiguous();
        let (mut count, mut segment_size, mut single_max) = (0, None, 0);
        for packets in queued {
            let Transmit { src_ip, size, segment_size: own_size, .. } = packets.transmit;
            single_max = if own_size.is_none() { single_max.max(size) } else { single_max };
            let shared_size = segment_size.or(own_size);
            if (&packets.socket, src_ip) != (&queued[0].socket, queued[0].transmit.src_ip)
                || own_size.is_some_and(|size| Some(size) != shared_size)
                || shared_size.is_some_and(|size| size < single_max)
            {
                break;
            }
            (count, segment_size) = (count + 1, shared_size);
        }
        (&queued[..count], segment_size)
    }

    pub(crate) fn pop(&mut self, count: usize) {
        for Packets { mut bytes, .. } in self.queued.drain(..count) {
            bytes.clear();
            if bytes.capacity() <= KEPT_BYTES_MAX || self.spare.is_empty() {
                self.spare.push(bytes);
            }
        }
    }
}

/// Sends with one call, and gives how many it has sent. After a failure the caller sends the next alone,
/// which tells what is wrong.
#[cfg(all(target_os = "linux", feature = "server"))]
pub(crate) fn send_together<S>(
    socket: &mio::net::UdpSocket,
    all: &[Packets<S>],
    segment_size: Option<usize>,
) -> usize {
    use std::io::IoSlice;
    use std::net::IpAddr;
    use std::os::fd::AsRawFd;

    use nix::cmsg_space;
    use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
    use nix::sys::socket::{ControlMessage, MsgFlags, MultiHeaders, SockaddrStorage, sendmmsg};

    let (segment_bytes, source_v4, source_v6);
    let (mut controls, mut control_bytes) = (Vec::new(), 0);
    if let Some(size) = segment_size {
        segment_bytes = size as u16;
        controls.push(ControlMessage::UdpGsoSegments(&segment_bytes));
        control_bytes += cmsg_space!(u16).capacity();
    }
    match all.first().and_then(|first| first.transmit.src_ip) {
        Some(IpAddr::V4(ip)) => {
            let ipi_spec_dst = in_addr { s_addr: u32::from_ne_bytes(ip.octets()) };
            source_v4 =
                in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr: in_addr { s_addr: 0 } };
            controls.push(ControlMessage::Ipv4PacketInfo(&source_v4));
            control_bytes += cmsg_space!(in_pktinfo).capacity();
        }
        Some(IpAddr::V6(ip)) => {
            source_v6 =
                in6_pktinfo { ipi6_ifindex: 0, ipi6_addr: in6_addr { s6_addr: ip.octets() } };
            controls.push(ControlMessage::Ipv6PacketInfo(&source_v6));
            control_bytes += cmsg_space!(in6_pktinfo).capacity();
        }
        None => {}
    }
    let slices: Vec<_> = all.iter().map(|it| [IoSlice::new(&it.bytes)]).collect();
    let addresses: Vec<Option<SockaddrStorage>> =
        all.iter().map(|it| Some(it.transmit.destination.into())).collect();
    // The kernel refuses room that no control message fills.
    let room = (control_bytes > 0).then(|| Vec::with_capacity(control_bytes));
    let mut headers = MultiHeaders::preallocate(all.len(), room);
    sendmmsg(socket.as_raw_fd(), &mut headers, &slices, addresses, controls, MsgFlags::empty())
        .map_or(0, Iterator::count)
}

#[cfg(not(all(target_os = "linux", feature = "server")))]
pub(crate) fn send_together<S>(
    _: &mio::net::UdpSocket,
    _: &[Packets<S>],
    _: Option<usize>,
) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_is_shared_only_by_packets_that_it_would_cut_as_they_need() {
        let mut queue = SendQueue::new();
        let sends = [
            (0, 900, None),
            (0, 2000, Some(1200)),
            (0, 1200, None),
            (0, 1400, None),
            (0, 2400, Some(1200)),
            (0, 2600, Some(1300)),
            (1, 100, None),
        ];
        for (socket, size, segment_size) in sends {
            let (destination, ecn, src_ip) = (([127, 0, 0, 1], 1).into(), None, None);
            queue.push(
                socket,
                Transmit { destination, ecn, size, segment_size, src_ip },
                &mut vec![0; size],
            );
        }
        let calls = std::iter::from_fn(|| {
            let (packets, segment_size) = queue.front();
            let count = packets.len();
            queue.pop(count);
            (count > 0).then_some((count, segment_size))
        });
        let expected = [(3, Some(1200)), (1, None), (1, Some(1200)), (1, Some(1300)), (1, None)];
        assert_eq!(calls.collect::<Vec<_>>(), expected);
    }
}
