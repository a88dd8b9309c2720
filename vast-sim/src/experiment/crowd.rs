//! Four in five clients walk to 1% of the world, which 16 matchers share.

use std::fmt;
use std::time::Duration;

use super::grid::grid;
use crate::check::{Tally, Violation};
use crate::dice::Dice;
use crate::history::{ClientId, Interest};
use crate::oracle::{Figure, Spot, spot};
use crate::world::{Setup, World};

const TICK: Duration = Duration::from_millis(250);
const WALK_TICKS: i64 = 40;
/// Ten seconds to find a balance, and ten to show that it holds.
const STAY_TICKS: i64 = 80;
/// The busiest matcher's share of the mean that counts as balanced.
const BALANCED: f64 = 1.3;

/// The columns of [`Row`].
pub const HEADER: &str = "\
| Clients | Busiest / mean: on arrival | Worst from 10 s to 20 s later | At most 1.3 from | Handoffs | Reliable deliveries checked |
|---|---|---|---|---|---|";

/// How the cluster coped.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// How many there were.
    pub clients: usize,
    /// The busiest matcher's clients over the mean, when the crowd had arrived.
    pub on_arrival: f64,
    /// The worst of the same from 10 s later on.
    pub after_ten_seconds: f64,
    /// How long after the arrival it fell to 1.3 for good, if it did.
    pub balanced_after: Option<Duration>,
    /// What the checkers judged.
    pub tally: Tally,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { clients, on_arrival, after_ten_seconds, balanced_after, tally } = self;
        let balanced = balanced_after
            .map_or("never".to_owned(), |time| format!("{:.2} s", time.as_secs_f64()));
        let Tally { handoffs, demanded, .. } = tally;
        write!(
            f,
            "| {clients} | {on_arrival:.2} | {after_ten_seconds:.2} | {balanced} | {handoffs} | {demanded} |"
        )
    }
}

/// Runs the crowd, and fails on any loss. Below 5,000 clients, the threshold of a busy matcher shrinks with them.
pub fn run(seed: u64, clients: usize) -> Result<Row, Violation> {
    let (mut dice, mut setup) = (Dice::new(seed), Setup::default());
    setup.conditions.clients.latency = Duration::from_millis(5)..=Duration::from_millis(40);
    setup.entry.busy_clients = setup.entry.busy_clients * clients.min(5000) as u32 / 5000;
    let mut world = World::start(seed, setup, grid(4, 250.0))?;

    let hot = spot(dice.int(0..=900), dice.int(0..=900));
    let mut walks: Vec<(ClientId, Spot, Spot)> = Vec::new();
    for index in 0..clients {
        let mut within = |side: i64| spot(dice.int(0..=side), dice.int(0..=side));
        let from = within(1000);
        let to = if index % 5 == 0 { within(1000) } else { hot.plus(within(100)) };
        walks.push((world.join("main", &format!("p{index}"), from), from, to));
        world.wait(Duration::from_secs(2) / clients as u32);
    }
    world.wait_for_answers()?;
    for &(id, ..) in &walks {
        // Most hear their surroundings. Some hear everyone, so that every message is demanded.
        let figure =
            if id.0 % 51 == 0 { Figure::Everywhere } else { Figure::Circle(spot(0, 0), 10) };
        world.client(id).subscribe(0, Interest::channel("chat", figure).following());
    }
    world.wait_for_answers()?;

    let mut ratios = Vec::new();
    for tick in 1..=WALK_TICKS + STAY_TICKS {
        for &(id, from, to) in &walks {
            let along = |from: i64, to: i64| from + (to - from) * tick.min(WALK_TICKS) / WALK_TICKS;
            let at = spot(along(from.x, to.x), along(from.y, to.y));
            if tick <= WALK_TICKS {
                world.client(id).move_to(at);
            }
            let speaks = dice.int(1..=clients as i64) <= 10;
            if speaks {
                world.client(id).publish("chat", Figure::Point(at));
            }
            if speaks || (id.0 as i64 + tick) % 16 == 0 {
                world.client(id).flush();
            }
            world.wait(TICK / clients as u32);
        }
        if tick >= WALK_TICKS {
            let busiest = world.matchers().values().map(|matcher| matcher.report().clients).max();
            ratios.push(f64::from(busiest.unwrap_or(0)) * 16.0 / clients as f64);
        }
    }

    let balanced_from =
        ratios.iter().rposition(|&ratio| ratio > BALANCED).map_or(0, |last| last + 1);
    Ok(Row {
        clients,
        on_arrival: ratios[0],
        after_ten_seconds: ratios[STAY_TICKS as usize / 2..].iter().copied().fold(0.0, f64::max),
        balanced_after: (balanced_from < ratios.len()).then(|| TICK * balanced_from as u32),
        tally: world.finish()?,
    })
}
