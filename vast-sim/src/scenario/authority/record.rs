//! What the servers wrote and ordered, and what reached each client.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use vast_client::engine::RequestId;
use vast_core::geometry::Point;
use vast_core::wire::access::{Assignment, Audience, LeaveCause};

use super::people::Person;
use crate::history::Span;

/// Stands for a time that has not come.
pub(super) const NEVER: Duration = Duration::MAX;

/// An object's name and birth.
pub(super) type ObjectKey = (String, u64);

#[derive(Debug)]
pub(super) struct Login {
    pub(super) person: Person,
    pub(super) started: Duration,
    pub(super) ready: Duration,
    /// When and why the script ended it.
    pub(super) ending: Option<(Duration, LeaveCause)>,
    /// When it asked a matcher to resume its session.
    pub(super) resumes: Vec<Duration>,
    pub(super) receipts: Vec<(Duration, Received)>,
    /// The secrets that its game got as messages.
    pub(super) messages: Vec<usize>,
    /// When it sent each input, and its number.
    pub(super) inputs: Vec<(Duration, u64)>,
    /// For a server: whom it was told of. No cause is a join.
    pub(super) presence: Vec<(String, Option<LeaveCause>)>,
}

impl Login {
    pub(super) fn new(person: Person, started: Duration) -> Self {
        let (ending, resumes, receipts, messages, inputs, presence) = Default::default();
        Self {
            person,
            started,
            ready: NEVER,
            ending,
            resumes,
            receipts,
            messages,
            inputs,
            presence,
        }
    }

    pub(super) fn ended(&self) -> Duration {
        self.ending.map_or(NEVER, |ending| ending.0)
    }
}

/// Something that was on a player's connection.
#[derive(Clone, Debug)]
pub(super) enum Received {
    Secret(usize),
    Version {
        object: ObjectKey,
        version: u64,
        is_keyframe: bool,
    },
    /// What only a server may be told.
    Privileged(#[expect(dead_code, reason = "a failure prints it")] String),
}

#[derive(Clone, Debug)]
pub(super) enum Secret {
    Message(Message),
    /// The versions that have it name it.
    State(ObjectKey),
    /// An event, with how many versions the object had had.
    Event(ObjectKey, usize),
}

#[derive(Clone, Debug)]
pub(super) struct Message {
    pub(super) made: Duration,
    pub(super) channel: &'static str,
    pub(super) audience: Option<Audience>,
    /// `None` is everywhere.
    pub(super) place: Option<Point>,
    pub(super) is_reliable: bool,
}

/// One version of an object that a server has managed.
#[derive(Clone, Debug)]
pub(super) struct Version {
    pub(super) made: Duration,
    pub(super) term: u32,
    pub(super) number: u64,
    pub(super) at: Point,
    pub(super) audience: Option<Arc<Audience>>,
    pub(super) state: Option<usize>,
}

#[derive(Debug)]
pub(super) struct Command {
    pub(super) client: &'static str,
    pub(super) assignment: Assignment,
    pub(super) asked: Duration,
    pub(super) answered: Duration,
    pub(super) has_failed: bool,
}

/// The groups and the tether that the first server wants a player to have.
#[derive(Clone, Debug, Default)]
pub(super) struct Plan {
    pub(super) groups: BTreeSet<&'static str>,
    pub(super) tether: Option<String>,
}

/// An input as a server's game got it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Applied {
    pub(super) server: usize,
    pub(super) login: usize,
    pub(super) number: u64,
}

#[derive(Debug, Default)]
pub(super) struct Record {
    pub(super) logins: Vec<Login>,
    pub(super) secrets: Vec<Secret>,
    pub(super) objects: BTreeMap<ObjectKey, Vec<Version>>,
    pub(super) removed: BTreeSet<ObjectKey>,
    pub(super) commands: Vec<Command>,
    /// Each player's plans, with when each was made.
    pub(super) plans: BTreeMap<&'static str, Vec<(Duration, Plan)>>,
    pub(super) inputs: Vec<Applied>,
    /// The handovers between the servers, by the giver and its request.
    pub(super) gives: BTreeMap<(usize, RequestId), (String, Span)>,
    /// The objects that a server lost against its will.
    pub(super) revoked: Vec<(Duration, String)>,
}

impl Record {
    pub(super) fn plan(&self, name: &str) -> Plan {
        self.plans
            .get(name)
            .and_then(|plans| plans.last())
            .map(|it| it.1.clone())
            .unwrap_or_default()
    }

    pub(super) fn add_secret(&mut self, secret: Secret) -> usize {
        self.secrets.push(secret);
        self.secrets.len() - 1
    }
}
