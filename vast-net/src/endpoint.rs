//! The QUIC endpoint with its connections: what a node sees as `Net`.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use bytes::{Bytes, BytesMut};
use quinn_proto::{DatagramEvent, EndpointEvent, Incoming};
use quinn_udp::RecvMeta;
use vast_core::cache::prefetch;
use vast_core::io::{Address, ConnId, Input, Load, Net, Protocol, Room};

use crate::admission::Admission;
use crate::clock::Meter;
use crate::connection::{Connection, Quic, Stage};
use crate::dial::{Dial, Resolver};
use crate::outgoing::DATAGRAM_BYTES_MIN;
use crate::port::Port;
use crate::socket::Sockets;
use crate::table::Table;
use crate::tls::{Credentials, SERVER_NAME};

/// Each costs a key exchange and a signature, so these keep a pump near a millisecond.
const HANDSHAKES_PER_PUMP_MAX: usize = 6;

pub(crate) struct Endpoint {
    pub(crate) inner: quinn_proto::Endpoint,
    pub(crate) credentials: Arc<dyn Credentials>,
    pub(crate) sockets: Sockets,
    pub(crate) table: Table,
    pub(crate) admission: Admission,
    pub(crate) resolver: Resolver,
    pub(crate) meter: Meter,
    /// Connections that have input for a reason other than a packet.
    pub(crate) ready: VecDeque<ConnId>,
    /// The time, as of the current step of the pump.
    pub(crate) now: Instant,
}

impl Endpoint {
    /// Takes a packet, and names the connection that may now have input.
    pub(crate) fn route(
        &mut self,
        port: Port,
        from: &RecvMeta,
        packet: BytesMut,
    ) -> Option<ConnId> {
        let bytes = packet.len();
        self.sockets.stats.received_bytes += bytes as u64;
        self.sockets.stats.received_packets += 1;
        if let Some(emulation) = &mut self.sockets.emulation {
            emulation.received.push(self.now, (port, from.addr), bytes, (*from, packet));
            return None;
        }
        self.dispatch(port, from, packet)
    }

    /// As `route`, for a packet that is past the emulated network, if there is one.
    #[inline]
    pub(crate) fn dispatch(
        &mut self,
        port: Port,
        from: &RecvMeta,
        packet: BytesMut,
    ) -> Option<ConnId> {
        let bytes = packet.len();
        // A dialled connection must not pin its source address, which changes with the network.
        let local_ip = from.dst_ip.filter(|_| port == Port::Listening);
        let buffer = &mut self.sockets.buffer;
        match self.inner.handle(self.now, from.addr, local_ip, None, packet, buffer)? {
            DatagramEvent::ConnectionEvent(handle, event) => {
                let id = self.table.id_of(handle);
                let connection = self.table.get_mut(id)?;
                prefetch(connection);
                connection.receive(self.now, event, bytes);
                return Some(id);
            }
            DatagramEvent::NewConnection(incoming) => self.on_incoming(port, incoming),
            DatagramEvent::Response(transmit) => self.sockets.send(port, transmit),
        }
        None
    }

    fn on_incoming(&mut self, port: Port, incoming: Incoming) {
        if port != Port::Listening {
            self.inner.ignore(incoming);
        } else if self.admission.needs_retry(&incoming) {
            self.sockets.stats.retries += 1;
            match self.inner.retry(incoming, &mut self.sockets.buffer) {
                Ok(transmit) => self.sockets.send(port, transmit),
                Err(error) => self.inner.ignore(error.into_incoming()),
            }
        } else {
            self.admission.waiting.push_back(incoming);
        }
    }

    /// Starts this pump's share of the handshakes that wait.
    pub(crate) fn accept_some(&mut self) {
        for _ in 0..HANDSHAKES_PER_PUMP_MAX {
            let Some(incoming) = self.admission.waiting.pop_front() else { return };
            let (now, port, config) = (self.now, Port::Listening, self.credentials.accepting());
            match self.inner.accept(incoming, now, &mut self.sockets.buffer, config) {
                Ok((handle, inner)) => {
                    let id =
                        self.table.insert(|id| Connection::new(id, now, Protocol::Client, None));
                    self.attach(id, Quic { handle, inner, port });
                    self.admission.handshakes.insert(id);
                }
                Err(error) => {
                    if let Some(transmit) = error.response {
                        self.sockets.send(port, transmit);
                    }
                }
            }
            if let Some((oldest, reason)) = self.admission.evict() {
                self.refuse(oldest, &reason);
            }
        }
    }

    fn attach(&mut self, id: ConnId, quic: Quic) {
        self.table.set_handle(quic.handle, id);
        self.table.mark_dirty(id);
        if let Some(abandoned) = self.table.get_mut(id).and_then(|conn| conn.quic.replace(quic)) {
            self.inner.handle_event(abandoned.handle, EndpointEvent::drained());
            self.sockets.release(abandoned.port);
        }
    }

    fn refuse(&mut self, id: ConnId, reason: &str) {
        tracing::debug!(reason, "refused a connection");
        self.sockets.stats.refusals += 1;
        self.end(id, reason);
    }

    pub(crate) fn end(&mut self, id: ConnId, reason: &str) {
        if let Some(connection) = self.table.get_mut(id) {
            connection.end(self.now, reason);
            self.table.mark_dirty(id);
        }
    }

    fn fail(&mut self, id: ConnId, reason: String) {
        if let Some(connection) = self.table.get_mut(id) {
            connection.fail(reason);
            self.ready.push_back(id);
        }
    }

    /// Goes on with the dials whose names have been looked up.
    pub(crate) fn take_lookups(&mut self) {
        while let Some((waiting, answer)) = self.resolver.next_answer() {
            for id in waiting {
                match &answer {
                    Ok(candidates) => self.start_dial(id, candidates.clone()),
                    Err(reason) => self.fail(id, reason.clone()),
                }
            }
        }
    }

    fn start_dial(&mut self, id: ConnId, candidates: Vec<SocketAddr>) {
        if let Some(dial) = self.table.get_mut(id).and_then(|conn| conn.dial.as_mut()) {
            dial.candidates = candidates;
            self.attempt(id);
        }
    }

    /// Tries the dial's next address.
    fn attempt(&mut self, id: ConnId) {
        let Some(Connection { dial: Some(dial), protocol, .. }) = self.table.get_mut(id) else {
            return;
        };
        let remote = dial.advance(self.now);
        let mut connect = || -> Result<Quic, Box<dyn std::error::Error>> {
            let config = self.credentials.dialling(*protocol);
            let config = config.ok_or("a client cannot speak the server protocol")?;
            let port = self.sockets.towards(remote)?;
            let connected = self.inner.connect(self.now, config, remote, SERVER_NAME);
            let (handle, inner) = connected.inspect_err(|_| self.sockets.release(port))?;
            Ok(Quic { handle, inner, port })
        };
        match connect() {
            Ok(quic) => self.attach(id, quic),
            Err(_) if dial.next_attempt.is_some() => self.table.mark_dirty(id),
            Err(cause) => {
                let reason = format!("cannot connect to {}: {cause}", dial.address);
                self.fail(id, reason);
            }
        }
    }

    /// Runs the timers of the next connection that has some due.
    pub(crate) fn next_due(&mut self) -> Option<ConnId> {
        let id = self.table.next_due(self.now)?;
        self.table.mark_dirty(id);
        let connection = self.table.get_mut(id)?;
        connection.on_deadline(self.now);
        let next_attempt = connection.dial.as_ref().and_then(|dial| dial.next_attempt);
        if next_attempt.is_some_and(|due| due <= self.now) {
            self.attempt(id);
        }
        Some(id)
    }

    pub(crate) fn next_input(&mut self, id: ConnId) -> Option<Input> {
        let connection = self.table.get_mut(id)?;
        let input = connection.next_input(self.now)?;
        if let Input::Accepted { protocol, remote, .. } = input {
            self.admission.handshakes.remove(&id);
            if protocol == Protocol::Client {
                // Only now, since a refusal during the handshake cannot carry a reason.
                if let Err(reason) = self.admission.admit(remote.ip()) {
                    self.refuse(id, &reason);
                    return None;
                }
                connection.admitted = Some(remote.ip());
            }
        }
        Some(input)
    }

    /// Decides when to acknowledge. Only a packet with a payload for the node may wait: the others
    /// are QUIC's handshakes, probes and acknowledgements.
    pub(crate) fn after_input(&mut self, id: ConnId, had_payload: bool) {
        let Some(connection) = self.table.get_mut(id) else { return };
        if connection.needs_service_now() || !had_payload {
            self.table.mark_dirty(id);
        } else {
            let due = connection.ack_due();
            self.table.schedule(id, due);
        }
    }

    /// Services each connection that needs it, once.
    pub(crate) fn flush(&mut self) {
        self.sockets.flush();
        while !self.sockets.is_blocked()
            && let Some(id) = self.table.next_dirty()
        {
            self.now = Instant::now();
            self.service(id);
        }
        if self.sockets.emulation.is_some() {
            self.sockets.send_held(Instant::now());
        }
        self.sockets.flush();
        self.now = Instant::now();
    }

    fn service(&mut self, id: ConnId) {
        let Some(connection) = self.table.get_mut(id) else { return };
        let mut is_drained = true;
        if let Some(Quic { handle, inner, .. }) = &mut connection.quic {
            while let Some(event) = inner.poll_endpoint_events() {
                // `drained` would free the handle, so it is held back until the connection is removed.
                if !event.is_drained()
                    && let Some(answer) = self.inner.handle_event(*handle, event)
                {
                    inner.handle_event(answer);
                }
            }
            is_drained = inner.is_drained();
        }
        let is_done = connection.transmit(self.now, &mut self.sockets);
        if connection.stage == Stage::Ended {
            self.admission.handshakes.remove(&id);
            if let Some(address) = connection.admitted.take() {
                self.admission.release(address);
            }
            if is_drained {
                if let Some(quic) = &connection.quic {
                    self.inner.handle_event(quic.handle, EndpointEvent::drained());
                    self.sockets.release(quic.port);
                }
                return self.table.remove(id);
            }
        }
        if connection.has_awaited_room() {
            self.ready.push_back(id);
        }
        let deadline = connection.deadline();
        self.table.schedule(id, deadline);
        if !is_done {
            self.table.mark_dirty(id);
        }
    }

    /// The connection, if the node may still use it. Marks it for the next flush.
    fn touch(&mut self, id: ConnId) -> Option<&mut Connection> {
        self.table.mark_dirty(id);
        self.table.get_mut(id).filter(|connection| connection.is_wanted())
    }
}

impl Net for Endpoint {
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId {
        let (now, dial) = (self.now, Dial::new(address.clone()));
        let id = self.table.insert(|id| Connection::new(id, now, protocol, Some(dial)));
        if let Ok(remote) = address.as_str().parse() {
            self.start_dial(id, vec![remote]);
        } else if let Err(reason) = self.resolver.look_up(address, id) {
            self.fail(id, reason);
        }
        id
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.write_shared(conn, Bytes::copy_from_slice(bytes));
    }

    fn write_shared(&mut self, conn: ConnId, bytes: Bytes) {
        if let Some(connection) = self.touch(conn) {
            connection.outgoing.stream.push(bytes);
        }
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        if let Some(connection) = self.touch(conn) {
            connection.write_side(bytes);
        }
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        let now = self.now;
        if let Some(connection) = self.touch(conn) {
            connection.push_datagram(now, bytes);
        }
    }

    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize {
        self.table.get_mut(conn).map_or(DATAGRAM_BYTES_MIN, Connection::datagram_bytes_max)
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.table.get(conn).map_or(0, |connection| connection.outgoing.stream.backlog_bytes())
    }

    fn room(&self, conn: ConnId) -> Room {
        let Some(connection) = self.table.get(conn) else { return Room::default() };
        // A write follows.
        prefetch(connection);
        connection.room(self.now)
    }

    fn await_room(&mut self, conn: ConnId) {
        if let Some(connection) = self.touch(conn) {
            connection.awaits_room = true;
        }
    }

    fn send_twice(&mut self, conn: ConnId) {
        if let Some(connection) = self.table.get_mut(conn) {
            connection.send_twice(self.now);
        }
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        let connection = self.table.get_mut(conn).filter(|connection| connection.is_wanted());
        let Some(connection) = connection else { return };
        if !std::mem::replace(&mut connection.is_reading, reading) && reading {
            self.ready.push_back(conn);
        }
    }

    fn close(&mut self, conn: ConnId) {
        let now = self.now;
        if let Some(connection) = self.touch(conn) {
            connection.close(now);
            self.ready.push_back(conn);
        }
    }

    fn abort(&mut self, conn: ConnId) {
        self.end(conn, "");
    }

    fn load(&self) -> Load {
        self.meter.load()
    }
}
