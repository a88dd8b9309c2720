//! One connection, as its node sees it: from quinn's events to inputs, and from writes to packets.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use bytes::Bytes;
use quinn_proto::crypto::rustls::HandshakeData;
use quinn_proto::{
    ConnectionError, ConnectionEvent, ConnectionHandle, Dir, Event, ReadError, Side, StreamEvent,
    StreamId, TransportErrorCode,
};
use vast_core::io::{ConnId, Input, Protocol, Room};

use crate::dial::Dial;
use crate::error::CLOSED;
use crate::flight::Flight;
use crate::outgoing::{DATAGRAM_BYTES_MIN, Outgoing, datagram_bytes_max};
use crate::port::Port;
#[cfg(feature = "server")]
use crate::server::web;
use crate::side::SideStreams;
use crate::socket::Sockets;
use crate::tls::ALPN_SERVER;
use crate::transport::{
    ACK_BYTES, ACK_HOLD, CLOSE_TIMEOUT, HANDSHAKE_TIMEOUT, IDLE_TIMEOUT, SERVER_WINDOW_BYTES,
};

/// What `send_twice` repeats at most, and for how long.
const TWICE_BYTES_MAX: usize = 16 << 10;
const TWICE_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Handshaking,
    Open,
    /// The node gets no more input from it, and quinn is closing it.
    Ended,
}

/// quinn's state of a connection, and the socket that it uses.
pub(crate) struct Quic {
    pub(crate) handle: ConnectionHandle,
    pub(crate) inner: quinn_proto::Connection,
    pub(crate) port: Port,
}

pub(crate) struct Connection {
    pub(crate) id: ConnId,
    pub(crate) stage: Stage,
    pub(crate) protocol: Protocol,
    /// Absent while a name is looked up.
    pub(crate) quic: Option<Quic>,
    pub(crate) dial: Option<Dial>,
    /// The address that admission counted it under.
    pub(crate) admitted: Option<IpAddr>,
    pub(crate) outgoing: Outgoing,
    pub(crate) is_reading: bool,
    /// Whether the node knows of it, and has not closed it.
    is_wanted: bool,
    /// The first that the dialling end opens for the node.
    stream: StreamId,
    side: SideStreams,
    flight: Flight,
    /// The node has asked for a `Writable`.
    pub(crate) awaits_room: bool,
    /// Until when, and for how many more bytes, packets of the stream are sent twice.
    twice: Option<(Instant, usize)>,
    /// Present if the other end is a browser.
    #[cfg(feature = "server")]
    web: Option<web::Session>,
    is_stream_open: bool,
    is_readable: bool,
    is_finish_due: bool,
    /// When the handshake or the close is given up.
    expires: Option<Instant>,
    /// Why it ended, until the node is told.
    failure: Option<String>,
    ack_due: Option<Instant>,
    unacked_bytes: usize,
    lost_packets: u64,
    /// Reading has opened the flow-control window, and the other end has yet to be told.
    owes_credit: bool,
}

impl Connection {
    pub(crate) fn new(id: ConnId, now: Instant, protocol: Protocol, dial: Option<Dial>) -> Self {
        Self {
            id,
            stage: Stage::Handshaking,
            protocol,
            quic: None,
            is_wanted: dial.is_some(),
            dial,
            admitted: None,
            outgoing: Outgoing::default(),
            is_reading: true,
            stream: StreamId::new(Side::Client, Dir::Bi, 0),
            side: SideStreams::default(),
            flight: Flight::new(now),
            awaits_room: false,
            twice: None,
            #[cfg(feature = "server")]
            web: None,
            is_stream_open: false,
            is_readable: false,
            is_finish_due: false,
            expires: Some(now + HANDSHAKE_TIMEOUT),
            failure: None,
            ack_due: None,
            unacked_bytes: 0,
            lost_packets: 0,
            owes_credit: false,
        }
    }

    pub(crate) fn is_wanted(&self) -> bool {
        self.is_wanted
    }

    pub(crate) fn receive(&mut self, now: Instant, event: ConnectionEvent, bytes: usize) {
        if let Some(quic) = &mut self.quic {
            quic.inner.handle_event(event);
            self.unacked_bytes += bytes;
            self.ack_due.get_or_insert(now + ACK_HOLD);
        }
    }

    /// Whether to send now, instead of letting the acknowledgement wait for the node's next write.
    pub(crate) fn needs_service_now(&mut self) -> bool {
        let Some(quic) = &self.quic else { return true };
        let total = quic.inner.stats().path.lost_packets;
        let lost_packets = total.saturating_sub(std::mem::replace(&mut self.lost_packets, total));
        self.outgoing.on_lost(lost_packets);
        lost_packets > 0
            || self.stage != Stage::Open
            || self.unacked_bytes >= ACK_BYTES
            || self.owes_credit
            || self.outgoing.is_held()
    }

    pub(crate) fn deadline(&mut self) -> Option<Instant> {
        let quic = self.quic.as_mut().and_then(|quic| quic.inner.poll_timeout());
        let attempt = self.dial.as_ref().and_then(|dial| dial.next_attempt);
        [quic, attempt, self.ack_due, self.expires].into_iter().flatten().min()
    }

    pub(crate) fn ack_due(&self) -> Option<Instant> {
        self.ack_due
    }

    pub(crate) fn on_deadline(&mut self, now: Instant) {
        if let Some(quic) = &mut self.quic {
            quic.inner.handle_timeout(now);
        }
        if self.expires.is_some_and(|expires| expires <= now) {
            let reason = self.dial.as_ref().map_or_else(String::new, Dial::timed_out);
            self.fail(reason);
        }
    }

    pub(crate) fn fail(&mut self, reason: String) {
        self.failure.get_or_insert(reason);
    }

    /// Starts an orderly end: the backlog, then FIN, then the other end's CONNECTION_CLOSE.
    pub(crate) fn close(&mut self, now: Instant) {
        self.is_wanted = false;
        self.is_reading = true;
        self.is_finish_due = true;
        self.outgoing.side = Default::default();
        self.expires.get_or_insert(now + CLOSE_TIMEOUT);
    }

    /// Ends it now, and tells the other end why.
    pub(crate) fn end(&mut self, now: Instant, reason: &str) {
        self.stage = Stage::Ended;
        self.is_wanted = false;
        self.expires = None;
        self.dial = None;
        self.outgoing = Outgoing::default();
        if let Some(quic) = &mut self.quic {
            let code = u8::from(!reason.is_empty());
            quic.inner.close(now, code.into(), Bytes::copy_from_slice(reason.as_bytes()));
        }
    }

    pub(crate) fn next_input(&mut self, now: Instant) -> Option<Input> {
        if self.stage == Stage::Ended {
            return None;
        }
        if let Some(input) = self.next_event(now) {
            return Some(input);
        }
        while self.stage == Stage::Open
            && let Some(input) = self.next_payload()
        {
            if self.is_wanted {
                return Some(input);
            }
        }
        if self.has_awaited_room() {
            self.awaits_room = false;
            return Some(Input::Writable { conn: self.id });
        }
        let reason = self.failure.take()?;
        // A browser also resets its streams, which may have been noticed first.
        #[cfg(feature = "server")]
        let reason = match &self.web {
            Some(web) if web.has_left() => Input::LEFT.to_owned(),
            _ => reason,
        };
        let was_wanted = self.is_wanted;
        self.end(now, "");
        was_wanted.then_some(Input::Closed { conn: self.id, reason })
    }

    fn next_event(&mut self, now: Instant) -> Option<Input> {
        loop {
            let quic = &mut self.quic.as_mut()?.inner;
            let event = quic.poll()?;
            #[cfg(feature = "server")]
            if let (Some(web), Event::Stream(event)) = (&mut self.web, &event)
                && !matches!(event, StreamEvent::Stopped { .. })
            {
                let outcome = web.on_event(quic, event);
                (self.is_stream_open, self.is_readable) = (web.is_open(), web.is_open());
                self.side.note_readable(web.side_stream());
                match outcome {
                    Ok(needs_answer) => self.owes_credit |= needs_answer,
                    Err(reason) => self.fail(reason.into()),
                }
                continue;
            }
            match event {
                Event::Connected => {
                    if let Some(input) = self.on_connected(now) {
                        return Some(input);
                    }
                }
                Event::Stream(StreamEvent::Opened { dir: Dir::Uni }) => {
                    self.side.note_readable(quic.streams().accept(Dir::Uni));
                }
                Event::Stream(StreamEvent::Readable { id }) if id.dir() == Dir::Uni => {
                    self.side.note_readable(None);
                }
                Event::Stream(StreamEvent::Opened { .. }) => {
                    self.is_stream_open |= quic.streams().accept(Dir::Bi).is_some();
                    self.is_readable = true;
                }
                Event::Stream(StreamEvent::Readable { .. }) => self.is_readable = true,
                Event::Stream(StreamEvent::Stopped { .. }) => {
                    self.fail("the other end stopped reading".into());
                }
                Event::ConnectionLost { reason } => {
                    let reason = describe(&reason, self.dial.as_ref());
                    self.fail(reason);
                }
                _ => {}
            }
        }
    }

    fn on_connected(&mut self, now: Instant) -> Option<Input> {
        let quic = &mut self.quic.as_mut()?.inner;
        self.stage = Stage::Open;
        self.expires = self.is_finish_due.then(|| now + CLOSE_TIMEOUT);
        if self.dial.take().is_some() {
            self.is_stream_open = quic.streams().open(Dir::Bi).is_some();
            return self.is_wanted.then_some(Input::Connected { conn: self.id });
        }
        let session = quic.crypto_session();
        let handshake = session.handshake_data().and_then(|any| any.downcast().ok());
        let alpn = handshake.and_then(|data: Box<HandshakeData>| data.protocol);
        if alpn.as_deref() == Some(ALPN_SERVER) {
            // TLS has verified any certificate that was shown, but lets clients show none.
            if session.peer_identity().is_none() {
                self.end(now, "the server protocol needs the cluster's certificate");
                return None;
            }
            self.protocol = Protocol::Server;
            quic.set_receive_window(SERVER_WINDOW_BYTES.into());
            quic.set_send_window(SERVER_WINDOW_BYTES.into());
        }
        #[cfg(feature = "server")]
        if alpn.as_deref() == Some(web::ALPN_WEB) {
            match web::Session::start(quic) {
                Ok(session) => (self.web, self.stream) = (Some(session), web::Session::stream()),
                Err(reason) => {
                    self.end(now, reason);
                    return None;
                }
            }
        }
        self.is_wanted = true;
        let remote = quic.remote_address();
        let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
        Some(Input::Accepted { conn: self.id, protocol: self.protocol, remote })
    }

    fn next_payload(&mut self) -> Option<Input> {
        let quic = &mut self.quic.as_mut()?.inner;
        #[cfg(feature = "server")]
        if let Some(web) = &self.web
            && let Some(bytes) =
                std::iter::from_fn(|| quic.datagrams().recv()).find_map(|bytes| web.unwrap(&bytes))
        {
            return Some(Input::Datagram { conn: self.id, bytes });
        }
        if let Some(bytes) = quic.datagrams().recv() {
            return Some(Input::Datagram { conn: self.id, bytes });
        }
        if !self.is_reading {
            return None;
        }
        self.next_of_stream().or_else(|| self.next_of_side())
    }

    fn next_of_side(&mut self) -> Option<Input> {
        let is_for_client = self.protocol == Protocol::Client && self.is_stream_open;
        let quic = &mut self.quic.as_mut().filter(|_| is_for_client)?.inner;
        Some(Input::Side { conn: self.id, bytes: self.side.read(quic, &mut self.owes_credit)? })
    }

    fn next_of_stream(&mut self) -> Option<Input> {
        let quic = &mut self.quic.as_mut().filter(|_| self.is_readable)?.inner;
        let mut stream = quic.recv_stream(self.stream);
        let mut chunks = stream.read(true).ok()?;
        let next = chunks.next(usize::MAX);
        self.owes_credit |= chunks.finalize().should_transmit();
        match next {
            Ok(Some(chunk)) => return Some(Input::Stream { conn: self.id, bytes: chunk.bytes }),
            Ok(None) | Err(ReadError::Reset(_)) => self.fail(CLOSED.into()),
            Err(ReadError::Blocked) => {}
        }
        self.is_readable = false;
        None
    }

    pub(crate) fn write_side(&mut self, bytes: Bytes) {
        #[cfg(feature = "server")]
        if self.web.is_some() && self.outgoing.side.written == 0 {
            self.outgoing.side.push(web::Session::SIDE_PREFIX);
        }
        self.outgoing.side.push(bytes);
    }

    pub(crate) fn room(&self, now: Instant) -> Room {
        let is_full = self.outgoing.stream.unsent_bytes + self.outgoing.side.unsent_bytes > 0;
        let free_bytes = if is_full { 0 } else { self.flight.free_bytes(now) };
        Room::new(free_bytes + self.flight.ahead_bytes(), self.outgoing.backlog_bytes())
    }

    pub(crate) fn has_awaited_room(&self) -> bool {
        let backlog_bytes = || self.outgoing.backlog_bytes().iter().sum::<usize>();
        self.awaits_room && self.is_wanted && backlog_bytes() <= self.flight.ahead_bytes() / 2
    }

    pub(crate) fn send_twice(&mut self, now: Instant) {
        self.twice = Some((now + TWICE_TIME, TWICE_BYTES_MAX));
    }

    pub(crate) fn push_datagram(&mut self, now: Instant, bytes: Bytes) {
        #[cfg(feature = "server")]
        let bytes = if self.web.is_some() { web::Session::wrap(&bytes) } else { bytes };
        self.outgoing.push_datagram(now, bytes);
    }

    pub(crate) fn datagram_bytes_max(&mut self) -> usize {
        let Some(quic) = &mut self.quic else { return DATAGRAM_BYTES_MIN };
        let bytes = datagram_bytes_max(&mut quic.inner);
        #[cfg(feature = "server")]
        if self.web.is_some() {
            return bytes - web::Session::DATAGRAM_PREFIX_BYTES;
        }
        bytes
    }

    /// Sends all that may be sent. False if the socket filled up first.
    pub(crate) fn transmit(&mut self, now: Instant, sockets: &mut Sockets) -> bool {
        let Some(Quic { inner: quic, port, .. }) = &mut self.quic else { return true };
        (self.ack_due, self.unacked_bytes, self.owes_credit) = (None, 0, false);
        // A server that dials opens its stream at once, even if it has nothing to write.
        let is_writable = self.is_stream_open || self.protocol == Protocol::Server;
        let stream = is_writable.then_some(self.stream);
        let is_open = self.stage == Stage::Open;
        let mut is_first_round = true;
        loop {
            let has_fed = is_open
                && (self.outgoing.feed(now, quic, stream)
                    | self.side.feed(quic, &mut self.outgoing.side));
            if !(has_fed || is_first_round) {
                break;
            }
            is_first_round = false;
            if is_open && self.is_finish_due && self.is_stream_open && self.outgoing.is_empty() {
                self.is_finish_due = false;
                // It fails only if the other end has stopped the stream, which ends us anyway.
                _ = quic.send_stream(self.stream).finish();
            }
            self.twice.take_if(|(until, _)| now >= *until);
            let mut twice = self.twice.as_mut().filter(|_| self.outgoing.stream.unsent_bytes > 0);
            let (segments, mut bytes, mut last_bytes) = (sockets.segments_max(*port), 0, 0);
            while !sockets.is_blocked()
                && let Some(transmit) = quic.poll_transmit(now, segments, &mut sockets.buffer)
            {
                bytes += transmit.size;
                last_bytes = (transmit.size - 1) % transmit.segment_size.unwrap_or(usize::MAX) + 1;
                match twice.as_mut().filter(|(_, left_bytes)| *left_bytes >= transmit.size) {
                    Some((_, left_bytes)) => {
                        *left_bytes -= transmit.size;
                        sockets.send_twice(*port, transmit);
                    }
                    None => sockets.send(*port, transmit),
                }
            }
            if bytes > 0 {
                self.outgoing.on_sent(bytes, last_bytes, quic);
                self.flight.note_sent(now, bytes, quic);
            }
            if sockets.is_blocked() {
                return false;
            }
        }
        sockets.stats.datagram_drops += std::mem::take(&mut self.outgoing.drops);
        true
    }
}

fn describe(error: &ConnectionError, dial: Option<&Dial>) -> String {
    // The other end chose these bytes, and they end up in logs and terminals.
    let clean = |text: &str| text.chars().filter(|c| !c.is_control()).take(256).collect::<String>();
    let cause = match error {
        ConnectionError::ApplicationClosed(close) if close.reason.is_empty() => CLOSED.to_owned(),
        ConnectionError::ApplicationClosed(close) => clean(&String::from_utf8_lossy(&close.reason)),
        // QUIC withholds the reason until the handshake is over.
        ConnectionError::ConnectionClosed(close)
            if close.error_code == TransportErrorCode::APPLICATION_ERROR =>
        {
            "the server is stopping, or has reached its limit `handshakes_max`".to_owned()
        }
        ConnectionError::TimedOut => {
            format!("the other end was silent for {} s", IDLE_TIMEOUT.as_secs())
        }
        ConnectionError::TransportError(error) if error.reason.contains("certificate") => {
            format!("{}; are the ticket or the keys those of another cluster?", error.reason)
        }
        other => clean(&other.to_string()),
    };
    match dial {
        Some(dial) => format!("cannot connect to {}: {cause}", dial.address),
        None => cause,
    }
}
