//! Measures what dead reckoning and distance rates save, and what they cost in position error.
//!
//! `cargo run -p vast-client --example dead_reckoning [SEED]`

mod experiment;
mod walker;

use experiment::Mode;

fn main() -> anyhow::Result<()> {
    let seed = std::env::args().nth(1).map_or(Ok(1), |seed| seed.parse())?;
    println!(
        "| Mode | Puts skipped | Updates a second | Near error: mean | p99 | All error: mean | p99 |"
    );
    println!("|---|---|---|---|---|---|---|");
    for mode in [Mode::EveryTick, Mode::DeadReckoning, Mode::WithFalloff] {
        let outcome = experiment::run(mode, seed)?;
        let (near, all) = (outcome.near_error, outcome.error);
        println!(
            "| {mode:?} | {:.1}% | {:.1} | {:.2} | {:.2} | {:.2} | {:.2} |",
            outcome.skipped * 100.0,
            outcome.updates_per_second,
            near.mean,
            near.p99,
            all.mean,
            all.p99,
        );
    }
    Ok(())
}
