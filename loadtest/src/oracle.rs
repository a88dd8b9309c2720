//! Judges what one thread's clients receive against what the scenario says they should.

mod grid;
mod history;
mod listener;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::sync::Arc;

use vast_core::cache::prefetch_rows;
use vast_core::time::Time;

use self::grid::{Grid, is_within};
pub(crate) use self::history::ClientState;
use self::history::History;
use self::listener::{Listener, Order, Pair};
use crate::movement::Presence;
use crate::plan::Plan;
use crate::scenario::Api;
use crate::tally::{Counts, Interval, Tally};

/// Writes who sends a payload, and in which tick, into its first bytes.
pub(crate) fn stamp(payload: &mut [u8], client: u32, tick: u32) {
    payload[..4].copy_from_slice(&client.to_le_bytes());
    payload[4..8].copy_from_slice(&tick.to_le_bytes());
}

#[inline]
pub(crate) fn read_stamp(payload: &[u8]) -> Option<(u32, u32)> {
    let stamp = u64::from_le_bytes(*payload.first_chunk()?);
    Some((stamp as u32, (stamp >> 32) as u32))
}

/// How a payload reached a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Via {
    /// A message or an object's update, from a server that matches exactly.
    Match,
    /// The state that an object had when it came into view, which may be old.
    Entry,
    /// A broker's grid cell, which the client must filter.
    Cell,
}

/// A thread's clients are addressed by slot: their place in the list that it was given.
pub(crate) struct Oracle {
    plan: Arc<Plan>,
    start: Time,
    history: History,
    /// The tick in progress, which the grid holds.
    tick: u32,
    grid: Grid,
    listeners: Vec<Listener>,
    /// How far into a tick each client acts. Stored, to save a division on each delivery.
    phases_micros: Vec<u32>,
    pub(crate) tally: Tally,
}

impl Oracle {
    pub(crate) fn new(plan: Arc<Plan>, clients: &[u32]) -> Self {
        let history = History::new(plan.clone());
        let mut grid = Grid::new(plan.scenario.area.shape, plan.side, plan.reach_max());
        grid.fill(&history.frame(0).states);
        let intervals = vec![Interval::default(); plan.intervals()];
        Self {
            listeners: clients.iter().map(|&it| Listener::new(it, plan.reach(it))).collect(),
            phases_micros: (0..plan.clients).map(|it| plan.due_micros(it, 0) as u32).collect(),
            tally: Tally { intervals, threads: 1, ..Tally::default() },
            start: Time::default(),
            tick: 0,
            plan,
            history,
            grid,
        }
    }

    /// Sets the time of the first tick.
    pub(crate) fn start_at(&mut self, start: Time) {
        self.start = start;
    }

    /// Where a client is in the tick in progress, and whether it is online.
    pub(crate) fn state(&self, slot: usize) -> ClientState {
        self.history.frame(self.tick).states[self.listeners[slot].client as usize]
    }

    /// Counts what a client should receive of `tick`. Call it once for each, with ticks in order.
    pub(crate) fn expect(&mut self, slot: usize, tick: u32) -> ClientState {
        if tick != self.tick {
            self.tick = tick;
            self.history.extend_to(tick);
            self.grid.fill(&self.history.frame(tick).states);
        }
        let (state, interval) = (self.state(slot), self.history.frame(tick).interval);
        let listener = &mut self.listeners[slot];
        let expected = match state.presence {
            // The grid holds the client itself too.
            Presence::Online => self.grid.count(state.spot, listener.reach - self.plan.band) - 1,
            Presence::Offline | Presence::Settling => 0,
        };
        if expected == 0 {
            listener.silences.excuse();
        }
        if let Some(interval) = interval {
            self.tally.intervals[interval].counts.expected += u64::from(expected);
        }
        if (tick + listener.client).is_multiple_of(self.plan.view_ticks) {
            self.sample(slot, state, interval);
        }
        state
    }

    fn sample(&mut self, slot: usize, state: ClientState, interval: Option<usize>) {
        let listener = &mut self.listeners[slot];
        let oldest = self.tick.saturating_sub(self.plan.patience_ticks);
        listener.pairs.retain(|_, pair| pair.is_held || pair.last_tick >= oldest);
        let pause = listener.silences.end_period();
        let Some(interval) = interval else { return };
        match pause {
            Some((micros, true)) => self.tally.handoff_pauses.record(micros),
            Some((micros, false)) => self.tally.other_pauses.record(micros),
            None => {}
        }
        if state.presence == Presence::Online && self.tick > self.plan.fresh_ticks {
            let view = self.compare_view(&self.listeners[slot], state);
            self.tally.intervals[interval].counts.add(&view);
        }
    }

    /// Compares one client's view with the truth, for consistency and drift distance as
    /// docs/load-testing.md defines them.
    fn compare_view(&self, listener: &Listener, own: ClientState) -> Counts {
        let (plan, tick) = (&self.plan, self.tick);
        let is_in_view = |pair: &Pair| match plan.scenario.traffic.api {
            Api::Publish => pair.last_tick + plan.fresh_ticks >= tick,
            Api::Objects | Api::Inputs => pair.is_held,
        };
        let state = |client: u32, tick: u32| self.history.frame(tick).states[client as usize];
        let mut view = Counts { views: 1, ..Counts::default() };
        // Twice the band, as both ends of a pair move.
        let neighbours = self.grid.clients_near(own.spot, listener.reach - 2.0 * plan.band);
        for neighbour in neighbours.filter(|&neighbour| neighbour != listener.client) {
            view.neighbours += 1;
            let Some(pair) = listener.pairs.get(&neighbour).filter(|it| is_in_view(it)) else {
                continue;
            };
            view.neighbours_seen += 1;
            // Clients act in the order of their numbers, so a later one has yet to move in this
            // tick.
            let true_tick = tick - u32::from(neighbour > listener.client);
            let seen_tick =
                pair.last_tick.clamp(tick.saturating_sub(plan.patience_ticks), true_tick);
            let (seen, truth) =
                (state(neighbour, seen_tick).spot, state(neighbour, true_tick).spot);
            let (dx, dy) = (seen[0] - truth[0], seen[1] - truth[1]);
            view.drift_millionths += ((dx * dx + dy * dy).sqrt() * 1e6) as u64;
        }
        // A ghost is in view though far away. A neighbour last heard at the outer edge of the band
        // rightly stays in view for a while, as the two move apart.
        let far = listener.reach + plan.band * 3.0 + 2.0 * plan.stride;
        let ghosts = listener.pairs.iter().filter(|&(&client, pair)| {
            let shape = plan.scenario.area.shape;
            is_in_view(pair) && !is_within(shape, own.spot, state(client, tick).spot, far)
        });
        view.ghosts = ghosts.count() as u64;
        view.views_exact = u64::from(view.ghosts == 0 && view.neighbours_seen == view.neighbours);
        view
    }

    /// Prefetches what many deliveries to one client will need.
    pub(crate) fn prepare(&self, slot: usize) {
        prefetch_rows(&self.listeners[slot].pairs);
    }

    /// Judges one delivery.
    #[inline]
    pub(crate) fn deliver(&mut self, slot: usize, now: Time, payload: &[u8], via: Via) {
        let (plan, mishaps) = (&*self.plan, &mut self.tally.mishaps);
        let is_whole = payload.len() == plan.scenario.traffic.payload_bytes.0 as usize;
        let is_possible =
            |&(client, tick): &(u32, u32)| client < plan.clients && tick < plan.end_tick;
        let Some((publisher, tick)) = read_stamp(payload).filter(|it| is_whole && is_possible(it))
        else {
            mishaps.unexpected += 1;
            return;
        };
        if tick.abs_diff(self.tick) > plan.patience_ticks {
            mishaps.late += 1;
            return;
        }
        self.history.extend_to(tick);
        let (frame, listener) = (self.history.frame(tick), &mut self.listeners[slot]);
        let (from, to) = (frame.states[publisher as usize], frame.states[listener.client as usize]);
        let interval = frame.interval.map(|interval| &mut self.tally.intervals[interval]);
        let now_micros = now.as_micros().saturating_sub(self.start.as_micros());
        let phase_micros = u64::from(self.phases_micros[publisher as usize]);
        let latency_micros =
            now_micros.saturating_sub(u64::from(tick) * plan.period_micros + phase_micros);

        let is_near = |reach| is_within(plan.scenario.area.shape, to.spot, from.spot, reach);
        let is_inside = is_near(listener.reach - plan.band);
        let is_allowed = is_inside
            || match via {
                Via::Cell => is_near(listener.reach),
                _ => {
                    // The subscriber walked on while the message was on its way to be matched.
                    let walked = (plan.speed * latency_micros as f64 * 1e-6) as f32;
                    let unreported =
                        listener.unreported_moves(tick, plan.fresh_ticks) as f32 * plan.stride;
                    is_near(listener.reach + plan.band + walked + unreported)
                }
            };
        if !is_allowed || publisher == listener.client || from.presence == Presence::Offline {
            match (via, interval) {
                (Via::Cell, Some(interval)) => interval.counts.irrelevant += 1,
                (Via::Cell, None) => {}
                _ => mishaps.unexpected += 1,
            }
            return;
        }

        listener.silences.hear(now_micros);
        let order = listener.hear(publisher, tick);
        let was_held = via == Via::Entry
            && listener
                .pairs
                .get_mut(&publisher)
                .is_some_and(|it| std::mem::replace(&mut it.is_held, true));
        match order {
            _ if was_held => return mishaps.duplicates += 1,
            Order::Newest => {}
            Order::Overtaken => mishaps.reordered += 1,
            Order::Unknown => return mishaps.reordered += 1,
            // An object may leave and enter again unchanged.
            Order::Repeated => return mishaps.duplicates += u64::from(via != Via::Entry),
        }
        let Some(interval) = interval else { return };
        if is_inside && from.presence == Presence::Online && to.presence == Presence::Online {
            interval.counts.required += 1;
        } else {
            interval.counts.optional += 1;
        }
        if via != Via::Entry {
            interval.latency.record(latency_micros);
        }
    }

    /// The object that last had `state` has left a client's view.
    pub(crate) fn lose_sight(&mut self, slot: usize, state: &[u8]) {
        let pairs = &mut self.listeners[slot].pairs;
        if let Some(pair) = read_stamp(state).and_then(|(owner, _)| pairs.get_mut(&owner)) {
            pair.is_held = false;
        }
    }

    /// A client made no move in the tick in progress, as it was joining or leaving.
    pub(crate) fn miss_move(&mut self, slot: usize) {
        let ticks = &mut self.listeners[slot].unreported_ticks;
        *ticks = if ticks.end == self.tick { ticks.start } else { self.tick }..self.tick + 1;
    }

    /// A client has begun a new session, which sees nothing yet.
    pub(crate) fn rejoin(&mut self, slot: usize) {
        let listener = &mut self.listeners[slot];
        listener.pairs.values_mut().for_each(|pair| pair.is_held = false);
        listener.unreported_ticks = self.tick..self.tick + 1;
    }

    pub(crate) fn hand_off(&mut self, slot: usize) {
        self.listeners[slot].silences.hand_off();
        if let Some(counts) = self.counts() {
            counts.handoffs += 1;
        }
    }

    /// The counts of the tick in progress, if it is measured.
    pub(crate) fn counts(&mut self) -> Option<&mut Counts> {
        let interval = self.history.frame(self.tick).interval?;
        Some(&mut self.tally.intervals[interval].counts)
    }

    pub(crate) fn refuse(&mut self, slot: usize, why: impl Display) {
        self.tally.refuse(self.listeners[slot].client, why);
    }

    pub(crate) fn disconnect(&mut self, slot: usize, why: impl Display) {
        self.tally.disconnect(self.listeners[slot].client, why);
    }
}
