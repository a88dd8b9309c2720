//! Where each client is at each tick, and whether it is online.
//!
//! Both depend only on the scenario, the client and the tick. So every thread of every generator
//! knows the whole crowd, and they share nothing.

use std::f64::consts::TAU;

use rand::{Rng, RngCore};

use crate::plan::Plan;
use crate::random::{Purpose, SplitMix64, client_rng};
use crate::scenario::MovementKind;

/// A position, in the precision that game engines use.
pub(crate) type Spot = [f32; 2];

/// Where a walker heads next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Aim {
    AnyDirection,
    AnyPoint,
    Near { at: [f64; 2], radius: f64 },
}

/// How a crowd walks during one tick.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    pub(crate) aim: Aim,
    pub(crate) stride: f64,
    pub(crate) leg_ticks_max: f64,
}

impl Pace {
    pub(crate) fn of(plan: &Plan, tick: u32) -> Self {
        let movement = &plan.scenario.movement;
        let gathers_at = plan.time_of(plan.window.start) + movement.gather_after.0;
        let aim = match movement.kind {
            MovementKind::Waypoints => Aim::AnyPoint,
            MovementKind::Gather if plan.time_of(tick) >= gathers_at => Aim::Near {
                at: movement.gather_at.map(|share| share.0 * plan.side),
                radius: movement.gather_radius.0,
            },
            _ => Aim::AnyDirection,
        };
        let period = plan.time_of(1).as_secs_f64();
        Self {
            aim,
            stride: plan.speed * period,
            leg_ticks_max: movement.leg_max.seconds() / period,
        }
    }
}

/// One client's walk through a world with one corner at the origin.
#[derive(Clone, Debug)]
pub(crate) struct Walker {
    rng: SplitMix64,
    world: [f64; 2],
    at: [f64; 2],
    heading: [f64; 2],
    aim: Aim,
    leg_ticks: u32,
}

impl Walker {
    pub(crate) fn new(seed: u64, client: u32, world: [f64; 2]) -> Self {
        let mut rng = client_rng(seed, client, Purpose::Walk);
        let at = world.map(|extent| extent * rng.random::<f64>());
        Self { rng, world, at, heading: [0.0; 2], aim: Aim::AnyDirection, leg_ticks: 0 }
    }

    pub(crate) fn spot(&self) -> Spot {
        self.at.map(|part| part as f32)
    }

    pub(crate) fn step(&mut self, pace: &Pace) {
        if self.leg_ticks == 0 || self.aim != pace.aim {
            self.start_leg(pace);
        }
        self.leg_ticks -= 1;
        for axis in 0..2 {
            let free = self.at[axis] + self.heading[axis] * pace.stride;
            let held = free.clamp(0.0, self.world[axis]);
            if held != free {
                self.heading[axis] = -self.heading[axis];
            }
            self.at[axis] = held;
        }
    }

    fn start_leg(&mut self, pace: &Pace) {
        let (first, second): (f64, f64) = (self.rng.random(), self.rng.random());
        let (sin, cos) = (first * TAU).sin_cos();
        let (heading, ticks) = match pace.aim {
            Aim::AnyDirection => ([cos, sin], second * pace.leg_ticks_max),
            Aim::AnyPoint => self.towards([first * self.world[0], second * self.world[1]], pace),
            Aim::Near { at, radius } => {
                let distance = radius * second.sqrt();
                self.towards([at[0] + distance * cos, at[1] + distance * sin], pace)
            }
        };
        (self.heading, self.aim) = (heading, pace.aim);
        self.leg_ticks = (ticks.min(pace.leg_ticks_max) as u32).max(1);
    }

    fn towards(&self, goal: [f64; 2], pace: &Pace) -> ([f64; 2], f64) {
        let way = [goal[0] - self.at[0], goal[1] - self.at[1]];
        let distance = (way[0] * way[0] + way[1] * way[1]).sqrt().max(f64::EPSILON);
        (way.map(|part| part / distance), distance / pace.stride)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Presence {
    Offline,
    /// Has just begun to join, or is about to leave. No delivery to it or from it is required.
    Settling,
    Online,
}

impl Presence {
    pub(crate) fn of(plan: &Plan, client: u32, tick: u32) -> Self {
        let Some(churn) = &plan.scenario.churn else { return Self::Online };
        let (online, grace) = (churn.online.micros(), plan.scenario.oracle.join_grace.micros());
        let cycle = online + churn.offline.micros();
        let offset = client_rng(plan.scenario.seed, client, Purpose::Churn).next_u64() % cycle;
        match (u64::from(tick) * plan.period_micros + offset) % cycle {
            age if age >= online => Self::Offline,
            age if age < grace || age + grace / 2 + plan.period_micros >= online => Self::Settling,
            _ => Self::Online,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenario::Scenario;

    #[test]
    fn no_kind_of_movement_outruns_its_speed_or_leaves_the_world() {
        for kind in [
            MovementKind::Still,
            MovementKind::Wander,
            MovementKind::Waypoints,
            MovementKind::Gather,
        ] {
            let mut scenario = Scenario::default();
            scenario.movement.kind = kind;
            let plan = Plan::new(scenario).unwrap();
            let mut walked = 0.0;
            for client in 0..50 {
                let mut walker = Walker::new(1, client, [plan.side; 2]);
                for tick in 0..2000 {
                    let from = walker.at;
                    walker.step(&Pace::of(&plan, tick));
                    let stride = (walker.at[0] - from[0]).hypot(walker.at[1] - from[1]);
                    assert!(stride <= 0.5 + 1e-9, "{kind:?} took a step of {stride}");
                    assert!(walker.at.iter().all(|part| (0.0..=plan.side).contains(part)));
                    walked += stride;
                }
            }
            let speed = walked / 50.0 / 100.0;
            assert!((speed - plan.speed).abs() < 0.1, "{kind:?} walks at {speed}");
        }
    }

    #[test]
    fn a_gathering_crowd_ends_up_at_its_spot() {
        let aim = Aim::Near { at: [200.0, 300.0], radius: 50.0 };
        for client in 0..50 {
            let mut walker = Walker::new(1, client, [1000.0; 2]);
            (0..400).for_each(|_| walker.step(&Pace { aim, stride: 5.0, leg_ticks_max: 100.0 }));
            assert!((walker.at[0] - 200.0).hypot(walker.at[1] - 300.0) <= 55.0);
        }
    }
}
