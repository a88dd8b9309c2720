//! Keeps the load even by moving sites, by putting in spares, and by quotas, which split even a
//! crowd on one point.
//!
//! Only matchers that obey this entry server get orders, so two entry servers never fight.

mod moves;
mod quotas;
mod round;
mod spares;
mod streak;
mod survey;

use std::time::Duration;

use self::moves::Moves;
use self::quotas::Quotas;
pub(crate) use self::round::Round;
use self::spares::Spares;
use self::survey::Survey;
use crate::membership::Membership;
use crate::placement::Placement;

/// The time between rounds.
pub(crate) const PERIOD: Duration = Duration::from_millis(500);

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
        membership: &mut Membership,
        placement: &mut Placement,
    ) {
        if round.settings.balance {
            let survey = Survey::new(membership);
            self.moves.run(&mut round, &survey);
            self.spares.run(&mut round, membership, placement);
            let quotas = self.quotas.decide(round.now, &survey);
            membership
                .iter_mut()
                .for_each(|member| member.quota = quotas.get(&member.id()).copied());
        }
        quotas::announce(membership, round.orders);
    }
}
