//! A cluster of processes, set up as an operator would.

use std::fs;
use std::io::PipeWriter;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;
use vast_client::{Client, Connector, Error, Point};

use crate::process::{PATIENCE, Process, eventually, run, vast};

/// On a very busy machine, a test that is not about a time-out must not meet one.
const PATIENT: [(&str, &str); 6] = [
    ("failure_timeout", "30s"),
    ("client_timeout", "60s"),
    ("login_timeout", "60s"),
    ("entry_timeout", "60s"),
    ("drain_timeout", "60s"),
    ("warm_up", "0s"),
];

pub(crate) struct Server {
    pub(crate) process: Process,
    pub(crate) ready: Value,
}

impl Server {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self::start_with(command, Stdio::piped())
    }

    fn start_with(command: &mut Command, stderr: Stdio) -> Self {
        let process = Process::start_with(command.arg("--json"), Stdio::piped(), stderr);
        Self { ready: process.event("ready"), process }
    }

    pub(crate) fn field(&self, name: &str) -> &str {
        self.ready[name].as_str().unwrap()
    }

    pub(crate) fn id(&self) -> u64 {
        self.ready["id"].as_u64().unwrap()
    }

    /// The value of one series of its metrics, such as `vast_matcher_clients{matcher="0"}`.
    #[track_caller]
    pub(crate) fn metric(&self, series: &str) -> f64 {
        let text = self.call("/metrics", None);
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.expect(series).parse().unwrap()
    }

    /// GETs `path` at the admin address, or POSTs `body` to it. It must succeed.
    #[track_caller]
    pub(crate) fn call(&self, path: &str, body: Option<Value>) -> String {
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let url = format!("http://{}{path}", self.field("admin"));
        let response = match body {
            Some(body) => agent.post(url).content_type("application/json").send(body.to_string()),
            None => agent.get(url).call(),
        };
        response.expect(path).body_mut().read_to_string().unwrap()
    }
}

pub(crate) struct Cluster {
    pub(crate) entries: Vec<Server>,
    pub(crate) matchers: Vec<Server>,
    /// Where servers log, if not to their `Process`.
    pub(crate) stderr: Option<PipeWriter>,
    addresses: Vec<String>,
    dir: TempDir,
}

impl Cluster {
    /// Keys and a vast.toml that holds `settings`, and nothing running.
    pub(crate) fn init(settings: &str) -> Self {
        let dir = TempDir::new().unwrap();
        run(&mut vast(dir.path(), "init etc")).success();
        let path = dir.path().join("etc/vast.toml");
        let mut text = fs::read_to_string(&path).unwrap() + settings + "\n";
        for (key, value) in PATIENT.iter().filter(|(key, _)| !settings.contains(key)) {
            text += &format!("{key} = {value:?}\n");
        }
        fs::write(path, text).unwrap();
        Self { entries: Vec::new(), matchers: Vec::new(), stderr: None, addresses: Vec::new(), dir }
    }

    /// So many entry servers, and a matcher at each site.
    pub(crate) fn start(settings: &str, entries: usize, sites: &[&str]) -> Self {
        let mut cluster = Self::init(settings);
        (0..entries).for_each(|_| cluster.add_entry());
        for site in sites {
            cluster.add_matcher(&format!("--site {site}"));
        }
        cluster
    }

    pub(crate) fn path(&self) -> &Path {
        self.dir.path()
    }

    pub(crate) fn vast(&self, arguments: &str) -> Command {
        vast(self.path(), &format!("{arguments} --config etc/vast.toml"))
    }

    /// `vast` with `--entry` for every entry server.
    pub(crate) fn dialling(&self, arguments: &str) -> Command {
        self.vast(&format!("{arguments} --entry {}", self.addresses.join(" ")))
    }

    /// `vast` with `--admin` for the first entry server.
    pub(crate) fn admin(&self, arguments: &str) -> Command {
        self.vast(&format!("{arguments} --admin {}", self.entries[0].field("admin")))
    }

    fn server(&self, mut command: Command) -> Server {
        let stderr = self.stderr.as_ref().map(|pipe| pipe.try_clone().unwrap().into());
        Server::start_with(&mut command, stderr.unwrap_or_else(Stdio::piped))
    }

    fn entry(&self, flags: &str) -> Server {
        self.server(self.vast(&format!("entry --admin 127.0.0.1:0 {flags}")))
    }

    pub(crate) fn add_entry(&mut self) {
        let entry = self.entry("--listen 127.0.0.1:0");
        self.addresses.push(entry.field("listen").to_owned());
        self.entries.push(entry);
    }

    /// In the place of one that has exited.
    pub(crate) fn restart_entry(&mut self, index: usize) {
        let flags = format!("--listen {} --warm-up 1500ms", self.addresses[index]);
        self.entries[index] = self.entry(&flags);
    }

    pub(crate) fn add_matcher(&mut self, flags: &str) {
        let matcher = self.server(self.dialling(&format!("matcher {flags}")));
        for entry in 0..self.entries.len() {
            let is_it = |row: &Value| row["id"] == matcher.id() && row["phase"] != "joining";
            eventually("it has reported", || self.status(entry).iter().any(is_it).then_some(()));
        }
        self.matchers.push(matcher);
    }

    /// The matchers that one entry server knows.
    pub(crate) fn status(&self, entry: usize) -> Vec<Value> {
        let arguments = format!("status --json --admin {}", self.entries[entry].field("admin"));
        run(&mut self.vast(&arguments)).json()[0]["matchers"].as_array().unwrap().clone()
    }

    pub(crate) fn ticket(&self, flags: &str) -> String {
        run(&mut self.dialling(&format!("ticket {flags}"))).success().remove(0)
    }

    pub(crate) fn connector(&self, name: &str) -> Connector {
        patient(&self.ticket(&format!("--name {name}")))
    }

    pub(crate) fn try_client(&self, name: &str, x: f64) -> Result<Client, Error> {
        self.connector(name).connect(spot(x)).wait()
    }

    #[track_caller]
    pub(crate) fn client(&self, name: &str, x: f64) -> Client {
        self.try_client(name, x).unwrap()
    }

    /// `vast client`, once it is ready.
    pub(crate) fn shell(&self, name: &str) -> Process {
        self.shell_at(name, "-5,-7.5")
    }

    pub(crate) fn shell_at(&self, name: &str, at: &str) -> Process {
        self.shell_with(name, "", &format!("--at {at}"))
    }

    /// The same, with flags for `vast ticket` and for `vast client`.
    pub(crate) fn shell_with(&self, name: &str, grants: &str, flags: &str) -> Process {
        let ticket = self.ticket(&format!("--name {name} {grants}"));
        let arguments = format!("client --ticket {ticket} {flags} --connect-timeout 60s");
        let shell = Process::start(&mut vast(self.path(), &arguments));
        assert_eq!(shell.event("ready")["name"], name);
        shell
    }
}

pub(crate) fn patient(ticket: &str) -> Connector {
    Connector::new(ticket).connect_timeout(PATIENCE).resume_timeout(PATIENCE)
}

/// The tests' sites and clients all lie on one line.
pub(crate) fn spot(x: f64) -> Point {
    Point::new(x, 500.0)
}

pub(crate) const WEST: &str = "250,500";
pub(crate) const EAST: &str = "750,500";
