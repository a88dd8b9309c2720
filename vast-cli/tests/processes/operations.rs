//! What an operator does to a running cluster.

use std::fs;
use std::net::UdpSocket;

use vast_client::{ErrorKind, Event};

use crate::cluster::{Cluster, EAST, Server, WEST, patient, spot};
use crate::process::{Process, eventually, run, vast};
use crate::snapshot::compat;
use crate::traffic::{Traffic, done, heard};

#[test]
fn keys_rotate_under_running_servers_and_sessions() {
    let cluster = Cluster::start("", 1, &[WEST, EAST]);
    let old_ticket = cluster.ticket("--name old");
    let mut traffic = Traffic::start(&cluster, 250.0, 750.0);
    let step = |name: &str, signal: Option<&str>| {
        run(&mut cluster.vast(&format!("keys {name}"))).success();
        for server in cluster.entries.iter().chain(&cluster.matchers) {
            signal.iter().for_each(|signal| server.process.signal(signal));
            server.process.logged("reloaded the keys");
        }
    };
    run(&mut cluster.vast("keys retire")).assert_failure(1, "`vast keys stage`");
    step("stage", None);
    step("switch", Some("HUP"));
    traffic.subscriber.move_to(spot(250.0)).unwrap();
    traffic.until("an old session is handed off", |traffic| traffic.subscriber_handoffs > 0);
    done(patient(&old_ticket).connect(spot(0.0)));
    step("retire", Some("HUP"));
    let refusal = vast_client::Client::connect(&old_ticket, spot(0.0)).wait().unwrap_err();
    assert!(refusal.to_string().contains("certificate"), "{refusal}");
    cluster.client("new", 750.0);
    traffic.assert_nothing_lost();
}

#[test]
fn a_backend_makes_a_ticket_from_the_prefix_and_servers_need_no_signing_key() {
    let mut cluster = Cluster::start("", 1, &[]);
    let ticket = cluster.ticket("--name ann");
    fs::remove_dir_all(cluster.path().join("etc/signing")).unwrap();
    let prefix = run(&mut cluster.dialling("keys prefix")).success().remove(0);
    assert_eq!(ticket.strip_prefix(&prefix).unwrap().split('.').count(), 3);
    cluster.add_matcher("");
    done(patient(&ticket).connect(spot(0.0)));
    run(&mut cluster.dialling("ticket --name bob")).assert_failure(1, "token.key: no such file");
}

#[test]
fn an_operator_drains_a_matcher_and_bans_a_name() {
    let mut cluster = Cluster::start("admin_token = 'sesame'", 1, &[WEST, EAST]);
    let mut ann = cluster.client("ann", 750.0);
    run(&mut cluster.admin("status --admin-token wrong")).assert_failure(1, "right token");
    run(&mut cluster.admin("drain 7")).assert_failure(1, "7");
    run(&mut cluster.admin(&format!("drain {}", cluster.matchers[1].id()))).success();
    assert!(matches!(heard(&mut ann, Some), Event::Handoff { .. }));
    cluster.matchers[1].process.finish().success();

    run(&mut cluster.admin("disconnect ann")).success();
    assert!(matches!(heard(&mut ann, Some), Event::Closed(why) if why.kind() == ErrorKind::Banned));
    run(&mut cluster.admin("ban ann --for 1h")).success();
    assert_eq!(cluster.try_client("ann", 0.0).unwrap_err().kind(), ErrorKind::Banned);
    run(&mut cluster.admin("unban ann")).success();
    eventually("the ban is lifted", || cluster.try_client("ann", 0.0).ok());
}

#[test]
fn bans_and_lifted_bans_in_a_file_outlast_a_crash_or_a_stop_of_every_server() {
    let mut cluster = Cluster::start("bans_file = 'state/bans.json'", 1, &[]);
    let path = cluster.path().join("etc/state/bans.json");
    let restart = |cluster: &mut Cluster, signal| {
        cluster.entries[0].process.signal(signal);
        cluster.entries[0].process.finish();
        cluster.restart_entry(0);
    };
    for name in ["ann", "bob"] {
        run(&mut cluster.admin(&format!("ban {name}"))).success();
    }
    eventually("both are saved", || fs::read_to_string(&path).unwrap().find("bob"));
    restart(&mut cluster, "KILL");
    run(&mut cluster.admin("unban bob")).success();
    restart(&mut cluster, "TERM");
    cluster.add_matcher("");
    assert_eq!(cluster.try_client("ann", 0.0).unwrap_err().kind(), ErrorKind::Banned);
    cluster.client("bob", 0.0);
}

#[test]
fn a_bans_file_of_version_1_opens_and_any_other_is_left_alone() {
    let cluster = Cluster::init("bans_file = 'bans.json'");
    let path = cluster.path().join("etc/bans.json");
    let entry = || cluster.vast("entry --listen 127.0.0.1:0 --admin 127.0.0.1:0");
    for (text, cause) in [(r#"{"version":2}"#, "of version 2"), ("{\nann", "line 2")] {
        fs::write(&path, text).unwrap();
        run(&mut entry()).assert_failure(1, cause);
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
    fs::copy(compat("v1/bans.json"), &path).unwrap();
    assert!(Server::start(&mut entry()).call("/api/bans", None).contains(r#""name":"ann""#));
}

#[test]
fn one_process_runs_several_matchers_and_serves_their_probes() {
    let mut cluster = Cluster::start("log_format = 'json'", 1, &[]);
    cluster.add_matcher("--count 2 --site -100,-7.5 --admin 127.0.0.1:0");
    cluster.add_matcher("--spare");
    let (pair, status) = (&cluster.matchers[0], cluster.status(0));
    let second = pair.process.event("ready");
    assert_ne!(second["id"], pair.ready["id"]);
    let first = status.iter().find(|row| row["id"] == pair.id()).unwrap();
    assert_eq!(first["site"], serde_json::json!([-100.0, -7.5]));
    assert_eq!(
        status
            .iter()
            .filter(|row| row["id"] == cluster.matchers[1].id() && row["state"] == "spare")
            .count(),
        1
    );

    let ann = done(cluster.connector("ann").connect(vast_client::Point::new(-100.0, -7.5)));
    ann.publish("chat", ann.position(), "hi").unwrap();
    done(ann.flush());
    assert_eq!([pair.call("/healthz", None), pair.call("/readyz", None)], ["ok\n"; 2]);
    let metrics = pair.call("/metrics", None);
    for line in [
        "vast_matcher_publications_total{matcher=\"0\"} 1\n",
        "vast_matcher_phase{matcher=\"1\",phase=\"active\"} 1\n",
        "vast_net_kernel_drops_total{matcher=\"0\"} ",
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
    assert!(cluster.entries[0].call("/metrics", None).contains("\nvast_net_connections "));

    done(ann.leave());
    cluster.matchers[0].process.signal("TERM");
    let ended = cluster.matchers[0].process.finish();
    let logs: Result<Vec<serde_json::Value>, _> =
        ended.stderr.lines().map(serde_json::from_str).collect();
    assert!(ended.code == Some(0) && !logs.unwrap().is_empty());
}

#[test]
#[cfg(target_os = "linux")]
fn a_socket_buffer_that_the_kernel_cuts_is_warned_of_with_its_sysctl() {
    let sysctl = |name| fs::read_to_string(format!("/proc/sys/net/core/{name}")).unwrap();
    let [receive, send] = ["rmem_max", "wmem_max"].map(|name| sysctl(name).trim().parse().unwrap());
    let most: u32 = u32::min(receive, send);
    let log = |bytes: u32| {
        let mut cluster = Cluster::start(&format!("socket_buffer_bytes = {bytes}"), 1, &[]);
        cluster.entries[0].process.signal("TERM");
        cluster.entries[0].process.finish().stderr
    };
    assert!(!log(most).contains("sysctl"));
    let (warning, asked) = (log(most + 4096), most + 4096);
    let advice = format!("sysctl net.core.rmem_max and net.core.wmem_max to {asked}");
    assert!(
        warning.contains(&format!("of {most} bytes")) && warning.contains(&advice),
        "{warning}"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn packets_lost_at_a_full_socket_show_in_the_metrics() {
    let cluster = Cluster::start("socket_buffer_bytes = 65536", 1, &[]);
    let entry = &cluster.entries[0];
    let drops = || -> Option<u64> {
        let metrics = entry.call("/metrics", None);
        metrics
            .lines()
            .find_map(|line| line.strip_prefix("vast_net_kernel_drops_total ")?.parse().ok())
    };
    assert_eq!(eventually("the metric is there", drops), 0);
    entry.process.signal("STOP");
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    (0..5000).for_each(|_| _ = socket.send_to(&[0; 1000], entry.field("listen")).unwrap());
    entry.process.signal("CONT");
    let drops = eventually("the drops are counted", || drops().filter(|drops| *drops > 0));
    assert!(drops <= 5000, "{drops}");
}

#[test]
fn an_expired_ticket_admits_no_one_and_a_disconnection_ends_its_session_for_good() {
    let cluster = Cluster::start("", 1, &[WEST, EAST]);
    let (ticket, mut ann) = eventually("a ticket is used in time", || {
        let ticket = cluster.ticket("--name ann --ttl 3s");
        patient(&ticket).connect(spot(250.0)).wait().ok().map(|ann| (ticket, ann))
    });
    // Under another name, so that a login that is still in time does not replace ann.
    let later = cluster.ticket("--name bob --ttl 3s");
    eventually("both have expired", || patient(&later).connect(spot(0.0)).wait().err());
    ann.move_to(spot(750.0)).unwrap();
    assert!(matches!(heard(&mut ann, Some), Event::Handoff { .. }));

    run(&mut cluster.admin("disconnect ann")).success();
    assert!(matches!(heard(&mut ann, Some), Event::Closed(why) if why.kind() == ErrorKind::Banned));
    let refusal = patient(&ticket).connect(spot(0.0)).wait().unwrap_err();
    assert!(refusal.kind() == ErrorKind::Ticket && refusal.to_string().contains("expired"));
}

#[test]
fn local_commands_find_a_dev_cluster_until_it_dies() {
    let home = tempfile::TempDir::new().unwrap();
    let vast = |arguments: &str| vast(home.path(), arguments);
    let flags = "--listen 127.0.0.1:0 --admin 127.0.0.1:0 --failure-timeout 30s";
    let dev = Server::start(&mut vast(&format!("dev --matchers 3 --spares 1 --bots 5 {flags}")));
    let status = eventually("the bots have joined", || {
        let status = run(&mut vast("status --json")).json().remove(0);
        (status["clients"].as_u64() >= Some(5)).then_some(status)
    });
    assert_eq!(status["matchers"].as_array().unwrap().len(), 4);
    assert!(run(&mut vast("status")).success()[0].starts_with("MATCHER"));
    let client = |flags: &str| {
        let shell = Process::start(&mut vast(&format!("client --connect-timeout 60s {flags}")));
        shell.event("ready")["name"].as_str().unwrap().to_owned()
    };
    assert!(client("").starts_with("guest-"));
    assert_eq!(client(&format!("--name ann --ticket {}", dev.field("ticket"))), "ann");
    let ticket = run(&mut vast("ticket --name bob --role server")).success().remove(0);
    assert_eq!(client(&format!("--ticket {ticket}")), "bob");

    drop(dev);
    run(&mut vast("client")).assert_failure(2, "there is no ticket");
    assert_eq!(fs::read_dir(home.path().join(".cache/vast")).unwrap().count(), 0);
}
