//! "Liveness and resume": the shared clock.

use std::time::Instant;

use anyhow::{Context, Result};

use crate::wire::Time;

/// The client's own clock starts at 0, so a server that took it for Unix time would show.
pub(super) struct Clock {
    started: Instant,
    /// The shared time minus the own, in microseconds.
    offset: u64,
    best_round_trip: Option<u64>,
}

impl Clock {
    pub(super) fn new(welcomed_at: Time) -> Self {
        Self { started: Instant::now(), offset: welcomed_at, best_round_trip: None }
    }

    pub(super) fn own_time(&self) -> Time {
        self.started.elapsed().as_micros() as u64
    }

    pub(super) fn shared_time(&self) -> Time {
        self.own_time().wrapping_add(self.offset)
    }

    pub(super) fn on_pong(&mut self, sent: Time, now: Time) -> Result<()> {
        let round_trip = self.own_time().checked_sub(sent).context("a pong answers no ping")?;
        if self.best_round_trip.is_none_or(|best| round_trip <= best) {
            self.best_round_trip = Some(round_trip);
            self.offset = now.wrapping_sub(sent + round_trip / 2);
        }
        Ok(())
    }
}
