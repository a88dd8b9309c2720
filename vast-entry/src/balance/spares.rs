//! Puts a spare in when no layout could give every matcher an easy load, and retires it later.

use std::time::Duration;

use vast_core::wire::cluster::{Order, Phase};

use super::round::Round;
use super::streak::Streak;
use crate::membership::{Member, Membership};
use crate::placement::Placement;

/// How long a shortage must last before a spare goes in, and so the time between two.
const SHORTAGE: Duration = Duration::from_secs(1);
/// A spare retires when the others would be at most this busy without it. The gap up to 1 is what
/// keeps it from going straight back in.
const RETIRE_BELOW: f64 = 0.7;

#[derive(Default)]
pub(super) struct Spares {
    shortage: Streak,
    plenty: Streak,
}

impl Spares {
    pub(super) fn run(
        &mut self,
        round: &mut Round<'_>,
        membership: &Membership,
        placement: &mut Placement,
    ) {
        let clients = membership.iter().map(|member| f64::from(member.report.clients)).sum::<f64>()
            + round.queued as f64;
        let active = || membership.active().map(|(member, _)| member);
        let capacity: f64 = active().map(|member| f64::from(member.busy_clients)).sum();
        let is_settled = !placement.is_placing();

        let is_idle = |member: &&Member| member.report.obeys && member.report.phase == Phase::Spare;
        let wait = if capacity == 0.0 { Duration::ZERO } else { SHORTAGE };
        if self.shortage.has_lasted(round.now, is_settled && clients > capacity, wait)
            && let Some(spare) = membership.iter().find(is_idle)
        {
            tracing::info!(matcher = spare.id().0, clients, "putting a spare in");
            placement.activate(spare.id());
            round.counters.spares_placed += 1;
            self.shortage = Streak::default();
        }

        let is_needless = |member: &&Member| {
            let capacity_left = capacity - f64::from(member.busy_clients);
            capacity_left > 0.0 && clients <= RETIRE_BELOW * capacity_left
        };
        let spares = active().filter(|member| member.report.is_spare && member.report.obeys);
        let idlest = spares.filter(is_needless).min_by_key(|member| member.report.clients);
        if self.plenty.has_lasted(round.now, idlest.is_some(), round.settings.calm)
            && !membership.iter().any(Member::is_leaving)
            && let Some(spare) = idlest
        {
            tracing::info!(matcher = spare.id().0, clients, "retiring a spare");
            round.orders.push((spare.id(), Order::Retire));
            round.counters.spares_retired += 1;
            self.plenty = Streak::default();
        }
    }
}
