use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_client::backend::{Operation, Performed};
use vast_client::{Area, Error, Event, Point, Put, Status, Time};
use vast_core::name::Name as Label;
use vast_core::wire::object::WatchSpec;

use crate::context::Context;
use crate::forwarder::{FaceId, Forwarder};
use crate::key::Signer;
use crate::management::{Command, RouteKind};
use crate::node::Arrival;
use crate::packet::{Data, Interest, Meta, Name, Packet, Selectors};
use crate::peer::Peer;
use crate::schema::Schema;
use crate::{Key, Octree, Trust};

pub(super) const START: Time = Time::from_micros(1_800_000_000_000_000);
pub(super) const SELECTORS: Selectors =
    Selectors { can_be_prefix: true, must_be_fresh: true, lifetime: Duration::from_secs(1) };
/// The time that a packet takes from the forwarder to a client.
const STEP: Duration = Duration::from_millis(1);

pub(super) fn schema() -> Schema {
    Schema::new("/p", "g", Octree::default()).unwrap()
}

/// A name below the game's.
pub(super) fn name(path: &str) -> Name {
    format!("/p/g/{path}").parse().unwrap()
}

pub(super) fn interest(path: &str) -> Bytes {
    Interest::encode(&name(path), SELECTORS, rand::random(), &[])
}

pub(super) fn data(name: &Name, content: &[u8]) -> Bytes {
    let (meta, signer) =
        (Meta { freshness: Duration::from_millis(20), ..Meta::default() }, Signer::default());
    Data::encode(name, &meta, content, &signer.info, &signer)
}

pub(super) fn around(radius: f64) -> WatchSpec {
    let (area, kinds) = (Area::circle((0.0, 0.0), radius), Vec::new());
    WatchSpec {
        area,
        follow: true,
        kinds,
        leave_margin: 0.0,
        falloff: None,
        echo: false,
        is_for_servers: false,
    }
}

pub(super) fn peer(now: Time, name: &str, trust: Trust, key: Option<Key>) -> Peer {
    let seed =
        name.bytes().fold(now.as_micros(), |seed, byte| seed.wrapping_mul(31) ^ u64::from(byte));
    let context = Context::new(now, schema(), trust, Signer::new(&schema().base, name, key), seed);
    Peer::new(
        context,
        Label::new("name", name).unwrap(),
        Point::default(),
        512,
        Duration::from_secs(60),
    )
}

pub(super) struct Rig {
    pub(super) now: Time,
    pub(super) forwarder: Forwarder,
    pub(super) peers: BTreeMap<FaceId, Peer>,
    /// What has come to the faces that have no peer, and are played by the test.
    pub(super) heard: BTreeMap<FaceId, Vec<Packet>>,
    /// The names of all Interests that peers have sent.
    pub(super) asked: Vec<(FaceId, String)>,
    pub(super) loss: f64,
    random: SmallRng,
    last_id: usize,
}

impl Rig {
    pub(super) fn new() -> Self {
        let (peers, heard, asked) = Default::default();
        let (forwarder, random) = (Forwarder::new(schema(), false), SmallRng::seed_from_u64(1));
        Self { now: START, forwarder, peers, heard, asked, loss: 0.0, random, last_id: 0 }
    }

    /// A face that the test plays, with routes below the game's name.
    pub(super) fn face(&mut self, paths: &[&str]) -> FaceId {
        self.last_id += 1;
        let id = FaceId(self.last_id);
        self.forwarder.open(id);
        for path in paths {
            let command = Command::Register(name(path), RouteKind::Shared).name(true);
            self.send(id, Interest::encode(&command, SELECTORS, [0; 4], &[]));
        }
        self.forwarder.outbox.retain(|(to, _)| *to != id);
        id
    }

    pub(super) fn join(&mut self, name: &str) -> FaceId {
        self.join_with(name, Trust::any(), None)
    }

    pub(super) fn join_with(&mut self, name: &str, trust: Trust, key: Option<Key>) -> FaceId {
        let (id, peer) = (self.face(&[]), peer(self.now, name, trust, key));
        self.peers.insert(id, peer);
        self.turn(id, vec![Arrival::Connected { is_local: true }]);
        while self.peers[&id].status() != Status::Online {
            self.run(1);
        }
        id
    }

    pub(super) fn crash(&mut self, id: FaceId) {
        self.peers.remove(&id);
        self.forwarder.close(self.now, id);
    }

    pub(super) fn restart_forwarder(&mut self) {
        self.forwarder = Forwarder::new(schema(), false);
        for id in self.peers.keys().copied().collect::<Vec<_>>() {
            self.turn(
                id,
                vec![Arrival::Disconnected("gone".into()), Arrival::Connected { is_local: true }],
            );
        }
    }

    pub(super) fn send(&mut self, from: FaceId, packet: Bytes) {
        self.forwarder.receive(self.now, from, &packet);
    }

    fn turn(&mut self, id: FaceId, arrivals: Vec<Arrival>) {
        for packet in self.peers.get_mut(&id).unwrap().turn(self.now, arrivals) {
            if let Packet::Interest(interest) = Packet::decode(&packet).unwrap() {
                self.asked.push((id, interest.name.to_string()));
            }
            if !self.random.random_bool(self.loss) {
                self.send(id, packet);
            }
        }
    }

    /// A peer gets a turn only when it has asked for one, so a forgotten deadline shows.
    pub(super) fn run(&mut self, millis: u32) {
        for _ in 0..millis {
            self.now = self.now + STEP;
            if self.forwarder.deadline().is_some_and(|at| at <= self.now) {
                self.forwarder.turn(self.now);
            }
            let mut inboxes = BTreeMap::<FaceId, Vec<Arrival>>::new();
            for (to, packet) in std::mem::take(&mut self.forwarder.outbox) {
                assert!(packet.len() <= crate::packet::PACKET_BYTES_MAX);
                if !self.peers.contains_key(&to) {
                    self.heard.entry(to).or_default().push(Packet::decode(&packet).unwrap());
                } else if !self.random.random_bool(self.loss) {
                    inboxes.entry(to).or_default().push(Arrival::Packet(packet));
                }
            }
            for (&id, _) in
                self.peers.iter().filter(|(_, it)| it.deadline().is_some_and(|at| at <= self.now))
            {
                inboxes.entry(id).or_default();
            }
            inboxes.into_iter().for_each(|(id, arrivals)| self.turn(id, arrivals));
        }
    }

    pub(super) fn try_to(
        &mut self,
        id: FaceId,
        operation: Operation<'_>,
    ) -> Result<Performed, Error> {
        let performed = self.peers.get_mut(&id).unwrap().perform(self.now, operation);
        self.turn(id, Vec::new());
        performed
    }

    pub(super) fn act(&mut self, id: FaceId, operation: Operation<'_>) {
        self.try_to(id, operation).unwrap();
    }

    pub(super) fn put(
        &mut self,
        id: FaceId,
        object: &str,
        at: (f64, f64),
        state: impl AsRef<[u8]>,
    ) {
        self.act(id, Operation::Put(object, Put::at(at).state(state)));
    }

    pub(super) fn watch(&mut self, id: FaceId, spec: WatchSpec) {
        self.act(id, Operation::Watch(1, spec));
    }

    /// A peer's events so far, but for `Watched`, whose moment is only an estimate.
    pub(super) fn events(&mut self, id: FaceId) -> Vec<Event> {
        self.all_events(id).into_iter().filter(|it| !matches!(it, Event::Watched(_))).collect()
    }

    pub(super) fn all_events(&mut self, id: FaceId) -> Vec<Event> {
        let events =
            std::iter::from_fn(|| self.peers.get_mut(&id).unwrap().mailbox.pop()).collect();
        self.turn(id, Vec::new());
        events
    }

    /// Runs, and then tells a peer's events in a few words each.
    pub(super) fn story(&mut self, id: FaceId, millis: u32) -> Vec<String> {
        self.run(millis);
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let tell = |event| match event {
            Event::Enter(it) => {
                format!("enter {} v{} {}", it.name(), it.version(), text(it.state()))
            }
            Event::Update(it) => {
                format!("update {} v{} {}", it.name(), it.version(), text(it.state()))
            }
            Event::Leave { object, removed: true, .. } => format!("removed {}", object.name()),
            Event::Leave { object, .. } => format!("leave {}", object.name()),
            Event::Emitted(it) => format!("event {} {}", it.number(), text(it.payload())),
            Event::Skipped { numbers, .. } => format!("skipped {numbers:?}"),
            Event::Interaction(it) => format!("{} {} {}", it.from(), it.command(), it.object()),
            other => format!("{other:?}"),
        };
        self.events(id).into_iter().map(tell).collect()
    }

    /// The results of a peer's interactions so far.
    pub(super) fn replies(&mut self, id: FaceId) -> Vec<Result<Bytes, Error>> {
        let completions = self.peers.get_mut(&id).unwrap().mailbox.completions.drain(..);
        completions.filter(|it| it.request.0 > 0).map(|it| it.result).collect()
    }

    /// Runs, and then takes the Data that has come to a face of the test's.
    pub(super) fn answers(&mut self, id: FaceId, millis: u32) -> Vec<Data> {
        self.run(millis);
        let packets = self.heard.remove(&id).unwrap_or_default().into_iter();
        packets
            .filter_map(|it| if let Packet::Data(data) = it { Some(data) } else { None })
            .collect()
    }

    /// Runs, and then takes the Interests that have come to a face of the test's.
    pub(super) fn questions(&mut self, id: FaceId, millis: u32) -> Vec<Interest> {
        self.run(millis);
        let packets = self.heard.remove(&id).unwrap_or_default().into_iter();
        packets
            .filter_map(|it| if let Packet::Interest(it) = it { Some(it) } else { None })
            .collect()
    }
}
