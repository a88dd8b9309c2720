//! The network and the cluster that a seed makes up.

use std::time::Duration;

use vast_core::geometry::{Point, Xy};
use vast_matcher::Placement;

use crate::dice::Dice;
use crate::network::{Conditions, Quality};
use crate::world::Setup;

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

/// Whether `seed` is one of the long ones: one in fifty, chosen by its number so that they are easy to find.
pub fn is_long(seed: u64) -> bool {
    seed % 50 == 49
}

pub(super) fn setup(profile: Profile, dice: &mut Dice) -> Setup {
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
    setup.entry.balance = profile >= Profile::Churn;
    if dice.percent(40) {
        // A dozen clients are then a crowd.
        (setup.entry.busy_clients, setup.entry.calm) = (2, Duration::from_secs(2));
    }
    setup
}

pub(super) fn placements(dice: &mut Dice) -> Vec<Placement> {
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
