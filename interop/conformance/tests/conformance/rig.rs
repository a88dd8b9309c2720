//! A cluster on loopback, and the clients and values that the tests share.

use std::fmt::Debug;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use vast_client::{Client, Connector, Event as SdkEvent};
use vast_cluster::{LocalCluster, LocalOptions};
use vast_conformance::connection::Connection;
use vast_conformance::login::{join, locate};
use vast_conformance::session::{Event, Session};
use vast_conformance::ticket::Ticket;
use vast_conformance::wire::*;

/// Reached only by a test that fails.
const PATIENCE: Duration = Duration::from_secs(90);
/// In the regions of the first and the last of four matchers.
pub(crate) const WEST: Point = at(250.0, 250.0);
pub(crate) const EAST: Point = at(750.0, 750.0);

pub(crate) const fn at(x: f64, y: f64) -> Point {
    Point { x, y, z: None }
}

/// Four matchers, which take a machine that is merely busy for no crash.
pub(crate) fn calm_options() -> LocalOptions {
    let mut options = LocalOptions { matchers: 4, ..LocalOptions::default() };
    options.matcher.cluster.failure_timeout = Duration::from_secs(20);
    options.matcher.client_timeout = Duration::from_secs(60);
    options.entry.balance = false;
    options
}

pub(crate) fn run(test: impl AsyncFnOnce(&mut LocalCluster) -> Result<()>) -> Result<()> {
    run_with(calm_options(), test)
}

pub(crate) fn run_with(
    options: LocalOptions,
    test: impl AsyncFnOnce(&mut LocalCluster) -> Result<()>,
) -> Result<()> {
    let mut cluster = LocalCluster::start(options)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async { tokio::time::timeout(PATIENCE, test(&mut cluster)).await })?
}

pub(crate) async fn session(cluster: &LocalCluster, name: &str, at: Point) -> Result<Session> {
    Session::connect(&cluster.ticket(name).to_string(), None, at).await
}

pub(crate) async fn sdk(cluster: &LocalCluster, name: &str, at: Point) -> Result<Client> {
    let connector = Connector::new(cluster.ticket(name)).connect_timeout(PATIENCE);
    Ok(connector.reply_timeout(PATIENCE).connect((at.x, at.y)).await?)
}

pub(crate) fn login(
    cluster: &LocalCluster,
    name: &str,
    position: Point,
) -> Result<(Ticket, Login)> {
    let ticket: Ticket = cluster.ticket(name).to_string().parse()?;
    let login = Login { token: ticket.token.clone(), name: None, position };
    Ok((ticket, login))
}

/// A connection that has been welcomed, for tests that choose every byte.
pub(crate) async fn bare(cluster: &LocalCluster, name: &str, at: Point) -> Result<Connection> {
    let (ticket, login) = login(cluster, name, at)?;
    let address = locate(&ticket, &login, None).await?;
    Ok(join(&ticket, &address, login, None).await?.0)
}

pub(crate) async fn next_control(connection: &mut Connection) -> Result<Down> {
    match connection.receive().await?.0 {
        Frame::Control(message) => Ok(message),
        frame => bail!("expected a control message, but got {frame:?}"),
    }
}

pub(crate) fn subscription(channel: &str, area: Area) -> SubscriptionSpec {
    SubscriptionSpec { channel: channel.into(), area, follow: false, echo: false }
}

pub(crate) fn watch(area: Area) -> WatchSpec {
    let (kinds, falloff) = (Vec::new(), None);
    WatchSpec { area, follow: false, kinds, leave_margin: 0.0, falloff, echo: false }
}

pub(crate) fn circle(x: f64, y: f64, radius: f64) -> Area {
    Area::Circle { at: Xy { x, y }, radius }
}

pub(crate) fn resting_at(position: Point) -> Motion {
    Motion { position, velocity: [0.0; 3], stamp: 0 }
}

pub(crate) fn direct(text: &str) -> PeerMessage {
    PeerMessage::Direct { payload: text.into() }
}

/// The kind of error with which a server refused something.
#[track_caller]
pub(crate) fn refusal<T>(result: Result<T>) -> ErrorKind {
    let error = result.err().expect("it was not refused");
    error.downcast::<Error>().expect("no server refused it").kind
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

pub(crate) fn words(event: &Event) -> String {
    match event {
        Event::Message { payload, .. } => text(payload),
        Event::Peer(from, PeerMessage::Direct { payload }) => {
            format!("{}: {}", from.0, text(payload))
        }
        Event::Enter(object) => format!("enter {} {}", object.name, text(&object.state)),
        Event::Update(object) => format!("update {} {}", object.name, text(&object.state)),
        Event::Leave(name) => format!("leave {name}"),
        Event::Removed(name) => format!("removed {name}"),
        Event::Emitted(_, number, payload) => format!("event {number} {}", text(payload)),
        Event::Skipped(_, numbers) => format!("skipped {numbers:?}"),
        event => format!("{event:?}"),
    }
}

/// Either kind of client, as a source of events in the same few words.
pub(crate) trait Listener {
    async fn next_words(&mut self) -> Result<String>;

    /// Asserts what the next events are.
    async fn hears<T: AsRef<str> + Debug>(&mut self, expected: &[T]) -> Result<()> {
        for words in expected {
            assert_eq!(self.next_words().await?, words.as_ref(), "of {expected:?}");
        }
        Ok(())
    }
}

impl Listener for Session {
    async fn next_words(&mut self) -> Result<String> {
        Ok(words(&self.next().await?))
    }
}

impl Listener for Client {
    async fn next_words(&mut self) -> Result<String> {
        let event = loop {
            match self.next().await.context("the SDK's session has ended")? {
                SdkEvent::Watched(_) => {}
                event => break event,
            }
        };
        Ok(match event {
            SdkEvent::Message(message) => text(message.payload()),
            SdkEvent::Direct(direct) => format!("{}: {}", direct.from(), text(direct.payload())),
            SdkEvent::Enter(object) => format!("enter {} {}", object.name(), text(object.state())),
            SdkEvent::Update(object) => {
                format!("update {} {}", object.name(), text(object.state()))
            }
            SdkEvent::Leave { object, removed: true, .. } => format!("removed {}", object.name()),
            SdkEvent::Leave { object, .. } => format!("leave {}", object.name()),
            SdkEvent::Emitted(event) => {
                format!("event {} {}", event.number(), text(event.payload()))
            }
            SdkEvent::Adopted { object, from, .. } => format!("adopted {} {from}", object.name()),
            event => format!("{event:?}"),
        })
    }
}
