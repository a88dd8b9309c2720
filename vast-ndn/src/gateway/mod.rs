//! The gateway between NDN and a cluster, which `vast ndn` runs. Not stable.
//!
//! Outward, from the cluster to NDN: `bridge` notes an Interest as `demand`, `watches` meets that
//! with a watch in the cluster, and `outward` puts the objects seen into the content store.
//!
//! Inward, from NDN to the cluster: `inward` gives each fetched object to its owner's `proxy`,
//! which writes it through a `proxy_session` under the owner's name. Interactions pass `screening`
//! first. Every session that carries something in has the role `player`.

mod bridge;
mod demand;
mod inward;
mod outward;
mod proxy;
mod proxy_session;
mod screening;
mod settings;
mod waker;
mod watches;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use vast_client::{Connector, Error, ErrorKind, Point, Role, Time};
use vast_core::name::Name as Label;
use vast_net::Clock;

pub use crate::counters::Counters;
pub use crate::face::Uri;
pub use crate::position::PositionRule;
pub use settings::{Settings, Side};

use crate::consumer::Policy;
use crate::context::Context;
use crate::face::{Attachment, Listener, Reactor, Uplink};
use crate::forwarder::Forwarder;
use crate::key::Signer;
use crate::management::RouteKind;
use crate::node::Node;
use crate::schema::Schema;
use crate::timing::earliest;
use crate::{GAME_DEFAULT, Trust};
use bridge::Bridge;
use inward::Inward;
use proxy_session::Login;
use settings::Claims;
use waker::SessionWaker;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);
const COUNT_INTERVAL: Duration = Duration::from_millis(100);
const IMPORTS_MAX: usize = 1 << 14;

/// A gateway on a thread of its own. It stops when dropped.
#[derive(Debug)]
pub struct Gateway {
    uri: Uri,
    base: String,
    control: Arc<Control>,
    thread: Option<JoinHandle<Result<(), Error>>>,
}

#[derive(Debug)]
struct Control {
    is_stopping: AtomicBool,
    waker: Arc<mio::Waker>,
    counters: Mutex<Counters>,
}

impl Gateway {
    /// Returns once it has logged in and its prefixes are registered.
    pub fn start(settings: Settings) -> Result<Self, Error> {
        let Claims { sub, game, role } = Claims::of(&settings.ticket)?;
        let schema = Schema::new(
            &settings.prefix,
            game.as_deref().unwrap_or(GAME_DEFAULT),
            settings.octree,
        )?;
        let (base, can_proxy) = (schema.base.to_string(), sub == "*" && settings.trust.is_some());
        if settings.trust.is_some() && !can_proxy {
            tracing::warn!(
                "NDN objects will not appear in the cluster: that needs a ticket made with --name '*'"
            );
        }
        let (reactor, waker) =
            Reactor::new().map_err(|it| unavailable("cannot wait for sockets", it))?;
        let discovers = can_proxy && settings.discovers.is_some();
        let (attachment, uri): (Box<dyn Attachment>, _) = match &settings.side {
            Side::Forwarder(uri) => (Box::new(Uplink::new(uri.clone())), uri.clone()),
            Side::Listen(uri) => {
                let bound = Listener::bind(
                    uri,
                    Forwarder::new(schema.clone(), discovers),
                    reactor.registry(),
                );
                let (listener, uri) =
                    bound.map_err(|it| unavailable(&format!("cannot listen on {uri}"), it))?;
                (Box::new(listener), uri)
            }
        };
        let name = settings.name.clone().unwrap_or_else(|| match sub.as_str() {
            "*" => format!("ndn-gateway-{:08x}", rand::random::<u32>()),
            _ => sub,
        });
        let clock = Clock::start();
        let bridge = bridge(
            settings,
            schema,
            (&name, role),
            can_proxy,
            SessionWaker::new(waker.clone()),
            clock,
        )?;
        let control =
            Arc::new(Control { is_stopping: false.into(), waker, counters: Mutex::default() });
        let mut runner =
            Runner { reactor, attachment, bridge, clock, control: control.clone(), count_at: None };
        runner.register()?;
        let thread =
            std::thread::Builder::new().name("vast-gateway".to_owned()).spawn(|| runner.run());
        let thread = thread.map_err(|it| unavailable("cannot start a thread", it))?;
        Ok(Self { uri, base, control, thread: Some(thread) })
    }

    /// Where it listens, or its forwarder.
    pub fn uri(&self) -> &Uri {
        &self.uri
    }

    /// `/<prefix>/<game>`.
    pub fn base(&self) -> &str {
        &self.base
    }

    /// Its counters, at most a tenth of a second old.
    pub fn counters(&self) -> Counters {
        *self.control.counters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether it has stopped by itself, which [`stop`](Self::stop) will explain.
    pub fn has_failed(&self) -> bool {
        self.thread.as_ref().is_some_and(JoinHandle::is_finished)
    }

    /// Takes its objects out of the cluster, and stops.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.control.is_stopping.store(true, Ordering::Release);
        _ = self.control.waker.wake();
        let panicked = |_| Err(Error::new(ErrorKind::Closed, "the gateway's thread has panicked"));
        self.thread.take().map_or(Ok(()), |thread| thread.join().unwrap_or_else(panicked))
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        _ = self.stop();
    }
}

fn unavailable(what: &str, cause: std::io::Error) -> Error {
    Error::new(ErrorKind::Unavailable, format!("{what}: {cause}"))
}

fn bridge(
    settings: Settings,
    schema: Schema,
    (name, role): (&str, Role),
    can_proxy: bool,
    waker: SessionWaker,
    clock: Clock,
) -> Result<Bridge, Error> {
    let Settings { ticket, side, trust, key, rules, imports, discovers, octree, .. } = settings;
    let connector = Connector::new(ticket).adopts(false);
    // A server watches with higher limits, so that role is kept for a session that sends nothing of NDN's.
    let has_watcher = can_proxy && role == Role::Server;
    let own = match has_watcher {
        true => connector.clone().name(format!("{name}-watcher")),
        false if trust.is_none() => connector.clone().name(name),
        false => connector.clone().name(name).as_player(),
    };
    let client = own.connect(Point::default()).wait()?;
    let anonymous = has_watcher.then(|| Label::segment("client name", name)).transpose()?;
    let mut signer = Signer::new(&schema.base, name, key);
    signer.info.is_relayed = true;
    let (base, is_read_only) = (schema.base.clone(), trust.is_none());
    let context =
        Context::new(clock.now(), schema, trust.unwrap_or_else(Trust::any), signer, rand::random());
    let policy = Policy { rules, takes_relayed: false, objects_max: IMPORTS_MAX };
    let mut node = Node::new(context, base, RouteKind::Fallback, policy);
    let discovers = discovers.filter(|_| can_proxy);
    if let Some(area) = &discovers {
        node.consumer.discover(&octree.cover(area, 0.0, None), &mut node.context);
    }
    for object in imports.into_iter().filter(|_| can_proxy) {
        node.consumer.follow(object, true, &mut node.context);
    }
    let login = Login { connector: connector.as_player(), gateway: client.handle() };
    let inward = Inward::new(login, can_proxy, anonymous, waker.another());
    let is_sole_replier = discovers.is_some() && matches!(side, Side::Listen(_));
    Ok(Bridge {
        node,
        client,
        waker,
        outward: Default::default(),
        screening: Default::default(),
        inward,
        is_read_only,
        is_sole_replier,
    })
}

struct Runner {
    reactor: Reactor,
    attachment: Box<dyn Attachment>,
    bridge: Bridge,
    clock: Clock,
    control: Arc<Control>,
    count_at: Option<Time>,
}

impl Runner {
    fn register(&mut self) -> Result<(), Error> {
        let until = self.clock.now() + CONNECT_TIMEOUT;
        while let Some(problem) = self.bridge.node.registrar.problem() {
            if self.clock.now() >= until {
                return Err(Error::new(ErrorKind::Unavailable, problem));
            }
            self.step()?;
        }
        Ok(())
    }

    fn run(mut self) -> Result<(), Error> {
        while !self.control.is_stopping.load(Ordering::Acquire) {
            self.step()?;
        }
        self.bridge.leave(LEAVE_TIMEOUT);
        Ok(())
    }

    fn step(&mut self) -> Result<(), Error> {
        let deadline =
            earliest([self.bridge.deadline(), self.attachment.deadline(), self.count_at]);
        let timeout = deadline.map(|at| at - self.clock.now());
        let waited = self.reactor.wait(timeout, &mut *self.attachment);
        waited.map_err(|it| unavailable("cannot wait for sockets", it))?;
        let now = self.clock.now();
        let arrivals = self.attachment.read(now, self.reactor.registry());
        self.attachment.write(now, self.bridge.turn(now, arrivals)?);
        if self.count_at.take_if(|at| *at <= now).is_none() {
            self.count_at.get_or_insert(now + COUNT_INTERVAL);
            return Ok(());
        }
        let mut counters = self.bridge.counters();
        self.attachment.count(&mut counters);
        *self.control.counters.lock().unwrap_or_else(PoisonError::into_inner) = counters;
        Ok(())
    }
}
