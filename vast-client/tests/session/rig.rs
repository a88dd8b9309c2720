//! A session whose servers the test plays.

use std::time::Duration;

use bytes::Bytes;
use vast_client::engine::{PeerMessage, RequestId, Session, SessionConfig};
use vast_client::{Area, Error, ErrorKind, Event, Point, Time};
use vast_core::grants::{Grants, Rights, Role};
use vast_core::io::{Address, ConnId, Input, Load, Net, Node, Protocol};
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::settings::Limits;
use vast_core::wire::access::Access;
use vast_core::wire::client::{Down, Rank, SubscriptionSpec, Up, Welcome};
use vast_core::wire::frame::Reader;
use vast_core::wire::object::{Motion, Object, Ring};
use vast_core::wire::{control, hot};

pub(crate) const START: Time = Time::from_micros(1_000_000_000);

pub(crate) fn name(text: &str) -> Name {
    Name::new("name", text).unwrap()
}

pub(crate) fn error(kind: ErrorKind) -> Error {
    Error::new(kind, "scripted")
}

pub(crate) fn chat() -> SubscriptionSpec {
    SubscriptionSpec { channel: name("chat"), area: Area::everywhere(), follow: false, echo: false }
}

pub(crate) fn here() -> Area {
    Area::point(Point::default())
}

pub(crate) fn object(full_name: &str, birth: u64, version: u64) -> Object {
    let full_name = ObjectName::new(full_name).unwrap();
    Object {
        manager: name(full_name.owner()),
        name: full_name,
        birth,
        term: 0,
        version,
        motion: Motion::default(),
        state_version: 0,
        state: Bytes::new(),
        ring: Ring { capacity: 2, ..Ring::default() },
        access: Access::default(),
    }
}

pub(crate) fn welcome(matcher: u64) -> Welcome {
    let channels = Some(vec![name("chat"), name("team/*")]);
    Welcome {
        matcher: MatcherId(matcher),
        revision: None,
        name: name("ann"),
        rank: Rank { login: START, resumes: 0 },
        grants: Grants {
            game: name("g"),
            name: None,
            role: Role::Player,
            channels,
            extent_max: None,
            rights: Rights::default(),
        },
        limits: Limits::player(),
        failure_timeout: Duration::from_secs(2),
        client_timeout: Duration::from_secs(5),
        now: START,
        rights: None,
    }
}

pub(crate) fn message(alias: u64, seq: u64, reliable: bool) -> Vec<u8> {
    let mut frame = Vec::new();
    hot::Down::Message { alias, seq, reliable, payload: seq.to_string().as_bytes() }
        .put(&mut frame);
    frame
}

pub(crate) fn source(alias: u64, from: &str, channel: &str) -> Down {
    Down::Source { alias, from: name(from), login: START, channel: name(channel), role: None }
}

#[derive(Default)]
pub(crate) struct Wire {
    pub(crate) address: String,
    pub(crate) stream: Vec<u8>,
    pub(crate) side: Vec<u8>,
    pub(crate) datagrams: Vec<Bytes>,
    pub(crate) is_closed: bool,
    pub(crate) is_paused: bool,
    pub(crate) backlog_bytes: usize,
}

#[derive(Default)]
pub(crate) struct Wires(pub(crate) Vec<Wire>);

impl Net for Wires {
    fn dial(&mut self, address: &Address, _: Protocol) -> ConnId {
        self.0.push(Wire { address: address.to_string(), ..Wire::default() });
        ConnId(self.0.len() as u64 - 1)
    }
    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.0[conn.0 as usize].stream.extend(bytes);
    }
    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.0[conn.0 as usize].side.extend(bytes);
    }
    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.0[conn.0 as usize].datagrams.push(bytes);
    }
    fn datagram_bytes_max(&mut self, _: ConnId) -> usize {
        1100
    }
    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.0[conn.0 as usize].backlog_bytes
    }
    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.0[conn.0 as usize].is_paused = !reading;
    }
    fn close(&mut self, conn: ConnId) {
        self.abort(conn);
    }
    fn abort(&mut self, conn: ConnId) {
        self.0[conn.0 as usize].is_closed = true;
    }
    fn load(&self) -> Load {
        Load::default()
    }
}

pub(crate) struct Rig {
    pub(crate) session: Session,
    pub(crate) net: Wires,
    pub(crate) now: Time,
    /// The connection that the helpers speak on.
    pub(crate) conn: ConnId,
    /// The control messages that `written` has taken so far.
    pub(crate) heard: Vec<Up>,
}

impl Rig {
    pub(crate) fn dialling(config: SessionConfig) -> Self {
        let entries = vec!["entry-a:1".into(), "entry-b:1".into()];
        let session = Session::new(START, SessionConfig { entries, token: "old".into(), ..config });
        let (net, heard) = (Wires::default(), Vec::new());
        let mut rig = Self { session, net, now: START, conn: ConnId(0), heard };
        rig.turn();
        rig
    }

    pub(crate) fn online() -> Self {
        Self::online_with(SessionConfig::default(), welcome(1))
    }

    pub(crate) fn online_with(config: SessionConfig, welcome: Welcome) -> Self {
        let mut rig = Self::dialling(config);
        rig.admit(welcome);
        rig.written();
        rig.datagrams();
        rig
    }

    /// Plays the entry server that was dialled last, then the matcher.
    pub(crate) fn admit(&mut self, welcome: Welcome) {
        self.follow_dial();
        self.say(Down::Go { matcher: welcome.matcher, address: "matcher:1".into() });
        self.follow_dial();
        self.say(Down::Welcome(Box::new(welcome)));
    }

    /// Cuts the connection, and lets another matcher take the session.
    pub(crate) fn crash_and_admit(&mut self) {
        self.hang_up(self.conn);
        self.admit(welcome(2));
    }

    pub(crate) fn follow_dial(&mut self) -> ConnId {
        self.conn = ConnId(self.net.0.len() as u64 - 1);
        self.conn
    }

    pub(crate) fn wire(&mut self, conn: ConnId) -> &mut Wire {
        &mut self.net.0[conn.0 as usize]
    }

    pub(crate) fn turn(&mut self) {
        self.session.turn(self.now, &mut self.net);
    }

    pub(crate) fn input(&mut self, input: Input) {
        self.session.handle(self.now, input, &mut self.net);
        self.turn();
    }

    pub(crate) fn hang_up(&mut self, conn: ConnId) {
        self.input(Input::Closed { conn, reason: "scripted".into() });
    }

    pub(crate) fn stream(&mut self, frames: Vec<u8>) {
        self.input(Input::Stream { conn: self.conn, bytes: frames.into() });
    }

    pub(crate) fn say(&mut self, message: Down) {
        self.stream(control::encode(&message));
    }

    pub(crate) fn datagram(&mut self, epoch: u8, frames: Vec<u8>) {
        self.input(Input::Datagram {
            conn: self.conn,
            bytes: [vec![epoch], frames].concat().into(),
        });
    }

    pub(crate) fn unicast(&mut self, from: &str, seq: u64, message: &PeerMessage) {
        let mut body = Vec::new();
        control::put_value(&mut body, message);
        self.say(Down::Unicast {
            from: name(from),
            login: START,
            seq,
            body: body.into(),
            role: None,
        });
    }

    /// Lets time pass in which no server sends anything.
    pub(crate) fn pass(&mut self, millis: u64) {
        let until = self.now + Duration::from_millis(millis);
        self.turn();
        while let Some(deadline) = self.session.deadline().filter(|&deadline| deadline <= until) {
            assert!(deadline > self.now, "a turn left something due");
            self.now = deadline;
            self.turn();
        }
        self.now = until;
    }

    /// Lets time pass while the matcher shows signs of life.
    pub(crate) fn idle(&mut self, millis: u64) {
        for _ in 0..millis / 100 {
            self.pass(100);
            self.datagram(0, Vec::new());
        }
    }

    /// Takes what the session has written to the stream, a few words for each frame.
    pub(crate) fn written(&mut self) -> Vec<String> {
        self.turn();
        let stream = std::mem::take(&mut self.wire(self.conn).stream);
        self.describe(&stream)
    }

    /// The same for the side stream.
    pub(crate) fn written_aside(&mut self) -> Vec<String> {
        self.turn();
        let side = std::mem::take(&mut self.wire(self.conn).side);
        self.describe(&side)
    }

    /// Takes the datagrams, each as the frames in it.
    pub(crate) fn datagrams(&mut self) -> Vec<String> {
        self.turn();
        let datagrams = std::mem::take(&mut self.wire(self.conn).datagrams);
        datagrams.iter().map(|datagram| self.describe(&datagram[1..]).join(", ")).collect()
    }

    fn describe(&mut self, frames: &[u8]) -> Vec<String> {
        let mut reader = Reader::new(frames);
        let bodies = std::iter::from_fn(|| reader.frame().unwrap());
        let describe = |body| match hot::Up::decode(body).unwrap() {
            Some(hot::Up::ExtendedPublish { seq, is_relative, audience, .. }) => {
                format!("publish {seq} relative {is_relative} audience {}", audience.is_some())
            }
            Some(hot::Up::Inputs { first, payloads, .. }) => {
                format!("inputs {first}+{}", payloads.len())
            }
            Some(hot::Up::Move { seq, .. }) => format!("Move {seq}"),
            Some(hot::Up::Publish { seq, .. }) => format!("Publish {seq}"),
            Some(hot::Up::Update(update)) => {
                format!("Update v{}{}", update.version, update.state.map_or("", |_| " with state"))
            }
            None => {
                let message: Up = control::decode(body).unwrap();
                let words = describe_control(&message);
                self.heard.push(message);
                words
            }
        };
        bodies.map(describe).collect()
    }

    /// The request of the last flush that `written` has taken.
    pub(crate) fn last_flush(&self) -> u64 {
        let request =
            |message: &Up| if let Up::Flush { request } = message { Some(*request) } else { None };
        self.heard.iter().rev().find_map(request).unwrap()
    }

    /// Takes the events, a few words for each.
    pub(crate) fn events(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.session.poll_event())
            .map(|event| describe_event(&event))
            .collect()
    }

    pub(crate) fn completions(&mut self) -> Vec<(RequestId, Result<(), ErrorKind>)> {
        let completions = std::iter::from_fn(|| self.session.poll_completion());
        completions
            .map(|end| (end.request, end.result.map(drop).map_err(|error| error.kind())))
            .collect()
    }
}

fn variant(value: &impl std::fmt::Debug) -> String {
    format!("{value:?}").split([' ', '(']).next().unwrap().to_owned()
}

fn describe_control(message: &Up) -> String {
    match message {
        Up::Create { object, .. } => {
            format!("Create {} t{} v{}", object.name, object.term, object.version)
        }
        Up::Unicast { to, body, .. } => match control::decode(body).unwrap() {
            PeerMessage::Answer { outcome, .. } => format!("{} to {to}", variant(&outcome)),
            message => format!("{} to {to}", variant(&message)),
        },
        message => variant(message),
    }
}

fn describe_event(event: &Event) -> String {
    match event {
        Event::Message(message) => {
            format!("{} {}", message.from(), String::from_utf8_lossy(message.payload()))
        }
        Event::Enter(object) | Event::Update(object) | Event::Leave { object, .. } => {
            format!("{} {} v{}", variant(event), object.name(), object.version())
        }
        Event::Emitted(event) => format!("Emitted {}", event.number()),
        Event::Skipped { numbers, .. } => format!("Skipped {numbers:?}"),
        Event::Closed(error) => format!("Closed {:?}", error.kind()),
        event => variant(event),
    }
}

pub(crate) const NOTHING: [&str; 0] = [];
