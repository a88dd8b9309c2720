//! What the servers' metrics count.

use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc::channel;
use std::thread;
use std::time::{Duration, Instant};

use vast_client::{Area, Event};

use crate::cluster::{Cluster, EAST, Server, WEST, spot};
use crate::process::{PATIENCE, eventually, run};
use crate::traffic::{done, heard};

const ADMIN: &str = "--admin 127.0.0.1:0";

/// The number of values up to `bound` in a histogram of a process's first matcher.
fn up_to(matcher: &Server, histogram: &str, bound: &str) -> f64 {
    matcher
        .metric(&format!("vast_matcher_{histogram}_seconds_bucket{{matcher=\"0\",le=\"{bound}\"}}"))
}

fn count(matcher: &Server, histogram: &str) -> f64 {
    up_to(matcher, histogram, "+Inf")
}

/// Passes packets between one client and `server`, each `delay` late, until they fall silent.
fn relay(socket: UdpSocket, server: SocketAddr, delay: Duration) {
    let (sender, packets) = channel::<(Instant, Vec<u8>, SocketAddr)>();
    let out = socket.try_clone().unwrap();
    thread::spawn(move || {
        for (due, packet, to) in packets {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            _ = out.send_to(&packet, to);
        }
    });
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    thread::spawn(move || {
        let (mut buffer, mut client) = ([0; 2048], server);
        while let Ok((bytes, from)) = socket.recv_from(&mut buffer) {
            client = if from == server { client } else { from };
            let to = if from == server { client } else { server };
            sender.send((Instant::now() + delay, buffer[..bytes].to_vec(), to)).unwrap();
        }
    });
}

#[test]
fn an_entry_server_counts_matchers_clients_and_logins() {
    let mut cluster = Cluster::start("max_clients = 7", 1, &[WEST]);
    cluster.add_matcher("--spare");
    let _clients = ["ann", "bob"].map(|name| cluster.client(name, 0.0));
    let entry = &cluster.entries[0];
    eventually("both are reported", || (entry.metric("vast_cluster_clients") == 2.0).then_some(()));
    for (series, value) in [
        ("vast_cluster_busiest_clients", 2.0),
        ("vast_cluster_capacity_clients", 7.0),
        ("vast_cluster_matchers{state=\"active\"}", 1.0),
        ("vast_cluster_matchers{state=\"spare\"}", 1.0),
        ("vast_cluster_matchers{state=\"draining\"}", 0.0),
        ("vast_entry_logins_total{outcome=\"admitted\"}", 2.0),
        ("vast_entry_obedient_matchers", 2.0),
    ] {
        assert_eq!(entry.metric(series), value, "{series}");
    }
}

#[test]
fn counters_and_only_counters_end_in_total_and_busy_time_has_a_fraction() {
    let mut cluster = Cluster::start("", 1, &[]);
    cluster.add_matcher(ADMIN);
    for (server, labels) in [(&cluster.entries[0], ""), (&cluster.matchers[0], "{matcher=\"0\"}")] {
        assert!(server.metric(&format!("vast_thread_busy_seconds_total{labels}")).fract() > 0.0);
        let text = server.call("/metrics", None);
        assert!(text.contains("# TYPE vast_thread_busy_seconds_total counter\n"));
        for (name, kind) in
            text.lines().filter_map(|it| it.strip_prefix("# TYPE ")?.split_once(' '))
        {
            assert_eq!(name.ends_with("_total"), kind == "counter", "{name}");
        }
    }
}

#[test]
fn the_series_of_a_matcher_end_with_it() {
    let mut cluster = Cluster::start("", 1, &[]);
    cluster.add_matcher(&format!("--count 2 {ADMIN}"));
    let pair = &cluster.matchers[0];
    let series = |index: usize| {
        let text = pair.call("/metrics", None);
        text.matches(&format!("matcher=\"{index}\"")).count()
    };
    let before = series(0);
    run(&mut cluster.admin(&format!("drain {}", pair.id()))).success();
    eventually("its series are gone", || (series(0) == 0).then_some(()));
    assert_eq!(series(1), before);
}

#[test]
fn a_slow_path_to_a_client_shows_in_the_round_trips() {
    let mut cluster = Cluster::start("", 1, &[]);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    cluster.add_matcher(&format!("--advertise {} {ADMIN}", socket.local_addr().unwrap()));
    let matcher = &cluster.matchers[0];
    relay(socket, matcher.field("listen").parse().unwrap(), Duration::from_millis(60));
    let _ann = cluster.client("ann", 0.0);

    // By the second sample, the quick link to the entry server has had its turn too.
    let is_sampled_twice = || count(matcher, "client_round_trip") >= 2.0;
    eventually("it has been sampled twice", || is_sampled_twice().then_some(()));
    assert_eq!(up_to(matcher, "client_round_trip", "0.1"), 0.0);
    assert!(up_to(matcher, "client_round_trip", "10") >= 2.0);
}

#[test]
fn the_wait_for_a_batch_shows_in_the_delivery_delay() {
    let mut cluster =
        Cluster::start("flush_interval_min = '1s'\nflush_interval_max = '1s'", 1, &[]);
    cluster.add_matcher(ADMIN);
    let (matcher, ann, mut bob) =
        (&cluster.matchers[0], cluster.client("ann", 0.0), cluster.client("bob", 0.0));
    done(bob.subscribe("chat", Area::everywhere()));

    // Each message is sent as the last batch arrives. The next leaves with the answer to the ping that Bob
    // sends after half a second of silence.
    let mut batches = 0.0;
    eventually("a message has waited over a quarter of a second", || {
        ann.publish("chat", ann.position(), "hi").unwrap();
        heard(&mut bob, |event| matches!(event, Event::Message(_)).then_some(()));
        batches += 1.0;
        (count(matcher, "delivery_delay") > up_to(matcher, "delivery_delay", "0.25")).then_some(())
    });
    eventually("all are counted", || (count(matcher, "delivery_delay") >= batches).then_some(()));
    assert_eq!(count(matcher, "delivery_delay"), batches);
    assert!(count(matcher, "delivery_delay") > up_to(matcher, "delivery_delay", "0.25"));
}

#[test]
fn a_handoff_is_timed_at_the_old_home() {
    let mut cluster = Cluster::start("", 1, &[]);
    for site in [WEST, EAST] {
        cluster.add_matcher(&format!("--site {site} {ADMIN}"));
    }
    let (west, east) = (&cluster.matchers[0], &cluster.matchers[1]);
    let mut ann = cluster.client("ann", 250.0);
    let started = Instant::now();
    ann.move_to(spot(750.0)).unwrap();
    heard(&mut ann, |event| matches!(event, Event::Handoff { .. }).then_some(()));
    let seen_seconds = started.elapsed().as_secs_f64();

    eventually("it is counted", || (count(west, "handoff_duration") > 0.0).then_some(()));
    assert_eq!([west, east].map(|matcher| count(matcher, "handoff_duration")), [1.0, 0.0]);
    let seconds = west.metric("vast_matcher_handoff_duration_seconds_sum{matcher=\"0\"}");
    assert!(0.0 < seconds && seconds < seen_seconds, "{seconds} of {seen_seconds}");
}
