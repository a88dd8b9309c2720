//! Objects, interactions and handovers, with the SDK at the other end.

use anyhow::{Context, Result, bail};
use vast_client::{Event as SdkEvent, Put, Time};
use vast_conformance::session::Event;
use vast_conformance::wire::{
    Area, ErrorKind, Motion, Object, Outcome, PeerMessage, Point, Up, WatchSpec,
};

use crate::rig::*;

#[test]
fn the_sdk_sees_an_object_made_changed_and_removed() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.watch(vast_client::Area::everywhere()).await?;
        let ship = ann.create("ann/ship/7", WEST, b"new", 8).await?;
        bob.hears(&["enter ann/ship/7 new"]).await?;

        let millis = ann.time() / 1000;
        let position = Point { z: Some(3.0), ..at(0.1, 2.0) };
        let motion = Motion { position, velocity: [0.0, 1.5, -1.0], stamp: millis as u32 };
        ann.update(ship, motion, None).await?;
        ann.flush().await?;
        bob.hears(&["update ann/ship/7 new"]).await?;
        let seen = bob.object("ann/ship/7").context("it is not in view")?;
        let later = seen.predicted_at(Time::from_micros((millis + 500) * 1000));
        assert_eq!((later.x(), later.y(), later.z()), (0.1, 2.75, Some(2.5)));

        // The second is too long for a datagram.
        for state in ["hit".to_owned(), "x".repeat(5000), String::new()] {
            ann.update(ship, resting_at(EAST), Some(state.clone().into())).await?;
            ann.flush().await?;
            bob.hears(&[format!("update ann/ship/7 {state}")]).await?;
        }
        ann.emit(ship, b"bang").await?;
        bob.hears(&["event 0 bang"]).await?;
        ann.remove(ship).await?;
        bob.hears(&["removed ann/ship/7"]).await?;
        ann.create("ann/ship/7", WEST, b"rebuilt", 8).await?;
        bob.hears(&["enter ann/ship/7 rebuilt"]).await
    })
}

#[test]
fn a_watch_sees_the_sdks_object_enter_change_leave_and_end() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let bob = sdk(cluster, "bob", EAST).await?;
        let (kinds, near) = (vec!["ship".into()], watch(circle(0.0, 0.0, 10.0)));
        ann.watch(1, WatchSpec { follow: true, kinds, leave_margin: 5.0, ..near }).await?;
        bob.put("rock", Put::at((250.0, 250.0)))?;
        bob.put("ship", Put::at((259.0, 250.0)).state("new"))?;
        let Event::Enter(ship) = ann.next().await? else { bail!("no enter") };
        assert_eq!((&*ship.name, &*ship.manager.0, &*ship.state), ("bob/ship", "bob", &b"new"[..]));
        assert_eq!((ship.term, ship.version, ship.state_version), (0, 0, 0));

        bob.put("ship", Put::at((264.1, 250.0)).velocity([0.0, 0.5, 0.25]))?;
        let Event::Update(Object { version: 1, motion, state, .. }) = ann.next().await? else {
            bail!("no update within the margin");
        };
        assert_eq!((motion.position, motion.velocity), (at(264.1, 250.0), [0.0, 0.5, 0.25]));
        let age_millis = ((ann.time() / 1000) as u32).wrapping_sub(motion.stamp) as i32;
        assert!(age_millis.abs() < 60_000 && state == b"new");

        bob.put("ship", Put::at((266.0, 250.0)))?;
        ann.hears(&["leave bob/ship"]).await?;
        bob.put("ship", Put::at((250.0, 250.0)).state("back"))?;
        ann.hears(&["enter bob/ship back"]).await?;
        bob.remove("ship")?;
        ann.hears(&["removed bob/ship"]).await
    })
}

#[test]
fn a_watcher_that_comes_back_gets_the_ring_from_its_floor() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let bob = sdk(cluster, "bob", EAST).await?;
        bob.put("gun", Put::at((0.0, 0.0)).state("hot").events_kept(2))?;
        ann.watch(1, watch(Area::Everywhere)).await?;
        ann.hears(&["enter bob/gun hot"]).await?;
        bob.emit("gun", "a")?;
        ann.hears(&["event 0 a"]).await?;
        ann.unwatch(1).await?;
        ann.hears(&["leave bob/gun"]).await?;

        ["b", "c", "d"].into_iter().try_for_each(|shot| bob.emit("gun", shot))?;
        bob.flush().await?;
        ann.watch(1, watch(Area::Everywhere)).await?;
        ann.hears(&["enter bob/gun hot", "skipped 1..2", "event 2 c", "event 3 d"]).await
    })
}

#[test]
fn a_budget_keeps_the_nearest_in_view() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        ann.create("ann/near", at(251.0, 250.0), b"1", 1).await?;
        ann.watch(1, WatchSpec { echo: true, ..watch(Area::Everywhere) }).await?;
        ann.hears(&["enter ann/near 1"]).await?;
        ann.create("ann/far", EAST, b"2", 1).await?;
        ann.hears(&["enter ann/far 2"]).await?;
        ann.operate(&Up::Budget { bytes_per_second: None, nearest: Some(1) }).await?;
        ann.hears(&["leave ann/far"]).await
    })
}

#[test]
fn a_create_without_the_right_to_it_is_revoked_and_unknown_handles_are_ignored() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let foreign = ann.create("bob/ship", WEST, b"", 1).await?;
        assert_eq!(ann.next().await?, Event::Revoked(foreign, ErrorKind::Forbidden));

        let bob = sdk(cluster, "bob", EAST).await?;
        bob.put("ship", Put::at((0.0, 0.0)))?;
        ann.watch(1, watch(Area::Everywhere)).await?;
        let Event::Enter(ship) = ann.next().await? else { bail!("no enter") };
        for mac in [None, Some([0; 16])] {
            let unoffered = Object { term: 1, manager: "ann".into(), ..ship.clone() };
            let handle = ann.manage(unoffered, mac).await?;
            assert_eq!(ann.next().await?, Event::Revoked(handle, ErrorKind::Forbidden));
        }

        let (handle, payload) = (1000, Vec::new());
        for message in [Up::Emit { handle, payload }, Up::Remove { handle }, Up::Release { handle }]
        {
            ann.operate(&message).await?;
        }
        ann.flush().await?;
        assert_eq!(ann.take_events(), []);
        Ok(())
    })
}

#[test]
fn interactions_go_both_ways() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.put("door", Put::at((0.0, 0.0)))?;
        let (outcome, replied) = tokio::join!(ann.ask("bob", "bob/door", "knock", b"2"), async {
            let Some(SdkEvent::Interaction(ask)) = bob.next().await else { bail!("no ask") };
            assert_eq!(
                (ask.from(), ask.command(), &ask.payload()[..]),
                ("ann", "knock", &b"2"[..])
            );
            Ok(bob.reply(&ask, "come in")?)
        });
        replied?;
        assert_eq!(outcome?, Outcome::Done { payload: "come in".into() });
        assert_eq!(ann.ask("bob", "bob/window", "knock", b"").await?, Outcome::NotFound);

        let kicking = bob.interact("ann/door", "kick", "hard");
        let Event::Peer(from, PeerMessage::Ask { id, object, command, payload }) =
            ann.next().await?
        else {
            bail!("no ask");
        };
        assert_eq!((&*object, &*command.0, &*payload), ("ann/door", "kick", &b"hard"[..]));
        let outcome = Outcome::Refused { reason: "manners".into() };
        ann.send(&from.0, &PeerMessage::Answer { id, outcome }).await?;
        let refused = vast_client::Error::new(vast_client::ErrorKind::Refused, "manners");
        assert_eq!(kicking.await, Err(refused));
        Ok(())
    })
}

#[test]
fn an_object_goes_to_the_sdk_and_back_without_leaving_a_view() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        let mut cat = session(cluster, "cat", at(750.0, 250.0)).await?;
        bob.set_adopts(true)?;
        cat.watch(1, watch(Area::Everywhere)).await?;
        let ball = ann.create("ann/ball", WEST, b"red", 4).await?;
        ann.emit(ball, b"kick").await?;
        cat.hears(&["enter ann/ball red", "event 0 kick"]).await?;

        assert_eq!(ann.give(ball, "bob").await?, None);
        bob.hears(&["adopted ann/ball ann"]).await?;
        let Event::Update(seen) = cat.next().await? else { bail!("no update") };
        assert_eq!((&*seen.manager.0, seen.term, seen.version), ("bob", 1, 1));
        bob.put("ann/ball", Put::at((0.0, 0.0)).state("blue"))?;
        cat.hears(&["update ann/ball blue"]).await?;

        let giving = bob.give("ann/ball", "ann");
        let (offered, ball) = ann.adopt().await?;
        assert_eq!((offered.term, &*offered.state, offered.ring.next), (2, &b"blue"[..], 1));
        giving.await?;
        cat.hears(&["update ann/ball blue"]).await?;
        let moved = Outcome::Moved { manager: "ann".into() };
        assert_eq!(cat.ask("bob", "ann/ball", "kick", b"").await?, moved);
        ann.emit(ball, b"goal").await?;
        cat.hears(&["event 1 goal"]).await?;
        ann.remove(ball).await?;
        cat.hears(&["removed ann/ball"]).await
    })
}

#[test]
fn a_giver_takes_back_what_is_declined() -> Result<()> {
    run(async |cluster| {
        let mut ann = session(cluster, "ann", WEST).await?;
        let mut bob = sdk(cluster, "bob", EAST).await?;
        bob.watch(vast_client::Area::everywhere()).await?;
        let mut ball = ann.create("ann/ball", WEST, b"red", 4).await?;
        bob.hears(&["enter ann/ball red"]).await?;
        for to in ["bob", "nobody"] {
            ball = ann.give(ball, to).await?.context("it was accepted")?;
            bob.hears(&["update ann/ball red"]).await?;
        }
        ann.update(ball, resting_at(WEST), Some("still mine".into())).await?;
        ann.flush().await?;
        bob.hears(&["update ann/ball still mine"]).await?;
        let seen = bob.object("ann/ball").context("it is not in view")?;
        assert_eq!((seen.manager(), seen.version()), ("ann", (2 << 24) + 1));
        assert_eq!(ann.take_events(), []);
        Ok(())
    })
}
