//! What an object of a scene is at each tick. That depends only on the scenario and its number.

use std::f64::consts::TAU;

use rand::Rng;
use vast_core::geometry::Point;

use crate::plan::Plan;
use crate::random::{Purpose, SplitMix64, client_rng};
use crate::scenario::MovementKind;

/// In units a second squared: how fast a tumbling body regains its speed, and is pulled back inside.
const ACCELERATION_MAX: f64 = 5.0;
const PULL: f64 = 10.0;
/// 45 degrees a second.
const SPIN_MAX: f64 = TAU / 8.0;

type Vector = [f64; 3];

/// All that a put carries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pose {
    pub(super) position: Point,
    pub(super) rotation: [f32; 4],
    /// Rises with each change of the state, whose bytes follow from it.
    pub(super) state_number: u32,
}

impl Pose {
    /// Every byte differs from that of the state before.
    pub(super) fn state(&self, bytes: u32) -> impl Iterator<Item = u8> {
        let number = self.state_number;
        (0..bytes).map(move |at| (number as u8).wrapping_mul((at * 74 + 37) as u8) ^ at as u8)
    }
}

pub(super) struct Body {
    rng: SplitMix64,
    /// The tick, plus the object's number so that states do not all change at once.
    age: u32,
    at: Vector,
    velocity: Vector,
    speed: f64,
    rotation: [f64; 4],
    /// The turn that it makes in each tick.
    spin: [f64; 4],
}

impl Body {
    pub(super) fn new(plan: &Plan, object: u32) -> Self {
        let mut rng = client_rng(plan.scenario.seed, object, Purpose::Walk);
        let movement = &plan.scenario.movement;
        let slowest = movement.speed_min.map_or(plan.speed, |min| min.0.min(plan.speed));
        let speed = slowest + (plan.speed - slowest) * rng.random::<f64>();
        let (at, rotation) = if movement.kind == MovementKind::Tumble {
            let distance = plan.side / 2.0 * rng.random::<f64>().cbrt();
            let at = sum(centre(plan), direction(&mut rng), distance);
            (at, quaternion(direction(&mut rng), TAU * rng.random::<f64>()))
        } else {
            ([plan.side * rng.random::<f64>(), plan.side * rng.random::<f64>(), 0.0], [0.0; 4])
        };
        let mut body =
            Self { rng, age: object, at, velocity: [0.0; 3], speed, rotation, spin: [0.0; 4] };
        body.turn(plan);
        body
    }

    pub(super) fn pose(&self, plan: &Plan) -> Pose {
        let [x, y, z] = self.at;
        let position = match plan.scenario.movement.kind {
            MovementKind::Tumble => Point::new_3d(x, y, z),
            _ => Point::new(x, y),
        };
        let scene = plan.scenario.scene.as_ref().filter(|scene| scene.state_bytes.0 > 0);
        let state_number = scene.map_or(0, |scene| {
            let ticks =
                (scene.state_interval.micros() + plan.period_micros / 2) / plan.period_micros;
            self.age / (ticks as u32).max(1)
        });
        Pose { position, rotation: self.rotation.map(|part| part as f32), state_number }
    }

    pub(super) fn step(&mut self, plan: &Plan) {
        let (movement, seconds) = (&plan.scenario.movement, plan.period_micros as f64 / 1e6);
        self.age += 1;
        if movement.kind == MovementKind::Still {
            return;
        }
        if self.rng.random::<f64>() * movement.turn_interval.seconds() < seconds {
            self.turn(plan);
        }
        if movement.kind != MovementKind::Tumble {
            self.at = sum(self.at, self.velocity, seconds).map(|part| part.clamp(0.0, plan.side));
            return;
        }
        let (speed, gain_max) = (length(self.velocity), ACCELERATION_MAX * seconds);
        let gain = (self.speed - speed).clamp(-gain_max, gain_max);
        self.velocity = sum(self.velocity, self.velocity, gain / speed.max(f64::EPSILON));
        let outwards = sum(self.at, centre(plan), -1.0);
        if length(outwards) > plan.side / 2.0 {
            self.velocity = sum(self.velocity, outwards, -PULL * seconds / length(outwards));
        }
        self.at = sum(self.at, self.velocity, seconds);
        self.rotation = product(self.spin, self.rotation);
    }

    /// Takes a new heading, or a new direction and spin.
    fn turn(&mut self, plan: &Plan) {
        let share: f64 = self.rng.random();
        if plan.scenario.movement.kind == MovementKind::Tumble {
            self.velocity = direction(&mut self.rng).map(|part| part * self.speed);
            let angle = share * SPIN_MAX * plan.period_micros as f64 / 1e6;
            self.spin = quaternion(direction(&mut self.rng), angle);
        } else {
            let (sin, cos) = (share * TAU).sin_cos();
            self.velocity = [cos * self.speed, sin * self.speed, 0.0];
            self.rotation = quaternion([0.0, 0.0, 1.0], share * TAU);
        }
    }
}

/// Where clients stand that have no object.
pub(super) fn middle(plan: &Plan) -> Point {
    Point::new(plan.side / 2.0, plan.side / 2.0)
}

fn centre(plan: &Plan) -> Vector {
    [plan.side / 2.0, plan.side / 2.0, 0.0]
}

/// `base` plus `times` the `other`.
fn sum(base: Vector, other: Vector, times: f64) -> Vector {
    std::array::from_fn(|axis| base[axis] + other[axis] * times)
}

fn length(vector: Vector) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}

/// A unit vector, with all equally likely.
fn direction(rng: &mut SplitMix64) -> Vector {
    let z = 2.0 * rng.random::<f64>() - 1.0;
    let ((sin, cos), radius) = ((TAU * rng.random::<f64>()).sin_cos(), (1.0 - z * z).sqrt());
    [radius * cos, radius * sin, z]
}

fn quaternion([x, y, z]: Vector, angle: f64) -> [f64; 4] {
    let (sin, cos) = (angle / 2.0).sin_cos();
    [x * sin, y * sin, z * sin, cos]
}

fn product([x, y, z, w]: [f64; 4], [a, b, c, d]: [f64; 4]) -> [f64; 4] {
    [
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    ]
}
