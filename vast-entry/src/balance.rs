//! Keeps the load even: by moving sites, by quotas that spill what no site can split, and by spares.
//!
//! Only matchers that obey this entry server get orders, so two entry servers never fight.

pub(crate) mod layout;
mod moves;
mod quotas;
mod spares;
mod survey;

use std::time::Duration;

use vast_core::time::Time;

use self::moves::Moves;
use self::quotas::Quotas;
use self::spares::Spares;
use self::survey::Survey;
use crate::placement::Placement;
use crate::roster::{Orders, Roster};
use crate::settings::EntrySettings;
use crate::snapshot::EntryCounters;

/// The time between rounds.
pub(crate) const PERIOD: Duration = Duration::from_millis(500);

/// What one round of balancing reads and writes, besides the roster.
pub(crate) struct Round<'a> {
    pub(crate) now: Time,
    /// Clients that wait for room.
    pub(crate) queued: usize,
    pub(crate) settings: &'a EntrySettings,
    pub(crate) orders: &'a mut Orders,
    pub(crate) counters: &'a mut EntryCounters,
}

#[derive(Default)]
pub(crate) struct Balancer {
    moves: Moves,
    quotas: Quotas,
    spares: Spares,
}

impl Balancer {
    pub(crate) fn run(
        &mut self,
        mut round: Round<'_>,
        roster: &mut Roster,
        placement: &mut Placement,
    ) {
        if round.settings.balance {
            let survey = Survey::new(roster);
            self.moves.run(&mut round, &survey);
            self.spares.run(&mut round, roster, placement);
            let quotas = self.quotas.decide(round.now, &survey);
            roster.iter_mut().for_each(|member| member.quota = quotas.get(&member.id()).copied());
        }
        quotas::announce(roster, round.orders);
    }
}

/// Tells how long something has been true without a break.
#[derive(Default)]
struct Streak(Option<Time>);

impl Streak {
    fn has_lasted(&mut self, now: Time, holds: bool, duration: Duration) -> bool {
        self.0 = holds.then(|| self.0.unwrap_or(now));
        self.0.is_some_and(|since| now - since >= duration)
    }
}
