//! Deadlines and rates.

use std::time::Duration;

use vast_client::Time;

/// The time at which a table must next be swept.
///
/// Deadlines are rounded up to a common grain. That bounds the sweeps of a table, and lets all
/// tables share their wake-ups.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Alarm(Option<Time>);

impl Alarm {
    const GRAIN_MICROS: u64 = 10_000;

    pub(crate) fn set(&mut self, at: Time) {
        let micros = at.as_micros().div_ceil(Self::GRAIN_MICROS).saturating_mul(Self::GRAIN_MICROS);
        self.0 = earliest([self.0, Some(Time::from_micros(micros))]);
    }

    /// Whether `at` is still to come. If so, the alarm is set for it.
    pub(crate) fn set_if_future(&mut self, at: Time, now: Time) -> bool {
        if at > now {
            self.set(at);
        }
        at > now
    }

    /// Whether the alarm is due. That clears it, so the sweep that follows must set it again.
    pub(crate) fn fires(&mut self, now: Time) -> bool {
        self.0.take_if(|at| *at <= now).is_some()
    }

    pub(crate) fn at(self) -> Option<Time> {
        self.0
    }
}

pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Option<Time>>) -> Option<Time> {
    deadlines.into_iter().flatten().min()
}

/// Allows so many things a second, in bursts of up to two seconds' worth.
#[derive(Debug)]
pub(crate) struct Rate {
    cost: Duration,
    paid_until: Time,
}

impl Rate {
    pub(crate) fn per_second(count: u32) -> Self {
        Self { cost: Duration::from_secs(1) / count, paid_until: Time::default() }
    }

    pub(crate) fn allows(&mut self, now: Time) -> bool {
        let until = self.paid_until.max(now - Duration::from_secs(2)) + self.cost;
        if until <= now {
            self.paid_until = until;
        }
        until <= now
    }
}
