//! The movement script: runs, curved turns and stops in a square around the origin.

use std::f64::consts::PI;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_client::Point;

pub(crate) const TICKS_PER_SECOND: u32 = 30;
const TICK_SECONDS: f64 = 1.0 / TICKS_PER_SECOND as f64;
const HALF_SIDE: f64 = 20.0;
const SPEED: f64 = 5.0;
/// Full speed in a fifth of a second.
const SPEED_STEP: f64 = 25.0 * TICK_SECONDS;
/// Half a turn in half a second.
const TURN_STEP: f64 = 2.0 * PI * TICK_SECONDS;

pub(crate) struct Walker {
    rng: SmallRng,
    pub(crate) position: Point,
    heading: f64,
    speed: f64,
    turn_left: f64,
    wanted_speed: f64,
    ticks_left: u32,
}

impl Walker {
    pub(crate) fn new(seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let position = anywhere(&mut rng);
        Self {
            rng,
            position,
            heading: 0.0,
            speed: 0.0,
            turn_left: 0.0,
            wanted_speed: 0.0,
            ticks_left: 0,
        }
    }

    /// Moves by one tick, and returns the velocity for the next.
    pub(crate) fn tick(&mut self) -> [f32; 3] {
        let [x, y] = self.velocity().map(|part| part * TICK_SECONDS);
        self.position = Point::new(self.position.x() + x, self.position.y() + y);
        if self.ticks_left == 0 {
            self.decide();
        }
        self.ticks_left -= 1;
        let turn = self.turn_left.clamp(-TURN_STEP, TURN_STEP);
        (self.heading, self.turn_left) = (self.heading + turn, self.turn_left - turn);
        self.speed = self.wanted_speed.clamp(self.speed - SPEED_STEP, self.speed + SPEED_STEP);
        let [x, y] = self.velocity();
        [x as f32, y as f32, 0.0]
    }

    /// Every 0.5 to 2 s: one time in four a stop, or else a turn toward a random point.
    fn decide(&mut self) {
        self.ticks_left = self.rng.random_range(TICKS_PER_SECOND / 2..=2 * TICKS_PER_SECOND);
        self.wanted_speed = if self.rng.random_bool(0.25) { 0.0 } else { SPEED };
        if self.wanted_speed > 0.0 {
            let aim = anywhere(&mut self.rng);
            let bearing = (aim.y() - self.position.y()).atan2(aim.x() - self.position.x());
            self.turn_left = (bearing - self.heading + PI).rem_euclid(2.0 * PI) - PI;
        }
    }

    fn velocity(&self) -> [f64; 2] {
        [self.heading.cos() * self.speed, self.heading.sin() * self.speed]
    }
}

fn anywhere(rng: &mut SmallRng) -> Point {
    Point::new(rng.random_range(-HALF_SIDE..HALF_SIDE), rng.random_range(-HALF_SIDE..HALF_SIDE))
}
