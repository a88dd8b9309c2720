//! A client on the simulated network that writes down its conversation.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_core::io::{ConnId, Input, Net, Node, Protocol};
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::frame::{Deframer, put_frame};
use vast_core::wire::revision::Revision;

use super::agreement::Agreement;
use super::expectations::{Expectations, REPEATABLE};
use super::game::Game;
use super::patterns::{Patterns, piece};
use crate::conversation::engine::{Engine, Output};
use crate::conversation::format::{Call, Connect, Conversation, ENTRY, Header, Op, Step, VERSION};
use crate::dice::Dice;

/// What the client's clock shows when it connects. At 0, its first ping would not yet be due.
const START_MS: u64 = 1000;

pub(super) struct Recorder {
    engine: Engine,
    game: Game,
    dice: Dice,
    /// The host's clock at `START_MS`.
    started: Time,
    now_ms: u64,
    /// When the game next acts, unless it has stopped.
    act_at_ms: Option<u64>,
    wants_to_leave: bool,
    calls: u32,
    /// The network's connection for each of the engine's, and what has come of the next frame
    /// on its stream and on its side stream.
    links: BTreeMap<ConnId, (ConnId, [Deframer; 2])>,
    patterns: Patterns,
    expectations: Expectations,
    agreement: Agreement,
    steps: Vec<Step>,
    /// The difference between the engines before which the recording ends. The client plays on.
    difference: Option<&'static str>,
}

impl Recorder {
    pub(super) fn new(now: Time, connect: Connect, game: Game, dice: Dice) -> Self {
        let mut recorder = Self {
            engine: Engine::connect(START_MS, &connect),
            game,
            dice,
            started: now,
            now_ms: START_MS,
            act_at_ms: Some(START_MS),
            wants_to_leave: false,
            calls: 0,
            links: BTreeMap::new(),
            patterns: Patterns::default(),
            expectations: Expectations::default(),
            agreement: Agreement::new(&connect),
            steps: Vec::new(),
            difference: None,
        };
        recorder
            .write(Step { call: Some(Call { n: 0, op: Op::Connect(connect) }), ..Step::default() });
        recorder
    }

    /// The address of its new home, during a handoff.
    pub(super) fn next_home(&self) -> Option<&str> {
        self.agreement.next_home()
    }

    /// Makes the game leave, as soon as it waits for nothing.
    pub(super) fn leave(&mut self) {
        self.wants_to_leave = true;
    }

    /// Makes the game start nothing more.
    pub(super) fn rest(&mut self) {
        self.act_at_ms = None;
    }

    pub(super) fn has_ended(&self) -> bool {
        self.engine.session().ending().is_some()
    }

    /// Whether it has a matcher, and waits for nothing.
    pub(super) fn is_idle(&self) -> bool {
        self.difference.is_some() || self.agreement.is_idle()
    }

    pub(super) fn finish(self) -> Conversation {
        let end = match self.difference {
            Some(difference) => format!("before a difference: {difference}"),
            None if self.has_ended() => "with the session".to_owned(),
            None => "with the run".to_owned(),
        };
        let header = Header {
            version: VERSION,
            revision: Some(Revision::NEWEST),
            repeatable: REPEATABLE.to_vec(),
            end,
        };
        Conversation { header, steps: self.steps }
    }

    /// Adds to `input` what the engine has done about it, and keeps that as a step.
    fn write(&mut self, input: Step) {
        let (effects, frames) = self.engine.take_effects();
        let Step { call, from, asked, stream, side, cuts, datagram, hangs_up, .. } = input;
        let mut step =
            Step { call, from, asked, stream, side, cuts, datagram, hangs_up, ..effects };
        self.expectations.add(&mut step, &frames, &mut self.patterns);
        if !step.has_input() && !step.has_output() {
            return;
        }
        self.game.hear(&step);
        let verdict = self.agreement.admit(&step, self.engine.session().matcher().is_some());
        self.difference = self.difference.or(verdict.err());
        if self.difference.is_none() {
            self.steps.push(step);
        }
    }

    fn advance(&mut self, now: Time) {
        self.now_ms = START_MS + (now - self.started).as_millis() as u64;
        self.engine.turn(self.now_ms);
        self.write(Step::default());
    }

    fn call(&mut self, op: Op) {
        self.calls += 1;
        let call = Call { n: self.calls, op };
        self.engine.call(&call);
        self.write(Step { call: Some(call), ..Step::default() });
    }

    fn make_urgent_calls(&mut self) {
        while let Some(op) = self.game.take_urgent().filter(|_| !self.has_ended()) {
            self.call(op);
        }
    }

    /// Frames are kept whole, so that numbers in them can be replaced. Cuts are then drawn anew.
    fn read_stream(&mut self, conn: ConnId, from: String, is_side: bool, bytes: &[u8]) {
        let (_, deframers) = self.links.get_mut(&conn).expect("a connection that it dialled");
        let deframer = &mut deframers[usize::from(is_side)];
        deframer.push(bytes);
        let next = || deframer.next(FRAME_BYTES_MAX).expect("servers write sound frames");
        let bodies: Vec<Bytes> = std::iter::from_fn(next).collect();
        if bodies.is_empty() {
            return;
        }
        let mut bytes = Vec::new();
        bodies.iter().for_each(|body| put_frame(&mut bytes, |out| out.extend_from_slice(body)));
        let count = self.dice.one_of([0, 0, 1, 3]);
        let mut cuts: Vec<_> =
            (0..count).map(|_| self.dice.int(1..=bytes.len() as i64 - 1) as usize).collect();
        cuts.sort_unstable();
        cuts.dedup();
        // A replay cannot tell which entry server an engine has asked, and answers the oldest question.
        let conn = self.engine.connections.find(&from).expect("this connection is open");
        let question = (from == ENTRY).then(|| self.engine.connections.question(conn));
        let asked = question.map(|question| self.patterns.up(question, false, false));
        let mut step = Step { from: Some(from), asked, cuts, ..Step::default() };
        if is_side {
            step.side = bodies.iter().map(|body| piece(body)).collect();
        } else {
            step.stream = bodies.iter().map(|body| self.patterns.down(body)).collect();
        }
        self.engine.stream(conn, is_side, &bytes.into(), &step.cuts);
        self.write(step);
    }

    fn transmit(&mut self, net: &mut dyn Net) {
        for (conn, output) in std::mem::take(&mut self.engine.connections.outputs) {
            if let Output::Dial(address) = &output {
                self.links.insert(conn, (net.dial(address, Protocol::Client), Default::default()));
            }
            let link = self.links[&conn].0;
            match output {
                Output::Dial(_) => {}
                Output::Write(bytes) => net.write(link, &bytes),
                Output::WriteSide(bytes) => net.write_side(link, bytes),
                Output::Datagram(bytes) => net.send_datagram(link, bytes),
                Output::Close => net.close(link),
                Output::Abort => net.abort(link),
            }
        }
    }
}

impl Node for Recorder {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        self.advance(now);
        // A browser is not told of a handshake's end.
        let (Input::Stream { conn: link, .. }
        | Input::Side { conn: link, .. }
        | Input::Datagram { conn: link, .. }
        | Input::Closed { conn: link, .. }) = input
        else {
            return;
        };
        let conn = self.links.iter().find(|(_, (each, _))| *each == link).map(|(&conn, _)| conn);
        let Some(conn) = conn.filter(|&conn| self.engine.connections.is_open(conn)) else { return };
        let from = self.engine.connections.address(conn).to_owned();
        match input {
            Input::Stream { bytes, .. } => self.read_stream(conn, from, false, &bytes),
            Input::Side { bytes, .. } => self.read_stream(conn, from, true, &bytes),
            Input::Datagram { bytes, .. } if !self.agreement.must_lose_datagram(&from) => {
                let datagram = Some(hex::encode(&bytes));
                self.engine.datagram(conn, bytes);
                self.write(Step { from: Some(from), datagram, ..Step::default() });
            }
            // The engines dial entry servers at different moments, so a failed dial is only silence.
            Input::Closed { .. } if from != ENTRY => {
                self.engine.hang_up(conn);
                self.write(Step { from: Some(from), hangs_up: true, ..Step::default() });
            }
            _ => {}
        }
        self.make_urgent_calls();
        self.transmit(net);
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        self.advance(now);
        if self.has_ended() {
            self.rest();
        }
        if self.act_at_ms.is_some_and(|at| at <= self.now_ms) {
            self.act_at_ms = Some(self.now_ms + self.game.pause_ms());
            if !self.wants_to_leave {
                let op = self.game.act(self.engine.session(), &self.agreement);
                op.into_iter().for_each(|op| self.call(op));
            } else if self.agreement.is_idle() {
                self.game.leave();
                self.rest();
            }
            self.make_urgent_calls();
        }
        self.transmit(net);
    }

    fn deadline(&self) -> Option<Time> {
        let at_ms = self.engine.deadline_ms().into_iter().chain(self.act_at_ms).min()?;
        Some(self.started + Duration::from_millis(at_ms - START_MS))
    }
}
