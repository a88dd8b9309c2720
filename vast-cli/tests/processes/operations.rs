//! What an operator does to a running cluster.

use std::fs;

use vast_client::{ErrorKind, Event};

use crate::cluster::{Cluster, EAST, Server, WEST, patient, spot};
use crate::process::{Process, eventually, run, vast};
use crate::traffic::{Traffic, done, heard};

fn get(server: &Server, path: &str) -> String {
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let url = format!("http://{}{path}", server.field("admin"));
    agent.get(url).call().unwrap().body_mut().read_to_string().unwrap()
}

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
    assert_eq!([get(pair, "/healthz"), get(pair, "/readyz")], ["ok\n"; 2]);
    let metrics = get(pair, "/metrics");
    for line in [
        "vast_matcher_publications_total{matcher=\"0\"} 1\n",
        "vast_matcher_phase{matcher=\"1\",phase=\"active\"} 1\n",
        "vast_net_kernel_drops_total{matcher=\"0\"} ",
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
    assert!(get(&cluster.entries[0], "/metrics").contains("\nvast_net_connections "));

    done(ann.leave());
    cluster.matchers[0].process.signal("TERM");
    let ended = cluster.matchers[0].process.finish();
    let logs: Result<Vec<serde_json::Value>, _> =
        ended.stderr.lines().map(serde_json::from_str).collect();
    assert!(ended.code == Some(0) && !logs.unwrap().is_empty());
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
