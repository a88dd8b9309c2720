//! Every object's versions over the last few seconds.

use super::body::{Body, Pose};
use crate::plan::Plan;

#[derive(Clone, Copy, Debug)]
pub(super) struct Version {
    /// As the SDK counts: from 0, and a put that changes nothing makes none.
    pub(super) number: u32,
    /// The tick in which it was put.
    pub(super) tick: u32,
    pub(super) pose: Pose,
}

pub(super) struct Versions {
    bodies: Vec<Body>,
    /// The objects at each tick, in a circular buffer whose length is a power of two.
    frames: Vec<Vec<Version>>,
    last_tick: u32,
}

impl Versions {
    /// Keeps `patience_ticks` on both sides of the present, as other generators may be ahead.
    pub(super) fn new(plan: &Plan) -> Self {
        let bodies: Vec<_> = (0..plan.objects()).map(|object| Body::new(plan, object)).collect();
        let first = |body: &Body| Version { number: 0, tick: 0, pose: body.pose(plan) };
        let length = (2 * plan.patience_ticks as usize + 2).next_power_of_two();
        Self { frames: vec![bodies.iter().map(first).collect(); length], bodies, last_tick: 0 }
    }

    pub(super) fn first_tick(&self) -> u32 {
        (self.last_tick + 1).saturating_sub(self.frames.len() as u32)
    }

    pub(super) fn last_tick(&self) -> u32 {
        self.last_tick
    }

    pub(super) fn ticks_kept(&self) -> usize {
        self.frames.len()
    }

    /// Where a tick lies in a circular buffer of `ticks_kept`.
    #[inline]
    pub(super) fn place(&self, tick: u32) -> usize {
        tick as usize & (self.frames.len() - 1)
    }

    #[inline]
    pub(super) fn at(&self, tick: u32) -> &[Version] {
        debug_assert!((self.first_tick()..=self.last_tick).contains(&tick));
        &self.frames[self.place(tick)]
    }

    pub(super) fn step(&mut self, plan: &Plan) {
        let tick = self.last_tick + 1;
        let (before, after) = (self.place(self.last_tick), self.place(tick));
        for (object, body) in self.bodies.iter_mut().enumerate() {
            body.step(plan);
            let (old, pose) = (self.frames[before][object], body.pose(plan));
            self.frames[after][object] =
                if pose == old.pose { old } else { Version { number: old.number + 1, tick, pose } };
        }
        self.last_tick = tick;
    }

    /// A version that is still kept, and the last tick so far in which it was the newest.
    #[inline]
    pub(super) fn find(&self, object: usize, number: u64) -> Option<(&Version, u32)> {
        let mut tick = self.last_tick;
        loop {
            let version = &self.at(tick)[object];
            // An object has at most one new version in a tick.
            match u64::from(version.number).checked_sub(number)? {
                0 => return Some((version, tick)),
                newer => {
                    tick = tick.checked_sub(newer as u32).filter(|it| *it >= self.first_tick())?
                }
            }
        }
    }
}
