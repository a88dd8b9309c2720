//! A crowd of real SDK sessions.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use vast_client::engine::{Hot, Session};
use vast_client::{Event, Put};
use vast_core::error::Error;
use vast_core::geometry::{Area, Point};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::WatchSpec;
use vast_net::Clock;

use super::{Access, Crowd, Observer, SessionPool};
use crate::movement::Spot;
use crate::oracle::{Oracle, Via};
use crate::plan::{Plan, TOPIC};
use crate::scenario::{Api, Shape};
use crate::tally::Wire;

/// Used once any client has got in, since a silent server is then busy, not absent.
pub(crate) const BUSY_CONNECT_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Connecting,
    Subscribing,
    Ready,
    Leaving,
    Gone,
}

pub(super) struct SessionCrowd {
    plan: Arc<Plan>,
    clients: Vec<u32>,
    stages: Vec<Stage>,
    pool: SessionPool,
    is_reachable: bool,
}

fn point(spot: Spot) -> Point {
    Point::new(spot[0].into(), spot[1].into())
}

impl SessionCrowd {
    pub(super) fn new(
        plan: Arc<Plan>,
        clients: &[u32],
        access: &Access,
        clock: Clock,
    ) -> Result<Self> {
        let pool = access.pool(&plan, clients, clock)?;
        Ok(Self {
            plan,
            clients: clients.to_vec(),
            stages: vec![Stage::Gone; clients.len()],
            pool,
            is_reachable: false,
        })
    }
}

impl Crowd for SessionCrowd {
    fn join(&mut self, slot: usize, at: Spot) -> Result<()> {
        let client = self.clients[slot];
        let mut config =
            self.pool.config(&format!("{TOPIC}-{client}"), point(at), client.into())?;
        self.is_reachable = self.is_reachable || self.stages.contains(&Stage::Ready);
        if self.is_reachable {
            config.connect_timeout = BUSY_CONNECT_TIMEOUT;
        }
        self.pool.start(slot, config);
        self.stages[slot] = Stage::Connecting;
        Ok(())
    }

    fn leave(&mut self, slot: usize) {
        if let Some(session) = self.pool.session(slot) {
            // One that is still connecting refuses, and is asked again when it has connected.
            _ = session.leave();
            self.stages[slot] = Stage::Leaving;
        }
    }

    fn is_ready(&self, slot: usize) -> bool {
        self.stages[slot] == Stage::Ready
    }

    fn act(&mut self, slot: usize, at: Spot, payload: &[u8]) -> Result<()> {
        let (traffic, at) = (&self.plan.scenario.traffic, point(at));
        let now = (traffic.api == Api::Objects).then(|| self.pool.driver.now());
        let session = self.pool.session(slot).context("the session has ended")?;
        if session.position() != at {
            session.move_to(at)?;
        }
        match now {
            Some(now) => _ = session.put(now, TOPIC, Put::at(at).state(payload))?,
            None => _ = session.publish(TOPIC, Area::point(at), payload, traffic.reliable)?,
        }
        Ok(())
    }

    fn pump(&mut self, oracle: &mut Oracle) {
        let Self { plan, clients, stages, pool, .. } = self;
        pool.pump(&mut OracleFeed { plan, clients, stages, oracle });
    }

    fn wait(&mut self, timeout: Duration) {
        self.pool.wait(timeout);
    }

    fn is_leaving(&self) -> bool {
        self.stages.contains(&Stage::Leaving)
    }

    fn wire(&self) -> Wire {
        Wire::from(self.pool.driver.stats())
    }
}

/// Passes what the sessions receive on to the oracle.
struct OracleFeed<'a> {
    plan: &'a Plan,
    clients: &'a [u32],
    stages: &'a mut [Stage],
    oracle: &'a mut Oracle,
}

impl Observer for OracleFeed<'_> {
    fn prepare(&mut self, slot: usize) {
        self.oracle.prepare(slot);
    }

    #[inline]
    fn on_message(&mut self, slot: usize, now: Time, hot: Hot<'_>) {
        let payload = match hot {
            Hot::Message { payload } => payload,
            Hot::Update(object) => object.state(),
        };
        self.oracle.deliver(slot, now, payload, Via::Match);
    }

    fn poll(&mut self, slot: usize, now: Time, session: &mut Session) {
        while let Some(event) = session.poll_event() {
            self.take(slot, now, event);
        }
        while let Some(completion) = session.poll_completion() {
            match (self.stages[slot], completion.result) {
                (Stage::Subscribing, Ok(_)) => self.stages[slot] = Stage::Ready,
                (Stage::Subscribing, Err(error)) => self.oracle.refuse(slot, error),
                _ => {}
            }
        }
        match self.stages[slot] {
            Stage::Connecting if session.welcome().is_some() => {
                self.stages[slot] = Stage::Subscribing;
                if let Err(error) = self.subscribe(self.clients[slot], session) {
                    self.oracle.refuse(slot, error);
                }
            }
            Stage::Leaving => _ = session.leave(),
            _ => {}
        }
    }
}

impl OracleFeed<'_> {
    fn take(&mut self, slot: usize, now: Time, event: Event) {
        let oracle = &mut *self.oracle;
        match event {
            Event::Message(message) => oracle.deliver(slot, now, message.payload(), Via::Match),
            Event::Update(object) => oracle.deliver(slot, now, object.state(), Via::Match),
            Event::Enter(object) => oracle.deliver(slot, now, object.state(), Via::Entry),
            Event::Leave { object, .. } => oracle.lose_sight(slot, object.state()),
            Event::Handoff { .. } => oracle.hand_off(slot),
            Event::Watched(_) => {}
            Event::Gap => oracle.tally.mishaps.gaps += 1,
            Event::Rejected { error, .. } | Event::Revoked { error, .. } => {
                oracle.refuse(slot, error)
            }
            Event::Closed(error) => {
                if std::mem::replace(&mut self.stages[slot], Stage::Gone) != Stage::Leaving {
                    oracle.disconnect(slot, error);
                }
            }
            _ => oracle.tally.mishaps.unexpected += 1,
        }
    }

    fn subscribe(&self, client: u32, session: &mut Session) -> Result<(), Error> {
        let reach = f64::from(self.plan.reach(client));
        let area = match self.plan.scenario.area.shape {
            Shape::Circle => Area::circle(Point::default(), reach),
            Shape::Square => Area::rect(Point::new(-reach, -reach), Point::new(reach, reach)),
        };
        let (topic, follow, echo) = (Name::new("channel", TOPIC)?, true, false);
        match self.plan.scenario.traffic.api {
            Api::Publish => {
                session.subscribe(0, SubscriptionSpec { channel: topic, area, follow, echo })
            }
            Api::Objects | Api::Inputs => {
                let kinds = vec![topic];
                session.watch(
                    0,
                    WatchSpec {
                        area,
                        follow,
                        kinds,
                        leave_margin: 0.0,
                        falloff: None,
                        echo,
                        is_for_servers: false,
                    },
                )
            }
        }?;
        Ok(())
    }
}
