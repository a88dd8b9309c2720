//! The HTTP/3 around a browser's one WebTransport session.

use bytes::Bytes;
use quinn_proto::{Connection, Dir, ReadError, Side, StreamEvent, StreamId};

use super::request::{self, ACCEPTED, NOT_FOUND};
use crate::error::CLOSED;

/// A browser's request takes a few hundred bytes.
const REQUEST_BYTES_MAX: usize = 8 << 10;
/// The type of a WebTransport stream.
const STREAM_SIGNAL: u64 = 0x41;
/// That of a unidirectional one.
const UNI_SIGNAL: u64 = 0x54;
/// The session is that of the first request. This is also the prefix of its datagrams.
const SESSION_ID: u8 = 0;

/// The capsule that closes a session with the code 1 and no reason, by which a client leaves.
const LEAVE_CAPSULE: [u8; 7] = [0x68, 0x43, 4, 0, 0, 0, 1];

/// Our control stream: its type, and a SETTINGS frame.
const SETTINGS: &[u8] = b"\x00\x04\x1c\
    \x08\x01\
    \x33\x01\
    \x80\xff\xd2\x77\x01\
    \xab\x60\x37\x42\x01\
    \xab\x60\x37\x43\x01\
    \xc0\x00\x00\x00\xc6\x71\x70\x6a\x01";

fn request_stream() -> StreamId {
    StreamId::new(Side::Client, Dir::Bi, 0)
}

enum Stage {
    /// What has come of the request.
    Requesting(Vec<u8>),
    /// What has come of the prefix of the client's stream.
    Opening(Vec<u8>),
    Open,
    /// The browser has been told, and will close the connection.
    Refused,
}

/// The HTTP/3 state of a browser's connection. An `Err` from a method is the reason to close it.
pub(crate) struct Session {
    stage: Stage,
    /// The browser's unidirectional streams whose type is not yet known, and what has come of each.
    untyped: Vec<(StreamId, Vec<u8>)>,
    side_stream: Option<StreamId>,
    /// The last bytes of the capsules that follow the request.
    tail: Vec<u8>,
}

impl Session {
    /// Bytes that each datagram spends on naming the session.
    pub(crate) const DATAGRAM_PREFIX_BYTES: usize = 1;

    /// What our side stream starts with: `UNI_SIGNAL` and the session.
    pub(crate) const SIDE_PREFIX: Bytes = Bytes::from_static(&[0x40, UNI_SIGNAL as u8, SESSION_ID]);

    /// The client's stream, which follows the request's.
    pub(crate) fn stream() -> StreamId {
        StreamId::new(Side::Client, Dir::Bi, 1)
    }

    /// Offers extended CONNECT, datagrams and one session, with the settings of each WebTransport
    /// draft that browsers use.
    pub(crate) fn start(quic: &mut Connection) -> Result<Self, &'static str> {
        let control = quic.streams().open(Dir::Uni).ok_or("HTTP/3 needs a control stream")?;
        write(quic, control, SETTINGS)?;
        Ok(Self {
            stage: Stage::Requesting(Vec::new()),
            untyped: Vec::new(),
            side_stream: None,
            tail: Vec::new(),
        })
    }

    /// Whether the rest of the client's stream, and its datagrams, are the node's.
    pub(crate) fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Open)
    }

    /// The client's side stream, once its prefix has been read.
    pub(crate) fn side_stream(&self) -> Option<StreamId> {
        self.side_stream
    }

    /// Reads HTTP/3's own streams. False if the event concerned only the node's stream.
    pub(crate) fn on_event(
        &mut self,
        quic: &mut Connection,
        event: &StreamEvent,
    ) -> Result<bool, &'static str> {
        match *event {
            StreamEvent::Readable { id } if id == Self::stream() && self.is_open() => {
                return Ok(false);
            }
            StreamEvent::Readable { id } if Some(id) == self.side_stream => return Ok(false),
            StreamEvent::Readable { id } if id.dir() == Dir::Uni => self.read_uni(quic, id),
            StreamEvent::Opened { dir } => {
                while let Some(id) = quic.streams().accept(dir) {
                    if dir == Dir::Uni {
                        self.untyped.push((id, Vec::new()));
                        self.read_uni(quic, id);
                    } else if id.index() > Self::stream().index() {
                        return Err("a session has one stream");
                    }
                }
            }
            _ => {}
        }
        self.advance(quic).map(|()| true)
    }

    /// Finds the side stream by its prefix. The browser's settings and tables change nothing that we do.
    fn read_uni(&mut self, quic: &mut Connection, id: StreamId) {
        while let Some(index) = self.untyped.iter().position(|(other, _)| *other == id) {
            let bytes = &mut self.untyped[index].1;
            let is_side = match read(quic, id, 1) {
                Ok(None) => return,
                Ok(Some(byte)) => {
                    bytes.extend(byte);
                    let mut rest = &bytes[..];
                    match request::varint(&mut rest).map(|it| (it, request::varint(&mut rest))) {
                        None | Some((UNI_SIGNAL, None)) => continue,
                        Some(prefix) => prefix == (UNI_SIGNAL, Some(SESSION_ID.into())),
                    }
                }
                Err(_) => false,
            };
            self.untyped.swap_remove(index);
            if is_side && self.side_stream.is_none() {
                self.side_stream = Some(id);
                return;
            }
        }
        _ = discard(quic, id);
    }

    fn advance(&mut self, quic: &mut Connection) -> Result<(), &'static str> {
        while let Stage::Requesting(bytes) = &mut self.stage {
            let Some(chunk) = read(quic, request_stream(), REQUEST_BYTES_MAX)? else {
                return Ok(());
            };
            bytes.extend(chunk);
            match request::is_ours(bytes) {
                Some(true) => {
                    write(quic, request_stream(), ACCEPTED)?;
                    self.stage = Stage::Opening(Vec::new());
                }
                Some(false) => {
                    write(quic, request_stream(), NOT_FOUND)?;
                    _ = quic.send_stream(request_stream()).finish();
                    self.stage = Stage::Refused;
                }
                None if bytes.len() > REQUEST_BYTES_MAX => return Err("the request is too long"),
                None => {}
            }
        }
        while let Stage::Opening(bytes) = &mut self.stage
            && let Some(byte) = read(quic, Self::stream(), 1)?
        {
            bytes.extend(byte);
            let mut rest = &bytes[..];
            match request::varint(&mut rest).and_then(|a| Some((a, request::varint(&mut rest)?))) {
                Some(prefix) if prefix == (STREAM_SIGNAL, SESSION_ID.into()) => {
                    self.stage = Stage::Open
                }
                Some(_) => return Err("the second stream is not the session's"),
                None => {}
            }
        }
        // Only capsules follow the request. We need only the one that closes the session, and the
        // stream ends right after it, so keeping the last bytes is enough.
        while let Some(chunk) = read(quic, request_stream(), usize::MAX)? {
            self.tail.extend(chunk);
            self.tail.drain(..self.tail.len().saturating_sub(LEAVE_CAPSULE.len()));
        }
        Ok(())
    }

    /// Whether the browser has closed the session with the code of a leave.
    pub(crate) fn has_left(&self) -> bool {
        self.tail == LEAVE_CAPSULE
    }

    /// A datagram as it is sent.
    pub(crate) fn wrap(datagram: &[u8]) -> Bytes {
        [&[SESSION_ID], datagram].concat().into()
    }

    /// What a received datagram holds for the node, if anything.
    pub(crate) fn unwrap(&self, datagram: &Bytes) -> Option<Bytes> {
        let mut rest = &datagram[..];
        let is_ours = self.is_open() && request::varint(&mut rest)? == u64::from(SESSION_ID);
        is_ours.then(|| datagram.slice_ref(rest))
    }
}

fn write(quic: &mut Connection, id: StreamId, bytes: &[u8]) -> Result<(), &'static str> {
    let is_whole = quic.send_stream(id).write(bytes) == Ok(bytes.len());
    is_whole.then_some(()).ok_or("the other end's window is too small for HTTP/3")
}

fn read(
    quic: &mut Connection,
    id: StreamId,
    bytes_max: usize,
) -> Result<Option<Bytes>, &'static str> {
    let mut stream = quic.recv_stream(id);
    let mut chunks = stream.read(true).map_err(|_| CLOSED)?;
    let next = chunks.next(bytes_max);
    // The connection is serviced after every event that is read here.
    _ = chunks.finalize();
    match next {
        Ok(Some(chunk)) => Ok(Some(chunk.bytes)),
        Err(ReadError::Blocked) => Ok(None),
        Ok(None) | Err(ReadError::Reset(_)) => Err(CLOSED),
    }
}

fn discard(quic: &mut Connection, id: StreamId) -> Result<(), &'static str> {
    while read(quic, id, usize::MAX)?.is_some() {}
    Ok(())
}
