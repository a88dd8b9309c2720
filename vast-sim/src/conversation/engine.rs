//! The Rust client engine in the terms of a conversation, for both the recorder and the replay.

mod calls;
mod connections;
mod events;

use std::collections::BTreeMap;

use bytes::Bytes;
use vast_client::Status;
use vast_client::engine::Session;
use vast_core::io::{ConnId, Input, Node};
use vast_core::time::Time;
use vast_core::wire::client::Rank;

pub use connections::{Connections, Frame, Output};

use super::format::{Call, Connect, Event, Step};
use calls::Calls;

/// The number of the call `connect`.
const CONNECT: u32 = 0;

/// A session on a clock of whole milliseconds. It takes a turn after every call and input.
pub struct Engine {
    /// Where the session's output collects.
    pub connections: Connections,
    session: Session,
    now_ms: u64,
    calls: Calls,
    /// That of the last `Welcome`.
    rank: Option<Rank>,
    /// A new matcher has yet to confirm a resume.
    is_restoring: bool,
    was_searching: bool,
    events: Vec<Event>,
    outcomes: BTreeMap<u32, String>,
    held_outcomes: BTreeMap<u32, String>,
}

impl Engine {
    /// Starts to connect.
    pub fn connect(now_ms: u64, connect: &Connect) -> Self {
        let mut engine = Self {
            connections: Connections::new(&connect.entries),
            session: Session::new(time(now_ms), calls::config(connect)),
            now_ms,
            calls: Calls::default(),
            rank: None,
            is_restoring: false,
            was_searching: false,
            events: Vec::new(),
            outcomes: BTreeMap::new(),
            held_outcomes: BTreeMap::new(),
        };
        engine.turn(now_ms);
        engine
    }

    /// The session, to look at.
    pub fn session(&self) -> &Session {
        &self.session
    }

    /// When it next needs a turn.
    pub fn deadline_ms(&self) -> Option<u64> {
        self.session.deadline().map(|deadline| deadline.as_micros().div_ceil(1000))
    }

    /// Sets the clock, and does what is due.
    pub fn turn(&mut self, now_ms: u64) {
        self.now_ms = now_ms;
        loop {
            self.session.turn(time(now_ms), &mut self.connections);
            self.poll();
            if self.deadline_ms().is_none_or(|deadline| deadline > now_ms) {
                return;
            }
        }
    }

    /// Makes a call of the game.
    pub fn call(&mut self, call: &Call) {
        let outcome = self.calls.perform(&mut self.session, time(self.now_ms), call);
        self.outcomes.extend(outcome.map(|outcome| (call.n, outcome)));
        self.turn(self.now_ms);
    }

    /// Gives it bytes of the stream or the side stream, in parts that end at the offsets `cuts`.
    pub fn stream(&mut self, conn: ConnId, is_side: bool, bytes: &Bytes, cuts: &[usize]) {
        let mut start = 0;
        for end in cuts.iter().copied().filter(|&cut| cut < bytes.len()).chain([bytes.len()]) {
            let bytes = bytes.slice(start..end);
            let input =
                if is_side { Input::Side { conn, bytes } } else { Input::Stream { conn, bytes } };
            self.handle(conn, input);
            start = end;
        }
    }

    /// Gives it a datagram.
    pub fn datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.handle(conn, Input::Datagram { conn, bytes });
    }

    /// Ends a connection from the other side.
    pub fn hang_up(&mut self, conn: ConnId) {
        self.connections.forget(conn);
        let input = Input::Closed { conn, reason: "the other end has gone".to_owned() };
        self.session.handle(time(self.now_ms), input, &mut self.connections);
        self.turn(self.now_ms);
    }

    fn handle(&mut self, conn: ConnId, input: Input) {
        if self.connections.is_open(conn) {
            self.session.handle(time(self.now_ms), input, &mut self.connections);
            self.turn(self.now_ms);
        }
    }

    fn poll(&mut self) {
        let rank = self.session.welcome().map(|welcome| welcome.rank);
        let old_rank = std::mem::replace(&mut self.rank, rank);
        if old_rank.is_none() && rank.is_some() {
            self.outcomes.insert(CONNECT, "ok".to_owned());
        }
        let has_resumed = old_rank.is_some() && old_rank != rank;
        let is_first_resume = has_resumed && !self.is_restoring;
        self.is_restoring |= has_resumed;
        while let Some(event) = self.session.poll_event() {
            match events::describe(event, &mut self.calls) {
                Event::Closed { error } if rank.is_none() => {
                    self.outcomes.insert(CONNECT, error);
                }
                event => {
                    self.is_restoring &= !matches!(event, Event::Gap | Event::Closed { .. });
                    self.events.push(event);
                }
            }
        }
        while let Some(completion) = self.session.poll_completion() {
            let (call, outcome) = self.calls.complete(completion);
            // A browser's promises end in order with its events, which a resume holds back from
            // the moment that it has failed what the lost matcher left unconfirmed.
            if is_first_resume && outcome == "unconfirmed" {
                self.outcomes.insert(call, outcome);
            } else {
                self.held_outcomes.insert(call, outcome);
            }
        }
        if !self.is_restoring {
            self.outcomes.append(&mut self.held_outcomes);
        }
    }

    /// `Status::Resuming` lasts until the new matcher has confirmed the resume, which is longer.
    fn is_searching(&self) -> bool {
        let has_found = self.session.matcher().is_some() && !self.connections.is_asking();
        match self.session.status() {
            Status::Connecting => true,
            Status::Resuming => !(self.is_restoring && has_found || self.calls.is_leaving),
            _ => false,
        }
    }

    /// What it has done since this was last called: a step without input and without `sent`, and
    /// the frames that it has sent to matchers.
    pub fn take_effects(&mut self) -> (Step, Vec<Frame>) {
        let is_searching = self.is_searching();
        let was_searching = std::mem::replace(&mut self.was_searching, is_searching);
        let (dials, closes, frames) = self.connections.take_traffic();
        let step = Step {
            at: self.now_ms,
            events: events::normalise(std::mem::take(&mut self.events)),
            outcomes: std::mem::take(&mut self.outcomes),
            searching: (is_searching != was_searching).then_some(is_searching),
            dials,
            closes,
            ..Step::default()
        };
        (step, frames)
    }
}

fn time(millis: u64) -> Time {
    Time::from_micros(millis * 1000)
}
