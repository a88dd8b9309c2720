//! Starts a client on NDN, and runs its thread.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use vast_client::backend::Shared;
use vast_client::{Client, Error, ErrorKind, Point, Request};
use vast_net::Clock;

use super::Peer;
use super::backend::Ndn;
use crate::context::Context;
use crate::face::{Attachment, Reactor, Uplink};
use crate::key::Signer;
use crate::schema::Schema;
use crate::timing::earliest;
use crate::{Key, Octree, Trust};

/// Connects a [`Client`] to an NDN forwarder, or to a listening gateway.
#[derive(Clone, Debug)]
#[must_use]
pub struct Connector {
    forwarder: String,
    prefix: String,
    game: String,
    name: String,
    trust: Trust,
    key: Option<Key>,
    octree: Octree,
    crowd_max: usize,
    connect_timeout: Duration,
}

impl Connector {
    /// For the client `name`, of a game under the NDN name `prefix`. `forwarder` is `unix://PATH` or
    /// `tcp://HOST:PORT`. Nothing on NDN keeps two clients from using one name.
    pub fn new(
        forwarder: impl Into<String>,
        prefix: impl Into<String>,
        name: impl Into<String>,
        trust: Trust,
    ) -> Self {
        Self {
            forwarder: forwarder.into(),
            prefix: prefix.into(),
            game: crate::GAME_DEFAULT.to_owned(),
            name: name.into(),
            trust,
            key: None,
            octree: Octree::default(),
            crowd_max: 512,
            connect_timeout: Duration::from_secs(5),
        }
    }

    /// The game: `default` by default, as in a ticket.
    pub fn game(self, game: impl Into<String>) -> Self {
        Self { game: game.into(), ..self }
    }

    /// Signs with `key`. Without one, packets carry a digest, which only [`Trust::any`] accepts.
    pub fn key(self, key: Key) -> Self {
        Self { key: Some(key), ..self }
    }

    /// The game's octree, if it is not the default one.
    pub fn octree(self, octree: Octree) -> Self {
        Self { octree, ..self }
    }

    /// With more objects in view than this, the watches shrink to the nearest so many: 512 by default.
    pub fn crowd_max(self, objects: usize) -> Self {
        Self { crowd_max: objects, ..self }
    }

    /// How long to wait for the forwarder at first: 5 s by default. Later the client waits for ever.
    pub fn connect_timeout(self, timeout: Duration) -> Self {
        Self { connect_timeout: timeout, ..self }
    }

    /// Joins at `position`, and completes once the client's prefixes are registered.
    pub fn connect(self, position: impl Into<Point>) -> Request<Client> {
        self.start(position.into()).unwrap_or_else(Request::failed)
    }

    fn start(self, position: Point) -> Result<Request<Client>, Error> {
        position.check()?;
        let (uplink, name) = (Uplink::new(self.forwarder.parse()?), Schema::owner(&self.name)?);
        let (schema, clock) = (Schema::new(&self.prefix, &self.game, self.octree)?, Clock::start());
        let signer = Signer::new(&schema.base, &name, self.key);
        let context = Context::new(clock.now(), schema, self.trust, signer, rand::random());
        let peer = Peer::new(context, name, position, self.crowd_max, self.connect_timeout);
        let (reactor, waker) = Reactor::new().map_err(unavailable)?;
        let runner = Runner(Shared::new(Ndn { peer, clock }, move || _ = waker.wake()));
        let client = Client::over(&runner.0);
        let thread = std::thread::Builder::new().name("vast-ndn".to_owned());
        thread.spawn(move || runner.run(reactor, uplink, clock)).map_err(unavailable)?;
        Ok(client)
    }
}

fn unavailable(cause: io::Error) -> Error {
    Error::new(ErrorKind::Unavailable, format!("the client cannot use the network: {cause}"))
}

struct Runner(Arc<Shared<Ndn>>);

impl Runner {
    /// The lock is not held during system calls.
    fn run(self, mut reactor: Reactor, mut uplink: Uplink, clock: Clock) {
        loop {
            let arrivals = uplink.read(clock.now(), reactor.registry());
            let (packets, deadline, is_closed) = self.0.update(|Ndn { peer, .. }| {
                (peer.turn(clock.now(), arrivals), peer.deadline(), peer.is_closed())
            });
            uplink.write(clock.now(), packets);
            if is_closed {
                return;
            }
            let timeout = earliest([deadline, uplink.deadline()]).map(|at| at - clock.now());
            if let Err(cause) = reactor.wait(timeout, &mut uplink) {
                return self.0.update(|ndn| ndn.peer.end(unavailable(cause)));
            }
        }
    }
}

/// However the thread ends, nobody is left waiting.
impl Drop for Runner {
    fn drop(&mut self) {
        let error = Error::new(ErrorKind::Closed, "the client's thread has stopped");
        self.0.update(|ndn| ndn.peer.end(error));
    }
}
