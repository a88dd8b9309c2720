//! A quick subset of the seeded scenarios.

use vast_matcher::Sabotage;
use vast_sim::check::{Promise, Tally};
use vast_sim::scenario::{self, Profile};
use vast_sim::sweep::sweep;

const SEEDS: u64 = 7;

fn passing(profile: Profile) -> Tally {
    let results = sweep(0..SEEDS, 2, 3, |seed| scenario::run(profile, seed, None));
    let replay = format!("cargo run --release -p vast-sim -- run {profile:?} --trace --seeds");
    assert_eq!(results.failures, [], "replay with: {} SEED", replay.to_lowercase());
    let tally = results.tally;
    assert!(tally.demanded > 1000 && tally.in_view > 0 && tally.handoffs > 50, "{tally}");
    tally
}

#[test]
fn promises_hold_through_handoffs() {
    passing(Profile::Calm);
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
fn a_seed_always_gives_the_same_run() {
    let run = |seed: u64| scenario::run(Profile::Faults, seed, None);
    let first = run(0);
    assert_eq!(run(0), first);
    assert_ne!(run(1), first);
}

#[test]
fn a_handoff_without_its_fence_is_caught() {
    let results =
        sweep(0..100, 1, 1, |seed| scenario::run(Profile::Calm, seed, Some(Sabotage::SkipFence)));
    let (seed, violation) = results.failures.first().expect("100 seeds passed");
    let symptoms = [Promise::Complete, Promise::Order, Promise::Once];
    assert!(symptoms.contains(&violation.promise), "{violation}");
    scenario::run(Profile::Calm, *seed, None).unwrap();
}

#[test]
fn a_panic_fails_its_seed_and_no_other() {
    let results =
        sweep(0..4, 2, 9, |seed| if seed == 2 { panic!("boom") } else { Ok(Tally::default()) });
    let [(2, violation)] = &results.failures[..] else { panic!("{results:?}") };
    assert!(results.passed == 3 && violation.detail.contains("boom"), "{results:?}");
}
