use std::time::{Duration, Instant};

use vast_client::{Client, Connector, Event, Point, Request};
use vast_cluster::{LocalCluster, LocalOptions};
use vast_core::grants::Role;
use vast_net::Claims;

/// How long to wait for anything. Only a failing test waits it out.
pub(crate) const WAIT_MAX: Duration = Duration::from_secs(60);
/// In the regions of the first and the last of four matchers.
pub(crate) const WEST: Point = Point::new(250.0, 250.0);
pub(crate) const EAST: Point = Point::new(750.0, 750.0);

/// Four matchers, with time-outs long enough that a busy machine does not look like a crash.
pub(crate) fn calm_options() -> LocalOptions {
    let mut options = LocalOptions { matchers: 4, ..LocalOptions::default() };
    options.matcher.cluster.failure_timeout = Duration::from_secs(20);
    options.matcher.client_timeout = WAIT_MAX;
    options.matcher.handoff_delay = Duration::ZERO;
    options.entry.balance = false;
    options
}

pub(crate) fn cluster() -> LocalCluster {
    LocalCluster::start(calm_options()).unwrap()
}

pub(crate) fn connector(cluster: &LocalCluster, name: &str, role: Role) -> Connector {
    let claims = cluster.claims(Claims::DEFAULT_GAME, name, role).unwrap();
    let connector = Connector::new(cluster.ticket_for(&claims).unwrap());
    connector.connect_timeout(WAIT_MAX).reply_timeout(WAIT_MAX)
}

pub(crate) fn join(cluster: &LocalCluster, name: &str, at: Point) -> Client {
    done(connector(cluster, name, Role::Player).connect(at))
}

#[track_caller]
pub(crate) fn done<T>(mut request: Request<T>) -> T {
    request.wait_timeout(WAIT_MAX).expect("the request did not end").unwrap()
}

/// The next event that is not a handoff or the end of a first view.
#[track_caller]
pub(crate) fn next(client: &mut Client) -> Event {
    loop {
        match client.next_timeout(WAIT_MAX).expect("no event came") {
            Event::Handoff { .. } | Event::Watched(_) => {}
            event => return event,
        }
    }
}

#[track_caller]
pub(crate) fn next_words(client: &mut Client) -> String {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    match next(client) {
        Event::Message(message) => text(message.payload()),
        Event::Direct(direct) => format!("{}: {}", direct.from(), text(direct.payload())),
        Event::Enter(object) => format!("enter {} {}", object.name(), text(object.state())),
        Event::Update(object) => format!("update {} {}", object.name(), text(object.state())),
        Event::Leave { object, removed: true, .. } => format!("removed {}", object.name()),
        Event::Leave { object, .. } => format!("leave {}", object.name()),
        Event::Emitted(event) => format!("event {}", text(event.payload())),
        Event::Skipped { numbers, .. } => format!("skipped {numbers:?}"),
        Event::Closed(error) => format!("closed {:?}", error.kind()),
        event => format!("{event:?}"),
    }
}

/// Moves to another matcher's region and waits to be served there, leaving the events unpolled.
pub(crate) fn cross(client: &Client, to: Point) {
    let (home, started) = (client.matcher(), Instant::now());
    client.move_to(to).unwrap();
    while client.matcher() == home {
        done(client.flush());
        assert!(started.elapsed() < WAIT_MAX, "no handoff came");
    }
}
