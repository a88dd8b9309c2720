//! A cluster, gateways and clients of both transports, over real sockets.

mod authority;
mod inward;
mod outward;
mod raw;

use std::time::{Duration, Instant};

use vast_client::{Area, Client, Event, Object};
use vast_cluster::{LocalCluster, LocalOptions};
use vast_ndn::gateway::{Gateway, Settings, Side};
use vast_ndn::{Connector, Trust};

const PATIENCE: Duration = Duration::from_secs(60);
const PREFIX: &str = "/com/example";

fn cluster() -> LocalCluster {
    LocalCluster::start(LocalOptions { matchers: 2, ..LocalOptions::default() }).unwrap()
}

fn listening(cluster: &LocalCluster, trust: Option<Trust>) -> Gateway {
    start(cluster, Side::Listen("tcp://127.0.0.1:0".parse().unwrap()), trust)
}

fn start(cluster: &LocalCluster, side: Side, trust: Option<Trust>) -> Gateway {
    let mut settings = Settings::new(cluster.ticket("*"), PREFIX, side);
    settings.trust = trust;
    Gateway::start(settings).unwrap()
}

fn on_quic(cluster: &LocalCluster, name: &str) -> Client {
    Client::connect(cluster.ticket(name), (0.0, 0.0)).wait().unwrap()
}

fn on_ndn(gateway: &Gateway, name: &str) -> Client {
    let connector = Connector::new(gateway.uri().to_string(), PREFIX, name, Trust::any());
    connector.connect_timeout(PATIENCE).connect((0.0, 0.0)).wait().unwrap()
}

fn watching(client: Client) -> Client {
    client.watch(Area::around_me(100.0)).wait().unwrap();
    client
}

/// Skips events until `pick` takes one.
#[track_caller]
fn next<T>(client: &mut Client, mut pick: impl FnMut(Event) -> Option<T>) -> T {
    loop {
        if let Some(found) = pick(client.next_timeout(PATIENCE).expect("no event came")) {
            return found;
        }
    }
}

#[track_caller]
fn sees(client: &mut Client, name: &str, state: impl AsRef<[u8]>) -> Object {
    next(client, |event| match event {
        Event::Enter(it) | Event::Update(it)
            if it.name().as_str() == name && it.state() == state.as_ref() =>
        {
            Some(it)
        }
        _ => None,
    })
}

/// For counters, which announce nothing.
#[track_caller]
fn eventually(mut is_so: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < PATIENCE, "it never came to be");
        std::thread::park_timeout(Duration::from_millis(10));
    }
}
