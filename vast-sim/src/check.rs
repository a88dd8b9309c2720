//! One checker for each promise. Each reads a finished [`History`].

mod arrivals;
mod losses;
mod overlay;
mod sessions;
mod views;

use std::fmt;

pub use overlay::enclosing_neighbours;

use crate::history::{History, Message, Moment};

/// What a run can get wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Promise {
    /// A client gets only what it subscribed to, undamaged.
    Exact,
    /// Nothing arrives for a subscription whose end is complete.
    InEffect,
    /// No message arrives twice.
    Once,
    /// Reliable messages arrive in their sender's order.
    Order,
    /// An unreliable message never arrives after a newer one.
    Fresh,
    /// Without a fault every reliable message arrives.
    Complete,
    /// What a successful flush covers is delivered, or its recipient gets a gap.
    Flush,
    /// What a surviving sender could not confirm is delivered, or its recipient gets a gap.
    NoSilentLoss,
    /// Without a fault there is no gap, no failed request and no refusal.
    Invisible,
    /// Every client gets in and stays in, and every request is answered.
    Live,
    /// A name has one session, and a session one home.
    OneHome,
    /// An object enters, is updated with rising versions and true states, and leaves.
    Grammar,
    /// An object enters only a watch that it was in, and leaves only for a reason.
    Steady,
    /// When things stop changing, every view is the truth.
    Converge,
    /// An object's events arrive once and in order, and a reader is told of those it missed.
    Events,
    /// An object has one manager, who gets each interaction at most once.
    Handover,
    /// Every matcher knows its true neighbours, and a drained one exits.
    Overlay,
    /// What a story or an experiment expects beyond the other promises.
    Story,
    /// No code panics.
    NoPanic,
}

/// A broken promise.
#[derive(Clone, PartialEq, Eq)]
pub struct Violation {
    /// Which.
    pub promise: Promise,
    /// Who saw what, and when.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.promise, self.detail)
    }
}

impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Violation {}

/// Returns a violation of `$promise` unless `$holds`.
macro_rules! require {
    ($holds:expr, $promise:ident, $($detail:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::check::violation!($promise, $($detail)+));
        }
    };
}

macro_rules! violation {
    ($promise:ident, $($detail:tt)+) => {
        $crate::check::Violation {
            promise: $crate::check::Promise::$promise,
            detail: format!($($detail)+),
        }
    };
}
pub(crate) use {require, violation};

/// How much the checkers had to judge. A run that demands nothing shows nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Messages that reached a client.
    pub deliveries: usize,
    /// Reliable deliveries that the oracle demanded.
    pub demanded: usize,
    /// Those of them that a fault lost, and not silently.
    pub excused: usize,
    /// Events about objects.
    pub sights: usize,
    /// Objects that had to be in a view when things were still.
    pub in_view: usize,
    /// Handoffs that clients were told of.
    pub handoffs: usize,
    /// Gaps that clients were told of.
    pub gaps: usize,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { deliveries, demanded, excused, sights, in_view, handoffs, gaps } = self;
        write!(f, "{deliveries} deliveries ({demanded} demanded, {excused} lost to faults), ")?;
        write!(f, "{sights} object events ({in_view} objects compared at rest), ")?;
        write!(f, "{handoffs} handoffs, {gaps} gaps")
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.deliveries += other.deliveries;
        self.demanded += other.demanded;
        self.excused += other.excused;
        self.sights += other.sights;
        self.in_view += other.in_view;
        self.handoffs += other.handoffs;
        self.gaps += other.gaps;
    }
}

/// Runs every checker on a run that has come to rest.
pub fn all(history: &History) -> Result<Tally, Violation> {
    let mut tally = Tally::default();
    history.clients.iter().try_for_each(|client| sessions::check(history, client))?;
    let reliable: Vec<(usize, Moment)> = (history.messages.iter().enumerate())
        .filter(|(_, message)| message.is_reliable())
        .map(|(index, message)| (index, settled(history, message)))
        .collect();
    for client in &history.clients {
        let arrived = arrivals::check(history, client)?;
        losses::check(history, client, &reliable, &arrived, &mut tally)?;
        tally.deliveries += client.deliveries.len();
        tally.handoffs += client.handoffs.len();
        tally.gaps += client.gaps.len();
        tally.sights += client.sights.len();
    }
    for client in &history.clients {
        tally.in_view += views::check(history, client)?;
    }
    sessions::check_interactions(history)?;
    Ok(tally)
}

/// When a successful flush showed that `message` was no longer on its way.
fn settled(history: &History, message: &Message) -> Moment {
    history.client(message.from).next_confirmation(message.sent)
}
