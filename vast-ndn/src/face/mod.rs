//! Sockets: the only I/O of this crate.

mod listener;
mod socket;
mod uplink;
mod uri;

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mio::event::Event;
use mio::{Events, Poll, Registry, Token, Waker};
use vast_client::Time;

pub(crate) use listener::Listener;
pub(crate) use uplink::Uplink;
pub use uri::Uri;

use crate::node::Arrival;
use crate::packet::frame_bytes;
use socket::Socket;

const WAKER: Token = Token(usize::MAX);
/// The most that is read from one face in one turn, so that a busy one cannot hold up the others.
const READ_BYTES: usize = 64 << 10;
/// Past this a face's packets are dropped, as a network would drop them.
const OUTBOX_BYTES_MAX: usize = 4 << 20;

/// How a node reaches NDN: through an `Uplink` to a forwarder, or as a `Listener` that is one.
pub(crate) trait Attachment: Send {
    fn on_ready(&mut self, event: &Event);
    fn read(&mut self, now: Time, registry: &Registry) -> Vec<Arrival>;
    fn write(&mut self, now: Time, packets: Vec<Bytes>);
    /// When it must be read again even if no socket becomes ready.
    fn deadline(&self) -> Option<Time>;
    fn count(&self, counters: &mut crate::counters::Counters);
}

/// Waits for sockets, a deadline or another thread.
pub(crate) struct Reactor {
    poll: Poll,
    events: Events,
}

impl Reactor {
    pub(crate) fn new() -> io::Result<(Self, Arc<Waker>)> {
        let poll = Poll::new()?;
        let waker = Arc::new(Waker::new(poll.registry(), WAKER)?);
        Ok((Self { poll, events: Events::with_capacity(256) }, waker))
    }

    pub(crate) fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub(crate) fn wait(
        &mut self,
        timeout: Option<Duration>,
        attachment: &mut dyn Attachment,
    ) -> io::Result<()> {
        match self.poll.poll(&mut self.events, timeout) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => self
                .events
                .iter()
                .filter(|it| it.token() != WAKER)
                .for_each(|it| attachment.on_ready(it)),
        }
        Ok(())
    }
}

/// Packets over one stream socket.
struct Face {
    socket: Socket,
    /// The start of a packet whose end has not come.
    inbox: Vec<u8>,
    outbox: Vec<u8>,
    is_readable: bool,
    is_writable: bool,
    /// The other end has closed. No further readiness event will come, so it must be read to its
    /// end.
    is_closing: bool,
}

impl Face {
    fn new(mut socket: Socket, token: Token, registry: &Registry) -> io::Result<Self> {
        socket.register(registry, token)?;
        let (inbox, outbox) = Default::default();
        Ok(Self { socket, inbox, outbox, is_readable: true, is_writable: true, is_closing: false })
    }

    fn on_ready(&mut self, event: &Event) {
        self.is_closing |= event.is_read_closed() || event.is_error();
        self.is_readable |= event.is_readable() || self.is_closing;
        self.is_writable |= event.is_writable();
    }

    /// After an error the face must be closed. Its kind is `InvalidData` if the framing was lost.
    fn read(&mut self, buffer: &mut [u8], mut each: impl FnMut(Bytes)) -> io::Result<()> {
        if !self.is_readable {
            return Ok(());
        }
        let count = match self.socket.read(buffer) {
            Ok(0) => {
                return Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed it"));
            }
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            Err(error) => return Err(error),
        };
        // On Unix a short read has drained the socket, which saves a call for each packet.
        self.is_readable = count > 0 && (count == buffer.len() || self.is_closing || !cfg!(unix));
        self.inbox.extend_from_slice(&buffer[..count]);
        let mut rest = &self.inbox[..];
        let lost = |why| io::Error::new(ErrorKind::InvalidData, why);
        while let Some(size) = frame_bytes(rest).map_err(lost)? {
            // A copy, so that a name which is kept does not hold on to the whole buffer.
            each(Bytes::copy_from_slice(&rest[..size]));
            rest = &rest[size..];
        }
        self.inbox.drain(..self.inbox.len() - rest.len());
        Ok(())
    }

    /// Returns false if the packet was dropped for lack of room.
    fn queue(&mut self, packet: &[u8]) -> bool {
        // A packet that is too large would make the other end close the face.
        let fits = packet.len() <= crate::packet::PACKET_BYTES_MAX
            && self.outbox.len() + packet.len() <= OUTBOX_BYTES_MAX;
        if fits {
            self.outbox.extend_from_slice(packet);
        }
        fits
    }

    /// A failure is left for the next read to find.
    fn flush(&mut self) {
        while self.is_writable && !self.outbox.is_empty() {
            match self.socket.write(&self.outbox) {
                Ok(count @ 1..) => drop(self.outbox.drain(..count)),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                _ => self.is_writable = false,
            }
        }
    }
}
