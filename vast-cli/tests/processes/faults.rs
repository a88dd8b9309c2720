//! Servers that stop, die, pause and come back.

use std::time::Instant;

use crate::cluster::{Cluster, EAST, WEST, spot};
use crate::traffic::Traffic;

fn stop(traffic: &mut Traffic, server: &mut crate::cluster::Server) {
    server.process.signal("TERM");
    traffic.until("it has exited", |_| server.process.has_exited());
    server.process.finish().success();
}

#[test]
fn a_rolling_restart_of_every_server_loses_nothing() {
    let mut cluster = Cluster::start("", 2, &[WEST, EAST]);
    let mut traffic = Traffic::start(&cluster, 250.0, 750.0);
    for entry in 0..2 {
        stop(&mut traffic, &mut cluster.entries[entry]);
        cluster.restart_entry(entry);
        traffic.until("it has its map", |_| cluster.status(entry).len() == 2);
    }
    for site in [WEST, EAST] {
        stop(&mut traffic, &mut cluster.matchers.remove(0));
        cluster.add_matcher(&format!("--site {site}"));
    }
    let homes = [0, 1].map(|index| Some(cluster.matchers[index].id()));
    traffic.until("both are home again", |traffic| {
        [traffic.publisher.matcher(), traffic.subscriber.matcher()] == homes
    });
    traffic.assert_nothing_lost();
}

#[test]
fn the_clients_of_a_killed_matcher_resume_with_their_subscriptions() {
    let mut cluster = Cluster::start("failure_timeout = '2s'", 1, &[WEST, EAST]);
    let mut traffic = Traffic::start(&cluster, 250.0, 750.0);
    let killed = Instant::now();
    cluster.matchers.pop();
    traffic.catch_up();
    println!("messages flowed again {:?} after the kill", killed.elapsed());
    assert!(traffic.gaps > 0);
    assert_eq!(traffic.subscriber.matcher(), Some(cluster.matchers[0].id()));
    traffic.assert_recovered();
}

#[test]
fn logins_and_joins_go_on_through_the_second_entry_server() {
    let mut cluster = Cluster::start("failure_timeout = '2s'", 2, &[WEST]);
    cluster.entries.remove(0);
    cluster.add_matcher(&format!("--site {EAST}"));
    Traffic::start(&cluster, 250.0, 750.0).assert_recovered();
}

#[test]
fn play_and_handoffs_go_on_without_entry_servers_and_a_new_one_rebuilds_its_map() {
    let mut cluster = Cluster::start("", 1, &[WEST, EAST]);
    let mut traffic = Traffic::start(&cluster, 250.0, 750.0);
    stop(&mut traffic, &mut cluster.entries[0]);
    traffic.publisher.move_to(spot(750.0)).unwrap();
    traffic.subscriber.move_to(spot(250.0)).unwrap();
    traffic.until("both are handed off", |t| t.publisher_handoffs.min(t.subscriber_handoffs) > 0);
    cluster.restart_entry(0);
    traffic.until("the map is back", |_| {
        cluster.status(0).iter().map(|row| row["clients"].as_u64()).eq([Some(1); 2])
    });
    cluster.client("newcomer", 500.0);
    traffic.assert_nothing_lost();
}

#[test]
fn matchers_find_an_entry_server_that_was_killed_and_restarted() {
    let mut cluster = Cluster::start("failure_timeout = '2s'\nentry_timeout = '3s'", 1, &[WEST]);
    cluster.entries[0].process.signal("KILL");
    cluster.entries[0].process.finish();
    // It has served, so it outlasts `entry_timeout`.
    std::thread::sleep(std::time::Duration::from_secs(4));
    cluster.restart_entry(0);
    let ann = crate::process::eventually("a login works", || cluster.try_client("ann", 0.0).ok());
    assert_eq!(ann.matcher(), Some(cluster.matchers[0].id()));
}

#[test]
fn the_overlay_heals_after_a_pause_and_no_client_has_two_homes() {
    let cluster = Cluster::start("failure_timeout = '2s'\nclient_timeout = '5s'", 1, &[WEST, EAST]);
    let mut traffic = Traffic::start(&cluster, 250.0, 750.0);
    let (west, east) = (&cluster.matchers[0], &cluster.matchers[1]);
    east.process.signal("STOP");
    traffic.until("the subscriber resumes", |t| t.subscriber.matcher() == Some(west.id()));
    traffic.catch_up();
    east.process.signal("CONT");
    traffic.until("it is handed back", |t| t.subscriber.matcher() == Some(east.id()));
    traffic.until("each matcher has one client and one neighbour", |_| {
        let is_sound =
            |row: &serde_json::Value| row["clients"] == 1 && row["neighbours"][0].is_u64();
        cluster.status(0).iter().map(is_sound).eq([true; 2])
    });
    traffic.assert_recovered();
}
