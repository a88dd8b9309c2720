//! The same crowd on each matcher, in ever larger square clusters.

use std::fmt;
use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::wire::cluster::Report;

use super::grid::grid;
use crate::check::Violation;
use crate::dice::Dice;
use crate::history::{Audience, Interest};
use crate::network::Kind;
use crate::oracle::{Figure, spot};
use crate::world::{Setup, World};

/// The side of a matcher's region: what 3,100 clients of the load tester's `arena` take up.
const CELL: i64 = 1400;
const RADIUS: i64 = 100;
const TICK: Duration = Duration::from_millis(500);
/// Five units a tick.
const HEADINGS: [(i64, i64); 4] = [(3, 4), (4, -3), (-5, 0), (0, 5)];
const WARM_UP_TICKS: u32 = 8;
const TICKS: u32 = 16;

/// The columns of [`Row`].
pub const HEADER: &str = "\
| Matchers | Publications/s | Deliveries/s | Forwards/s | Claim messages/s | Overlay messages/s | Handoffs/s | Wire B/s to matchers | Links | State rows |
|---|---|---|---|---|---|---|---|---|---|";

/// Means over matchers. All but the last two are for one second.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// The size of the cluster.
    pub matchers: usize,
    /// Taken from clients.
    pub publications: f64,
    /// Queued for clients.
    pub deliveries: f64,
    /// Publications sent to other matchers.
    pub forwards: f64,
    /// Messages that keep summaries up to date.
    pub claim_messages: f64,
    /// Messages that keep the overlay together.
    pub overlay_messages: f64,
    /// Clients handed off.
    pub handoffs: f64,
    /// Sent to other matchers, with packet headers.
    pub wire_bytes: f64,
    /// Open links to other matchers.
    pub links: f64,
    /// Rows in its tables.
    pub state_rows: f64,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "| {} |", self.matchers)?;
        let Self { publications, deliveries, forwards, claim_messages, overlay_messages, .. } =
            *self;
        [publications, deliveries, forwards, claim_messages, overlay_messages, self.handoffs]
            .iter()
            .try_for_each(|rate| write!(f, " {rate:.1} |"))?;
        write!(f, " {:.0} | {:.1} | {:.0} |", self.wire_bytes, self.links, self.state_rows)
    }
}

/// Measures `side` by `side` matchers. Each client walks at 10 units a second, hears 100 units
/// around it, and twice a second moves and publishes 32 bytes unreliably.
pub fn run(seed: u64, side: usize, clients_each: usize) -> Result<Row, Violation> {
    let (mut dice, mut setup) = (Dice::new(seed), Setup::default());
    let (matchers, width) = (side * side, CELL * side as i64);
    setup.matcher.cluster.world.max = Xy::new(width as f64, width as f64);
    (setup.entry.cluster, setup.entry.balance) = (setup.matcher.cluster.clone(), false);
    let mut world = World::start(seed, setup, grid(side, CELL as f64))?;

    let clients = matchers * clients_each;
    let mut walkers = Vec::new();
    for index in 0..clients {
        let at = spot(dice.int(0..=width), dice.int(0..=width));
        let ((x, y), sign) = (dice.one_of(HEADINGS), dice.one_of([-1, 1]));
        walkers.push((world.join("main", &format!("p{index}"), at), spot(sign * x, sign * y)));
        world.wait(Duration::from_secs(1) / clients as u32);
    }
    world.wait_for_answers()?;
    let near = Interest::channel("state", Figure::Circle(spot(0, 0), RADIUS)).following();
    walkers.iter().for_each(|&(id, _)| world.client(id).subscribe(0, near.clone()));
    world.wait_for_answers()?;

    let mut play = |world: &mut World, ticks: u32| {
        let start = world.network.now();
        for turn in 0..ticks as usize * clients {
            let (id, step) = &mut walkers[turn % clients];
            let at = world.history.client(*id).position().plus(*step);
            if at.x.min(at.y) < 0 || at.x.max(at.y) > width {
                *step = spot(-step.x, -step.y);
            }
            world.client(*id).move_to(at);
            let to =
                Audience::Area { channel: "state", figure: Figure::Point(at), reliable: false };
            world.client(*id).send(to, 32);
            let due = start + TICK.mul_f64((turn + 1) as f64 / clients as f64);
            world.wait(due.saturating_sub(world.network.now()));
        }
        let reports: Vec<Report> =
            world.matchers().values().map(|matcher| matcher.report()).collect();
        let sent =
            world.matchers().keys().map(|&host| world.network.sent(host, Kind::Matcher).wire_bytes);
        (reports, sent.sum::<u64>())
    };
    let (before, bytes_before) = play(&mut world, WARM_UP_TICKS);
    let (after, bytes_after) = play(&mut world, TICKS);
    let state_rows: usize = world.matchers().values().map(|matcher| matcher.state_entries()).sum();
    world.finish()?;

    let seconds = (TICK * TICKS).as_secs_f64();
    let mean = |reports: &[Report], count: fn(&Report) -> u64| {
        reports.iter().map(count).sum::<u64>() as f64 / matchers as f64
    };
    let rate = |count: fn(&Report) -> u64| (mean(&after, count) - mean(&before, count)) / seconds;
    Ok(Row {
        matchers,
        publications: rate(|report| report.counters.publications),
        deliveries: rate(|report| report.counters.deliveries),
        forwards: rate(|report| report.counters.forwards),
        claim_messages: rate(|report| report.counters.claim_messages),
        overlay_messages: rate(|report| report.counters.overlay_messages),
        handoffs: rate(|report| report.counters.handoffs_out),
        wire_bytes: (bytes_after - bytes_before) as f64 / matchers as f64 / seconds,
        links: mean(&after, |report| report.links.into()),
        state_rows: state_rows as f64 / matchers as f64,
    })
}
