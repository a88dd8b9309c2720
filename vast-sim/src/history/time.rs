//! Points and spans of virtual time.

use std::fmt;
use std::time::Duration;

/// A point in a run. Of two at one time, the one recorded first is the earlier.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// The time since the run began.
    pub at: Duration,
    pub(super) order: u64,
}

impl Moment {
    /// Later than all others. It stands for something that has not happened.
    pub const NEVER: Self = Self { at: Duration::MAX, order: u64::MAX };

    /// The last moment of the time that is `delay` later.
    pub fn plus(self, delay: Duration) -> Self {
        Self { at: self.at.saturating_add(delay), order: u64::MAX }
    }

    /// The moment before.
    pub fn just_before(self) -> Self {
        Self { order: self.order.saturating_sub(1), ..self }
    }
}

impl fmt::Debug for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::NEVER {
            f.write_str("never")
        } else {
            write!(f, "{:.6}", self.at.as_secs_f64())
        }
    }
}

/// A span of time, with both its ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Span {
    /// When it begins.
    pub from: Duration,
    /// When it ends, or `Duration::MAX`.
    pub to: Duration,
}

impl Span {
    /// From one moment to another.
    pub fn between(from: Moment, to: Moment) -> Self {
        Self { from: from.at, to: to.at }
    }

    /// Just one time.
    pub fn at(time: Duration) -> Self {
        Self { from: time, to: time }
    }

    /// From a time on.
    pub fn since(from: Duration) -> Self {
        Self { from, to: Duration::MAX }
    }

    /// The same, ending `more` later.
    pub fn extended(self, more: Duration) -> Self {
        Self { to: self.to.saturating_add(more), ..self }
    }

    /// The same, beginning `more` earlier.
    pub fn preceded(self, more: Duration) -> Self {
        Self { from: self.from.saturating_sub(more), ..self }
    }

    /// Whether the two have a time in common.
    pub fn overlaps(self, other: Self) -> bool {
        self.from <= other.to && other.from <= self.to
    }

    /// Whether `time` lies in it.
    pub fn contains(self, time: Duration) -> bool {
        self.overlaps(Self::at(time))
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}..", self.from.as_secs_f64())?;
        if self.to == Duration::MAX { Ok(()) } else { write!(f, "{:.3}", self.to.as_secs_f64()) }
    }
}
