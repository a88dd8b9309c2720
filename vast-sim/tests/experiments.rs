//! The experiments, at sizes that take seconds.

use vast_sim::experiment::{battle, crowd, overlay, scaling};

#[test]
fn a_moving_overlay_stays_consistent_for_little_traffic() {
    let row = overlay::run(0, 64, 5).unwrap();
    assert!((11.0..18.0).contains(&row.neighbours), "{row}");
    assert!(row.consistency >= 0.999 && row.payload_bytes_per_second <= 4000.0, "{row}");
}

#[test]
fn a_crowd_is_shared_within_ten_seconds() {
    let row = crowd::run(0, 500).unwrap();
    assert!(row.after_ten_seconds <= 1.3 && row.tally.demanded > 5000, "{row}");
}

#[test]
fn forwards_and_state_stay_flat_as_the_cluster_grows() {
    let (small, large) = (scaling::run(0, 3, 25).unwrap(), scaling::run(0, 6, 25).unwrap());
    assert!(small.forwards > 0.0 && small.deliveries > 0.0, "{small}");
    let is_flat = |of: fn(&scaling::Row) -> f64| of(&large) < 1.5 * of(&small);
    assert!(is_flat(|row| row.forwards) && is_flat(|row| row.state_rows), "{small}\n{large}");
}

#[test]
fn a_battle_on_four_matchers_keeps_its_rates_and_its_bytes() {
    let row = battle::run(0, 600).unwrap();
    assert!(row.near_rate >= 18.0 && (2.0..5.0).contains(&row.far_rate), "{row}");
    assert!(row.client_bytes <= 25_000.0, "{row}");
}
