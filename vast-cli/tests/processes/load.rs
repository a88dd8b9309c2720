//! `vast load`, on small crowds and with drains long enough for a very busy machine.

use std::process::Command;
use std::time::{Duration, SystemTime};

use serde_json::Value;
use tempfile::TempDir;

use crate::cluster::Cluster;
use crate::process::{run, vast};

/// A still crowd has no tolerance, and reliable messages no excuse, so every count is exact.
const EXACT: &str = "--clients 24 --side 300 --movement still --reliable --rate 5 \
                     --warm-up 0s --duration 1s --drain 3s --json";

fn home() -> TempDir {
    tempfile::tempdir().unwrap()
}

#[track_caller]
fn report(command: &mut Command) -> Value {
    let [report] = run(command).json().try_into().unwrap();
    report
}

#[track_caller]
fn assert_exact(report: &Value) {
    assert!(report["expected"].as_u64().unwrap() > 300, "{report}");
    assert_eq!(report["delivery_ratio"], 1.0, "{report}");
    assert_eq!(report["delivered_per_second"].as_f64(), report["expected"].as_f64());
    assert_eq!([&report["duplicates"], &report["unexpected"], &report["errors"]], [0, 0, 0]);
}

#[test]
fn two_threads_get_exactly_what_the_oracle_expects_from_a_cluster_of_their_own() {
    let home = home();
    let flags = "--matchers 4 --threads 2 --html out.html --min-delivery-ratio 1";
    let report = report(&mut vast(home.path(), &format!("load arena {EXACT} {flags}")));
    assert_exact(&report);
    assert_eq!(report["clients"], 24);
    assert_eq!(report["published_per_second"], 120.0);
    assert!(report["latency_ms"]["p50"].as_f64().unwrap() > 0.0);
    assert!(report["bytes_per_delivery"].as_f64().unwrap() > 32.0);
    let page = std::fs::read_to_string(home.path().join("out.html")).unwrap();
    assert!(page.contains("<polyline") && !page.contains("src=") && !page.contains("href="));
}

#[test]
fn the_reports_of_two_generators_merge_into_that_of_the_whole_crowd() {
    let cluster = Cluster::start("", 1, &["0,0"]);
    let ticket = cluster.ticket("--name *");
    let start = humantime::format_rfc3339(SystemTime::now() + Duration::from_secs(8));
    std::thread::scope(|scope| {
        for shard in [1, 2] {
            let flags = format!("--ticket {ticket} --shard {shard}/2 --start-at {start}");
            let mut command = vast(cluster.path(), &format!("load arena {EXACT} {flags}"));
            let path = cluster.path().join(format!("{shard}.json"));
            scope.spawn(move || std::fs::write(path, report(&mut command).to_string()).unwrap());
        }
    });
    let merged = report(&mut vast(cluster.path(), "load --json --merge 1.json 2.json"));
    assert_exact(&merged);
    assert_eq!(merged["clients"], 24);
    run(&mut vast(cluster.path(), "load --merge 1.json 1.json")).assert_failure(1, "overlaps");
    let strict = "load --json --merge 1.json 2.json --max-p99 1us";
    run(&mut vast(cluster.path(), strict)).assert_failure(1, "missed: p99");
}

#[test]
fn a_killed_matcher_shows_as_loss_and_fails_the_threshold() {
    let flags = "--matchers 2 --fault kill@0s --drain 0s --min-delivery-ratio 0.999";
    let ended = run(&mut vast(home().path(), &format!("load arena {EXACT} {flags}")));
    ended.assert_failure(1, "missed: the delivery ratio");
    let report: Value = serde_json::from_str(&ended.stdout[0]).unwrap();
    assert_eq!(report["server"]["faults"][0]["kind"], "kill");
}

#[test]
fn misbehaving_clients_cost_the_crowd_nothing() {
    let flags = "--stalled-readers 1 --flooders 1 --half-open 20";
    let report = report(&mut vast(home().path(), &format!("load arena {EXACT} {flags}")));
    assert_exact(&report);
    for count in report["server"]["nuisance"].as_object().unwrap().values() {
        assert!(count.as_u64().unwrap() > 0, "{}", report["server"]);
    }
}

/// Checks what holds however slowly a scene runs, and gives its report.
#[track_caller]
fn scene(arguments: &str) -> Value {
    let timing = "--warm-up 0s --duration 1s --drain 3s --json";
    let report = report(&mut vast(home().path(), &format!("load {arguments} {timing}")));
    for mishap in ["duplicates", "unexpected", "forbidden", "reordered", "errors", "disconnects"] {
        assert_eq!(report[mishap], 0, "{mishap} in {report}");
    }
    let number =
        |field: &str| report[field].as_f64().unwrap_or_else(|| panic!("{field}: {report}"));
    assert!(number("near_rate") > 0.0 && number("client_bytes_per_second") > 0.0, "{report}");
    assert!(number("position_error_max") > 0.0 && number("position_error_max") <= 0.01);
    assert!(number("rotation_error_max") > 0.0 && number("rotation_error_max") <= 0.001);
    report
}

#[test]
fn a_battle_judges_a_sample_of_its_clients_and_tells_near_from_far() {
    let report = scene("battle --clients 56 --judged-clients 3 --rate 5 --matchers 2 --threads 2");
    assert_eq!([&report["clients"], &report["judged_clients"]], [56, 3]);
    assert_eq!(report["expected"], 3 * 50 * 5);
    assert!(report["far_rate"].as_f64().unwrap() > 0.0, "{report}");
    assert_eq!(report["generator"]["sockets"], "own");
}

#[test]
fn a_swarm_owes_its_watchers_every_version_of_the_game_servers_objects() {
    let report = scene("swarm --clients 3 --server-objects 120 --rate 5 --sockets shared");
    assert_eq!(report["expected"], 3 * 120 * 5);
    assert_eq!(report["generator"]["sockets"], "shared");
}

#[test]
fn restricted_objects_reach_their_teams_and_no_other() {
    let flags = "--clients 20 --rate 5 --matchers 2 --restricted 1";
    let report = scene(&format!("battle {flags}"));
    // Each of the 20 judged clients is owed about nine in ten of the other 19 objects, five times.
    assert!((1500..1900).contains(&report["expected"].as_u64().unwrap()), "{report}");
    assert!(report["stale_ms_max"].as_f64().unwrap() < 3500.0, "an object never entered: {report}");
}

#[test]
fn every_input_arrives_once_and_in_order_over_lossy_lines() {
    let flags = "--clients 12 --rate 30 --matchers 2 --warm-up 0s --duration 1s --drain 3s --json";
    let report = report(&mut vast(home().path(), &format!("load inputs {flags}")));
    assert_eq!([&report["expected"], &report["lost"], &report["reordered"]], [12 * 31, 0, 0]);
    assert_eq!([&report["duplicates"], &report["unexpected"], &report["errors"]], [0, 0, 0]);
    assert!(report["latency_ms"]["p50"].as_f64().unwrap() >= 40.0, "{report}");
}

#[test]
fn asteroids_stay_within_their_precision_when_packets_are_lost() {
    let report = scene("asteroids --server-objects 60 --loss 0.2");
    assert!(report["lost"].as_u64().unwrap() > 0, "{report}");
}

#[test]
fn a_crowd_on_bad_lines_gets_every_reliable_publication() {
    let line = "--delay 20ms --jitter 5ms --loss 0.02 --megabits-per-second 5";
    let report = report(&mut vast(home().path(), &format!("load arena {EXACT} {line}")));
    assert_exact(&report);
    // No delivery can be quicker than its two lines, however idle the machine.
    assert!(report["latency_ms"]["p50"].as_f64().unwrap() >= 40.0, "{report}");
}

#[test]
fn wrong_usage_is_refused_before_anything_starts() {
    let home = home();
    std::fs::write(home.path().join("my.toml"), "version = 1\n\nclient = 5\n").unwrap();
    for (arguments, cause) in [
        ("load aréna", "did you mean `arena`?"),
        ("load my.toml", "my.toml, line 3: unknown key `client`; did you mean `clients`?"),
        ("load arena --clients 0", "0 is not from 1 to"),
        ("load arena --duration 0s", "`duration` must be more than zero"),
        ("load arena --speed 5000", "covers a whole area"),
        ("load arena --fault kill@1m", "past the duration"),
        ("load arena --ticket x --flooders 1", "only for a cluster that `vast load` starts"),
        ("load battle --payload 100", "a scene has no area, payload or churn"),
        ("load battle --movement gather", "must be `roam`, `tumble` or `still`"),
        ("load arena --movement tumble", "need a scenario with a `[scene]`"),
        ("load arena --judged-clients 5", "for a scenario with a `[scene]`"),
        ("load arena --restricted 0.1", "for a scenario with a `[scene]`"),
        ("load battle --restricted 0.1 --ticket x", "a ticket for each team"),
        ("load inputs --payload 513", "512"),
        ("load inputs --movement wander", "must be `still`"),
        ("load arena --target redis --loss 0.1", "are for --target vast"),
        ("load arena --target redis --delay 5ms", "are for --target vast"),
        ("load arena --sockets shared --jitter 5ms", "a line for each client"),
        ("load arena --megabits-per-second 0", "0 is not from 0.01 to"),
        ("load objects --target redis", "only --target vast has objects"),
    ] {
        run(&mut vast(home.path(), arguments)).assert_failure(2, cause);
    }
}

#[test]
#[ignore = "needs redis-server and nats-server"]
fn brokers_deliver_exactly_what_the_oracle_expects_and_more() {
    for target in ["redis", "nats"] {
        let home = home();
        let mut command = vast(home.path(), &format!("load arena {EXACT} --target {target}"));
        let report = report(command.env("PATH", std::env::var_os("PATH").unwrap()));
        assert_exact(&report);
        assert!(report["irrelevant_per_delivery"].as_f64().unwrap() > 0.1);
    }
}
