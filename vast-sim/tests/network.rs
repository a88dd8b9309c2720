//! The network model keeps the contract of `Net`, and its faults have the effects that they claim.

use std::time::Duration;

use bytes::Bytes;
use vast_core::io::{ConnId, Input, Net, Node, Protocol};
use vast_core::time::Time;
use vast_sim::network::{Conditions, HostId, Kind, Network, Quality};

const CLIENT: HostId = HostId(0);
const SERVER: HostId = HostId(1);

type Act = Box<dyn FnOnce(&mut dyn Net, ConnId)>;

#[derive(Default)]
struct Probe {
    dials: bool,
    conn: Option<ConnId>,
    acts: Vec<Act>,
    stream: Vec<u8>,
    side: Vec<u8>,
    datagrams: Vec<u8>,
    writables: usize,
    closed: Option<String>,
}

impl Node for Probe {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        assert_eq!(self.closed, None, "an input came after `Closed`");
        match input {
            Input::Accepted { conn, .. } | Input::Connected { conn } => self.conn = Some(conn),
            Input::Stream { bytes, .. } => self.stream.extend(bytes),
            Input::Datagram { bytes, .. } => self.datagrams.extend(bytes),
            Input::Closed { reason, .. } => self.closed = Some(reason),
            Input::Side { bytes, .. } => self.side.extend(bytes),
            Input::Writable { .. } => self.writables += 1,
        }
    }

    fn turn(&mut self, _: Time, net: &mut dyn Net) {
        if std::mem::take(&mut self.dials) {
            self.conn = Some(net.dial(&"server:1".into(), Protocol::Client));
        }
        self.acts.drain(..).for_each(|act| act(net, self.conn.unwrap()));
    }

    fn deadline(&self) -> Option<Time> {
        None
    }
}

struct Pair {
    network: Network,
    client: Probe,
    server: Probe,
}

impl Pair {
    fn dialling(seed: u64) -> Self {
        let latency = Duration::from_millis(5)..=Duration::from_millis(20);
        let clients = Quality {
            latency,
            jitter: Duration::from_millis(10),
            loss: 0.2,
            bytes_per_second: None,
        };
        let conditions =
            Conditions { clients, chop: 0.5, window_bytes: 20_000, ..Default::default() };
        let mut network = Network::new(seed, conditions);
        network.add_host(Kind::Client, Duration::ZERO);
        network.add_host(Kind::Matcher, Duration::ZERO);
        network.listen(SERVER, "server:1".into());
        Self {
            network,
            client: Probe { dials: true, ..Probe::default() },
            server: Probe::default(),
        }
    }

    fn connected(seed: u64) -> Self {
        let mut pair = Self::dialling(seed);
        pair.wait(1);
        pair
    }

    fn act(&mut self, host: HostId, act: impl FnOnce(&mut dyn Net, ConnId) + 'static) {
        [&mut self.client, &mut self.server][host.0].acts.push(Box::new(act));
        self.network.wake(host);
    }

    /// Connected by a link of 80 ms round trip, which loses nothing.
    fn on_line(bytes_per_second: Option<u64>) -> Self {
        let mut pair = Self::dialling(1);
        let clients = Quality { bytes_per_second, ..Quality::steady(Duration::from_millis(40)) };
        *pair.network.conditions() = Conditions { clients, ..Default::default() };
        pair.wait(1);
        pair
    }

    fn wait(&mut self, seconds: u64) {
        self.wait_ms(1000 * seconds);
    }

    fn wait_ms(&mut self, milliseconds: u64) {
        let until = self.network.now() + Duration::from_millis(milliseconds);
        while let Some(host) = self.network.next_due(until) {
            self.network.run(host, [&mut self.client, &mut self.server][host.0]);
        }
    }
}

fn text() -> Vec<u8> {
    (0..50_000u32).map(|i| (i % 251) as u8).collect()
}

#[test]
fn a_stream_written_and_closed_before_the_handshake_arrives_whole_through_loss() {
    for seed in 0..20 {
        let mut pair = Pair::dialling(seed);
        pair.act(CLIENT, |net, conn| {
            net.write(conn, &text());
            net.close(conn);
        });
        pair.wait(4);
        assert!(pair.server.stream == text() && pair.server.closed.is_some());
        assert_eq!(pair.client.closed, None);
        assert_eq!(pair.network.connections(CLIENT) + pair.network.connections(SERVER), 0);
        let sent = pair.network.sent(CLIENT, Kind::Matcher);
        assert!(sent.payload_bytes == 50_000 && sent.wire_bytes > 50_000 + 44 * 55, "{sent:?}");
    }
}

#[test]
fn datagrams_are_lost_and_reordered_as_the_seed_says_and_never_repeated() {
    let arrivals = |seed: u64| {
        let mut pair = Pair::connected(seed);
        pair.act(CLIENT, |net, conn| {
            (0..200).for_each(|i| net.send_datagram(conn, Bytes::from(vec![i])));
        });
        pair.wait(1);
        pair.server.datagrams
    };
    let got = arrivals(1);
    assert!((130..190).contains(&got.len()) && !got.is_sorted());
    assert_eq!(got.iter().collect::<std::collections::BTreeSet<_>>().len(), got.len());
    assert!(got == arrivals(1) && got != arrivals(2));
}

#[test]
fn a_reader_that_stops_holds_the_writer_back() {
    let mut pair = Pair::connected(1);
    pair.act(SERVER, |net, conn| net.set_reading(conn, false));
    pair.act(CLIENT, |net, conn| net.write(conn, &text()));
    pair.wait(30);
    assert_eq!(
        (pair.server.stream.len(), pair.network.backlog_bytes(CLIENT)),
        (0, 50_000 - 17 * 1160)
    );
    pair.act(SERVER, |net, conn| net.set_reading(conn, true));
    pair.wait(3);
    assert!(pair.server.stream == text());
}

#[test]
fn a_short_cut_or_pause_only_delays() {
    let faults: [fn(&mut Network, bool); 2] =
        [|net, on| net.set_cut(CLIENT, SERVER, on), |net, on| net.set_paused(SERVER, on)];
    for fault in faults {
        let mut pair = Pair::connected(1);
        fault(&mut pair.network, true);
        pair.act(CLIENT, |net, conn| net.write(conn, &text()));
        pair.wait(3);
        assert!(pair.server.stream.is_empty());
        fault(&mut pair.network, false);
        pair.wait(90);
        assert!(pair.server.stream == text() && pair.client.closed.is_none());
    }
}

#[test]
fn a_one_way_cut_carries_the_other_way_until_both_ends_time_out() {
    let mut pair = Pair::connected(1);
    pair.network.set_cut(CLIENT, SERVER, true);
    pair.act(SERVER, |net, conn| net.write(conn, b"hi"));
    pair.wait(1);
    assert_eq!(pair.client.stream, b"hi");
    pair.wait(90);
    assert!(pair.client.closed.is_some() && pair.server.closed.is_some());
}

#[test]
fn a_crash_is_silent_and_an_exit_is_not() {
    let (mut crashed, mut exited) = (Pair::connected(1), Pair::connected(1));
    crashed.network.crash(SERVER);
    exited.network.exit(SERVER);
    crashed.wait(2);
    exited.wait(2);
    assert!(crashed.client.closed.is_none() && exited.client.closed.is_some());
    crashed.wait(60);
    assert_eq!(crashed.client.closed.as_deref(), Some("timed out"));
}

#[test]
fn a_dial_that_nobody_answers_times_out() {
    let mut pair = Pair::dialling(1);
    pair.network.crash(SERVER);
    pair.wait(90);
    assert_eq!(pair.client.closed.as_deref(), Some("no answer to the dial"));
}

#[test]
fn both_streams_arrive_whole_through_loss_and_share_flow_control() {
    let mut pair = Pair::connected(1);
    pair.act(SERVER, |net, conn| net.set_reading(conn, false));
    pair.act(CLIENT, |net, conn| {
        net.write_side(conn, text().into());
        net.write(conn, &text());
    });
    pair.wait(5);
    assert_eq!(
        (pair.server.side.len(), pair.network.backlog_bytes(CLIENT)),
        (0, 50_000 - 25 * 1160)
    );
    pair.act(SERVER, |net, conn| net.set_reading(conn, true));
    pair.wait(3);
    assert!(pair.server.stream == text() && pair.server.side == text());
}

#[test]
fn a_packet_lost_on_the_side_stream_holds_up_only_that() {
    let mut pair = Pair::on_line(None);
    pair.network.conditions().clients.loss = 1.0;
    pair.act(CLIENT, |net, conn| net.write_side(conn, Bytes::from("lost ")));
    pair.wait_ms(1);
    pair.network.conditions().clients.loss = 0.0;
    pair.act(CLIENT, |net, conn| {
        net.write_side(conn, Bytes::from("behind"));
        net.write(conn, b"hi");
    });
    pair.wait_ms(41);
    assert!(pair.server.stream == b"hi" && pair.server.side.is_empty());
    pair.wait(1);
    assert_eq!(pair.server.side, b"lost behind");
}

#[test]
fn a_line_carries_its_bandwidth_whether_it_is_the_link_s_or_a_host_s() {
    for host in [None, Some(CLIENT), Some(SERVER)] {
        let mut pair = Pair::on_line(host.is_none().then_some(25_000));
        host.inspect(|&host| pair.network.set_bandwidth(host, Some(25_000)));
        pair.act(CLIENT, |net, conn| net.write(conn, &text()));
        pair.wait_ms(1040);
        // Twenty full packets of 1,223 bytes fit in a second.
        assert_eq!(pair.server.stream.len(), 20 * 1160);
        pair.wait(2);
        assert!(pair.server.stream == text());
    }
}

#[test]
fn the_side_stream_yields_to_the_other_lanes_and_a_close_does_not_wait_for_it() {
    let mut pair = Pair::on_line(Some(250_000));
    pair.act(CLIENT, |net, conn| net.write_side(conn, vec![0; 1 << 20].into()));
    pair.wait(1);
    pair.act(CLIENT, |net, conn| {
        net.write(conn, b"hi");
        net.send_datagram(conn, Bytes::from("!"));
    });
    pair.wait_ms(70);
    assert!(pair.server.stream == b"hi" && pair.server.datagrams == b"!");
    pair.act(CLIENT, |net, conn| net.close(conn));
    pair.wait_ms(70);
    assert!(pair.server.closed.is_some() && pair.server.side.len() < 300_000);
}

#[test]
fn datagrams_that_wait_250_ms_for_the_line_are_dropped() {
    let mut pair = Pair::on_line(Some(250_000));
    pair.act(CLIENT, |net, conn| {
        (0..200).for_each(|_| net.send_datagram(conn, vec![0; 937].into()));
    });
    pair.wait(2);
    // Each takes 4 ms, and the line itself queues 20 ms.
    assert_eq!(pair.server.datagrams.len() / 937, 68);
}

#[test]
fn room_is_an_idle_window_and_12_ms_and_writable_comes_once_when_little_waits() {
    let mut pair = Pair::on_line(Some(2_500_000));
    pair.act(CLIENT, |net, conn| {
        let room = net.room(conn);
        assert_eq!(room.side_bytes, 250_000 + 30_000);
        net.write_side(conn, vec![0; room.side_bytes].into());
        assert_eq!(
            (net.room(conn).side_bytes, net.room(conn).stream_bytes),
            (0, room.stream_bytes)
        );
        net.await_room(conn);
    });
    pair.wait_ms(90);
    assert_eq!(pair.client.writables, 0);
    pair.act(CLIENT, |net, conn| assert_eq!(net.room(conn).stream_bytes, 30_000));
    pair.wait_ms(10);
    assert_eq!(pair.client.writables, 1);
    pair.wait(1);
    assert_eq!(pair.client.writables, 1);
}

#[test]
fn a_packet_that_is_sent_twice_is_late_only_if_both_copies_are_lost() {
    let late = |is_twice: bool| {
        let mut pair = Pair::on_line(None);
        pair.network.conditions().clients.loss = 0.2;
        let is_late = |sent: &usize| {
            pair.act(CLIENT, move |net, conn| {
                is_twice.then(|| net.send_twice(conn));
                net.write(conn, b"!");
            });
            pair.wait_ms(41);
            let is_late = pair.server.stream.len() < *sent;
            pair.wait(1);
            is_late
        };
        (1..=500).filter(is_late).count()
    };
    assert!((75..125).contains(&late(false)) && (8..35).contains(&late(true)));
}
