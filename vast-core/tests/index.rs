//! The spatial index against a linear scan.

use rand::{Rng, SeedableRng, rngs::SmallRng};
use vast_core::geometry::{Area, Point};
use vast_core::index::{Key, SpatialIndex};

fn random_area(rng: &mut SmallRng, spread: f64) -> Area {
    // Eighths of a power of two fall on the borders of cells.
    let mut coordinate = || f64::from(rng.random_range(-64..=64)) / 8.0 * spread;
    let (x, y) = (coordinate(), coordinate());
    let size = spread * 2f64.powi(rng.random_range(-12..3));
    match rng.random_range(0..40) {
        0 => Area::everywhere(),
        1 => Area::circle((x, y), 4e9),
        2..8 => Area::circle((x, y), size),
        8..12 => Area::rect((x, y), (x + size, y + spread / 8.0)),
        12..14 => Area::polygon([(x, y), (x + size, y), (x, y - size)]),
        14..16 => Area::sphere((x, y, size), size),
        _ => Area::point((x, y)),
    }
}

fn found(index: &SpatialIndex<usize>, area: &Area) -> Vec<usize> {
    let mut found = Vec::new();
    index.query(area, |value| found.push(value));
    found
}

/// Churns an index while its crowd gathers and scatters. Returns every answer, in order.
fn churn(seed: u64) -> Vec<usize> {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut index = SpatialIndex::default();
    let mut truth: Vec<Option<(Key, Area)>> = vec![None; 500];
    let mut answers = Vec::new();
    for spread in [128.0, 0.0, 2f64.powi(25), 2f64.powi(-20), 1.0] {
        for _ in 0..4_000 {
            let (id, area) = (rng.random_range(0..truth.len()), random_area(&mut rng, spread));
            match truth[id].take() {
                None => truth[id] = Some((index.insert(area.clone(), id), area)),
                Some((key, _)) if rng.random_bool(0.2) => index.remove(key),
                Some((key, old)) => {
                    let nudged = old.translated(Point::new(spread / 64.0, 0.0));
                    let area = if rng.random_bool(0.3) { nudged } else { area };
                    index.update(key, area.clone());
                    truth[id] = Some((key, area));
                }
            }
            if rng.random_bool(0.2) {
                let query = random_area(&mut rng, spread);
                let meets =
                    |id: &usize| truth[*id].as_ref().is_some_and(|x| x.1.intersects(&query));
                let mut got = found(&index, &query);
                answers.extend(&got);
                got.sort_unstable();
                assert_eq!(got, (0..truth.len()).filter(meets).collect::<Vec<_>>(), "{query:?}");
                assert_eq!(index.len(), truth.iter().flatten().count());
            }
        }
    }
    truth.iter().flatten().for_each(|(key, _)| index.remove(*key));
    assert!(index.is_empty() && found(&index, &Area::everywhere()).is_empty());
    answers
}

#[test]
fn queries_equal_a_linear_scan_and_their_order_repeats() {
    for seed in 0..3 {
        assert!(churn(seed) == churn(seed));
    }
}

#[test]
fn a_stale_key_leaves_the_next_entry_alone() {
    let mut index = SpatialIndex::default();
    let here = Area::point((1.0, 1.0));
    let stale = index.insert(here.clone(), 1);
    index.remove(stale);
    index.insert(here.clone(), 2);
    index.update(stale, Area::point((9.0, 9.0)));
    index.remove(stale);
    assert_eq!(found(&index, &here), [2]);
}

#[test]
fn unchecked_areas_do_not_hide_the_others() {
    let mut index = SpatialIndex::default();
    let here = Area::point((1.0, 1.0));
    index.insert(here.clone(), 0);
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e300, -1.0] {
        for area in [Area::circle((0.0, 0.0), bad), Area::point((bad, bad))] {
            index.insert(area.clone(), 1);
            found(&index, &area);
        }
    }
    assert!(found(&index, &here).contains(&0));
}

#[test]
fn a_step_finds_all_that_hold_either_end() {
    let mut rng = SmallRng::seed_from_u64(0);
    let areas: Vec<_> = (0..300).map(|_| random_area(&mut rng, 1.0)).collect();
    let mut index = SpatialIndex::default();
    areas.iter().enumerate().for_each(|(id, area)| _ = index.insert(area.clone(), id));
    for _ in 0..3_000 {
        let mut coordinate = || f64::from(rng.random_range(-64..=64)) / 8.0;
        let (from, stride) = (Point::new(coordinate(), coordinate()), coordinate());
        let to = Point::new(from.x() + stride * 2f64.powi(rng.random_range(-16..1)), from.y());
        let mut got = Vec::new();
        index.query_step(from, to, |id| got.push(id));
        let holds = |area: &Area| area.contains(from) || area.contains(to);
        assert!(areas.iter().enumerate().all(|(id, area)| !holds(area) || got.contains(&id)));
    }
}
