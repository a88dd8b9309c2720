//! The cluster that other crates' tests stand on.

use vast_client::{Area, Client, Connector, Event};
use vast_cluster::{LocalCluster, LocalOptions, Placement, grid};
use vast_core::geometry::{Rect, Xy};
use vast_core::wire::cluster::Phase;

const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);

fn start(matchers: usize, spares: usize) -> LocalCluster {
    let mut options = LocalOptions { matchers, spares, ..LocalOptions::default() };
    options.matcher.cluster.failure_timeout = PATIENCE / 2;
    options.matcher.client_timeout = PATIENCE;
    LocalCluster::start(options).unwrap()
}

fn client(cluster: &LocalCluster, name: &str, at: f64) -> Client {
    let connector = Connector::new(cluster.ticket(name)).connect_timeout(PATIENCE);
    connector.connect(vast_client::Point::new(at, at)).wait().unwrap()
}

#[test]
fn a_grid_tiles_the_world() {
    let world = Rect::new(Xy::new(0.0, 0.0), Xy::new(600.0, 400.0));
    let sites: Vec<_> = grid(world, 5).iter().map(|site| (site.x, site.y)).collect();
    assert_eq!(sites, [(100., 100.), (300., 100.), (500., 100.), (150., 300.), (450., 300.)]);
    assert!((0..70).all(|count| grid(world, count).len() == count));
}

#[test]
fn a_message_crosses_the_cluster_after_a_join_a_drain_and_a_new_entry_server() {
    let mut cluster = start(4, 1);
    let phases: Vec<Phase> = cluster.reports().iter().map(|report| report.phase).collect();
    assert_eq!(phases, [Phase::Active, Phase::Active, Phase::Active, Phase::Active, Phase::Spare]);
    let mut bob = client(&cluster, "bob", 900.0);
    bob.subscribe("chat", Area::everywhere()).wait().unwrap();
    let home = cluster.matchers()[3].id();
    assert_eq!(bob.matcher(), Some(home.0));

    cluster.add_matcher(Placement::Anywhere).unwrap();
    cluster.drain_matcher(home).unwrap();
    cluster.restart_entry().unwrap();
    let ann = client(&cluster, "ann", 100.0);
    ann.publish("chat", ann.position(), "hi").unwrap();
    let mut events = std::iter::from_fn(|| bob.next_timeout(PATIENCE));
    let event = events.find(|event| !matches!(event, Event::Handoff { .. }));
    assert!(
        matches!(&event, Some(Event::Message(message)) if message.payload() == "hi"),
        "{event:?}"
    );
}

#[test]
fn ports_are_freed_by_a_kill_and_by_a_drop() {
    let mut cluster = start(2, 0);
    let [first, second] = [0, 1].map(|index| cluster.matchers()[index].listen_address());
    cluster.kill_matcher(cluster.matchers()[0].id()).unwrap();
    assert!(std::net::UdpSocket::bind(first).is_ok() && std::net::UdpSocket::bind(second).is_err());
    drop(cluster);
    assert!(std::net::UdpSocket::bind(second).is_ok());
}
