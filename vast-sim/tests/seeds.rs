//! A quick subset of the seeded scenarios.

use vast_sim::check::Tally;
use vast_sim::sabotage::TRIALS;
use vast_sim::scenario::{self, Profile};
use vast_sim::sweep::sweep;

const SEEDS: u64 = 7;

fn passing(profile: Profile) -> Tally {
    let results = sweep(0..SEEDS, 2, 3, |seed| scenario::run(profile, seed, None));
    let replay = format!("cargo run --release -p vast-sim -- run {profile:?} --trace --seeds");
    assert_eq!(results.failures, [], "replay with: {} SEED", replay.to_lowercase());
    let tally = results.tally;
    assert!(
        tally.demanded > 1000 && tally.in_view > 0 && tally.handoffs > 50 && tally.refusals > 10,
        "{tally}"
    );
    tally
}

#[test]
fn promises_hold_through_handoffs() {
    let tally = passing(Profile::Calm);
    assert!(tally.timed > 1000 && tally.ordered > 0, "{tally}");
}

#[test]
fn promises_hold_through_joins_drains_and_site_moves() {
    passing(Profile::Churn);
}

#[test]
fn promises_hold_through_crashes_partitions_and_pauses() {
    assert!(passing(Profile::Faults).excused > 0, "the faults lost nothing");
}

#[test]
fn cheaters_get_no_forbidden_byte_and_honest_players_all_that_is_theirs() {
    for profile in [Profile::Calm, Profile::Churn, Profile::Faults] {
        let results = sweep(0..SEEDS, 2, 3, |seed| scenario::authority::run(profile, seed, None));
        assert_eq!(results.failures, [], "{profile:?} --cheaters");
        let Tally { judged, demanded, inputs, in_view, stays, .. } = results.tally;
        assert!(
            judged > 10_000 && demanded > 50 && inputs > 200 && in_view > 50,
            "{}",
            results.tally
        );
        assert!(stays > 50 || profile == Profile::Faults, "{}", results.tally);
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let run = |seed: u64| scenario::run(Profile::Faults, seed, None);
    let first = run(0);
    assert_eq!(run(0), first);
    assert_ne!(run(1), first);
}

#[test]
fn every_seed_with_faults_has_one_that_breaks_a_connection() {
    let results = sweep(SEEDS..2 * SEEDS, 2, 1, |seed| {
        scenario::run(Profile::Faults, seed, None).inspect(|tally| assert!(tally.broken > 0))
    });
    assert_eq!(results.failures, []);
}

#[test]
fn promises_hold_in_a_long_seed() {
    let seed = (0..).find(|&seed| scenario::is_long(seed)).unwrap();
    let tally = scenario::run(Profile::Faults, seed, None).unwrap();
    assert!(tally.handoffs > 100, "{tally}");
}

#[test]
fn the_sabotage_of_each_promise_is_found_by_its_checker() {
    for trial in TRIALS {
        let run = if trial.needs_cheaters { scenario::authority::run } else { scenario::run };
        // A bug may also break other promises, which does not count here.
        let results =
            sweep(0..300, 2, 1, |seed| match run(trial.profile, seed, Some(trial.sabotage)) {
                Err(violation) if !trial.checkers.contains(&violation.promise) => {
                    Ok(Tally::default())
                }
                result => result,
            });
        let (seed, violation) =
            results.failures.first().unwrap_or_else(|| panic!("no seed finds {}", trial.name));
        assert!(trial.checkers.contains(&violation.promise), "{violation}");
        run(trial.profile, *seed, None).unwrap();
    }
}

#[test]
fn a_panic_fails_its_seed_and_no_other() {
    let results =
        sweep(0..4, 2, 9, |seed| if seed == 2 { panic!("boom") } else { Ok(Tally::default()) });
    let [(2, violation)] = &results.failures[..] else { panic!("{results:?}") };
    assert!(results.passed == 3 && violation.detail.contains("boom"), "{results:?}");
}
