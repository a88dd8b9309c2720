//! Runs the game: its start, each client's turns, and the steps of the script.

use std::time::Duration;

use vast_client::{Event, Role};

use super::game::Game;
use super::people::{Conduct, PLAYERS, Person, SERVERS};
use super::record::NEVER;
use super::{forgery, players, servers};
use crate::dice::Dice;
use crate::violation::{Violation, require};
use crate::world::World;

impl Game {
    pub(super) fn start(world: World, dice: Dice) -> Result<Self, Violation> {
        let mut game = Self::new(world, dice);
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
        // A recovery or an adoption makes a version, which an input may change at once.
        if conduct == Conduct::Server {
            servers::note_versions(self, login);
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
