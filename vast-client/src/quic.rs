//! The backend that runs a [`Session`] over QUIC, and its thread.

use std::fmt::Display;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{Input, Net, Node};
use vast_core::time::Time;
use vast_net::{Clock, Driver, Ticket, Trust};

use crate::backend::{Backend, CONNECT, Completion, Facts, Operation, Performed, Shared};
use crate::client::Client;
use crate::engine::{Session, SessionConfig, Status};
use crate::event::Event;
use crate::object::Object;
use crate::request::Request;

struct Quic {
    session: Session,
    clock: Clock,
    is_connecting: bool,
    /// The trust anchors of a renewed ticket, until the thread has given them to the driver.
    trust: Option<Trust>,
}

pub(crate) fn start(
    trust: &Trust,
    config: SessionConfig,
) -> Result<(Request<Client>, JoinHandle<()>), Error> {
    let driver = Driver::client(trust).map_err(unavailable)?;
    let (clock, waker) = (driver.clock(), driver.waker());
    let session = Session::new(clock.now(), config);
    let quic = Quic { session, clock, is_connecting: true, trust: None };
    let runner = Runner(Shared::new(quic, move || waker.wake()));
    let client = Client::over(&runner.0);
    let thread = thread::Builder::new().name("vast-client".to_owned());
    let thread = thread.spawn(move || runner.run(driver)).map_err(unavailable)?;
    Ok((client, thread))
}

fn unavailable(cause: impl Display) -> Error {
    Error::new(ErrorKind::Unavailable, format!("the client cannot use the network: {cause}"))
}

/// Locks for each input, so that the game never waits for the driver's system calls or ciphers.
struct Runner(Arc<Shared<Quic>>);

impl Runner {
    fn run(mut self, mut driver: Driver) {
        loop {
            driver.pump(&mut self);
            let (status, trust) = self.0.with(|quic| (quic.session.status(), quic.trust.take()));
            if status == Status::Closed {
                return;
            }
            if let Some(Err(cause)) = trust.map(|trust| driver.set_trust(&trust)) {
                return self.0.update(|quic| quic.session.end(unavailable(cause)));
            }
            driver.wait(self.deadline());
        }
    }
}

impl Node for Runner {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        self.0.with(|quic| quic.session.handle(now, input, net));
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        self.0.update(|quic| quic.session.turn(now, net));
    }

    fn deadline(&self) -> Option<Time> {
        self.0.with(|quic| quic.session.deadline())
    }
}

/// Ends the session even if the thread panics, so that no request waits for ever.
impl Drop for Runner {
    fn drop(&mut self) {
        let error = Error::new(ErrorKind::Closed, "the client's thread has stopped");
        self.0.update(|quic| quic.session.end(error));
    }
}

impl Backend for Quic {
    fn perform(&mut self, operation: Operation<'_>) -> Result<Performed, Error> {
        use Performed::{Done, Numbered, Pending, Skipped};
        let (session, clock) = (&mut self.session, &self.clock);
        match operation {
            Operation::Publish { channel, scope, audience, delivery, payload } => {
                return session
                    .publish_to((channel, scope), audience, delivery, payload)
                    .map(Numbered);
            }
            Operation::Input(object, payload) => {
                return session.input(object, payload).map(Numbered);
            }
            Operation::Assign(client, assignment) => {
                return session.assign(client, assignment).map(Pending);
            }
            Operation::Presence => return session.presence().map(Pending),
            Operation::Send { to, payload } => return session.send(to, payload).map(Numbered),
            Operation::SendBulk { to, payload } => {
                return session.send_bulk(to, payload).map(Numbered);
            }
            Operation::Subscribe(id, spec) => return session.subscribe(id, spec).map(Pending),
            Operation::Unsubscribe(id) => return session.unsubscribe(id).map(Pending),
            Operation::Watch(id, spec) => return session.watch(id, spec).map(Pending),
            Operation::Unwatch(id) => return session.unwatch(id).map(Pending),
            Operation::Flush => return session.flush().map(Pending),
            Operation::Room => return session.room().map(Pending),
            Operation::Leave => return session.leave().map(Pending),
            Operation::Interact { object, command, payload } => {
                return session.interact(clock.now(), object, command, payload).map(Pending);
            }
            Operation::Give { object, to } => {
                return session.give(clock.now(), object, to).map(Pending);
            }
            Operation::Put(object, put) => {
                return Ok(if session.put(clock.now(), object, put)? { Done } else { Skipped });
            }
            Operation::Move(to) => session.move_to(to)?,
            Operation::Budget { bytes_per_second, nearest } => {
                session.set_budget(bytes_per_second, nearest)?;
            }
            Operation::Emit(object, payload) => session.emit(object, payload)?,
            Operation::Remove(object) => session.remove(object)?,
            Operation::EventFloor(object, number) => session.set_event_floor(object, number)?,
            Operation::Answer(interaction, answer) => session.answer(interaction, answer)?,
            Operation::Adopt(adopts) => session.set_adopts(adopts),
            Operation::JudgeOffers => session.judge_offers(),
            Operation::Judge(offer, verdict) => session.judge(offer, verdict)?,
            Operation::Renew(ticket) => {
                let ticket = Ticket::parse(ticket)?;
                session.set_token(ticket.token().to_owned());
                session.set_entries(ticket.entries());
                self.trust = Some(ticket.trust().clone());
            }
            Operation::Abandon if session.status() == Status::Connecting => {
                session.end(Error::new(ErrorKind::Closed, "the client was dropped"));
            }
            Operation::Abandon => drop(session.leave()?),
        }
        Ok(Done)
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.session.poll_event()
    }

    fn has_event(&self) -> bool {
        self.session.has_event()
    }

    fn poll_completion(&mut self) -> Option<Completion> {
        if !self.is_connecting {
            return self.session.poll_completion();
        }
        let result = match self.session.welcome() {
            Some(_) => Ok(Bytes::new()),
            None => Err(self.session.ending()?.clone()),
        };
        self.is_connecting = false;
        Some(Completion { request: CONNECT, result })
    }

    fn wants_turn(&self) -> bool {
        self.session.can_read_again()
    }

    fn facts(&self) -> Facts<'_> {
        let (session, welcome) = (&self.session, self.session.welcome());
        Facts {
            name: welcome.map_or("", |welcome| &welcome.name),
            status: session.status(),
            position: session.position(),
            matcher: session.matcher().map(|matcher| matcher.0),
            time: session.shared_time(self.clock.now()),
            rtt: session.rtt(),
            loss: session.loss(),
            payload_bytes_max: welcome.map_or(0, |it| it.limits.payload_bytes_max as usize),
        }
    }

    fn object(&self, name: &str) -> Option<Object> {
        self.session.object(name).cloned()
    }

    fn objects(&self) -> Vec<Object> {
        self.session.objects().cloned().collect()
    }
}
