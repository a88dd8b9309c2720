//! Runs that a seed makes up: the network, the cluster, the play and what goes wrong.

pub mod authority;
mod cluster;
mod disruption;
mod misuse;
mod play;
mod transfers;

use std::time::Duration;

use vast_core::sabotage::Sabotage;

use crate::check::{Tally, Violation};
use crate::dice::Dice;
use crate::world::{Setup, World};
pub use cluster::{Profile, is_long};
use cluster::{placements, setup};
use disruption::Disruption;
use play::Play;
use transfers::Transfers;

/// How long play lasts, and in a few seeds, long enough for claims, aliases and tombstones to expire under it.
const LENGTH: Duration = Duration::from_secs(4);
const LENGTH_LONG: Duration = Duration::from_secs(75);

/// Runs one seed and checks every promise.
pub fn run(profile: Profile, seed: u64, sabotage: Option<Sabotage>) -> Result<Tally, Violation> {
    let mut dice = Dice::new(seed);
    let mut setup = Setup { sabotage, ..setup(profile, &mut dice) };
    setup.matcher.server_limits = misuse::limits();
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
