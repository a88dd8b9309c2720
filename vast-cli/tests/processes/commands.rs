//! Wrong usage, wrong settings and absent servers.

use std::fs;
use std::net::{TcpListener, UdpSocket};

use crate::cluster::{Cluster, WEST};
use crate::process::{run, vast};

#[test]
fn wrong_usage_exits_with_2_and_names_the_cause() {
    let cluster = Cluster::init("");
    for (arguments, cause) in [
        ("matcher", "--entry"),
        ("matcher --entry nowhere", "not HOST:PORT"),
        ("matcher --entry 127.0.0.1:1 --site 1,nan", "--site"),
        ("matcher --entry 127.0.0.1:1 --site 1,1 --spare", "cannot be used with"),
        ("matcher --entry 127.0.0.1:1 --max-clients 0", "the least is 1"),
        ("matcher --entry 127.0.0.1:1 --listen 127.0.0.1:65535 --count 2", "last port"),
        ("entry --max-clients 5", "unexpected argument"),
        ("ticket --entry 127.0.0.1:1 --name a/b", "contains `/`"),
        ("ticket --entry 127.0.0.1:1 --name ann --ttl 60", "with a unit"),
        ("ticket --entry 127.0.0.1:1 --name ann --role god", "player, server"),
        ("dev --matchers 0", "--matchers"),
        ("dev --flush-interval-min 1s", "is above `flush_interval_max`"),
    ] {
        let ended = run(&mut cluster.vast(arguments));
        ended.assert_failure(2, cause);
        assert!(ended.stdout.is_empty());
    }
    run(&mut vast(cluster.path(), "entry")).assert_failure(2, "vast init");
    run(&mut vast(cluster.path(), "ticket --name ann")).assert_failure(2, "vast dev");
    run(&mut vast(cluster.path(), "client --ticket x --at 1e26,0")).assert_failure(2, "--at");
    run(cluster.vast("entry").env("VAST_CALM", "soon")).assert_failure(2, "VAST_CALM");
}

#[test]
fn init_never_overwrites() {
    let cluster = Cluster::init("");
    let key = || fs::read(cluster.path().join("etc/signing/ca.key")).unwrap();
    let before = key();
    run(&mut vast(cluster.path(), "init etc")).assert_failure(1, "already exists");
    fs::remove_file(cluster.path().join("etc/vast.toml")).unwrap();
    run(&mut vast(cluster.path(), "init etc")).assert_failure(1, "never overwritten");
    assert_eq!(key(), before);
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file_in_any_encoding() {
    let cluster = Cluster::init("entry = ['file:1']");
    let path = cluster.path().join("etc/vast.toml");
    let text = format!("\u{feff}{}", fs::read_to_string(&path).unwrap().replace('\n', "\r\n"));
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    fs::write(&path, utf16(&text)).unwrap();
    let entries = |variable: &str, flags: &str| {
        let mut command = cluster.vast(&format!("ticket --name ann {flags}"));
        let ticket = run(command.env("VAST_ENTRY", variable)).success().remove(0);
        let ticket = vast_net::Ticket::parse(&ticket).unwrap();
        ticket.entries().iter().map(ToString::to_string).collect::<Vec<_>>()
    };
    assert_eq!(entries("", ""), ["file:1"]);
    assert_eq!(entries("a:1,[::1]:2", ""), ["a:1", "[::1]:2"]);
    assert_eq!(entries("a:1", "--entry b:1 --entry c:1 d:1"), ["b:1", "c:1", "d:1"]);

    fs::write(&path, utf16(&format!("{text}max_client = 5\r\n"))).unwrap();
    let line = text.lines().count() + 1;
    let message = format!("line {line}: unknown setting `max_client`; did you mean `max_clients`?");
    run(&mut cluster.vast("entry")).assert_failure(1, &message);
}

#[test]
fn a_port_in_use_is_named() {
    let cluster = Cluster::init("entry = '127.0.0.1:1'");
    let (udp, tcp) =
        (UdpSocket::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (udp_address, tcp_address) = (udp.local_addr().unwrap(), tcp.local_addr().unwrap());
    for command in ["entry", "matcher", "dev"] {
        let ended = run(&mut cluster.vast(&format!("{command} --listen {udp_address}")));
        ended.assert_failure(1, &format!("{udp_address} is already in use"));
        let arguments = format!("{command} --listen 127.0.0.1:0 --admin {tcp_address}");
        run(&mut cluster.vast(&arguments)).assert_failure(1, "in use");
    }
}

#[test]
fn an_absent_entry_server_is_named() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    let cluster = Cluster::init(&format!("entry = '{address}'\nentry_timeout = '1s'"));
    let matcher = run(&mut cluster.vast("matcher"));
    matcher.assert_failure(1, &format!("cannot reach an entry server within 1s: {address}"));
    let ticket = run(&mut cluster.vast("ticket --name ann")).success().remove(0);
    let mut client = vast(cluster.path(), "client --connect-timeout 300ms");
    run(client.env("VAST_TICKET", ticket)).assert_failure(1, &address);
    let hanging_up = TcpListener::bind("127.0.0.1:0").unwrap();
    let arguments = format!("status --admin {}", hanging_up.local_addr().unwrap());
    std::thread::spawn(move || drop(hanging_up.accept()));
    run(&mut cluster.vast(&arguments)).assert_failure(1, "no admin API answered");
}

#[test]
fn bad_tickets_and_foreign_matchers_are_told_why() {
    let cluster = Cluster::start("", 1, &[WEST]);
    let (ann, bob) = (cluster.ticket("--name ann"), cluster.ticket("--name bob"));
    let forged = format!("{}.{}", ann.rsplit_once('.').unwrap().0, bob.rsplit_once('.').unwrap().1);
    let expired = cluster.ticket("--name ann --ttl 0s");
    let client = |flags: String| {
        run(&mut vast(cluster.path(), &format!("client --connect-timeout 60s {flags}")))
    };
    client("--ticket rubbish".into()).assert_failure(1, "does not start with");
    client(format!("--ticket {forged}")).assert_failure(1, "forged");
    client(format!("--ticket {expired}")).assert_failure(1, "expired");
    client(format!("--ticket {ann} --name bob")).assert_failure(1, "the ticket is for");

    let arguments =
        format!("matcher --entry-timeout 3s --entry {}", cluster.entries[0].field("listen"));
    run(&mut Cluster::init("").vast(&arguments)).assert_failure(1, "another cluster");
}

#[test]
fn completions_know_the_settings() {
    let script = run(&mut vast(&std::env::temp_dir(), "completions bash")).success().concat();
    assert!(script.contains("--max-clients"));
}
