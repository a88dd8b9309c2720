//! Players who all see each other, on a square that four matchers share.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use vast_client::Put;
use vast_core::geometry::{Area, Point, Xy};
use vast_core::wire::object::WatchSpec;

use super::grid::grid;
use crate::dice::Dice;
use crate::history::{ClientId, Sighted};
use crate::network::Kind;
use crate::oracle::spot;
use crate::violation::{Violation, require};
use crate::world::{Setup, World};

/// As in the load tester's `battle`.
const AREA_FOR_EACH: f64 = 40.0;
const TICK: Duration = Duration::from_millis(50);
const STEP: f64 = 0.5;
const PRECISION: f64 = 0.01;
const NEAR: usize = 50;
const WARM_UP_TICKS: u32 = 30;
const TICKS: u32 = 44;
/// So many clients decode what they are sent. The others discard it.
const JUDGES: usize = 8;

/// The columns of [`Row`].
pub const HEADER: &str = "\
| Clients | Near rate | Far rate | Wire B/s to a client | For each matcher: updates in/s | Updates out/s | Packets to clients/s | Wire B/s to matchers |
|---|---|---|---|---|---|---|---|";

/// Means, for one second.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// How many there were.
    pub clients: usize,
    /// Updates of an object that was among a judge's nearest fifty at both ends of the measurement.
    pub near_rate: f64,
    /// Of one that was in the further half at both ends.
    pub far_rate: f64,
    /// Sent to one client, with packet headers.
    pub client_bytes: f64,
    /// Taken by one matcher, from its clients and from the other matchers.
    pub updates_in: f64,
    /// Sent by one matcher to its clients.
    pub updates_out: f64,
    /// The same in packets.
    pub packets: f64,
    /// Sent by one matcher to the others, with packet headers.
    pub link_bytes: f64,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "| {} | {:.1} | {:.2} |", self.clients, self.near_rate, self.far_rate)?;
        [self.client_bytes, self.updates_in, self.updates_out, self.packets, self.link_bytes]
            .iter()
            .try_for_each(|rate| write!(f, " {rate:.0} |"))
    }
}

struct Fighter {
    id: ClientId,
    at: Point,
    heading: f64,
}

struct Battle {
    world: World,
    dice: Dice,
    side: f64,
    fighters: Vec<Fighter>,
    ticks: u32,
}

fn name_of(id: ClientId) -> String {
    format!("p{}/unit", id.0)
}

impl Battle {
    fn gather(seed: u64, clients: usize) -> Result<Self, Violation> {
        let (mut dice, mut setup) = (Dice::new(seed), Setup::default());
        let side = (clients as f64 * AREA_FOR_EACH).sqrt().ceil();
        setup.matcher.cluster.world.max = Xy::new(side, side);
        (setup.entry.cluster, setup.entry.balance) = (setup.matcher.cluster.clone(), false);
        let (mut world, mut fighters) =
            (World::start(seed, setup, grid(2, side / 2.0))?, Vec::new());
        for index in 0..clients {
            world.setup().session.ignores_objects = index >= JUDGES;
            let at = spot(dice.int(0..=side as i64), dice.int(0..=side as i64));
            let id = world.join("main", &format!("p{index}"), at);
            fighters.push(Fighter { id, at: at.into(), heading: dice.int(0..=628) as f64 / 100.0 });
            world.wait(Duration::from_secs(1) / clients as u32);
        }
        world.wait_for_answers()?;
        let mut battle = Self { world, dice, side, fighters, ticks: 0 };
        battle.play(1);
        for fighter in &battle.fighters {
            let (area, kinds) = (Area::everywhere(), Vec::new());
            let all = WatchSpec {
                area,
                follow: false,
                kinds,
                leave_margin: 0.0,
                falloff: None,
                echo: false,
                is_for_servers: false,
            };
            battle.world.client(fighter.id).ask(|session| session.watch(0, all));
            battle.world.wait(Duration::from_millis(500) / clients as u32);
        }
        battle.world.wait_for_answers().map(|()| battle)
    }

    /// Everyone walks straight, turns now and then, and changes its state once a second.
    fn play(&mut self, ticks: u32) {
        let Self { world, dice, side, fighters, .. } = self;
        let gap = TICK / fighters.len() as u32;
        for tick in self.ticks..self.ticks + ticks {
            for Fighter { id, at, heading } in &mut *fighters {
                if dice.percent(2) {
                    *heading = dice.int(0..=628) as f64 / 100.0;
                }
                let along = |from: f64, share: f64| (from + STEP * share).clamp(0.0, *side);
                *at = Point::new(along(at.x(), heading.cos()), along(at.y(), heading.sin()));
                let (sin, cos) = (*heading as f32 / 2.0).sin_cos();
                let state =
                    ((u64::from(tick) + id.0 as u64) / 20).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let put = Put::at(*at).rotation([0.0, 0.0, sin, cos]).state(state.to_le_bytes());
                let put = put.precision(PRECISION).rotation_precision(0.001);
                let now = world.network.clock(world.host(*id));
                let mut client = world.client(*id);
                let result =
                    client.session().move_to(*at).and(client.session().put(now, "unit", put));
                result.expect("no fault closes a client");
                drop(client);
                world.wait(gap);
            }
        }
        self.ticks += ticks;
    }

    /// Everyone else, the nearest first.
    fn ranking(&self, judge: usize) -> Vec<ClientId> {
        let mut others: Vec<_> = self.fighters.iter().filter(|it| it.id.0 != judge).collect();
        let distance = |other: &Fighter| other.at.distance(self.fighters[judge].at);
        others.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        others.into_iter().map(|other| other.id).collect()
    }

    /// What all matchers have done so far, in the order of the last five fields of [`Row`].
    fn totals(&self) -> [u64; 5] {
        let mut totals = [0; 5];
        for (&host, matcher) in self.world.matchers() {
            let (counters, network) = (matcher.report().counters, &self.world.network);
            let (down, across) =
                (network.sent(host, Kind::Client), network.sent(host, Kind::Matcher));
            let taken = counters.object_updates + counters.forwards;
            let counts =
                [down.wire_bytes, taken, counters.deliveries, down.packets, across.wire_bytes];
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        }
        totals
    }

    /// At rest every judge must see everyone else, where they are.
    fn check_views(&mut self) -> Result<(), Violation> {
        self.world.wait(Duration::from_secs(2));
        for judge in (0..JUDGES).map(ClientId) {
            for Fighter { id, at, .. } in self.fighters.iter().filter(|it| it.id != judge) {
                let seen = self.world.session(judge).object(&name_of(*id)).map(|it| it.position());
                let is_true =
                    seen.is_some_and(|seen| seen.distance(*at) <= PRECISION * 2_f64.sqrt());
                require!(is_true, Converge, "{judge:?} sees {id:?} at {seen:?}, not at {at}");
            }
        }
        Ok(())
    }
}

/// Measures the battle, and fails unless the views are true afterwards.
pub fn run(seed: u64, clients: usize) -> Result<Row, Violation> {
    let mut battle = Battle::gather(seed, clients)?;
    battle.play(WARM_UP_TICKS);
    let (start, before) = (battle.world.network.now(), battle.totals());
    let first_rankings: Vec<_> = (0..JUDGES).map(|judge| battle.ranking(judge)).collect();
    battle.play(TICKS);
    let (seconds, after) = ((battle.world.network.now() - start).as_secs_f64(), battle.totals());

    let (mut near, mut far) = (Vec::new(), Vec::new());
    for (judge, first) in first_rankings.iter().enumerate() {
        let mut updates: BTreeMap<&str, f64> = BTreeMap::new();
        for sight in &battle.world.history.client(ClientId(judge)).sights {
            if sight.moment.at > start && matches!(sight.what, Sighted::Update(_)) {
                *updates.entry(&sight.object).or_default() += 1.0 / seconds;
            }
        }
        let last = battle.ranking(judge);
        for (rates, ranks) in [(&mut near, 0..NEAR), (&mut far, clients / 2..clients - 1)] {
            let throughout =
                first[ranks.clone()].iter().filter(|id| last[ranks.clone()].contains(id));
            rates.extend(
                throughout.map(|id| updates.get(name_of(*id).as_str()).copied().unwrap_or(0.0)),
            );
        }
    }
    battle.check_views()?;
    let mean = |rates: &[f64]| rates.iter().sum::<f64>() / rates.len() as f64;
    let rate =
        |total: usize, among: usize| (after[total] - before[total]) as f64 / seconds / among as f64;
    let matchers = battle.world.matchers().len();
    Ok(Row {
        clients,
        near_rate: mean(&near),
        far_rate: mean(&far),
        client_bytes: rate(0, clients),
        updates_in: rate(1, matchers),
        updates_out: rate(2, matchers),
        packets: rate(3, matchers),
        link_bytes: rate(4, matchers),
    })
}
