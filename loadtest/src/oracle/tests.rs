//! A brute-force server feeds the oracle, and then misbehaves on purpose.

use std::time::Duration;

use super::*;
use crate::scenario::{Count, Scenario, Source, Span};

#[derive(Clone, Copy)]
struct Delivery {
    to: u32,
    from: u32,
    tick: u32,
    /// As a share of the subscriber's reach.
    distance: f64,
}

const LATENCY: Duration = Duration::from_millis(7);

fn small(name: &str) -> Scenario {
    let scenario = Source::find(name).unwrap().parse().unwrap();
    let (warm_up, duration) = (Span::millis(1000), Span::millis(3000));
    Scenario { clients: Count(150), warm_up, duration, ..scenario }
}

/// `server` is shown every pair in every tick, and says which ticks to deliver then.
fn judge(scenario: Scenario, mut server: impl FnMut(Delivery) -> Vec<u32>) -> (Counts, Tally) {
    let plan = Arc::new(Plan::new(scenario).unwrap());
    let clients: Vec<u32> = (0..plan.clients).collect();
    let mut oracle = Oracle::new(plan.clone(), &clients);
    let mut truth = History::new(plan.clone());
    let mut payload = vec![0; plan.scenario.traffic.payload_bytes.0 as usize];
    for tick in 0..plan.end_tick {
        truth.extend_to(tick);
        for &from in &clients {
            let sender = oracle.expect(from as usize, tick);
            for &to in &clients {
                // As at a real server, a subscriber with a later phase has not moved yet.
                let receiver =
                    truth.frame(tick.saturating_sub((to > from).into())).states[to as usize];
                if from == to
                    || [sender, receiver].iter().any(|it| it.presence == Presence::Offline)
                {
                    continue;
                }
                let [dx, dy] =
                    [0, 1].map(|axis| f64::from(sender.spot[axis] - receiver.spot[axis]));
                let distance = match plan.scenario.area.shape {
                    crate::scenario::Shape::Circle => dx.hypot(dy),
                    crate::scenario::Shape::Square => dx.abs().max(dy.abs()),
                } / f64::from(plan.reach(to));
                let now = Time::from_micros(plan.due_micros(from, tick)) + LATENCY;
                for sent in server(Delivery { to, from, tick, distance }) {
                    stamp(&mut payload, from, sent);
                    oracle.deliver(to as usize, now, &payload, Via::Match);
                }
            }
        }
    }
    (oracle.tally.total().counts, oracle.tally)
}

fn exact(it: Delivery) -> Vec<u32> {
    if it.distance <= 1.0 { vec![it.tick] } else { Vec::new() }
}

#[test]
fn an_exact_server_scores_perfectly_in_every_built_in_scenario() {
    for name in ["arena", "smith", "pan", "churn", "flash-crowd"] {
        let (counts, tally) = judge(small(name), exact);
        assert!(counts.expected > 1000 && counts.views > 100, "{name}: {counts:?}");
        assert_eq!(counts.required, counts.expected, "{name}");
        assert_eq!(counts.views_exact, counts.views, "{name}");
        assert_eq!(counts.drift_millionths, 0, "{name}");
        assert_eq!(tally.mishaps, Default::default(), "{name}");
        let latency = tally.total().latency.millis();
        assert!((7.0..7.07).contains(&latency.p50) && latency.max == latency.p50, "{latency:?}");
    }
}

#[test]
fn every_lost_delivery_is_missed() {
    let mut lost = 0;
    let (counts, _) = judge(small("arena"), |it| {
        let is_lost = it.distance < 0.9 && it.tick == 30 && it.from % 7 == 0;
        lost += u64::from(is_lost);
        if is_lost { Vec::new() } else { exact(it) }
    });
    assert!(lost > 100);
    assert_eq!(counts.expected - counts.required, lost);
}

#[test]
fn duplicates_are_counted_and_do_not_make_up_for_loss() {
    let mut repeated = 0;
    let (counts, tally) = judge(small("arena"), |it| {
        let is_repeated = it.distance < 0.5 && it.tick == 40;
        repeated += u64::from(is_repeated);
        if is_repeated { vec![it.tick - 9] } else { exact(it) }
    });
    assert!(repeated > 100);
    assert_eq!(tally.mishaps.duplicates, repeated);
    assert_eq!(counts.expected - counts.required, repeated);
}

#[test]
fn deliveries_from_beyond_the_band_are_unexpected() {
    let mut strays = 0;
    let (counts, tally) = judge(small("arena"), |it| {
        let is_stray = (1.03..1.1).contains(&it.distance) && it.tick == 50;
        strays += u64::from(is_stray);
        if is_stray { vec![it.tick] } else { exact(it) }
    });
    assert!(strays > 100);
    assert_eq!((tally.mishaps.unexpected, counts.required), (strays, counts.expected));
}

#[test]
fn a_still_crowd_has_no_band() {
    let mut scenario = small("arena");
    scenario.movement.kind = crate::scenario::MovementKind::Still;
    let reaching =
        |share| move |it: Delivery| exact(Delivery { distance: it.distance / share, ..it });
    let (short, _) = judge(scenario.clone(), reaching(0.995));
    assert!(short.required < short.expected);
    assert!(judge(scenario, reaching(1.005)).1.mishaps.unexpected > 0);
}

#[test]
fn an_overtaken_delivery_is_reordered_but_not_lost() {
    let mut swapped = 0;
    let (counts, tally) = judge(small("arena"), |it| match it.tick {
        30 if it.from == 3 => Vec::new(),
        31 if it.from == 3 && it.distance <= 1.0 => {
            swapped += 1;
            vec![31, 30]
        }
        _ => exact(it),
    });
    assert!(swapped > 10);
    assert_eq!((tally.mishaps.reordered, counts.required), (swapped, counts.expected));
}

#[test]
fn a_client_that_is_cut_off_has_inconsistent_views_and_a_pause() {
    let is_cut = |it: Delivery| it.to == 0 && (31..=50).contains(&it.tick);
    let (counts, tally) =
        judge(small("arena"), |it| if is_cut(it) { Vec::new() } else { exact(it) });
    // Client 0 samples its view in ticks 40 and 50.
    assert_eq!(counts.views - counts.views_exact, 2);
    assert!((1000.0..1050.0).contains(&tally.other_pauses.millis().max));
}

#[test]
fn views_that_are_two_ticks_old_drift_by_two_strides() {
    let late = |it: Delivery| exact(it).iter().filter_map(|tick| tick.checked_sub(2)).collect();
    let (counts, _) = judge(small("arena"), late);
    let drift = counts.drift_millionths as f64 / 1e6 / counts.neighbours_seen as f64;
    assert!((0.97..=1.001).contains(&drift), "{drift}");
}

#[test]
fn a_foreign_payload_or_an_echo_is_unexpected() {
    let mut oracle = Oracle::new(Arc::new(Plan::new(small("arena")).unwrap()), &[0]);
    for payload in [&[][..], &[1; 7], &[0xff; 32], &[0; 32]] {
        oracle.deliver(0, Time::default(), payload, Via::Match);
    }
    assert_eq!(oracle.tally.mishaps.unexpected, 4);
}
