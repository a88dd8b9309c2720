//! Bots that make a development cluster look alive.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use vast_client::Put;
use vast_client::engine::Session;
use vast_core::error::Error;
use vast_core::geometry::{Area, Point, Rect, Xy};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;
use vast_net::Ticket;

use crate::crowd::{Observer, SessionPool};
use crate::movement::{Aim, Pace, Walker};

const CHANNEL: &str = "bots";
const OBJECT: &str = "bot";
const TICK: Duration = Duration::from_millis(100);
/// A tick's work is done in this many batches.
const BATCHES: usize = 10;
const JOINS_PER_BATCH: usize = 4;
/// How long bots stay around a spot that they were sent to: enough to cross the world, and linger.
const GATHER_TIME: Duration = Duration::from_secs(40);
/// As shares of the world's size. A stride is how far a bot walks in a tick.
const WANDER_STRIDE: f64 = 0.002;
const GATHER_STRIDE: f64 = 0.006;
const SUBSCRIPTION_RADIUS: f64 = 0.05;
const GATHER_RADIUS: f64 = 0.12;

/// Clients that wander, each with an object `bot-N/bot`, publishing on the channel `bots` ten times
/// a second. They run on a thread of their own, and stop when this is dropped.
pub struct Bots {
    commands: Arc<Commands>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Commands {
    /// A spot, until the bots' thread has taken it.
    goal: Mutex<Option<Xy>>,
    should_roam: AtomicBool,
    should_stop: AtomicBool,
}

impl Bots {
    /// Returns at once. The ticket must let its holder choose names.
    pub fn start(ticket: &Ticket, count: u32, world: Rect) -> Result<Self> {
        let extent = [world.width(), world.height()];
        let bot_thread = BotThread {
            pool: SessionPool::new(ticket, count as usize)?,
            walkers: (0..count).map(|bot| Walker::new(0, bot, extent)).collect(),
            has_subscribed: vec![false; count as usize],
            world,
            size: extent[0].min(extent[1]),
        };
        let commands = Arc::new(Commands::default());
        let shared = commands.clone();
        let thread = thread::Builder::new()
            .name("vast-bots".into())
            .spawn(move || bot_thread.run(&shared))?;
        Ok(Self { commands, thread: Some(thread) })
    }

    /// Sends the bots to crowd around `spot`. After a while they wander again.
    pub fn send_to(&self, spot: Xy) {
        if spot.check().is_ok() {
            *self.commands.goal.lock().unwrap_or_else(PoisonError::into_inner) = Some(spot);
            self.commands.should_roam.store(false, Relaxed);
        }
    }

    /// Lets the bots wander again now.
    pub fn roam(&self) {
        self.commands.should_roam.store(true, Relaxed);
    }
}

impl Drop for Bots {
    fn drop(&mut self) {
        self.commands.should_stop.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

struct BotThread {
    pool: SessionPool,
    walkers: Vec<Walker>,
    has_subscribed: Vec<bool>,
    world: Rect,
    size: f64,
}

struct DiscardEvents;

impl Observer for DiscardEvents {
    fn poll(&mut self, _: usize, _: Time, session: &mut Session) {
        while session.poll_event().is_some() || session.poll_completion().is_some() {}
    }
}

impl BotThread {
    fn run(mut self, commands: &Commands) {
        let mut pace =
            Pace { aim: Aim::AnyPoint, stride: WANDER_STRIDE * self.size, leg_ticks_max: 300.0 };
        let (wander, mut gathering_ends) = (pace, Time::default());
        for batch in (0..BATCHES).cycle().take_while(|_| !commands.should_stop.load(Relaxed)) {
            let now = self.pool.driver.now();
            if let Some(goal) = commands.goal.lock().unwrap_or_else(PoisonError::into_inner).take()
            {
                let at = [goal.x - self.world.min.x, goal.y - self.world.min.y];
                let aim = Aim::Near { at, radius: GATHER_RADIUS * self.size };
                (pace, gathering_ends) =
                    (Pace { aim, stride: GATHER_STRIDE * self.size, ..wander }, now + GATHER_TIME);
            } else if now >= gathering_ends || commands.should_roam.load(Relaxed) {
                pace = wander;
            }
            let mut joins = 0..JOINS_PER_BATCH;
            for slot in (batch..self.walkers.len()).step_by(BATCHES) {
                self.walkers[slot].step(&pace);
                if self.pool.is_running(slot) {
                    // A bot that is refused tries again at its next step.
                    _ = self.act(slot, now);
                } else if joins.next().is_some() {
                    let config =
                        self.pool.config(&format!("bot-{slot}"), self.position(slot), slot as u64);
                    self.pool.start(slot, config.expect("the name is valid"));
                    self.has_subscribed[slot] = false;
                }
            }
            let until = now + TICK / BATCHES as u32;
            loop {
                self.pool.pump(&mut DiscardEvents);
                match until - self.pool.driver.now() {
                    Duration::ZERO => break,
                    left => self.pool.wait(left),
                }
            }
        }
    }

    fn position(&self, slot: usize) -> Point {
        let [x, y] = self.walkers[slot].spot().map(f64::from);
        Point::new(self.world.min.x + x, self.world.min.y + y)
    }

    fn act(&mut self, slot: usize, now: Time) -> Result<(), Error> {
        let at = self.position(slot);
        let Some(session) = self.pool.session(slot) else { return Ok(()) };
        session.move_to(at)?;
        if !self.has_subscribed[slot] {
            let area = Area::circle(Point::default(), SUBSCRIPTION_RADIUS * self.size);
            let channel = Name::new("channel", CHANNEL)?;
            session.subscribe(0, SubscriptionSpec { channel, area, follow: true, echo: false })?;
            self.has_subscribed[slot] = true;
        }
        session.put(now, OBJECT, Put::at(at))?;
        session.publish(CHANNEL, Area::point(at), b"beep", false).map(drop)
    }
}
