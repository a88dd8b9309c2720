//! What the first release stored still opens, and what it served is still served.

use std::fs;

use serde_json::{Value, json};
use vast_net::Ticket;

use crate::cluster::{Cluster, Server, WEST};
use crate::process::{Process, eventually, run, vast};
use crate::snapshot::{assert_snapshot, compat};

/// A line for each field, with its type.
fn shape(path: &str, value: &Value) -> Vec<String> {
    let kind = match value {
        Value::Object(fields) => {
            return fields
                .iter()
                .flat_map(|(key, it)| shape(&format!("{path}.{key}"), it))
                .collect();
        }
        Value::Array(items) if items.first().is_some_and(Value::is_object) => {
            return items.iter().flat_map(|item| shape(&format!("{path}[]"), item)).collect();
        }
        Value::Array(_) => "array",
        Value::String(_) => "string",
        Value::Number(_) => "number",
        Value::Bool(_) => "boolean",
        Value::Null => "null",
    };
    vec![format!("{path}: {kind}")]
}

/// The shape of a route's answer, which must be a success.
fn route(server: &Server, route: &str, path: &str, body: Option<Value>) -> Vec<String> {
    let name = format!("{} {route}", if body.is_some() { "POST" } else { "GET" });
    let text = server.call(path, body);
    serde_json::from_str(&text).map_or(vec![name.clone()], |json| shape(&(name + " "), &json))
}

#[test]
fn the_first_releases_settings_keys_ticket_and_input_lines_work() {
    let folder = compat("v1");
    let start = |arguments: &str| Server::start(&mut vast(&folder, arguments));
    let entry = start("entry");
    let address = entry.field("listen");
    let _matcher = start(&format!("matcher --entry {address}"));

    // Only the port differs from when the ticket was made.
    let old = Ticket::parse(&fs::read_to_string(folder.join("ticket.txt")).unwrap()).unwrap();
    assert_eq!(old.entries(), ["127.0.0.1:4433".into()]);
    let old = Ticket::new(vec![address.into()], old.trust().clone(), old.token().to_owned());
    let new = run(&mut vast(&folder, &format!("ticket --name ann --entry {address}"))).success();
    let input = fs::read_to_string(folder.join("client.jsonl")).unwrap();
    for ticket in [&old.to_string(), &new[0]] {
        let arguments = format!("client --connect-timeout 60s --ticket {ticket}");
        let mut client = Process::start(&mut vast(&folder, &arguments));
        client.write(&input);
        let lines = client.finish().json();
        let done = lines.iter().filter(|line| line["event"] == "ok").count();
        assert_eq!(done, input.lines().count(), "{lines:?}");
    }
    assert!(run(&mut vast(&folder, "keys status")).success()[0].contains("one set of keys"));
}

#[test]
fn the_first_releases_report_opens_and_reports_keep_their_fields() {
    let folder = compat("v1");
    let stored = fs::read_to_string(folder.join("report.json")).unwrap();
    let stored: Value = serde_json::from_str(&stored).unwrap();
    let mut read = run(&mut vast(&folder, "load --json --merge report.json")).json().remove(0);
    for field in ["clients", "expected", "delivery_ratio", "latency_ms", "bytes_per_delivery"] {
        assert_eq!(read[field], stored[field], "{field}");
    }
    read.as_object_mut().unwrap().remove("raw");
    assert_snapshot("report.txt", shape("", &read));
}

#[test]
fn servers_keep_their_routes_metrics_and_json_lines() {
    let mut cluster = Cluster::start("", 1, &[WEST]);
    cluster.add_matcher("--site 750,500 --admin 127.0.0.1:0");
    let (entry, matcher) = (&cluster.entries[0], &cluster.matchers[1]);
    let flags = "--listen 127.0.0.1:0 --admin 127.0.0.1:0 --matchers 1 --bots 1";
    let dev = Server::start(&mut vast(cluster.path(), &format!("dev {flags}")));
    let flags = "--prefix /p --listen tcp://127.0.0.1:0 --stats 10ms";
    let ticket = cluster.ticket("--name *");
    let ndn = Server::start(&mut vast(cluster.path(), &format!("ndn {flags} --ticket {ticket}")));

    let servers = [("entry", entry), ("matcher", matcher), ("dev", &dev), ("ndn", &ndn)];
    let ready = servers.map(|(name, server)| shape(&format!("vast {name}: ready"), &server.ready));
    let stats = shape("vast ndn: stats", &ndn.process.event("stats"));
    assert_snapshot("server-lines.txt", [ready.concat(), stats].concat());

    let series = |(name, server): &(&str, &Server)| -> Vec<String> {
        let text = server.call("/metrics", None);
        let samples = text.lines().filter(|line| !line.starts_with('#'));
        samples.map(|line| format!("{name}: {}", line.rsplit_once(' ').unwrap().0)).collect()
    };
    assert_snapshot("metrics.txt", servers[..2].iter().flat_map(series));

    let is_active = |row: &Value| row["phase"] == "active";
    eventually("both are active", || cluster.status(0).iter().all(is_active).then_some(()));
    let get = |path: &str| route(entry, path, path, None);
    let post = |path: &str, body: Value| route(entry, path, path, Some(body));
    let drain = format!("/api/matchers/{}/drain", matcher.id());
    let routes = [
        ["/", "/healthz", "/readyz", "/metrics", "/api/status", "/api/map"].map(get).concat(),
        post("/api/ban", json!({"game": "chess", "name": "ann", "seconds": 3600})),
        get("/api/bans"),
        post("/api/unban", json!({"game": "chess", "name": "ann"})),
        post("/api/disconnect", json!({"game": "chess", "name": "ann"})),
        route(&dev, "/api/bots", "/api/bots", Some(json!({"at": [1, 2]}))),
        route(entry, "/api/matchers/ID/drain", &drain, Some(json!({}))),
    ];
    assert_snapshot("routes.txt", routes.concat());
}
