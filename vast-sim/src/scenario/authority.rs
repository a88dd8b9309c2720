//! A game whose rules run on two servers, with honest players and cheating ones.
//!
//! The servers hide objects and messages from some players, and keep changing groups and tethers. Every byte
//! that reaches a player is recorded, and judged at the end against what that player may have been allowed.

mod actor;
mod cheat;
mod check;
mod forgery;
mod game;
mod marker;
mod people;
mod players;
mod record;
mod script;
mod servers;
mod wiretap;

use std::time::Duration;

use vast_core::sabotage::Sabotage;
use vast_core::settings::Limits;

use self::game::Game;
use super::cluster::{Profile, is_long, placements, setup};
use super::disruption::Disruption;
use crate::dice::Dice;
use crate::tally::Tally;
use crate::violation::Violation;
use crate::world::{Setup, World};

const LENGTH: Duration = Duration::from_secs(6);
/// Long enough for standing tokens to be renewed, and then to expire.
const LENGTH_LONG: Duration = Duration::from_secs(250);
/// Outlasts the time-outs of a crashed client and of a handover, after the cluster has healed.
const REST: Duration = Duration::from_secs(12);

/// Runs one seed, and checks that each client saw and did only what it was allowed, and got all of that.
pub fn run(profile: Profile, seed: u64, sabotage: Option<Sabotage>) -> Result<Tally, Violation> {
    let mut dice = Dice::new(seed);
    let mut setup = Setup { sabotage, ..setup(profile, &mut dice) };
    setup.matcher.server_limits = Limits::server();
    // Few objects are then a crowd, whose viewers share keyframes.
    setup.matcher.crowd_bytes_per_second = dice.one_of([setup.matcher.crowd_bytes_per_second, 300]);
    tracing::info!(?setup.conditions, setup.entries, ?setup.clock_spread);
    let world = World::start(seed, setup, placements(&mut dice))?;
    let mut game = Game::start(world, Dice::new(seed ^ 1 << 62))?;
    let mut disruption = Disruption::new(Dice::new(seed ^ 1 << 63));

    let (length, step_millis) = if is_long(seed) { (LENGTH_LONG, 150) } else { (LENGTH, 12) };
    let (churn_per_mille, faults_per_mille) = (dice.one_of([5, 15, 40]), dice.one_of([1, 2, 4]));
    let end = game.now() + length;
    let mut sure_fault = Some(end - dice.millis(0..=length.as_millis() as u64));
    while disruption.repair(&mut game.world) || game.now() < end {
        let is_early = game.now() < end;
        game.wait(dice.millis(if is_early { 0..=step_millis } else { 0..=100 }))?;
        game.step()?;
        if is_early && profile >= Profile::Churn && dice.int(0..=999) < churn_per_mille {
            disruption.churn(&mut game.world);
        }
        let is_due = sure_fault.take_if(|at| *at <= game.now()).is_some();
        if profile >= Profile::Faults
            && (is_due || is_early && dice.int(0..=999) < faults_per_mille)
        {
            let host = game.any_host();
            disruption.fault_in_game_of(host, &mut game.world);
        }
    }
    game.dismiss_cheaters();
    let faults = game.world.history.faults.iter();
    let healed = faults.map(|fault| fault.span.to + REST).max().unwrap_or_default();
    game.wait(healed.saturating_sub(game.now()))?;
    game.rest(REST)?;
    game.last_round()?;
    game.rest(REST / 4)?;
    check::all(&game)
}
