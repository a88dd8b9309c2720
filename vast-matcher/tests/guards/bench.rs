//! One matcher with scripted clients, entry server and peers, which can say anything.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Point, Xy};
use vast_core::grants::{Authority, Grants, Rights, Role};
use vast_core::io::{Address, ConnId, Input, Load, Net, Node, Protocol};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::client::{Down, Login, Up};
use vast_core::wire::cluster::{Contact, Order};
use vast_core::wire::frame::Deframer;
use vast_core::wire::pieces::Assembler;
use vast_core::wire::revision::Revision;
use vast_core::wire::{control, hot};
use vast_matcher::{Matcher, MatcherSettings, Placement};

pub(crate) const ME: MatcherId = MatcherId(1);
pub(crate) const ENTRY: ConnId = ConnId(1);

pub(crate) fn name(text: &str) -> Name {
    Name::new("name", text).unwrap()
}

/// Knows the tokens `any`, `server`, `other-game`, `narrow` and `ann-only`.
#[derive(Default)]
struct Tokens(AtomicU64);

impl Authority for Tokens {
    fn verify(&self, token: &str, _: Time) -> Result<Grants, Error> {
        let any = Grants {
            game: name("game"),
            name: None,
            role: Role::Player,
            channels: None,
            extent_max: None,
            rights: Rights::default(),
        };
        match token {
            "any" => Ok(any),
            "server" => Ok(Grants { role: Role::Server, ..any }),
            "other-game" => Ok(Grants { game: name("other"), ..any }),
            "ann-only" => Ok(Grants { name: Some(name("ann")), ..any }),
            "narrow" => {
                Ok(Grants { channels: Some(vec![name("team/*")]), extent_max: Some(100.0), ..any })
            }
            _ => Err(Error::new(ErrorKind::Ticket, "forged")),
        }
    }

    fn mac(&self, bytes: &[u8]) -> [u8; 16] {
        bytes
            .iter()
            .fold(7_u128, |sum, &byte| sum.wrapping_mul(131).wrapping_add(byte.into()))
            .to_le_bytes()
    }

    fn verify_mac(&self, bytes: &[u8], mac: &[u8; 16]) -> bool {
        self.mac(bytes) == *mac
    }

    fn secret(&self) -> u128 {
        self.0.fetch_add(1, Ordering::Relaxed).into()
    }
}

#[derive(Default)]
pub(crate) struct Wire {
    pub(crate) stream: Deframer,
    /// As it was written, so that a test can see which bytes are shared.
    pub(crate) side: Vec<Bytes>,
    assembler: Assembler,
    pub(crate) datagrams: usize,
    /// What is written stays in the backlog.
    pub(crate) is_stalled: bool,
    pub(crate) is_paused: bool,
    pub(crate) is_closed: bool,
}

#[derive(Default)]
pub(crate) struct Wires(pub(crate) BTreeMap<ConnId, Wire>);

impl Wires {
    fn open(&mut self) -> ConnId {
        let conn = ConnId(self.0.len() as u64 + 1);
        self.0.insert(conn, Wire::default());
        conn
    }

    pub(crate) fn of(&mut self, conn: ConnId) -> &mut Wire {
        self.0.get_mut(&conn).unwrap()
    }
}

impl Net for Wires {
    fn dial(&mut self, _: &Address, _: Protocol) -> ConnId {
        self.open()
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.of(conn).stream.push(bytes);
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.of(conn).side.push(bytes);
    }

    fn send_datagram(&mut self, conn: ConnId, _: Bytes) {
        self.of(conn).datagrams += 1;
    }

    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        1200
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        if self.0[&conn].is_stalled { self.0[&conn].stream.pending_bytes() } else { 0 }
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.of(conn).is_paused = !reading;
    }

    fn close(&mut self, conn: ConnId) {
        self.of(conn).is_closed = true;
    }

    fn abort(&mut self, conn: ConnId) {
        self.close(conn);
    }

    fn load(&self) -> Load {
        Load::default()
    }
}

pub(crate) struct Bench {
    pub(crate) matcher: Matcher,
    pub(crate) wires: Wires,
    pub(crate) now: Time,
}

impl Bench {
    pub(crate) fn new(settings: MatcherSettings) -> Self {
        let mut bench = Self::unplaced(settings);
        bench.found();
        bench
    }

    pub(crate) fn unplaced(settings: MatcherSettings) -> Self {
        let now = Time::from_micros(1 << 50);

        let me = Contact { id: ME, address: "matcher:1".into() };
        let authority = Arc::new(Tokens::default());
        let matcher = Matcher::new(
            now,
            me,
            vec!["entry:1".into()],
            Placement::At(Xy::new(0.0, 0.0)),
            settings,
            authority,
        );
        let mut bench = Self { matcher, wires: Wires::default(), now };
        bench.wait(Duration::ZERO);
        bench.write(
            ENTRY,
            &control::encode(&Order::Hello {
                started: now,
                id: 1,
                revision: Some(Revision::NEWEST),
            }),
        );
        bench
    }

    pub(crate) fn found(&mut self) {
        let (site, name_plane) = (Xy::new(0.0, 0.0), MatcherSettings::default().cluster.world);
        self.write(ENTRY, &control::encode(&Order::Place { site, via: None, name_plane }));
    }

    pub(crate) fn wait(&mut self, time: Duration) {
        self.now = self.now + time;
        self.matcher.turn(self.now, &mut self.wires);
    }

    pub(crate) fn input(&mut self, input: Input) {
        self.matcher.handle(self.now, input, &mut self.wires);
        self.wait(Duration::ZERO);
    }

    pub(crate) fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        if !self.wires.of(conn).is_closed {
            self.input(Input::Stream { conn, bytes: Bytes::copy_from_slice(bytes) });
        }
    }

    pub(crate) fn say(&mut self, conn: ConnId, message: &Up) {
        self.write(conn, &control::encode(message));
    }

    pub(crate) fn accept(&mut self, protocol: Protocol) -> ConnId {
        let conn = self.wires.open();
        self.input(Input::Accepted { conn, protocol, remote: ([127, 0, 0, 1], 1).into() });
        conn
    }

    pub(crate) fn join(&mut self, token: &str, who: &str) -> ConnId {
        self.join_as(token, who, None)
    }

    pub(crate) fn join_as(&mut self, token: &str, who: &str, revision: Option<Revision>) -> ConnId {
        let conn = self.accept(Protocol::Client);
        let login =
            Login { token: token.into(), name: Some(name(who)), position: Point::default() };
        self.say(conn, &Up::Join { login, resume: None, revision, options: None });
        conn
    }

    /// A matcher that has said hello. The two zeros are the tags of that message.
    pub(crate) fn link(&mut self, id: u64) -> ConnId {
        let conn = self.accept(Protocol::Server);
        let from = Contact { id: MatcherId(id), address: "peer:1".into() };
        self.write(conn, &control::encode(&(0_u8, 0_u8, from, ME, 1_u64)));
        conn
    }

    /// Reads a client's side stream, and answers as an SDK does.
    pub(crate) fn read_side(&mut self, conn: ConnId) {
        while let Some(count) = {
            let wire = self.wires.of(conn);
            wire.assembler.push(&std::mem::take(&mut wire.side).concat()).unwrap()
        } {
            self.say(conn, &Up::Staged { count });
        }
    }

    /// The control messages, and the payloads of reliable publications, that a client has not read yet.
    pub(crate) fn read(&mut self, conn: ConnId) -> (Vec<Down>, Vec<Vec<u8>>) {
        let (mut messages, mut payloads) = (Vec::new(), Vec::new());
        let wire = self.wires.of(conn);
        while let Some(mut body) = wire.stream.next(usize::MAX).unwrap() {
            if let Ok(Down::Assemble { key }) = control::decode(&body) {
                body = wire.assembler.take(key).unwrap();
            }
            match hot::Down::decode(&body).unwrap() {
                Some(hot::Down::Message { payload, .. }) => payloads.push(payload.to_vec()),
                Some(_) => {}
                None => messages.push(control::decode(&body).unwrap()),
            }
        }
        (messages, payloads)
    }
}
