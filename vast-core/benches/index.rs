//! Cost per match as the index grows at equal density. Throughput counts matches.

use std::f64::consts::PI;
use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use vast_core::geometry::{Area, Point};
use vast_core::index::SpatialIndex;

const RADIUS: f64 = 100.0;

fn circle(at: Point) -> Area {
    Area::circle(at, RADIUS)
}

/// Each of a crowd, in no spatial order, moves its entry and then makes a query.
fn crowd(
    criterion: &mut Criterion,
    name: &str,
    entry: fn(Point) -> Area,
    query: fn(Point) -> Area,
) {
    let mut group = criterion.benchmark_group(name);
    group.sample_size(10);
    for count in [1_000, 10_000, 100_000] {
        let mut rng = SmallRng::seed_from_u64(1);
        let side = (f64::from(count) * PI * RADIUS * RADIUS / 50.0).sqrt();
        let mut index = SpatialIndex::default();
        let members: Vec<_> = (0..count)
            .map(|id| {
                let at = Point::new(rng.random_range(0.0..side), rng.random_range(0.0..side));
                (index.insert(entry(at), id), at)
            })
            .collect();
        let mut step = 0.5;
        let mut tick = || {
            let mut matches = 0;
            step = -step;
            for &(key, at) in &members {
                let at = Point::new(at.x() + step, at.y());
                index.update(key, entry(at));
                index.query(&query(at), |id| {
                    black_box(id);
                    matches += 1;
                });
            }
            matches
        };
        group.throughput(Throughput::Elements(tick()));
        group.bench_function(BenchmarkId::from_parameter(count), |bencher| bencher.iter(&mut tick));
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    crowd(&mut criterion, "circles_by_point", circle, Area::point);
    crowd(&mut criterion, "points_by_circle", Area::point, circle);
    criterion.final_summary();
}
