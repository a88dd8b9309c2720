//! A bad network for tests: delay, jitter, loss and a rate limit, put on a driver's packets.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use quinn_proto::Transmit;
use quinn_udp::RecvMeta;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::port::Port;

/// UDP over IPv4. A rate limit counts it too.
const HEADER_BYTES: usize = 28;
/// What all lines of one direction may hold, since a delay without a rate limit sets no bound.
const HELD_BYTES_MAX: usize = 256 << 20;

/// What a line does to the packets of one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Conditions {
    /// Added to each packet's way.
    pub delay: Duration,
    /// The most that is added to the delay, at random. Packets keep their order.
    pub jitter: Duration,
    /// The share of packets that is dropped at random.
    pub loss: f64,
    /// The line's rate. Without one it has no limit.
    pub bits_per_second: Option<u64>,
    /// A packet that would wait longer than this for the rate limit is dropped, as by a full router.
    pub buffer: Duration,
}

/// A local socket, and an address that it talks to. Each has its own line in each direction.
type Path = (Port, SocketAddr);

/// Both directions of a driver's paths.
pub(crate) struct Emulation {
    pub(crate) sent: Lines<(Transmit, Vec<u8>)>,
    pub(crate) received: Lines<(RecvMeta, BytesMut)>,
}

impl Emulation {
    pub(crate) fn new(seed: u64) -> Self {
        Self { sent: Lines::new(seed), received: Lines::new(!seed) }
    }

    pub(crate) fn set_conditions(&mut self, conditions: Conditions) {
        (self.sent.conditions, self.received.conditions) = (conditions, conditions);
    }

    pub(crate) fn next_arrival(&self) -> Option<Instant> {
        self.sent.next_arrival().into_iter().chain(self.received.next_arrival()).min()
    }

    /// Drops the packets of a closed socket, whose port may be given to another.
    pub(crate) fn forget(&mut self, port: Port) {
        self.sent.forget(port);
        self.received.forget(port);
    }
}

/// A line that has packets on it.
struct Line {
    /// When the rate limit has let the last of them through.
    free_at: Instant,
    last_arrival: Instant,
}

struct Held<P> {
    path: Path,
    bytes: usize,
    packet: P,
}

/// The lines of one direction, which carry packets of the type `P`.
pub(crate) struct Lines<P> {
    conditions: Conditions,
    rng: SmallRng,
    busy: BTreeMap<Path, Line>,
    /// By arrival, and then by the order of `push`.
    held: BTreeMap<(Instant, u64), Held<P>>,
    held_bytes: usize,
    pushed: u64,
}

impl<P> Lines<P> {
    fn new(seed: u64) -> Self {
        Self {
            conditions: Conditions::default(),
            rng: SmallRng::seed_from_u64(seed),
            busy: BTreeMap::new(),
            held: BTreeMap::new(),
            held_bytes: 0,
            pushed: 0,
        }
    }

    /// Puts a packet of so many bytes on its line. False if it is lost.
    pub(crate) fn push(&mut self, now: Instant, path: Path, bytes: usize, packet: P) -> bool {
        let Conditions { delay, jitter, loss, bits_per_second, buffer } = self.conditions;
        let line = self.busy.get(&path);
        let start = line.map_or(now, |line| line.free_at.max(now));
        if self.rng.random::<f64>() < loss
            || start - now > buffer
            || self.held_bytes + bytes > HELD_BYTES_MAX
        {
            return false;
        }
        let bits = 8 * (bytes + HEADER_BYTES) as u64;
        let nanos = bits_per_second.map_or(0, |rate| bits * 1_000_000_000 / rate.max(1));
        let free_at = start + Duration::from_nanos(nanos);
        let arrival = free_at + delay + jitter.mul_f64(self.rng.random());
        let last_arrival = line.map_or(arrival, |line| line.last_arrival.max(arrival));
        self.busy.insert(path, Line { free_at, last_arrival });
        self.held.insert((last_arrival, self.pushed), Held { path, bytes, packet });
        (self.pushed, self.held_bytes) = (self.pushed + 1, self.held_bytes + bytes);
        true
    }

    pub(crate) fn next_arrival(&self) -> Option<Instant> {
        self.held.first_key_value().map(|((arrival, _), _)| *arrival)
    }

    /// The next packet that has arrived by `now`, with its socket.
    pub(crate) fn pop(&mut self, now: Instant) -> Option<(Port, P)> {
        let first = self.held.first_entry().filter(|first| first.key().0 <= now)?;
        let ((arrival, _), Held { path, bytes, packet }) = first.remove_entry();
        self.held_bytes -= bytes;
        if self.busy.get(&path).is_some_and(|line| line.last_arrival == arrival) {
            self.busy.remove(&path);
        }
        Some((path.0, packet))
    }

    fn forget(&mut self, port: Port) {
        self.busy.retain(|path, _| path.0 != port);
        self.held.retain(|_, held| held.path.0 != port);
        self.held_bytes = self.held.values().map(|held| held.bytes).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLI: Duration = Duration::from_millis(1);
    /// With its header, it takes a millisecond at `SLOW`.
    const BYTES: usize = 1000 - HEADER_BYTES;
    const SLOW: Conditions = Conditions {
        delay: Duration::from_millis(40),
        jitter: Duration::ZERO,
        loss: 0.0,
        bits_per_second: Some(8_000_000),
        buffer: Duration::from_millis(3),
    };

    fn path(socket: u32) -> Path {
        (Port::Own(socket), ([127, 0, 0, 1], 1).into())
    }

    /// Sends packets, each on a socket at a millisecond. Gives those that arrive, by index, and when.
    fn carry(
        conditions: Conditions,
        seed: u64,
        sends: impl IntoIterator<Item = (u32, u32)>,
    ) -> Vec<(usize, Duration)> {
        let (mut lines, start) = (Lines { conditions, ..Lines::new(seed) }, Instant::now());
        for (index, (socket, millis)) in sends.into_iter().enumerate() {
            lines.push(start + MILLI * millis, path(socket), BYTES, index);
        }
        let mut arrivals = Vec::new();
        while let Some(arrival) = lines.next_arrival() {
            assert!(lines.pop(arrival - Duration::from_nanos(1)).is_none());
            arrivals.push((lines.pop(arrival).unwrap().1, arrival - start));
        }
        assert!(lines.busy.is_empty() && lines.held_bytes == 0);
        arrivals
    }

    #[test]
    fn a_burst_is_spaced_by_the_rate_and_loses_what_the_buffer_cannot_hold() {
        let sends = [(0, 0); 6].into_iter().chain([(0, 1), (0, 1), (0, 20)]);
        let expected = [(0, 41), (1, 42), (2, 43), (3, 44), (6, 45), (8, 61)];
        assert_eq!(carry(SLOW, 1, sends), expected.map(|(index, at)| (index, MILLI * at)));
    }

    #[test]
    fn a_full_line_holds_up_no_other() {
        let arrivals = carry(SLOW, 1, [(0, 0); 50].into_iter().chain([(1, 0)]));
        assert!(arrivals.contains(&(50, MILLI * 41)), "{arrivals:?}");
    }

    #[test]
    fn jitter_stays_within_its_bound_and_keeps_the_order() {
        let conditions = Conditions { jitter: MILLI * 10, bits_per_second: None, ..SLOW };
        let arrivals = carry(conditions, 1, (0..1000).map(|index| (0, 4 * index)));
        assert!(arrivals.iter().map(|(index, _)| *index).eq(0..1000));
        let ways = || arrivals.iter().map(|(index, at)| *at - MILLI * 4 * *index as u32);
        assert_eq!(ways().min().unwrap().as_millis(), 40);
        assert_eq!(ways().max().unwrap().as_millis(), 49);
    }

    #[test]
    fn loss_takes_its_share_and_follows_from_the_seed() {
        let conditions = Conditions { loss: 0.1, ..Conditions::default() };
        let [first, again, other] = [1, 1, 2].map(|seed| carry(conditions, seed, [(0, 0); 10_000]));
        assert!((8850..9150).contains(&first.len()), "{}", first.len());
        assert!(first == again && first != other);
    }

    #[test]
    fn a_closed_socket_frees_the_room_that_its_packets_took() {
        let (mut lines, now) = (Lines::new(1), Instant::now());
        assert!(lines.push(now, path(0), HELD_BYTES_MAX, "large"));
        assert!(!lines.push(now, path(1), 1, "too much"));
        lines.forget(path(0).0);
        assert!(lines.push(now, path(1), 1, "small"));
        assert_eq!([lines.pop(now), lines.pop(now)], [Some((path(1).0, "small")), None]);
    }
}
