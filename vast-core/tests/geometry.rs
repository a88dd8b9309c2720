//! Areas against an oracle in exact integer arithmetic, on a lattice so small that boundaries
//! touch all the time.

use rand::{Rng, SeedableRng, rngs::SmallRng};
use vast_core::geometry::{Area, GeometryError, Point, Shape, Xy};

type P = (i64, i64);

/// Everything within `radius` of an outline and its inside.
#[derive(Debug)]
struct Model {
    outline: Vec<P>,
    radius: i64,
    z: Option<i64>,
}

fn cross(o: P, a: P, b: P) -> i64 {
    (a.0 - o.0) * (b.1 - o.1) - (a.1 - o.1) * (b.0 - o.0)
}

fn dot(o: P, a: P, b: P) -> i64 {
    (a.0 - o.0) * (b.0 - o.0) + (a.1 - o.1) * (b.1 - o.1)
}

impl Model {
    fn sides(&self) -> impl Iterator<Item = (P, P)> {
        let count = self.outline.len();
        (0..count).map(move |i| (self.outline[i], self.outline[(i + 1) % count]))
    }

    fn is_near(&self, p: P, reach: i64) -> bool {
        let winding = self.sides().map(|(a, b)| {
            i64::from(a.0 <= p.0 && p.0 < b.0 && cross(a, b, p) > 0)
                - i64::from(b.0 <= p.0 && p.0 < a.0 && cross(a, b, p) < 0)
        });
        winding.sum::<i64>() != 0
            || self.sides().any(|(a, b)| {
                let beside = dot(a, b, p) > 0 && dot(b, a, p) > 0;
                dot(a, p, p) <= reach * reach
                    || beside && cross(a, b, p).pow(2) <= reach * reach * dot(a, b, b)
            })
    }

    fn meets(&self, other: &Model) -> bool {
        let reach = self.radius + other.radius;
        if let (Some(a), Some(b)) = (self.z, other.z) {
            let (p, q) = (self.outline[0], other.outline[0]);
            return dot(p, q, q) + (a - b).pow(2) <= reach * reach;
        }
        let crosses = |(a, b): (P, P), (c, d): (P, P)| {
            cross(a, b, c) * cross(a, b, d) < 0 && cross(c, d, a) * cross(c, d, b) < 0
        };
        self.outline.iter().any(|&p| other.is_near(p, reach))
            || other.outline.iter().any(|&p| self.is_near(p, reach))
            || self.sides().any(|a| other.sides().any(|b| crosses(a, b)))
    }
}

fn random_shape(rng: &mut SmallRng) -> (Area, Model) {
    let (kind, size, z) = (rng.random_range(0..6), rng.random_range(0..6), rng.random_range(-4..5));
    let mut ps: Vec<P> =
        (0..6).map(|_| (rng.random_range(-8..9), rng.random_range(-8..9))).collect();
    let at = |p: P| Point::new(p.0 as f64, p.1 as f64);
    let (p, q) = (ps[0], (ps[0].0 + size, ps[0].1 + rng.random_range(0..9)));
    let raised = Point::new_3d(p.0 as f64, p.1 as f64, z as f64);
    let ball = |radius: i64, z: Option<i64>| Model { outline: vec![p], radius, z };
    let flat = |outline: Vec<P>| Model { outline, radius: 0, z: None };
    ps.truncate(3 + size as usize % 4);
    let (area, model) = match kind {
        0 => (Area::point(at(p)), ball(0, None)),
        1 => (Area::point(raised), ball(0, Some(z))),
        2 => (Area::circle(raised, size as f64), ball(size, None)),
        3 => (Area::sphere(raised, size as f64), ball(size, Some(z))),
        4 => (Area::rect(at(p), at(q)), flat(vec![p, (q.0, p.1), q, (p.0, q.1)])),
        _ => (Area::polygon(ps.iter().copied().map(at)), flat(ps)),
    };
    if area.check(64).is_ok() { (area, model) } else { random_shape(rng) }
}

fn polygon(vertices: &[(i32, i32)]) -> Area {
    Area::polygon(vertices.iter().map(|&(x, y)| (f64::from(x), f64::from(y))))
}

#[test]
fn every_pair_of_shapes_agrees_with_exact_arithmetic_near_and_far() {
    let mut rng = SmallRng::seed_from_u64(1);
    let far = Point::new_3d(-999_999_900.0, 999_999_900.0, 5.0);
    let mut hits = 0;
    for _ in 0..100_000 {
        let ((a, model_a), (b, model_b)) = (random_shape(&mut rng), random_shape(&mut rng));
        let expected = model_a.meets(&model_b);
        hits += usize::from(expected);
        assert_eq!(a.intersects(&b), expected, "{a:?} {b:?}");
        assert_eq!(a.translated(far).intersects(&b.translated(far)), expected, "{a:?} {b:?}");
        assert!(!expected || a.bounds().intersects(&b.bounds()), "{a:?} {b:?}");
        assert!(a.intersects(&Area::everywhere()) && Area::everywhere().intersects(&a));
        if let Shape::Point(point) = b.shape() {
            assert_eq!(a.distance_to(point) == 0.0, expected, "{a:?} {b:?}");
        }
    }
    assert!((5_000..95_000).contains(&hits), "{hits}");
}

#[test]
fn distance_is_to_the_nearest_part() {
    let at = Point::new_3d(13.0, 14.0, 12.0);
    assert_eq!(Area::point((10.0, 10.0)).distance_to(at), 5.0);
    assert_eq!(Area::circle((10.0, 10.0), 2.0).distance_to(at), 3.0);
    assert_eq!(Area::sphere((10.0, 10.0), 2.0).distance_to(at), 11.0);
    assert_eq!(Area::rect((0.0, 0.0), (10.0, 10.0)).distance_to(at), 5.0);
    assert_eq!(polygon(&[(0, 0), (20, 10), (0, 10)]).distance_to(at), 4.0);
}

#[test]
fn bounds_hold_points_that_only_rounding_lets_in() {
    for (circle, at) in [
        (Area::circle((0.0, 0.0), 0.0), Xy::new(1e-200, 0.0)),
        (Area::circle((-1e9, 0.0), 1e9), Xy::new(1e-8, 0.0)),
    ] {
        assert!(circle.contains(at.into()) && circle.bounds().contains(at), "{circle:?}");
    }
}

#[test]
fn a_bad_number_is_refused_wherever_it_stands() {
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e26, -1.1e9] {
        for area in [
            Area::point((bad, 0.0)),
            Area::point((0.0, 0.0, bad)),
            Area::circle((0.0, bad), 1.0),
            Area::circle((0.0, 0.0), bad),
            Area::sphere((0.0, 0.0, bad), 1.0),
            Area::sphere((0.0, 0.0), bad),
            Area::rect((0.0, 0.0), (bad, 1.0)),
            Area::polygon([(0.0, 0.0), (1.0, 0.0), (1.0, bad)]),
        ] {
            let message = area.check(64).unwrap_err().to_string();
            assert!(message.contains(&format!("{bad:?}")), "{message}");
        }
    }
    assert_eq!(Area::circle((1e9, -1e9), 4e9).check(0), Ok(()));
    let inverted = Area::rect((0.0, 1.0), (1.0, 0.0)).check(0);
    assert!(matches!(inverted, Err(GeometryError::InvertedRect { .. })));
}

#[test]
fn a_polygon_must_be_simple() {
    let bow_tie = polygon(&[(0, 0), (2, 2), (2, 0), (0, 2)]);
    let line = polygon(&[(0, 0), (1, 0), (2, 0)]);
    let spike = polygon(&[(0, 0), (4, 0), (4, 4), (4, 2)]);
    let pinched = polygon(&[(0, 0), (4, 0), (4, 4), (2, 0), (0, 4)]);
    for area in [&bow_tie, &line, &spike, &pinched] {
        assert!(matches!(area.check(64), Err(GeometryError::SelfCrossing { .. })), "{area:?}");
    }
    assert_eq!(bow_tie.check(3), Err(GeometryError::TooManyVertices { count: 4, max: 3 }));
    let short = polygon(&[(0, 0), (1, 1), (0, 0)]);
    assert_eq!(short.check(64), Err(GeometryError::TooFewVertices { count: 2 }));

    let mut concave = [(0, 0), (2, 0), (4, 0), (4, 4), (2, 1), (0, 4), (0, 0)];
    assert_eq!(polygon(&concave).check(6), Ok(()));
    concave.reverse();
    assert_eq!(polygon(&concave).check(6), Ok(()));
}

#[test]
fn areas_travel_in_a_fixed_order_and_garbage_never_panics() {
    let config = bincode::config::standard().with_limit::<4096>();
    let decode = |bytes: &[u8]| bincode::serde::decode_from_slice::<Area, _>(bytes, config);
    let at = Point::new_3d(1.0, 2.0, 3.0);
    let areas = [
        Area::point(at),
        Area::circle(at, 4.0),
        Area::rect((0.0, 0.0), at),
        polygon(&[(0, 0), (2, 0), (0, 2)]),
        Area::sphere(at, 4.0),
        Area::everywhere(),
    ];
    let mut rng = SmallRng::seed_from_u64(2);
    for (tag, area) in areas.iter().enumerate() {
        let mut bytes = bincode::serde::encode_to_vec(area, config).unwrap();
        assert_eq!(usize::from(bytes[0]), tag);
        assert_eq!(&decode(&bytes).unwrap().0, area);
        for _ in 0..5_000 {
            let victim = rng.random_range(0..bytes.len());
            bytes[victim] = [0, 1, 3, 0xff, rng.random()][rng.random_range(0..5)];
            let Ok((garbage, _)) = decode(&bytes) else { continue };
            let met = areas.iter().filter(|area| garbage.translated(at).intersects(area)).count();
            let distance = garbage.distance_to(at);
            assert!(garbage.check(64).is_err() || met > 0 && distance.is_finite());
        }
    }
    assert!(size_of::<Area>() <= 48);
}
