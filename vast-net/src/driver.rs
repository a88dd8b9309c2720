//! The loop that runs a node: wait, receive, let it turn, send.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use mio::{Events, Poll, Token};
use quinn_proto::Endpoint;
use vast_core::io::{Address, ConnId, Input, Load, Net, Node, Protocol};
use vast_core::time::Time;

use crate::admission::Admission;
use crate::clock::{Meter, since_epoch};
use crate::connection::Stage;
use crate::dial::Resolver;
use crate::socket::{Batch, Port, Sockets};
use crate::switchboard::Switchboard;
use crate::table::Table;
use crate::tls::Credentials;
use crate::{Clock, Error, Guards, PathStats, Stats, Trust};

/// One socket is read for as long as the last turn and its sends took, within these bounds. So under
/// overload neither starves the other.
const RECEIVE_TIME_MIN: Duration = Duration::from_millis(3);
const RECEIVE_TIME_MAX: Duration = Duration::from_millis(30);
/// The step of the system's timers, and the pause before a full send buffer is tried again.
const TICK: Duration = Duration::from_millis(1);
/// Under a steady stream of packets, sleeping through a few costs less than being woken for each.
const NAP: Duration = Duration::from_micros(700);
const WAKER: Token = Token(Port::ALL.len());

/// Ends a driver's current or next `wait`, from any thread.
#[derive(Clone, Debug)]
pub struct Waker(Arc<mio::Waker>);

impl Waker {
    /// Ends the wait.
    pub fn wake(&self) {
        if let Err(error) = self.0.wake() {
            tracing::debug!(%error, "cannot wake a driver");
        }
    }
}

/// Runs one node over QUIC on the calling thread.
///
/// Dropping it closes its connections at once, and tells their other ends.
pub struct Driver {
    poll: Poll,
    events: Events,
    waker: Waker,
    clock: Clock,
    batch: Batch,
    /// Holds one packet after another, unless someone keeps a part of one.
    packet: BytesMut,
    has_polled: bool,
    receive_time: Duration,
    board: Switchboard,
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
        let bound = driver.board.sockets.bind(Port::Listening, address);
        bound.map_err(|cause| match cause.kind() {
            std::io::ErrorKind::AddrInUse => Error::InUse(address),
            _ => Error::Listen { address, cause },
        })?;
        Ok(driver)
    }

    fn new(credentials: Arc<dyn Credentials>, guards: Guards) -> Result<Self, Error> {
        let poll = Poll::new().map_err(Error::Io)?;
        let waker = Waker(Arc::new(mio::Waker::new(poll.registry(), WAKER).map_err(Error::Io)?));
        let (registry, now) = (poll.registry().try_clone().map_err(Error::Io)?, Instant::now());
        let board = Switchboard {
            endpoint: Endpoint::new(Arc::default(), credentials.accepting(), true, None),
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
            board,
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

    /// Makes several drivers tell one time. Call it before the first pump.
    pub fn set_clock(&mut self, clock: Clock) {
        self.clock = clock;
    }

    /// For other threads to end `wait` with.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Where it listens, or else where it dials from.
    pub fn local_address(&self) -> Option<SocketAddr> {
        self.board.sockets.local_address()
    }

    /// Makes a client's later dials trust other certificates, as those of a renewed ticket.
    pub fn set_trust(&mut self, trust: &Trust) -> Result<(), Error> {
        self.board.credentials = Arc::new(trust.dialling(None)?);
        Ok(())
    }

    /// Sleeps for `time` whatever comes, unless work is left. That time does not count as lag.
    pub fn doze(&mut self, time: Duration) {
        if time.is_zero() || self.has_work() {
            return;
        }
        let before = Instant::now();
        std::thread::sleep(time);
        self.board.meter.dozed(before, Instant::now(), time);
    }

    fn has_work(&self) -> bool {
        let board = &self.board;
        board.sockets.is_readable()
            || !board.ready.is_empty()
            || !board.admission.waiting.is_empty()
            || (board.table.has_dirty() && !board.sockets.is_blocked())
    }

    /// Sleeps until there is work, a `Waker` is used, or `deadline` comes. Call `pump` next.
    pub fn wait(&mut self, deadline: Option<Time>) {
        let before = Instant::now();
        let board = &self.board;
        let (is_blocked, has_work) = (board.sockets.is_blocked(), self.has_work());
        let timeouts = [
            has_work.then_some(Duration::ZERO),
            is_blocked.then_some(TICK),
            board.table.next_timer().map(|timer| timer.saturating_duration_since(before)),
            deadline.map(|deadline| deadline - self.clock.time_of(before)),
        ];
        let timeout = timeouts.into_iter().flatten().min();
        let is_streaming =
            self.board.meter.is_streaming(before, self.board.sockets.stats.received_packets);
        if is_streaming && !has_work {
            std::thread::sleep(NAP);
            self.poll(Some(Duration::ZERO));
        } else {
            self.poll(timeout);
        }
        let after = Instant::now();
        self.board.meter.waited(before, after);
        if let Some(timeout) = timeout {
            self.board.meter.observe((after - before).saturating_sub(timeout.saturating_add(TICK)));
        }
    }

    fn poll(&mut self, timeout: Option<Duration>) {
        // A signal is the only failure that can befall a valid poll, and it just ends the wait.
        if self.poll.poll(&mut self.events, timeout).is_ok() {
            self.events.iter().for_each(|event| self.board.sockets.mark_readable(event.token()));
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
            self.receive(port, node);
        }
        let (board, clock) = (&mut self.board, &self.clock);
        board.now = Instant::now();
        board.take_answers();
        board.accept_some();
        for _ in 0..board.ready.len() {
            if let Some(id) = board.ready.pop_front() {
                deliver(board, clock, id, node);
            }
        }
        while let Some(id) = board.next_due() {
            deliver(board, clock, id, node);
        }
        board.now = Instant::now();
        let turned = board.now;
        board.meter.sample(turned);
        node.turn(clock.time_of(turned), board);
        board.flush();
        self.receive_time = (board.now - turned).clamp(RECEIVE_TIME_MIN, RECEIVE_TIME_MAX);
    }

    /// Sends what was written outside a pump, and reads nothing.
    pub fn flush(&mut self) {
        self.board.flush();
    }

    fn receive(&mut self, port: Port, node: &mut dyn Node) {
        let board = &mut self.board;
        let mut started = None;
        while started.is_none_or(|started: Instant| started.elapsed() < self.receive_time)
            && board.sockets.receive(port, &mut self.batch)
        {
            board.now = Instant::now();
            started.get_or_insert(board.now);
            if let Some(arrived) = self.batch.packets().next().and_then(|(from, _)| from.timestamp)
            {
                board.meter.observe(since_epoch().saturating_sub(arrived));
            }
            for (from, bytes) in self.batch.packets() {
                // No shared arena: one kept byte would pin the packets of everyone else.
                if !self.packet.try_reclaim(bytes.len()) {
                    self.packet = BytesMut::with_capacity(bytes.len());
                }
                self.packet.extend_from_slice(bytes);
                if let Some(id) = board.route(port, from, self.packet.split()) {
                    deliver(board, &self.clock, id, node);
                }
            }
        }
    }

    /// Moves dialled connections to a new local port, as after a change of network.
    pub fn rebind(&mut self) -> Result<(), Error> {
        self.board.sockets.rebind().map_err(Error::Io)?;
        for id in self.ids() {
            let quic = self.board.table.get_mut(id).and_then(|conn| conn.quic.as_mut());
            if let Some(quic) = quic.filter(|quic| quic.port != Port::Listening) {
                quic.inner.local_address_changed();
                self.board.table.mark_dirty(id);
            }
        }
        Ok(())
    }

    fn ids(&self) -> Vec<ConnId> {
        self.board.table.iter().map(|connection| connection.id).collect()
    }

    /// Connections being set up, open or closing. At zero, dropping the driver loses nothing.
    pub fn connections(&self) -> usize {
        self.board.table.iter().filter(|connection| connection.stage != Stage::Ended).count()
    }

    /// Its totals. This asks the kernel, so it is not for every pump.
    pub fn stats(&self) -> Stats {
        Stats {
            kernel_drops: self.board.sockets.kernel_drops(),
            connections: self.connections() as u64,
            handshakes: self.board.admission.handshakes.len() as u64,
            ..self.board.sockets.stats
        }
    }

    /// Round-trip time and loss of one connection.
    pub fn path_stats(&self, conn: ConnId) -> Option<PathStats> {
        let stats = self.board.table.get(conn)?.quic.as_ref()?.inner.stats();
        Some(PathStats {
            rtt: stats.path.rtt,
            sent_packets: stats.path.sent_packets,
            lost_packets: stats.path.lost_packets,
            sent_bytes: stats.udp_tx.bytes,
            received_bytes: stats.udp_rx.bytes,
            mtu: stats.path.current_mtu,
        })
    }

    /// Stops without a word to anyone, as a crash would.
    pub fn vanish(mut self) {
        self.board.table = Table::default();
    }

    /// For calls from outside a pump, when the board's time is stale.
    fn net(&mut self) -> &mut Switchboard {
        self.board.now = Instant::now();
        &mut self.board
    }
}

fn deliver(board: &mut Switchboard, clock: &Clock, id: ConnId, node: &mut dyn Node) {
    let (mut had_payload, mut had_other) = (false, false);
    while let Some(input) = board.next_input(id) {
        match input {
            Input::Stream { .. } | Input::Datagram { .. } => had_payload = true,
            _ => had_other = true,
        }
        node.handle(clock.time_of(board.now), input, board);
    }
    board.after_input(id, had_payload && !had_other);
}

impl Drop for Driver {
    fn drop(&mut self) {
        for id in self.ids() {
            self.net().end(id, "");
        }
        let board = &mut self.board;
        board.admission.waiting.drain(..).for_each(|incoming| board.endpoint.ignore(incoming));
        board.flush();
    }
}

/// What is written outside a pump leaves with the next one.
impl Net for Driver {
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId {
        self.net().dial(address, protocol)
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.board.write(conn, bytes);
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.net().send_datagram(conn, bytes);
    }

    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize {
        self.board.datagram_bytes_max(conn)
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.board.backlog_bytes(conn)
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.board.set_reading(conn, reading);
    }

    fn close(&mut self, conn: ConnId) {
        self.net().close(conn);
    }

    fn abort(&mut self, conn: ConnId) {
        self.net().abort(conn);
    }

    fn load(&self) -> Load {
        self.board.load()
    }
}

#[cfg(all(test, feature = "server"))]
mod tests;
