//! A crowd on a broker: one pipelined TCP connection for each client, and a subject for each cell.

use std::io::{self, ErrorKind, Read, Write};
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};
use vast_net::Clock;

use super::Crowd;
use super::cells::{Cells, Subject};
use crate::movement::Spot;
use crate::oracle::{Oracle, Via};
use crate::plan::Plan;
use crate::tally::Wire;

/// Holds a message of the largest payload, with room to read behind it.
const BUFFER_BYTES: usize = 2 << 20;
const OUTPUT_BYTES_MAX: usize = 16 << 20;
/// Connections read in one pump, so that sends stay on time.
const EVENTS_MAX: usize = 128;
const CELLS_ACROSS_MAX: f64 = 64.0;

pub(super) enum Frame<'a> {
    Message(&'a [u8]),
    Ping,
    Pong,
    Error(&'a [u8]),
    Other,
}

/// A broker's wire protocol.
pub(super) trait BrokerProtocol {
    const GREETING: &[u8];
    /// Follows the first subscriptions, and is answered by `Pong` once they are in effect.
    const BARRIER: &[u8];
    fn subscribe(out: &mut Vec<u8>, subject: &[u8]);
    fn unsubscribe(out: &mut Vec<u8>, subject: &[u8]);
    fn publish(out: &mut Vec<u8>, subject: &[u8], payload: &[u8]);
    /// The first frame and what follows it, unless it is incomplete.
    fn parse(input: &[u8]) -> Option<(Frame<'_>, &[u8])>;
}

/// A line without its end, and what follows it.
#[inline]
pub(super) fn split_line(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = input.iter().position(|&byte| byte == b'\r')?;
    Some((&input[..end], input.get(end + 2..)?))
}

/// As many bytes as the decimal `length` says, and what follows the line end behind them.
#[inline]
pub(super) fn split_counted<'a>(length: &[u8], input: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let push = |sum: u32, digit: &u8| sum.wrapping_mul(10).wrapping_add((digit & 15).into());
    let (bytes, rest) = input.split_at_checked(length.iter().fold(0, push) as usize)?;
    Some((bytes, rest.get(2..)?))
}

struct Connection {
    stream: TcpStream,
    /// The start of a frame whose end has not come.
    input: Vec<u8>,
    output: Vec<u8>,
    cells: Vec<u64>,
    is_ready: bool,
}

pub(super) struct BrokerCrowd<P> {
    address: SocketAddr,
    clock: Clock,
    cells: Cells,
    reaches: Vec<f32>,
    connections: Vec<Option<Connection>>,
    poll: Poll,
    events: Events,
    has_polled: bool,
    buffer: Vec<u8>,
    covering: Vec<u64>,
    wire: Wire,
    protocol: PhantomData<P>,
}

impl<P: BrokerProtocol> BrokerCrowd<P> {
    pub(super) fn new(
        plan: &Plan,
        clients: &[u32],
        address: SocketAddr,
        cell: f64,
        clock: Clock,
    ) -> Result<Self> {
        let least = 2.0 * f64::from(plan.reach_max()) / CELLS_ACROSS_MAX;
        ensure!(
            cell >= least,
            "a cell of {cell} is too small for these areas; give at least {least}"
        );
        Ok(Self {
            address,
            clock,
            cells: Cells::new(plan.scenario.area.shape, plan.side, cell),
            reaches: clients.iter().map(|&client| plan.reach(client)).collect(),
            connections: clients.iter().map(|_| None).collect(),
            poll: Poll::new()?,
            events: Events::with_capacity(EVENTS_MAX),
            has_polled: false,
            buffer: vec![0; BUFFER_BYTES],
            covering: Vec::new(),
            wire: Wire::default(),
            protocol: PhantomData,
        })
    }

    /// Changes only the subscriptions that differ.
    fn follow(&mut self, slot: usize, at: Spot) -> Result<&mut Connection> {
        let connection = self.connections[slot].as_mut().context("the connection has ended")?;
        let (old, new) = (&mut connection.cells, &mut self.covering);
        new.clear();
        new.extend(self.cells.covering(at, self.reaches[slot]));
        if new != old {
            for &cell in new.iter().filter(|cell| old.binary_search(cell).is_err()) {
                P::subscribe(&mut connection.output, Subject::of(cell).as_bytes());
            }
            for &cell in old.iter().filter(|cell| new.binary_search(cell).is_err()) {
                P::unsubscribe(&mut connection.output, Subject::of(cell).as_bytes());
            }
            std::mem::swap(old, new);
        }
        Ok(connection)
    }
}

impl Connection {
    fn send(&mut self, wire: &mut Wire) -> io::Result<()> {
        while !self.output.is_empty() {
            match self.stream.write(&self.output) {
                Ok(count) => {
                    wire.sent_bytes += count as u64;
                    self.output.drain(..count);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn receive<P: BrokerProtocol>(
        &mut self,
        buffer: &mut [u8],
        wire: &mut Wire,
        mut deliver: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        loop {
            let kept = self.input.len();
            let count = match self.stream.read(&mut buffer[kept..]) {
                Ok(0) => return Err(io::Error::other("the broker closed the connection")),
                Ok(count) => count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            };
            wire.received_bytes += count as u64;
            buffer[..kept].copy_from_slice(&self.input);
            let mut input = &buffer[..kept + count];
            while let Some((frame, rest)) = P::parse(input) {
                input = rest;
                match frame {
                    Frame::Message(payload) => deliver(payload),
                    Frame::Ping => self.output.extend_from_slice(b"PONG\r\n"),
                    Frame::Pong => self.is_ready = true,
                    Frame::Error(text) => {
                        return Err(io::Error::other(String::from_utf8_lossy(text)));
                    }
                    Frame::Other => {}
                }
            }
            self.input.clear();
            self.input.extend_from_slice(input);
            // With epoll, a short read has emptied the socket, and saves a second system call.
            if cfg!(target_os = "linux") && kept + count < buffer.len() {
                return Ok(());
            }
        }
    }
}

impl<P: BrokerProtocol> Crowd for BrokerCrowd<P> {
    fn join(&mut self, slot: usize, at: Spot) -> Result<()> {
        let mut stream = TcpStream::connect(self.address).context("cannot dial the broker")?;
        stream.set_nodelay(true)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut stream, Token(slot), interest)?;
        let (input, output, cells) = (Vec::new(), P::GREETING.to_vec(), Vec::new());
        self.connections[slot] = Some(Connection { stream, input, output, cells, is_ready: false });
        self.follow(slot, at)?.output.extend_from_slice(P::BARRIER);
        Ok(())
    }

    fn leave(&mut self, slot: usize) {
        self.connections[slot] = None;
    }

    fn is_ready(&self, slot: usize) -> bool {
        self.connections[slot].as_ref().is_some_and(|connection| connection.is_ready)
    }

    fn act(&mut self, slot: usize, at: Spot, payload: &[u8]) -> Result<()> {
        let (subject, mut wire) = (Subject::of(self.cells.at(at)), self.wire);
        let connection = self.follow(slot, at)?;
        ensure!(connection.output.len() < OUTPUT_BYTES_MAX, "the broker has stopped reading");
        P::publish(&mut connection.output, subject.as_bytes(), payload);
        connection.send(&mut wire)?;
        self.wire = wire;
        Ok(())
    }

    fn pump(&mut self, oracle: &mut Oracle) {
        if !self.has_polled {
            self.wait(Duration::ZERO);
        }
        self.has_polled = false;
        for event in &self.events {
            let Token(slot) = event.token();
            let Some(connection) = &mut self.connections[slot] else { continue };
            oracle.prepare(slot);
            let mut now = None;
            let deliver = |payload: &[u8]| {
                oracle.deliver(
                    slot,
                    *now.get_or_insert_with(|| self.clock.now()),
                    payload,
                    Via::Cell,
                );
            };
            let received = connection.receive::<P>(&mut self.buffer, &mut self.wire, deliver);
            if let Err(error) = received.and_then(|()| connection.send(&mut self.wire)) {
                oracle.disconnect(slot, error);
                self.connections[slot] = None;
            }
        }
    }

    fn wait(&mut self, timeout: Duration) {
        // Only a signal can make it fail, and that just ends the wait.
        _ = self.poll.poll(&mut self.events, Some(timeout));
        self.has_polled = true;
    }

    fn is_leaving(&self) -> bool {
        false
    }

    fn wire(&self) -> Wire {
        self.wire
    }
}

#[cfg(test)]
mod tests {
    use super::super::{nats::Nats, redis::Redis};
    use super::*;

    /// Reads `stream` in two pieces, cut at every place in turn.
    fn assert_payloads<P: BrokerProtocol>(stream: &[u8], wanted: &[&[u8]]) {
        for cut in 0..stream.len() {
            let (mut payloads, mut taken) = (Vec::new(), 0);
            for end in [cut, stream.len()] {
                while let Some((frame, rest)) = P::parse(&stream[taken..end]) {
                    taken = end - rest.len();
                    if let Frame::Message(payload) = frame {
                        payloads.push(payload);
                    }
                }
            }
            assert_eq!((&payloads[..], taken), (wanted, stream.len()), "cut at {cut}");
        }
    }

    #[test]
    fn messages_are_found_wherever_the_stream_is_cut() {
        let redis = b">3\r\n$9\r\nsubscribe\r\n$1\r\na\r\n:1\r\n+PONG\r\n\
                      >3\r\n$7\r\nmessage\r\n$1\r\na\r\n$4\r\n\r\n-x\r\n\
                      >3\r\n$7\r\nmessage\r\n$2\r\nab\r\n$10\r\n0123456789\r\n";
        assert_payloads::<Redis>(redis, &[b"\r\n-x", b"0123456789"]);
        let nats = b"INFO {}\r\nMSG a a 4\r\n\r\n-x\r\nPING\r\nMSG ab ab 10\r\n0123456789\r\n";
        assert_payloads::<Nats>(nats, &[b"\r\n-x", b"0123456789"]);
    }
}
