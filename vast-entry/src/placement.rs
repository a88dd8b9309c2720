//! Gives each new matcher or activated spare a site, and a bootstrap peer to join the overlay by.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_core::geometry::{Rect, Xy};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Contact, Order, Phase};

use crate::layout;
use crate::membership::{Member, Membership, Orders};
use crate::settings::EntrySettings;

const RETRY: Duration = Duration::from_secs(1);
/// How many of the nearest matchers are tried in turn as the bootstrap peer.
const BOOTSTRAP_PEERS: usize = 8;
/// How many points are tried in the search for empty space.
const CANDIDATES: usize = 512;

/// A matcher on its way into the overlay.
struct Joiner {
    site: Xy,
    since: Time,
    attempts: usize,
    due: Time,
}

#[derive(Default)]
pub(crate) struct Placement {
    joiners: BTreeMap<MatcherId, Joiner>,
    activated: BTreeSet<MatcherId>,
    founder: Option<MatcherId>,
}

impl Placement {
    /// Has a spare placed like a new matcher.
    pub(crate) fn activate(&mut self, spare: MatcherId) {
        self.activated.insert(spare);
    }

    /// Whether some matcher has just been placed, and will soon take load.
    pub(crate) fn is_placing(&self) -> bool {
        !self.activated.is_empty() || self.joiners.values().any(|joiner| joiner.attempts < 3)
    }

    pub(crate) fn place(
        &mut self,
        now: Time,
        is_warm: bool,
        membership: &Membership,
        settings: &EntrySettings,
        orders: &mut Orders,
    ) {
        self.update_joiners(now, membership, settings);
        if self.joiners.is_empty() {
            return;
        }
        let has_overlay = bootstrap_peer(membership, Xy::new(0.0, 0.0), 0).is_some();
        if has_overlay {
            self.founder = None;
        } else if is_warm && self.founder.is_none() {
            self.choose_founder(now, membership);
        }
        let name_plane = membership.name_plane().unwrap_or(settings.cluster.world);
        for (&id, joiner) in &mut self.joiners {
            if now >= joiner.due && (has_overlay || self.founder == Some(id)) {
                let via = bootstrap_peer(membership, joiner.site, joiner.attempts);
                orders.push((id, Order::Place { site: joiner.site, via, name_plane }));
                joiner.attempts += 1;
                joiner.due = now + RETRY;
            }
        }
    }

    /// Brings the list of joiners up to date, and picks a site for each new one.
    fn update_joiners(&mut self, now: Time, membership: &Membership, settings: &EntrySettings) {
        let is_idle = |member: &Member| member.report.obeys && member.report.phase == Phase::Spare;
        self.activated.retain(|&id| membership.get(id).is_some_and(is_idle));
        let activated = &self.activated;
        let is_ours = |member: &Member| {
            member.report.obeys && (is_outside(member) || activated.contains(&member.id()))
        };
        self.joiners.retain(|&id, _| membership.get(id).is_some_and(is_ours));
        self.founder.take_if(|id| !self.joiners.contains_key(id));

        let mut newcomers: Vec<&Member> = membership
            .iter()
            .filter(|m| is_ours(m) && !self.joiners.contains_key(&m.id()))
            .collect();
        // Those with a site of their own go first, so that the others keep clear of them.
        newcomers.sort_by_key(|member| own_site(member).is_none());
        for member in newcomers {
            let site = own_site(member).unwrap_or_else(|| self.best_site(membership, settings));
            // One that is already joining was placed by another entry server. Give that attempt time.
            let due = if member.report.phase == Phase::Joining { now + RETRY } else { now };
            self.joiners.insert(member.id(), Joiner { site, since: now, attempts: 0, due });
        }
    }

    /// Picks the matcher that starts a new overlay. If another entry server has a waiting matcher
    /// with a lower id, that one gets `RETRY` to do it first, so that only one overlay starts.
    fn choose_founder(&mut self, now: Time, membership: &Membership) {
        let Some((&id, joiner)) = self.joiners.first_key_value() else { return };
        let has_rival = membership.iter().any(|member| is_outside(member) && member.id() < id);
        if !has_rival || now - joiner.since >= RETRY {
            self.founder = Some(id);
        }
    }

    /// In the crowd of the busiest matcher if one is busy, and otherwise in the largest empty space.
    fn best_site(&self, membership: &Membership, settings: &EntrySettings) -> Xy {
        let joining = self.joiners.values().map(|joiner| joiner.site);
        let taken: Vec<Xy> = membership.active().map(|(_, site)| site).chain(joining).collect();
        let busy = membership.active().filter(|(member, _)| member.clients() > member.busy_clients);
        let hot_spot = busy.max_by_key(|(member, _)| member.clients()).map(|(member, site)| {
            let spot = layout::far_half(&member.report.sample, site);
            layout::clear_of(spot, &taken, settings.site_distance_min)
        });
        hot_spot.unwrap_or_else(|| emptiest(settings.cluster.world, &taken))
    }
}

fn is_outside(member: &Member) -> bool {
    matches!(member.report.phase, Phase::Unplaced | Phase::Joining)
}

fn own_site(member: &Member) -> Option<Xy> {
    let joining_at = member.report.site.filter(|_| member.report.phase == Phase::Joining);
    joining_at.or(member.report.rest_site)
}

/// The active matcher nearest to `site`, or on later attempts one of the next nearest.
fn bootstrap_peer(membership: &Membership, site: Xy, attempt: usize) -> Option<Contact> {
    let mut active: Vec<(&Member, Xy)> = membership.active().collect();
    if active.is_empty() {
        // Matchers that are leaving still have clients, whom a second overlay would not reach.
        let inside = membership.iter().filter(|member| !is_outside(member));
        active.extend(inside.filter_map(|member| Some((member, member.report.site?))));
    }
    let rank = attempt.checked_rem(active.len().min(BOOTSTRAP_PEERS))?;
    let (_, (member, _), _) = active.select_nth_unstable_by_key(rank, |(member, at)| {
        (at.distance_squared(site).to_bits(), member.id())
    });
    Some(member.report.contact.clone())
}

/// The point of `world` with the most room around it. The distance to an edge of `world` counts
/// double, so that sites keep half as far from it as from each other.
fn emptiest(world: Rect, taken: &[Xy]) -> Xy {
    let room = |at: Xy| {
        let walls =
            [at.x - world.min.x, world.max.x - at.x, at.y - world.min.y, world.max.y - at.y];
        let mirrors = walls.into_iter().map(|wall| 4.0 * wall * wall);
        mirrors.chain(taken.iter().map(|site| site.distance_squared(at))).fold(f64::MAX, f64::min)
    };
    // Multiples of these two irrationals cover a square evenly, starting from its middle.
    let candidate = |index: usize| {
        let along = |step: f64| (0.5 + step * index as f64).fract();
        let (x, y) = (along(0.754_877_666_246_692_7), along(0.569_840_290_998_053_2));
        Xy::new(world.min.x + x * world.width(), world.min.y + y * world.height())
    };
    let first = taken.len() * CANDIDATES;
    let scored = (first..first + CANDIDATES).map(candidate).map(|at| (room(at), at));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(world.centre(), |(_, at)| at)
}
