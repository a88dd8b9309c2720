//! Clients and a forwarder, joined in memory under virtual time.

mod consuming;
mod discovery;
mod forwarding;
mod producing;
mod rig;
mod signing;
mod views;

use proptest::test_runner::{Config, RngSeed};

pub(crate) fn seeded() -> Config {
    Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(6363),
        failure_persistence: None,
        ..Config::default()
    }
}
