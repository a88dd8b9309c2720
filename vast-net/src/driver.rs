//! The loop that runs a node: wait, receive, let it turn, send.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use mio::{Events, Poll, Token};
use vast_core::io::{Address, ConnId, Input, Load, Net, Node, Protocol, Room};
use vast_core::time::Time;

use crate::admission::Admission;
use crate::clock::{Meter, since_epoch};
use crate::connection::Stage;
use crate::dial::Resolver;
use crate::emulation::{Conditions, Emulation};
use crate::endpoint::Endpoint;
use crate::port::Port;
use crate::socket::{Batch, Sockets};
use crate::table::Table;
use crate::tls::Credentials;
use crate::{Clock, Error, Guards, PathStats, Stats, Trust, Waker};

/// A socket is read for as long as the last turn and its sends took, within these bounds, so that
/// under overload receiving and sending do not starve each other.
const RECEIVE_TIME_MIN: Duration = Duration::from_millis(3);
const RECEIVE_TIME_MAX: Duration = Duration::from_millis(30);
/// The step of the system's timers, and the pause before a full send buffer is tried again.
const TICK: Duration = Duration::from_millis(1);
/// How long to sleep under a steady stream of packets, since reading several at once costs less
/// than being woken for each.
const COALESCING_SLEEP: Duration = Duration::from_micros(700);
/// A node whose deadline lies this far back has no time for that sleep.
const OVERDUE: Duration = Duration::from_millis(4);
const WAKER: Token = Token(u32::MAX as usize);
/// The sockets that one poll can report, when each connection has its own.
const EVENTS_MAX: usize = 4096;

/// Runs one node over QUIC on the calling thread.
///
/// Dropping it closes its connections at once, and tells their other ends.
pub struct Driver {
    poll: Poll,
    events: Events,
    waker: Waker,
    clock: Clock,
    batch: Batch,
    /// Reused for each packet, unless a slice of the last one is still held.
    packet: BytesMut,
    has_polled: bool,
    receive_time: Duration,
    endpoint: Endpoint,
}

impl Driver {
    /// A driver that only dials, as a client, the servers that `trust` vouches for.
    pub fn client(trust: &Trust) -> Result<Self, Error> {
        Self::new(Arc::new(trust.dialling(None)?), Guards::default())
    }

    /// A driver that listens for clients and servers, and dials as either.
    #[cfg(feature = "server")]
    pub fn server(listen: &Address, keys: Arc<crate::Keys>, guards: Guards) -> Result<Self, Error> {
        let address = crate::resolve(listen)?[0];
        let mut driver = Self::new(keys, guards)?;
        let bound = driver.endpoint.sockets.bind(Port::Listening, address);
        bound.map_err(|cause| match cause.kind() {
            std::io::ErrorKind::AddrInUse => Error::InUse(address),
            _ => Error::Listen { address, cause },
        })?;
        Ok(driver)
    }

    fn new(credentials: Arc<dyn Credentials>, guards: Guards) -> Result<Self, Error> {
        let poll = Poll::new().map_err(Error::Io)?;
        let waker = Waker::new(poll.registry(), WAKER).map_err(Error::Io)?;
        let (registry, now) = (poll.registry().try_clone().map_err(Error::Io)?, Instant::now());
        let endpoint = Endpoint {
            inner: quinn_proto::Endpoint::new(Arc::default(), credentials.accepting(), true, None),
            credentials,
            sockets: Sockets::new(registry, guards.socket_buffer_bytes as usize),
            table: Table::default(),
            admission: Admission::new(guards),
            resolver: Resolver::new(waker.clone()),
            meter: Meter::new(now),
            ready: VecDeque::new(),
            now,
        };
        Ok(Self {
            poll,
            events: Events::with_capacity(8),
            waker,
            clock: Clock::start(),
            batch: Batch::new(),
            packet: BytesMut::new(),
            has_polled: false,
            receive_time: RECEIVE_TIME_MIN,
            endpoint,
        })
    }

    /// The time that the node is told.
    pub fn now(&self) -> Time {
        self.clock.now()
    }

    /// The same time, for other threads.
    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// Makes several drivers share one clock. Call it before the first pump.
    pub fn set_clock(&mut self, clock: Clock) {
        self.clock = clock;
    }

    /// Gives each later dial a socket of its own, as if each came from another machine.
    pub fn dial_from_own_sockets(&mut self) {
        self.endpoint.sockets.dials_apart = true;
        self.events = Events::with_capacity(EVENTS_MAX);
    }

    /// Puts a bad line, in each direction, between each of its sockets and each address that it talks to.
    /// `stats` still counts what is lost. A later call changes the conditions, but not the seed.
    pub fn emulate(&mut self, conditions: Conditions, seed: u64) {
        let emulation = &mut self.endpoint.sockets.emulation;
        emulation.get_or_insert_with(|| Box::new(Emulation::new(seed))).set_conditions(conditions);
    }

    /// For other threads to end `wait` with.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Where it listens, or else where it dials from.
    pub fn local_address(&self) -> Option<SocketAddr> {
        self.endpoint.sockets.local_address()
    }

    /// Makes a client's later dials trust other certificates, as those of a renewed ticket.
    pub fn set_trust(&mut self, trust: &Trust) -> Result<(), Error> {
        self.endpoint.credentials = Arc::new(trust.dialling(None)?);
        Ok(())
    }

    /// Sleeps for `time` even if packets arrive, unless work is left. That time does not count as lag.
    pub fn doze(&mut self, time: Duration) {
        if time.is_zero() || self.has_work() {
            return;
        }
        let before = Instant::now();
        std::thread::sleep(time);
        self.endpoint.meter.dozed(before, Instant::now(), time);
    }

    fn has_work(&self) -> bool {
        let endpoint = &self.endpoint;
        endpoint.sockets.is_readable()
            || !endpoint.ready.is_empty()
            || !endpoint.admission.waiting.is_empty()
            || (endpoint.table.has_dirty() && !endpoint.sockets.is_blocked())
    }

    /// Sleeps until there is work, a `Waker` is used, or `deadline` comes. Call `pump` next.
    pub fn wait(&mut self, deadline: Option<Time>) {
        let before = Instant::now();
        let endpoint = &self.endpoint;
        let (is_blocked, has_work) = (endpoint.sockets.is_blocked(), self.has_work());
        let arrival = endpoint.sockets.emulation.as_ref().and_then(|it| it.next_arrival());
        let timeouts = [
            has_work.then_some(Duration::ZERO),
            is_blocked.then_some(TICK),
            endpoint.table.next_timer().map(|timer| timer.saturating_duration_since(before)),
            arrival.filter(|_| !is_blocked).map(|at| at.saturating_duration_since(before)),
            deadline.map(|deadline| deadline - self.clock.time_of(before)),
        ];
        let timeout = timeouts.into_iter().flatten().min();
        let is_streaming =
            self.endpoint.meter.is_streaming(before, self.endpoint.sockets.stats.received_packets);
        let is_behind = deadline.is_some_and(|it| it + OVERDUE < self.clock.time_of(before));
        if is_streaming && !has_work && !is_behind {
            std::thread::sleep(COALESCING_SLEEP);
            self.poll(Some(Duration::ZERO));
        } else {
            self.poll(timeout);
        }
        let after = Instant::now();
        self.endpoint.meter.waited(before, after);
        if let Some(timeout) = timeout {
            self.endpoint
                .meter
                .observe((after - before).saturating_sub(timeout.saturating_add(TICK)));
        }
    }

    fn poll(&mut self, timeout: Option<Duration>) {
        // A valid poll fails only when a signal interrupts it, which just ends the wait.
        if self.poll.poll(&mut self.events, timeout).is_ok() {
            self.events.iter().for_each(|event| self.endpoint.sockets.mark_readable(event.token()));
        }
        self.has_polled = true;
    }

    /// Hands `node` a bounded amount of input, lets it turn, and sends what it wrote. Never blocks.
    pub fn pump(&mut self, node: &mut dyn Node) {
        if !self.has_polled {
            self.poll(Some(Duration::ZERO));
        }
        self.has_polled = false;
        for port in Port::ALL {
            self.receive(node, |sockets, batch| sockets.receive(port, batch).then_some(port));
        }
        self.receive(node, Sockets::receive_own);
        let (endpoint, clock) = (&mut self.endpoint, &self.clock);
        endpoint.now = Instant::now();
        while let Some(emulation) = &mut endpoint.sockets.emulation
            && let Some((port, (from, packet))) = emulation.received.pop(endpoint.now)
        {
            if let Some(id) = endpoint.dispatch(port, &from, packet) {
                deliver(endpoint, clock, id, node);
            }
        }
        endpoint.take_lookups();
        endpoint.accept_some();
        for _ in 0..endpoint.ready.len() {
            if let Some(id) = endpoint.ready.pop_front() {
                deliver(endpoint, clock, id, node);
            }
        }
        while let Some(id) = endpoint.next_due() {
            deliver(endpoint, clock, id, node);
        }
        endpoint.now = Instant::now();
        let turned = endpoint.now;
        endpoint.meter.sample(turned);
        node.turn(clock.time_of(turned), endpoint);
        endpoint.flush();
        self.receive_time = (endpoint.now - turned).clamp(RECEIVE_TIME_MIN, RECEIVE_TIME_MAX);
    }

    /// Sends what was written outside a pump, and reads nothing.
    pub fn flush(&mut self) {
        self.endpoint.flush();
    }

    /// `fill` reads a batch of packets, and names their socket.
    fn receive(
        &mut self,
        node: &mut dyn Node,
        fill: impl Fn(&mut Sockets, &mut Batch) -> Option<Port>,
    ) {
        let endpoint = &mut self.endpoint;
        let mut started = None;
        while started.is_none_or(|started: Instant| started.elapsed() < self.receive_time)
            && let Some(port) = fill(&mut endpoint.sockets, &mut self.batch)
        {
            endpoint.now = Instant::now();
            started.get_or_insert(endpoint.now);
            if let Some(arrived) = self.batch.packets().next().and_then(|(from, _)| from.timestamp)
            {
                endpoint.meter.observe(since_epoch().saturating_sub(arrived));
            }
            for (from, bytes) in self.batch.packets() {
                // Each packet gets its own allocation. In a shared one, a slice that one connection
                // holds would keep the packets of all others in memory.
                if !self.packet.try_reclaim(bytes.len()) {
                    self.packet = BytesMut::with_capacity(bytes.len());
                }
                self.packet.extend_from_slice(bytes);
                if let Some(id) = endpoint.route(port, from, self.packet.split()) {
                    deliver(endpoint, &self.clock, id, node);
                }
            }
        }
    }

    /// Moves dialled connections to a new local port, as after a change of network.
    pub fn rebind(&mut self) -> Result<(), Error> {
        self.endpoint.sockets.rebind().map_err(Error::Io)?;
        for id in self.ids() {
            let quic = self.endpoint.table.get_mut(id).and_then(|conn| conn.quic.as_mut());
            if let Some(quic) = quic.filter(|quic| quic.port != Port::Listening) {
                quic.inner.local_address_changed();
                self.endpoint.table.mark_dirty(id);
            }
        }
        Ok(())
    }

    fn ids(&self) -> Vec<ConnId> {
        self.endpoint.table.iter().map(|connection| connection.id).collect()
    }

    /// Connections being set up, open or closing. At zero, dropping the driver loses nothing.
    pub fn connections(&self) -> usize {
        self.endpoint.table.iter().filter(|connection| connection.stage != Stage::Ended).count()
    }

    /// Its totals. This asks the kernel, so it is not for every pump.
    pub fn stats(&self) -> Stats {
        Stats {
            kernel_drops: self.endpoint.sockets.kernel_drops(),
            connections: self.connections() as u64,
            handshakes: self.endpoint.admission.handshakes.len() as u64,
            ..self.endpoint.sockets.stats
        }
    }

    /// Round-trip time and loss of one connection.
    pub fn path_stats(&self, conn: ConnId) -> Option<PathStats> {
        let stats = self.endpoint.table.get(conn)?.quic.as_ref()?.inner.stats();
        Some(PathStats {
            rtt: stats.path.rtt,
            sent_packets: stats.path.sent_packets,
            lost_packets: stats.path.lost_packets,
            sent_bytes: stats.udp_tx.bytes,
            received_bytes: stats.udp_rx.bytes,
            mtu: stats.path.current_mtu,
        })
    }

    /// QUIC's round-trip estimate for every `step`th connection from the `first`, if it is a client's.
    pub fn client_round_trips(&self, first: usize, step: usize) -> impl Iterator<Item = Duration> {
        let sampled = self.endpoint.table.iter().skip(first).step_by(step);
        let clients = sampled.filter(|connection| connection.admitted.is_some());
        clients.filter_map(|connection| Some(connection.quic.as_ref()?.inner.rtt()))
    }

    /// Stops without closing its connections, as a crash would.
    pub fn vanish(mut self) {
        self.endpoint.table = Table::default();
    }

    /// For calls from outside a pump, when the endpoint's time is stale.
    fn net(&mut self) -> &mut Endpoint {
        self.endpoint.now = Instant::now();
        &mut self.endpoint
    }
}

fn deliver(endpoint: &mut Endpoint, clock: &Clock, id: ConnId, node: &mut dyn Node) {
    let (mut had_payload, mut had_other) = (false, false);
    while let Some(input) = endpoint.next_input(id) {
        match input {
            Input::Stream { .. } | Input::Side { .. } | Input::Datagram { .. } => {
                had_payload = true
            }
            _ => had_other = true,
        }
        node.handle(clock.time_of(endpoint.now), input, endpoint);
    }
    endpoint.after_input(id, had_payload && !had_other);
}

impl Drop for Driver {
    fn drop(&mut self) {
        for id in self.ids() {
            self.net().end(id, "");
        }
        let endpoint = &mut self.endpoint;
        endpoint.admission.waiting.drain(..).for_each(|incoming| endpoint.inner.ignore(incoming));
        endpoint.flush();
        // The closes would otherwise stay on the emulated network.
        while !endpoint.sockets.is_blocked()
            && let Some(arrival) =
                endpoint.sockets.emulation.as_ref().and_then(|it| it.sent.next_arrival())
        {
            endpoint.sockets.send_held(arrival);
            endpoint.sockets.flush();
        }
    }
}

/// What is written outside a pump leaves with the next one.
impl Net for Driver {
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId {
        self.net().dial(address, protocol)
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.endpoint.write(conn, bytes);
    }

    fn write_shared(&mut self, conn: ConnId, bytes: Bytes) {
        self.endpoint.write_shared(conn, bytes);
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.endpoint.write_side(conn, bytes);
    }

    fn room(&self, conn: ConnId) -> Room {
        self.endpoint.room(conn)
    }

    fn await_room(&mut self, conn: ConnId) {
        self.endpoint.await_room(conn);
    }

    fn send_twice(&mut self, conn: ConnId) {
        self.endpoint.send_twice(conn);
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.net().send_datagram(conn, bytes);
    }

    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize {
        self.endpoint.datagram_bytes_max(conn)
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.endpoint.backlog_bytes(conn)
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.endpoint.set_reading(conn, reading);
    }

    fn close(&mut self, conn: ConnId) {
        self.net().close(conn);
    }

    fn abort(&mut self, conn: ConnId) {
        self.net().abort(conn);
    }

    fn load(&self) -> Load {
        self.endpoint.load()
    }
}

#[cfg(all(test, feature = "server"))]
mod tests;
