//! Random choices of places, figures and times.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::oracle::{Figure, Spot, spot};

/// The side of the default world.
const WORLD: i64 = 1000;
/// Play is on a coarse lattice, so that boundaries often touch.
const STEP: i64 = 10;
/// Places off the map, up to the largest coordinates.
const FAR: [Spot; 3] = [spot(-4000, 2500), spot(70_000, -90_000), spot(999_990_001, -999_990_001)];

pub(crate) struct Dice(SmallRng);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(SmallRng::seed_from_u64(seed))
    }

    pub(crate) fn percent(&mut self, chance: u32) -> bool {
        self.0.random_ratio(chance, 100)
    }

    pub(crate) fn int(&mut self, range: RangeInclusive<i64>) -> i64 {
        self.0.random_range(range)
    }

    pub(crate) fn millis(&mut self, range: RangeInclusive<u64>) -> Duration {
        Duration::from_micros(self.0.random_range(range.start() * 1000..=range.end() * 1000))
    }

    pub(crate) fn one_of<T: Clone, const N: usize>(&mut self, items: [T; N]) -> T {
        items[self.0.random_range(0..N)].clone()
    }

    pub(crate) fn pick<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.0.random_range(0..items.len())])
    }

    /// One of `choices`, each as often as its weight says.
    pub(crate) fn weighted<T: Copy>(&mut self, choices: &[(u32, T)]) -> T {
        let mut left = self.0.random_range(0..choices.iter().map(|choice| choice.0).sum::<u32>());
        let is_hit =
            |choice: &&(u32, T)| left.checked_sub(choice.0).map(|rest| left = rest).is_none();
        choices.iter().find(is_hit).expect("the weights add up to their sum").1
    }

    pub(crate) fn near(&mut self, at: Spot, reach: i64) -> Spot {
        let mut offset = || STEP * self.int(-reach / STEP..=reach / STEP);
        at.plus(spot(offset(), offset()))
    }

    pub(crate) fn on_map(&mut self) -> Spot {
        self.near(spot(WORLD / 2, WORLD / 2), WORLD / 2)
    }

    pub(crate) fn anywhere(&mut self) -> Spot {
        let far = self.one_of(FAR);
        let at = if self.percent(6) { self.near(far, 100) } else { self.on_map() };
        Spot { z: self.percent(20).then(|| STEP * self.int(-10..=10)), ..at }
    }

    /// A figure of any shape around `at`, mostly about `size` in radius.
    pub(crate) fn figure(&mut self, at: Spot, size: i64) -> Figure {
        let size = STEP * self.int(0..=2 * size / STEP);
        let (wide, high) = (size + STEP, STEP * self.int(1..=size / STEP + 1));
        let corner = |x: i64, y: i64| at.plus(spot(x, y));
        match self.int(0..=69) {
            0 => Figure::Everywhere,
            1 => Figure::Circle(at, self.one_of([3000, 4_000_000_000])),
            2..=6 => Figure::Point(at),
            7..=33 => Figure::Circle(at, size),
            34..=47 => Figure::Rect(corner(-size, -high), corner(size, high)),
            48..=58 => Figure::Sphere(Spot { z: Some(STEP * self.int(-10..=10)), ..at }, size),
            _ => {
                let mut arrow =
                    vec![corner(-wide, -high), corner(0, 0), corner(wide, -high), corner(0, wide)];
                if self.percent(50) {
                    arrow.reverse();
                }
                Figure::Polygon(arrow)
            }
        }
    }
}
