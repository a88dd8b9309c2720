//! Estimates from pings: the shared clock, the round-trip time and loss.

use std::collections::VecDeque;
use std::time::Duration;

use vast_core::time::Time;

/// About half a minute of pings: short enough to follow a drifting clock.
const PINGS_KEPT: usize = 32;
/// A ping with no answer after this long counts as lost.
const ANSWER_WAIT: Duration = Duration::from_secs(1);
/// Matchers' clocks differ by less, so a `Welcome` this far ahead means that the machine slept.
const MISSED_MIN: Duration = Duration::from_secs(10);

#[derive(Debug)]
struct Ping {
    sent: Time,
    /// The round-trip time, and the matcher's clock minus ours in microseconds.
    answer: Option<(Duration, i64)>,
}

#[derive(Debug, Default)]
pub(crate) struct Clock {
    pings: VecDeque<Ping>,
    offset_micros: i64,
    rtt: Option<Duration>,
    /// How far the last `Welcome` was ahead of us. Our clock may stand still while the machine sleeps.
    pub(crate) missed: Duration,
}

fn micros_between(from: Time, to: Time) -> i64 {
    to.as_micros().wrapping_sub(from.as_micros()) as i64
}

impl Clock {
    /// Sets the shared clock from a `Welcome`, unless pings have given a better estimate.
    pub(crate) fn guess(&mut self, now: Time, theirs: Time) {
        self.missed = theirs - self.shared(now);
        if self.missed > MISSED_MIN {
            self.pings.clear();
        }
        if self.rtt.is_none() || self.missed > MISSED_MIN {
            self.offset_micros = micros_between(now, theirs);
        }
    }

    pub(crate) fn ping(&mut self, now: Time) {
        if self.pings.len() == PINGS_KEPT {
            self.pings.pop_front();
        }
        self.pings.push_back(Ping { sent: now, answer: None });
    }

    pub(crate) fn pong(&mut self, now: Time, sent: Time, theirs: Time) {
        let is_open = |ping: &&mut Ping| ping.sent == sent && ping.answer.is_none();
        let Some(ping) = self.pings.iter_mut().rev().find(is_open) else { return };
        let rtt = now - sent;
        ping.answer = Some((rtt, micros_between(sent + rtt / 2, theirs)));
        self.rtt = Some(self.rtt.map_or(rtt, |smooth| (smooth * 7 + rtt) / 8));
        // The quickest trip waited least in queues, so its two halves are the most alike.
        let answers = self.pings.iter().rev().filter_map(|ping| ping.answer);
        if let Some((_, offset_micros)) = answers.min_by_key(|(rtt, _)| *rtt) {
            self.offset_micros = offset_micros;
        }
    }

    #[inline]
    pub(crate) fn shared(&self, now: Time) -> Time {
        Time::from_micros(now.as_micros().saturating_add_signed(self.offset_micros))
    }

    pub(crate) fn rtt(&self) -> Option<Duration> {
        self.rtt
    }

    pub(crate) fn loss(&self, now: Time) -> f64 {
        let answered = self.pings.iter().filter(|ping| ping.answer.is_some()).count();
        let is_lost = |ping: &&Ping| ping.answer.is_none() && now - ping.sent >= ANSWER_WAIT;
        let lost = self.pings.iter().filter(is_lost).count();
        lost as f64 / (answered + lost).max(1) as f64
    }
}
