//! A made-up server feeds the oracle of one client, and then misbehaves on purpose.

use std::sync::Arc;
use std::time::Duration;

use vast_core::geometry::Point;
use vast_core::time::Time;

use super::body::{Body, middle};
use super::oracle::{NEAR_COUNT, SceneOracle, Sighting};
use super::versions::Versions;
use crate::plan::Plan;
use crate::rates::Rates;
use crate::scenario::{Count, Length, Scenario, Share, Source, Span, World};
use crate::tally::Tally;
use crate::teams::{hidden_from, team_of};

const LATENCY: Duration = Duration::from_millis(7);
const STATE_BYTES: u32 = 8;

fn built_in(name: &str) -> Scenario {
    Source::find(name).unwrap().parse().unwrap()
}

/// 120 bodies that never rest, at 20 Hz. The ticks from 20 to 100 are measured.
fn bodies() -> Scenario {
    let mut scenario = built_in("asteroids");
    (scenario.warm_up, scenario.duration) = (Span::millis(1000), Span::millis(4000));
    (scenario.traffic.rate.0, scenario.cluster.crowd_bytes_per_second) = (20.0, None);
    let scene = scenario.scene.as_mut().unwrap();
    (scene.server_objects, scene.state_bytes) = (Some(Count(120)), Count(STATE_BYTES));
    scenario
}

/// A version that was just put.
#[derive(Clone, Copy)]
struct Put {
    object: u32,
    tick: u32,
    /// How many objects are nearer to the client.
    rank: usize,
}

/// `server` may change what client 0 is shown of each version, and says how many times to show it.
fn judge(scenario: Scenario, mut server: impl FnMut(Put, &mut Sighting<'_>) -> usize) -> Tally {
    let plan = Arc::new(Plan::new(scenario).unwrap());
    let mut oracle = SceneOracle::new(plan.clone(), plan.scenario.scene.clone().unwrap(), &[0]);
    let (mut truth, start) = (Versions::new(&plan), Time::default());
    oracle.start_at(start);
    for tick in 0..plan.end_tick {
        let frame = truth.at(tick);
        let others = u32::from(plan.game_server().is_none())..plan.objects();
        let me = plan.game_server().map_or(frame[0].pose.position, |_| middle(&plan));
        let distance = |object: u32| {
            let at = frame[object as usize].pose.position;
            at.flat().distance(me.flat()).hypot(at.z().unwrap_or(0.0))
        };
        let mut distances: Vec<f64> = others.clone().map(distance).collect();
        distances.sort_by(f64::total_cmp);
        for object in others.filter(|it| frame[*it as usize].tick == tick) {
            let (version, manager) = (frame[object as usize], plan.game_server().unwrap_or(object));
            let state: Vec<u8> = version.pose.state(STATE_BYTES).collect();
            let mut seen = Sighting {
                object,
                version: version.number.into(),
                position: version.pose.position,
                rotation: Some(version.pose.rotation),
                state: &state,
                is_entry: tick == 0,
            };
            let rank = distances.partition_point(|it| *it < distance(object));
            let now = start + Duration::from_micros(plan.due_micros(manager, tick)) + LATENCY;
            for _ in 0..server(Put { object, tick, rank }, &mut seen) {
                oracle.deliver(0, now, seen);
            }
            oracle.advance(now);
        }
        truth.step(&plan);
    }
    oracle.finish(start + plan.time_of(plan.end_tick));
    oracle.tally
}

fn rates(tally: &Tally) -> [f64; 2] {
    [&tally.scene.near_rates, &tally.scene.far_rates].map(|it| it.worst_percentile().unwrap())
}

#[test]
fn a_server_that_sends_everything_has_the_full_rate_and_no_error() {
    let tally = judge(bodies(), |_, _| 1);
    let counts = tally.total().counts;
    assert_eq!([counts.expected, counts.required, counts.optional], [50 * 80, 50 * 80, 70 * 80]);
    assert_eq!([counts.views, counts.views_exact], [8, 8]);
    assert_eq!(rates(&tally), [20.0, 20.0]);
    assert_eq!(tally.mishaps, Default::default());
    assert_eq!((tally.scene.position_error_max, tally.scene.stale_micros_max), (0.0, 7000));
    assert!((7.0..7.1).contains(&tally.scene.near_latency.millis().max));
}

#[test]
fn slowing_far_objects_is_no_loss_unless_it_was_turned_off() {
    let slow = |put: Put, _: &mut Sighting<'_>| {
        usize::from(put.rank < NEAR_COUNT + 14 || put.tick.is_multiple_of(10))
    };
    let tally = judge(bodies(), slow);
    assert_eq!(rates(&tally), [20.0, 2.0]);
    assert_eq!(tally.total().counts.required, tally.total().counts.expected);
    // Nine ticks pass between the first version that is skipped and the next that is sent.
    assert_eq!(tally.scene.stale_micros_max, 457_000);

    let mut unslowed = bodies();
    unslowed.cluster.crowd_bytes_per_second = Some(0);
    let counts = judge(unslowed, slow).total().counts;
    assert!(counts.expected == 120 * 80 && counts.required < 80 * 80, "{counts:?}");
}

#[test]
fn slowing_a_few_of_the_nearest_shows_in_the_near_rate() {
    let tally = judge(bodies(), |put, _| usize::from(put.rank >= 5 || put.tick.is_multiple_of(4)));
    assert_eq!(rates(&tally), [5.0, 20.0]);
    let counts = tally.total().counts;
    assert_eq!(counts.expected - counts.required, 5 * 60);
}

#[test]
fn an_object_that_stops_coming_or_never_enters_is_stale_until_the_end() {
    let tally = judge(bodies(), |put, _| usize::from(put.object != 3 || put.tick < 60));
    assert_eq!(tally.scene.stale_micros_max, 3_000_000);
    assert_eq!(tally.total().counts.views_exact, 8);

    let tally = judge(bodies(), |put, _| usize::from(put.object != 3));
    assert_eq!(tally.scene.stale_micros_max, 6_000_000);
    assert_eq!(tally.total().counts.views_exact, 0);
}

#[test]
fn an_error_is_measured_and_is_unexpected_past_its_precision() {
    let shift = |by: f64| {
        judge(bodies(), move |put, seen| {
            let (at, by) =
                (seen.position, if (put.object, put.tick) == (9, 30) { by } else { 0.0 });
            seen.position = Point::new_3d(at.x(), at.y(), at.z().unwrap() - by);
            seen.rotation = seen.rotation.map(|[x, y, z, w]| [-x, -y, 0.0004 - z, -w]);
            1
        })
    };
    for (by, unexpected) in [(0.009, 0), (0.011, 1)] {
        let tally = shift(by);
        assert_eq!(tally.mishaps.unexpected, unexpected);
        assert!((tally.scene.position_error_max - by).abs() < 1e-9);
        assert!((tally.scene.rotation_error_max - 0.0004).abs() < 1e-6);
    }
}

#[test]
fn what_was_never_put_is_unexpected_and_a_repeat_is_a_duplicate() {
    let tally = judge(bodies(), |put, seen| {
        match (put.object, put.tick) {
            (1, 30) => seen.state = b"not this",
            (2, 30) => seen.rotation = None,
            (3, 30) => seen.version += 1,
            (4, 30) => seen.version = u64::MAX,
            (5, 30) => seen.object = 120,
            (6, 30) => return 2,
            _ => {}
        }
        1
    });
    assert_eq!([tally.mishaps.unexpected, tally.mishaps.duplicates], [5, 1]);
}

#[test]
fn a_client_is_owed_just_what_its_team_may_see_and_anything_more_is_forbidden() {
    let mut scenario = bodies();
    scenario.scene.as_mut().unwrap().restricted = Share(0.5);
    scenario.cluster.crowd_bytes_per_second = Some(0);
    let plan = Plan::new(scenario.clone()).unwrap();
    assert_eq!((0..120).filter_map(|object| hidden_from(&plan, object)).count(), 60);
    let is_hidden = |object| hidden_from(&plan, object) == Some(team_of(&plan, 0));
    let hidden = (0..120).filter(|object| is_hidden(*object)).count() as u64;
    assert!((1..20).contains(&hidden), "{hidden}");

    let tally = judge(scenario.clone(), |put, _| usize::from(!is_hidden(put.object)));
    let counts = tally.total().counts;
    assert_eq!([counts.expected, counts.required], [(120 - hidden) * 80; 2]);
    assert_eq!((counts.views_exact, tally.mishaps), (8, Default::default()));

    let leaky =
        judge(scenario.clone(), |put, _| usize::from(!is_hidden(put.object) || put.tick == 0));
    assert_eq!(leaky.mishaps.forbidden, hidden);
    let stingy = judge(scenario, |put, _| usize::from(hidden_from(&plan, put.object).is_none()));
    assert_eq!(stingy.total().counts.views_exact, 0);
}

#[test]
fn a_player_stuck_in_a_corner_makes_no_versions_and_lowers_no_rate() {
    let world = World::Side(Length(10.0));
    let (clients, duration) = (Count(30), Span::millis(20_000));
    let tally = judge(Scenario { clients, world, duration, ..built_in("battle") }, |_, _| 1);
    let counts = tally.total().counts;
    assert!(counts.expected < 29 * 400 / 2 && counts.required == counts.expected, "{counts:?}");
    assert_eq!(tally.scene.near_rates.worst_percentile(), Some(20.0));
    assert_eq!(tally.scene.far_rates.worst_percentile(), None);
    assert_eq!((tally.scene.stale_micros_max, tally.mishaps), (7000, Default::default()));
}

#[test]
fn the_worst_percentile_weighs_pairs_by_their_time() {
    let mut rates = Rates::default();
    rates.record(20.0, 990);
    rates.record(3.0, 10);
    assert_eq!(rates.worst_percentile(), Some(20.0));
    rates.record(7.5, 1);
    assert_eq!(rates.worst_percentile(), Some(7.5));
}

#[test]
fn a_player_turns_on_2_percent_of_its_ticks_and_changes_all_its_state_once_a_second() {
    let plan = Plan::new(built_in("battle")).unwrap();
    let (mut body, mut turns, mut changes) = (Body::new(&plan, 7), 0, 0);
    for _ in 0..100_000 {
        let old = body.pose(&plan);
        body.step(&plan);
        let new = body.pose(&plan);
        assert!(old.position.distance(new.position) < 0.500_001);
        turns += u32::from(old.rotation != new.rotation);
        let differing = old.state(8).zip(new.state(8)).filter(|(old, new)| old != new).count();
        assert!(differing == 0 || differing == 8);
        changes += differing / 8;
    }
    assert!((1850..2150).contains(&turns), "{turns}");
    assert_eq!(changes, 5000);
}

#[test]
fn asteroids_keep_to_their_sphere_speed_and_spin() {
    let plan = Plan::new(built_in("asteroids")).unwrap();
    let (centre, mut travelled) = (Point::new_3d(31.5, 31.5, 0.0), 0.0);
    for object in 0..100 {
        let mut body = Body::new(&plan, object);
        for _ in 0..1800 {
            let old = body.pose(&plan);
            body.step(&plan);
            let new = body.pose(&plan);
            assert!(new.position.distance(centre) < 36.0);
            travelled += old.position.distance(new.position);
            let chord = (0..4).map(|it| (new.rotation[it] - old.rotation[it]).powi(2)).sum::<f32>();
            assert!((2.0 * chord.sqrt() * 30.0).to_degrees() < 45.01);
        }
    }
    let speed = travelled / 100.0 / 60.0;
    assert!((2.3..2.7).contains(&speed), "{speed}");
}

#[test]
fn as_many_clients_are_judged_as_the_scenario_says() {
    for (clients, judged) in [(1, 1), (20, 20), (21, 20), (1000, 20), (1237, 20)] {
        let plan = Plan::new(Scenario { clients: Count(clients), ..built_in("battle") }).unwrap();
        assert_eq!((0..=clients).filter(|it| plan.is_judged(*it)).count(), judged);
    }
}
