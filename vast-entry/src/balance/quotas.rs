//! Limits on clients, and the matchers to which those above a limit spill.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Contact, Order};

use super::streak::Streak;
use super::survey::Survey;
use crate::membership::{Member, Membership, Orders};

/// A quota, in fair shares. The slack leaves room for ordinary handoffs.
const QUOTA: f64 = 1.15;
/// How long quotas outlast the need for them.
const LINGER: Duration = Duration::from_secs(2);
/// Targets named beyond those that the surplus needs, in case one of those refuses.
const TARGETS_EXTRA: usize = 2;
const TARGETS_MAX: usize = 64;

#[derive(Default)]
pub(super) struct Quotas {
    in_force: bool,
    needless: Streak,
}

impl Quotas {
    /// Every active matcher's quota, or none.
    pub(super) fn decide(&mut self, now: Time, survey: &Survey<'_>) -> BTreeMap<MatcherId, u32> {
        let all = 0..survey.members.len();
        let quota = |index: usize| survey.allowance(index, QUOTA).ceil();
        // Under a quota the client counts look fine, so ask what they would be without it.
        let binds = |index: usize| {
            let clients = f64::from(survey.members[index].report.clients);
            clients.max(survey.cells().loads[index]) > quota(index)
        };
        let is_needed = if self.in_force { all.clone().any(binds) } else { survey.has_pressure() };
        let is_over = self.needless.has_lasted(now, !is_needed, LINGER);
        self.in_force = is_needed || (self.in_force && !is_over);

        let limit = |index: usize| {
            let member = survey.members[index];
            (member.id(), (quota(index) as u32).min(member.report.clients_max))
        };
        all.filter(|_| self.in_force).map(limit).collect()
    }
}

/// An active matcher, and how many more clients it can take.
struct Target<'a> {
    member: &'a Member,
    site: Xy,
    room: u32,
}

/// Sends each matcher its quota, and each that must shed clients the places for them.
pub(super) fn announce(membership: &Membership, orders: &mut Orders) {
    let mut targets: Vec<Target<'_>> = membership
        .active()
        .map(|(member, site)| {
            let most = member.quota.unwrap_or(member.report.clients_max);
            Target { member, site, room: most.saturating_sub(member.clients()) }
        })
        .collect();
    // Those that are leaving have a deadline, so they get the first pick.
    let leaving = membership.iter().filter(|member| member.is_leaving());
    let limited = membership.iter().filter(|member| member.quota.is_some());
    for member in leaving.chain(limited).filter(|member| member.report.obeys) {
        let surplus = member.report.clients.saturating_sub(member.quota.unwrap_or(0));
        let spill = match surplus {
            0 if !member.is_leaving() => Vec::new(),
            _ => share_out(surplus, member.report.site.unwrap_or_default(), &mut targets),
        };
        orders.push((member.id(), Order::Quota { clients: member.quota, spill }));
    }
}

/// Books room for `surplus` clients at the targets nearest to `from`.
fn share_out(mut surplus: u32, from: Xy, targets: &mut Vec<Target<'_>>) -> Vec<(Contact, Xy, u32)> {
    targets.retain(|target| target.room > 0);
    targets.sort_by_key(|target| target.site.distance_squared(from).to_bits());
    let mut spill = Vec::new();
    let mut extra = 0;
    for target in targets.iter_mut().take(TARGETS_MAX) {
        extra += usize::from(surplus == 0);
        if extra > TARGETS_EXTRA {
            break;
        }
        spill.push((target.member.report.contact.clone(), target.site, target.room));
        let booked = target.room.min(surplus);
        target.room -= booked;
        surplus -= booked;
    }
    spill
}
