//! Applying events from several senders at once, and again when one comes late.

use std::collections::{BTreeMap, VecDeque};

use vast_core::error::{Error, ErrorKind};
use vast_core::settings::check_limit;
use vast_core::time::Time;

/// Events that wait to become final. Each rollback replays them all.
const PENDING_MAX: u64 = 1 << 16;

/// How an event fitted into a [`Timeline`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Applied {
    /// It was the latest so far.
    InOrder,
    /// It was late, so the state was rebuilt.
    RolledBack,
}

/// A state that timestamped events from several senders change, in the order of their times.
///
/// Each sender's times must not fall, which holds if it stamps with [`Handle::time`] and sends
/// reliably. Events of one time are ordered by sender, so every client reaches the same state.
///
/// [`Handle::time`]: crate::Handle::time
#[derive(Clone, Debug)]
pub struct Timeline<S, E> {
    apply: fn(&mut S, &E),
    state: S,
    final_state: S,
    final_before: Time,
    pending: VecDeque<(Time, String, E)>,
    /// For each sender, the time before which it has no more events.
    senders: BTreeMap<String, Time>,
}

impl<S: Clone, E> Timeline<S, E> {
    /// Starts from `state`, with no senders. `apply` must depend on nothing but its arguments.
    pub fn new(state: S, apply: fn(&mut S, &E)) -> Self {
        let (final_state, final_before) = (state.clone(), Time::default());
        let (pending, senders) = (VecDeque::new(), BTreeMap::new());
        Self { apply, state, final_state, final_before, pending, senders }
    }

    /// The state after every event so far. A late event can still change it.
    pub fn state(&self) -> &S {
        &self.state
    }

    /// The state after the events before [`final_before`](Self::final_before). Take from it what
    /// cannot be undone, such as a death.
    pub fn final_state(&self) -> &S {
        &self.final_state
    }

    /// The time before which no more events can come.
    pub fn final_before(&self) -> Time {
        self.final_before
    }

    /// Makes finality wait for `sender` too, from now on.
    pub fn add_sender(&mut self, sender: &str) {
        self.senders.entry(sender.to_owned()).or_insert(self.final_before);
    }

    /// Stops waiting for `sender`. Its events stay.
    pub fn remove_sender(&mut self, sender: &str) {
        self.senders.remove(sender);
        self.settle();
    }

    /// Applies an event at once. Fails, changing nothing, if the sender has not been added, if
    /// `time` is before its last or is already final, or if 65,536 events wait to become final.
    pub fn insert(&mut self, sender: &str, time: Time, event: E) -> Result<Applied, Error> {
        if time < self.mark(sender)?.max(self.final_before) {
            let message = format!("the event of {sender:?} comes too late to be applied");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        check_limit("events that are not final", self.pending.len() as u64 + 1, PENDING_MAX)?;
        let index =
            self.pending.partition_point(|(at, by, _)| (*at, by.as_str()) <= (time, sender));
        let applied = if index == self.pending.len() {
            (self.apply)(&mut self.state, &event);
            Applied::InOrder
        } else {
            Applied::RolledBack
        };
        self.pending.insert(index, (time, sender.to_owned(), event));
        if applied == Applied::RolledBack {
            self.state.clone_from(&self.final_state);
            self.pending.iter().for_each(|(_, _, event)| (self.apply)(&mut self.state, event));
        }
        self.advance(sender, time)?;
        Ok(applied)
    }

    /// Notes that `sender` has no more events before `time`, as a heartbeat of it would tell.
    pub fn advance(&mut self, sender: &str, time: Time) -> Result<(), Error> {
        let mark = self.senders.get_mut(sender).ok_or_else(|| unknown(sender))?;
        *mark = time.max(*mark);
        self.settle();
        Ok(())
    }

    /// Makes all before `time` final without waiting for slow senders, whose older events then fail.
    pub fn finalize_before(&mut self, time: Time) {
        self.final_before = self.final_before.max(time);
        while let Some((_, _, event)) = self.pending.front().filter(|(at, ..)| *at < time) {
            (self.apply)(&mut self.final_state, event);
            self.pending.pop_front();
        }
    }

    fn mark(&self, sender: &str) -> Result<Time, Error> {
        self.senders.get(sender).copied().ok_or_else(|| unknown(sender))
    }

    fn settle(&mut self) {
        if let Some(&slowest) = self.senders.values().min() {
            self.finalize_before(slowest);
        }
    }
}

fn unknown(sender: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("{sender:?} is not a sender; call `add_sender` first"))
}
