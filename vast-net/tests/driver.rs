//! Drivers on loopback, pumped in turn by one thread.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use vast_core::io::{Address, ConnId, Input, Net, Node, Protocol};
use vast_core::time::Time;
use vast_net::{Conditions, Driver, Error, Guards, Issuer, Keys, Trust};

#[derive(Default)]
struct Log {
    opened: Vec<(ConnId, Option<Protocol>)>,
    /// Where each accepted connection came from.
    remotes: Vec<SocketAddr>,
    stream: Vec<u8>,
    side: Vec<u8>,
    writables: usize,
    /// Each with the length that the stream had when it came.
    datagrams: Vec<(Bytes, usize)>,
    closed: Vec<String>,
}

impl Node for Log {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        match input {
            Input::Accepted { conn, protocol, remote, .. } => {
                self.opened.push((conn, Some(protocol)));
                self.remotes.push(remote);
            }
            Input::Connected { conn } => self.opened.push((conn, None)),
            Input::Stream { bytes, .. } => self.stream.extend(bytes),
            Input::Datagram { bytes, .. } => self.datagrams.push((bytes, self.stream.len())),
            Input::Side { bytes, .. } => self.side.extend(bytes),
            Input::Writable { .. } => self.writables += 1,
            Input::Closed { reason, .. } => self.closed.push(reason),
        }
    }

    fn turn(&mut self, _: Time, _: &mut dyn Net) {}

    fn deadline(&self) -> Option<Time> {
        None
    }
}

struct End {
    net: Driver,
    log: Log,
}

impl End {
    fn client(trust: &Trust) -> Self {
        Self { net: Driver::client(trust).unwrap(), log: Log::default() }
    }

    fn server(listen: &str, keys: &Arc<Keys>, guards: Guards) -> Self {
        let net = Driver::server(&listen.into(), keys.clone(), guards).unwrap();
        Self { net, log: Log::default() }
    }

    fn address(&self) -> Address {
        self.net.local_address().unwrap().into()
    }

    fn step(&mut self) {
        self.net.wait(Some(self.net.now() + Duration::from_micros(100)));
        self.net.pump(&mut self.log);
    }
}

fn cluster() -> (Trust, Arc<Keys>) {
    let (issuer, identity) = Issuer::generate().unwrap();
    (issuer.trust().clone(), Keys::new(identity).unwrap())
}

#[track_caller]
fn run(a: &mut End, b: &mut End, is_done: impl Fn(&End, &End) -> bool) {
    let started = Instant::now();
    while !is_done(a, b) {
        assert!(
            started.elapsed() < Duration::from_secs(60),
            "{:?}",
            (&a.log.closed, &b.log.closed)
        );
        a.step();
        b.step();
    }
}

/// A client and a server, each with its id of their connection.
fn pair() -> (End, ConnId, End, ConnId) {
    let (trust, keys) = cluster();
    let mut server = End::server("127.0.0.1:0", &keys, Guards::default());
    let mut client = End::client(&trust);
    let up = client.net.dial(&server.address(), Protocol::Client);
    client.net.write(up, b"!");
    run(&mut client, &mut server, |client, server| {
        let is_probed = |end: &End| {
            let path = end.log.opened.first().and_then(|(conn, _)| end.net.path_stats(*conn));
            path.is_some_and(|path| path.mtu == 1452)
        };
        server.log.stream == b"!" && is_probed(client) && is_probed(server)
    });
    server.log.stream.clear();
    let (down, protocol) = server.log.opened[0];
    assert_eq!(protocol, Some(Protocol::Client));
    (client, up, server, down)
}

fn pattern(bytes: usize) -> Vec<u8> {
    (0..bytes).map(|index| (index % 251) as u8).collect()
}

#[test]
fn close_delivers_the_whole_backlog_first() {
    let (mut client, up, mut server, _) = pair();
    let bytes = pattern(3 << 20);
    client.net.write(up, &bytes);
    client.net.close(up);
    run(&mut client, &mut server, |client, _| client.net.connections() == 0);
    assert!(server.log.stream == bytes);
    assert_eq!((server.log.closed.len(), client.log.closed.len()), (1, 0));
}

#[test]
fn a_reader_that_pauses_holds_the_writer_back_and_loses_nothing() {
    let (mut client, up, mut server, down) = pair();
    server.net.set_reading(down, false);
    let bytes = pattern(2 << 20);
    client.net.write(up, &bytes);
    run(&mut client, &mut server, |_, server| server.net.stats().received_bytes > 256 << 10);
    assert!(server.log.stream.is_empty());
    assert!(client.net.backlog_bytes(up) >= bytes.len() - (256 << 10));
    server.net.set_reading(down, true);
    run(&mut client, &mut server, |_, server| server.log.stream.len() == bytes.len());
    assert!(server.log.stream == bytes);
}

#[test]
fn a_burst_of_datagrams_is_not_overtaken_by_the_stream() {
    let (mut client, _, mut server, down) = pair();
    for index in 0..300 {
        server.net.send_datagram(down, vec![index as u8; 880].into());
    }
    server.net.write(down, b"end");
    run(&mut client, &mut server, |client, _| client.log.stream == b"end");
    // A machine that stalls this thread ages some out, and they are counted.
    assert_eq!(client.log.datagrams.len() as u64 + server.net.stats().datagram_drops, 300);
    assert!(client.log.datagrams.iter().all(|(_, stream_bytes)| *stream_bytes == 0));
}

#[cfg(target_os = "linux")]
#[test]
fn an_acknowledgement_and_full_datagrams_leave_in_one_call() {
    let (mut client, up, mut server, down) = pair();
    client.net.send_datagram(up, Bytes::from_static(b"move"));
    run(&mut client, &mut server, |_, server| server.log.datagrams.len() == 1);
    let (before, full) = (server.net.stats(), server.net.datagram_bytes_max(down));
    for bytes in [full, full, full, 100] {
        server.net.send_datagram(down, vec![7; bytes].into());
    }
    server.net.pump(&mut server.log);
    let after = server.net.stats();
    assert_eq!(
        (after.send_calls - before.send_calls, after.sent_packets - before.sent_packets),
        (1, 4)
    );
    run(&mut client, &mut server, |client, _| client.log.datagrams.len() == 4);
}

#[cfg(target_os = "linux")]
#[test]
fn the_packets_of_many_connections_leave_in_one_call() {
    let (mut client, _, mut server, down) = pair();
    (0..4).for_each(|_| _ = client.net.dial(&server.address(), Protocol::Client));
    run(&mut client, &mut server, |_, server| server.log.opened.len() == 5);
    let (before, full) = (server.net.stats(), server.net.datagram_bytes_max(down));
    for (conn, _) in &server.log.opened[1..] {
        server.net.send_datagram(*conn, vec![7; 100].into());
    }
    (0..2).for_each(|_| server.net.send_datagram(down, vec![7; full].into()));
    server.net.flush();
    assert_eq!(server.net.stats().send_calls - before.send_calls, 1);
    run(&mut client, &mut server, |client, _| client.log.datagrams.len() == 6);
}

#[test]
fn an_oversized_datagram_is_dropped_and_blocks_nothing() {
    let (mut client, up, mut server, _) = pair();
    for bytes in [2000, 100_000, 0] {
        client.net.send_datagram(up, vec![1; bytes].into());
    }
    client.net.write(up, b"end");
    run(&mut client, &mut server, |_, server| server.log.stream == b"end");
    assert_eq!(server.log.datagrams.len() as u64 + client.net.stats().datagram_drops, 3);
    assert!(server.log.datagrams.iter().all(|(bytes, _)| bytes.is_empty()));
}

#[test]
fn dials_from_own_sockets_have_a_port_each_until_they_end() {
    let (trust, keys) = cluster();
    let mut server = End::server("127.0.0.1:0", &keys, Guards::default());
    let mut client = End::client(&trust);
    client.net.dial_from_own_sockets();
    let conns = [(); 2].map(|()| client.net.dial(&server.address(), Protocol::Client));
    conns.iter().for_each(|conn| client.net.write(*conn, b"!"));
    run(&mut client, &mut server, |_, server| server.log.stream == b"!!");
    let [first, second] = server.log.remotes[..] else { panic!("{:?}", server.log.remotes) };
    assert!(first != second && UdpSocket::bind(first).is_err());
    conns.iter().for_each(|conn| client.net.close(*conn));
    run(&mut client, &mut server, |client, _| client.net.local_address().is_none());
}

#[test]
fn loss_drops_packets_in_both_directions() {
    let (mut client, up, mut server, down) = pair();
    let [sent, received] = [client.net.stats().sent_packets, client.net.stats().received_packets];
    client.net.emulate(Conditions { loss: 1.0, ..Conditions::default() }, 1);
    client.net.write(up, b"up");
    server.net.write(down, b"down");
    run(&mut client, &mut server, |client, _| {
        let stats = client.net.stats();
        stats.sent_packets > sent + 2 && stats.received_packets > received + 2
    });
    assert!(client.log.stream.is_empty() && server.log.stream.is_empty());
    client.net.emulate(Conditions::default(), 1);
    run(&mut client, &mut server, |client, server| {
        server.log.stream == b"up" && client.log.stream == b"down"
    });
}

#[test]
fn streams_arrive_whole_over_a_slow_and_lossy_line() {
    let (mut client, up, mut server, down) = pair();
    let (delay, bits_per_second) = (Duration::from_millis(5), Some(20_000_000));
    let conditions =
        Conditions { delay, jitter: delay, loss: 0.02, bits_per_second, buffer: delay };
    client.net.emulate(conditions, 1);
    let bytes: Vec<u8> = (0..200_000).map(|index| (index % 251) as u8).collect();
    client.net.write(up, &bytes);
    server.net.write(down, &bytes);
    run(&mut client, &mut server, |client, server| {
        client.log.stream.len().min(server.log.stream.len()) == bytes.len()
    });
    assert!(client.log.stream == bytes && server.log.stream == bytes);
    assert!(client.net.path_stats(up).unwrap().lost_packets > 0);
    assert!(server.net.path_stats(down).unwrap().lost_packets > 0);
}

#[test]
fn a_dropped_driver_says_goodbye_through_any_delay() {
    let (mut client, _, mut server, _) = pair();
    client.net.emulate(Conditions { delay: Duration::from_secs(3600), ..Conditions::default() }, 1);
    let received = server.net.stats().received_packets;
    drop(client);
    while server.log.closed.is_empty() {
        server.step();
    }
    assert!(server.net.stats().received_packets > received);
    assert!(!server.log.closed[0].contains("time"), "{:?}", server.log.closed);
}

#[test]
fn a_connection_survives_a_change_of_address() {
    let (mut client, up, mut server, down) = pair();
    let before = client.address();
    client.net.rebind().unwrap();
    assert_ne!(client.address(), before);
    for _ in 0..40 {
        let full = server.net.datagram_bytes_max(down);
        server.net.send_datagram(down, vec![0; full].into());
    }
    server.net.write(down, b"down");
    server.net.pump(&mut server.log);
    client.net.write(up, b"up");
    run(&mut client, &mut server, |client, server| {
        server.log.stream == b"up" && client.log.stream == b"down"
    });
}

#[test]
fn servers_know_each_other_and_either_may_speak_first() {
    let (_, keys) = cluster();
    let mut a = End::server("127.0.0.1:0", &keys, Guards::default());
    let mut b = End::server("127.0.0.1:0", &keys, Guards::default());
    let port = b.net.local_address().unwrap().port();
    a.net.dial(&format!("localhost:{port}").as_str().into(), Protocol::Server);
    run(&mut a, &mut b, |_, b| !b.log.opened.is_empty());
    assert_eq!(b.log.opened[0].1, Some(Protocol::Server));
    b.net.write(b.log.opened[0].0, b"hello");
    run(&mut a, &mut b, |a, _| a.log.stream == b"hello");
}

#[test]
fn ipv6_works_where_the_machine_has_it() {
    if std::net::UdpSocket::bind("[::1]:0").is_err() {
        return eprintln!("skipped: no IPv6 loopback");
    }
    let (trust, keys) = cluster();
    let (mut client, mut server) =
        (End::client(&trust), End::server("[::1]:0", &keys, Guards::default()));
    let conn = client.net.dial(&server.address(), Protocol::Client);
    client.net.write(conn, b"six");
    run(&mut client, &mut server, |_, server| server.log.stream == b"six");
}

#[test]
fn another_clusters_server_is_not_trusted() {
    let mut server = End::server("127.0.0.1:0", &cluster().1, Guards::default());
    let mut client = End::client(&cluster().0);
    client.net.dial(&server.address(), Protocol::Client);
    run(&mut client, &mut server, |client, _| !client.log.closed.is_empty());
    assert!(client.log.closed[0].contains("another cluster"), "{:?}", client.log.closed);
    assert!(server.log.opened.is_empty());
}

#[test]
fn a_dial_that_nobody_answers_says_so() {
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut client = End::client(&cluster().0);
    client.net.dial(&silent.local_addr().unwrap().into(), Protocol::Client);
    client.net.dial(&"no port".into(), Protocol::Client);
    while client.log.closed.len() < 2 {
        client.net.wait(None);
        client.net.pump(&mut client.log);
    }
    let reasons = client.log.closed.join("\n");
    assert!(reasons.contains("HOST:PORT") && reasons.contains("is UDP open"), "{reasons}");
}

#[test]
fn a_port_in_use_is_named() {
    let (_, keys) = cluster();
    let first = End::server("127.0.0.1:0", &keys, Guards::default());
    let second = Driver::server(&first.address(), keys, Guards::default());
    assert!(matches!(second, Err(Error::InUse(_))));
}

#[test]
fn one_connection_too_many_is_told_the_limit_and_a_freed_place_is_reused() {
    let (trust, keys) = cluster();
    let guards = Guards { connections_per_address_max: 2, ..Guards::default() };
    let (mut client, mut server) = (End::client(&trust), End::server("127.0.0.1:0", &keys, guards));
    for _ in 0..3 {
        client.net.dial(&server.address(), Protocol::Client);
    }
    run(&mut client, &mut server, |client, _| !client.log.closed.is_empty());
    assert!(client.log.closed[0].contains("`connections_per_address_max` of 2"));
    assert_eq!((server.log.opened.len(), server.net.stats().refusals), (2, 1));
    server.net.abort(server.log.opened[0].0);
    client.net.dial(&server.address(), Protocol::Client);
    run(&mut client, &mut server, |_, server| server.log.opened.len() == 3);
}

#[test]
fn a_thousand_unfinished_handshakes_hold_little_and_shut_nobody_out() {
    let (trust, keys) = cluster();
    let mut server = End::server("127.0.0.1:0", &keys, Guards::default());
    let mut stalled = Vec::new();
    // In small groups, which any socket buffer holds. Each sends first packets and never reads.
    for _ in 0..20 {
        let mut group = End::client(&trust);
        for _ in 0..50 {
            group.net.dial(&server.address(), Protocol::Client);
        }
        group.net.flush();
        stalled.push(group);
        while server.net.stats().received_packets < 50 * stalled.len() as u64 {
            server.step();
        }
    }
    let stats = server.net.stats();
    assert!(stats.handshakes <= 64 && stats.retries >= 500, "{stats:?}");
    let mut client = End::client(&trust);
    client.net.dial(&server.address(), Protocol::Client);
    run(&mut client, &mut server, |_, server| server.log.opened.len() == 1);
}

#[test]
fn a_dropped_driver_says_goodbye() {
    let (client, _, mut server, _) = pair();
    drop(client);
    while server.log.closed.is_empty() {
        server.step();
    }
    assert!(server.log.closed[0].contains("closed"), "{:?}", server.log.closed);
}

#[test]
fn the_oldest_handshake_makes_room_and_is_told_the_limit() {
    let (trust, keys) = cluster();
    let guards = Guards { handshakes_max: 1, ..Guards::default() };
    let mut server = End::server("127.0.0.1:0", &keys, guards);
    let (mut slow, mut quick) = (End::client(&trust), End::client(&trust));
    slow.net.dial(&server.address(), Protocol::Client);
    while server.net.stats().handshakes == 0 {
        slow.step();
        server.step();
    }
    quick.net.dial(&server.address(), Protocol::Client);
    run(&mut quick, &mut server, |_, server| server.log.opened.len() == 1);
    run(&mut slow, &mut server, |slow, _| !slow.log.closed.is_empty());
    assert!(slow.log.closed[0].contains("`handshakes_max`"), "{:?}", slow.log.closed);
}

#[test]
fn acknowledgements_ride_on_data() {
    let (mut client, up, mut server, down) = pair();
    // A stall of this thread lets one leave alone, so the best of many volleys counts.
    let volley = |_| {
        let before = server.net.stats().sent_packets + client.net.stats().sent_packets;
        for _ in 0..3 {
            let count = server.log.datagrams.len();
            client.net.send_datagram(up, Bytes::from_static(b"move"));
            run(&mut client, &mut server, |_, server| server.log.datagrams.len() > count);
            server.net.send_datagram(down, Bytes::from_static(b"world"));
            run(&mut client, &mut server, |client, _| client.log.datagrams.len() > count);
        }
        server.net.stats().sent_packets + client.net.stats().sent_packets - before
    };
    assert_eq!((0..30).map(volley).min(), Some(6));
}

#[test]
fn the_stream_overtakes_the_side_stream_each_way() {
    let (mut client, up, mut server, down) = pair();
    let long = Bytes::from(pattern(3 << 20));
    for (end, conn) in [(&mut client, up), (&mut server, down)] {
        end.net.write_side(conn, long.clone());
        end.net.flush();
        end.net.write(conn, b"hello");
    }
    let both = |test: fn(&Log) -> bool| move |a: &End, b: &End| test(&a.log) && test(&b.log);
    run(&mut client, &mut server, both(|log| log.stream == b"hello"));
    assert!(client.log.side.len() < 1 << 20 && server.log.side.len() < 1 << 20);
    run(&mut client, &mut server, both(|log| log.side.len() == 3 << 20));
    assert!(client.log.side == long && server.log.side == long);
}

#[test]
fn a_full_connection_has_no_room_for_the_side_stream_and_says_when_it_has_again() {
    let (mut client, _, mut server, down) = pair();
    server.net.write_side(down, pattern(1 << 20).into());
    server.net.await_room(down);
    server.step();
    let room = server.net.room(down);
    assert!(room.side_bytes == 0 && room.stream_bytes > 0, "{room:?}");
    assert_eq!(server.log.writables, 0);
    run(&mut client, &mut server, |client, _| client.log.side.len() == 1 << 20);
    assert!(server.net.room(down).side_bytes > 0);
    assert_eq!(server.log.writables, 1);
}

#[test]
fn a_packet_that_is_sent_twice_is_read_once() {
    let (mut client, _, mut server, down) = pair();
    server.net.send_twice(down);
    server.net.write(down, b"end");
    let before = server.net.stats().sent_packets;
    server.net.flush();
    assert_eq!(server.net.stats().sent_packets - before, 2);
    server.net.close(down);
    run(&mut client, &mut server, |client, _| !client.log.closed.is_empty());
    assert_eq!(client.log.stream, b"end");
}
