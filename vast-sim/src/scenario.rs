//! Runs that a seed makes up: the network, the cluster, the play and what goes wrong.

mod disruption;
mod misuse;
mod play;
mod transfers;

use std::time::Duration;

use vast_core::geometry::{Point, Xy};
use vast_core::sabotage::Sabotage;
use vast_matcher::Placement;

use crate::check::{Tally, Violation};
use crate::dice::Dice;
use crate::network::{Conditions, Quality};
use crate::world::{Setup, World};
use disruption::Disruption;
use play::Play;
use transfers::Transfers;

/// How long play lasts, and in a few seeds, long enough for claims, aliases and tombstones to expire under it.
const LENGTH: Duration = Duration::from_secs(4);
const LENGTH_LONG: Duration = Duration::from_secs(75);

/// How much goes on besides play. Each has all of the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Profile {
    /// Handoffs and teleports on a fixed cluster.
    Calm,
    /// Matchers join, drain and move; the balancer works; entry servers restart.
    Churn,
    /// Crashes, partitions, one-way links, pauses and client outages.
    Faults,
}

/// Runs one seed and checks every promise.
pub fn run(profile: Profile, seed: u64, sabotage: Option<Sabotage>) -> Result<Tally, Violation> {
    let mut dice = Dice::new(seed);
    let mut setup = Setup { sabotage, ..setup(profile, &mut dice) };
    // Scripts have their own dice, so that a change in one leaves the others as they were.
    let mut play = Play::new(Dice::new(seed ^ 1 << 62));
    let mut misuse_dice = Dice::new(seed ^ 1 << 61);
    let mut disruption = Disruption::new(Dice::new(seed ^ 1 << 63));
    let mut transfers = Transfers::new(Dice::new(seed ^ 1 << 60), &mut setup, play.has_view_limits);
    tracing::info!(?setup.conditions, setup.entries, ?setup.clock_spread, setup.entry.busy_clients);
    tracing::info!(?setup.matcher.player_limits);
    let mut world = World::start(seed, setup, placements(&mut dice))?;
    play.gather(&mut world);
    transfers.slow_down_hosts(&mut world);

    // A long seed takes its steps more slowly, so it has quiet times between its faults.
    let (length, step_millis) = if is_long(seed) { (LENGTH_LONG, 50) } else { (LENGTH, 12) };
    let (churn_per_mille, faults_per_mille) = (dice.one_of([5, 15, 40]), dice.one_of([1, 2, 6]));
    let faults_per_mille = if is_long(seed) { 1 } else { faults_per_mille };
    let mut end = world.network.now() + length;
    let mut sure_fault = Some(end - dice.millis(0..=length.as_millis() as u64))
        .filter(|_| profile >= Profile::Faults);
    loop {
        let (is_repairing, now) = (disruption.repair(&mut world), world.network.now());
        let is_early = now < end;
        if !is_early && !is_repairing {
            if profile < Profile::Faults || disruption.has_struck(&mut world) {
                break;
            }
            // Every fault so far was too short, or lay where nothing went.
            (end, sure_fault) = (now + Duration::from_secs(1), Some(now));
        }
        world.wait(dice.millis(if is_early { 0..=step_millis } else { 0..=200 }));
        play.step(&mut world);
        transfers.step(&mut world);
        if is_early && dice.int(0..=999) < 3 {
            misuse::start(&mut misuse_dice, &mut world);
        }
        if is_early && profile >= Profile::Churn && dice.int(0..=999) < churn_per_mille {
            disruption.churn(&mut world);
        }
        let is_due = sure_fault.take_if(|at| *at <= now).is_some();
        if is_due || is_early && profile >= Profile::Faults && dice.int(0..=999) < faults_per_mille
        {
            disruption.fault(&mut world);
        }
    }
    world.heal()?;
    world.settle()?;

    // Whatever has healed, or has lapsed from disuse, must work as new.
    if dice.percent(2) {
        world.wait(dice.millis(5_000..=70_000));
    }
    for _ in 0..60 {
        world.wait(dice.millis(0..=12));
        play.step(&mut world);
        transfers.step(&mut world);
    }
    world.finish()
}

/// Whether `seed` is one of the long ones: one in fifty, chosen by its number so that they are easy to find.
pub fn is_long(seed: u64) -> bool {
    seed % 50 == 49
}

fn setup(profile: Profile, dice: &mut Dice) -> Setup {
    let millis = Duration::from_millis;
    let clients = Quality {
        latency: millis(1)..=millis(dice.one_of([5, 30, 80])),
        jitter: millis(dice.one_of([0, 3, 20])),
        loss: dice.one_of([0.0, 0.01, 0.05]),
        bytes_per_second: None,
    };
    let servers = Quality {
        latency: Duration::from_micros(100)..=millis(dice.one_of([1, 10, 50])),
        jitter: millis(dice.one_of([0, 0, 5])),
        loss: dice.one_of([0.0, 0.0, 0.02]),
        bytes_per_second: None,
    };
    let conditions = Conditions {
        clients,
        servers,
        wake_delay_max: millis(dice.one_of([0, 1, 5])),
        chop: dice.one_of([0.0, 0.3]),
        window_bytes: dice.one_of([32 << 10, 256 << 10]),
        ..Conditions::default()
    };
    let (entries, clock_spread) = (dice.one_of([1, 2]), millis(dice.one_of([0, 200])));
    let mut setup = Setup { conditions, entries, clock_spread, ..Setup::default() };
    setup.matcher.flush_interval_min = millis(dice.one_of([0, 0, 20]));
    setup.matcher.server_limits = misuse::limits();
    setup.entry.balance = profile >= Profile::Churn;
    if dice.percent(40) {
        // A dozen clients are then a crowd.
        (setup.entry.busy_clients, setup.entry.calm) = (2, Duration::from_secs(2));
    }
    setup
}

fn placements(dice: &mut Dice) -> Vec<Placement> {
    let (count, layout) = (dice.int(3..=9), dice.int(0..=9));
    let place = |index: i64| {
        let (column, row, turn) =
            ((index % 3) as f64, (index / 3) as f64, index as f64 / count as f64);
        let (sin, cos) = (turn * std::f64::consts::TAU).sin_cos();
        Placement::At(match layout {
            0 => return Placement::Anywhere,
            1 | 2 => Xy::new(200.0 + 300.0 * column, 200.0 + 300.0 * row),
            3 => Xy::new(100.0 + 100.0 * index as f64, 500.0),
            // Rounded, since the last bits of a sine differ between platforms.
            4 => Xy::new((500.0 + 300.0 * cos).round(), (500.0 + 300.0 * sin).round()),
            5 if index % 2 == 0 => Xy::new(500.0, 500.0),
            _ => Point::from(dice.on_map()).flat(),
        })
    };
    (0..count).map(place).collect()
}
