//! Delivery while nothing fails.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use vast_client::{Area, ErrorKind, Event};

use crate::cluster::{Cluster, EAST, WEST, spot};
use crate::traffic::{Traffic, done, heard};

#[test]
fn reliable_messages_stay_complete_and_in_order_through_200_handoffs_of_each_side() {
    let sites = ["100,500", "500,500", "900,500"];
    let cluster = Cluster::start("handoff_delay = '0s'", 1, &sites);
    let mut traffic = Traffic::start(&cluster, 100.0, 900.0);
    traffic.until("each has made 200 handoffs", |traffic| {
        let (ups, downs) = (traffic.publisher_handoffs, traffic.subscriber_handoffs);
        traffic.publisher.move_to(spot([500.0, 900.0, 100.0][ups as usize % 3])).unwrap();
        traffic.subscriber.move_to(spot([500.0, 100.0, 900.0][downs as usize % 3])).unwrap();
        ups.min(downs) >= 200
    });
    traffic.assert_nothing_lost();
}

#[test]
fn payloads_from_nothing_to_far_past_a_datagram_arrive_whole() {
    let cluster = Cluster::start("", 1, &[WEST, EAST]);
    let (ann, mut bob) = (cluster.client("ann", 250.0), cluster.client("bob", 750.0));
    done(bob.subscribe("sizes", Area::everywhere()));
    let around_a_packet = (1080..1500).step_by(7);
    for size in [0, 1, 127, 128, 3000, 65_536, 1 << 20].into_iter().chain(around_a_packet) {
        let payload: Vec<u8> = (0..size).map(|index| (index % 253) as u8).collect();
        for is_reliable in [false, true] {
            match is_reliable {
                true => ann.publish("sizes", ann.position(), &payload).unwrap(),
                false => ann.publish_unreliable("sizes", ann.position(), &payload).unwrap(),
            };
            let message = heard(&mut bob, |event| match event {
                Event::Message(message) => Some(message),
                _ => None,
            });
            assert!(
                message.is_reliable() == is_reliable && *message.payload() == payload,
                "{size}"
            );
        }
    }
    let refusal = ann.publish("sizes", ann.position(), vec![0; (1 << 20) + 1]).unwrap_err();
    assert!(refusal.to_string().contains("payload_bytes_max"), "{refusal}");
}

#[test]
fn an_idle_client_outlasts_its_time_out() {
    let cluster = Cluster::start("client_timeout = '3s'", 1, &[WEST]);
    let mut idle = cluster.client("idle", 250.0);
    let event = idle.next_timeout(Duration::from_secs(7));
    assert!(event.is_none(), "{event:?}");
    cluster.client("ann", 250.0).send("idle", "still there?").unwrap();
    assert!(matches!(heard(&mut idle, Some), Event::Direct(_)));
}

#[test]
fn a_stalled_reader_costs_others_nothing_and_is_told_of_its_gap() {
    const COUNT: u32 = 2000;
    let cluster = Cluster::start("player_queue_bytes_max = 1_500_000", 1, &[WEST]);
    let stalled = cluster.connector("stalled").event_bytes_max(64 << 10).connect(spot(0.0));
    let (mut stalled, mut reader) = (done(stalled), cluster.client("reader", 0.0));
    let publisher = cluster.client("publisher", 0.0);
    for client in [&stalled, &reader] {
        done(client.subscribe("bulk", Area::everywhere()));
    }
    let number = |event| match event {
        Event::Message(message) => Some(u32::from_le_bytes(*message.payload().first_chunk()?)),
        Event::Gap => None,
        other => panic!("{other:?}"),
    };
    for sent in 0..COUNT {
        publisher.publish("bulk", spot(0.0), sent.to_le_bytes().repeat(1024)).unwrap();
        if let Some(due) = sent.checked_sub(50) {
            assert_eq!(number(heard(&mut reader, Some)), Some(due));
        }
    }
    let before_gap: Vec<u32> = std::iter::from_fn(|| number(heard(&mut stalled, Some))).collect();
    assert!(before_gap.len() < COUNT as usize / 2, "8 MB cannot all have been queued");
    assert!(before_gap.iter().copied().eq(0..before_gap.len() as u32));
}

/// Relays one client's packets to `server`, from the port that `outside` picks, as a NAT does.
fn relay(inside: UdpSocket, server: String, outside: Arc<AtomicUsize>, is_over: Arc<AtomicBool>) {
    let ports = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    ports.iter().for_each(|port| port.set_nonblocking(true).unwrap());
    inside.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    let (mut packet, mut client) = ([0; 2048], None);
    while !is_over.load(SeqCst) {
        let port = &ports[outside.load(SeqCst)];
        if let Ok((bytes, from)) = inside.recv_from(&mut packet) {
            client = Some(from);
            _ = port.send_to(&packet[..bytes], &server);
        }
        while let (Ok(bytes), Some(client)) = (port.recv(&mut packet), client) {
            _ = inside.send_to(&packet[..bytes], client);
        }
    }
}

#[test]
fn a_session_survives_changes_of_the_clients_address() {
    let inside = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut cluster = Cluster::start("", 1, &[]);
    cluster.add_matcher(&format!("--advertise {}", inside.local_addr().unwrap()));
    let (outside, is_over) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicBool::new(false)));
    let arguments =
        (cluster.matchers[0].field("listen").to_owned(), outside.clone(), is_over.clone());
    thread::spawn(move || relay(inside, arguments.0, arguments.1, arguments.2));

    let mut ann = cluster.client("ann", 0.0);
    let echo = vast_client::Subscription::new("echo", Area::everywhere()).echo(true);
    done(ann.subscribe_with(echo));
    for number in 0..30 {
        ann.publish("echo", ann.position(), [number]).unwrap();
        outside.store(usize::from(number / 10), SeqCst);
        let event = heard(&mut ann, Some);
        assert!(matches!(&event, Event::Message(m) if m.payload()[..] == [number]), "{event:?}");
    }
    is_over.store(true, SeqCst);
}

#[test]
fn a_second_login_replaces_the_first_which_is_told_why() {
    let cluster = Cluster::start("", 1, &[WEST, EAST]);
    let mut first = cluster.client("ann", 250.0);
    let mut second = cluster.client("ann", 750.0);
    let why = heard(&mut first, |event| match event {
        Event::Closed(why) => Some(why),
        _ => None,
    });
    assert_eq!(why.kind(), ErrorKind::Replaced);
    cluster.client("bob", 250.0).send("ann", "hi").unwrap();
    assert!(matches!(heard(&mut second, Some), Event::Direct(_)));
}

#[test]
fn a_crowd_spills_over_until_the_cluster_is_full_and_a_freed_place_is_taken() {
    let cluster = Cluster::start("max_clients = 2\nqueue_wait = '1500ms'", 1, &[WEST, EAST]);
    let mut crowd = ["a", "b", "c", "d"].map(|name| cluster.client(name, 250.0)).into_iter();
    let late = cluster.connector("late").connect_timeout(Duration::from_secs(8));
    let refusal = late.connect(spot(250.0)).wait().unwrap_err();
    assert!(refusal.kind() == ErrorKind::Full && refusal.to_string().contains("full"), "{refusal}");
    done(crowd.next().unwrap().leave());
    crate::process::eventually("there is room", || cluster.try_client("late", 250.0).ok());
}
