//! The whole crowd's positions over the last few seconds.

use std::sync::Arc;

use crate::movement::{Pace, Presence, Spot, Walker};
use crate::plan::Plan;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ClientState {
    pub(crate) spot: Spot,
    pub(crate) presence: Presence,
}

/// The crowd at one tick.
#[derive(Clone, Default)]
pub(super) struct Frame {
    pub(super) states: Vec<ClientState>,
    pub(super) interval: Option<usize>,
}

pub(super) struct History {
    plan: Arc<Plan>,
    walkers: Vec<Walker>,
    /// A circular buffer whose length is a power of two.
    frames: Vec<Frame>,
    next_tick: u32,
}

impl History {
    /// Keeps `patience_ticks` of frames on both sides of the tick in progress, as other threads may
    /// be ahead of this one.
    pub(super) fn new(plan: Arc<Plan>) -> Self {
        let walker = |client| Walker::new(plan.scenario.seed, client, [plan.side; 2]);
        let length = (2 * plan.patience_ticks as usize + 2).next_power_of_two();
        let (walkers, frames) =
            ((0..plan.clients).map(walker).collect(), vec![Frame::default(); length]);
        let mut history = Self { plan, walkers, frames, next_tick: 0 };
        history.extend_to(0);
        history
    }

    #[inline]
    pub(super) fn extend_to(&mut self, tick: u32) {
        while self.next_tick <= tick {
            self.push();
        }
    }

    #[cold]
    fn push(&mut self) {
        let (plan, tick) = (&self.plan, self.next_tick);
        let index = tick as usize & (self.frames.len() - 1);
        let (frame, pace) = (&mut self.frames[index], Pace::of(plan, tick));
        frame.interval = plan.interval_of(tick);
        frame.states.clear();
        frame.states.extend(self.walkers.iter_mut().zip(0..).map(|(walker, client)| {
            let spot = walker.spot();
            walker.step(&pace);
            ClientState { spot, presence: Presence::of(plan, client, tick) }
        }));
        self.next_tick += 1;
    }

    #[inline]
    pub(super) fn frame(&self, tick: u32) -> &Frame {
        debug_assert!(
            tick < self.next_tick && (self.next_tick - tick) as usize <= self.frames.len()
        );
        &self.frames[tick as usize & (self.frames.len() - 1)]
    }
}
