//! The admin API over real HTTP on loopback, with the test as the entry server's loop.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, mpsc};
use std::thread;

use serde_json::{Value, json};
use vast_core::error::ErrorKind;
use vast_core::geometry::Xy;
use vast_core::io::Node;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::{Order, Phase, Report};
use vast_entry::admin::{Admin, AdminError, AdminSettings};
use vast_entry::{EntrySettings, Snapshot};

use crate::rig::{Answer, Rig, active, ann_at, report, warm_up_seconds};

const LOCAL: &str = "Host: localhost";

enum Event {
    Wake,
    Response(String),
}

struct Server {
    rig: Rig,
    admin: Admin,
    events: (mpsc::Sender<Event>, mpsc::Receiver<Event>),
}

struct Response {
    status: u16,
    head: String,
    body: String,
}

impl Response {
    fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

fn loopback() -> AdminSettings {
    AdminSettings::new(([127, 0, 0, 1], 0).into())
}

impl Server {
    fn start(rig: Rig, settings: AdminSettings) -> Self {
        let events = mpsc::channel();
        let sender = events.0.clone();
        let wake = Arc::new(move || sender.send(Event::Wake).unwrap());
        let admin = Admin::start(AdminSettings { wake: Some(wake), ..settings }).unwrap();
        Self { rig, admin, events }
    }

    fn request(&mut self, line: &str, headers: &[&str], body: &str) -> Response {
        let request = format!(
            "{line} HTTP/1.1\r\n{}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
            headers.join("\r\n"),
            body.len(),
        );
        let (address, sender) = (self.admin.address(), self.events.0.clone());
        self.admin.serve(self.rig.now, &mut self.rig.entry);
        thread::spawn(move || {
            let mut stream = TcpStream::connect(address).unwrap();
            stream.write_all(request.as_bytes()).unwrap();
            let mut response = String::new();
            // A reset after a refusal leaves what was read, which the test then judges.
            let _ = stream.read_to_string(&mut response);
            sender.send(Event::Response(response)).unwrap();
        });
        loop {
            if let Event::Response(response) = self.events.1.recv().unwrap() {
                let (head, body) = response.split_once("\r\n\r\n").unwrap();
                let status = head[9..12].parse().unwrap();
                return Response { status, head: head.into(), body: body.into() };
            }
            self.admin.serve(self.rig.now, &mut self.rig.entry);
            self.rig.entry.turn(self.rig.now, &mut self.rig.net);
        }
    }

    fn get(&mut self, path: &str) -> Response {
        self.request(&format!("GET {path}"), &[LOCAL], "")
    }

    fn post(&mut self, path: &str, body: Value) -> Response {
        let headers = [LOCAL, "Content-Type: application/json"];
        self.request(&format!("POST {path}"), &headers, &body.to_string())
    }
}

fn one_matcher(settings: AdminSettings) -> Server {
    Server::start(Rig::with([active(1, 0.0, 0.0)]), settings)
}

#[test]
fn status_and_metrics_show_the_matchers() {
    let busy = Report { clients: 7, neighbours: vec![MatcherId(3)], ..active(1, 1.5, -2.0) };
    let leaving = Report { clients: 2, phase: Phase::Retiring, ..active(3, 9.0, 9.0) };
    let rig = Rig::with([busy, report(2, Phase::Spare, None), leaving]);
    let render = Arc::new(|snapshot: &Snapshot| format!("matchers {}\n", snapshot.matchers.len()));
    let mut server =
        Server::start(rig, AdminSettings { render_metrics: Some(render), ..loopback() });

    let status = server.get("/api/status").json();
    let row = |m: &Value| json!([m["id"], m["state"], m["site"], m["clients"], m["neighbours"]]);
    assert_eq!(
        status["matchers"].as_array().unwrap().iter().map(row).collect::<Value>(),
        json!([
            [1, "active", [1.5, -2.0], 7, [3]],
            [2, "spare", null, 0, []],
            [3, "draining", [9.0, 9.0], 2, []],
        ])
    );
    assert_eq!(server.get("/metrics").body, "matchers 3\n");
}

#[test]
fn the_status_outlines_the_cell_of_each_active_matcher() {
    let leaving = Report { phase: Phase::Draining, ..active(2, 500.0, 500.0) };
    let rig = Rig::with([active(1, 100.0, 500.0), leaving, active(3, 500.0, 500.0)]);
    let status = Server::start(rig, loopback()).get("/api/status").json();
    let corners = |index: usize| {
        let cell: Option<Vec<[f64; 2]>> =
            serde_json::from_value(status["matchers"][index]["cell"].clone()).unwrap();
        let mut corners: Vec<_> = cell?.iter().map(|at| at.map(|it| it.round() as i32)).collect();
        corners.sort_unstable();
        Some(corners)
    };
    assert_eq!(corners(0).unwrap(), [[0, 0], [0, 1000], [300, 0], [300, 1000]]);
    assert_eq!(corners(1), None);
    assert_eq!(corners(2).unwrap(), [[300, 0], [300, 1000], [1000, 0], [1000, 1000]]);
}

#[test]
fn an_operator_drains_a_matcher() {
    let mut server = one_matcher(loopback());
    assert_eq!(server.post("/api/matchers/2/drain", json!({})).status, 404);
    assert_eq!(server.post("/api/matchers/one/drain", json!({})).status, 400);
    assert_eq!(server.get("/api/matchers/1/drain").status, 405);
    assert_eq!(server.rig.orders(1), []);
    assert_eq!(server.post("/api/matchers/1/drain", json!({})).status, 200);
    assert_eq!(server.rig.orders(1), [Order::Drain]);
}

#[test]
fn an_operator_bans_unbans_and_disconnects_a_name() {
    let mut server = one_matcher(loopback());
    let ann = || json!({ "game": "game", "name": "ann" });
    assert_eq!(server.post("/api/ban", ann()).status, 200);
    assert_eq!(server.get("/api/bans").json()["bans"][0]["name"], "ann");
    assert_eq!(server.rig.ask(ann_at(0.0, 0.0)), Answer::Closed(ErrorKind::Banned));
    assert_eq!(server.post("/api/unban", ann()).status, 200);
    assert_eq!(server.post("/api/disconnect", ann()).status, 200);
    assert_eq!(server.rig.ask(ann_at(0.0, 0.0)), Answer::Go(1));
    assert_eq!(server.rig.orders(1).len(), 3);
}

#[test]
fn a_bad_body_is_refused_with_its_cause() {
    let mut server = one_matcher(loopback());
    for (body, cause) in [
        (json!({ "name": "ann" }), "game"),
        (json!({ "game": "g", "name": "a\u{1b}[2J" }), "control character"),
        (json!({ "game": "g", "name": "ann", "second": 5 }), "second"),
        (json!({ "game": "g", "name": "ann", "seconds": 0 }), "nonzero"),
        (json!({ "game": "g", "name": "a".repeat(5000) }), "limit"),
    ] {
        let response = server.post("/api/ban", body);
        assert_eq!(response.status, 400);
        assert!(response.body.contains(cause), "{}", response.body);
    }
}

#[test]
fn other_sites_and_other_host_names_are_refused() {
    let mut server = one_matcher(loopback());
    let refused: [&[&str]; 7] = [
        &[LOCAL, "Origin: http://other.example"],
        &[LOCAL, "Origin: null"],
        &[LOCAL, "Origin: http://localhost:1"],
        &[LOCAL, "Sec-Fetch-Site: cross-site"],
        &[LOCAL, "Sec-Fetch-Site: same-site"],
        &["Host: other.example", "Origin: http://other.example", "Sec-Fetch-Site: same-origin"],
        &["Host: 127.0.0.1.other.example"],
    ];
    for headers in refused {
        for line in ["POST /api/matchers/1/drain", "GET /api/status"] {
            assert_eq!(server.request(line, headers, "").status, 403, "{headers:?}");
        }
    }
    assert_eq!(server.rig.orders(1), []);
    let own_page = ["Host: [::1]:8080", "Origin: http://[::1]:8080"];
    assert_eq!(server.request("GET /api/status", &own_page, "").status, 200);
}

#[test]
fn a_token_guards_all_but_the_probes_and_the_page() {
    let mut server = one_matcher(AdminSettings { token: Some("sesame".into()), ..loopback() });
    for path in ["/api/status", "/api/map", "/api/bans", "/metrics"] {
        let mut with = |header: &str| {
            server.request(&format!("GET {path}"), &["Host: vast.example", header], "").status
        };
        let wrong = ["X: none", "Authorization: Bearer sesam", "Authorization: Basic sesame"];
        assert_eq!(wrong.map(&mut with), [401; 3]);
        assert_eq!(with("Authorization: Bearer sesame"), 200);
    }
    for path in ["/api/matchers/1/drain", "/api/ban", "/api/unban", "/api/disconnect", "/api/bots"]
    {
        assert_eq!(server.post(path, json!({})).status, 401);
    }
    assert_eq!(["/healthz", "/readyz", "/"].map(|path| server.get(path).status), [200; 3]);
    assert!(server.get("/").head.contains("content-security-policy: default-src 'none'"));
}

#[test]
fn it_does_not_start_open_to_the_network_or_on_a_port_in_use() {
    let open = Admin::start(AdminSettings::new(([0, 0, 0, 0], 0).into()));
    assert!(matches!(open, Err(AdminError::TokenNeeded(_))));
    let empty = Admin::start(AdminSettings { token: Some(String::new()), ..loopback() });
    assert!(matches!(empty, Err(AdminError::TokenUnusable)));
    let first = Admin::start(loopback()).unwrap();
    let second = Admin::start(AdminSettings::new(first.address()));
    assert!(matches!(second, Err(AdminError::Listen(..))));
}

#[test]
fn it_is_healthy_at_once_and_ready_after_the_warm_up() {
    let mut server = Server::start(Rig::new(EntrySettings::default()), loopback());
    assert_eq!((server.get("/healthz").status, server.get("/readyz").status), (200, 503));
    server.rig.run(warm_up_seconds());
    assert_eq!(server.get("/readyz").status, 200);
}

#[test]
fn bots_are_sent_only_where_there_are_some() {
    assert_eq!(one_matcher(loopback()).post("/api/bots", json!({ "at": [1, 2] })).status, 404);

    let (sender, spots) = mpsc::channel();
    let gather = Arc::new(move |spot| sender.send(spot).unwrap());
    let mut server = one_matcher(AdminSettings { gather_bots: Some(gather), ..loopback() });
    let bodies = [json!({ "at": [1, 2] }), json!({ "at": [1e26, 0] }), json!({ "at": null })];
    assert_eq!(bodies.map(|body| server.post("/api/bots", body).status), [200, 400, 200]);
    assert_eq!(spots.try_iter().collect::<Vec<_>>(), [Some(Xy::new(1.0, 2.0)), None]);
}
