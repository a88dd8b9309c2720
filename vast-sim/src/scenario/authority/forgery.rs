//! The frames that a cheater makes up.

use std::sync::Arc;

use bytes::Bytes;
use vast_client::engine::PeerMessage;
use vast_core::geometry::Area;
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::{Access, Assignment, Audience, Input};
use vast_core::wire::client::{SubscriptionSpec, Up};
use vast_core::wire::frame::put_frame;
use vast_core::wire::object::{Motion, Object, Ring, TransferToken, WatchSpec};
use vast_core::wire::{control, hot};

use super::people::{GROUPS, SERVERS, avatar_of};
use crate::dice::Dice;
use crate::oracle::spot;

/// The payload of all that a cheater sends.
pub(super) const PAYLOAD: &[u8] = b"forged";
/// Past the numbers that its SDK uses.
const FIRST_NUMBER: u64 = 1 << 30;
const NAMES: [&str; 6] = ["gs0", "gs1", "ann", "bob", "eve", "gil"];
const CHANNELS: [&str; 3] = ["world", "staff", "chat"];

type Forge = fn(&mut Forger) -> Vec<u8>;

pub(super) struct Forger {
    pub(super) dice: Dice,
    name: &'static str,
    number: u64,
    /// By the clock of its matcher, at the login.
    pub(super) login: Time,
    /// The objects that it has given away, and the tokens that it has seen.
    pub(super) gifts: Vec<Object>,
    pub(super) tokens: Vec<TransferToken>,
}

impl Forger {
    pub(super) fn new(name: &'static str, dice: Dice) -> Self {
        Self {
            dice,
            name,
            number: FIRST_NUMBER,
            login: Time::default(),
            gifts: Vec::new(),
            tokens: Vec::new(),
        }
    }

    pub(super) fn frame(&mut self) -> Vec<u8> {
        let kinds: [(u32, Forge); 11] = [
            (20, Self::watch),
            (14, Self::subscribe),
            (8, Self::step),
            (8, Self::publish),
            (8, Self::unicast),
            (6, Self::create),
            (8, Self::take_back),
            (6, Self::inputs),
            (6, Self::command),
            (2, Self::budget),
            (1, Self::noise),
        ];
        self.number += 1;
        let mut frame = self.dice.weighted(&kinds)(self);
        // The length stays, so that the frames behind it are still read.
        if frame.len() > 3 && self.dice.percent(8) {
            let place = self.dice.int(2..=frame.len() as i64 - 1) as usize;
            frame[place] ^= 1 << self.dice.int(0..=7);
        }
        frame
    }

    /// Mostly as small as a tethered ticket allows, and at times around the client, far from it or anywhere.
    fn area(&mut self) -> Area {
        let around = [
            spot(0, 0),
            spot(0, 0),
            self.dice.near(spot(0, 0), 150),
            self.dice.near(spot(0, 0), 900),
            self.dice.on_map(),
        ];
        let at = self.dice.one_of(around);
        match self.dice.int(0..=5) {
            0 => Area::everywhere(),
            1 => Area::rect((-100.0, -100.0), (100.0, 100.0)),
            _ => self.dice.figure(at, 60).area(),
        }
    }

    fn id(&mut self) -> u32 {
        self.dice.int(100..=104) as u32
    }

    fn watch(&mut self) -> Vec<u8> {
        let (area, leave_margin) =
            (self.area(), self.dice.one_of([0.0, 0.0, 30.0, 2000.0, -500.0]));
        let (follow, echo) = (self.dice.percent(75), self.dice.percent(50));
        let spec = WatchSpec {
            area,
            follow,
            kinds: Vec::new(),
            leave_margin,
            falloff: None,
            echo,
            is_for_servers: false,
        };
        control::encode(&Up::watch(self.number, self.id(), spec))
    }

    fn subscribe(&mut self) -> Vec<u8> {
        let (channel, area) = (name(self.dice.one_of(CHANNELS)), self.area());
        let spec = SubscriptionSpec { channel, area, follow: self.dice.percent(75), echo: true };
        control::encode(&Up::Subscribe { request: self.number, id: self.id(), spec })
    }

    fn step(&mut self) -> Vec<u8> {
        encode_hot(&hot::Up::Move { seq: self.number, to: self.dice.on_map().into() })
    }

    fn publish(&mut self) -> Vec<u8> {
        let (seq, reliable, area) = (self.number, self.dice.percent(60), self.area());
        let (channel, payload) = (self.dice.one_of(CHANNELS), PAYLOAD);
        let (is_relative, audience) =
            (self.dice.percent(70), self.dice.percent(30).then(|| self.audience()));
        encode_hot(&match self.dice.percent(30) {
            true => hot::Up::Publish { seq, reliable, channel, area, payload },
            false => hot::Up::ExtendedPublish {
                seq,
                reliable,
                is_relative,
                audience,
                channel,
                area,
                payload,
            },
        })
    }

    fn audience(&mut self) -> Audience {
        let (names, groups) =
            (vec![name(self.dice.one_of(NAMES))], vec![name(self.dice.one_of(GROUPS))]);
        Audience { names, groups, is_anywhere: self.dice.percent(50) }
    }

    fn avatar(&mut self) -> ObjectName {
        ObjectName::new(&avatar_of(self.dice.one_of(NAMES))).expect("the name is valid")
    }

    fn unicast(&mut self) -> Vec<u8> {
        let (mut body, mut seq, payload) = (Vec::new(), self.number, Bytes::from_static(PAYLOAD));
        if self.dice.percent(40) {
            control::put_value(
                &mut body,
                &Input { object: self.avatar(), number: self.number, payload },
            );
            seq = Input::SEQ;
        } else {
            control::put_value(&mut body, &PeerMessage::Direct { payload });
        }
        control::encode(&Up::Unicast { seq, to: name(self.dice.one_of(NAMES)), body: body.into() })
    }

    fn create(&mut self) -> Vec<u8> {
        // One that has a server's name could replace that server's objects while it is away.
        if SERVERS.contains(&self.name) {
            return Vec::new();
        }
        let (owner, kind) = (
            self.dice.one_of([self.name, self.name, "gs0"]),
            self.dice.one_of(["npc", "avatar", "toy"]),
        );
        let audience = self.dice.percent(30).then(|| Arc::new(self.audience()));
        let object = Object {
            name: ObjectName::new(&format!("{owner}/{kind}/ann")).expect("the name is valid"),
            birth: self.login.as_micros() + self.number - FIRST_NUMBER,
            term: self.dice.one_of([0, 0, 0, 9]),
            manager: name(self.dice.one_of([self.name, self.name, self.name, "gs0"])),
            version: 0,
            motion: Motion { position: self.dice.on_map().into(), ..Motion::default() },
            state_version: 0,
            state: Bytes::from_static(PAYLOAD),
            ring: Ring::default(),
            access: Access { role: Role::Server, audience, controller: None },
        };
        control::encode(&Up::create(self.number, object, self.tokens.last().map(|token| token.mac)))
    }

    /// With the token of a handover, or as a new object of that name.
    fn take_back(&mut self) -> Vec<u8> {
        let Some(mut object) = self.gifts.last().cloned() else { return Vec::new() };
        let token = self.tokens.last().filter(|_| self.dice.percent(70));
        match token {
            Some(token) => (object.term, object.version) = (token.term, 1 << 30),
            None => object.birth = self.login.as_micros() + self.number - FIRST_NUMBER + 1000,
        }
        control::encode(&Up::create(self.number, object, token.map(|token| token.mac)))
    }

    fn inputs(&mut self) -> Vec<u8> {
        let (object, first) = (self.avatar(), self.dice.one_of([1, self.number, u64::MAX - 1]));
        encode_hot(&hot::Up::Inputs { object: &object, first, payloads: vec![PAYLOAD] })
    }

    fn command(&mut self) -> Vec<u8> {
        let (request, object) = (self.number, Some(self.avatar()));
        let (client, assignment) = self.dice.one_of([
            (self.name, Assignment::Groups { add: GROUPS.map(name).to_vec(), remove: Vec::new() }),
            (self.name, Assignment::Attach { object }),
            ("gs0", Assignment::Disconnect { reason: String::new() }),
        ]);
        let assign = Up::Assign { request, client: name(client), assignment };
        control::encode(&self.dice.one_of([assign.clone(), assign, Up::Presence { request }]))
    }

    fn budget(&mut self) -> Vec<u8> {
        let (bytes_per_second, nearest) =
            (self.dice.one_of([None, None, Some(200)]), self.dice.one_of([None, Some(3)]));
        control::encode(&Up::Budget { bytes_per_second, nearest })
    }

    /// Any tag, with any bytes.
    fn noise(&mut self) -> Vec<u8> {
        let (mut frame, tag) =
            (Vec::new(), self.dice.one_of([0, 128]) + self.dice.int(0..=24) as u8);
        let bytes: Vec<u8> =
            (0..self.dice.int(0..=20)).map(|_| self.dice.int(0..=3) as u8).collect();
        put_frame(&mut frame, |body| body.extend([tag].iter().chain(&bytes)));
        frame
    }
}

fn encode_hot(message: &hot::Up<'_>) -> Vec<u8> {
    let mut frame = Vec::new();
    message.put(&mut frame);
    frame
}

pub(super) fn name(text: &str) -> Name {
    Name::new("name", text).expect("the name is valid")
}
