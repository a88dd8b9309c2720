//! Moves sites toward a crowd, and back to rest once it has gone.

use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Order;

use super::round::Round;
use super::streak::Streak;
use super::survey::{PRESSURE, Survey};
use crate::layout::{Dot, Problem, is_clear};

/// A move is made in this many steps, one a round, to spread its handoffs.
const STEPS: u32 = 3;
/// After the last step, reports need this long to show its effect.
const SETTLE: Duration = Duration::from_millis(1500);
/// Pressure this soon after sites went back to rest is taken to be caused by that.
const RELAPSE: Duration = Duration::from_secs(6);
const DOUBLINGS_MAX: u32 = 8;
/// Bounds on the work of one round.
const GROUP_MAX: usize = 128;
const GROUPS_MAX: usize = 4;
const RETURNS_MAX: usize = 4;
/// A cell with fewer fair shares than this is left to its quota, which costs fewer handoffs.
const LOPSIDED: f64 = 1.3;
/// A plan aims for loads of this share of busy, so that a little growth needs no new one.
const EASY: f64 = 0.75;

#[derive(Default)]
pub(super) struct Moves {
    /// Where each moving matcher was last sent, and where it is bound.
    moving: Vec<(MatcherId, Xy, Xy)>,
    steps_left: u32,
    next_plan: Time,
    /// How long the resting sites would have been free of pressure.
    rest_would_do: Streak,
    /// How long no site has been moved toward a crowd.
    unmoved: Streak,
    /// The next site to try moving back to rest on its own.
    cursor: usize,
    backoff: Backoff,
}

/// Doubles the wait before sites go back to rest, each time that doing so brings the pressure back.
#[derive(Default)]
struct Backoff {
    relaxed: Option<Time>,
    doublings: u32,
}

impl Backoff {
    fn calm(&self, round: &Round<'_>) -> Duration {
        round.settings.calm.saturating_mul(1 << self.doublings)
    }

    fn note_pressure(&mut self, round: &Round<'_>) {
        if let Some(relaxed) = self.relaxed.take() {
            let was_hasty = round.now - relaxed < RELAPSE;
            self.doublings = if was_hasty { (self.doublings + 1).min(DOUBLINGS_MAX) } else { 0 };
        }
    }
}

impl Moves {
    pub(super) fn run(&mut self, round: &mut Round<'_>, survey: &Survey<'_>) {
        if self.steps_left == 0 && round.now >= self.next_plan {
            let relieved = survey.has_pressure().then(|| {
                self.next_plan = round.now + SETTLE;
                relieve(survey, round.settings.site_distance_min)
            });
            let relieved = relieved.filter(|sites| *sites != survey.sites);
            let is_calm =
                self.unmoved.has_lasted(round.now, relieved.is_none(), self.backoff.calm(round));
            if let Some(sites) = relieved {
                self.rest_would_do = Streak::default();
                self.backoff.note_pressure(round);
                self.start(survey, &sites, "moving sites toward a crowd");
            } else if let Some(sites) = self.relax(round, survey, is_calm) {
                self.backoff.relaxed = Some(round.now);
                self.start(survey, &sites, "moving sites back to rest");
            }
        }
        if self.steps_left > 0 {
            self.step(round, survey);
        }
    }

    fn start(&mut self, survey: &Survey<'_>, goals: &[Xy], why: &str) {
        let moved = (0..goals.len()).filter(|&index| goals[index] != survey.sites[index]);
        self.moving = moved.map(|i| (survey.members[i].id(), survey.sites[i], goals[i])).collect();
        self.steps_left = STEPS;
        tracing::info!(sites = self.moving.len(), "{why}");
    }

    fn step(&mut self, round: &mut Round<'_>, survey: &Survey<'_>) {
        let index_of = |id: MatcherId| survey.members.binary_search_by_key(&id, |m| m.id()).ok();
        let mut sites = survey.sites.clone();
        let mut movers = Vec::new();
        for (id, at, goal) in &mut self.moving {
            if let Some(index) = index_of(*id).filter(|&index| survey.members[index].report.obeys) {
                sites[index] = *at;
                movers.push((index, at, *goal));
            }
        }
        let share = 1.0 / f64::from(self.steps_left);
        for (index, at, goal) in movers {
            let mut site = goal;
            if self.steps_left > 1 {
                site = Xy::new(at.x + share * (goal.x - at.x), at.y + share * (goal.y - at.y));
                // Goals keep their distance, but the paths to them may cross.
                if !is_clear(site, others(&sites, index), round.settings.site_distance_min) {
                    continue;
                }
            }
            (*at, sites[index]) = (site, site);
            round.orders.push((survey.members[index].id(), Order::Move { site }));
            round.counters.site_moves += 1;
        }
        self.steps_left -= 1;
        self.next_plan = round.now + SETTLE;
    }

    /// Sites nearer to rest, if they have long been safe from pressure there.
    fn relax(&mut self, round: &Round<'_>, survey: &Survey<'_>, is_calm: bool) -> Option<Vec<Xy>> {
        let all = 0..survey.sites.len();
        let rest_of = |index: usize| {
            let report = &survey.members[index].report;
            report.rest_site.filter(|_| report.obeys).unwrap_or(survey.sites[index])
        };
        let rest: Vec<Xy> = all.clone().map(rest_of).collect();
        let away: Vec<usize> = all.clone().filter(|&i| rest[i] != survey.sites[i]).collect();
        let would_do = !away.is_empty() && {
            let cells = survey.cells_with(&rest);
            all.clone().all(|i| cells.load_min(i) <= 0.95 * survey.allowance(i, PRESSURE))
        };
        if self.rest_would_do.has_lasted(round.now, would_do, self.backoff.calm(round)) {
            return Some(rest);
        }
        if would_do || !is_calm || away.is_empty() {
            return None;
        }

        // Some crowd still needs its sites. Those that moved for another crowd go back one by one.
        self.next_plan = round.now + SETTLE;
        let mut sites = survey.sites.clone();
        for _ in 0..RETURNS_MAX.min(away.len()) {
            self.cursor = (self.cursor + 1) % away.len();
            let index = away[self.cursor];
            let before = std::mem::replace(&mut sites[index], rest[index]);
            let loads = survey.cells_with(&sites).loads;
            let is_harmless = |i: usize| {
                let easy = EASY * f64::from(survey.members[i].busy_clients);
                loads[i] <= easy.max(survey.cells().loads[i])
            };
            let has_space =
                is_clear(rest[index], others(&sites, index), round.settings.site_distance_min);
            if !has_space || !all.clone().all(is_harmless) {
                sites[index] = before;
            }
        }
        (sites != survey.sites).then_some(sites)
    }
}

fn others(sites: &[Xy], index: usize) -> impl Iterator<Item = &Xy> {
    sites[..index].iter().chain(&sites[index + 1..])
}

/// The sites, with those around each hot spot laid out anew where that is a real gain.
fn relieve(survey: &Survey<'_>, distance_min: f64) -> Vec<Xy> {
    let cells = survey.cells();
    let all = 0..survey.sites.len();
    let mut hot: Vec<usize> =
        all.clone().filter(|&i| cells.load_min(i) > survey.allowance(i, LOPSIDED)).collect();
    hot.sort_by(|&a, &b| cells.loads[b].total_cmp(&cells.loads[a]));

    let mut sites = survey.sites.clone();
    let mut is_free: Vec<bool> = survey.members.iter().map(|member| member.report.obeys).collect();
    for _ in 0..GROUPS_MAX {
        let Some(&centre) = hot.iter().find(|&&index| is_free[index]) else { break };
        let (group, load_max) = gather(survey, centre, &is_free);
        let mut is_inside = vec![false; sites.len()];
        for &index in &group {
            (is_free[index], is_inside[index]) = (false, true);
        }
        let dots: Vec<Dot> =
            cells.dots.iter().filter(|(_, owner)| is_inside[*owner]).map(|(dot, _)| *dot).collect();
        let outside = all.clone().filter(|&index| !is_inside[index]);
        let fixed: Vec<Dot> =
            outside.map(|i| Dot { at: sites[i], weight: cells.loads[i] }).collect();
        let problem = Problem::new(dots, &fixed, load_max, distance_min);
        let current: Vec<Xy> = group.iter().map(|&index| sites[index]).collect();
        for (index, site) in group.into_iter().zip(problem.solve(&current).unwrap_or(current)) {
            sites[index] = site;
        }
    }
    sites
}

/// The matchers nearest to `centre`, as many as it takes to share its load, and the load to aim for.
fn gather(survey: &Survey<'_>, centre: usize, is_free: &[bool]) -> (Vec<usize>, f64) {
    let loads = &survey.cells().loads;
    let easy =
        (EASY * f64::from(survey.members[centre].busy_clients)).max(1.05 * survey.fair_share);
    let mut nearest: Vec<usize> = (0..is_free.len()).filter(|&index| is_free[index]).collect();
    nearest.sort_by_key(|&index| {
        (index != centre, survey.sites[index].distance_squared(survey.sites[centre]).to_bits())
    });
    let (mut group, mut total) = (Vec::new(), 0.0);
    for index in nearest.into_iter().take(GROUP_MAX) {
        group.push(index);
        total += loads[index];
        if total <= easy * group.len() as f64 {
            break;
        }
    }
    let load_max = easy.max(total / group.len() as f64);
    (group, load_max)
}
