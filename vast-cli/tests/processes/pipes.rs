//! Servers whose stdout or stderr is a pipe that nobody reads.

use std::io::{BufRead, BufReader, PipeReader, PipeWriter, Write, pipe};
use std::process::Stdio;

use rustix::io::ioctl_fionbio;
use tempfile::TempDir;
use vast_client::{Area, Event};

use crate::cluster::{Cluster, EAST, WEST, patient, spot};
use crate::process::{PATIENCE, Process, eventually, run, vast};
use crate::traffic::{Traffic, done, heard};

/// A pipe full of blank lines, so that the next write to it blocks.
fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, mut writer) = pipe().unwrap();
    ioctl_fionbio(&writer, true).unwrap();
    while writer.write(b"\n").is_ok() {}
    ioctl_fionbio(&writer, false).unwrap();
    (reader, writer)
}

#[track_caller]
fn assert_stops(process: &mut Process) {
    process.signal("TERM");
    eventually("it has exited", || process.has_exited().then_some(()));
    process.finish().success();
}

#[test]
fn logins_delivery_and_a_drain_go_on_while_stderr_is_full() {
    let (_unread, stderr) = full_pipe();
    let mut cluster = Cluster::init("log = 'debug'");
    cluster.stderr = Some(stderr);
    cluster.add_entry();
    for site in [WEST, EAST] {
        cluster.add_matcher(&format!("--site {site}"));
    }
    let mut traffic = Traffic::start(&cluster, 250.0, 750.0);
    assert_stops(&mut cluster.matchers[1].process);
    cluster.client("newcomer", 750.0);
    traffic.assert_nothing_lost();
    assert_stops(&mut cluster.entries[0].process);
}

#[test]
fn every_log_line_is_either_written_in_the_end_or_counted_as_dropped() {
    const REQUESTS: usize = 4500;
    let (reader, stderr) = full_pipe();
    let mut cluster = Cluster::init("");
    cluster.stderr = Some(stderr);
    cluster.add_entry();
    cluster.stderr = None;
    let entry = &mut cluster.entries[0];

    // The entry server logs each of these requests.
    let agent = ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE));
    let agent = agent.build().new_agent();
    let url = format!("http://{}/api/disconnect", entry.field("admin"));
    for _ in 0..REQUESTS {
        let request = agent.post(&url).content_type("application/json");
        let mut response = request.send(r#"{"game":"chess","name":"ann"}"#).unwrap();
        response.body_mut().read_to_string().unwrap();
    }
    let dropped = entry.metric("vast_log_dropped_lines_total") as usize;
    assert!(dropped > 0);

    // Reading begins only once the server is on its way out.
    entry.process.signal("TERM");
    let lines: Vec<String> = BufReader::new(reader).lines().map(Result::unwrap).collect();
    let written = lines.iter().filter(|line| line.contains("asked to disconnect")).count();
    assert_eq!(written + dropped, REQUESTS);
    assert!(lines.last().unwrap().ends_with(&format!("lines={dropped}")), "{:?}", lines.last());
    entry.process.finish().success();
}

#[test]
fn a_development_cluster_serves_and_stops_while_both_streams_are_full() {
    let (home, (_unread, both)) = (TempDir::new().unwrap(), full_pipe());
    let flags = "--listen 127.0.0.1:0 --admin 127.0.0.1:0 --matchers 2 --log debug --json";
    let patience = "--failure-timeout 30s --client-timeout 60s --login-timeout 60s";
    let mut command = vast(home.path(), &format!("dev {flags} {patience}"));
    let mut dev = Process::start_with(&mut command, both.try_clone().unwrap().into(), both.into());
    let ticket = eventually("it has started", || {
        run(&mut vast(home.path(), "ticket --name *")).stdout.pop()
    });

    let [ann, mut bob] = [("ann", 250.0), ("bob", 750.0)]
        .map(|(name, x)| done(patient(&ticket).name(name).connect(spot(x))));
    done(bob.subscribe("chat", Area::everywhere()));
    ann.publish("chat", ann.position(), "hi").unwrap();
    heard(&mut bob, |event| matches!(event, Event::Message(_)).then_some(()));
    assert_stops(&mut dev);
}

#[test]
fn the_ndn_gateway_stops_when_asked_while_stdout_is_full() {
    let (cluster, (_unread, stdout)) = (Cluster::start("", 1, &[WEST]), full_pipe());
    let flags = "--prefix /p --listen tcp://127.0.0.1:0 --stats 1ms --json";
    let arguments = format!("ndn {flags} --ticket {}", cluster.ticket("--name *"));
    let mut command = vast(cluster.path(), &arguments);
    let mut gateway = Process::start_with(&mut command, stdout.into(), Stdio::piped());
    gateway.logged("serving");
    assert_stops(&mut gateway);
}

#[test]
fn a_command_that_fails_exits_while_stderr_is_full() {
    let (home, (_unread, stderr)) = (TempDir::new().unwrap(), full_pipe());
    let mut entry =
        Process::start_with(&mut vast(home.path(), "entry"), Stdio::piped(), stderr.into());
    assert_eq!(entry.finish().code, Some(2));
}
