//! Outlines against the definition of a cell: the points that no other site is nearer to.

use std::f64::consts::TAU;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use vast_core::geometry::COORDINATE_MAX;

use super::{Rect, Xy, outlines};

const WORLD: Rect = Rect::new(Xy::new(0.0, 0.0), Xy::new(1000.0, 1000.0));

fn sites(points: &[(f64, f64)]) -> Vec<Xy> {
    points.iter().map(|&(x, y)| Xy::new(x, y)).collect()
}

fn sides(outline: &[Xy]) -> impl Iterator<Item = (Xy, Xy)> {
    outline.iter().copied().zip(outline.iter().copied().cycle().skip(1))
}

/// By trapezoids, and negative if the outline is clockwise.
fn area(outline: &[Xy], world: Rect) -> f64 {
    let height = |at: Xy| at.y - world.min.y;
    sides(outline).map(|(a, b)| (a.x - b.x) * (height(a) + height(b)) / 2.0).sum()
}

/// Cells are convex, so an outline whose vertices are all in its cell lies inside that cell. If the
/// outlines' areas also add up to the world's, each is its whole cell.
#[track_caller]
fn check(sites: &[Xy], world: Rect) {
    let nearest = |at: Xy| sites.iter().map(|site| site.distance(at)).fold(f64::MAX, f64::min);
    let size = world.width().max(world.height());
    let tolerance = 1e-7 * (size + nearest(world.centre()));
    let outlines = outlines(sites, world);
    for (site, outline) in sites.iter().zip(&outlines) {
        for (at, next) in sides(outline) {
            assert!(world.contains(at) && at != next, "{outline:?} of {sites:?} in {world:?}");
            let excess = site.distance(at) - nearest(at);
            assert!(
                excess <= tolerance,
                "{at} is not {site}'s, by {excess}: {sites:?} in {world:?}"
            );
        }
    }
    let total: f64 = outlines.iter().map(|outline| area(outline, world)).sum();
    let missing = world.width() * world.height() - total;
    assert!(missing.abs() <= tolerance * size, "{missing} is missing: {sites:?} in {world:?}");
}

fn areas(points: &[(f64, f64)]) -> Vec<f64> {
    check(&sites(points), WORLD);
    outlines(&sites(points), WORLD).iter().map(|outline| area(outline, WORLD).round()).collect()
}

#[test]
fn no_site_has_no_cell_and_one_site_anywhere_has_the_world() {
    assert!(outlines(&[], WORLD).is_empty());
    for site in [(500.0, 500.0), (0.0, 0.0), (-4000.0, 70.0), (1e9, -1e9)] {
        assert_eq!(areas(&[site]), [1e6]);
    }
}

#[test]
fn sites_on_a_line_get_strips() {
    assert_eq!(areas(&[(100.0, 500.0), (500.0, 500.0)]), [3e5, 7e5]);
    assert_eq!(areas(&[(0.0, 0.0), (0.0, 200.0), (0.0, 400.0)]), [1e5, 2e5, 7e5]);
    assert_eq!(areas(&[(-1e9, 3.0), (1e9, 3.0), (1e9 - 500.0, 3.0)]), [0.0, 0.0, 1e6]);
    assert_eq!(areas(&[(1e9, 100.0), (1e9, 500.0)]), [3e5, 7e5]);
}

#[test]
fn the_first_of_coincident_sites_gets_their_cell() {
    let (west, east) = ((250.0, 500.0), (750.0, 500.0));
    assert_eq!(areas(&[west, east, west, (750.0 + 1e-12, 500.0)]), [5e5, 5e5, 0.0, 0.0]);
}

#[test]
fn a_site_that_owns_only_the_worlds_edge_has_no_outline() {
    let outlines = outlines(&sites(&[(-100.0, 500.0), (100.0, 500.0), (9000.0, 0.0)]), WORLD);
    assert_eq!(outlines.iter().map(Vec::len).collect::<Vec<_>>(), [0, 4, 0]);
}

#[test]
fn a_grid_gets_squares_of_four_vertices() {
    let grid: Vec<_> =
        (0..16).map(|i| (f64::from(i % 4 * 250 + 125), f64::from(i / 4 * 250 + 125))).collect();
    assert_eq!(areas(&grid), [62_500.0; 16]);
    assert!(outlines(&sites(&grid), WORLD).iter().all(|outline| outline.len() == 4));
}

#[test]
fn a_world_too_small_to_measure_is_survived() {
    let world = Rect::new(Xy::new(0.0, 0.0), Xy::new(5e-324, 5e-324));
    for points in [&[(0.0, 0.0), (5e-324, 0.0)][..], &[(-1e9, 0.0), (1e9, 0.0), (0.0, 1e9)]] {
        let vertices = outlines(&sites(points), world).concat();
        assert!(vertices.iter().all(|at| world.contains(*at)));
    }
}

/// A scatter, a line, a circle, a grid or one point, at any scale, and perhaps shaken a little.
fn arrangement(rng: &mut SmallRng, world: Rect) -> Vec<Xy> {
    let size = world.width().max(world.height());
    let scale = size * [1e-12, 1e-8, 1e-5, 0.01, 0.25, 0.5, 3.0, 1e6].choose(rng).unwrap();
    let noise = scale * [0.0, 0.0, 1e-15, 1e-12, 1e-9, 1e-6].choose(rng).unwrap();
    let mut offset = || size * f64::from(rng.random_range(-3..=3)) / 4.0;
    let centre = Xy::new(world.centre().x + offset(), world.centre().y + offset());
    let angle = *[0.0, TAU / 8.0, rng.random_range(0.0..TAU)].choose(rng).unwrap();
    let (kind, count) = (rng.random_range(0..5), rng.random_range(1..40));
    let site = |i: i32| {
        let (x, y) = match kind {
            0 => (rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)),
            1 => (f64::from(i - count / 2) / 8.0, 0.0),
            2 => (TAU * f64::from(i) / f64::from(count)).sin_cos(),
            3 => (f64::from(i % 6 - 3) / 2.0, f64::from(i / 6 - 3) / 2.0),
            _ => (0.0, 0.0),
        };
        let (sin, cos) = angle.sin_cos();
        let mut place = |from: f64, offset: f64| {
            let at = from + scale * offset + noise * rng.random_range(-1.0..1.0);
            at.clamp(-COORDINATE_MAX, COORDINATE_MAX)
        };
        Xy::new(place(centre.x, x * cos - y * sin), place(centre.y, x * sin + y * cos))
    };
    (0..count).map(site).collect()
}

#[test]
fn outlines_match_the_nearest_site_in_degenerate_arrangements() {
    let worlds = [
        WORLD,
        Rect::new(Xy::new(-1e9, -1e9), Xy::new(1e9, 1e9)),
        Rect::new(Xy::new(9e8, -9e8), Xy::new(9e8 + 4000.0, -9e8 + 1000.0)),
        Rect::new(Xy::new(-0.001, 0.0), Xy::new(0.001, 1.0)),
    ];
    for seed in 0..5000 {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let world = *worlds.choose(rng).unwrap();
        let sites: Vec<Xy> =
            (0..rng.random_range(1..4)).flat_map(|_| arrangement(rng, world)).collect();
        check(&sites, world);
    }
}
