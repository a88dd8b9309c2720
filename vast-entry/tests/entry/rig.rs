//! An entry server, a network in memory, and matchers that say what a test tells them to.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Point, Xy};
use vast_core::grants::{Authority, Grants, Rights, Role};
use vast_core::io::{Address, ConnId, Input, Load, Net, Node, Protocol};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::client::{Down, Login, Up};
use vast_core::wire::cluster::{Contact, Counters, Order, Phase, Report, ToEntry};
use vast_core::wire::control;
use vast_core::wire::frame::Reader;
use vast_core::wire::revision::Revision;
use vast_entry::{Entry, EntrySettings};

pub(crate) const TICK: Duration = Duration::from_millis(250);

pub(crate) fn warm_up_seconds() -> f64 {
    EntrySettings::default().warm_up.as_secs_f64()
}

pub(crate) fn name(text: &str) -> Name {
    Name::new("name", text).unwrap()
}

/// Takes the token `good`, whose holder chooses a name.
struct Keys;

impl Authority for Keys {
    fn verify(&self, token: &str, _: Time) -> Result<Grants, Error> {
        let (game, role) = (name("game"), Role::Player);
        let grants = Grants {
            game,
            name: None,
            role,
            channels: None,
            extent_max: None,
            rights: Rights::default(),
        };
        (token == "good").then_some(grants).ok_or(Error::new(ErrorKind::Ticket, "forged"))
    }

    fn mac(&self, _: &[u8]) -> [u8; 16] {
        unreachable!("an entry server makes no MAC")
    }

    fn verify_mac(&self, _: &[u8], _: &[u8; 16]) -> bool {
        unreachable!("an entry server checks no mac")
    }

    fn secret(&self) -> u128 {
        unreachable!("an entry server needs no secret")
    }
}

#[derive(Default)]
pub(crate) struct Wires {
    written: BTreeMap<ConnId, Vec<u8>>,
    pub(crate) ended: BTreeSet<ConnId>,
}

impl Net for Wires {
    fn dial(&mut self, _: &Address, _: Protocol) -> ConnId {
        unreachable!("an entry server never dials")
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        if !self.ended.contains(&conn) {
            self.written.entry(conn).or_default().extend(bytes);
        }
    }

    fn write_side(&mut self, _: ConnId, _: Bytes) {}
    fn send_datagram(&mut self, _: ConnId, _: Bytes) {}

    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        1200
    }

    fn backlog_bytes(&self, _: ConnId) -> usize {
        0
    }

    fn set_reading(&mut self, _: ConnId, _: bool) {}

    fn close(&mut self, conn: ConnId) {
        self.ended.insert(conn);
    }

    fn abort(&mut self, conn: ConnId) {
        self.ended.insert(conn);
    }

    fn load(&self) -> Load {
        Load::default()
    }
}

pub(crate) fn report(id: u64, phase: Phase, site: Option<Xy>) -> Report {
    Report {
        contact: Contact { id: MatcherId(id), address: format!("m{id}:1").as_str().into() },
        phase,
        site: site.filter(|_| phase != Phase::Unplaced),
        rest_site: site,
        is_spare: phase == Phase::Spare,
        obeys: true,
        name_plane: None,
        clients: 0,
        clients_max: 4000,
        neighbours: Vec::new(),
        links: 0,
        subscriptions: 0,
        objects: 0,
        lag: Duration::ZERO,
        flush_interval: Duration::ZERO,
        sample: Vec::new(),
        counters: Counters::default(),
        clients_carried: None,
        revision: Some(Revision::NEWEST),
    }
}

pub(crate) fn active(id: u64, x: f64, y: f64) -> Report {
    report(id, Phase::Active, Some(Xy::new(x, y)))
}

pub(crate) struct Rig {
    pub(crate) entry: Entry,
    pub(crate) net: Wires,
    pub(crate) now: Time,
    /// Each repeats its report at every tick.
    pub(crate) matchers: BTreeMap<u64, (ConnId, Report)>,
    conns: u64,
}

impl Rig {
    pub(crate) fn new(settings: EntrySettings) -> Self {
        let now = Time::from_micros(1_000_000_000);
        let entry = Entry::new(now, 7, settings, Arc::new(Keys));
        Self { entry, net: Wires::default(), now, matchers: BTreeMap::new(), conns: 0 }
    }

    /// Past its warm-up, with default settings.
    pub(crate) fn with(reports: impl IntoIterator<Item = Report>) -> Self {
        let mut rig = Self::new(EntrySettings { warm_up: Duration::ZERO, ..Default::default() });
        for report in reports {
            rig.add(report);
        }
        rig
    }

    pub(crate) fn input(&mut self, input: Input) {
        self.entry.handle(self.now, input, &mut self.net);
        self.entry.turn(self.now, &mut self.net);
    }

    pub(crate) fn accept(&mut self, protocol: Protocol) -> ConnId {
        self.conns += 1;
        let conn = ConnId(self.conns);
        self.input(Input::Accepted { conn, protocol, remote: ([127, 0, 0, 1], 9).into() });
        conn
    }

    pub(crate) fn send(&mut self, conn: ConnId, bytes: Vec<u8>) {
        self.input(Input::Stream { conn, bytes: bytes.into() });
    }

    pub(crate) fn add(&mut self, report: Report) -> ConnId {
        let conn = self.accept(Protocol::Server);
        self.send(conn, control::encode(&ToEntry::Report(Box::new(report.clone()))));
        self.matchers.insert(report.contact.id.0, (conn, report));
        conn
    }

    pub(crate) fn matcher(&mut self, id: u64) -> &mut Report {
        &mut self.matchers.get_mut(&id).unwrap().1
    }

    pub(crate) fn tick(&mut self) {
        let end = self.now + TICK;
        for (conn, report) in self.matchers.values().cloned().collect::<Vec<_>>() {
            self.send(conn, control::encode(&ToEntry::Report(Box::new(report))));
        }
        while let Some(deadline) = self.entry.deadline().filter(|&deadline| deadline <= end) {
            assert!(deadline > self.now, "a deadline in the past would spin the loop");
            self.now = deadline;
            self.entry.turn(self.now, &mut self.net);
        }
        self.now = end;
    }

    pub(crate) fn run(&mut self, seconds: f64) {
        (0..(seconds / TICK.as_secs_f64()) as usize).for_each(|_| self.tick());
    }

    /// Takes what has been written to `conn`.
    pub(crate) fn read<T: DeserializeOwned>(&mut self, conn: ConnId) -> Vec<T> {
        let bytes = self.net.written.remove(&conn).unwrap_or_default();
        let mut reader = Reader::new(&bytes);
        std::iter::from_fn(|| reader.frame().unwrap())
            .map(|f| control::decode(f).unwrap())
            .collect()
    }

    /// Takes a matcher's orders, without the heartbeats.
    pub(crate) fn orders(&mut self, id: u64) -> Vec<Order> {
        let mut orders = self.read(self.matchers[&id].0);
        orders.retain(|order| !matches!(order, Order::Hello { .. }));
        orders
    }

    pub(crate) fn locate(&mut self, login: Login, avoid: Option<u64>) -> ConnId {
        let conn = self.accept(Protocol::Client);
        self.send(conn, control::encode(&Up::Locate { login, avoid: avoid.map(MatcherId) }));
        conn
    }

    /// The latest answer to a client.
    pub(crate) fn answer(&mut self, conn: ConnId) -> Answer {
        match self.read(conn).pop() {
            Some(Down::Go { matcher, .. }) => Answer::Go(matcher.0),
            Some(Down::Queued { .. }) => Answer::Queued,
            Some(Down::Closed { error }) => Answer::Closed(error.kind()),
            None => Answer::Nothing,
            other => panic!("an entry server does not say {other:?}"),
        }
    }

    pub(crate) fn ask(&mut self, login: Login) -> Answer {
        let conn = self.locate(login, None);
        self.answer(conn)
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Answer {
    Go(u64),
    Queued,
    Closed(ErrorKind),
    Nothing,
}

pub(crate) fn ann_at(x: f64, y: f64) -> Login {
    Login { token: "good".into(), name: Some(name("ann")), position: Point::new(x, y) }
}
