//! What a recorded client's game does: every call, some of them wrong on purpose.
//!
//! It keeps clear of the differences that docs/web.md lists.

mod authority;

use std::collections::{BTreeMap, VecDeque};

use vast_client::engine::Session;
use vast_core::grants::Role;

use self::authority::Authority;
use super::agreement::{Agreement, flush_and_tail};
use crate::conversation::format::{Audience, Event, Extras, Op, Place, Shape, Step, Watch};
use crate::dice::Dice;
use crate::oracle::{Figure, Spot, spot};

/// The names that clients play under.
pub(super) const NAMES: [&str; 4] = ["ann", "bob", "cat", "dan"];
/// The matchers' borders meet here, and all play is around it.
const CENTRE: Spot = spot(500, 500);
const CHANNELS: [&str; 3] = ["chat", "chat", "shots"];
const TYPES: [&str; 2] = ["npc", "item"];
const OBJECTS_MAX: usize = 2;
const STATE_BYTES: usize = 130;
const ROTATIONS: [[f64; 4]; 3] =
    [[0.0, 0.0, 0.0, 1.0], [0.6, 0.0, 0.0, -0.8], [0.1, -0.7, 0.1, 0.7]];
/// Longer than a datagram.
const LONG_BYTES: usize = 1150;
/// The matchers' `payload_bytes_max`.
pub(super) const PAYLOAD_BYTES_MAX: usize = 1200;

type Act = fn(&mut Game, &Session) -> Option<Op>;

pub(super) struct Game {
    dice: Dice,
    name: &'static str,
    token: String,
    /// Calls that come before any other, and at once.
    urgent: VecDeque<Op>,
    /// Subscriptions and watches that are in effect and not being changed, by their first call.
    interests: Vec<u32>,
    /// What each open request is about.
    open_interests: BTreeMap<u32, u32>,
    open_transfers: BTreeMap<u32, String>,
    /// The objects that it manages, and where each is.
    objects: BTreeMap<String, Spot>,
    /// Objects that it has seen or managed, which it may ask about.
    known: Vec<String>,
    /// Paths of removed objects that never changed hands, which it may use again.
    free_paths: Vec<String>,
    transferred: Vec<String>,
    unanswered: VecDeque<usize>,
    interactions: usize,
    /// Only some games use what is in docs/authority.md.
    authority: Option<Authority>,
    count: u32,
    is_leaving: bool,
}

impl Game {
    pub(super) fn new(dice: Dice, name: &'static str, token: String, has_authority: bool) -> Self {
        Self {
            dice,
            name,
            token,
            urgent: VecDeque::new(),
            interests: Vec::new(),
            open_interests: BTreeMap::new(),
            open_transfers: BTreeMap::new(),
            objects: BTreeMap::new(),
            known: Vec::new(),
            free_paths: Vec::new(),
            transferred: Vec::new(),
            unanswered: VecDeque::new(),
            interactions: 0,
            authority: has_authority.then(Authority::default),
            count: 0,
            is_leaving: false,
        }
    }

    /// Where it starts.
    pub(super) fn start(&mut self) -> Place {
        place(self.somewhere())
    }

    /// How long it does nothing after a call.
    pub(super) fn pause_ms(&mut self) -> u64 {
        let range = self.dice.one_of([0..=30, 30..=150, 100..=500]);
        self.dice.int(range) as u64
    }

    pub(super) fn take_urgent(&mut self) -> Option<Op> {
        self.urgent.pop_front()
    }

    /// Its next call, if it makes one now.
    pub(super) fn act(&mut self, session: &Session, agreement: &Agreement) -> Option<Op> {
        if self.is_leaving || session.welcome().is_none() {
            return None;
        }
        if let Some(answer) = self.answer() {
            return Some(answer);
        }
        if let Some(verdict) = agreement.has_home().then(|| self.judge()).flatten() {
            return Some(verdict);
        }
        let online = u32::from(agreement.has_home());
        let rules = online * u32::from(self.authority.is_some());
        let acts: [(u32, Act); 19] = [
            (rules * 25, Self::input),
            (rules * 8, Self::restrict),
            (rules * 8, Self::assign),
            (rules * 6, Self::give),
            (10, |game, _| Some(Op::Move { to: place(game.somewhere()) })),
            (8, |game, _| Some(game.publish(true))),
            (online * 10, |game, _| Some(game.publish(false))),
            (4, |game, _| Some(game.send(false))),
            (7, |game, _| Some(game.bulk())),
            (online * 5, |_, _| Some(Op::Flush)),
            (2, |game, _| Some(game.add_interest())),
            (online * 3, Self::change_interest),
            (online * 8, Self::create),
            (20, Self::update),
            (online * 6, Self::emit),
            (online * 2, Self::remove),
            (online * 5, Self::give),
            (6, Self::interact),
            (online * 4, Self::rare_call),
        ];
        self.dice.weighted(&acts)(self, session)
    }

    /// A browser flushes before it leaves only if a send is open, so there is one.
    pub(super) fn leave(&mut self) {
        let mut open = if self.dice.percent(30) { self.bulk() } else { self.publish(true) };
        if self.is_tethered() {
            // Its ticket forbids most others.
            open = Op::Send { to: "gs".to_owned(), payload: self.text(), bulk: false };
        }
        let calls = [open, Op::Leave, self.publish(true)];
        self.urgent.extend(calls);
        self.is_leaving = true;
    }

    /// Takes note of its own call, and of what it is told.
    pub(super) fn hear(&mut self, step: &Step) {
        match step.call.as_ref().map(|call| (call.n, &call.op)) {
            Some((n, Op::Subscribe { .. } | Op::Watch(_))) => _ = self.open_interests.insert(n, n),
            Some((n, Op::SetArea { of, .. })) => _ = self.open_interests.insert(n, *of),
            Some((n, Op::Give { object, .. })) => _ = self.open_transfers.insert(n, object.clone()),
            _ => {}
        }
        self.urgent.extend(self.authority.iter_mut().flat_map(|it| it.hear(step, &mut self.dice)));
        // The engines would next flush by themselves at different moments: after sends without a
        // matcher, and after an accepted offer, which is no longer kept.
        let has_offline_sends = step.receives("Welcome") && flush_and_tail(step).len() > 1;
        if has_offline_sends || step.receives("Answer.Done") && step.sends("Release") {
            self.urgent.push_front(Op::Flush);
        }
        for (call, outcome) in &step.outcomes {
            let is_ok = outcome == "ok";
            self.interests.extend(self.open_interests.remove(call).filter(|_| is_ok));
            if let Some(object) = self.open_transfers.remove(call).filter(|_| is_ok) {
                self.objects.remove(&object);
            }
            if *call == 0 && is_ok {
                let calls = [self.subscribe(), self.subscribe(), self.watch()];
                self.urgent.extend(calls);
            }
        }
        for event in &step.events {
            match event {
                Event::Enter(object) if !self.known.contains(&object.name) => {
                    self.known.push(object.name.clone());
                }
                Event::Adopted { object, .. } => {
                    self.objects.insert(object.clone(), CENTRE);
                    self.transferred.push(object.clone());
                }
                Event::Revoked { object, .. } => _ = self.objects.remove(object),
                Event::Interaction { .. } => {
                    self.unanswered.push_back(self.interactions);
                    self.interactions += 1;
                }
                _ => {}
            }
        }
    }

    fn answer(&mut self) -> Option<Op> {
        let interaction = self.unanswered.pop_front()?;
        match self.dice.int(0..=9) {
            0 => None,
            1..=3 => Some(Op::Refuse { interaction, reason: self.text() }),
            _ => Some(Op::Reply { interaction, payload: self.text() }),
        }
    }

    fn somewhere(&mut self) -> Spot {
        let z = self.dice.percent(15).then(|| self.dice.int(-20..=20));
        Spot { z, ..self.dice.near(CENTRE, 150) }
    }

    fn text(&mut self) -> String {
        self.count += 1;
        format!("{}{}", &self.name[..1], self.count)
    }

    fn payload(&mut self) -> String {
        match self.dice.int(0..=99) {
            0 => format!("{:.<LONG_BYTES$}", self.text()),
            1..=4 => String::new(),
            5..=8 => self.text() + "ü😀",
            _ => self.text(),
        }
    }

    fn client(&mut self) -> String {
        if self.dice.percent(10) { "nobody" } else { self.dice.one_of(NAMES) }.to_owned()
    }

    fn area(&mut self, size: i64) -> (Shape, bool) {
        let follow = self.follows(50);
        let size = if self.is_tethered() { size / 2 } else { size };
        (shape(&self.dice.figure(if follow { Spot::default() } else { CENTRE }, size)), follow)
    }

    fn publish(&mut self, reliable: bool) -> Op {
        self.publication(reliable, false)
    }

    fn bulk(&mut self) -> Op {
        if self.dice.percent(60) { self.publication(true, true) } else { self.send(true) }
    }

    fn publication(&mut self, reliable: bool, bulk: bool) -> Op {
        let follow = self.follows(20);
        let at = if follow { self.dice.near(Spot::default(), 50) } else { self.somewhere() };
        let figure =
            if self.dice.percent(70) { Figure::Point(at) } else { self.dice.figure(at, 100) };
        let channel = self.dice.one_of(CHANNELS).to_owned();
        let (payload, audience) = (self.payload(), self.audience(25, false));
        Op::Publish { channel, area: shape(&figure), payload, reliable, bulk, follow, audience }
    }

    fn send(&mut self, bulk: bool) -> Op {
        Op::Send { to: self.client(), payload: self.payload(), bulk }
    }

    fn subscribe(&mut self) -> Op {
        let ((area, follow), echo) = (self.area(200), self.dice.percent(25));
        Op::Subscribe { channel: self.dice.one_of(CHANNELS).to_owned(), area, follow, echo }
    }

    fn watch(&mut self) -> Op {
        let ((area, follow), echo) = (self.area(170), self.dice.percent(25));
        let types = self.dice.percent(15).then(|| self.dice.one_of(TYPES).to_owned());
        let falloff = self.dice.percent(15).then_some((50.0, 200.0, 500));
        let (types, leave_margin) = (types.into_iter().collect(), self.dice.one_of([0.0, 25.0]));
        let servers_only = self.authority.is_some() && self.dice.percent(20);
        Op::Watch(Watch { area, follow, echo, types, leave_margin, falloff, servers_only })
    }

    fn add_interest(&mut self) -> Op {
        if self.dice.percent(50) { self.subscribe() } else { self.watch() }
    }

    fn change_interest(&mut self, _: &Session) -> Option<Op> {
        let of = self.dice.pick(&self.interests)?;
        self.interests.retain(|&each| each != of);
        let (area, follow) = self.area(200);
        Some(if self.dice.percent(40) {
            Op::Cancel { of }
        } else {
            Op::SetArea { of, area, follow }
        })
    }

    /// Halves, which an `f32` holds exactly.
    fn velocity(&mut self) -> [f32; 3] {
        let parts = self.dice.one_of([0, 0, 2, 2, 3]);
        std::array::from_fn(
            |part| if part < parts { self.dice.int(-99..=99) as f32 / 2.0 } else { 0.0 },
        )
    }

    /// Now and then long enough for a change to go as a patch.
    fn state(&mut self) -> String {
        if self.dice.percent(40) {
            format!("{:.<STATE_BYTES$}", self.text())
        } else {
            self.payload()
        }
    }

    /// Each part is given in `percent` of the calls.
    fn extras(&mut self, percent: u32) -> Extras {
        let dice = &mut self.dice;
        Extras {
            rotation: dice.percent(percent).then(|| dice.one_of(ROTATIONS)),
            precision: dice.percent(percent).then(|| dice.one_of([0.0, 0.01, 1.0 / 3.0, 25.0])),
            rotation_precision: dice.percent(percent).then(|| dice.one_of([0.0, 0.001, 0.1])),
            ..Extras::default()
        }
    }

    fn create(&mut self, _: &Session) -> Option<Op> {
        if self.objects.len() >= OBJECTS_MAX {
            return None;
        }
        let (kind, id, at) = (self.dice.one_of(TYPES), self.text(), self.somewhere());
        let path = self.free_paths.pop().unwrap_or(format!("{kind}/{id}"));
        self.objects.insert(format!("{}/{path}", self.name), at);
        let (velocity, state, events_kept) =
            (self.velocity(), self.state(), self.dice.one_of([1, 2, 4]));
        Some(Op::Create {
            path,
            at: place(at),
            velocity,
            state,
            events_kept,
            extras: Extras {
                audience: self.audience(25, true),
                controller: self.controller(70),
                ..self.extras(60)
            },
        })
    }

    /// Not one whose loss a resume has yet to tell of: the engines fail a write to it differently.
    fn own_object(&mut self, session: &Session) -> Option<String> {
        let is_managed = |name: &&String| session.managed().any(|own| *own.name == **name);
        self.dice.pick(&self.objects.keys().filter(is_managed).collect::<Vec<_>>()).cloned()
    }

    fn update(&mut self, session: &Session) -> Option<Op> {
        let object = self.own_object(session)?;
        let at = if self.dice.percent(25) {
            self.somewhere()
        } else {
            self.dice.near(self.objects[&object], 20)
        };
        self.objects.insert(object.clone(), at);
        let mut at = place(at);
        // Not every coordinate fits an `f32`.
        at[0] += self.dice.one_of([0.0, 0.0, 0.0, 0.1]);
        let (velocity, state) = (self.velocity(), self.dice.percent(30).then(|| self.state()));
        // How far a moving object is off its prediction depends on each engine's shared clock.
        let threshold = if velocity == [0.0; 3] { self.dice.one_of([0.0, 25.5]) } else { 0.0 };
        Some(Op::Update { object, at, velocity, state, threshold, extras: self.extras(15) })
    }

    fn emit(&mut self, session: &Session) -> Option<Op> {
        let object = self.own_object(session)?;
        for _ in 0..self.dice.one_of([0, 0, 3]) {
            let payload = self.text();
            self.urgent.push_back(Op::Emit { object: object.clone(), payload });
        }
        Some(Op::Emit { object, payload: self.payload() })
    }

    fn remove(&mut self, session: &Session) -> Option<Op> {
        let object = self.own_object(session)?;
        // While it changes hands the call fails, and the object stays.
        if !self.open_transfers.values().any(|open| *open == object) {
            self.objects.remove(&object);
            let path = object.split_once('/').filter(|_| !self.transferred.contains(&object));
            self.free_paths.extend(path.map(|(_, path)| path.to_owned()));
        }
        Some(Op::Remove { object })
    }

    fn give(&mut self, session: &Session) -> Option<Op> {
        let (object, to) = (self.own_object(session)?, self.client());
        self.transferred.push(object.clone());
        // The engines check a call's mistakes in different orders, so a call has at most one.
        let is_changing_hands = self.open_transfers.values().any(|open| *open == object);
        (!is_changing_hands).then_some(Op::Give { object, to })
    }

    /// Not with an object of its own, which a browser asks directly and Rust by way of the owner.
    fn interact(&mut self, session: &Session) -> Option<Op> {
        let is_foreign = |name: &&String| session.managed().all(|own| *own.name != **name);
        let object =
            self.dice.pick(&self.known.iter().filter(is_foreign).collect::<Vec<_>>())?.clone();
        Some(Op::Interact { object, command: "use".to_owned(), payload: self.payload() })
    }

    fn rare_call(&mut self, session: &Session) -> Option<Op> {
        Some(match self.dice.int(0..=9) {
            0 => Op::Room,
            1 => Op::SetAdopts { adopts: self.dice.percent(70) },
            2 => Op::SetBudget {
                bytes_per_second: self.dice.one_of([None, Some(400)]),
                nearest: self.dice.one_of([None, Some(2), Some(4)]),
            },
            3 | 4 => Op::Renew { token: self.token.clone() },
            5 => {
                let is_unseen = |name: &&String| session.object(name).is_none();
                let object =
                    self.dice.pick(&self.known.iter().filter(is_unseen).collect::<Vec<_>>())?;
                Op::SetEventFloor { object: object.clone(), number: self.dice.int(0..=4) as u64 }
            }
            6 => Op::Move { to: vec![2e9, 0.0] },
            7 => {
                Op::Send { to: "a/b".to_owned(), payload: self.text(), bulk: self.dice.percent(30) }
            }
            8 if !self.is_tethered() => Op::Create {
                path: "npc".to_owned(),
                at: place(CENTRE),
                velocity: [0.0; 3],
                state: String::new(),
                events_kept: 1,
                extras: self.dice.one_of([
                    Extras { rotation: Some([0.0, 0.0, 0.0, 1.23]), ..Extras::default() },
                    Extras { precision: Some(9e-7), ..Extras::default() },
                    Extras { rotation_precision: Some(0.11), ..Extras::default() },
                ]),
            },
            _ => Op::Send {
                to: self.client(),
                payload: ".".repeat(PAYLOAD_BYTES_MAX + 1),
                bulk: self.dice.percent(30),
            },
        })
    }

    fn is_tethered(&self) -> bool {
        self.authority.as_ref().is_some_and(|authority| authority.is_tethered)
    }

    /// Whether an area follows the client. That of a tethered one nearly always does.
    fn follows(&mut self, percent: u32) -> bool {
        self.dice.percent(if self.is_tethered() { 90 } else { percent })
    }

    /// One is given in `percent` of the calls.
    fn audience(&mut self, percent: u32, is_for_object: bool) -> Option<Audience> {
        let authority = self.authority.as_ref().filter(|_| self.dice.percent(percent))?;
        Some(authority.audience(&NAMES, is_for_object, &mut self.dice))
    }

    fn controller(&mut self, percent: u32) -> Option<String> {
        let is_given = self.authority.is_some() && self.dice.percent(percent);
        is_given
            .then(|| if self.dice.percent(15) { "" } else { self.dice.one_of(NAMES) }.to_owned())
    }

    fn judge(&mut self) -> Option<Op> {
        let offer = self.authority.as_mut()?.unjudged.pop_front()?;
        match self.dice.int(0..=9) {
            0 => None,
            1 | 2 => Some(Op::Decline { offer, reason: self.text() }),
            _ => Some(Op::Accept { offer }),
        }
    }

    /// Now and then for an object that it does not control.
    fn input(&mut self, session: &Session) -> Option<Op> {
        let is_careless = self.dice.percent(5);
        let is_controlled = |name: &&String| {
            is_careless || session.object(name).is_some_and(|it| it.controller() == Some(self.name))
        };
        let object =
            self.dice.pick(&self.known.iter().filter(is_controlled).collect::<Vec<_>>())?.clone();
        for _ in 0..self.dice.one_of([0, 0, 0, 4]) {
            let payload = self.text();
            self.urgent.push_back(Op::Input { object: object.clone(), payload });
        }
        let length = if self.dice.percent(4) { self.dice.one_of([500, 513]) } else { 0 };
        Some(Op::Input { object, payload: format!("{:.<length$}", self.text()) })
    }

    fn restrict(&mut self, session: &Session) -> Option<Op> {
        let mut update = self.update(session)?;
        if let Op::Update { extras, .. } = &mut update {
            (extras.audience, extras.controller) = (self.audience(60, true), self.controller(30));
            extras.last_input = self.dice.percent(15).then(|| self.dice.int(0..=2) as u64);
        }
        Some(update)
    }

    /// A player seldom tries.
    fn assign(&mut self, session: &Session) -> Option<Op> {
        if session.welcome()?.grants.role != Role::Server && !self.dice.percent(10) {
            return None;
        }
        let client = self.client();
        Some(match self.dice.int(0..=19) {
            0 => Op::Disconnect { client, reason: self.text() },
            1..=3 => Op::Detach { client },
            4..=11 => Op::Attach { client, object: self.own_object(session)? },
            _ => authority::regroup(client, &mut self.dice),
        })
    }
}

fn place(Spot { x, y, z }: Spot) -> Place {
    [x, y].into_iter().chain(z).map(|part| part as f64).collect()
}

fn shape(figure: &Figure) -> Shape {
    let flat = |at: &Spot| place(spot(at.x, at.y));
    match figure {
        Figure::Point(at) => Shape::Point(place(*at)),
        Figure::Circle(at, radius) => Shape::Circle(flat(at), *radius as f64),
        Figure::Rect(min, max) => Shape::Rect(flat(min), flat(max)),
        Figure::Polygon(vertices) => Shape::Polygon(vertices.iter().map(flat).collect()),
        Figure::Sphere(at, radius) => Shape::Sphere(place(*at), *radius as f64),
        Figure::Everywhere => Shape::Everywhere,
    }
}
