//! A network that only notes what a session does to it.

use bytes::Bytes;
use vast_core::io::{Address, ConnId, Load, Net, Protocol};
use vast_core::wire::frame::Reader;

use crate::conversation::format::{ENTRY, SIDE};

/// What every QUIC path carries.
const DATAGRAM_BYTES_MAX: usize = 1100;

/// One call of a session to its network.
#[derive(Debug)]
#[allow(missing_docs, reason = "as the methods of `Net`")]
pub enum Output {
    Dial(Address),
    Write(Bytes),
    WriteSide(Bytes),
    Datagram(Bytes),
    Close,
    Abort,
}

/// A frame that the session has sent to a matcher.
#[derive(Clone, Debug)]
pub struct Frame {
    /// `address` for the stream, `address/side` for the side stream, `address/epoch` for a datagram.
    pub lane: String,
    /// The frame without its length.
    pub body: Bytes,
}

impl Frame {
    /// Whether it went on the stream.
    pub fn is_reliable(&self) -> bool {
        !self.lane.contains('/')
    }

    /// Whether it went on the side stream.
    pub fn is_bulk(&self) -> bool {
        self.lane.ends_with(SIDE)
    }
}

struct Connection {
    /// [`ENTRY`] for any entry server.
    address: String,
    is_open: bool,
    /// The last frame sent to an entry server.
    question: Bytes,
}

/// A session's connections.
#[derive(Default)]
pub struct Connections {
    /// For a real network to repeat.
    pub outputs: Vec<(ConnId, Output)>,
    entries: Vec<String>,
    all: Vec<Connection>,
    dials: Vec<String>,
    closes: Vec<String>,
    frames: Vec<Frame>,
}

impl Connections {
    pub(super) fn new(entries: &[String]) -> Self {
        Self { entries: entries.to_vec(), ..Self::default() }
    }

    /// The oldest open connection to `address`.
    pub fn find(&self, address: &str) -> Option<ConnId> {
        let index = self.all.iter().position(|each| each.is_open && each.address == address)?;
        Some(ConnId(index as u64))
    }

    /// The address of a matcher, or [`ENTRY`].
    pub fn address(&self, conn: ConnId) -> &str {
        &self.all[conn.0 as usize].address
    }

    /// What an entry server was asked.
    pub fn question(&self, conn: ConnId) -> &[u8] {
        &self.all[conn.0 as usize].question
    }

    /// Whether neither end has closed it.
    pub fn is_open(&self, conn: ConnId) -> bool {
        self.all[conn.0 as usize].is_open
    }

    pub(super) fn is_asking(&self) -> bool {
        self.find(ENTRY).is_some()
    }

    pub(super) fn forget(&mut self, conn: ConnId) {
        self.all[conn.0 as usize].is_open = false;
    }

    /// The matchers dialled, those closed, and the frames sent to them.
    pub(super) fn take_traffic(&mut self) -> (Vec<String>, Vec<String>, Vec<Frame>) {
        use std::mem::take;
        self.closes.sort();
        (take(&mut self.dials), take(&mut self.closes), take(&mut self.frames))
    }

    fn note_frames(&mut self, conn: ConnId, lane: &str, mut reader: Reader<'_>) {
        while let Some(body) = reader.frame().expect("a session writes whole frames") {
            let body = Bytes::copy_from_slice(body);
            if self.address(conn) == ENTRY {
                self.all[conn.0 as usize].question = body;
            } else {
                self.frames.push(Frame { lane: lane.to_owned(), body });
            }
        }
    }

    fn end(&mut self, conn: ConnId, how: Output) {
        if self.is_open(conn) && self.address(conn) != ENTRY {
            self.closes.push(self.address(conn).to_owned());
        }
        self.forget(conn);
        self.outputs.push((conn, how));
    }
}

impl Net for Connections {
    fn dial(&mut self, address: &Address, _: Protocol) -> ConnId {
        let conn = ConnId(self.all.len() as u64);
        self.outputs.push((conn, Output::Dial(address.clone())));
        let mut address = address.to_string();
        if self.entries.contains(&address) {
            address = ENTRY.to_owned();
        } else {
            self.dials.push(address.clone());
        }
        self.all.push(Connection { address, is_open: true, question: Bytes::new() });
        conn
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        let lane = self.address(conn).to_owned();
        self.note_frames(conn, &lane, Reader::new(bytes));
        self.outputs.push((conn, Output::Write(Bytes::copy_from_slice(bytes))));
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.note_frames(conn, &format!("{}{SIDE}", self.address(conn)), Reader::new(&bytes));
        self.outputs.push((conn, Output::WriteSide(bytes)));
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        let mut reader = Reader::new(&bytes);
        let epoch = reader.varint().expect("a datagram starts with its epoch");
        self.note_frames(conn, &format!("{}/{epoch}", self.address(conn)), reader);
        self.outputs.push((conn, Output::Datagram(bytes)));
    }

    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        DATAGRAM_BYTES_MAX
    }

    fn backlog_bytes(&self, _: ConnId) -> usize {
        0
    }

    fn set_reading(&mut self, _: ConnId, reading: bool) {
        assert!(reading, "no conversation is large enough to fill a queue");
    }

    fn close(&mut self, conn: ConnId) {
        self.end(conn, Output::Close);
    }

    fn abort(&mut self, conn: ConnId) {
        self.end(conn, Output::Abort);
    }

    fn load(&self) -> Load {
        Load::default()
    }
}
