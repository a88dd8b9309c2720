//! One thread's clients of a scene, or its game server, as real SDK sessions.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use vast_client::engine::{Hot, Session};
use vast_client::{Audience, Event, Object, Put};
use vast_core::error::Error;
use vast_core::geometry::Area;
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::object::WatchSpec;
use vast_net::{Clock, Ticket};

use super::body::{Body, Pose, middle};
use super::oracle::{SceneOracle, Sighting};
use crate::crowd::{Access, BUSY_CONNECT_TIMEOUT, Observer, SessionPool, Stage};
use crate::plan::{Plan, TOPIC};
use crate::scenario::Scene;
use crate::tally::{Tally, Wire};
use crate::teams;
use crate::worker::Players;

struct Managed {
    /// Without its owner's.
    name: String,
    body: Body,
    /// Until the first put.
    audience: Option<Audience>,
    /// Of the last put.
    state_number: Option<u32>,
}

impl Managed {
    /// Gives only what the object does not keep from its last put.
    fn put(&mut self, scene: &Scene, pose: Pose) -> Put {
        let mut put = Put::at(pose.position).rotation(pose.rotation);
        if self.state_number.is_none() {
            put = put.precision(scene.precision.0).rotation_precision(scene.rotation_precision.0);
        }
        if let Some(audience) = self.audience.take() {
            put = put.audience(audience);
        }
        if self.state_number.replace(pose.state_number) != Some(pose.state_number) {
            put = put.state(pose.state(scene.state_bytes.0).collect::<Vec<_>>());
        }
        put
    }
}

struct Member {
    client: u32,
    stage: Stage,
    objects: Vec<Managed>,
    /// Its place in the oracle's list, if it is judged.
    judge: Option<usize>,
}

/// All but the sessions, whose events it takes.
struct Members {
    plan: Arc<Plan>,
    scene: Scene,
    list: Vec<Member>,
    oracle: SceneOracle,
}

pub(crate) struct ScenePlayers {
    pool: SessionPool,
    members: Members,
    is_game_server: bool,
    team_tickets: Vec<Ticket>,
}

impl ScenePlayers {
    pub(crate) fn new(
        plan: &Arc<Plan>,
        scene: &Scene,
        clients: &[u32],
        access: &Access,
        clock: Clock,
    ) -> Result<Self> {
        let judged: Vec<u32> = clients.iter().copied().filter(|it| plan.is_judged(*it)).collect();
        let managed = |name, object| Managed {
            name,
            body: Body::new(plan, object),
            audience: teams::audience(plan, object),
            state_number: None,
        };
        let member = |&client: &u32| Member {
            client,
            stage: Stage::Gone,
            objects: match plan.game_server() {
                None => vec![managed(TOPIC.into(), client)],
                Some(server) if server == client => {
                    (0..plan.objects()).map(|it| managed(format!("{TOPIC}/{it}"), it)).collect()
                }
                Some(_) => Vec::new(),
            },
            judge: judged.binary_search(&client).ok(),
        };
        let members = Members {
            plan: plan.clone(),
            scene: scene.clone(),
            list: clients.iter().map(member).collect(),
            oracle: SceneOracle::new(plan.clone(), scene.clone(), &judged),
        };
        let is_game_server = plan.game_server().is_some_and(|server| clients == [server]);
        let team_tickets = if is_game_server { Vec::new() } else { access.team_tickets.clone() };
        Ok(Self { pool: access.pool(plan, clients, clock)?, members, is_game_server, team_tickets })
    }

    fn try_act(&mut self, slot: usize, tick: u32) -> Result<()> {
        let Members { plan, scene, list, oracle } = &mut self.members;
        let (member, now) = (&mut list[slot], self.pool.driver.now());
        // The puts of the first tick were made at the login.
        if tick == 0 || member.objects.is_empty() || member.stage != Stage::Ready {
            return Ok(());
        }
        let session = self.pool.session(slot).context("the session has ended")?;
        for object in &mut member.objects {
            object.body.step(plan);
            let pose = object.body.pose(plan);
            if !self.is_game_server && session.position() != pose.position {
                session.move_to(pose.position)?;
            }
            let put = object.put(scene, pose);
            if session.put(now, &object.name, put)?
                && let Some(interval) = plan.interval_of(tick)
            {
                oracle.tally.intervals[interval].counts.published += 1;
            }
        }
        Ok(())
    }
}

impl Players for ScenePlayers {
    fn connect(&mut self, slot: usize) -> Result<()> {
        let Members { plan, list, .. } = &mut self.members;
        let own = list[slot].objects.first().filter(|_| !self.is_game_server);
        let at = own.map_or(middle(plan), |object| object.body.pose(plan).position);
        let client = list[slot].client;
        let mut config = self.pool.config(&format!("{TOPIC}-{client}"), at, client.into())?;
        if let Some(ticket) = self.team_tickets.get(teams::team_of(plan, client) as usize) {
            config.token = ticket.token().to_owned();
        }
        config.ignores_objects = list[slot].judge.is_none();
        if list[0].stage == Stage::Ready {
            config.connect_timeout = BUSY_CONNECT_TIMEOUT;
        }
        self.pool.start(slot, config);
        list[slot].stage = Stage::Connecting;
        Ok(())
    }

    fn is_connecting(&self, slot: usize) -> bool {
        self.members.list[slot].stage != Stage::Ready
    }

    fn start_at(&mut self, start: Time) {
        self.members.oracle.start_at(start);
    }

    fn act(&mut self, slot: usize, tick: u32) {
        if let Err(error) = self.try_act(slot, tick) {
            self.members.refuse(slot, format_args!("{error:#}"));
        }
    }

    fn finish(&mut self, _: &mut dyn Iterator<Item = (usize, u32)>) {
        self.members.oracle.finish(self.pool.driver.now());
    }

    fn leave(&mut self, slot: usize) {
        if let Some(session) = self.pool.session(slot) {
            // One that is still connecting refuses, and is asked again when it has connected.
            _ = session.leave();
            self.members.list[slot].stage = Stage::Leaving;
        }
    }

    fn is_leaving(&self) -> bool {
        self.members.list.iter().any(|member| member.stage == Stage::Leaving)
    }

    fn pump(&mut self) {
        self.pool.pump(&mut self.members);
        self.members.oracle.advance(self.pool.driver.now());
    }

    fn wait(&mut self, timeout: Duration) {
        self.pool.wait(timeout);
    }

    fn wire(&self) -> Wire {
        let wire = Wire::from(self.pool.driver.stats());
        // Reports divide what was received among the clients, of which the game server is not one.
        if self.is_game_server {
            Wire { received_bytes: 0, received_packets: 0, ..wire }
        } else {
            wire
        }
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.members.oracle.tally
    }
}

impl Observer for Members {
    #[inline]
    fn on_message(&mut self, slot: usize, now: Time, hot: Hot<'_>) {
        match hot {
            Hot::Update(object) => self.show(slot, now, object, false),
            Hot::Message { .. } => self.oracle.tally.mishaps.unexpected += 1,
        }
    }

    fn poll(&mut self, slot: usize, now: Time, session: &mut Session) {
        while let Some(event) = session.poll_event() {
            self.take(slot, now, event);
        }
        while let Some(completion) = session.poll_completion() {
            match (self.list[slot].stage, completion.result) {
                (Stage::Subscribing, Ok(_)) => self.list[slot].stage = Stage::Ready,
                (Stage::Subscribing, Err(error)) => self.refuse(slot, error),
                _ => {}
            }
        }
        match self.list[slot].stage {
            Stage::Connecting if session.welcome().is_some() => {
                self.list[slot].stage = Stage::Subscribing;
                if let Err(error) = self.set_up(slot, now, session) {
                    self.refuse(slot, error);
                }
            }
            Stage::Leaving => _ = session.leave(),
            _ => {}
        }
    }
}

impl Members {
    /// Makes a client's objects, and starts the one request whose answer shows it to be ready.
    fn set_up(&mut self, slot: usize, now: Time, session: &mut Session) -> Result<(), Error> {
        let member = &mut self.list[slot];
        for object in &mut member.objects {
            let put = object.put(&self.scene, object.body.pose(&self.plan));
            session.put(now, &object.name, put)?;
        }
        if self.plan.game_server() == Some(member.client) {
            return session.flush().map(drop);
        }
        let (area, kinds) = (Area::everywhere(), vec![Name::new("type", TOPIC)?]);
        let watch = WatchSpec {
            area,
            follow: false,
            kinds,
            leave_margin: 0.0,
            falloff: None,
            echo: false,
            is_for_servers: false,
        };
        session.watch(0, watch).map(drop)
    }

    fn take(&mut self, slot: usize, now: Time, event: Event) {
        match event {
            Event::Enter(object) => self.show(slot, now, &object, true),
            Event::Update(object) => self.show(slot, now, &object, false),
            Event::Leave { object, .. } => {
                if let Some((judge, object)) = self.list[slot].judge.zip(number(&object)) {
                    self.oracle.lose_sight(judge, now, object);
                }
            }
            Event::Handoff { .. } => {
                self.oracle.counts(now).into_iter().for_each(|counts| counts.handoffs += 1);
            }
            Event::Watched(_) => {}
            Event::Gap => self.oracle.tally.mishaps.gaps += 1,
            Event::Rejected { error, .. } | Event::Revoked { error, .. } => {
                self.refuse(slot, error)
            }
            Event::Closed(error) => {
                let member = &mut self.list[slot];
                if std::mem::replace(&mut member.stage, Stage::Gone) != Stage::Leaving {
                    self.oracle.tally.disconnect(member.client, error);
                }
            }
            _ => self.oracle.tally.mishaps.unexpected += 1,
        }
    }

    fn show(&mut self, slot: usize, now: Time, seen: &Object, is_entry: bool) {
        let Some((judge, object)) = self.list[slot].judge.zip(number(seen)) else {
            return self.oracle.tally.mishaps.unexpected += 1;
        };
        let (version, position, rotation) = (seen.version(), seen.position(), seen.rotation());
        let sighting =
            Sighting { object, version, position, rotation, state: seen.state(), is_entry };
        self.oracle.deliver(judge, now, sighting);
    }

    fn refuse(&mut self, slot: usize, why: impl std::fmt::Display) {
        self.oracle.tally.refuse(self.list[slot].client, why);
    }
}

/// The last number in its name: `load-7/load` is 7, and so is a game server's `load-50/load/7`.
fn number(object: &Object) -> Option<u32> {
    let name = object.name().as_str();
    let name = name.strip_suffix(TOPIC).map_or(name, |owner| owner.trim_end_matches('/'));
    name.rsplit_once(['-', '/'])?.1.parse().ok()
}
