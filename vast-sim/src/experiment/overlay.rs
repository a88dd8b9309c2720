//! An overlay whose matchers all keep moving, one unit every 500 ms.

use std::f64::consts::TAU;
use std::fmt;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_core::geometry::Xy;
use vast_core::name::MatcherId;
use vast_matcher::Placement;

use crate::check::{Violation, enclosing_neighbours};
use crate::network::{HostId, Kind, Traffic};
use crate::world::{Setup, World};

/// The mean distance between sites.
const SPACING: f64 = 100.0;
/// Holds about 15 sites at that spacing.
const RADIUS: f64 = 220.0;
const STEP: Duration = Duration::from_millis(500);
const WARM_UP_STEPS: usize = 20;

/// The columns of [`Row`].
pub const HEADER: &str = "\
| Matchers | True neighbours | Consistency | Drift | Payload B/s | Wire B/s | To entry, wire B/s | State rows |
|---|---|---|---|---|---|---|---|";

/// Means over matchers and time.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// The size of the overlay.
    pub matchers: usize,
    /// Matchers within the radius, or enclosing.
    pub neighbours: f64,
    /// The share of those that a matcher knows.
    pub consistency: f64,
    /// How far they are from where it believes.
    pub drift: f64,
    /// Written to other matchers.
    pub payload_bytes_per_second: f64,
    /// The same with packet headers, acknowledgements and handshakes.
    pub wire_bytes_per_second: f64,
    /// Reports, with headers.
    pub entry_bytes_per_second: f64,
    /// Rows in a matcher's tables.
    pub state_rows: f64,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "| {} | {:.1} | {:.3}% | {:.3} | {:.0} | {:.0} | {:.0} | {:.1} |",
            self.matchers,
            self.neighbours,
            self.consistency * 100.0,
            self.drift,
            self.payload_bytes_per_second,
            self.wire_bytes_per_second,
            self.entry_bytes_per_second,
            self.state_rows
        )
    }
}

#[derive(Default)]
struct Census {
    matchers: usize,
    neighbours: usize,
    known: usize,
    drift: f64,
    state_rows: usize,
}

impl Census {
    fn take(&mut self, world: &World, ids: &[MatcherId], sites: &[Xy]) {
        for (index, matcher) in world.matchers().values().enumerate() {
            let (view, enclosing) = (matcher.neighbours(), enclosing_neighbours(sites, index));
            let is_near =
                |other: usize| other != index && sites[other].distance(sites[index]) <= RADIUS;
            for other in
                (0..sites.len()).filter(|other| is_near(*other) || enclosing.contains(other))
            {
                self.neighbours += 1;
                if let Some((_, believed)) = view.iter().find(|known| known.0 == ids[other]) {
                    self.known += 1;
                    self.drift += believed.distance(sites[other]);
                }
            }
            self.matchers += 1;
            self.state_rows += matcher.state_entries();
        }
    }
}

/// Measures `count` matchers at random places for `seconds`, on links of 1 to 20 ms.
pub fn run(seed: u64, count: usize, seconds: usize) -> Result<Row, Violation> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let side = SPACING * (count as f64).sqrt();
    let mut setup = Setup::default();
    setup.conditions.servers.latency = Duration::from_millis(1)..=Duration::from_millis(20);
    setup.matcher.cluster.world.max = Xy::new(side, side);
    setup.matcher.neighbour_radius = RADIUS;
    (setup.entry.cluster, setup.entry.balance) = (setup.matcher.cluster.clone(), false);
    let mut sites: Vec<Xy> = (0..count)
        .map(|_| Xy::new(rng.random_range(0.0..side), rng.random_range(0.0..side)))
        .collect();
    let mut headings: Vec<f64> = (0..count).map(|_| rng.random_range(0.0..TAU)).collect();
    let mut world = World::start(seed, setup, sites.iter().copied().map(Placement::At))?;
    let hosts: Vec<HostId> = world.matchers().keys().copied().collect();
    let ids: Vec<MatcherId> =
        world.matchers().values().map(|matcher| matcher.report().contact.id).collect();
    let sent = |world: &World| {
        [Kind::Matcher, Kind::Entry]
            .map(|to| hosts.iter().map(|&host| world.network.sent(host, to)).sum::<Traffic>())
    };

    let (mut census, mut before) = (Census::default(), sent(&world));
    for step in 0..WARM_UP_STEPS + 2 * seconds {
        if step == WARM_UP_STEPS {
            before = sent(&world);
        }
        // Moves are spread over the step, and the census falls among them.
        let census_at = rng.random_range(0..count);
        for (index, &host) in hosts.iter().enumerate() {
            let (sin, cos) = headings[index].sin_cos();
            let to = Xy::new(sites[index].x + cos, sites[index].y + sin);
            if to.x.min(to.y) < 0.0 || to.x.max(to.y) > side {
                headings[index] = rng.random_range(0.0..TAU);
            }
            sites[index] = to;
            world.command(host, |matcher| matcher.move_site(to));
            world.wait(STEP / count as u32);
            if step >= WARM_UP_STEPS && index == census_at {
                census.take(&world, &ids, &sites);
            }
        }
    }
    let after = sent(&world);
    world.finish()?;

    let rate = |bytes: u64| bytes as f64 / (count * seconds) as f64;
    Ok(Row {
        matchers: count,
        neighbours: census.neighbours as f64 / census.matchers as f64,
        consistency: census.known as f64 / census.neighbours as f64,
        drift: census.drift / census.known as f64,
        payload_bytes_per_second: rate((after[0] - before[0]).payload_bytes),
        wire_bytes_per_second: rate((after[0] - before[0]).wire_bytes),
        entry_bytes_per_second: rate((after[1] - before[1]).wire_bytes),
        state_rows: census.state_rows as f64 / census.matchers as f64,
    })
}
