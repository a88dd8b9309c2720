//! What one session did and saw.

use bytes::Bytes;
use vast_core::error::Error;

use super::id::ClientId;
use super::interest::{Budget, Interest};
use super::lines::LineLog;
use super::objects::Sight;
use super::time::{Moment, Span};
use crate::oracle::Spot;

/// An operation that gets an answer.
#[derive(Clone, Debug)]
pub struct Request {
    /// The name of the operation.
    pub what: &'static str,
    /// When it was called.
    pub asked: Moment,
    /// When it was answered.
    pub answered: Moment,
    /// Why it failed, if it did.
    pub error: Option<String>,
}

impl Request {
    /// When it succeeded.
    pub fn done(&self) -> Moment {
        if self.error.is_none() { self.answered } else { Moment::NEVER }
    }
}

/// An interest, with the requests that began it and that ended or replaced it.
#[derive(Clone, Debug)]
pub(crate) struct Held {
    pub(crate) id: u32,
    pub(crate) interest: Interest,
    pub(crate) begun_by: usize,
    pub(crate) ended_by: Option<usize>,
}

/// A message as it reached the game.
#[derive(Clone, Debug)]
pub struct Delivery {
    /// When.
    pub moment: Moment,
    /// The sender's name.
    pub from: String,
    /// `None` for a direct message.
    pub channel: Option<String>,
    /// The payload.
    pub payload: Bytes,
}

/// What a refusal was about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum About {
    /// The message with this `seq`.
    Message(u64),
    /// The object of this name, which the client could not write or has lost.
    Object(String),
    /// Anything else.
    Other,
}

/// The refusal of an operation that has no request.
#[derive(Clone, Debug)]
pub struct Rejection {
    /// When the game was told.
    pub moment: Moment,
    /// Of what.
    pub about: About,
    /// Why.
    pub error: Error,
}

/// A time in which the SDK's status was `Resuming`.
#[derive(Clone, Copy, Debug)]
pub struct Reconnection {
    /// Until it was online again, or closed.
    pub span: Span,
    /// It began a new session at a matcher. Otherwise it heard its old one again.
    pub has_resumed: bool,
}

/// Why a session is meant to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It left.
    Left,
    /// Its process was killed.
    Crashed,
    /// Another logged in under its name.
    Replaced,
    /// The cluster had no room for it.
    Refused,
}

/// What one session did and saw.
#[derive(Debug)]
pub struct ClientLog {
    /// Which it is.
    pub id: ClientId,
    /// Its game.
    pub game: &'static str,
    /// Its name.
    pub name: String,
    /// Its connections to matchers.
    pub line: LineLog,
    /// When it was first admitted.
    pub ready: Moment,
    /// When and why it was meant to end.
    pub ending: Option<(Moment, Ending)>,
    /// When the SDK said that it had ended, with the kind of cause and the text.
    pub closed: Option<(Moment, Error)>,
    /// Each position, from the first.
    pub moves: Vec<(Moment, Spot)>,
    /// In the order of asking.
    pub requests: Vec<Request>,
    /// Which requests are flushes.
    pub flushes: Vec<usize>,
    pub(crate) interests: Vec<Held>,
    /// Each budget that it set.
    pub budgets: Vec<(Moment, Budget)>,
    /// In the order of arrival.
    pub deliveries: Vec<Delivery>,
    /// What it saw of objects, in order.
    pub sights: Vec<Sight>,
    /// Its `Watched` events, each with the id of the watch.
    pub watched: Vec<(Moment, u32)>,
    /// Its `Gap` events.
    pub gaps: Vec<Moment>,
    /// Its `Handoff` events.
    pub handoffs: Vec<Moment>,
    /// Operations without a request that were refused.
    pub rejections: Vec<Rejection>,
    /// Each time that it looked for another matcher.
    pub reconnections: Vec<Reconnection>,
}

impl ClientLog {
    /// A client that starts to log in.
    pub fn new(id: ClientId, game: &'static str, name: &str, start: (Moment, Spot)) -> Self {
        Self {
            id,
            game,
            name: name.to_owned(),
            line: LineLog::default(),
            ready: Moment::NEVER,
            ending: None,
            closed: None,
            moves: vec![start],
            requests: Vec::new(),
            flushes: Vec::new(),
            interests: Vec::new(),
            deliveries: Vec::new(),
            sights: Vec::new(),
            watched: Vec::new(),
            gaps: Vec::new(),
            handoffs: Vec::new(),
            rejections: Vec::new(),
            reconnections: Vec::new(),
            budgets: Vec::new(),
        }
    }

    /// Records a request, and returns its index.
    pub fn ask(&mut self, what: &'static str, asked: Moment) -> usize {
        self.requests.push(Request { what, asked, answered: Moment::NEVER, error: None });
        self.requests.len() - 1
    }

    /// Records that `request` makes `id` stand for `interest`, or for nothing.
    pub fn set_interest(&mut self, id: u32, interest: Option<Interest>, request: usize) {
        for held in self.interests.iter_mut().filter(|held| held.id == id) {
            held.ended_by.get_or_insert(request);
        }
        let held = |interest| Held { id, interest, begun_by: request, ended_by: None };
        self.interests.extend(interest.map(held));
    }

    /// What `id` stands for now.
    pub fn interest(&self, id: u32) -> Option<&Interest> {
        let held = self.interests.iter().find(|held| held.id == id && held.ended_by.is_none());
        held.map(|held| &held.interest)
    }

    /// Whether the two are logins of one name.
    pub fn has_name_of(&self, other: &ClientLog) -> bool {
        (self.game, &self.name) == (other.game, &other.name)
    }

    /// The budget that it last set before `moment`.
    pub fn budget_at(&self, moment: Moment) -> Budget {
        self.budgets.iter().rfind(|set| set.0 <= moment).map(|set| set.1).unwrap_or_default()
    }

    /// The budgets that its matcher can have had between two moments.
    pub(crate) fn budgets_between(&self, from: Moment, to: Moment) -> impl Iterator<Item = Budget> {
        let from = self.confirmed_by(from);
        let later = self.budgets.iter().filter(move |set| from < set.0 && set.0 < to);
        later.map(|set| set.1).chain([self.budget_at(from)])
    }

    /// Whether it has been admitted, and nothing has ended it.
    pub fn is_playing(&self) -> bool {
        self.ready != Moment::NEVER && self.ended() == Moment::NEVER
    }

    /// Whether all its requests have been answered.
    pub fn is_answered(&self) -> bool {
        self.requests.iter().rev().all(|request| request.answered != Moment::NEVER)
    }

    /// When it began to log in.
    pub fn started(&self) -> Moment {
        self.moves[0].0
    }

    /// When it ended, or was meant to.
    pub fn ended(&self) -> Moment {
        let meant = self.ending.map_or(Moment::NEVER, |ending| ending.0);
        self.closed.as_ref().map_or(meant, |closed| closed.0.min(meant))
    }

    /// Where it last moved to.
    pub fn position(&self) -> Spot {
        self.moves[self.moves.len() - 1].1
    }

    /// The flushes asked after `moment`.
    pub(crate) fn flushes_after(&self, moment: Moment) -> impl Iterator<Item = &Request> {
        let first = self.flushes.partition_point(|&flush| self.requests[flush].asked < moment);
        self.flushes[first..].iter().map(|&flush| &self.requests[flush])
    }

    /// When a flush that was asked after `moment` first succeeded.
    pub(crate) fn next_confirmation(&self, moment: Moment) -> Moment {
        let mut ends = self.flushes_after(moment).map(Request::done);
        ends.find(|&done| done != Moment::NEVER).unwrap_or(Moment::NEVER)
    }

    /// When the last flush that had succeeded by `moment` was asked.
    pub(crate) fn confirmed_by(&self, moment: Moment) -> Moment {
        let asked = self.flushes.partition_point(|&flush| self.requests[flush].asked < moment);
        let mut flushes = self.flushes[..asked].iter().rev().map(|&flush| &self.requests[flush]);
        flushes.find(|flush| flush.done() < moment).map_or(self.started(), |flush| flush.asked)
    }

    /// The position at `from`, and those that followed before `to`.
    pub(crate) fn positions(&self, from: Moment, to: Moment) -> &[(Moment, Spot)] {
        let first = self.moves.partition_point(|step| step.0 <= from).saturating_sub(1);
        let end = self.moves.partition_point(|step| step.0 < to);
        &self.moves[first..end.max(first + 1)]
    }

    /// The interests that were certainly in effect all the way from one moment to another.
    pub(crate) fn interests_throughout(
        &self,
        from: Moment,
        to: Moment,
    ) -> impl Iterator<Item = &Interest> {
        let lasts = move |held: &&Held| {
            self.requests[held.begun_by].done() < from
                && held.ended_by.is_none_or(|end| to < self.requests[end].asked)
        };
        self.interests.iter().filter(lasts).map(|held| &held.interest)
    }

    /// The interests that were asked for before `begun` and whose end was not complete by `ended`.
    pub(crate) fn interests_possible(
        &self,
        begun: Moment,
        ended: Moment,
    ) -> impl Iterator<Item = &Interest> {
        let overlaps = move |held: &&Held| {
            self.requests[held.begun_by].asked < begun
                && held.ended_by.is_none_or(|end| ended < self.requests[end].done())
        };
        self.interests.iter().filter(overlaps).map(|held| &held.interest)
    }

    /// By how much the figure of `interest` may have been moved between two moments.
    pub(crate) fn offsets(
        &self,
        interest: &Interest,
        from: Moment,
        to: Moment,
    ) -> impl Iterator<Item = Spot> + Clone {
        let positions = if interest.follow { self.positions(from, to) } else { &[] };
        positions.iter().map(|step| step.1).chain((!interest.follow).then(Spot::default))
    }
}
