//! The whole game. Nothing here knows which transport is under the client.
//!
//! Each player owns a `status` object and its `blocks/<n>`, and only an owner changes an object.
//! A shot is an event of `status`, which everyone flies on their own. The shooter decides what it
//! hit, and tells that object's owner with an interaction.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vast_client::{
    Area, Bytes, Client, Error, Event, Interaction, Object, Point, Put, Request, Watch,
};

pub(crate) const TICK: Duration = Duration::from_millis(50);
pub(crate) const SIGHT: f64 = 100.0;
pub(crate) const RANGE: f64 = 80.0;
const SPEED: f64 = 16.0;
const SHOT_SPEED: f64 = 80.0;
const REACH: f64 = 4.0;
const HEALTH: u32 = 5;
const AMMO: u32 = 10;
const BLOCK_HEALTH: u32 = 3;
const BLOCKS_MAX: usize = 3;
const RELOAD_SECONDS: f64 = 1.0;

/// A direction of length 1, or no direction.
pub(crate) type Heading = (f64, f64);

/// What the keys, or a bot, ask for in one tick.
#[derive(Clone, Copy, Default)]
pub(crate) struct Input {
    pub(crate) walk: Heading,
    pub(crate) shoot: Option<Heading>,
    pub(crate) build: Option<Heading>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) health: u32,
    pub(crate) ammo: u32,
    pub(crate) deaths: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    pub(crate) health: u32,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Shot {
    from: (f64, f64),
    heading: Heading,
    fired_micros: u64,
    #[serde(skip)]
    flown: f64,
    #[serde(skip)]
    shooter: String,
}

impl Shot {
    pub(crate) fn position(&self) -> Point {
        step(self.from.into(), self.heading, self.flown)
    }
}

pub(crate) struct Game {
    pub(crate) client: Client,
    pub(crate) status: Status,
    pub(crate) shots: Vec<Shot>,
    /// The player's own, oldest first: name, place and health.
    pub(crate) blocks: VecDeque<(String, Point, Block)>,
    pub(crate) world_side: f64,
    pub(crate) velocity: Heading,
    pub(crate) hits_taken: u32,
    blocks_built: u32,
    reloaded_seconds: f64,
    ticked_at: vast_client::Time,
}

impl Game {
    pub(crate) async fn join(client: Client, world_side: f64) -> Result<Self, Error> {
        // Every update of what is near, and fewer towards the edge of sight.
        let watch = Watch::new(Area::around_me(SIGHT)).leave_margin(5.0);
        client.watch(watch.falloff(RANGE, SIGHT, Duration::from_millis(250))).await?;
        Ok(Self {
            ticked_at: client.time(),
            client,
            status: Status { health: HEALTH, ammo: AMMO, deaths: 0 },
            shots: Vec::new(),
            blocks: VecDeque::new(),
            world_side,
            velocity: (0.0, 0.0),
            hits_taken: 0,
            blocks_built: 0,
            reloaded_seconds: 0.0,
        })
    }

    /// The client keeps the objects in view, so enters, updates and leaves need no code.
    pub(crate) fn handle(&mut self, event: Event) -> Result<(), Error> {
        match event {
            Event::Emitted(event) => {
                if let Ok(shot) = serde_json::from_slice(event.payload()) {
                    self.shots.push(Shot { shooter: event.object().owner().to_owned(), ..shot });
                }
            }
            Event::Interaction(hit) if hit.command() == "hit" => self.take(&hit)?,
            Event::Interaction(other) => self.client.refuse(&other, "the only command is `hit`")?,
            Event::Closed(error) => return Err(error),
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, hit: &Interaction) -> Result<(), Error> {
        if hit.object().kind() == "status" {
            self.hits_taken += 1;
            self.status.health -= 1;
            if self.status.health == 0 {
                self.status = Status { health: HEALTH, ammo: AMMO, deaths: self.status.deaths + 1 };
            }
        } else {
            self.damage_own_block(hit.object())?;
        }
        self.client.reply(hit, "")
    }

    fn damage_own_block(&mut self, name: &str) -> Result<(), Error> {
        let Some(index) = self.blocks.iter().position(|(own, ..)| own == name) else {
            return Ok(());
        };
        let (_, at, block) = &mut self.blocks[index];
        block.health -= 1;
        if block.health > 0 {
            return self.client.put(name, Put::at(*at).typed(block)?).map(drop);
        }
        self.blocks.remove(index);
        self.client.remove(name)
    }

    /// Returns the hits that were sent, each of which completes when its owner has applied it.
    pub(crate) fn tick(&mut self, input: Input) -> Result<Vec<Request<Bytes>>, Error> {
        let (now, objects) = (self.client.time(), self.client.objects());
        let seconds = (now - std::mem::replace(&mut self.ticked_at, now)).as_secs_f64();
        self.reloaded_seconds += seconds;
        if self.reloaded_seconds >= RELOAD_SECONDS {
            (self.status.ammo, self.reloaded_seconds) = (AMMO.min(self.status.ammo + 1), 0.0);
        }
        let here = self.walk(input.walk, seconds, &objects)?;
        let shot = input.shoot.filter(|_| self.status.ammo > 0);
        self.status.ammo -= u32::from(shot.is_some());
        // With a threshold, a put costs nothing while watchers can predict it from the velocity.
        let put = Put::at(here).velocity([self.velocity.0 as f32, self.velocity.1 as f32, 0.0]);
        self.client.put("status", put.threshold(0.5).typed(&self.status)?)?;
        if let Some(heading) = shot {
            let (from, shooter) = ((here.x(), here.y()), self.client.name());
            let shot = Shot { from, heading, fired_micros: now.as_micros(), flown: 0.0, shooter };
            self.client.emit("status", serde_json::json!(shot).to_string())?;
            self.shots.push(shot);
        }
        if let Some(heading) = input.build {
            self.build(step(here, heading, 2.0 * REACH))?;
        }
        Ok(self.fly(&objects))
    }

    /// Moves as was announced at the last tick, and then turns.
    fn walk(&mut self, heading: Heading, seconds: f64, objects: &[Object]) -> Result<Point, Error> {
        let here = step(self.client.position(), self.velocity, seconds);
        let next = step(here, heading, SPEED * TICK.as_secs_f64());
        let others = objects.iter().filter(|it| it.name().kind() == "blocks").map(Object::position);
        let mut blocks = others.chain(self.blocks.iter().map(|(_, at, _)| *at));
        let middle = self.world_side / 2.0;
        let outside = |at: Point| (at.x() - middle).abs().max((at.y() - middle).abs()).max(middle);
        let is_stopped = outside(next) > outside(here)
            || blocks.any(|block| block.distance(next) < REACH.min(block.distance(here)));
        self.velocity =
            if is_stopped { (0.0, 0.0) } else { (heading.0 * SPEED, heading.1 * SPEED) };
        self.client.move_to(here)?;
        Ok(here)
    }

    fn build(&mut self, at: Point) -> Result<(), Error> {
        if self.blocks.len() == BLOCKS_MAX
            && let Some((oldest, ..)) = self.blocks.pop_front()
        {
            self.client.remove(&oldest)?;
        }
        self.blocks_built += 1;
        let name = format!("{}/blocks/{}", self.client.name(), self.blocks_built);
        let block = Block { health: BLOCK_HEALTH };
        self.client.put(&name, Put::at(at).typed(&block)?)?;
        self.blocks.push_back((name, at, block));
        Ok(())
    }

    fn fly(&mut self, objects: &[Object]) -> Vec<Request<Bytes>> {
        let (now, me, mut hits) = (self.ticked_at, self.client.name(), Vec::new());
        let my_status = format!("{me}/status");
        let mut targets: Vec<_> =
            objects.iter().map(|it| (it.name().as_str(), it.predicted_at(now))).collect();
        targets.extend(self.blocks.iter().map(|(name, at, _)| (name.as_str(), *at)));
        targets.push((&my_status, self.client.position()));
        self.shots.retain_mut(|shot| {
            let due = now.as_micros().saturating_sub(shot.fired_micros) as f64 / 1e6 * SHOT_SPEED;
            // In short steps, so that a slow tick cannot carry it through a target.
            while shot.flown < due.min(RANGE) {
                shot.flown += REACH / 2.0;
                let is_struck = |(name, at): &&(&str, Point)| {
                    at.distance(shot.position()) < REACH
                        && name.strip_suffix("/status") != Some(&shot.shooter)
                };
                if let Some((name, _)) = targets.iter().find(is_struck) {
                    hits.extend(
                        (shot.shooter == me).then(|| self.client.interact(name, "hit", "")),
                    );
                    return false;
                }
            }
            shot.flown < RANGE
        });
        hits
    }
}

pub(crate) fn step(from: Point, heading: Heading, distance: f64) -> Point {
    Point::new(from.x() + heading.0 * distance, from.y() + heading.1 * distance)
}
