//! One thread of the generator: connects its clients, then has each act when it is due.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use vast_core::time::Time;
use vast_net::Clock;

use crate::plan::Plan;
use crate::tally::{Tally, Wire};

/// Clients that connect at once: enough to keep a server busy, too few to look like a flood.
const CONNECTING_MAX: usize = 48;
const CONNECT_STALL_MAX: Duration = Duration::from_secs(20);
const LEAVE_TIME_MAX: Duration = Duration::from_secs(2);
/// Sends between two receives, so that a thread that is behind still reads.
const ACTS_MAX: usize = 256;
/// The system rounds the timeout of a wait for packets up to this.
const TIMER_STEP: Duration = Duration::from_millis(1);
/// A wait under `TIMER_STEP` is slept in pieces of this size, during which no packet is read.
const SLEEP_STEP: Duration = Duration::from_micros(250);
/// With this many clients one is always due, and waking for each costs more than it saves.
const CROWD_MIN: usize = 750;
const WAIT_MAX: Duration = Duration::from_millis(10);

/// What the workers of a run share with its coordinating thread.
pub(crate) struct Signals {
    pub(crate) clock: Clock,
    /// Clients that need no more connecting.
    pub(crate) connected: AtomicU32,
    /// When the first tick is due.
    pub(crate) start: OnceLock<Time>,
    pub(crate) is_cancelled: AtomicBool,
}

/// A thread's clients with their oracle. Each is addressed by its slot: its index in the thread's list.
pub(crate) trait Players {
    /// Starts to connect a client, unless it begins the run offline.
    fn connect(&mut self, slot: usize) -> Result<()>;
    fn is_connecting(&self, slot: usize) -> bool;
    /// Sets the time of the first tick.
    fn start_at(&mut self, start: Time);
    /// Called once for each client and tick, in order.
    fn act(&mut self, slot: usize, tick: u32);
    /// Ends the measuring. `missed` has the slots and ticks that were due and never came to `act`.
    fn finish(&mut self, missed: &mut dyn Iterator<Item = (usize, u32)>);
    fn leave(&mut self, slot: usize);
    fn is_leaving(&self) -> bool;
    /// Sends what is waiting, and judges a bounded amount of what has come.
    fn pump(&mut self);
    /// Sleeps until there is work. The system rounds `timeout` up to whole milliseconds.
    fn wait(&mut self, timeout: Duration);
    fn wire(&self) -> Wire;
    fn tally(&mut self) -> &mut Tally;
}

pub(crate) struct Worker<'a> {
    plan: Arc<Plan>,
    signals: &'a Signals,
    /// In rising order, which is the order in which they are due.
    clients: Vec<u32>,
    players: Box<dyn Players>,
    waited: Duration,
}

/// Running totals at one end of the measured window.
#[derive(Clone, Copy)]
struct Mark {
    time: Time,
    waited: Duration,
    wire: Wire,
}

impl<'a> Worker<'a> {
    pub(crate) fn new(
        plan: Arc<Plan>,
        clients: Vec<u32>,
        players: Box<dyn Players>,
        signals: &'a Signals,
    ) -> Self {
        Self { plan, signals, clients, players, waited: Duration::ZERO }
    }

    pub(crate) fn run(mut self) -> Result<Tally> {
        if let Some(start) = self.connect()? {
            self.play(start);
        }
        let tally = self.players.tally().clone();
        self.leave();
        Ok(tally)
    }

    fn is_cancelled(&self) -> bool {
        self.signals.is_cancelled.load(Relaxed)
    }

    /// Gives the time of the start, unless the run was cancelled before it.
    fn connect(&mut self) -> Result<Option<Time>> {
        let (mut slots, mut connecting) = (0..self.clients.len(), Vec::new());
        let mut progressed = self.signals.clock.now();
        while !self.is_cancelled() {
            if let Some(&start) = self.signals.start.get() {
                return Ok(Some(start));
            }
            while connecting.len() < CONNECTING_MAX
                && let Some(slot) = slots.next()
            {
                self.players.connect(slot)?;
                connecting.push(slot);
            }
            self.players.wait(WAIT_MAX);
            self.players.pump();
            if let Some(problem) = &self.players.tally().first_problem {
                bail!("{problem}");
            }
            let (before, now) = (connecting.len(), self.signals.clock.now());
            connecting.retain(|&slot| self.players.is_connecting(slot));
            self.signals.connected.fetch_add((before - connecting.len()) as u32, Relaxed);
            if connecting.len() < before || connecting.is_empty() {
                progressed = now;
            }
            ensure!(
                now - progressed < CONNECT_STALL_MAX,
                "no client has finished connecting for {CONNECT_STALL_MAX:?}; is the server overloaded?"
            );
        }
        Ok(None)
    }

    fn play(&mut self, start: Time) {
        let plan = self.plan.clone();
        self.players.start_at(start);
        let Range { start: opens, end: closes } = plan.window;
        let [opens, closes, ends] =
            [opens, closes, plan.end_tick].map(|it| start + plan.time_of(it));
        let count = self.clients.len();
        let turns = (0..plan.end_tick).flat_map(|tick| (0..count).map(move |slot| (slot, tick)));
        let mut turns = turns.peekable();
        let (mut first, mut last) = (None, None);
        while !self.is_cancelled() {
            let now = self.signals.clock.now();
            for (mark, time) in [(&mut first, opens), (&mut last, closes)] {
                if mark.is_none() && now >= time {
                    *mark =
                        Some(Mark { time: now, waited: self.waited, wire: self.players.wire() });
                }
            }
            if now >= ends {
                break;
            }
            let mut next = ends;
            for _ in 0..ACTS_MAX {
                let Some(&(slot, tick)) = turns.peek() else { break };
                next = start + Duration::from_micros(plan.due_micros(self.clients[slot], tick));
                if next > now {
                    break;
                }
                self.act(slot, tick, now - next);
                turns.next();
            }
            self.players.pump();
            self.wait(next);
        }
        let (Some(first), Some(last)) = (first, last) else { return };
        // What a generator that fell behind never sent was expected all the same.
        self.players.finish(&mut turns.take_while(|&(_, tick)| tick < plan.window.end));
        let elapsed = (last.time - first.time).max(TIMER_STEP);
        self.players.tally().busy_max =
            1.0 - (last.waited - first.waited).div_duration_f64(elapsed);
        self.players.tally().wire = last.wire.since(&first.wire);
    }

    fn act(&mut self, slot: usize, tick: u32, lag: Duration) {
        if self.plan.window.contains(&tick) {
            self.players.tally().send_lag.record(lag.as_micros() as u64);
        }
        self.players.act(slot, tick);
    }

    /// Sending late would count as the server's latency. A wait for packets can overshoot by
    /// `TIMER_STEP`, so the last millisecond is slept instead.
    fn wait(&mut self, until: Time) {
        let before = self.signals.clock.now();
        match until - before {
            Duration::ZERO => return,
            left if left > TIMER_STEP => self.players.wait((left - TIMER_STEP).min(WAIT_MAX)),
            _ if self.clients.len() >= CROWD_MIN => thread::sleep(2 * SLEEP_STEP),
            left => thread::sleep(left.min(SLEEP_STEP)),
        }
        self.waited += self.signals.clock.now() - before;
    }

    fn leave(&mut self) {
        (0..self.clients.len()).for_each(|slot| self.players.leave(slot));
        let until = self.signals.clock.now() + LEAVE_TIME_MAX;
        while self.players.is_leaving() && self.signals.clock.now() < until {
            self.players.wait(WAIT_MAX);
            self.players.pump();
        }
    }
}
