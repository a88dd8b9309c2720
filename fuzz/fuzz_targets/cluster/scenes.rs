//! What games and the operator do, so that a recording holds every kind of message.

use std::time::Duration;

use vast_client::engine::{Delivery, Session};
use vast_client::{Audience, Put};
use vast_core::error::Error;
use vast_core::geometry::{Area, Point, Xy};
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::Assignment;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::{Falloff, WatchSpec};
use vast_matcher::Placement;

use super::{ANN, Actor, BOB, CAT, Cluster, ENTRY};

pub(crate) const SCENES: u8 = 4;
/// Every scene is over by then.
pub(crate) const BEATS: usize = 420;

const WEST: Point = Point::new(250.0, 500.0);
const EAST: Point = Point::new(750.0, 500.0);

pub(crate) fn name(text: &str) -> Name {
    Name::new("name", text).unwrap()
}

/// Gives the nodes that run their cues for this beat.
pub(crate) fn cue(cluster: &mut Cluster, scene: u8, beat: usize) {
    match beat {
        0 => {
            cluster.start_entry(scene == 2);
            cluster.start_matcher(1, Placement::At(WEST.flat()));
            cluster.start_matcher(2, Placement::At(EAST.flat()));
        }
        30 => {
            cluster.start_client(ANN, "player", "ann", WEST);
            cluster.start_client(BOB, "server", "bob", EAST);
        }
        60 => [ANN, BOB].into_iter().for_each(|node| cluster.play(node, settle_in)),
        80 | 84 | 88 | 150 | 170 => {
            [ANN, BOB].into_iter().for_each(|node| cluster.play(node, talk))
        }
        86 | 124 => [ANN, BOB].into_iter().for_each(|node| cluster.play(node, upload)),
        239 => cluster.play(BOB, upload),
        _ => {}
    }
    [travel, upheaval, crowd, authority][usize::from(scene % SCENES)](cluster, beat);
}

/// Handoffs, and an object that changes hands.
fn travel(cluster: &mut Cluster, beat: usize) {
    match beat {
        95 => cluster.play(BOB, |s, now| s.interact(now, "ann/door", "open", b"now").map(drop)),
        100 => cluster.play(ANN, |s, now| s.give(now, "door", "bob").map(drop)),
        125 => cluster.play(ANN, |s, _| s.move_to(Point::new(700.0, 400.0))),
        190 => cluster.play(BOB, |s, _| s.move_to(Point::new_3d(200.1, 400.0, 3.0))),
        260 => cluster.play(BOB, |s, _| {
            s.remove("ann/door")?;
            s.unsubscribe(1)?;
            s.unwatch(1)?;
            s.send("nobody", b"?").map(drop)
        }),
        280 => cluster.play(ANN, |s, _| s.leave().map(drop)),
        _ => {}
    }
}

/// A join, a resume, a second login, a moving site, a ban and a drain.
fn upheaval(cluster: &mut Cluster, beat: usize) {
    match (beat, cluster.actor(if beat == 200 { 1 } else { ENTRY })) {
        (90, _) => cluster.start_matcher(3, Placement::Anywhere),
        (100, _) => cluster.wires.sever(ANN),
        (180, _) => cluster.start_client(CAT, "narrow", "ann", EAST),
        (200, Some((Actor::Matcher(matcher), _))) => matcher.move_site(Xy::new(600.0, 450.0)),
        (220, _) => cluster.play(CAT, settle_in),
        (240, Some((Actor::Entry(entry), _))) => _ = entry.drain(MatcherId(2)),
        (340, Some((Actor::Entry(entry), now))) => {
            _ = entry.ban(now, name("game"), name("bob"), Duration::from_secs(1));
        }
        _ => {}
    }
}

/// More clients than the balancer likes, and a spare.
fn crowd(cluster: &mut Cluster, beat: usize) {
    match beat {
        1 => cluster.start_matcher(3, Placement::Spare),
        40 => cluster.start_client(CAT, "narrow", "cat", WEST),
        70 => cluster.play(BOB, |s, _| s.move_to(WEST)),
        _ => {}
    }
}

/// A tethered player that steers a hidden ship across a border, resumes, and is disconnected.
fn authority(cluster: &mut Cluster, beat: usize) {
    const SHIP: &str = "bob/ship/cat";
    match beat {
        40 => cluster.start_client(CAT, "tethered", "cat", WEST),
        62 => cluster.play(BOB, |s, now| {
            s.presence()?;
            let audience = Audience::new().groups(["red"]).anywhere();
            s.put(now, SHIP, Put::at(WEST).audience(audience).controller("cat"))?;
            s.assign("cat", Assignment::Attach { object: Some(ObjectName::new(SHIP)?) }).map(drop)
        }),
        75 => cluster.play(CAT, |s, _| s.watch(1, watch(true)).map(drop)),
        90 | 92 | 130 | 160 | 230 => cluster.play(CAT, |s, _| {
            s.input(SHIP, b"w")?;
            let (to, audience) = (("chat", Area::around_me(50.0)), Audience::new().names(["ann"]));
            s.publish_to(to, &audience, Delivery::Reliable, b"psst").map(drop)
        }),
        110 => cluster.play(BOB, |s, now| {
            s.put(now, SHIP, Put::at(EAST).audience(Audience::new().groups(["blue"])))?;
            let (add, remove) = (vec![name("blue")], vec![name("red")]);
            s.assign("cat", Assignment::Groups { add, remove }).map(drop)
        }),
        180 => cluster.wires.sever(CAT),
        200 => cluster.play(BOB, |s, now| s.give(now, SHIP, "ann").map(drop)),
        220 => cluster.play(BOB, |s, _| s.move_to(WEST)),
        320 => cluster.play(BOB, |s, _| {
            s.assign("cat", Assignment::Disconnect { reason: "enough".to_owned() }).map(drop)
        }),
        _ => {}
    }
}

fn watch(is_for_servers: bool) -> WatchSpec {
    WatchSpec {
        area: Area::rect((-600.0, -600.0), (600.0, 600.0)),
        follow: true,
        kinds: vec![name("door"), name("ship")],
        leave_margin: 5.0,
        falloff: Some(Falloff { r_full: 10.0, r_min: 900.0, max_sleep: Duration::from_millis(30) }),
        echo: false,
        is_for_servers,
    }
}

fn settle_in(session: &mut Session, now: Time) -> Result<(), Error> {
    let origin = Point::default();
    let areas = [
        (Area::circle(origin, 600.0), true),
        (Area::polygon([(0.0, 0.0), (900.0, 0.0), (500.0, 900.0)]), false),
        (Area::sphere(EAST, 50.0), false),
    ];
    for (id, (area, follow)) in (1..).zip(areas) {
        session.subscribe(
            id,
            SubscriptionSpec { channel: name("chat"), area, follow, echo: follow },
        )?;
    }
    session.watch(1, watch(false))?;
    session.set_budget(Some(100_000), Some(3))?;
    session.put(now, "door", Put::at(session.position()).state("shut").events_kept(2))?;
    session.emit("door", b"creak")
}

fn talk(session: &mut Session, now: Time) -> Result<(), Error> {
    let here = session.position();
    let drift = (now.as_micros() / 1000 % 97) as f64;
    session.publish("chat", Area::point(here), b"at once", false)?;
    session.publish("chat", Area::circle(here, 400.0), b"surely", true)?;
    session.send(if here.x() < 500.0 { "bob" } else { "ann" }, b"hello")?;
    let ship = Put::at((here.x() + drift, here.y())).velocity([1.0, 2.0, 0.0]);
    session.put(now, "ship/1", ship.state([drift as u8]))?;
    session.emit("ship/1", b"shot")?;
    session.flush().map(drop)
}

/// Bulk sends come down in pieces, however short.
fn upload(session: &mut Session, _: Time) -> Result<(), Error> {
    session.publish_to(
        ("chat", Area::everywhere().into()),
        &Audience::all(),
        Delivery::Bulk,
        &[7; 200],
    )?;
    session.send_bulk("bob", b"a map").map(drop)
}
