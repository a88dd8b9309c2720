//! The clients of the game on their cluster, and their logins.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use vast_client::engine::{RequestId, Session, SessionConfig};
use vast_core::time::Time;
use vast_core::wire::access::LeaveCause;

use super::actor::Actor;
use super::cheat::Cheat;
use super::forgery::Forger;
use super::people::{Conduct, Person};
use super::record::{Login, NEVER, Record};
use super::wiretap::Wiretap;
use crate::dice::Dice;
use crate::network::{HostId, Kind};
use crate::world::{Ticket, World};

/// What the first server keeps in order to bring each player to its plan.
#[derive(Default)]
pub(super) struct Director {
    pub(super) present: BTreeSet<&'static str>,
    /// Those who have just joined, or for whom a command has failed.
    pub(super) astray: BTreeSet<&'static str>,
    pub(super) open: BTreeMap<RequestId, usize>,
    pub(super) units: usize,
}

pub(super) struct Game {
    pub(super) world: World,
    pub(super) dice: Dice,
    pub(super) record: Record,
    /// By the number of the login. The servers' come first.
    pub(super) actors: Vec<Actor>,
    pub(super) director: Director,
}

impl Game {
    pub(super) fn new(world: World, dice: Dice) -> Self {
        let (record, actors, director) = Default::default();
        Self { world, dice, record, actors, director }
    }

    pub(super) fn now(&self) -> Duration {
        self.world.network.now()
    }

    pub(super) fn log_in(&mut self, person: Person) {
        let host = self.world.network.add_host(Kind::Client, Duration::from_secs(3600));
        tracing::info!(login = self.actors.len(), ?person, "start");
        let is_server = person.conduct == Conduct::Server;
        let ticket = if is_server { Ticket::server } else { Ticket::player }("main", person.name);
        let config = SessionConfig {
            entries: self.world.entry_addresses().iter().map(|it| it.as_str().into()).collect(),
            token: Ticket { team: person.team, ..ticket }.token(),
            position: self.dice.on_map().into(),
            seed: self.actors.len() as u64,
            adopts: None,
            judges_offers: is_server,
            ..self.world.setup().session.clone()
        };
        let dice = Dice::new(self.dice.int(0..=i64::MAX) as u64);
        self.actors.push(Actor {
            host,
            session: Session::new(self.world.network.clock(host), config),
            wiretap: (!is_server).then(Wiretap::default),
            cheat: (person.conduct == Conduct::Cheating)
                .then(|| Cheat::new(Forger::new(person.name, dice))),
        });
        self.record.logins.push(Login::new(person, self.now()));
    }

    /// The session of a login and the time by its clock, for an operation.
    pub(super) fn session(&mut self, login: usize) -> (&mut Session, Time) {
        let actor = &mut self.actors[login];
        self.world.network.wake(actor.host);
        (&mut actor.session, self.world.network.clock(actor.host))
    }

    /// The logins that are in, and that nothing has ended.
    pub(super) fn playing(&self) -> Vec<usize> {
        let is_playing = |login: &usize| {
            let log = &self.record.logins[*login];
            log.ready != NEVER
                && log.ending.is_none()
                && self.actors[*login].session.ending().is_none()
        };
        (0..self.actors.len()).filter(is_playing).collect()
    }

    pub(super) fn any_host(&mut self) -> HostId {
        let login = self.dice.pick(&self.playing()).unwrap_or_default();
        self.actors[login].host
    }

    pub(super) fn crash(&mut self, login: usize) {
        tracing::info!(login, "crash");
        self.record.logins[login]
            .ending
            .get_or_insert((self.world.network.now(), LeaveCause::Lost));
        self.world.network.crash(self.actors[login].host);
    }

    pub(super) fn dismiss_cheaters(&mut self) {
        for login in 0..self.actors.len() {
            if self.actors[login].cheat.is_some() {
                self.crash(login);
            }
        }
    }
}
