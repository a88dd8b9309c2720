//! What the matcher does with messages that no sound matcher would send.
//!
//! Messages between matchers are private, so they are spelt as tuples that begin with their tags.

use std::time::Duration;

use serde::Serialize;
use vast_core::geometry::{Area, Point, Rect, Xy};
use vast_core::grants::{Grants, Rights, Role};
use vast_core::io::ConnId;
use vast_core::wire::client::{Rank, SubscriptionSpec};
use vast_core::wire::control;
use vast_core::wire::frame::put_frame;
use vast_core::wire::hot;
use vast_core::wire::object::{Motion, Object, WatchSpec};

use crate::bench::{Bench, name};
use crate::{bench, listener, object};

const TOPIC: (u64, u64) = (1, 2);
const TOKEN: [u8; 16] = [7; 16];
const NOWHERE: Point = Point::new(f64::NAN, 0.0);

fn claim(start: u64, level: u8) -> Vec<u8> {
    let want = (TOPIC, 0_u8, (start, level));
    control::encode(&(2_u8, 0_u8, 1_u64, want, true, false, Vec::<u64>::new()))
}

fn whole(key: u64, object: &Object) -> Vec<u8> {
    control::encode(&(4_u8, 0_u8, key, TOPIC, object))
}

fn removal(key: u64) -> Vec<u8> {
    control::encode(&(4_u8, 2_u8, key, 0_u8))
}

fn handoff(tag: u8, fields: impl Serialize) -> Vec<u8> {
    control::encode(&(5_u8, TOKEN, tag, fields))
}

fn offer(bench: &Bench, who: &str, needs: &[Rect]) -> Vec<u8> {
    let (game, role) = (name("game"), Role::Player);
    let grants = Grants {
        game,
        name: None,
        role,
        channels: None,
        extent_max: None,
        rights: Rights::default(),
    };
    let needs: Vec<_> = needs.iter().map(|bounds| (0_u8, TOPIC, bounds)).collect();
    handoff(0, (name(who), Rank { login: bench.now, resumes: 0 }, grants, false, needs))
}

fn abandonment() -> Vec<u8> {
    handoff(10, None::<u8>)
}

/// A matcher to which a peer has offered ann.
fn arrival() -> (Bench, ConnId) {
    let mut bench = bench();
    let peer = bench.link(2);
    bench.write(peer, &offer(&bench, "ann", &[]));
    (bench, peer)
}

#[test]
fn a_value_that_no_matcher_could_have_made_ends_the_link() {
    let door = object(&bench(), "ann/door", "ann");
    let lost = Object { motion: Motion { position: NOWHERE, ..door.motion }, ..door.clone() };
    let mut overfull = door.clone();
    overfull.ring.events.push_back("an event without a number".into());
    let subscription = |area| {
        handoff(
            3,
            (1_u32, SubscriptionSpec { channel: name("chat"), area, follow: false, echo: false }),
        )
    };
    let watch = |leave_margin| {
        let (area, kinds) = (Area::everywhere(), Vec::new());
        let spec = WatchSpec {
            area,
            follow: false,
            kinds,
            leave_margin,
            falloff: None,
            echo: false,
            is_for_servers: false,
        };
        handoff(4, (1_u32, spec))
    };
    let triangle = |x| Area::polygon([(0.0, 0.0), (x, 0.0), (0.0, 9.0)]);
    let need = |x| offer(&bench(), "bob", &[Rect::new(Xy::new(x, 0.0), Xy::new(5e9, 1.0))]);
    let pairs = [
        (claim(4, 1), claim(5, 1)),
        (claim(0, 32), claim(0, 33)),
        (whole(1, &door), whole(1, &lost)),
        (whole(1, &door), whole(1, &overfull)),
        (need(-5e9), need(f64::NAN)),
        (handoff(2, (Point::default(), 1_u64)), handoff(2, (NOWHERE, 1_u64))),
        (subscription(triangle(9.0)), subscription(triangle(f64::NAN))),
        (subscription(Area::everywhere()), subscription(Area::circle((0.0, 0.0), -1.0))),
        (watch(1.0), watch(f64::NAN)),
        (handoff(6, (1_u64, &door)), handoff(6, (1_u64, &lost))),
    ];
    for (row, (good, bad)) in pairs.into_iter().enumerate() {
        let (mut bench, peer) = arrival();
        let closed = [good, bad].map(|frame| {
            bench.write(peer, &frame);
            bench.wires.of(peer).is_closed
        });
        assert_eq!(closed, [false, true], "row {row}");
    }
}

#[test]
fn a_forwarded_publication_with_a_bad_area_reaches_no_one() {
    let mut bench = bench();
    let (peer, bob) = (bench.link(2), listener(&mut bench, "any", "bob"));
    let source = (name("game"), name("ann"), bench.now, name("chat"));
    bench.write(peer, &control::encode(&(3_u8, 0_u8, 1_u64, source)));
    for (seq, x) in [(1, 1e26), (2, 1.0)] {
        let mut frame = Vec::new();
        put_frame(&mut frame, |out| {
            out.extend([193, seq, 1, seq]);
            hot::put_area(out, &Area::point((x, 0.0)));
            out.push(seq);
        });
        bench.write(peer, &frame);
    }
    bench.wait(Duration::from_millis(100));
    assert_eq!(bench.read(bob).1, [[2]]);
}

#[test]
fn an_alias_keeps_naming_its_first_object() {
    let (mut bench, peer) = arrival();
    for full_name in ["ann/a", "ann/b"] {
        bench.write(peer, &whole(1, &object(&bench, full_name, "ann")));
    }
    bench.write(peer, &removal(1));
    assert_eq!(bench.matcher.report().objects, 0);
}

#[test]
fn a_handle_is_taken_once_in_a_handoff() {
    let (mut bench, peer) = arrival();
    for full_name in ["ann/a", "ann/b"] {
        bench.write(peer, &handoff(6, (1_u64, object(&bench, full_name, "ann"))));
    }
    assert_eq!(bench.matcher.report().objects, 1);
}

#[test]
fn a_handoff_is_committed_only_after_its_install_and_by_its_own_matcher() {
    let (mut bench, peer) = arrival();
    let stranger = bench.link(3);
    let commit = handoff(9, (Vec::<u8>::new(), Vec::<u8>::new(), None::<u8>, false));
    let steps = [(peer, &commit), (peer, &handoff(7, ())), (stranger, &commit), (peer, &commit)];
    let clients = steps.map(|(conn, frame)| {
        bench.write(conn, frame);
        bench.matcher.report().clients
    });
    assert_eq!(clients, [0, 0, 0, 1]);
}

#[test]
fn a_token_names_one_handoff() {
    let (mut bench, peer) = arrival();
    bench.write(peer, &offer(&bench, "bob", &[]));
    bench.write(peer, &handoff(6, (1_u64, object(&bench, "ann/a", "ann"))));
    bench.write(peer, &abandonment());
    bench.write(peer, &offer(&bench, "ann", &[]));
    bench.write(peer, &handoff(6, (1_u64, object(&bench, "ann/b", "ann"))));
    assert_eq!(bench.matcher.report().objects, 2);
}
