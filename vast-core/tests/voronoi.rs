//! Owners, neighbours and the reach of cells against brute force and against voronator.

use rand::{Rng, SeedableRng, rngs::SmallRng, seq::SliceRandom};
use vast_core::geometry::{Area, Rect, Xy};
use vast_core::voronoi::{cell_touches, delaunay_edges, nearest};
use voronator::{VoronoiDiagram, delaunator};

type Sites = Vec<(u64, Xy)>;

fn sites(points: impl IntoIterator<Item = (f64, f64)>) -> Sites {
    (0..).zip(points).map(|(id, (x, y))| (id, Xy::new(x, y))).collect()
}

fn scattered(rng: &mut SmallRng) -> Vec<(f64, f64)> {
    (0..20).map(|_| (rng.random_range(0.0..3000.0), rng.random_range(0.0..3000.0))).collect()
}

fn arrangements() -> Vec<Sites> {
    let grid =
        |step: f64| sites((0..16).map(|i| (f64::from(i % 4) * step, f64::from(i / 4) * step)));
    let quarter = [(5.0, 0.0), (4.0, 3.0), (3.0, 4.0)];
    vec![
        grid(250.0),
        grid(5e-324),
        grid(1e-40),
        grid(0.0),
        grid(3e8),
        sites((0..9).map(|i| (f64::from(i) * 3.0, f64::from(i) * 7.0))),
        sites(quarter.into_iter().flat_map(|(x, y)| [(x, y), (-y, x), (-x, -y), (y, -x)])),
        sites([(0.0, 0.0), (4.0, 0.0), (2.0, 1.0)]),
        sites([(0.0, 0.0), (-0.0, 1e-310), (9.0, 0.0), (9.0, 0.0), (20.0, 1.0), (3.0, 8.0)]),
        sites([(1.0, 1.0)]),
        sites(scattered(&mut SmallRng::seed_from_u64(0))),
    ]
}

fn places(sites: &Sites) -> impl Iterator<Item = Xy> {
    sites.iter().map(|site| site.1)
}

#[test]
fn ties_go_to_the_lowest_id() {
    let sites = [(7, Xy::new(0.0, 0.0)), (3, Xy::new(4.0, 0.0)), (5, Xy::new(2.0, 1.0))];
    assert_eq!(nearest(&sites, Xy::new(2.0, -1.5)), Some(3));
    assert_eq!(nearest(&sites, Xy::new(2.0, -1.4)), Some(5));
    assert_eq!(nearest(&[], Xy::default()), None);
}

/// Spade's own circle query hangs here.
#[test]
fn a_circle_outside_the_hull_finds_its_cells() {
    let sites = sites([(0.0, 0.0), (4.0, 0.0), (2.0, 1.0)]);
    assert_eq!(delaunay_edges(&sites), [(0, 1), (0, 2), (1, 2)]);
    // All three cells meet at (2, -1.5).
    for (y, radius, expected) in [(-1.5, 1.0, [true; 3]), (-3.0, 1.0, [true, true, false])] {
        let bounds = Area::circle((2.0, y), radius).bounds();
        let touches = places(&sites).map(|site| cell_touches(site, places(&sites), bounds));
        assert_eq!(touches.collect::<Vec<_>>(), expected);
    }
}

#[test]
fn edges_agree_with_voronator() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..100 {
        let points = scattered(&mut rng);
        let sites = sites(points.clone());
        let (mesh, _) = delaunator::triangulate_from_tuple::<delaunator::Point>(&points).unwrap();
        let corners =
            mesh.triangles.chunks(3).flat_map(|t| [(t[0], t[1]), (t[1], t[2]), (t[2], t[0])]);
        let mut edges: Vec<_> = corners.map(|(a, b)| (a.min(b) as u64, a.max(b) as u64)).collect();
        edges.sort_unstable();
        edges.dedup();
        assert_eq!(delaunay_edges(&sites), edges);
    }
}

#[test]
fn greedy_routing_over_the_edges_finds_the_owner_in_every_arrangement() {
    let mut rng = SmallRng::seed_from_u64(2);
    for mut sites in arrangements() {
        let edges = delaunay_edges(&sites);
        for _ in 0..300 {
            sites.shuffle(&mut rng);
            assert_eq!(delaunay_edges(&sites), edges);
            let (a, b) = (sites[0].1, sites[sites.len() - 1].1);
            let jitter = f64::from(rng.random_range(-1..2));
            let target = Xy::new((a.x + b.x) / 2.0 + jitter, (a.y + b.y) / 2.0);
            let mut at = sites[0].0;
            for _ in 0..sites.len() {
                let known = |id: u64| id == at || edges.contains(&(id.min(at), id.max(at)));
                let view: Sites = sites.iter().copied().filter(|site| known(site.0)).collect();
                at = nearest(&view, target).unwrap();
            }
            let distance = |id: u64| sites.iter().find(|s| s.0 == id).unwrap().1.distance(target);
            assert_eq!(distance(at), distance(nearest(&sites, target).unwrap()), "{sites:?}");
        }
    }
}

#[test]
fn coincident_sites_share_their_neighbours() {
    let line = sites([(0.0, 0.0), (1.0, 0.0), (1.0, -0.0), (2.0, 0.0), (3.0, 0.0)]);
    assert_eq!(delaunay_edges(&line), [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4)]);
    assert_eq!(delaunay_edges(&sites([(f64::NAN, 0.0), (1.0, 0.0), (2.0, 0.0)])), [(1, 2)]);
    assert_eq!(delaunay_edges(&[]), []);
}

#[test]
fn the_owner_of_any_point_of_a_rect_touches_it() {
    let mut rng = SmallRng::seed_from_u64(3);
    for sites in arrangements() {
        for _ in 0..2_000 {
            let mut number = || {
                let scale = [0.0, 1e-310, 0.5, 125.0, 1e9][rng.random_range(0..5)];
                scale * f64::from(rng.random_range(-8..=8))
            };
            let (a, b, c, d) = (number(), number(), number(), number());
            let wide = Rect::new(Xy::new(a.min(b), c.min(d)), Xy::new(a.max(b), c.max(d)));
            for at in [Xy::new(a, c), Xy::new(b, c), wide.centre()] {
                let owner = sites[nearest(&sites, at).unwrap() as usize].1;
                for rect in [wide, Rect::new(at, at)] {
                    assert!(cell_touches(owner, places(&sites), rect), "{owner} {rect:?}");
                }
            }
        }
    }
}

#[test]
fn a_cell_touches_only_what_its_polygon_meets() {
    let mut rng = SmallRng::seed_from_u64(4);
    for _ in 0..500 {
        let points = scattered(&mut rng);
        let diagram: VoronoiDiagram<delaunator::Point> =
            VoronoiDiagram::from_tuple(&(0.0, 0.0), &(3000.0, 3000.0), &points).unwrap();
        let sites = sites(points);
        let centre = Xy::new(rng.random_range(500.0..2500.0), rng.random_range(500.0..2500.0));
        let rect = Rect::new(centre, centre).grown(rng.random_range(0.0..500.0));
        for (site, cell) in places(&sites).zip(diagram.cells()) {
            let cell = Area::polygon(cell.points().iter().map(|at| Xy::new(at.x, at.y)));
            assert_eq!(cell_touches(site, places(&sites), rect), cell.intersects(&rect.into()));
        }
    }
}
