//! The clients of the game on their cluster: their logins, their turns and the steps of the script.

use std::time::Duration;

use vast_client::engine::{Session, SessionConfig};
use vast_client::{Event, Role};
use vast_core::time::Time;
use vast_core::wire::access::LeaveCause;

use super::actor::Actor;
use super::cheat::Cheat;
use super::forgery::{self, Forger};
use super::players::{self, PLAYERS};
use super::record::{Conduct, Login, NEVER, Person, Record, SERVERS};
use super::servers::{self, Director};
use super::wiretap::Wiretap;
use crate::dice::Dice;
use crate::network::{HostId, Kind};
use crate::violation::{Violation, require};
use crate::world::{Ticket, World};

pub(super) struct Game {
    pub(super) world: World,
    pub(super) dice: Dice,
    pub(super) record: Record,
    /// By the number of the login. The servers' come first.
    pub(super) actors: Vec<Actor>,
    pub(super) director: Director,
}

impl Game {
    pub(super) fn start(world: World, dice: Dice) -> Result<Self, Violation> {
        let (record, actors, director) = Default::default();
        let mut game = Self { world, dice, record, actors, director };
        SERVERS
            .into_iter()
            .for_each(|name| game.log_in(Person { name, conduct: Conduct::Server, team: None }));
        while game.record.logins.iter().any(|login| login.ready == NEVER) {
            require!(game.now() < Duration::from_secs(60), Live, "a server never got in");
            game.wait(Duration::from_millis(50))?;
        }
        servers::make_avatars(&mut game);
        game.wait(Duration::from_secs(1))?;
        PLAYERS.into_iter().for_each(|person| game.log_in(person));
        Ok(game)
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

    pub(super) fn step(&mut self) -> Result<(), Violation> {
        servers::step(self)?;
        players::step(self);
        Ok(())
    }

    /// Lets time pass in which the first server only repeats what has failed.
    pub(super) fn rest(&mut self, time: Duration) -> Result<(), Violation> {
        let until = self.now() + time;
        while self.now() < until {
            servers::repair(self);
            self.wait(Duration::from_millis(200))?;
        }
        Ok(())
    }

    /// Whatever has healed must work as new.
    pub(super) fn last_round(&mut self) -> Result<(), Violation> {
        for _ in 0..10 {
            servers::announce(self);
            (0..self.actors.len()).for_each(|login| players::send_input(self, login));
            self.wait(Duration::from_millis(30))?;
        }
        Ok(())
    }

    pub(super) fn wait(&mut self, time: Duration) -> Result<(), Violation> {
        let until = self.now() + time;
        while let Some(host) = self.world.next_client(until) {
            self.run(self.world.network.label(host).number)?;
        }
        Ok(())
    }

    fn run(&mut self, login: usize) -> Result<(), Violation> {
        let (now, actor, log) =
            (self.now(), &mut self.actors[login], &mut self.record.logins[login]);
        self.world.network.run(actor.host, actor);
        log.receipts.extend(
            actor.wiretap.iter_mut().flat_map(|it| it.received.drain(..)).map(|it| (now, it)),
        );
        if actor.is_resuming() {
            log.resumes.push(now);
        }
        let conduct = log.person.conduct;
        if log.ready == NEVER && actor.session.welcome().is_some() {
            tracing::info!(matcher = ?actor.session.matcher(), "ready");
            log.ready = now;
            if conduct == Conduct::Server {
                servers::begin(self, login)
            } else {
                players::begin(self, login)
            }
        }
        while let Some(event) = self.actors[login].session.poll_event() {
            tracing::debug!(?event, "heard");
            if conduct != Conduct::Cheating {
                self.check_sender(login, &event)?;
            }
            if conduct == Conduct::Server {
                servers::hear(self, login, event)?
            } else {
                players::hear(self, login, event)?
            }
        }
        while let Some(completion) = self.actors[login].session.poll_completion() {
            tracing::debug!(?completion);
            servers::complete(self, login, &completion);
        }
        if conduct == Conduct::Server {
            servers::note_versions(self, login);
        }
        Ok(())
    }

    /// What an honest client gets has its sender's true role, and is within that sender's rights.
    fn check_sender(&self, login: usize, event: &Event) -> Result<(), Violation> {
        let is_server = self.record.logins[login].person.conduct == Conduct::Server;
        let (from, role, payload, is_for_all) = match event {
            Event::Message(it) => (it.from(), it.role(), it.payload(), it.channel() == "chat"),
            Event::Direct(it) => (it.from(), it.role(), it.payload(), is_server),
            Event::Enter(it) | Event::Update(it) => {
                (it.manager(), it.role(), it.state(), it.name().kind() == "pet")
            }
            _ => return Ok(()),
        };
        let is_true = match role {
            Role::Server => SERVERS.contains(&from) && payload != forgery::PAYLOAD,
            _ => is_for_all || PLAYERS.iter().all(|it| it.name != from || it.team.is_none()),
        };
        require!(is_true, Rights, "c{login} got {event:?}");
        Ok(())
    }
}
