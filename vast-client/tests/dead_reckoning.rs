//! The experiment of the example `dead_reckoning`, held to what `docs/objects.md` says of it.

#[path = "../examples/dead_reckoning/experiment.rs"]
mod experiment;
#[path = "../examples/dead_reckoning/walker.rs"]
mod walker;

use experiment::{Mode, run};

#[test]
fn dead_reckoning_skips_half_of_the_updates_and_draws_no_worse() {
    let (plain, reckoned) =
        (run(Mode::EveryTick, 1).unwrap(), run(Mode::DeadReckoning, 1).unwrap());
    assert!(reckoned.skipped >= 0.5, "{reckoned:?}");
    assert!(
        reckoned.updates_per_second <= plain.updates_per_second / 2.0,
        "{plain:?} {reckoned:?}"
    );
    assert!(reckoned.error.mean <= plain.error.mean, "{plain:?} {reckoned:?}");
}

#[test]
fn distance_rates_leave_a_sixth_and_near_objects_stay_close() {
    let outcome = run(Mode::WithFalloff, 1).unwrap();
    assert!(outcome.updates_per_second <= 30.0 / 6.0, "{outcome:?}");
    assert!(outcome.near_error.mean <= 0.5 && outcome.near_error.p99 <= 1.5, "{outcome:?}");
}
