use std::net::UdpSocket;
use std::time::Duration;

use vast_client::{Area, Client, Connector, ErrorKind, Event, Handle, Request, Subscription};
use vast_core::grants::Role;
use vast_net::Ticket;

use crate::rig::*;

#[test]
fn the_api_can_cross_threads() {
    fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(Client, Handle, Request<Client>, Event)>();
}

#[tokio::test]
async fn an_async_client_talks_across_a_border_and_leaves() -> Result<(), vast_client::Error> {
    let cluster = cluster();
    let mut ann = Client::connect(cluster.ticket("ann"), (480.0, 250.0)).await?;
    let bob = Connector::new(cluster.ticket("*")).name("bob").connect((520.0, 250.0)).await?;
    assert_ne!(ann.matcher(), bob.matcher());
    ann.subscribe("chat", Area::around_me(100.0)).await?;
    bob.publish("chat", EAST, "too far")?;
    bob.publish("other", bob.position(), "another channel")?;
    bob.publish("chat", bob.position(), "hello")?;
    let Some(Event::Message(message)) = ann.next().await else { panic!("no message") };
    assert_eq!(
        (message.from(), message.channel(), &**message.payload()),
        ("bob", "chat", &b"hello"[..])
    );
    ann.leave().await?;
    assert!(matches!(ann.next().await, Some(Event::Closed(_))));
    assert!(ann.next().await.is_none());
    assert_eq!(ann.send("bob", "").unwrap_err().kind(), ErrorKind::Closed);
    Ok(())
}

#[test]
fn a_game_loop_needs_only_polls() {
    let cluster = cluster();
    fn spin<T>(mut poll: impl FnMut() -> Option<T>) -> T {
        let started = std::time::Instant::now();
        loop {
            match poll() {
                Some(value) => return value,
                None => assert!(started.elapsed() < WAIT_MAX),
            }
            std::thread::yield_now();
        }
    }
    let mut connecting = Client::connect(cluster.ticket("ann"), WEST);
    let mut ann = spin(|| connecting.poll()).unwrap();
    let mut subscribing = ann.subscribe_with(Subscription::new("chat", WEST).echo(true));
    spin(|| subscribing.poll()).unwrap();
    assert!(subscribing.poll().is_none());
    ann.batch(|| ann.publish("chat", Area::around_me(1.0), "echo")).unwrap();
    assert!(matches!(spin(|| ann.poll()), Event::Message(message) if message.payload() == "echo"));
    assert!(spin(|| ann.rtt()) > Duration::ZERO);
}

#[test]
fn a_subscription_can_be_replaced_and_ended() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    let id = done(ann.subscribe("chat", WEST));
    assert_eq!(done(ann.subscribe_with(Subscription::new("chat", EAST).replacing(id))), id);
    bob.publish("chat", WEST, "west").unwrap();
    bob.publish("chat", EAST, "east").unwrap();
    assert_eq!(next_words(&mut ann), "east");
    done(ann.unsubscribe(id));
    bob.publish("chat", EAST, "late").unwrap();
    bob.send("ann", "last").unwrap();
    assert_eq!(next_words(&mut ann), "bob: last");
    assert_eq!(ann.unsubscribe(id).wait().unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_send_to_nobody_is_rejected_before_the_next_flush_ends() {
    let cluster = cluster();
    let mut ann = join(&cluster, "ann", WEST);
    let sent = ann.send("nobody", "hi").unwrap();
    done(ann.flush());
    let Some(Event::Rejected { number, error, .. }) = ann.poll() else { panic!("no rejection") };
    assert_eq!((number, error.kind()), (Some(sent), ErrorKind::NotFound));
}

#[test]
fn payloads_of_every_size_arrive_whole() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    done(ann.subscribe("chat", WEST));
    for size in [0, 1, 1000, 1100, 1200, 1500, 70_000, bob.payload_bytes_max()] {
        let payload = "x".repeat(size);
        bob.publish_unreliable("chat", WEST, &payload).unwrap();
        assert!(next_words(&mut ann) == payload, "{size} bytes, unreliable");
        bob.send("ann", &payload).unwrap();
        assert!(next_words(&mut ann) == format!("bob: {payload}"), "{size} bytes, direct");
    }
}

#[test]
fn reliable_messages_keep_their_order_through_handoffs_of_both_sides() {
    let cluster = cluster();
    let (mut ann, bob) = (join(&cluster, "ann", WEST), join(&cluster, "bob", EAST));
    done(ann.subscribe("chat", Area::everywhere()));
    let (handle, mut expected) = (bob.handle(), Vec::new());
    std::thread::scope(|scope| {
        let crossings = [(&ann, [EAST, WEST]), (&bob, [WEST, EAST])].map(|(client, ends)| {
            scope.spawn(move || ends.iter().cycle().take(6).for_each(|&to| cross(client, to)))
        });
        while !crossings.iter().all(|crossing| crossing.is_finished()) {
            let number = expected.len();
            handle.publish("chat", WEST, number.to_string()).unwrap();
            handle.send("ann", number.to_string()).unwrap();
            expected.extend([number.to_string(), format!("bob: {number}")]);
            done(handle.flush());
        }
    });
    assert!(expected.len() >= 12);
    for words in expected {
        assert_eq!(next_words(&mut ann), words);
    }
}

#[test]
fn a_small_queue_at_either_end_slows_the_flow_and_loses_nothing() {
    let cluster = cluster();
    let mut ann =
        done(connector(&cluster, "ann", Role::Player).event_bytes_max(20_000).connect(WEST));
    let bob = done(connector(&cluster, "bob", Role::Player).send_bytes_max(20_000).connect(EAST));
    let payload = |number: u32| format!("{number:01000}");
    let mut waits = 0;
    for number in 0..2000 {
        while let Err(error) = bob.send("ann", payload(number)) {
            assert_eq!(error.kind(), ErrorKind::Full);
            done(bob.room());
            waits += 1;
        }
    }
    done(bob.flush());
    assert!(waits > 0);
    assert_eq!(ann.flush().wait().unwrap_err().kind(), ErrorKind::Limit);
    for number in 0..2000 {
        assert_eq!(next_words(&mut ann), format!("bob: {}", payload(number)));
    }
    done(ann.flush());
}

#[test]
fn a_connect_that_cannot_work_names_its_cause() {
    let (cluster, other) = (cluster(), cluster());
    let good = cluster.ticket("ann");
    let failure = |connector: Connector, x| connector.connect((x, 0.0)).wait().unwrap_err();
    assert_eq!(failure(Connector::new("nonsense"), 0.0).kind(), ErrorKind::Ticket);
    assert_eq!(failure(Connector::new(&good), f64::NAN).kind(), ErrorKind::Invalid);
    assert_eq!(failure(Connector::new(&good).name("bob"), 0.0).kind(), ErrorKind::Forbidden);
    let forged = Ticket::new(
        good.entries().into(),
        good.trust().clone(),
        other.ticket("ann").token().into(),
    );
    assert_eq!(failure(Connector::new(forged), 0.0).kind(), ErrorKind::Ticket);

    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let lost = Ticket::new(vec![address.into()], good.trust().clone(), good.token().into());
    assert_eq!(
        failure(Connector::new(lost).connect_timeout(Duration::from_millis(200)), 0.0).to_string(),
        format!("no entry server answered at {address} within 0.2 s; is UDP open on that port?")
    );
}
