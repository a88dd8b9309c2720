//! Faults, and the connections that they can strike.

use std::time::Duration;

use super::time::Span;
use crate::label::{Kind, Label};

/// How long after a crash its peers may take to give up: a client's time-out of 5 s, or two failure
/// time-outs of 2 s for a dial that began just before the first ran out.
const DETECTION_MAX: Duration = Duration::from_millis(5500);
/// How long after a path is whole again its retransmissions can take to get through.
const RETRANSMISSION_MAX: Duration = Duration::from_millis(1500);

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The process was killed.
    Crash(Label),
    /// The process was stopped.
    Pause(Label),
    /// Packets from the first host to the second were dropped.
    Cut(Label, Label),
    /// The client's game polled no events.
    Stall(Label),
}

/// One fault.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// What it was.
    pub cause: Cause,
    /// From when it began until it was undone. A crash takes no time.
    pub span: Span,
}

/// One connection, or one attempt at it.
#[derive(Clone, Copy, Debug)]
pub struct Connection {
    /// Who dialled, and whom.
    pub ends: [Label; 2],
    /// From the dial until both ends had let go.
    pub span: Span,
    /// When an end first gave it up without an orderly close.
    pub aborted: Option<Duration>,
}

impl Fault {
    /// The hosts that it struck: two for a cut, and otherwise the same one twice.
    pub fn hosts(&self) -> [Label; 2] {
        match self.cause {
            Cause::Crash(host) | Cause::Pause(host) | Cause::Stall(host) => [host; 2],
            Cause::Cut(from, to) => [from, to],
        }
    }

    /// Whether all its hosts are matchers.
    pub fn is_among_matchers(&self) -> bool {
        self.hosts().iter().all(|host| host.kind == Kind::Matcher)
    }

    /// The time in which it can silence a connection.
    pub fn silence(&self) -> Span {
        let is_crash = matches!(self.cause, Cause::Crash(_));
        self.span.extended(if is_crash { DETECTION_MAX } else { RETRANSMISSION_MAX })
    }

    /// Whether it lay on the path of `connection` while that was open.
    pub fn strikes(&self, connection: &Connection) -> bool {
        self.hosts().iter().all(|host| connection.ends.contains(host))
            && self.silence().overlaps(connection.span)
    }

    /// Whether it made a node give up `connection`. Connections to entry servers do not count, since
    /// play does not depend on them.
    pub fn has_broken(&self, connection: &Connection) -> bool {
        connection.aborted.is_some_and(|at| self.silence().contains(at))
            && self.strikes(connection)
            && connection.ends.iter().all(|end| end.kind != Kind::Entry)
    }
}
