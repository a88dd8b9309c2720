//! One thread's controllers, or their game server, as real SDK sessions.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rand::Rng;
use vast_client::engine::Session;
use vast_client::{Area, Event, Put};
use vast_core::error::Error;
use vast_core::geometry::Point;
use vast_core::time::Time;
use vast_core::wire::object::WatchSpec;
use vast_net::Clock;

use super::oracle::InputOracle;
use crate::crowd::{Access, BUSY_CONNECT_TIMEOUT, Observer, SessionPool, Stage};
use crate::oracle::stamp;
use crate::plan::{Plan, TOPIC};
use crate::random::{Purpose, client_rng};
use crate::tally::{Tally, Wire};
use crate::worker::Players;

/// Of a controller's watch, which is for its own avatar.
const WATCH_RADIUS: f64 = 1.0;

/// All but the sessions, whose events it takes.
struct Members {
    plan: Arc<Plan>,
    clients: Vec<u32>,
    stages: Vec<Stage>,
    is_game_server: bool,
    oracle: InputOracle,
}

pub(crate) struct InputPlayers {
    pool: SessionPool,
    members: Members,
    payload: Vec<u8>,
}

fn name(client: u32) -> String {
    format!("{TOPIC}-{client}")
}

fn avatar(plan: &Plan, client: u32) -> String {
    format!("{}/{TOPIC}/{client}", name(plan.clients))
}

/// Where a client stands, and its avatar.
fn place(plan: &Plan, client: u32) -> Point {
    let mut rng = client_rng(plan.scenario.seed, client, Purpose::Walk);
    Point::new(plan.side * rng.random::<f64>(), plan.side * rng.random::<f64>())
}

impl InputPlayers {
    pub(crate) fn new(
        plan: &Arc<Plan>,
        clients: &[u32],
        access: &Access,
        clock: Clock,
    ) -> Result<Self> {
        let is_game_server = clients == [plan.clients];
        let members = Members {
            plan: plan.clone(),
            clients: clients.to_vec(),
            stages: vec![Stage::Gone; clients.len()],
            is_game_server,
            oracle: InputOracle::new(plan.clone(), is_game_server),
        };
        let payload = vec![b'.'; plan.scenario.traffic.payload_bytes.0 as usize];
        Ok(Self { pool: access.pool(plan, clients, clock)?, members, payload })
    }

    fn try_act(&mut self, slot: usize, tick: u32) -> Result<()> {
        let Members { plan, clients, is_game_server, oracle, .. } = &mut self.members;
        let now = self.pool.driver.now();
        let session = self.pool.session(slot).context("the session has ended")?;
        if *is_game_server {
            // Each put tells its controller of the inputs so far.
            for client in 0..plan.clients {
                session.put(now, &avatar(plan, client), Put::at(place(plan, client)))?;
            }
            return Ok(());
        }
        stamp(&mut self.payload, clients[slot], tick);
        session.input(&avatar(plan, clients[slot]), &self.payload)?;
        if let Some(interval) = plan.interval_of(tick) {
            oracle.tally.intervals[interval].counts.published += 1;
        }
        Ok(())
    }
}

impl Players for InputPlayers {
    fn connect(&mut self, slot: usize) -> Result<()> {
        let Members { plan, clients, stages, .. } = &mut self.members;
        let client = clients[slot];
        let mut config = self.pool.config(&name(client), place(plan, client), client.into())?;
        if stages[0] == Stage::Ready {
            config.connect_timeout = BUSY_CONNECT_TIMEOUT;
        }
        self.pool.start(slot, config);
        stages[slot] = Stage::Connecting;
        Ok(())
    }

    fn is_connecting(&self, slot: usize) -> bool {
        self.members.stages[slot] != Stage::Ready
    }

    fn start_at(&mut self, start: Time) {
        self.members.oracle.start = start;
    }

    fn act(&mut self, slot: usize, tick: u32) {
        if let Err(error) = self.try_act(slot, tick) {
            self.members.refuse(slot, format_args!("{error:#}"));
        }
    }

    /// The game server has expected every tick's inputs from the start.
    fn finish(&mut self, _: &mut dyn Iterator<Item = (usize, u32)>) {}

    fn leave(&mut self, slot: usize) {
        if let Some(session) = self.pool.session(slot) {
            // One that is still connecting refuses, and is asked again when it has connected.
            _ = session.leave();
            self.members.stages[slot] = Stage::Leaving;
        }
    }

    fn is_leaving(&self) -> bool {
        self.members.stages.contains(&Stage::Leaving)
    }

    fn pump(&mut self) {
        self.pool.pump(&mut self.members);
    }

    fn wait(&mut self, timeout: Duration) {
        self.pool.wait(timeout);
    }

    /// Of the controllers' lines.
    fn wire(&self) -> Wire {
        let wire = Wire::from(self.pool.driver.stats());
        let drops = Wire { kernel_drops: wire.kernel_drops, ..Wire::default() };
        if self.members.is_game_server { drops } else { wire }
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.members.oracle.tally
    }
}

impl Observer for Members {
    fn poll(&mut self, slot: usize, now: Time, session: &mut Session) {
        while let Some(event) = session.poll_event() {
            self.take(slot, now, event);
        }
        while let Some(completion) = session.poll_completion() {
            match (self.stages[slot], completion.result) {
                (Stage::Subscribing, Ok(_)) if self.is_game_server => {
                    self.stages[slot] = Stage::Ready
                }
                (Stage::Subscribing, Err(error)) => self.refuse(slot, error),
                _ => {}
            }
        }
        match self.stages[slot] {
            Stage::Connecting if session.welcome().is_some() => {
                self.stages[slot] = Stage::Subscribing;
                if let Err(error) = self.set_up(now, session) {
                    self.refuse(slot, error);
                }
            }
            Stage::Leaving => _ = session.leave(),
            _ => {}
        }
    }
}

impl Members {
    /// The game server is ready when it has made the avatars, and a controller when it sees its own.
    fn set_up(&self, now: Time, session: &mut Session) -> Result<(), Error> {
        if self.is_game_server {
            for client in 0..self.plan.clients {
                let put = Put::at(place(&self.plan, client)).controller(name(client).as_str());
                session.put(now, &avatar(&self.plan, client), put)?;
            }
            return session.flush().map(drop);
        }
        let watch = WatchSpec {
            area: Area::circle(Point::default(), WATCH_RADIUS),
            follow: true,
            kinds: Vec::new(),
            leave_margin: 0.0,
            falloff: None,
            echo: false,
            is_for_servers: false,
        };
        session.watch(0, watch).map(drop)
    }

    fn take(&mut self, slot: usize, now: Time, event: Event) {
        let (client, stage) = (self.clients[slot], &mut self.stages[slot]);
        match event {
            Event::Input(input) => {
                let owner = input.object().rsplit('/').next().and_then(|id| id.parse().ok());
                match owner.filter(|owner| input.from() == name(*owner)) {
                    Some(owner) => self.oracle.deliver(now, owner, input.payload()),
                    None => self.oracle.tally.mishaps.unexpected += 1,
                }
            }
            Event::Enter(object)
                if *stage == Stage::Subscribing && object.controller() == Some(&name(client)) =>
            {
                *stage = Stage::Ready;
            }
            Event::Gap => self.oracle.tally.mishaps.gaps += 1,
            Event::Rejected { error, .. } | Event::Revoked { error, .. } => {
                self.refuse(slot, error)
            }
            Event::Closed(_) if *stage == Stage::Leaving => *stage = Stage::Gone,
            Event::Closed(error) => {
                *stage = Stage::Gone;
                self.oracle.tally.disconnect(client, error);
            }
            _ => {}
        }
    }

    fn refuse(&mut self, slot: usize, why: impl std::fmt::Display) {
        self.oracle.tally.refuse(self.clients[slot], why);
    }
}
