//! How a run fails.

use std::fmt;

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
    /// A reliable message arrives, unless a fault can have reached it.
    Complete,
    /// What a successful flush covers is delivered, or its recipient gets a gap in time.
    Flush,
    /// What a surviving sender could not confirm is delivered, or its recipient gets a gap in time.
    NoSilentLoss,
    /// A client that no fault reaches has no gap, resume, failed request or refusal.
    Invisible,
    /// Every client gets in and stays in, and every request is answered.
    Live,
    /// A name has one session, and a session one home.
    OneHome,
    /// An object enters, is updated with rising versions and true states, and leaves.
    Grammar,
    /// An object enters only from inside a watch, and leaves only for a reason.
    Steady,
    /// When things stop changing, every view is the truth.
    Converge,
    /// An object's events arrive once and in order, and a reader is told of those it missed.
    Events,
    /// An object has one manager, who gets each interaction at most once.
    Handover,
    /// Bad input gets a typed error, the session goes on, and a queue keeps to its limit.
    Bounded,
    /// A ticket that is forged, expired or for another game gets nothing.
    Closed,
    /// A message, an event or a removal comes after its writer's earlier creations and changes of state.
    WriterOrder,
    /// What a light sender sends is late only by its share of the line, and a sender that is dropped is told.
    Fair,
    /// A watch gets one `Watched`, after all that was in its area.
    Watched,
    /// No byte reaches a player that it may not see.
    NeedToKnow,
    /// Nothing that a player does past its rights has an effect, and every role is told truly.
    Rights,
    /// Inputs reach their object's manager in order and once.
    Inputs,
    /// Servers are told of each stay once, with the cause of its end.
    Presence,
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
            return Err($crate::violation::violation!($promise, $($detail)+));
        }
    };
}

macro_rules! violation {
    ($promise:ident, $($detail:tt)+) => {
        $crate::violation::Violation {
            promise: $crate::violation::Promise::$promise,
            detail: format!($($detail)+),
        }
    };
}
pub(crate) use {require, violation};
