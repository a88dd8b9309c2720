//! Subscriptions, publications and direct sends, mostly with the SDK at the other end.

use anyhow::{Result, bail};
use vast_client::Event as SdkEvent;
use vast_conformance::connection::Lane;
use vast_conformance::session::Event;
use vast_conformance::wire::{Area, ErrorKind, Point, SubscriptionSpec, Xy};

use crate::rig::*;

/// Each shape, around (10, 10) and short of (20, 20).
fn shapes() -> [(&'static str, Area); 5] {
    let xy = |x, y| Xy { x, y };
    [
        ("point", Area::Point(at(10.1, 10.0))),
        ("circle", circle(10.0, 10.0, 5.0)),
        ("rect", Area::Rect { min: xy(5.0, 5.0), max: xy(15.0, 15.0) }),
        ("polygon", Area::Polygon(vec![xy(0.0, 0.0), xy(30.0, 0.0), xy(0.0, 30.0)])),
        ("sphere", Area::Sphere { at: Point { z: Some(1.0), ..at(10.0, 10.0) }, radius: 5.0 }),
    ]
}

#[test]
fn a_subscription_of_each_shape_gets_only_what_is_inside() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let bob = sdk(cluster, "bob", EAST).await?;
        for (id, (channel, area)) in (0..).zip(shapes()) {
            ann.subscribe(id, subscription(channel, area)).await?;
            bob.publish(channel, vast_client::Point::new(20.0, 20.0), "outside")?;
            bob.publish(channel, vast_client::Point::new(10.1, 10.0), "inside")?;
            let (from, channel, payload) = ("bob".into(), channel.into(), "inside".into());
            let (reliable, lane) = (true, Lane::Stream);
            assert_eq!(
                ann.next().await?,
                Event::Message { from, channel, reliable, lane, payload }
            );
        }
        Ok(())
    })
}

#[test]
fn a_publication_of_each_shape_reaches_only_those_inside() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.subscribe("inside", vast_client::Point::new(10.1, 10.0)).await?;
        bob.subscribe("outside", vast_client::Point::new(20.0, 20.0)).await?;
        for (shape, area) in shapes() {
            ann.publish("outside", area.clone(), b"too far").await?;
            ann.publish("inside", area, shape.as_bytes()).await?;
        }
        ann.publish("outside", Area::Everywhere, b"everywhere").await?;
        bob.hears(&["point", "circle", "rect", "polygon", "sphere", "everywhere"]).await
    })
}

#[test]
fn a_subscription_can_follow_echo_be_replaced_and_end() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let fixed = subscription("chat", circle(0.0, 0.0, 1.0));
        ann.subscribe(1, fixed.clone()).await?;
        ann.publish("chat", Area::Everywhere, b"no echo").await?;
        ann.flush().await?;

        ann.subscribe(1, SubscriptionSpec { follow: true, echo: true, ..fixed }).await?;
        ann.move_to(at(300.0, 250.0)).await?;
        ann.flush().await?;
        for (place, text) in [(at(0.0, 0.0), "origin"), (WEST, "left"), (at(300.5, 250.0), "near")]
        {
            ann.publish("chat", Area::Point(place), text.as_bytes()).await?;
        }
        ann.hears(&["near"]).await?;

        ann.unsubscribe(1).await?;
        ann.publish("chat", Area::Everywhere, b"unheard").await?;
        ann.send("ann", &direct("last")).await?;
        ann.hears(&["ann: last"]).await
    })
}

#[test]
fn unreliable_messages_come_in_datagrams_unless_they_are_too_long() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let bob = sdk(cluster, "bob", EAST).await?;
        ann.subscribe(1, subscription("steps", Area::Everywhere)).await?;
        for (size, expected) in [(10, Lane::Datagram), (5000, Lane::Stream), (11, Lane::Datagram)] {
            bob.publish_unreliable("steps", bob.position(), vec![7; size])?;
            let Event::Message { reliable, lane, payload, .. } = ann.next().await? else {
                bail!("no message");
            };
            assert_eq!((reliable, lane, payload), (false, expected, vec![7; size]));
        }
        assert_eq!(ann.home().epoch_received(), 1);
        Ok(())
    })
}

#[test]
fn unreliable_messages_of_any_length_reach_the_sdk() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.subscribe("steps", vast_client::Area::everywhere()).await?;
        for size in [0, 10, 5000, 11, 1 << 20, 12] {
            ann.publish_unreliable("steps", Area::Point(WEST), &vec![7; size]).await?;
            let Some(SdkEvent::Message(message)) = bob.next().await else { bail!("no message") };
            assert_eq!((message.from(), message.is_reliable()), ("ann", false));
            assert!(*message.payload() == vec![7; size], "{size} bytes");
        }
        Ok(())
    })
}

#[test]
fn direct_sends_and_publications_share_one_order_both_ways() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        ann.subscribe(1, subscription("chat", Area::Everywhere)).await?;
        bob.subscribe("chat", vast_client::Area::everywhere()).await?;
        // Enough for seqs of several bytes in both encodings of a number.
        let numbers = || (0..200).map(|number: u32| number.to_string());
        for number in numbers() {
            ann.publish("chat", Area::Point(WEST), number.as_bytes()).await?;
            ann.send("bob", &direct(&number)).await?;
            bob.publish("chat", bob.position(), &number)?;
            bob.send("ann", &number)?;
        }
        for number in numbers() {
            ann.hears(&[&number, &format!("bob: {number}")]).await?;
            bob.hears(&[&number, &format!("ann: {number}")]).await?;
        }
        Ok(())
    })
}

#[test]
fn rejections_come_with_their_seq_before_the_next_flush_is_answered() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let too_long = vec![0; ann.welcome().limits.payload_bytes_max as usize + 1];
        let seq = ann.publish("chat", Area::Everywhere, &too_long).await?;
        ann.flush().await?;
        assert_eq!(ann.take_events(), [Event::Rejected(Some(seq), ErrorKind::Limit)]);
        let seq = ann.send("nobody", &direct("hi")).await?;
        ann.flush().await?;
        assert_eq!(ann.take_events(), [Event::Rejected(Some(seq), ErrorKind::NotFound)]);
        Ok(())
    })
}

#[test]
fn a_bad_request_fails_and_the_session_goes_on() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let corners = ann.welcome().limits.polygon_vertices_max + 1;
        let angles =
            (0..corners).map(|i| f64::from(i) / f64::from(corners) * std::f64::consts::TAU);
        let polygon = Area::Polygon(angles.map(|it| Xy { x: it.cos(), y: it.sin() }).collect());
        assert_eq!(
            refusal(ann.subscribe(1, subscription("chat", polygon)).await),
            ErrorKind::Limit
        );
        for area in [circle(0.0, 0.0, -1.0), circle(2e9, 0.0, 1.0), circle(f64::NAN, 0.0, 1.0)] {
            let subscribing = ann.subscribe(1, subscription("chat", area));
            assert_eq!(refusal(subscribing.await), ErrorKind::Invalid);
        }
        assert_eq!(refusal(ann.unsubscribe(1).await), ErrorKind::NotFound);
        assert_eq!(refusal(ann.unwatch(1).await), ErrorKind::NotFound);
        ann.flush().await?;
        assert_eq!(ann.take_events(), []);
        Ok(())
    })
}
