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

use crate::crowd::{Fleet, Observer};
use crate::movement::{Aim, Pace, Walker};

const CHANNEL: &str = "bots";
const OBJECT: &str = "bot";
const TICK: Duration = Duration::from_millis(100);
/// A tick's work is done in this many batches.
const BATCHES: usize = 10;
const JOINS_PER_BATCH: usize = 4;
/// How long bots stay around a spot that they were sent to: enough to cross the world, and linger.
const ERRAND: Duration = Duration::from_secs(40);
/// As shares of the world's size: strides when wandering and when sent, and radii.
const STROLL: f64 = 0.002;
const RUN: f64 = 0.006;
const HEARING: f64 = 0.05;
const HUDDLE: f64 = 0.12;

/// Clients that wander, each with an object `bot-N/bot`, publishing on the channel `bots` ten times
/// a second. They run on a thread of their own, and stop when this is dropped.
pub struct Bots {
    orders: Arc<Orders>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Orders {
    /// A spot, until the bots' thread has taken it.
    goal: Mutex<Option<Xy>>,
    should_roam: AtomicBool,
    should_stop: AtomicBool,
}

impl Bots {
    /// Returns at once. The ticket must let its holder choose names.
    pub fn start(ticket: &Ticket, count: u32, world: Rect) -> Result<Self> {
        let extent = [world.width(), world.height()];
        let troupe = Troupe {
            fleet: Fleet::new(ticket, count as usize)?,
            walkers: (0..count).map(|bot| Walker::new(0, bot, extent)).collect(),
            has_subscribed: vec![false; count as usize],
            world,
            size: extent[0].min(extent[1]),
        };
        let orders = Arc::new(Orders::default());
        let shared = orders.clone();
        let thread =
            thread::Builder::new().name("vast-bots".into()).spawn(move || troupe.run(&shared))?;
        Ok(Self { orders, thread: Some(thread) })
    }

    /// Sends the bots to crowd around `spot`. After a while they wander again.
    pub fn send_to(&self, spot: Xy) {
        if spot.check().is_ok() {
            *self.orders.goal.lock().unwrap_or_else(PoisonError::into_inner) = Some(spot);
            self.orders.should_roam.store(false, Relaxed);
        }
    }

    /// Lets the bots wander again now.
    pub fn roam(&self) {
        self.orders.should_roam.store(true, Relaxed);
    }
}

impl Drop for Bots {
    fn drop(&mut self) {
        self.orders.should_stop.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

struct Troupe {
    fleet: Fleet,
    walkers: Vec<Walker>,
    has_subscribed: Vec<bool>,
    world: Rect,
    size: f64,
}

struct Heedless;

impl Observer for Heedless {
    fn settle(&mut self, _: usize, _: Time, session: &mut Session) {
        while session.poll_event().is_some() || session.poll_completion().is_some() {}
    }
}

impl Troupe {
    fn run(mut self, orders: &Orders) {
        let mut pace =
            Pace { aim: Aim::AnyPoint, stride: STROLL * self.size, leg_ticks_max: 300.0 };
        let (stroll, mut errand_ends) = (pace, Time::default());
        for batch in (0..BATCHES).cycle().take_while(|_| !orders.should_stop.load(Relaxed)) {
            let now = self.fleet.driver.now();
            if let Some(goal) = orders.goal.lock().unwrap_or_else(PoisonError::into_inner).take() {
                let at = [goal.x - self.world.min.x, goal.y - self.world.min.y];
                let aim = Aim::Near { at, radius: HUDDLE * self.size };
                (pace, errand_ends) =
                    (Pace { aim, stride: RUN * self.size, ..stroll }, now + ERRAND);
            } else if now >= errand_ends || orders.should_roam.load(Relaxed) {
                pace = stroll;
            }
            let mut joins = 0..JOINS_PER_BATCH;
            for slot in (batch..self.walkers.len()).step_by(BATCHES) {
                self.walkers[slot].step(&pace);
                if self.fleet.is_running(slot) {
                    // A bot that is refused tries again at its next step.
                    _ = self.act(slot, now);
                } else if joins.next().is_some() {
                    let config =
                        self.fleet.config(&format!("bot-{slot}"), self.position(slot), slot as u64);
                    self.fleet.start(slot, config.expect("the name is valid"));
                    self.has_subscribed[slot] = false;
                }
            }
            let until = now + TICK / BATCHES as u32;
            loop {
                self.fleet.pump(&mut Heedless);
                match until - self.fleet.driver.now() {
                    Duration::ZERO => break,
                    left => self.fleet.wait(left),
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
        let Some(session) = self.fleet.session(slot) else { return Ok(()) };
        session.move_to(at)?;
        if !self.has_subscribed[slot] {
            let area = Area::circle(Point::default(), HEARING * self.size);
            let channel = Name::new("channel", CHANNEL)?;
            session.subscribe(0, SubscriptionSpec { channel, area, follow: true, echo: false })?;
            self.has_subscribed[slot] = true;
        }
        session.put(now, OBJECT, Put::at(at))?;
        session.publish(CHANNEL, Area::point(at), b"beep", false).map(drop)
    }
}
